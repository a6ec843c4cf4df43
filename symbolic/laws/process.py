"""What processes with independent increments share. Each brings the `Family` of one increment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import Clock, Moment, Pace, log_derivative
from adtopt.symbolic.failure_boundary import CRITICAL, FailureBoundary
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.jump_weight import JumpWeight
from adtopt.symbolic.keys import Formula
from adtopt.symbolic.laws.degradation import Degradation, Namer
from adtopt.symbolic.laws.families import MEAN, SPREAD, FailureProbability, Family, normal_failure
from adtopt.symbolic.laws.law import History, Requirement
from adtopt.symbolic.laws.reader import Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.notation import Increase, Name, merged, named_entries
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, evaluate, is_plain, multiply
from adtopt.symbolic.standard_life import SHAPES, StandardLife, Z, standard_life
from adtopt.symbolic.terms import Increment, Step, Term
from adtopt.symbolic.trigamma import ShapeWeight

ADVANCE = sp.Symbol("_advance", positive=True)  # of the clock's shape, over one increment
_FALL = 1e-6  # of a clock, relative to its reading; less may be rounding
_MATCHED = sp.symbols("_drift _dispersion", real=True)


@lru_cache(maxsize=32)
def _program_of(formula: sp.Expr) -> Program:
    return Program([formula])


def _grows(factor: sp.Expr) -> bool:
    """Whether a factor is an exponential or a real power, whose logarithm has the simpler derivative."""
    return isinstance(factor, sp.exp) or (factor.is_Pow and not factor.exp.is_Integer)


@dataclass(frozen=True, kw_only=True)
class Process(Degradation):
    """Over a clock advance Δ, an increment has the mean drift × Δ and the variance dispersion × drift^power × Δ."""

    family: Family
    drift: sp.Expr
    dispersion: sp.Expr
    clock_formula: sp.Expr
    normal_lifetime: bool = False

    keys: ClassVar[Mapping[str, Key]] = {
        "drift": Key(Formula, "Mean = drift × clock"),
        "dispersion": Key(Formula, "Variance = dispersion × drift^power × clock"),
        "clock": Key(Formula, "A rising formula in t; t by default"),
        **Degradation.keys,
    }
    refused_keys: ClassVar[Mapping[str, str]] = {
        "measurement_variance": "only with family = {families} does gauge noise have a closed-form information",
        "random": "only family = {families} has a random quantity",
    }

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        return {
            **super().read(reader),
            "clock_formula": reader.formula("clock", "t", extra=(TIME.name,)),
            "normal_lifetime": reader.table.lifetime == "normal",
            **cls._read_increments(reader),
        }

    @classmethod
    def _read_increments(cls, reader: ModelReader) -> dict[str, Any]:
        return {"drift": reader.formula("drift"), "dispersion": reader.formula("dispersion")}

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.clock_formula, self.parameters)

    @property
    def joint_density(self) -> str:
        """Of a unit's readings; it names their likelihood."""
        return "independent increments"

    @property
    def additive(self) -> bool:
        """The information of a unit is the sum of that of its increments."""
        return True

    @property
    def additive_bound(self) -> "Process | None":
        """An additive law whose information is never less, if one is known."""
        return self if self.additive else None

    @property
    def stationary(self) -> bool:
        """Additive, and equal gaps carry equal information."""
        return self.additive and self.clock.linear

    @property
    def sequential(self) -> bool:
        """Increments must be given one by one, in order."""
        return False

    @property
    def has_increments(self) -> bool:
        return True

    @property
    def linear_in_time(self) -> bool:
        return self.clock.linear

    @property
    def only_rises(self) -> bool:
        return self.family.positive

    @property
    def mean_may_fall(self) -> bool:
        return not (self.only_rises or self.drift.is_nonnegative)

    @property
    def pace(self) -> sp.Expr:
        return self.drift

    @property
    def variance_power(self) -> sp.Expr:
        return self.family.power

    @property
    def smooth_lifetime(self) -> bool:
        return self.clock.is_power and not self.normal_lifetime

    @property
    def delta(self) -> sp.Expr:
        return self.clock.scale * ADVANCE

    @cached_property
    def _slopes(self) -> list[sp.Symbol]:
        return [sp.Symbol(f"_slope{i}", real=True) for i in range(len(self.names))]

    def log_gradient(self, expression: sp.Expr) -> list[sp.Expr]:
        """The gradient of log(expression), in which the clock's advance depends on the parameters too."""
        through_clock = log_derivative(expression, ADVANCE) * ADVANCE
        pairs = zip(self.parameters, self._slopes, strict=True)
        return [log_derivative(expression, p) + through_clock * slope for p, slope in pairs]

    def mean_gradient(self, drift: sp.Expr | None = None) -> tuple[sp.Expr, list[sp.Expr]]:
        """(size, direction), whose product is the gradient of an increment's mean. The size is never zero.

        The mean is that under its own drift, unless another is given.
        """
        factors = sp.Mul.make_args(self.drift if drift is None else drift)
        rest = sp.Mul(*(f for f in factors if not _grows(f)))
        size = merged(sp.Mul(*filter(_grows, factors)) * self.delta)
        pairs = zip(self.parameters, self.log_gradient(size), strict=True)
        return size, [rest * slope + rest.diff(p) for p, slope in pairs]

    def whole_gradient(self, drift: sp.Expr, unit: sp.Expr = sp.S.One) -> list[sp.Expr]:
        """The product of `mean_gradient`, over `unit`. A logarithm stands beside its power, so x^b log x is 0 at 0."""
        size, direction = self.mean_gradient(drift)
        size = merged(size / unit)
        logarithms = [sp.log(factor.base) for factor in sp.Mul.make_args(size) if factor.is_Pow]
        return [sp.expand_mul(size * e, deep=False) if e.has(*logarithms) else size * e for e in direction]

    @cached_property
    def symbolic_terms(self) -> list[Term]:
        """The information of one increment, by the chain rule from the family's own."""
        on_mean, on_spread = self.family.information
        d = self.family.power
        size, direction = self.mean_gradient()
        # The mean and the spread are products, so their powers are taken factor by factor and Δ cancels.
        drift, dispersion, delta = sp.symbols("drift dispersion delta", positive=True, cls=sp.Dummy)
        parts = {MEAN: drift * delta, SPREAD: dispersion * delta ** (1 - d)}
        formulas = {drift: self.drift, dispersion: self.dispersion, delta: self.delta}
        per_delta = sp.powsimp(on_mean.xreplace(parts) * delta).xreplace({delta: sp.S(1)})
        weight = merged(per_delta.xreplace(formulas) * size**2 / self.delta)
        spread = [a + (1 - d) * b for a, b in zip(*map(self.log_gradient, (self.dispersion, self.delta)), strict=True)]
        return [Term(weight, direction), Term(on_spread.xreplace(parts).xreplace(formulas), spread)]

    @cached_property
    def _increment(self) -> Program:
        return Program(entry for term in self.symbolic_terms for entry in (term.weight, *term.vector))

    def advanced(self, values: Values, start: Moment | None, increment: Increment, algebra: Algebra) -> Values:
        """`values` with the clock's advance over an increment of a step that began at `start`."""
        if increment.start is not None:
            start = start or Moment(0.0, (0.0,) * len(self.names))
            start = Moment(add(start.time, increment.start), start.gradient)
        advance, *slopes = map(algebra.shared, self.clock.advance(values, start, increment.gap, algebra))
        return {**values, ADVANCE.name: advance, **{s.name: v for s, v in zip(self._slopes, slopes, strict=True)}}

    def counted(self, values: Values, count: Value) -> tuple[Values, Value]:
        """From `advanced`: harmless values and a count of 0 where a kinked clock stands still, so nothing is learnt.

        Enclosures count such an increment all the same, which only raises their bound on the information.
        """
        if self.clock.smooth or not is_plain(advance := values[ADVANCE.name]):
            return values, count
        still = np.asarray(advance == 0)
        names = (ADVANCE.name, *(slope.name for slope in self._slopes))
        harmless = {name: np.where(still, 1.0, values[name])[()] for name in names if is_plain(values[name])}
        return {**values, **harmless}, multiply(count, np.where(still, 0.0, 1.0)[()])

    def starts(self, steps: Sequence[Step], algebra: Algebra) -> Iterator[tuple[Step, Moment | None]]:
        """Each step with the moment at which it begins."""
        start = steps[0].resumed if steps else None
        for before, step in zip([None, *steps], steps, strict=False):
            if before is not None:
                begun = start or Moment(0.0, (0.0,) * len(self.names))
                end = Moment(add(begun.time, before.length), begun.gradient)
                start = self.clock.taken_up(before.values, end, step.values, algebra)
                if start is not end:
                    start = self.clock.if_rising(step.values, start, step.observed)
            yield step, start

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        """The information of all readings of one unit."""
        terms = []
        width = len(self.names) + 1
        for step, start in self.starts(steps, algebra):
            for increment in step.increments:
                values, count = self.counted(self.advanced(step.values, start, increment, algebra), increment.count)
                entries = self._increment(values, algebra)
                for i in range(0, len(entries), width):
                    terms.append(Term(multiply(count, entries[i]), entries[i + 1 : i + width]))
        return terms

    def accumulated(self, per_clock: sp.Expr, steps: History, algebra: Algebra = NUMPY) -> Value:
        """The sum over (values, length) steps of `per_clock` × the clock's advance."""
        program = _program_of(per_clock * self.delta)
        total: Value = 0.0
        for step, start in self.starts([Step(values, (), length, length) for values, length in steps], algebra):
            (part,) = program(self.advanced(step.values, start, Increment(None, step.length), algebra), algebra)
            total = total + (np.where(step.length > 0, part, 0.0)[()] if algebra is NUMPY else part)
        return algebra.shared(total)

    def mean_path(self, steps: History) -> Value:
        return self.accumulated(self.drift, steps)

    @cached_property
    def matched(self) -> "Process":
        """Steps are replaced by one constant stress with the same mean and variance at the end.

        That is exact where the stress only changes the pace of the clock.
        """
        return replace(self, drift=_MATCHED[0], dispersion=_MATCHED[1], clock_formula=TIME)

    def matched_values(self, history: History, algebra: Algebra = NUMPY) -> Values:
        names = (part.name for part in _MATCHED)
        return {**history[-1][0], **dict(zip(names, self._matched_to(history, algebra), strict=True))}

    def _matched_to(self, history: History, algebra: Algebra) -> tuple[Value, Value]:
        """The drift and the dispersion that give its mean and variance in one unit of time."""
        mean = self.accumulated(self.drift, history, algebra)
        variance = self.accumulated(self.dispersion * self.drift**self.family.power, history, algebra)
        return mean, variance / mean ** float(self.family.power)

    def information_cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        """Reasons to doubt the `terms` of units that go through these steps."""
        return []

    def obstacle_until(self, values: Values, end: float) -> str | None:
        """A clock that turns back would give increments a negative variance."""
        if self.clock.is_power:
            return None
        times = np.union1d(np.geomspace(min(end, 1.0) / 1000, end, 80), np.linspace(0, end, 120)[1:])[:, None]
        direction = np.sign(evaluate(self.clock.scale, values))
        if np.size(np.unique(direction)) == 1:  # spares a column for each set of values
            direction = np.ravel(direction)[0]
        readings = direction * evaluate(self.clock.shape - self.clock.origin, {**values, TIME.name: times})
        with np.errstate(invalid="ignore"):
            fallen = readings < np.fmax.accumulate(np.fmax(readings, 0.0)) * (1 - _FALL) - 1e-12
        if not fallen.any():
            return None
        return (
            f"model.clock has begun to fall by t = {times[fallen.any(axis=1)].min():.3g}: a clock must rise "
            "with t; change it, or end the test earlier with design.duration"
        )

    def requirements(self) -> list[Requirement]:
        needed = [
            Requirement("model.dispersion", self.dispersion, "a dispersion must be positive"),
            Requirement("model.clock", self.clock.reading, "a clock must rise from a finite value at t = 0"),
            Requirement("model.clock", self.clock.reading.diff(TIME), "a clock must rise with t"),
        ]
        if self.family.positive:
            needed.append(Requirement("model.drift", self.drift, f"a {self.family.name} drift must be positive"))
        return needed

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        if stresses & names_in(self.clock_formula) and not self.clock.invertible:
            return "cumulative exposure needs the inverse of the clock; write the clock with t in one place"
        return None

    def shifts_with(self, stresses: set[str]) -> bool:
        return not self.clock.linear and bool(stresses & names_in(self.clock_formula))

    def pace_of_clock(self, stresses: set[str]) -> Pace | None:
        return self.clock.pace(stresses)

    def readable(self, expression: sp.Expr) -> sp.Expr:
        """`expression` with the clock's advance and its derivatives written as increases between two inspections."""
        shape = self.clock.shape
        slopes = {
            slope: Increase(shape.diff(p)) / Increase(shape) if shape.has(p) else sp.S(0)
            for p, slope in zip(self.parameters, self._slopes, strict=True)
        }
        expression = expression.xreplace({ADVANCE: Increase(shape), **slopes})
        for call in expression.atoms(ShapeWeight):
            shape = Name("k", *call.args)
            expression = expression.xreplace({call: ShapeWeight(shape).written_out(), call.args[0]: shape})
        for call in expression.atoms(JumpWeight):
            expression = expression.xreplace({call: JumpWeight(Name("L", call.args[0]), call.args[1])})
        return expression

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        """Captioned formulas that make up the `terms`, for people to read."""
        total = sp.zeros(len(self.names))
        for term, label in zip(self.symbolic_terms, "uv", strict=False):
            vector = named_entries(label, map(self.readable, term.vector))
            total += vector * vector.T * Name("w", self.readable(term.weight))
        return [("Information of one increment of one unit", total)]

    @property
    def _failure_probability(self) -> FailureProbability:
        exact = None if self.normal_lifetime else self.family.failure_probability
        return exact or normal_failure(self.family.power)

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        parts = {"mu": self.drift, "phi": self.dispersion, "Lambda": self.clock.reading, "omega": threshold}
        return Lifetime(self._failure_probability(*map(name, parts, parts.values())), self.parameters)

    def standard_life(self) -> StandardLife | None:
        probability, growth, shapes = self._standard_form()
        return standard_life(probability, sp.log(growth), shapes, self.parameters)

    def failure_boundary(self, share: float) -> FailureBoundary | None:
        probability, growth, shapes = self._standard_form()
        return FailureBoundary(growth * sp.exp(-CRITICAL) - 1, probability, shapes)

    def _standard_form(self) -> tuple[sp.Expr, sp.Expr, tuple[sp.Expr, ...]]:
        """H, exp(z) and the shapes in F = H(z, shapes).

        Degradation is measured in thresholds, and the clock by the mean degradation. The drift is then 1.
        """
        probability = self._failure_probability(sp.S(1), sp.exp(SHAPES[0]), sp.exp(Z), sp.S(1))
        mean = self.drift * self.clock.reading / self.threshold
        dispersion = self.dispersion * self.drift ** (self.family.power - 1) / self.threshold
        return probability, mean, (sp.log(dispersion),)
