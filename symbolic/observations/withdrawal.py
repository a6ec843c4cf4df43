"""Repeated readings of a process, of which none follows the first one past the threshold.

Whether a reading is taken depends only on those before it. So the likelihood is the usual one, its score is a
martingale, and with independent increments a unit has the information

    Σ P(no reading before the j-th was past the threshold) × the information of the increment j.
"""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from adtopt.symbolic.clock import Moment
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.notation import Verbal, merged
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.observations.readings import Readings
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, add, is_plain, multiply
from adtopt.symbolic.rising_level import rising_level
from adtopt.symbolic.terms import Increment, Step, Term

_WORK_OF_JUMPS = 50  # a sum over the number of jumps takes as long as so many increments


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
        return Readings(self.law)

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

    def work_of(self, increments: Value) -> Value:
        return increments * (_WORK_OF_JUMPS if 1 < self.law.family.power < 2 else 1)
