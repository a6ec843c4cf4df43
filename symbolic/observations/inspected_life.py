"""A failure is seen only at the next inspection.

With the probabilities p of failing in each interval and of outliving the last, a unit has the information Σ ∇p ∇p' / p.
An inspection is also a trial that a unit which has come so far passes or fails. The scores of these trials are
uncorrelated, so with the shares S₀ and S₁ that survive to the two ends of an interval, the same sum is

    Σ S₀ S₁ / (S₀ − S₁) × ∇d ∇d',    d = log S₀ − log S₁,

over the intervals alone. Each term needs only its own interval, so every bound for independent increments applies.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.location_scale import LogLocationScale
from adtopt.symbolic.notation import Verbal
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.life_observation import LifeObservation
from adtopt.symbolic.observations.tabulated_life import TabulatedLife
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, is_plain
from adtopt.symbolic.tails import tails
from adtopt.symbolic.terms import Increment, Probe, Step, Term

_UNDERFLOW = 1e-300  # a smaller share of the units carries no information
_ROUNDING = 1e-14  # nor does a difference of two shares that is a smaller part of them


class InspectedLife(LifeObservation):
    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        (step,) = steps
        values = {name: step.values[name] for name in self._names}
        return [term for increment in step.increments for term in self._terms(values, increment, algebra)]

    @cached_property
    def _names(self) -> list[str]:
        return sorted(self.law.lifetime.names)

    @cached_property
    def _enclosing(self) -> LogLocationScale | TabulatedLife | None:
        if isinstance(self.law, LogLocationScale):
            return self.law
        life = self.law.standard_life()
        return TabulatedLife(life) if life else None

    def _terms(self, values: Values, increment: Increment, algebra: Algebra) -> list[Term]:
        times = [increment.gap] if increment.start is None else [increment.gap, increment.start]
        arguments = [*values.values(), *times]
        over_boxes = algebra.encloses and not all(map(is_plain, arguments))
        if over_boxes and self._enclosing and (terms := self._enclosing.interval_terms(values, increment, algebra)):
            return terms

        def vector(*given: Value) -> np.ndarray:
            return self._vector(dict(zip(values, given, strict=False)), *given[len(values) :])

        return [Term(increment.count, algebra.computed(vector, arguments, self.size))]

    @np.errstate(all="ignore")
    def _vector(self, values: Values, gap: Value, start: Value | None = None) -> np.ndarray:
        """√(S₀ S₁ / (S₀ − S₁)) ∇d. The first interval also has the units that are past the threshold from the start."""
        lifetime = self.law.lifetime
        shape = np.broadcast(*values.values(), gap, 0.0 if start is None else start).shape

        def at(time: Value) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            time = np.broadcast_to(time, shape)
            failed, surviving = tails(lifetime, values, time)
            gradient = lifetime.cdf_with_gradient(values, time)[1]
            return failed, surviving, np.where(np.minimum(failed, surviving) < _UNDERFLOW, 0.0, gradient / surviving)

        failed_before, surviving_before, slope_before = (0.0, 1.0, 0.0) if start is None else at(start)
        failed, surviving, slope = at(gap if start is None else start + gap)
        early = failed < surviving_before
        share = np.where(early, failed - failed_before, surviving_before - surviving)
        lost = (share < _ROUNDING * np.minimum(failed, surviving_before)) | (np.minimum(share, surviving) < _UNDERFLOW)
        return np.where(lost, 0.0, np.sqrt(surviving_before / share) * np.sqrt(surviving) * (slope - slope_before))

    def information_formula(self) -> tuple[str, sp.Expr]:
        information = Verbal(
            "sum of grad(p) grad(p)' / p,  with p = F(t_j) - F(t_(j-1)) for each interval, and p = 1 - F at the end",
            r"\sum_{j=1}^m \frac{\nabla p_j \, \nabla p_j^\top}{p_j} + \left. \frac{\nabla F \, \nabla F^\top}{1 - F}"
            r" \right|_{t = t_m}, \qquad p_j = F(t_j) - F(t_{j-1})",
        )
        return "Information of one unit whose failure is seen at the next inspection", information

    @np.errstate(all="ignore")
    def check(self, probes: Iterable[Probe]) -> None:
        if self.law.smooth_lifetime:
            return
        for probe in probes:
            if not probe.endless and (obstacle := self.law.lifetime.obstacle(probe.values, probe.last)):
                raise InputError(f'design.kind = "life-test": {obstacle}; change the model, or limit design.duration')

    @property
    def additive(self) -> bool:
        return True

    @property
    def enclosure_obstacle(self) -> str | None:
        if self._enclosing:
            return None
        return (
            "a life test with inspections has no bound over a continuous range of stress or time unless its clock or "
            "path is a power of a formula in t that has no parameters and begins at 0; give them a step or values"
        )

    def obstacle_among(self, samples: Iterable[Step]) -> str | None:
        return None if isinstance(self.law, LogLocationScale) else FailureTime(self.law).obstacle_among(samples)
