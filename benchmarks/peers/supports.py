"""A binary for each support, and whole units n and inspections m for each group, joined by cones.

With free readings the cost is linear. And t ≥ a / (n m) is convex in u = a^(1/3), which is linear in the binaries:
u³ ≤ t n m holds just if s² ≤ n m, r² ≤ t u and u² ≤ r s for some r and s. The logarithm of n m is concave as it is.
"""

from typing import Any

import numpy as np

from adtopt.formulations.decisions.evaluator import Evaluator
from peers.form import require
from peers.saturated import SIZE, Saturated


class SupportCones(Saturated):
    form = "supports"

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        require(not self.space.design.listed, "a choice of settings")

    def _declare_groups(self) -> None:
        model, ranges = self.model, self.space.group_ranges[0]
        self.units = [model.addVar(vtype="I", lb=1, ub=ranges.units.high) for _ in self.space.groups]
        self.inspections = [model.addVar(vtype="I", lb=1, ub=ranges.inspections.high) for _ in self.space.groups]
        unit, _, time, group = self.prices(0)
        model.addCons(unit * sum(self.units) + time * sum(self.inspections) + group * self.size <= self.space.budget)

    def sum_of_logarithms(self) -> Any:
        from pyscipopt import log

        self._declare_groups()
        gains = []
        for count in (*self.units, *self.inspections):
            gains.append(self.model.addVar(lb=None))
            self.model.addCons(gains[-1] <= SIZE * log(count))
        return sum(gains) / SIZE - self.size * float(np.log(self.typical))

    def sum_of_ratios(self, weights: np.ndarray) -> Any:
        self._declare_groups()
        model, terms = self.model, []
        for n, m, roots in zip(self.units, self.inspections, np.cbrt(weights * self.typical).T, strict=True):
            t, r, s = (model.addVar() for _ in range(3))
            u = model.addVar(lb=roots.min(), ub=roots.max())
            model.addCons(u == self.of_support(roots))
            model.addCons(s * s <= n * m)
            model.addCons(r * r <= t * u)
            model.addCons(u * u <= r * s)
            terms.append(t)
        return sum(terms)

    def total_increments(self) -> Any:
        """This alone is not convex."""
        total = self.model.addVar(lb=self.size / self.typical)
        self.model.addCons(
            self.typical * total <= sum(n * m for n, m in zip(self.units, self.inspections, strict=True))
        )
        return total

    def counts(self, g: int) -> tuple[int, int]:
        return round(self.model.getVal(self.units[g])), round(self.model.getVal(self.inspections[g]))
