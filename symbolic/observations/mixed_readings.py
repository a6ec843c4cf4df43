"""Readings of a mixed-effects path, fitted by maximum likelihood.

They are jointly normal if the path is linear in its random coefficients. Any other path is linearised at their means.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.normal_readings import noiseless_terms, noisy_terms
from adtopt.symbolic.notation import Verbal, abridged
from adtopt.symbolic.observations.mixed_gradients import MixedGradients
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.origin import PathProgram
from adtopt.symbolic.program import NUMPY, Algebra, Value, add, is_plain, multiply
from adtopt.symbolic.terms import Probe, Step, Term

_LINEARISED = (
    "model.path is not linear in its random coefficients, so the precision is that of the path linearised at their "
    "means. It errs the more, the more they scatter; `adtopt simulate` shows by how much"
)


@dataclass(frozen=True)
class MixedReadings(Observation):
    law: MixedEffects

    @staticmethod
    def suits(law: Law) -> bool:
        return isinstance(law, MixedEffects)

    @cached_property
    def _gradients(self) -> MixedGradients:
        return MixedGradients(self.law)

    @cached_property
    def _single(self) -> PathProgram:
        return PathProgram([self.law.mean, *self.law.loadings], self._of_one_reading)

    def _of_one_reading(self, path: list[sp.Expr]) -> list[sp.Expr]:
        """The inverse of its variance, and the gradients of its mean and of its log variance."""
        law = self.law
        mean = path[0]
        loadings = sp.Matrix(path[1:])
        squares = sp.Add(*(entry**2 for entry in law.coefficients.factor.T * loadings))  # no enclosure is negative
        precision = 1 / (squares + law.measurement_variance)
        held = loadings if law.linear else sp.Matrix([sp.Dummy() for _ in loadings])  # see `mixed_gradients`
        variance = held.dot(law.coefficients.covariance * held) + law.measurement_variance
        of_variance = [variance.diff(p).xreplace(dict(zip(held, loadings, strict=True))) for p in law.parameters]
        of_mean = [mean.diff(p) for p in law.parameters]
        return [precision, *of_mean, *(precision * slope for slope in of_variance)]

    def _inspections(self, step: Step) -> list[tuple[Value, Value]]:
        """The time and the count of each."""
        inspections: list[tuple[Value, Value]] = [(0.0, 1.0)] if step.baseline else []
        for increment in step.increments:
            time = add(increment.gap, 0.0 if increment.start is None else increment.start)
            if inspections and isinstance(increment.count, np.ndarray) and is_plain(time):
                time = np.where(increment.count > 0, time, inspections[-1][0])  # the path may end before that time
            inspections.append((time, increment.count))
        return inspections

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        (step,) = steps
        inspections = self._inspections(step)
        if len(inspections) == 1 and np.ndim(inspections[0][1]) < 2:
            ((time, count),) = inspections
            precision, *slopes = self._single(step.values, time, algebra)
            return [
                Term(multiply(count, precision), slopes[: self.size]),
                Term(multiply(count, 0.5), slopes[self.size :]),
            ]
        with np.errstate(all="ignore"):
            readings = [self._gradients.reading(step.values, *inspection, algebra) for inspection in inspections]
            if self.law.noisy:
                return noisy_terms(readings, *self._gradients.in_span(step.values, algebra), algebra)
            self._require_at_most(len(self.law.loadings), len(readings))
            return noiseless_terms(readings, algebra)

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        law = self.law
        information = Verbal(
            "I[i, j] = m_i' inv(S) m_j + tr(inv(S) S_i inv(S) S_j) / 2,  with S = Z D Z' + r I",
            r"I_{ij} = m_i^\top S^{-1} m_j + \tfrac{1}{2} \operatorname{tr}(S^{-1} S_i S^{-1} S_j),"
            r" \qquad S = Z D Z^\top + r I",
        )
        linearised = (
            "" if law.linear else ", with its path linearised at the means of the coefficients and Z held fixed"
        )
        caption = (
            f"Information of one unit{linearised}. Its readings have the means m and the covariance S, and a subscript "
            "is a derivative in that parameter. Z has the path's slopes in the random coefficients, with a row for "
            "each reading, and D is their covariance"
        )
        names = law.coefficients.names
        covariances = [
            (f"Variance of {one}" if i == k else f"Covariance of {one} and {other}", entry)
            for (i, one), (k, other) in combinations_with_replacement(enumerate(names), 2)
            if (entry := law.coefficients.covariance[i, k]) != 0
        ]
        return [
            (caption, information),
            ("Mean m of a reading at the time t", law.mean),
            ("Gradient of m", sp.Matrix([abridged(law.mean.diff(p)) for p in law.parameters])),
            *(
                (f"Slope of the path in {name}", abridged(slope))
                for name, slope in zip(names, law.loadings, strict=True)
            ),
            *covariances,
            ("Variance r of the noise", law.measurement_variance),
        ]

    @property
    def estimator(self) -> str:
        return "mixed effects"

    @property
    def limits_inspections(self) -> bool:
        return not self.law.noisy

    def check(self, probes: Iterable[Probe]) -> None:
        for probe in probes:
            if probe.baseline:
                self._check_start(probe)
            if not self.law.noisy:
                self._require_at_most(self._span(probe), probe.inspections)

    def _check_start(self, probe: Probe) -> None:
        path = PathProgram([self.law.mean, *self.law.loadings])(probe.values, 0.0)
        if not all(np.isfinite(entry).all() for entry in path):
            raise InputError("model.path has no finite value at t = 0, or one of the form 0/0; do not inspect at 0")
        if not np.isfinite(self._single(probe.values, 0.0)[0]).all():
            raise InputError(
                "all units read alike at t = 0, since neither a random coefficient nor gauge noise acts there; give "
                "model.measurement_variance, or do not inspect at 0"
            )

    def _span(self, probe: Probe) -> int:
        """How many readings of a unit can differ freely, at the setting where they are the most."""
        times = np.append(probe.times, [0.0] * probe.baseline)[:, None]
        loadings = np.broadcast_arrays(*PathProgram(self.law.loadings)(probe.values, times), times)[:-1]
        matrices = np.nan_to_num(np.transpose(loadings), posinf=0.0, neginf=0.0)
        for axis in (1, 2):
            matrices = matrices / np.fmax(np.abs(matrices).max(axis=axis, keepdims=True), np.finfo(float).tiny)
        return int(np.linalg.matrix_rank(matrices).max())

    @staticmethod
    def _require_at_most(span: int, inspections: float) -> None:
        if inspections > span:
            raise InputError(
                f"without gauge noise {span} reading{'s fix' if span != 1 else ' fixes'} a unit's whole path, so more "
                f"have a singular covariance; give model.measurement_variance, or allow at most {span} in "
                "design.inspections"
            )

    def cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        return [] if self.law.linear else [_LINEARISED]

    @property
    def sequential(self) -> bool:
        return not self.law.noisy
