"""Bounds for freely placed inspections: the dynamic program runs on cells of time, which get finer as it needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from adtopt.formulations.bounds.counted import over_counts
from adtopt.formulations.bounds.gains import columns_of, gathered
from adtopt.formulations.bounds.longest_path import Grid, Longest, longest
from adtopt.formulations.bounds.time_program import TIME_PRIORITY, Chain, ChainBound, Cut, TimeProgram
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.relaxation import Estimate
from adtopt.symbolic.terms import Increment

_GRIDS = (6, 12, 24, 48, 96)  # cells; a box gets a finer grid while that promises to settle it
_STILL_TO_GAIN = 1.0  # what all finer grids add to the bound, as a share of what the last refinement added
_MOST_PAIRS = 25_000  # of cells in one array, and about in one box
_CELLS_FOR_A_RANGE = 3.0  # over the relative width of a box in its stresses


class Schedules(TimeProgram):
    batch = 32

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self.gap = self.space.design.min_gap or 0.0
        self.count = max(round(self.space.group_ranges[chain[0]].inspections.high) for chain in self.chains)
        self.cells = _GRIDS[0]
        self.batch = max(2, self.batch // len(self.space.problem.scenarios) * 5 // max(self.count, 5))

    def _pairs(self, cells: int) -> int:
        return self.count * (cells + self.count) ** 2 // 2

    def bound(self, boxes: Boxes, rows: list[Affine], cutoff: float, incumbent: np.ndarray | None) -> Estimate:
        self.cells = _GRIDS[0]
        best = super().bound(boxes, rows, cutoff, incumbent)
        low = best.boxes.low
        high = best.boxes.high
        bound = best.boxes.bound
        hopeful = np.flatnonzero((bound < cutoff) & best.boxes.nonempty)
        for self.cells in (cells for cells in _GRIDS[1:] if self._pairs(cells) <= 4 * _MOST_PAIRS):
            if not len(hopeful):
                break
            # The rows are planes on the boxes as they came. So only times that no row has a slope in are narrowed.
            part = boxes[hopeful]
            free = [row for row in self.times if not any(row in other.slopes for other in rows)]
            part.low[free], part.high[free] = low[free][:, hopeful], high[free][:, hopeful]
            finer = super().bound(part, [columns_of(row, hopeful) for row in rows], cutoff, incumbent).boxes
            before, after = np.maximum(bound[hopeful], 0.0), np.maximum(finer.bound, 0.0)
            low[:, hopeful] = np.maximum(low[:, hopeful], finer.low)
            high[:, hopeful] = np.minimum(high[:, hopeful], finer.high)
            bound[hopeful] = np.maximum(bound[hopeful], finer.bound)
            narrow = best.priority[:, hopeful].max(axis=0, initial=0.0) < 10 * TIME_PRIORITY
            promising = narrow | (after + _STILL_TO_GAIN * (after - before) >= cutoff)
            hopeful = hopeful[(after < cutoff) & promising & best.boxes[hopeful].nonempty]
        return best

    def _batches(self, boxes: Boxes, columns: np.ndarray) -> list[np.ndarray]:
        size = max(_MOST_PAIRS // self._pairs(self.cells), 1)
        return [columns[start : start + size] for start in range(0, len(columns), size)]

    def _longest(self, chain: Chain, boxes: Boxes, dual: np.ndarray) -> ChainBound:
        """The program runs for each number of inspections. It cuts only the boxes that have just one."""
        timetable = self.space.timetable(chain[0])
        paths: list[tuple[np.ndarray, Longest]] = []

        def enclose(columns: np.ndarray, part: Boxes) -> Affine:
            paths.append((columns, self._path(chain, part, dual[..., columns])))
            return paths[-1][1].plane

        def cuts(slack: np.ndarray) -> Iterator[Cut]:
            settled = timetable.count(boxes.low) == timetable.count(boxes.high)
            for columns, path in paths:
                own = settled[columns]
                rows = [*timetable.time_rows[: len(path.grid.low) - 1], timetable.last_row]
                for j, (row, low, high) in enumerate(zip(rows, *path.slacks_within(slack[columns]), strict=True)):
                    forced = self.gap * (j + 1)
                    yield Cut(row, columns[own], (low[own] + forced) * (1 - 1e-14), (high[own] + forced) * (1 + 1e-14))

        if timetable.count_row is None:
            return ChainBound(enclose(np.arange(len(boxes)), boxes), cuts)
        return ChainBound(over_counts(timetable, boxes, enclose), cuts)

    def _slacks(self, g: int, points: np.ndarray) -> np.ndarray:
        """Of points with one number of inspections."""
        timetable = self.space.timetable(g)
        count = timetable.count(points)[0]
        times = timetable.times(points)[[*range(count - 1), -1]]
        return np.maximum(times - self.gap * timetable.numbers[:count], 0.0)

    def _path(self, chain: Chain, boxes: Boxes, dual: np.ndarray) -> Longest:
        # Slacks do not fall. A box that keeps the gaps only to the tolerance is widened until it has a path.
        low = np.maximum.accumulate(self._slacks(chain[0], boxes.low))
        high = np.minimum.accumulate(self._slacks(chain[0], boxes.high)[::-1])[::-1]
        grid = Grid(low, np.maximum(high, low), self.gap, self.cells)
        start, end = grid.later_times()
        later = self._gain(chain, boxes, dual, grid.box, Increment(start, (end - start).clipped(low=self.gap)))
        opening = self._gain(chain, boxes, dual, grid.opening_box, Increment(None, grid.opening_time()))
        last = self.space.timetable(chain[0]).last_row
        return longest(grid, opening, later, last if last in self.priced else None)


class BestSchedule:
    """The gain of one group's units on boxes, as `gains.py` has it, with the program choosing the times."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.schedules = Schedules(evaluator)
        self.first_order_rows: Sequence[int] = evaluator.space.rows_of((0,), "inspections")
        self.own_rows = [row for row in self.schedules.times if row not in self.schedules.priced]
        self.grids = [cells for cells in _GRIDS[1:] if self.schedules._pairs(cells) <= 4 * _MOST_PAIRS] or [_GRIDS[0]]

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        """A box gets a grid about as fine as its other axes are."""
        widths = np.delete(self.schedules.widths(boxes), self.own_rows, axis=0).max(axis=0, initial=0.0)
        wanted = np.minimum(np.searchsorted(self.grids, _CELLS_FOR_A_RANGE / widths), len(self.grids) - 1)
        pieces = []
        for grid in np.unique(wanted):
            self.schedules.cells = self.grids[grid]
            which = wanted == grid
            pieces.append((which, Affine.of(self.schedules.enclose(boxes[which], dual[..., which]).gain)))
        return gathered(pieces, len(boxes))
