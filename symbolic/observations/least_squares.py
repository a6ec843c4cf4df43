"""Repeated readings of a path, fitted by least squares on its mean.

The covariance of the estimates is the sandwich bread⁻¹ meat bread⁻¹ of Wu and Chang (2000). The terms fill a
block-diagonal matrix that adds up over units: bread, meat, and a 1 that counts the units. Both blocks are scaled as if
each reading were weighted by the inverse of the noise variance.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.coefficient import STANDARD
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.path import GeneralPath, Inspection
from adtopt.symbolic.notation import Average, Name, Verbal
from adtopt.symbolic.observations.identifiability import hidden_from_the_mean
from adtopt.symbolic.observations.observation import Observation, Unidentifiable
from adtopt.symbolic.program import NUMPY, Algebra, Program, Values, add, multiply
from adtopt.symbolic.terms import Probe, Step, Term


@dataclass(frozen=True)
class LeastSquares(Observation):
    law: GeneralPath

    @staticmethod
    def suits(law: Law) -> bool:
        return isinstance(law, GeneralPath)

    @cached_property
    def _precision(self) -> Program:
        return Program([1 / self.law.measurement_variance])

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        (step,) = steps
        blank = [0.0] * len(self.law.names)
        (precision,) = self._precision(step.values, algebra)
        readings: list[Inspection] = [(None, 1.0)] if step.baseline else []
        readings += [(add(i.gap, 0.0 if i.start is None else i.start), i.count) for i in step.increments]
        terms = [Term(1.0, [*blank, *blank, 1.0])]
        scores = []  # for each reading and each deviation of the path: what that adds to the normal equations
        for (_, count), moments in zip(readings, self.law.moments_at(step.values, readings, algebra), strict=True):
            weight = multiply(count, precision)
            gradient = moments.gradient
            terms += [Term(weight, [*gradient, *blank, 0.0]), Term(weight, [*blank, *gradient, 0.0])]
            scores.append([[algebra.total(multiply(weight, d, h)) for h in gradient] for d in moments.deviations])
        for score in zip(*scores, strict=True):
            terms.append(Term(1.0, [*blank, *(add(*parts) for parts in zip(*score, strict=True)), 0.0]))
        return terms

    def unaged_terms(self, values: Values, algebra: Algebra = NUMPY) -> list[Term]:
        return self.terms([Step(values, (), 0.0, 0.0, baseline=True)], algebra)

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        standard = Name("Z", words=self.law.coefficient.law.words)
        mean, deviation = (part.xreplace({STANDARD: standard}) for part in self.law.parts)
        slopes = [mean.diff(p) for p in self.law.parameters]
        sandwich = Verbal(
            "inv(A) B inv(A),  where each unit adds H H' to A and H (C + r I) H' to B",
            r"A^{-1} B A^{-1}, \qquad A = \sum_{\text{units}} H H^\top,"
            r" \quad B = \sum_{\text{units}} H (C + r I) H^\top",
        )
        if self.law.linear:
            spread = "C is d d', with an entry of d for each inspection time t"
        else:
            slopes = [Average(slope) if slope != 0 else slope for slope in slopes]
            spread = "C is the covariance, between the inspection times t, of"
        return [
            ("Covariance of the least-squares estimates", sandwich),
            ("H has a column for each inspection time t, the gradient of the mean path", sp.Matrix(slopes)),
            (spread, deviation),
            ("Variance r of the noise", self.law.measurement_variance),
        ]

    @property
    def estimator(self) -> str:
        return "least squares"

    def check(self, probes: Iterable[Probe]) -> None:
        self.law.check_readings(probes)

    def unidentifiable(self, stresses: frozenset[str]) -> tuple[Unidentifiable, ...]:
        return hidden_from_the_mean(self.law, stresses)

    @property
    def size(self) -> int:
        return 2 * len(self.law.names) + 1

    @property
    def sandwich(self) -> bool:
        return True

    def scatter(self, values: Values, varying: set[str]) -> np.ndarray:
        """A matrix S with covariance ⪰ S / units + bread⁻¹, for every plan.

        If a unit's deviation is v'∇mean for one constant v, as for a random scale factor, then S = v v': no number of
        readings averages it out. Otherwise S is zero.
        """
        mean, deviation = self.law.parts
        for i, parameter in enumerate(self.law.parameters):
            if self.law.linear and mean.has(parameter):
                ratio = sp.powsimp(sp.factor_terms(deviation) / sp.factor_terms(mean.diff(parameter)))
                if not names_in(ratio) & {TIME.name, *varying}:
                    return np.diag(np.eye(len(self.law.names))[i] * Program([ratio**2])(values)[0])
        return np.zeros((len(self.law.names),) * 2)

    @property
    def accurate_in_models(self) -> bool:
        return self.law.has_expressions

    @property
    def enclosure_obstacle(self) -> str | None:
        if self.law.has_expressions:
            return None
        return "a path with a kink or a steep rise has no bound over continuous ranges; give them a step or values"
