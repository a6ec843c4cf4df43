"""The KL exchange of Atkinson and Donev (1989), for exact designs on a list of settings.

A start is a few runs at random, completed by adding the run with the largest sensitivity, one at a time. Then the K
runs of the design with the least sensitivity are tried against the L candidates with the largest, and the best exchange
is made, until none helps. This is repeated from many starts.
"""

import math

import numpy as np

from adtopt.cases.baselines.method import Method
from adtopt.formulations import tolerances
from adtopt.formulations.bounds.counts.candidates import (
    CandidateList,
    candidates_of,
    is_listable,
    option_rows,
)
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.search.price.rounding import point_of
from adtopt.solvers.outcome import Limits

_STARTS = 100
_TOGETHER = 10  # starts whose exchanges are worked out in one batch
_MOST_DROPPED = 10  # K
_MOST_ADDED = 20  # L
_PRIOR = 1e-4  # of the mean candidate: it gives a start that is still singular a sensitivity
_PROGRESS = 1e-9


class KLExchange(Method):
    """The paper updates a determinant by rank one. Here any criterion is worked out anew, for any model."""

    description = "the KL exchange"

    @staticmethod
    def obstacle(space: Space) -> str | None:
        runs = space.design.total_units
        units = space.group_ranges[0].units
        free_runs = runs.fixed and len(space.groups) >= runs.low and units.low == 1 and units.count == units.high
        settings = all(space.keys[row][0] == "stress" for row in option_rows(space))
        no_money = space.problem.prices.time == space.problem.prices.group == 0 and space.budget == math.inf
        other_limits = space.design.total_measurements.high < math.inf or space.problem.objective.at_most is not None
        if is_listable(space) and free_runs and settings and no_money and not other_limits:
            return None
        return "it needs a given total of units, a group for each, listed stresses, one schedule and no budget"

    def search(self, limits: Limits) -> bool:
        candidates = candidates_of(self.evaluator, self.space.budget * (1 + tolerances.BUDGET), limits)
        if candidates is None:
            return False
        matrices = np.ascontiguousarray(np.moveaxis(candidates.information(np.arange(len(candidates))), 0, -1))
        random = np.random.default_rng(0)
        for _ in range(_STARTS // _TOGETHER):
            designs = self._exchanged(matrices, self._starts(matrices, random), limits)
            self.offer(self.layout.ordered(np.column_stack([self._point(candidates, design) for design in designs])))
            if limits.reached:
                break
        return False

    def _information(self, matrices: np.ndarray, designs: np.ndarray) -> np.ndarray:
        """`designs` has a row of candidates for each design."""
        return self.evaluator.precision.total([matrices[..., designs].sum(axis=-1)])

    def _sensitivities(self, matrices: np.ndarray, information: np.ndarray) -> np.ndarray:
        """A row for each design. For D it is the variance of the prediction, up to a factor."""
        duals = self.evaluator.precision.tangent(information + _PRIOR * matrices.mean(axis=-1, keepdims=True))
        return np.array([gains_at(matrices, duals[..., [d]]) for d in range(duals.shape[-1])])

    def _starts(self, matrices: np.ndarray, random: np.random.Generator) -> np.ndarray:
        runs = round(self.space.design.total_units.low)
        designs = random.integers(matrices.shape[-1], size=(_TOGETHER, runs))
        drawn = random.integers(1, max(min(runs, matrices.shape[1]) // 2, 1) + 1, size=_TOGETHER)
        for run in range(1, runs):
            best = self._sensitivities(matrices, self._information(matrices, designs[:, :run])).argmax(axis=1)
            designs[:, run] = np.where(run < drawn, designs[:, run], best)
        return designs

    def _exchanged(self, matrices: np.ndarray, designs: np.ndarray, limits: Limits) -> np.ndarray:
        precision = self.evaluator.precision
        moving = np.arange(len(designs))
        while len(moving) and not limits.reached:
            information = self._information(matrices, designs[moving])
            each = np.arange(len(moving))
            sensitivities = self._sensitivities(matrices, information)
            places = np.argsort(np.take_along_axis(sensitivities, designs[moving], axis=1), axis=1)[:, :_MOST_DROPPED]
            dropped = np.take_along_axis(designs[moving], places, axis=1)
            added = np.argsort(-sensitivities, axis=1)[:, :_MOST_ADDED]
            trials = information[..., None, None] - matrices[..., dropped, None] + matrices[..., added[:, None]]
            trials = np.ascontiguousarray(trials.reshape(*information.shape[:3], -1))
            values = precision.value(trials, lenient=True).reshape(len(moving), -1)
            self.tried += values.size
            place, newcomer = np.divmod(values.argmin(axis=1), added.shape[1])
            better = values.min(axis=1) < precision.value(information, lenient=True) * (1 - _PROGRESS)
            designs[moving[better], places[each, place][better]] = added[each, newcomer][better]
            moving = moving[better]
        return designs

    def _point(self, candidates: CandidateList, design: np.ndarray) -> np.ndarray:
        groups = [(0, option, units) for option, units in candidates.groups(design, np.ones(len(design)))]
        return point_of(self.space, [candidates.table], groups)
