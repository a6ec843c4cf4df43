"""The gamma process in which each unit has its own gamma-distributed rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import Moment, log_derivative
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.laws.degradation import Namer
from adtopt.symbolic.laws.families import Y, expected_information
from adtopt.symbolic.laws.gamma import Gamma
from adtopt.symbolic.laws.law import History, Requirement
from adtopt.symbolic.laws.reader import RANDOM, Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.notation import Name, Total, named, named_entries
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, dot, evaluate, multiply
from adtopt.symbolic.special import BetaTail, LogPhi
from adtopt.symbolic.standard_life import SHAPES, Z
from adtopt.symbolic.terms import Increment, Step, Term
from adtopt.symbolic.trigamma import ShapeWeight, without_trigamma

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


@cache
def unit_information() -> sp.Matrix:
    """On (TOTAL_SHAPE, SHAPE, RATE). RATE / (RATE + TOTAL) has the law Beta(SHAPE, TOTAL_SHAPE)."""
    first = SHAPE / (RATE * (SHAPE + TOTAL_SHAPE))
    second = first * (SHAPE + 1) / (RATE * (SHAPE + TOTAL_SHAPE + 1))
    means = {1 / (RATE + TOTAL): first, 1 / (RATE + TOTAL) ** 2: second}
    matrix = expected_information(UNIT_LOG_DENSITY, (TOTAL_SHAPE, SHAPE, RATE), means)
    return matrix.applyfunc(lambda entry: entry if entry.has(sp.polygamma) else sp.factor(entry))


@cache
def _unit_squares() -> list[tuple[sp.Expr, sp.Matrix]]:
    """The unit's part as weights and vectors in the logarithms of (TOTAL_SHAPE, SHAPE, RATE).

    It takes over TOTAL_SHAPE × (the mean log-gradient)² from the increments. Written so, the large terms that cancel
    in the matrix cancel inside the vectors, which keeps enclosures tight.
    """
    scale = sp.diag(TOTAL_SHAPE, SHAPE, RATE)
    matrix = scale * without_trigamma(unit_information()) * scale + sp.diag(TOTAL_SHAPE, 0, 0)
    weights = sorted(matrix.atoms(ShapeWeight), key=sp.default_sort_key)
    plain = matrix.xreplace(none := dict.fromkeys(weights, sp.S(0)))
    parts = [(weight, matrix.xreplace(none | {weight: sp.S(1)}) - plain) for weight in weights]
    squares = []
    for factor, part in [*parts, (sp.S(1), plain)]:
        for i in range(3):  # Gaussian elimination
            if (part := part.applyfunc(sp.factor))[i, i] != 0:
                squares.append((factor * part[i, i], (part[:, i] / part[i, i]).applyfunc(sp.factor)))
                part = part - part[:, i] * part[i, :] / part[i, i]
    return squares


@dataclass(frozen=True, kw_only=True)
class RandomRate(Gamma):
    """Increments have the shapes Δ / dispersion and the unit's rate, which is Gamma(shape, rate)."""

    shape: sp.Expr
    rate: sp.Expr

    keys: ClassVar[Mapping[str, Key]] = {
        **{name: key for name, key in Gamma.keys.items() if name != "drift"},
        "random": RANDOM,
    }
    selected_by = ("random",)
    refused_keys: ClassVar[Mapping[str, str]] = {
        **Gamma.refused_keys,
        "drift": "the random rate takes the drift's place; put the stress in the clock",
    }
    joint_density = "gamma increments with a random rate"

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        if set(reader.table.random) != {"rate"}:
            raise InputError("model.random: a gamma process has one random quantity, and it is named `rate`")
        return super().read(reader)

    @classmethod
    def _read_increments(cls, reader: ModelReader) -> dict[str, Any]:
        shape, rate = reader.random(["gamma"])[2]
        return {"drift": sp.S(1), "dispersion": reader.formula("dispersion", "1"), "shape": shape, "rate": rate}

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
    def _shape(self) -> Program:
        """Of an increment: its shape, what its information holds beyond that, and the shape's log-gradient."""
        (term,) = self.symbolic_terms
        return Program([self.rho, term.weight - self.rho, *term.vector])

    @cached_property
    def _unit(self) -> Program:
        formulas = {SHAPE: self.shape, RATE: self.rate}
        of_others = ([log_derivative(formula, p) for p in self.parameters] for formula in formulas.values())
        jacobian = sp.Matrix([self._slopes, *of_others]).T
        return Program(e.xreplace(formulas) for weight, vector in _unit_squares() for e in (weight, *jacobian * vector))

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        starts = list(self.starts(steps, algebra))

        def shape(step: Step, start: Moment | None, increment: Increment) -> list[Value]:
            return self._shape(self.advanced(step.values, start, increment, algebra), algebra)

        shapes, _, *by_step = zip(*(shape(s, start, Increment(None, s.observed)) for s, start in starts), strict=True)
        total = algebra.shared(add(*shapes))
        shares = [algebra.shared(part / total) for part in shapes[1:]]
        mean = [algebra.shared(add(first, dot(shares, (_minus(s, first) for s in rest)))) for first, *rest in by_step]
        at = {**steps[0].values, TOTAL_SHAPE.name: total} | {s.name: m for s, m in zip(self._slopes, mean, strict=True)}
        entries = self._unit(at, algebra)
        width = len(mean) + 1
        terms = [Term(entries[i], entries[i + 1 : i + width]) for i in range(0, len(entries), width)]
        for step, start in starts:
            for increment in step.increments:
                values, count = self.counted(self.advanced(step.values, start, increment, algebra), increment.count)
                rho, excess, *slopes = self._shape(values, algebra)
                terms.append(Term(multiply(count, excess), slopes))
                terms.append(Term(multiply(count, rho), list(map(_minus, slopes, mean))))
        return terms

    def mean_path(self, steps: History) -> Value:
        shape, rate = (evaluate(formula, steps[0][0]) for formula in (self.shape, self.rate))
        return multiply(rate / (shape - 1) if shape > 1 else np.inf, self.accumulated(1 / self.dispersion, steps))

    def _matched_to(self, history: History, algebra: Algebra) -> tuple[Value, Value]:
        return 1.0, 1 / self.accumulated(1 / self.dispersion, history, algebra)

    def draw(self, generator: np.random.Generator, rho: Value, of_unit: Values, unit: np.ndarray, runs: int) -> Value:
        """Increments with the shapes `rho`, a row each, of the units with these indices.

        `of_unit` has the SHAPE and the RATE of each unit's random rate.
        """
        rates = generator.gamma(of_unit[SHAPE.name], 1 / of_unit[RATE.name], (unit.max() + 1, runs))
        return generator.gamma(rho, 1 / rates[unit])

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
        rho = named("k", self.readable(self.rho))
        slopes = map(self.readable, self.log_gradient(self.rho))
        of_total = [Name("R", Total(rho * slope)) if slope != 0 else 0 for slope in named_entries("u", slopes)]
        others = (named_entries("v", (formula.diff(p) for p in self.parameters)) for formula in (self.shape, self.rate))
        jacobian = sp.Matrix.hstack(sp.Matrix(of_total), *others)
        parts = {SHAPE: named("delta", self.shape), RATE: named("gamma", self.rate), TOTAL_SHAPE: Name("R", Total(rho))}
        of_unit = unit_information().xreplace(parts).applyfunc(lambda entry: Name("c", entry))
        return [
            *super().matrices(),
            ("To the sum over its increments, each unit adds", jacobian * of_unit * jacobian.T),
        ]

    def _failed_by(self, total: sp.Expr, shape: sp.Expr, level: sp.Expr) -> sp.Expr:
        if not self.normal_lifetime:
            return BetaTail(0, 0, total, shape, level)
        # In units of the rate, the degradation has the mean total / (shape - 1).
        deviate = (total - level * (shape - 1)) * sp.sqrt(shape - 2) / sp.sqrt(total) / sp.sqrt(total + shape - 1)
        return sp.exp(LogPhi(deviate))

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        total = name("rho", self.clock.reading / self.dispersion)
        shape = name("delta", self.shape)
        return Lifetime(self._failed_by(total, shape, name("omega", threshold / self.rate)), self.parameters)

    def _standard_form(self) -> tuple[sp.Expr, sp.Expr, tuple[sp.Expr, ...]]:
        level = self.threshold / self.rate
        probability = self._failed_by(sp.exp(Z + SHAPES[0]), SHAPES[1], sp.exp(SHAPES[0]))
        return probability, self.clock.reading / self.dispersion / level, (sp.log(level), self.shape)


def _minus(a: Value, b: Value) -> Value:
    return add(a, multiply(-1.0, b))
