"""Bounds for inspections that are chosen out of a list, on boxes of stresses, units and times.

The gain of each pair of times is enclosed by a plane in the other axes of a box. The best of several sums of planes
is convex, so a plane that lies above it at the vertices of the box does so everywhere.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from adtopt.formulations.bounds.counted import chord
from adtopt.formulations.bounds.gains import BelowAllTimes, lower_of
from adtopt.formulations.bounds.listed_paths import ListedPaths
from adtopt.formulations.bounds.longest_path import at_vertices, vertex_axes
from adtopt.formulations.bounds.time_program import Chain, ChainBound, Cut, TimeProgram
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.tolerances import BOUND_ROUNDING
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.terms import Increment

_MOST_PAIRS = 40_000  # of times in one array
_BATCH_PAIRS = 200_000  # in a batch of boxes that are as wide as can be
_BATCH = (8, 512)


class ListedSchedules(TimeProgram):
    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self._pairs = max(len(timetable.grid) for timetable in self.space.timetables) ** 2 // 2 + 1
        self.batch = int(np.clip(_BATCH_PAIRS / self._pairs / len(self.space.problem.scenarios), *_BATCH))

    def _batches(self, boxes: Boxes, columns: np.ndarray) -> list[np.ndarray]:
        size = max(_MOST_PAIRS // self._pairs, 1)
        return [columns[start : start + size] for start in range(0, len(columns), size)]

    def _longest(self, chain: Chain, boxes: Boxes, dual: np.ndarray) -> ChainBound:
        timetable = self.space.timetable(chain[0])
        paths = ListedPaths(timetable, boxes)
        grid = paths.grid
        box, first = np.divmod(paths.openings, paths.size)
        opening = self._gain(chain, boxes, dual, box, Increment(None, grid[first]))
        start = grid[paths.first]
        later = self._gain(chain, boxes, dual, paths.box, Increment(start, grid[paths.second] - start))
        axes = vertex_axes(opening)
        vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=len(axes))))
        steps = at_vertices(later, axes, vertices)
        shape = len(timetable.numbers), len(vertices), len(boxes), paths.size
        gains = paths.forward(at_vertices(opening, axes, vertices), steps).reshape(shape)
        ends = paths.ends.reshape(shape[0], 1, *shape[2:])

        tops = np.where(ends, gains, -np.inf).max(axis=(0, 3))
        tilt = np.nan_to_num(vertices.T @ tops / len(vertices), posinf=0.0, neginf=0.0)
        slopes = dict(zip(axes, tilt, strict=True))
        gains -= (vertices @ tilt)[..., None]
        heights = np.where(ends, gains, -np.inf).max(axis=1)
        final = np.zeros(heights.shape)  # minus the part of the plane that is due to the count and the duration
        if (row := timetable.count_row) is not None:
            counts = timetable.count(boxes.low), timetable.count(boxes.high)
            slopes[row], place = chord(heights.max(axis=2), timetable.numbers, *counts)
            final -= (slopes[row] * place)[..., None]
        if (row := timetable.last_row) in self.priced:
            slopes[row], place = chord((heights + final).max(axis=0).T, grid[:, None], boxes.low[row], boxes.high[row])
            final -= (slopes[row] * place).T
        heights += final
        level = heights.max(axis=(0, 2))
        top = np.maximum(tops.max(axis=0), 0.0) * (1 + BOUND_ROUNDING)
        plane = Affine(np.where(level == -np.inf, 0.0, level), slopes, BOUND_ROUNDING * top, (-np.inf, top))

        def cuts(slack: np.ndarray) -> Iterator[Cut]:
            """A time stays if a good schedule has it in its place, or has ended there before."""
            onward = paths.backward(final.reshape(shape[0], 1, -1), steps).reshape(shape)
            least = np.nan_to_num(level - slack - 2 * BOUND_ROUNDING * top, nan=-np.inf, neginf=-np.inf)[:, None]
            ending = ends[:, 0] & (heights >= least)
            through = np.fmax.reduce(gains + onward, axis=1)
            kept = ((through > -np.inf) & (through >= least)) | np.logical_or.accumulate(ending)
            for row, times in zip(timetable.time_rows, kept, strict=True):
                yield _cut(row, times, grid)
            inspections = timetable.numbers[:, 0] + self.space.design.inspect_at_zero
            yield _cut(timetable.count_row, ending.any(axis=2).T, inspections)

        return ChainBound(plane, cuts)


def _cut(row: int | None, kept: np.ndarray, values: np.ndarray) -> Cut:
    low = np.where(kept, values, np.inf).min(axis=1)
    return Cut(row, np.arange(len(kept)), low, np.where(kept, values, -np.inf).max(axis=1))


class BestListedSchedule:
    """The gain of one group's units on boxes, as `gains.py` has it, with the program choosing the times."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.schedules = ListedSchedules(evaluator)
        self.first_order_rows: Sequence[int] = evaluator.space.rows_of((0,), "inspections")
        self.own_rows = [row for row in self.schedules.times if row != evaluator.space.timetable(0).last_row]

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        return Affine.of(self.schedules.enclose(boxes, dual).gain)


class BelowAdditive(BelowAllTimes):
    """Where the increments do not add, the longest path of an observation that tells more is a further bound."""

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator, (0,))
        self.above = BestListedSchedule(evaluator)

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        """The path has no term for a reading at time 0."""
        return evaluator.space.observation.additive_bound is not None and not evaluator.space.design.inspect_at_zero

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        return lower_of(super().enclose(boxes, dual), self.above.enclose(boxes, dual), len(boxes))
