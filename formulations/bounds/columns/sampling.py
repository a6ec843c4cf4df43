"""Pricing by local search, for tables that hold only a sample. It proves nothing, and only makes estimates truer.

Multipliers that are fitted to a sample overlook the options that the sample lacks, and so give a poor bound once all
options count. Hence each round of column generation looks around the columns in use for options that are worth more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.columns.candidates import Candidates, Demand, GroupSet
from adtopt.formulations.bounds.columns.subsets import Subsets

_PASSES = 2
_TRIALS = (4, 40)  # around one column in a pass
_WORK = 12_000  # increments in a pass
_MOST_TRIALS = 2000  # in a pass


class Start(NamedTuple):
    """An option of a table in a set, with the multipliers of its subproblem."""

    option: int
    groups: GroupSet
    dual: np.ndarray
    prices: np.ndarray
    notable: float  # a rise in worth for which an option joins the table


def add_better_options(table: Candidates, starts: Sequence[Start], subsets: Subsets | None) -> bool:
    """Whether the table has gained any."""
    count = int(np.clip(min(_WORK / table.evaluator.effort, _MOST_TRIALS) / len(starts), *_TRIALS))
    owners = np.repeat(np.arange(len(starts)), count)
    demand = Demand.of([s.groups for s in starts], [s.dual for s in starts], [s.prices for s in starts])[owners]
    points = table.points[:, [start.option for start in starts]]
    rise = np.zeros(len(starts))
    for _ in range(_PASSES):
        trials = _spending_all(table, table.moved(points[:, owners]), demand)
        trials = table.snapped(np.clip(trials, demand.low[:-1], demand.high[:-1]))
        trials[:, ::count] = points
        worths = table.worths(trials, demand).reshape(-1, count)
        rise += np.nan_to_num(worths.max(axis=1) - worths[:, 0])
        points = trials[:, count * np.arange(len(starts)) + worths.argmax(axis=1)]
    if subsets is not None:
        options, most = subsets.best(points, demand[count * np.arange(len(starts))])
        gained = np.nan_to_num(most - worths.max(axis=1), posinf=0.0)
        points = np.where(gained > 0, options, points)
        rise += np.maximum(gained, 0.0)
    known = len(table)
    if np.any(better := rise > [start.notable for start in starts]):
        table.add(np.unique(points[:, better], axis=1))
    return len(table) > known


def _spending_all(table: Candidates, points: np.ndarray, demand: Demand) -> np.ndarray:
    """Half of the options, run just so long that a whole number of units takes all the money that the set allows."""
    rows = table.space.rows_of((0,), "interval", "duration", "time")
    unit_cost, running_cost, _ = table.uses(points)
    money = demand.spending[1]
    units = np.clip((money - running_cost) / unit_cost, demand.low[-1], demand.high[-1])
    units = table.axes[-1].nearest(np.nan_to_num(units * np.exp(0.1 * table.random.standard_normal(len(units)))))
    of_group = table.space.at(points).prices(0).group
    stretch = (money - units * unit_cost - of_group) / (running_cost - of_group)
    chosen = (table.random.random(len(units)) < 0.5) & (stretch > 0) & (stretch < np.inf)
    points[rows] *= np.where(chosen, stretch, 1.0)
    return points
