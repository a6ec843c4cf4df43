"""Exact bounds on small boxes, where all units go through one profile and every choice is discrete.

The information is then proportional to the units, so the budget, or the precision asked for, fixes them. Working out
a schedule costs about a fortieth of enclosing a box, and a plane is a poor bound where schedules differ widely.
"""

from dataclasses import replace

import numpy as np

from adtopt.formulations.bounds.gains import Tabulated, columns_of
from adtopt.formulations.bounds.tangents import Tangents
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.ranges import MAX_GRID
from adtopt.formulations.tolerances import BOUND_ROUNDING, FEASIBILITY
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.relaxation import Estimate

_MOST_OPTIONS = 400  # in a box that is enumerated
_MOST_WORK = 20_000  # options × increments


class Enumeration(Tangents):
    method = "spatial branch and bound on the inequality of the equivalence theorem, with small boxes enumerated"
    batch = 256

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        space: Space = evaluator.space
        profile, *others = space.profiles
        discrete = all(axis.discrete for axis in space.axes) and not space.proportional(0)
        listable = all(space.ranges[space.keys[row]].count <= MAX_GRID for row in space.shape_rows(profile))
        alone = not others and not evaluator.precision.known_units
        return discrete and listable and alone and not Tabulated.suits(evaluator, profile)

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self.rows = self.space.shape_rows(self.space.profiles[0])
        self.grids = [self.space.ranges[self.space.keys[row]].grid() for row in self.rows]

    def bound(self, boxes: Boxes, rows: list[Affine], cutoff: float, incumbent: np.ndarray | None) -> Estimate:
        first, last = (
            np.array([np.searchsorted(grid, ends[row]) for row, grid in zip(self.rows, self.grids, strict=True)])
            for ends in (boxes.low, boxes.high)
        )
        sizes = last - first + 1
        options = sizes.prod(axis=0, dtype=float)
        work = self.evaluator.work(self.space.profiles[0], self.space.at(boxes.high), len(boxes))
        small = (options <= _MOST_OPTIONS) & (options * work * len(self.precision.parts) <= _MOST_WORK)
        result = Estimate(boxes[np.arange(len(boxes))], np.zeros(boxes.low.shape), boxes.low.copy())
        if not small.all():
            large = super().bound(boxes[~small], [columns_of(row, ~small) for row in rows], cutoff, incumbent)
            _place(large, result, ~small)
        if small.any():
            _place(self._enumerated(boxes[small], first[:, small], sizes[:, small], cutoff), result, small)
        return result

    def _enumerated(self, boxes: Boxes, first: np.ndarray, sizes: np.ndarray, cutoff: float) -> Estimate:
        counts = sizes.prod(axis=0)
        starts = np.cumsum(counts) - counts
        owner = np.repeat(np.arange(len(boxes)), counts)
        points = boxes.high[:, owner]
        number = np.arange(len(owner)) - starts[owner]
        for k, (row, grid) in enumerate(zip(self.rows, self.grids, strict=True)):
            number, index = np.divmod(number, sizes[k, owner])
            points[row] = grid[first[k, owner] + index]
        values = self._best_units(points, boxes[owner]) * (1 - BOUND_ROUNDING)
        values = np.where(np.isnan(values), -np.inf, values)
        shrunk = replace(boxes, bound=np.minimum.reduceat(values, starts))
        for row in self.rows:
            shrunk.low[row] = np.minimum.reduceat(np.where(values < cutoff, points[row], np.inf), starts)
            shrunk.high[row] = np.maximum.reduceat(np.where(values < cutoff, points[row], -np.inf), starts)
        priority = np.zeros(boxes.low.shape)
        priority[: len(self.space.axes)] = self.widths(shrunk)
        return Estimate(shrunk, priority, points[:, np.lexsort((values, owner))[starts]])

    def _best_units(self, points: np.ndarray, boxes: Boxes) -> np.ndarray:
        """Sets the units of each point to the best that its box allows, and returns the objective.

        The criterion falls and the cost rises with the units, so no other number does better. Other limits are ignored
        and the criterion is rounded down, which can only lower the result.
        """
        space = self.space
        zero = np.zeros(points.shape[1])
        fewest, most = (zero + space.at(ends)["units", 0] for ends in (boxes.low, boxes.high))
        choices = space.at(points)
        running, with_one = (sum(map(choices.replaced({("units", 0): n}).cost, space.groups), zero) for n in (0.0, 1.0))
        most = np.floor(np.fmin(most, (space.budget * (1 + FEASIBILITY) - running) / (with_one - running)))
        affordable = most >= fewest
        of_one = np.full(len(zero), np.inf)
        if affordable.any():
            matrices = self.evaluator.matrices(space.profiles[0], points[:, affordable])
            of_one[affordable] = self.evaluator.criterion_range(matrices, lenient=True)[0]
        if self.at_most is None:
            units = most
            values = of_one / np.maximum(most, 1)
        else:
            units = np.maximum(np.ceil(of_one / self.at_most), fewest)
            values = np.where(units > most, np.inf, running + units * (with_one - running))
        points[space.rows_of((0,), "units")] = np.fmin(np.fmax(units, fewest), np.maximum(most, fewest))
        return values


def _place(part: Estimate, whole: Estimate, columns: np.ndarray) -> None:
    whole.boxes.low[:, columns], whole.boxes.high[:, columns] = part.boxes.low, part.boxes.high
    whole.boxes.bound[columns] = part.boxes.bound
    whole.priority[:, columns] = part.priority
    whole.points[:, columns] = part.points
