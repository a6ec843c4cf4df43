"""Bounds for freely placed inspections, by a dynamic program.

With independent increments the gain of a schedule is a sum over pairs of consecutive times. Each time is written as
its slack: how much later it is than the minimum gaps force it to be, so the slacks must only be in order. On each
pair of cells of a grid of slacks, a plane lies above the gain. A sum of planes is largest at the ends of the cells, so
a longest path through those ends bounds every schedule, also between the grid points.
"""

import itertools
from dataclasses import replace

import numpy as np

from adtopt.formulations.enclosure import ENCLOSING
from adtopt.formulations.evaluator import Evaluator
from adtopt.formulations.gains import dual_rows, gain_of_terms, gathered
from adtopt.formulations.tangents import Tangents, columns_of
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.relaxation import Estimate
from adtopt.symbolic.program import add, multiply
from adtopt.symbolic.terms import Increment, Step

_START, _END = -1, -2  # the axes of an increment's two times, beside those of the box
_GRIDS = (6, 12, 24, 48, 96)  # cells; a box gets a finer grid while that promises to settle it
_STILL_TO_GAIN = 0.7  # what all finer grids add to the bound, as a share of what the last refinement added
_MOST_PAIRS = 25_000  # of cells in one array, and about in one box
_MOST_VERTEX_AXES = 6  # the program is run for each vertex of the box in so many axes; further ones count as error
_TIME_PRIORITY = 1e-4  # the program sees to the times, so they are split last


