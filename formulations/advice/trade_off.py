"""The best plans along one key of a problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from adtopt.formulations.advice.binding import Binding
from adtopt.formulations.advice.sweep import PRECISION_KEYS
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.within import ExpectedInterval

# Statuses of a point, beside those of a result.
NOT_FOUND = "not found"
INVALID = "invalid"
NOT_RUN = "not run"


@dataclass(frozen=True)
class SweepPoint:
    """One value of the key. Without a plan, `reason` says why."""

    value: float
    status: str
    reason: str = ""
    plan: Plan | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    cost: float | None = None
    standard_error: float | None = None  # of the target
    interval: ExpectedInterval | None = None  # likewise
    binding: tuple[Binding, ...] = ()
    warnings: tuple[str, ...] = ()
    content: Mapping[str, Any] = field(default_factory=dict, repr=False)  # as `solve --json` gives it


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff:
    problem: Problem  # as the file has it
    key: str
    points: tuple[SweepPoint, ...]

    @property
    def minimises_cost(self) -> bool:
        return self.problem.objective.limit < math.inf or self.key in PRECISION_KEYS

    @property
    def counts_units(self) -> bool:
        """Without prices, the cheapest plan is that with the fewest units."""
        prices = self.problem.prices
        return prices.counts_units or (self.key == "objective.within" and all(one == 0 for one in prices.formulas))

    @property
    def changes(self) -> list[tuple[float | None, float | None]]:
        """Each point's change of objective since the last one with a plan: as a share, and per unit of the key."""
        changes: list[tuple[float | None, float | None]] = []
        last = None
        for point in self.points:
            if point.objective is not None and last is not None and last.objective:
                rise = point.objective - last.objective
                changes.append((rise / last.objective, rise / (point.value - last.value)))
            else:
                changes.append((None, None))
            last = last if point.objective is None else point
        return changes
