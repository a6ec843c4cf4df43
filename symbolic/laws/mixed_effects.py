"""Mixed-effects paths: a reading is a path in jointly normal coefficients, plus normal gauge noise.

The path is the reading itself, on the user's scale. It may rise or fall.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.failure_boundary import CRITICAL, FailureBoundary
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.keys import one_of
from adtopt.symbolic.laws.degradation import Degradation, Namer
from adtopt.symbolic.laws.families import normal_cdf
from adtopt.symbolic.laws.law import History, Requirement
from adtopt.symbolic.laws.mixed_lifetime import MixedLifetime
from adtopt.symbolic.laws.normal_coefficients import NormalCoefficients
from adtopt.symbolic.laws.reader import MEASUREMENT_VARIANCE, PATH, RANDOM, Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.notation import Name, NormalDensity, named
from adtopt.symbolic.origin import PathProgram, origin_of
from adtopt.symbolic.program import Value, Values, evaluate
from adtopt.symbolic.standard_life import StandardLife, Z, standard_life

_MOST_COEFFICIENTS = 4
# A normal start puts a few units past the threshold at time 0, and some of those move back. The share that has failed
# is then understated by about the dip of F, which may be this part of it.
_RETURNING = 0.01


@dataclass(frozen=True, kw_only=True)
class MixedEffects(Degradation):
    path: sp.Expr
    coefficients: NormalCoefficients
    measurement_variance: sp.Expr
    falls: bool = False  # a unit fails below the threshold

    family_name = "mixed-effects"
    keys: ClassVar[Mapping[str, Key]] = {
        "path": PATH,
        "measurement_variance": MEASUREMENT_VARIANCE,
        "random": RANDOM,
        "threshold": Degradation.keys["threshold"],
        "fails": Key(Annotated[str, one_of("above", "below")], "On which side of the threshold a path has failed"),
    }
    refused_keys: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(
            ("drift", "dispersion", "clock", "power"), "a mixed-effects path has no such key; write all of it in `path`"
        ),
        "start": 'a mixed-effects path is the reading itself; put its start in `path`, and fails = "below" if it falls',
        "lifetime": "the lifetime of a mixed-effects path is exact; leave the key out",
        "noisy_baseline": "every reading of a mixed-effects path is noisy; use design.inspect_at_zero",
    }

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        coefficients = NormalCoefficients.read(reader, _MOST_COEFFICIENTS)
        path = reader.formula("path", extra=(TIME.name, *coefficients.names))
        for name in coefficients.names:
            if name not in names_in(path):
                raise InputError(f"model.path does not hold its random coefficient {name!r}")
        noise = reader.formula("measurement_variance", default="0")
        return {
            **super().read(reader),
            "path": path,
            "coefficients": coefficients,
            "measurement_variance": sp.S.Zero if noise.is_zero else noise,
            "falls": reader.table.fails == "below",
        }

    def formulas(self) -> list[sp.Expr]:
        return [*super().formulas(), *self.coefficients.formulas()]

    @property
    def deviations(self) -> tuple[sp.Expr, ...]:
        return self.coefficients.deviations

    @property
    def correlations(self) -> list[sp.Expr]:
        return [*self.coefficients.correlation]

    @property
    def noisy(self) -> bool:
        return bool(self.measurement_variance != 0)

    @cached_property
    def linear(self) -> bool:
        """In the random coefficients."""
        symbols = self.coefficients.symbols
        return not any(self.path.diff(one).has(*symbols) for one in symbols)

    @cached_property
    def mean(self) -> sp.Expr:
        """The path at the coefficients' means. That is its mean if it is linear."""
        return self.path.xreplace(self.coefficients.at_means)

    @cached_property
    def loadings(self) -> sp.ImmutableMatrix:
        """The column z of the path's slopes in the coefficients, at their means."""
        slopes = [self.path.diff(one) for one in self.coefficients.symbols]
        return sp.ImmutableMatrix(slopes).xreplace(self.coefficients.at_means)

    @cached_property
    def variance(self) -> sp.Expr:
        """z' D z: of the linearised path between units, without the gauge noise."""
        pairs = self.loadings * self.loadings.T
        return sp.Add(*pairs.multiply_elementwise(self.coefficients.covariance))

    @cached_property
    def _mean(self) -> PathProgram:
        return PathProgram([self.mean])

    def mean_path(self, steps: History) -> Value:
        ((values, time),) = steps
        return self._mean(values, time)[0]

    def own_scale(self, values: Values) -> tuple[float, float]:
        return float(self.mean_path([(values, 0.0)])), -1.0 if self.falls else 1.0

    @property
    def begins_at_zero(self) -> bool:
        return bool(origin_of(self.path).value == 0)

    @property
    def has_exact_mean(self) -> bool:
        return self.linear

    def start_depends_on(self, stresses: set[str]) -> bool:
        first = origin_of(self.path).value
        present = [i for i, one in enumerate(self.coefficients.symbols) if first.has(one)]
        of_coefficients = (
            formula
            for i in present
            for formula in (self.coefficients.means[i], *self.coefficients.covariance[i, present])
        )
        return any(stresses & names_in(formula) for formula in (first, self.measurement_variance, *of_coefficients))

    def requirements(self) -> list[Requirement]:
        needed = self.coefficients.requirements()
        if self.noisy:
            reason = "a variance must be positive; leave the key out for a gauge without noise"
            needed.append(Requirement("model.measurement_variance", self.measurement_variance, reason))
        return needed

    def check_threshold(self, values: Values) -> None:
        """A typical unit must begin on the side where it works."""
        level = float(evaluate(self.threshold, values))
        if not np.isfinite(level):
            raise InputError(f"model.threshold is {level:g}: it must be finite")
        first = float(self.mean_path([(values, 0.0)]))
        if (first <= level) if self.falls else (first >= level):
            side, other = ("below", "above") if self.falls else ("above", "below")
            cure = "change the threshold" if first == level else f'change the threshold, or write fails = "{other}"'
            raise InputError(
                f"model.path begins at {first:g} and a unit fails {side} the threshold of {level:g}, so a typical "
                f"unit has failed at time 0; {cure}"
            )

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        return "a path formula does not say how a unit goes on after a change of stress; use a process family"

    def progress(self, values: Values, time: float) -> float:
        """How far the mean path has moved; as a share of the way to the threshold, if there is one."""
        first, last = self.mean_path([(values, np.array([0.0, time]))])
        if not np.isfinite(first):
            return float(-last if self.falls else last)
        if self.threshold is None:
            return float(abs(last - first))
        return float((last - first) / (evaluate(self.threshold, values) - first))

    @property
    def life_test_obstacle(self) -> str | None:
        if self.linear:
            return None
        return (
            "failure times alone can hardly tell apart the random coefficients of a path that is not linear in them; "
            'read the degradation, or use a lifetime family such as "lognormal"'
        )

    def failure_formula(self) -> tuple[str, sp.Expr]:
        return self.lifetime.formula() if isinstance(self.lifetime, MixedLifetime) else super().failure_formula()

    def failure_gradient(self, *, per_density: bool = False) -> sp.Matrix:
        if isinstance(self.lifetime, MixedLifetime):
            return self.lifetime.gradient_formula(per_density)
        mean = Name("m", self.mean)
        variance = Name("v", self.variance, positive=True)
        excess = mean - self.threshold

        def slope(variable: sp.Symbol) -> sp.Expr:
            """Of the normal score of a rising path, times √v."""
            of_variance = sp.factor_terms(self.variance.diff(variable) / 2)
            of_mean = (self.mean - self.threshold).diff(variable)
            return of_mean.replace(sp.exp, lambda power: named("g", sp.exp(power))) - excess * of_variance / variance

        if per_density:
            factor = 1 / Name("h", slope(TIME))
        else:
            density = NormalDensity(Name("z", excess / sp.sqrt(variance))) / sp.sqrt(variance)
            factor = -density if self.falls else density
        return sp.Matrix([factor * slope(p) for p in self.parameters])

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        if not self.linear:
            return MixedLifetime(self.path, threshold, self.falls, self.coefficients, self.parameters)
        return Lifetime(normal_cdf(self._normal_score(threshold, name)), self.parameters, returning=_RETURNING)

    def _normal_score(self, threshold: sp.Expr, name: Namer) -> sp.Expr:
        """By how many standard deviations the mean path is past the threshold."""
        mean = name("m", self.mean)
        excess = threshold - mean if self.falls else mean - threshold
        return excess / sp.sqrt(name("v", self.variance))

    def standard_life(self) -> StandardLife | None:
        """The life is lognormal where units differ by a constant, and the mean path is a line in a logarithm of t."""
        if not self.linear:
            return None
        return standard_life(normal_cdf(Z), self._normal_score(self.threshold, lambda _, x: x), (), self.parameters)

    def failure_boundary(self, share: float) -> FailureBoundary | None:
        """It is measured in the first distance from the threshold, since the deviation may start at 0."""
        if not self.linear:
            return None
        excess = self.threshold - self.mean if self.falls else self.mean - self.threshold
        deviation = sp.sqrt(self.variance)
        distance = sp.sqrt(excess**2 + self.variance).subs(TIME, 0)
        scale = deviation if distance == 0 or distance.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else distance
        return FailureBoundary((excess - CRITICAL * deviation) / scale, normal_cdf(Z))
