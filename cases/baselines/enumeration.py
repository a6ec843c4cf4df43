"""The two methods that try whole numbers one by one."""

import numpy as np

from adtopt.cases.baselines.method import Method
from adtopt.formulations.decisions.options import option_count
from adtopt.formulations.decisions.space import Space
from adtopt.solvers.outcome import Limits

_LARGEST_GRID = 1e10  # about a quarter of an hour


def _decided(space: Space) -> list[int]:
    return [row for row, key in enumerate(space.keys) if key[0] != "increments"]


class GridSearch(Method):
    """Tung (2022). Only plans within the limits have their criterion worked out. Run to its end, it is a proof."""

    description = "Tung's grid search"

    @staticmethod
    def obstacle(space: Space) -> str | None:
        count = option_count(space, _decided(space))
        if count == np.inf:
            return "it needs a list of values for every choice"
        return f"its grid would have {count:.0e} points" if count > _LARGEST_GRID else None

    def search(self, limits: Limits) -> bool:
        rows = _decided(self.space)
        for points in self.combinations(self.low, rows, [self.space.ranges[self.space.keys[r]].grid() for r in rows]):
            if limits.reached:
                return False
            self.offer(points)
        return True


class CountSearch(Method):
    """Wu and Chang (2000): all numbers of units and of inspections, with the interval that spends the rest.

    A shorter interval is never tried, so this proves nothing.
    """

    description = "Wu and Chang's enumeration"

    @staticmethod
    def obstacle(space: Space) -> str | None:
        names = {key[0] for key in space.keys} - {"increments"}
        suits = len(space.group_ranges) == 1 and names == {"units", "inspections", "interval"}
        if suits and space.problem.objective.at_most is None and space.budget < np.inf:
            return None
        return "it chooses the units, inspections and interval of one group under a budget"

    def search(self, limits: Limits) -> bool:
        space = self.space
        ranges = self.space.group_ranges[0]
        (counted, timed) = self.rows("inspections", "interval")
        base = self.low.copy()
        base[timed] = 0.0
        for base[counted] in ranges.inspections.grid():  # few inspections first: they are quick to work out
            for points in self.combinations(base, self.rows("units"), [ranges.units.grid()]):
                if limits.reached:
                    return False
                choices = space.at(self.layout.completed(points))
                rest = space.budget - self.evaluator.cost(points)
                price = choices.prices(0).time
                duration = np.fmin(rest / price, ranges.duration.high)
                points[timed] = self.axes[timed].at_most(np.minimum(duration / choices.gaps(0), self.high[timed]))
                self.offer(points[:, points[timed] >= self.low[timed]])
        return False
