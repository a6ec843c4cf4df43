"""A destructive reading: each unit is read once, after some ageing or none.

The information at time 0 need not be the limit of that at later times: a process has not moved by then, while the
shortest increment tells of its dispersion. So an increment's count says here whether the unit is aged at all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations.observation import Observation, Unidentifiable
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, add, multiply
from adtopt.symbolic.terms import Probe, Step, Term


@dataclass(frozen=True, kw_only=True)
class OneReading(Observation):
    repeated: Observation  # the law's own way of reading

    @staticmethod
    def suits(law: Law) -> bool:
        return law.degrades

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        """The step has no increment, or one; where its count is 0, the unit is read at time 0 instead."""
        (step,) = steps
        if not step.increments:
            return self.repeated.unaged_terms(step.values, algebra)
        (increment,) = step.increments
        terms = self.repeated.terms([replace(step, increments=[replace(increment, count=1.0)])], algebra)
        if isinstance(increment.count, float) and increment.count == 1:
            return terms
        unaged = add(1.0, multiply(-1.0, increment.count))
        return _scaled(terms, increment.count) + _scaled(self.repeated.unaged_terms(step.values, algebra), unaged)

    def obstacle_near_zero(self) -> str | None:
        return self.repeated.obstacle_near_zero()

    @property
    def size(self) -> int:
        return self.repeated.size

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        return self.repeated.matrices()

    @property
    def estimator(self) -> str:
        return self.repeated.estimator

    def check(self, probes: Iterable[Probe]) -> None:
        self.repeated.check(probes)

    def cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        aged = [steps for steps in profiles if steps[0].increments]
        return self.repeated.cautions(aged) if aged else []

    def unidentifiable(self, stresses: frozenset[str]) -> tuple[Unidentifiable, ...]:
        """What no readings reveal, single ones do not."""
        return self.repeated.unidentifiable(stresses)

    @property
    def sandwich(self) -> bool:
        return self.repeated.sandwich

    def scatter(self, values: Values, varying: set[str]) -> np.ndarray:
        return self.repeated.scatter(values, varying)

    @property
    def accurate_in_models(self) -> bool:
        return self.repeated.accurate_in_models

    @property
    def enclosure_obstacle(self) -> str | None:
        return self.repeated.enclosure_obstacle


def _scaled(terms: Sequence[Term], factor: Value) -> list[Term]:
    return [replace(term, weight=multiply(factor, term.weight)) for term in terms]
