"""Repeated readings of a process, of which none follows the first one past the threshold.

Whether a reading is taken depends only on those before it. So the likelihood is the usual one, its score is a
martingale, and with independent increments a unit has the information

    Σ P(no reading before the j-th was past the threshold) × the information of the increment j.
"""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import Moment
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import ADVANCE, Process
from adtopt.symbolic.notation import Verbal, merged
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.observations.readings import Readings
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, add, is_plain, multiply
from adtopt.symbolic.random_walk import staying_below
from adtopt.symbolic.rising_level import rising_level
from adtopt.symbolic.terms import Increment, Step, Term


def _scale(law: Process) -> sp.Expr:
    """The variance of the degradation over its mean."""
    return merged(law.dispersion * law.drift ** (law.family.power - 1))


def obstacle_to_withdrawal(law: Law, changing: Collection[str] = ()) -> str | None:
    """Why its information is not worked out, and the cure. The `changing` stresses change during a unit's test."""
    if not (law.degrades and law.has_lifetime):
        return "without model.threshold no unit fails; give the level at which one does"
    cure = "leave the key out, and keep failures rare with design.failed"
    if not (isinstance(law, Process) and law.additive):
        return (
            "it needs independent increments. Under this model the units that stay on test are not like the others, "
            f"and what their later readings tell is not worked out; {cure}"
        )
    if names_in(law.threshold) & set(changing):
        return f"under steps it needs a threshold without a stress; {cure}"
    if law.only_rises and names_in(_scale(law)) & set(changing):
        return (
            f"the sum of {law.family.name} increments from different steps has no closed law unless the stress only "
            f"sets the pace of the clock; put the stress in model.clock, or {cure}"
        )
    return None


@dataclass(frozen=True)
class Withdrawal(Observation):
    law: Process
    stepped: bool = False  # a unit may go through several steps

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        shares = iter(self.on_test(steps, algebra))
        terms = self.law.terms(steps, algebra)
        each = len(self.law.symbolic_terms)
        return [
            replace(term, weight=multiply(share, term.weight))
            for first, share in zip(range(0, len(terms), each), shares, strict=True)
            for term in terms[first : first + each]
        ]

    @abstractmethod
    def on_test(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Value]:
        """For each increment of each step, the probability that the unit is still on test when it begins."""

    @cached_property
    def _readings(self) -> Readings:
        return Readings(self.law, self.baseline)

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        share = Verbal(
            "P(the readings at t_1, ..., t_(j-1) are all below the threshold)",
            r"P\left(Y(t_1) < \omega, \dots, Y(t_{j-1}) < \omega\right)",
        )
        return [*self.law.matrices(), ("Failed units are withdrawn, so the increment j counts with the weight", share)]

    @property
    def estimator(self) -> str:
        return self._readings.estimator

    def cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        return self._readings.cautions(profiles)

    @property
    def additive_bound(self) -> Observation:
        return self._readings

    @property
    def hurt_by_inspections(self) -> bool:
        return True

    @property
    def elementary(self) -> bool:
        return False

    @property
    def needs_least_gap(self) -> bool:
        return self._readings.needs_least_gap


class RisingWithdrawal(Withdrawal):
    """A unit is on test if its last reading was below the threshold, whenever the earlier ones were taken."""

    @staticmethod
    def suits(law: Law) -> bool:
        return law.only_rises and not obstacle_to_withdrawal(law)

    @cached_property
    def _standardised(self) -> Program:
        """The age that an advance of the clock adds, and the threshold, as `rising_level.py` has them."""
        law = self.law
        age = law.delta * law.drift ** (2 - law.family.power) / law.dispersion
        return Program([merged(age), law.threshold / _scale(law)])

    def on_test(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Value]:
        process = rising_level(float(self.law.family.power))

        def standardised(step: Step, start: Moment | None, time: Value) -> list[Value]:
            return self._standardised(self.law.advanced(step.values, start, Increment(None, time), algebra), algebra)

        def below(age: Value, level: Value) -> Value:
            if algebra.encloses and not (is_plain(age) and is_plain(level)):
                return algebra.below_level(process, age, level)
            return algebra.computed(lambda *given: process.below(*given)[None], [age, level], 1)[0]

        shares: list[Value] = []
        earlier: list[Value] = []  # the ages of whole steps
        level: Value = None
        for step, start in self.law.starts(steps, algebra):
            for increment in step.increments:
                if increment.start is None:
                    shares.append(below(add(*earlier), level) if earlier else 1.0)
                else:
                    age, level = standardised(step, start, increment.start)
                    shares.append(below(add(*earlier, age), level))
            if len(earlier) + 1 < len(steps):
                age, level = map(algebra.shared, standardised(step, start, step.length))
                earlier.append(age)
        return shares

    @property
    def additive(self) -> bool:
        return not self.stepped