class Schedules(Tangents):
    method = "spatial branch and bound on the inequality of the equivalence theorem, with a dynamic program in time"
    batch = 32

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        groups = tuple(self.space.groups)
        self.chains = [groups] if self.space.design.shared else [(g,) for g in groups]
        self.gap = self.space.design.min_gap or 0.0
        self.times = self.space.rows_of(groups, "time")
        ends = (self.space.rows_of((g,), "time")[-1:] for g in groups if self.space.problem.prices.time != 0)
        self.priced = sorted({row for end in ends for row in end})
        self.longest = max(round(slot.inspections.high) for slot in self.space.slots)
        self.cells = _GRIDS[0]
        self.batch = max(2, self.batch // len(self.space.problem.scenarios) * 5 // max(self.longest, 5))

    def _pairs(self, cells: int) -> int:
        return self.longest * (cells + self.longest) ** 2 // 2

    def bound(self, boxes: Boxes, rows: list[Affine], cutoff: float, incumbent: np.ndarray | None) -> Estimate:
        self.cells = _GRIDS[0]
        best = super().bound(boxes, rows, cutoff, incumbent)
        bound, hopeful = best.boxes.bound, np.flatnonzero(best.boxes.bound < cutoff)
        for self.cells in (cells for cells in _GRIDS[1:] if self._pairs(cells) <= 2 * _MOST_PAIRS):
            if not len(hopeful):
                break
            finer = super().bound(boxes[hopeful], [columns_of(row, hopeful) for row in rows], cutoff, incumbent).boxes
            before, after = np.maximum(bound[hopeful], 0.0), np.maximum(finer.bound, 0.0)
            best.boxes.low[:, hopeful] = np.maximum(best.boxes.low[:, hopeful], finer.low)
            best.boxes.high[:, hopeful] = np.minimum(best.boxes.high[:, hopeful], finer.high)
            bound[hopeful] = np.maximum(bound[hopeful], finer.bound)
            narrow = best.priority[:, hopeful].max(axis=0, initial=0.0) < 10 * _TIME_PRIORITY
            hopeful = hopeful[(after < cutoff) & (narrow | (after + _STILL_TO_GAIN * (after - before) >= cutoff))]
        return replace(best, boxes=replace(best.boxes, bound=bound))

    def start(self, boxes: Boxes, incumbent: np.ndarray | None) -> np.ndarray:
        points = super().start(boxes, incumbent)
        if incumbent is not None:
            points[self.times] = np.clip(incumbent[self.times, None], boxes.low[self.times], boxes.high[self.times])
        return points

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> tuple[Affine, np.ndarray]:
        known = np.flatnonzero(np.isfinite(dual).all(axis=(0, 1, 2)))
        size = max(_MOST_PAIRS // self._pairs(self.cells), 1)
        sets = [known[start : start + size] for start in range(0, len(known), size)]
        parts = [
            gathered([(s, self._plane(chain, boxes[s], dual[..., s])) for s in sets], len(boxes))
            for chain in self.chains
        ]
        return add(*parts), np.zeros((len(self.space.courses), len(boxes)))

    def _slacks(self, g: int, points: np.ndarray) -> np.ndarray:
        times = np.array([np.broadcast_to(time, points.shape[1]) for time in self.space.at(points).times(g)])
        return np.maximum(times - self.gap * np.arange(1, len(times) + 1)[:, None], 0.0)

    def _plane(self, chain: tuple[int, ...], boxes: Boxes, dual: np.ndarray) -> Affine:
        """A plane above the gain of the groups that share one schedule."""
        low, high = self._slacks(chain[0], boxes.low), self._slacks(chain[0], boxes.high)
        even = np.geomspace(low.min(axis=0) + self.gap, high.max(axis=0) + self.gap, self.cells + 1)[1:-1] - self.gap
        grid = np.sort(np.concatenate([low, high, even]), axis=0)
        # A time with a range takes the cells inside it. A fixed time takes the empty cell between its own two ends.
        fixed = low == high
        allowed = (grid[:-1] >= low[:, None]) & (grid[1:] <= high[:, None]) & ((grid[1:] > grid[:-1]) | fixed[:, None])
        # Two cells that only touch, in the wrong order, add nothing unless their times have nowhere else to be.
        pinched = ((low[:-1] == high[1:]) | fixed[:-1] | fixed[1:])[:, None, None]
        ordered = np.where(pinched, grid[:-1, None] <= grid[1:], grid[:-1, None] < grid[1:])
        position, first, second, box = np.nonzero(allowed[:-1, :, None] & allowed[1:, None] & ordered)
        cell, owner = np.nonzero(allowed[0])

        def time(axis: int, j: np.ndarray | int, cells: np.ndarray, of: np.ndarray) -> Affine:
            return Affine.variable(axis, grid[cells, of], grid[cells + 1, of]) + self.gap * (j + 1.0)

        start, end = time(_START, position, first, box), time(_END, position + 1, second, box)
        later = self._gain(chain, boxes, dual, box, Increment(start, (end - start).clipped(low=self.gap)))
        opening = self._gain(chain, boxes, dual, owner, Increment(None, time(_END, 0, cell, owner)))
        axes = sorted(opening.slopes.keys() - {_END}, key=lambda axis: -np.nansum(np.abs(opening.slopes[axis])))
        axes = axes[:_MOST_VERTEX_AXES]
        vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=len(axes))))
        in_order = grid[[first, first + 1], box][:, None] <= grid[[second, second + 1], box]
        steps = np.where(in_order[:, :, None], _corners(later, axes, vertices), -np.inf)
        # The longest path to each end of each cell, for each vertex: (end, vertex, cell, box).
        best = np.full((2, len(vertices), len(grid) - 1, len(boxes)), -np.inf)
        best[..., cell, owner] = _corners(opening, axes, vertices)[0]
        for j in range(len(low) - 1):
            own = np.flatnonzero(position == j)
            own = own[np.argsort(target := second[own] * len(boxes) + box[own], kind="stable")]
            reached, runs = np.unique(np.sort(target), return_index=True)
            paths = best[..., first[own], box[own]][:, None] + steps[..., own]
            best = np.full_like(best, -np.inf)
            if len(own):
                best.reshape(2, len(vertices), -1)[..., reached] = np.fmax.reduceat(np.fmax(*paths), runs, axis=-1)
        along = {}
        if (row := self.space.row.get(self.space.key("time", chain[0], len(low) - 1))) in self.priced:
            # The last time has a price, so the plane must show what it buys.
            place = np.nan_to_num((2 * np.array([grid[:-1], grid[1:]]) - low[-1] - high[-1]) / (high[-1] - low[-1]))
            first_end, last_end = (
                np.where(sign * place > 0.999, best.mean(axis=1), -np.inf).max(axis=(0, 1)) for sign in (-1, 1)
            )
            along[row] = np.where(np.isfinite(last_end - first_end), (last_end - first_end) / 2, 0.0)
            best = best - np.clip(place, -1, 1)[:, None] * along[row]
        tops = np.fmax.reduce(best, axis=(0, 2))
        slopes = vertices.T @ tops / len(vertices)
        level = (tops - vertices @ slopes).max(axis=0)
        return Affine(level, dict(zip(axes, slopes, strict=True)) | along, 1e-13 * np.abs(tops).max(axis=0))

    def _gain(self, chain: tuple[int, ...], boxes: Boxes, dual: np.ndarray, box: np.ndarray, gap: Increment) -> Affine:
        """Of one increment of all the chain's units, in the boxes numbered `box`."""
        if len(boxes) > 1:
            boxes, dual = boxes[box], dual[..., box]
        choices, problem, parts = self.space.at(boxes.variables()), self.space.problem, []
        for scenario, rows in zip(
            problem.scenarios, dual_rows(self.evaluator, chain[:1], dual, boxes.high), strict=True
        ):
            for g in chain:
                step = Step(choices.values(g, scenario.parameters, ENCLOSING), [gap], None, None)
                gains = gain_of_terms(problem.model.terms([step], ENCLOSING), rows)
                parts.append(multiply(choices["units", g], ENCLOSING.total(add(*gains))))
        return Affine.of(add(*parts)) + np.zeros(len(box))

    def priority(self, boxes: Boxes, shares: np.ndarray, errors: np.ndarray) -> np.ndarray:
        priority = super().priority(boxes, shares, errors)
        priority[self.times] = _TIME_PRIORITY * self.widths(boxes)[self.times]
        priority[self.priced] += self.widths(boxes)[self.priced] ** 2 / 16
        return priority


def _corners(gain: Affine, axes: list[int], vertices: np.ndarray) -> np.ndarray:
    """The plane above `gain`, with the shape (end of the first time, end of the second, vertex, pair of cells)."""
    zero, signs = np.zeros(np.shape(gain.centre)), np.array([-1.0, 1.0]).reshape(2, 1, 1)
    known = np.isfinite(gain.centre + gain.radius)
    slopes = {axis: np.where(known, slope, 0.0) for axis, slope in gain.slopes.items()}
    start, end = slopes.pop(_START, zero), slopes.pop(_END, zero)
    outer = np.array([slopes.pop(axis, zero) for axis in axes]).reshape(len(axes), len(zero))
    level = sum(map(np.abs, slopes.values()), np.where(known, gain.centre + gain.error, gain.high))
    return (level + vertices @ outer) + (signs[:, None] * start + signs * end)
