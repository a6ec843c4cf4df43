"""Lifetimes with log T = location + scale × Z, where Z has no parameters. A member gives the law of Z."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import log_derivative
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.failure_boundary import CRITICAL, FailureBoundary
from adtopt.symbolic.formula import TIME, symbol
from adtopt.symbolic.hazard import Hazard
from adtopt.symbolic.keys import Formula
from adtopt.symbolic.laws.law import Law, Requirement
from adtopt.symbolic.laws.reader import Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.notation import Name, merged, named
from adtopt.symbolic.program import Algebra, Program, Values, evaluate, multiply
from adtopt.symbolic.standard_life import StandardLife, Z, standard_life
from adtopt.symbolic.terms import Increment, Term

_LOG_STRETCH = Program([sp.log(1 + symbol("gap") / symbol("start"))])  # of an interval: log(end / start)


class _Standardised(sp.Function):
    """(log t − location) / scale. Written out, SymPy could turn its exponential into a power of t that overflows."""

    @staticmethod
    def numeric(time: Any, location: Any, scale: Any) -> Any:
        return (np.log(time) - location) / scale

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        time, _, scale = self.args
        return (1 / time, sp.S(-1), -self)[argindex - 1] / scale


class _FailedShare(sp.Function):
    """1 − exp(log survival), to full precision in both tails."""

    @staticmethod
    def numeric(log_survival: Any) -> Any:
        return -np.expm1(log_survival)

    def complement(self) -> sp.Expr:
        return sp.exp(self.args[0])

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return merged(-self.complement() * self.args[0].diff(variable))  # one exponential, so never 0 × ∞


@dataclass(frozen=True, kw_only=True)
class LogLocationScale(Law):
    """A member without the key `scale` has the scale 1."""

    location: sp.Expr
    scale: sp.Expr

    keys: ClassVar[Mapping[str, Key]] = {
        "location": Key(Formula, "Log lifetime = location + scale × a standard variable"),
        "scale": Key(Formula, "The scale of the log lifetime; for a Weibull law, 1 / shape"),
    }
    refused_keys: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("start", "threshold"), "this family gives the lifetime itself, and has no degradation; leave the key out"
    )

    hazard: ClassVar[Hazard]  # of Z
    heavy_scale: ClassVar[float] = np.inf  # from this scale on, the mean life is infinite

    @staticmethod
    @abstractmethod
    def log_survival(z: sp.Expr) -> sp.Expr:
        """log P(Z > z)."""

    @staticmethod
    @abstractmethod
    def log_moment(scale: sp.Expr) -> sp.Expr:
        """log E exp(scale × Z), for a scale below `heavy_scale`."""

    @staticmethod
    @abstractmethod
    def draw_standard(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray: ...

    def written_share(self, z: sp.Expr) -> sp.Expr:
        """P(Z ≤ z), as a textbook has it."""
        return 1 - sp.exp(self.log_survival(z))

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        location = reader.formula("location")
        return {"location": location, "scale": reader.formula("scale") if "scale" in cls.keys else sp.S(1)}

    def requirements(self) -> list[Requirement]:
        return [
            Requirement("exp(model.location)", sp.exp(self.location), "a life must be positive and finite"),
            Requirement("model.scale", self.scale, "a scale must be positive"),
        ]

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        return "a lifetime distribution does not say how a unit goes on after a change of stress"

    @property
    def smooth_lifetime(self) -> bool:
        return True

    def _derive_lifetime(self) -> Lifetime:
        z = _Standardised(TIME, self.location, self.scale)
        return Lifetime(_FailedShare(self.log_survival(z)), self.parameters)

    def mean_life(self, values: Values) -> tuple[float, np.ndarray]:
        if (scale := evaluate(self.scale, values)) >= self.heavy_scale:
            raise InputError(
                f"objective.target: a {self.family_name} law with the scale {scale:g} has no mean lifetime, which "
                f'needs a scale below {self.heavy_scale:g}; use target = "quantile", such as the median'
            )
        logarithm = self.location + self.log_moment(self.scale)
        log_mean, *gradient = Program([logarithm, *map(logarithm.diff, self.parameters)])(values)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.exp(log_mean)), np.exp(log_mean) * np.array(gradient, float)

    def standard_life(self) -> StandardLife | None:
        z = (sp.log(TIME) - self.location) / self.scale
        return standard_life(_FailedShare(self.log_survival(Z)), z, (), self.parameters)

    def failure_boundary(self, share: float) -> FailureBoundary:
        excess = TIME * sp.exp(-self.location - self.scale * CRITICAL) - 1
        return FailureBoundary(excess, _FailedShare(self.log_survival(Z)))

    @cached_property
    def _standardising(self) -> tuple[Program, Program]:
        """z at the time t; and 1 / scale, followed by the gradients of the location and the scale over the scale."""
        gradients = [self.location.diff(p) / self.scale for p in self.parameters]
        gradients += [log_derivative(self.scale, p) for p in self.parameters]
        return Program([(sp.log(TIME) - self.location) / self.scale]), Program([1 / self.scale, *gradients])

    def interval_terms(self, values: Values, interval: Increment, algebra: Algebra) -> list[Term]:
        """The information from seeing whether a unit fails in the interval, in the form that can be enclosed."""
        standardised, gradients = self._standardising
        steepness, *entries = gradients(values, algebra)
        of_location = entries[: len(self.names)]
        of_scale = entries[len(self.names) :]
        start = width = None
        time = interval.gap
        if interval.start is not None:
            time = interval.start + interval.gap
            (start,) = standardised({**values, TIME.name: interval.start}, algebra)
            width = steepness * _LOG_STRETCH({"start": interval.start, "gap": interval.gap}, algebra)[0]
        (end,) = standardised({**values, TIME.name: time}, algebra)
        aa, ab, bb = (multiply(interval.count, w) for w in algebra.interval_weights(self.hazard, start, end, width))
        return [Term(aa, of_location), Term(multiply(2.0, ab), of_location, of_scale), Term(bb, of_scale)]

    def draw_lives(self, values: Values, generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        standard = self.draw_standard(generator, shape)
        return np.exp(evaluate(self.location, values) + evaluate(self.scale, values) * standard)

    def progress(self, values: Values, time: float) -> float:
        return float(time * np.exp(-evaluate(self.location, values)))

    def _readable(self) -> tuple[sp.Expr, Name]:
        """F, in the standardised log time z; and z."""
        z = Name("z", (sp.log(TIME) - named("mu", self.location)) / self.scale)
        return self.written_share(z), z

    def failure_formula(self) -> tuple[str, sp.Expr]:
        return "Probability F of failure by the time t", self._readable()[0]

    def failure_gradient(self, *, per_density: bool = False) -> sp.Matrix:
        probability, z = self._readable()
        factor = TIME if per_density else Name("h", merged(probability.diff(z)) / self.scale)
        return sp.Matrix([-factor * (self.location.diff(p) + z * self.scale.diff(p)) for p in self.parameters])