class WienerWithdrawal(Withdrawal):
    """A unit may pass the threshold and come back unseen, so every earlier reading matters."""

    @staticmethod
    def suits(law: Law) -> bool:
        return not (law.only_rises or obstacle_to_withdrawal(law))

    @cached_property
    def _moments(self) -> Program:
        law = self.law
        return Program([law.threshold, law.drift * law.delta, law.dispersion * law.delta])

    @cached_property
    def _in_deviations(self) -> Program:
        """The threshold and the mean of an increment."""
        law = self.law
        return Program([law.threshold / sp.sqrt(law.dispersion * law.delta), law.drift * sp.sqrt(law.delta / law.dispersion)])

    def on_test(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Value]:
        increments = [increment for step in steps for increment in step.increments]
        heights = [_height(increment) for increment in increments]
        if sum(heights) < 2:
            return [1.0] * len(increments)
        rows = [slice(end - height, end) for end, height in zip(np.cumsum(heights).tolist(), heights, strict=True)]
        places = [part if _is_array(one) else part.start for part, one in zip(rows, increments, strict=True)]
        if algebra is not NUMPY and (ratios := self._ratios(steps, heights)) is not None:
            (step,) = steps
            arguments = self._in_deviations(self.law.advanced(step.values, None, increments[0], algebra), algebra)

            def walk(level: Value, mean: Value) -> np.ndarray:
                return _before_each(level, mean * ratios, ratios)

            if algebra.encloses and not all(map(is_plain, arguments)):
                return algebra.log_concave_walk(walk, *arguments, places)
        else:
            arguments = self._increments(steps, algebra)

            def stacked(parts: Sequence[Value]) -> np.ndarray:
                return _stacked(parts, heights)

            def walk(level: Value, *moments: Value) -> np.ndarray:  # type: ignore[misc]
                return _before_each(level, stacked(moments[::2]), stacked(moments[1::2]))

            if algebra.encloses and not all(map(is_plain, arguments)):
                return algebra.any_walk(_before_each, arguments, stacked, places)
        if all(map(is_plain, arguments)):
            shares = walk(*arguments)
            one_plan = shares.shape[1] == 1
            return [float(shares[p, 0]) if one_plan and isinstance(p, int) else shares[p] for p in places]

        def of_variables(*given: Value) -> np.ndarray:
            return walk(*given) if any(map(np.ndim, given)) else walk(*given)[:, 0]

        return [1.0, *algebra.computed(of_variables, arguments, len(increments))[1:]]

    def _increments(self, steps: Sequence[Step], algebra: Algebra) -> list[Value]:
        """The threshold, and then the mean and the variance of each increment."""
        moments: list[Value] = []
        for number, (step, start) in enumerate(self.law.starts(steps, algebra), start=1):
            for increment in step.increments:
                threshold, *own = self._moments(self.law.advanced(step.values, start, increment, algebra), algebra)
                # In the last step, an increment that is switched off has none after it that counts.
                moments += own if number == len(steps) else [multiply(increment.count, part) for part in own]
        return [threshold, *moments]

    def _ratios(self, steps: Sequence[Step], heights: list[int]) -> np.ndarray | None:
        """The clock's advances as multiples of the first, if they are the same whatever is still to be decided."""
        step = steps[0]
        clock = self.law.clock
        increments = step.increments
        if len(steps) > 1 or not all(is_plain(step.values[name]) for name in names_in(clock.shape) - {TIME.name}):
            return None
        if clock.is_power and all(one.gap is increments[0].gap for one in increments):
            heights = [1, sum(heights) - 1]
            increments = [Increment(None, 1.0), Increment(np.arange(1.0, sum(heights))[:, None], 1.0)]
        elif not all(is_plain(one.gap) and (one.start is None or is_plain(one.start)) for one in increments):
            return None
        values = {name: value for name, value in step.values.items() if is_plain(value)}
        advances = _stacked([self.law.advanced(values, None, one, NUMPY)[ADVANCE.name] for one in increments], heights)
        return advances / advances[0] if np.all(advances[0] > 0) else None

    @property
    def sequential(self) -> bool:
        return self.stepped


def _shape(value: Value) -> tuple[int, ...]:
    """Of an array or an enclosure; a Pyomo expression is one number."""
    return np.shape(value) if is_plain(value) else np.shape(getattr(value, "low", 0.0))


def _is_array(increment: Increment) -> bool:
    """Whether it has a row for each of several inspections."""
    return len(_shape(increment.start)) == 2


def _height(increment: Increment) -> int:
    return _shape(increment.start)[0] if _is_array(increment) else 1


def _stacked(parts: Sequence[Value], heights: Sequence[int]) -> np.ndarray:
    plans = max(np.atleast_1d(part).shape[-1] for part in parts)
    return np.vstack([np.broadcast_to(part, (height, plans)) for part, height in zip(parts, heights, strict=True)])


def _before_each(level: Value, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    shares = staying_below(np.asarray(level), means[:-1], variances[:-1])
    return np.vstack([np.ones_like(shares[:1]), shares])


def withdrawal_of(law: Law, baseline: bool = False, stepped: bool = False) -> Withdrawal:
    """For a law that has no `obstacle_to_withdrawal`."""
    assert isinstance(law, Process)
    return (RisingWithdrawal if law.only_rises else WienerWithdrawal)(law, baseline, stepped)
