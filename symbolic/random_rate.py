"""The gamma process in which each unit has its own gamma-distributed rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from adtopt.symbolic.families import Y, expected_information
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.model import Namer, Requirement
from adtopt.symbolic.notation import Name, Total, named, named_entries
from adtopt.symbolic.process import Process
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, evaluate, multiply
from adtopt.symbolic.special import BetaTail, LogPhi, without_trigamma
from adtopt.symbolic.terms import Increment, Step, Term

# With the rate integrated out, a unit's log-density is INCREMENT_LOG_DENSITY summed over its increments Y of
# shape RHO, plus UNIT_LOG_DENSITY, in their TOTAL and TOTAL_SHAPE and the SHAPE and RATE of the random rate.
RHO, TOTAL, TOTAL_SHAPE, SHAPE, RATE = sp.symbols("_rho _total _total_shape _shape _rate", positive=True)
INCREMENT_LOG_DENSITY = (RHO - 1) * sp.log(Y) - sp.loggamma(RHO)
UNIT_LOG_DENSITY = (
    SHAPE * sp.log(RATE)
    - sp.loggamma(SHAPE)
    + sp.loggamma(SHAPE + TOTAL_SHAPE)
    - (SHAPE + TOTAL_SHAPE) * sp.log(RATE + TOTAL)
)
_PAIRS = tuple(combinations_with_replacement(range(3), 2))


@cache
def _unit_information() -> sp.Matrix:
    """On (TOTAL_SHAPE, SHAPE, RATE). RATE / (RATE + TOTAL) has the law Beta(SHAPE, TOTAL_SHAPE)."""
    first = SHAPE / (RATE * (SHAPE + TOTAL_SHAPE))
    second = first * (SHAPE + 1) / (RATE * (SHAPE + TOTAL_SHAPE + 1))
    means = {1 / (RATE + TOTAL): first, 1 / (RATE + TOTAL) ** 2: second}
    matrix = expected_information(UNIT_LOG_DENSITY, (TOTAL_SHAPE, SHAPE, RATE), means)
    return matrix.applyfunc(lambda entry: entry if entry.has(sp.polygamma) else sp.factor(entry))


@dataclass(frozen=True, kw_only=True)
class RandomRate(Process):
    """Increments have the shapes Δ / dispersion and the unit's rate, which is Gamma(shape, rate)."""

    shape: sp.Expr
    rate: sp.Expr

    @property
    def additive(self) -> bool:
        return False

    @property
    def rho(self) -> sp.Expr:
        return self.delta / self.dispersion

    @cached_property
    def symbolic_terms(self) -> list[Term]:
        (on_shape,) = expected_information(INCREMENT_LOG_DENSITY, (RHO,), {})
        weight = sp.expand(without_trigamma(on_shape) * RHO**2).xreplace({RHO: self.rho})
        return [Term(weight, self.log_gradient(self.rho))]

    @cached_property
    def _total_shape(self) -> Program:
        return Program([self.rho, *(self.rho * slope for slope in self.log_gradient(self.rho))])

    @cached_property
    def _unit(self) -> Program:
        formulas = {SHAPE: self.shape, RATE: self.rate}
        matrix = without_trigamma(_unit_information()).xreplace(formulas)
        gradients = [formula.diff(p) for formula in formulas.values() for p in self.parameters]
        return Program([*(matrix[i, j] * (1 if i == j else 2) for i, j in _PAIRS), *gradients])

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY, *, baseline: bool = False) -> list[Term]:
        by_step = [
            self._total_shape(self.advanced(step.values, start, Increment(None, step.observed), algebra), algebra)
            for step, start in self.starts(steps, algebra)
        ]
        total, *gradient = (algebra.shared(add(*parts)) for parts in zip(*by_step, strict=True))
        entries = self._unit({**steps[0].values, TOTAL_SHAPE.name: total}, algebra)
        vectors = [gradient, entries[len(_PAIRS) : -len(gradient)], entries[-len(gradient) :]]
        of_unit = [
            Term(weight, vectors[i], None if i == j else vectors[j])
            for weight, (i, j) in zip(entries, _PAIRS, strict=False)
        ]
        return [*super().terms(steps, algebra), *of_unit]

    def mean_path(self, steps: Sequence[tuple[Values, Value]]) -> Value:
        shape, rate = (evaluate(formula, steps[0][0]) for formula in (self.shape, self.rate))
        return multiply(rate / (shape - 1) if shape > 1 else np.inf, self.accumulated(1 / self.dispersion, steps))

    def requirements(self) -> list[Requirement]:
        needed = [
            *super().requirements(),
            Requirement("model.random.rate.shape", self.shape, "a shape must be positive"),
            Requirement("model.random.rate.rate", self.rate, "a rate must be positive"),
        ]
        if self.normal_lifetime:
            reason = "a normal lifetime needs a finite variance, so a shape above 2"
            needed.append(Requirement("model.random.rate.shape", self.shape - 2, reason))
        return needed

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        if stresses & names_in(self.shape, self.rate):
            return "a unit keeps its random rate through all steps; put the stress in the clock or the dispersion"
        return super().step_stress_obstacle(stresses)

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        rho, slopes = named("k", self.readable(self.rho)), map(self.readable, self.log_gradient(self.rho))
        of_total = [Name("R", Total(rho * slope)) if slope != 0 else 0 for slope in named_entries("u", slopes)]
        others = (named_entries("v", (formula.diff(p) for p in self.parameters)) for formula in (self.shape, self.rate))
        jacobian = sp.Matrix.hstack(sp.Matrix(of_total), *others)
        parts = {SHAPE: named("delta", self.shape), RATE: named("gamma", self.rate), TOTAL_SHAPE: Name("R", Total(rho))}
        of_unit = _unit_information().xreplace(parts).applyfunc(lambda entry: Name("c", entry))
        return [
            *super().matrices(),
            ("To the sum over its increments, each unit adds", jacobian * of_unit * jacobian.T),
        ]

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        total, shape = name("rho", self.clock.reading / self.dispersion), name("delta", self.shape)
        level = name("omega", threshold / self.rate)
        if not self.normal_lifetime:
            return Lifetime(BetaTail(0, 0, total, shape, level), self.parameters)
        # In units of the rate, the degradation has the mean total / (shape - 1).
        deviate = (total - level * (shape - 1)) * sp.sqrt(shape - 2) / sp.sqrt(total) / sp.sqrt(total + shape - 1)
        return Lifetime(sp.exp(LogPhi(deviate)), self.parameters)
