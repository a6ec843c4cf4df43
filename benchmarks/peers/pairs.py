"""A binary for each undominated pair of units and inspections in each group. All is linear but the term in W.

Only the product of a pair bears on the information, and more of it never harms. So a pair can be left out if another
has as large a product at no greater cost.
"""

from typing import Any

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.problem.criteria import Functional
from peers.form import require
from peers.saturated import Saturated, linear

_MOST_EXAMINED = 3_000_000  # pairs of one group


class Pairs(Saturated):
    form = "pairs"

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        require(self.support_count == 1 or self.functional is Functional.DETERMINANT, "one support, or the criterion D")
        examined = max(ranges.units.count * ranges.inspections.count for ranges in self.space.group_ranges)
        require(examined <= _MOST_EXAMINED, f"at most {_MOST_EXAMINED} pairs in a group")

    def build(self) -> None:
        """SCIP branches on the linear program alone. With its default settings, `corners-*` take far longer."""
        from pyscipopt import SCIP_PARAMSETTING

        super().build()
        self.model.setPresolve(SCIP_PARAMSETTING.OFF)
        self.model.setSeparating(SCIP_PARAMSETTING.OFF)
        self.model.setHeuristics(SCIP_PARAMSETTING.OFF)
        self.model.setParam("nlp/disable", True)

    def _undominated(self, g: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs as rows, and their costs."""
        ranges = self.space.group_ranges[g]
        units, inspections = (grid.ravel() for grid in np.meshgrid(ranges.units.grid(), ranges.inspections.grid()))
        unit, reading, time, group = self.prices(g)
        increments = units * inspections
        costs = unit * units + reading * increments + time * inspections + group
        order = np.lexsort((-increments, costs))
        order = order[costs[order] <= self.space.budget * (1 + tolerances.BUDGET)]
        kept = order[np.diff(np.maximum.accumulate(increments[order]), prepend=0) > 0]
        return np.column_stack([units, inspections])[kept].astype(int), costs[kept]

    def _declare_groups(self) -> None:
        self.pairs, costs = zip(*map(self._undominated, self.space.groups), strict=True)
        self.increments = [pairs.prod(axis=1) / self.typical for pairs in self.pairs]
        self.taken = [[self.model.addVar(vtype="B") for _ in pairs] for pairs in self.pairs]
        for binaries in self.taken:
            self.model.addCons(linear(np.ones(len(binaries)), binaries) == 1)
        self.model.addCons(self._over_groups(costs) <= self.space.budget)

    def _over_groups(self, values: Any) -> Any:
        return linear(np.concatenate(values), [binary for binaries in self.taken for binary in binaries])

    def sum_of_logarithms(self) -> Any:
        self._declare_groups()
        return self._over_groups(list(map(np.log, self.increments)))

    def sum_of_ratios(self, weights: np.ndarray) -> Any:
        self._declare_groups()
        return self._over_groups([a / increments for a, increments in zip(weights[0], self.increments, strict=True)])

    def total_increments(self) -> Any:
        total = self.model.addVar(lb=self.size / self.typical)
        self.model.addCons(total == self._over_groups(self.increments))
        return total

    def counts(self, g: int) -> tuple[int, int]:
        units, inspections = self.pairs[g][self.chosen(self.taken[g])].tolist()
        return units, inspections
