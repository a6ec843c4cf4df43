"""Readings of a mixed-effects path, fitted by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.origin import TimeProgram
from adtopt.symbolic.program import NUMPY, Algebra, add, multiply
from adtopt.symbolic.terms import Step, Term


@dataclass(frozen=True)
class MixedReadings(Observation):
    law: MixedEffects

    @staticmethod
    def suits(law: Law) -> bool:
        return isinstance(law, MixedEffects)

    @cached_property
    def _single(self) -> TimeProgram:
        law = self.law
        variance = law.variance + law.measurement_variance
        of_mean = [law.mean.diff(p) for p in law.parameters]
        return TimeProgram([1 / variance, *of_mean, *(variance.diff(p) / variance for p in law.parameters)])

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        (step,) = steps
        if self.baseline or len(step.increments) != 1:
            raise NotImplementedError("repeated readings of a mixed-effects path")
        (one,) = step.increments
        precision, *slopes = self._single(step.values, add(one.gap, 0.0 if one.start is None else one.start), algebra)
        return [
            Term(multiply(one.count, precision), slopes[: self.size]),
            Term(multiply(one.count, 0.5), slopes[self.size :]),
        ]

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        return [("Mean of a reading", self.law.mean)]

    @property
    def estimator(self) -> str:
        return "mixed effects"
