"""What one group may be: a table of its options, and sets of groups that the table can be searched in.

An option is a stress with a schedule. With n units on it, a group's information, cost and readings are linear in n. The
table has all options where they are few, and otherwise a sample that grows where the search needs it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.ageing import with_ageing
from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import combinations_on, option_count
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.ranges import GroupRanges, axis_of, only
from adtopt.formulations.problem.region import projected
from adtopt.solvers.boxes import Axis, Boxes
from adtopt.symbolic.program import NUMPY, Algebra, Value, multiply

_SAMPLE = 3000  # options, in all tables together
_COMPLETE = 6  # a table is made whole if that takes at most so many times the sample
_WORK = 60_000  # increments in a sample
_NUMBERS = 2_000_000  # in the matrices of a sample
_FEWEST = 64  # options in a sample
_GROWTH = 12  # a sample grows to at most so many times its size
_WITHIN = 30  # options that are drawn in one set
_FINEST = 40  # values of one axis in a sample
_CELLS = 64  # of the stresses. The best options of different cells estimate different things
_WIDE_STRESS = 3.0  # the whole range of a stress counts like this logarithm of a ratio of amounts
_NEWTON_STEPS = 5
_NEARLY_NOTHING = 1e-3  # of a range that begins at 0: where its logarithmic scale ends


class Use(NamedTuple):
    """What an option takes of the resources."""

    unit_cost: Value  # of a unit with its readings
    running_cost: Value
    readings: Value  # of a unit


def use_of(choices: Choices, algebra: Algebra = NUMPY) -> Use:
    """A shared chamber runs for the longest of its groups' durations, which is at least their sum over their number.

    So with that share of its time, the groups of a plan together cost no more than the plan does.
    """
    prices = choices.prices(0, algebra)
    design = choices.space.design
    readings = choices["inspections", 0]
    share = 1 / len(design.group_ranges) if design.shares_chambers else 1.0
    return Use(prices.per_unit(readings), prices.running(multiply(share, choices.duration(0))), readings)


def widened_spending(least: Value, most: Value) -> tuple[Value, Value]:
    """Limits on a cost, with room for its rounding. A least of 0 is no limit: a price of 0 may come out below it."""
    return np.where(least > 0, least * (1 - tolerances.BUDGET), -np.inf), most * (1 + tolerances.BUDGET)


@dataclass(frozen=True, eq=False)
class GroupSet:
    """The groups in a box of options and units whose cost lies in `spending`."""

    group: int  # of the design; 0 where the groups are alike
    low: np.ndarray  # on the axes of the options, and then the units
    high: np.ndarray
    spending: tuple[float, float]
    required: bool  # a plan has exactly one such group. Otherwise it may have some


@dataclass(frozen=True, eq=False)
class Demand:
    """Several sets, each with the multipliers under which its groups are valued. The last axis runs over the sets."""

    low: np.ndarray
    high: np.ndarray
    spending: np.ndarray
    duals: np.ndarray
    prices: np.ndarray  # of cost, units and readings

    @staticmethod
    def of(sets: Sequence[GroupSet], duals: Sequence[np.ndarray], prices: Sequence[np.ndarray]) -> "Demand":
        parts = [[groups.low for groups in sets], [groups.high for groups in sets]]
        parts += [[np.array(groups.spending) for groups in sets], list(duals), list(prices)]
        return Demand(*(np.stack(part, axis=-1) for part in parts))

    def __getitem__(self, which: np.ndarray) -> "Demand":
        return Demand(*(part[..., which] for part in (self.low, self.high, self.spending, self.duals, self.prices)))


class Selection(NamedTuple):
    """The options of a table in a set, cell by cell, each with the fewest and the most units that the set allows."""

    options: np.ndarray
    fewest: np.ndarray
    most: np.ndarray
    starts: np.ndarray  # of the cells


class Candidates:
    def __init__(self, whole: Evaluator, ranges: GroupRanges, share: float) -> None:
        """It is one of several tables, and gets this `share` of the work."""
        self.ranges = ranges
        self.space = Space(whole.problem, whole.space.budget, (replace(ranges, units=only(1.0)),))
        self.evaluator = Evaluator(self.space, whole.precision)
        self.axes = [*self.space.axes, axis_of(ranges.units)]
        self.names = [*(key[0] for key in self.space.keys), "units"]
        self.root = Boxes.whole(self.axes)
        self.random = np.random.default_rng(0)
        size = len(whole.problem.scenarios) * len(whole.problem.parameters) ** 2
        sample = max(int(share * min(_SAMPLE, _WORK / self.evaluator.effort, _NUMBERS / size)), _FEWEST)
        rows = range(len(self.space.axes))
        self.complete = option_count(self.space, rows) <= _COMPLETE * sample
        self.points = np.empty((len(rows), 0))
        self.matrices = np.empty((size, 0))  # of one unit
        self.use = np.empty((len(Use._fields), 0))
        self.capacity: float = _GROWTH * sample
        self.add(self._lattice(math.inf if self.complete else sample))

    def __len__(self) -> int:
        return self.points.shape[1]

    def add(self, points: np.ndarray) -> None:
        """Those of these options that the problem allows. Earlier options keep their numbers."""
        if len(self) > self.capacity:
            return
        points = points[:, self.allows(points)]
        matrices = self.information(points).reshape(len(self.matrices), -1)
        use = self.uses(points)
        known = np.isfinite(matrices).all(axis=0) & np.isfinite(use).all(axis=0)
        self.complete &= bool(known.all())
        self.points = np.hstack([self.points, points[:, known]])
        self.matrices = np.hstack([self.matrices, matrices[:, known]])
        self.use = np.hstack([self.use, use[:, known]])
        self.largest = np.abs(self.matrices).max(axis=1, initial=0.0)  # of each entry
        self._cells = self._cells_of(self.points)
        self._by_cell = np.argsort(self._cells, kind="stable")

    def information(self, points: np.ndarray) -> np.ndarray:
        """Of one unit, as bounds need it."""
        rows = self.space.shape_rows((0,))
        first = twin = np.arange(points.shape[1])
        if len(rows) < len(points) and points.shape[1]:  # more inspections only multiply the information
            _, first, twin = np.unique(points[rows or [0]], axis=1, return_index=True, return_inverse=True)
        matrices = self.evaluator.bounding((0,), points[:, first])
        return self.space.at(points).amount((0,)) * matrices[..., twin.ravel()]

    def uses(self, points: np.ndarray) -> np.ndarray:
        return np.array([np.broadcast_to(value, points.shape[1]) for value in use_of(self.space.at(points))])

    def excesses(self, choices: Choices, algebra: Algebra = NUMPY) -> list[Value]:
        """Values that are at most 0 for every option that the verdict on a plan lets pass."""
        design = self.space.design
        slack = 2 * tolerances.FEASIBILITY
        rows = [excess - slack for excess in choices.excesses(0, algebra)]
        if design.evenly_spaced:
            for value, allowed in self._timing(choices):
                rows += [allowed.low * (1 - slack) - value, value - allowed.high * (1 + slack)]
        if design.spacing:
            fewest = self.ranges.inspections.low - design.inspect_at_zero
            for number, (before, after) in enumerate(pairwise(choices.times(0)), start=2):
                rows.append(design.spacing.gap * ((number <= fewest) - slack) - (after - before))
        return rows

    def _timing(self, choices: Choices) -> list[tuple]:
        if self.space.by_duration(0):
            return [(choices.interval(0), self.ranges.interval)]
        return [(choices.duration(0), self.ranges.duration)]

    def allows(self, points: np.ndarray) -> np.ndarray:
        """An option is refused only if it breaks a limit on its own, or a region is undefined there."""
        choices = self.space.at(points)
        allowed = np.ones(points.shape[1], bool)
        for excess in self.excesses(choices):
            allowed &= excess <= 0
        for timetable in self.space.timetables:
            allowed &= timetable.holds(points)
        for value, grid in self._timing(choices) if self.space.design.evenly_spaced else ():
            if grid.discrete:
                allowed &= np.abs(axis_of(grid).nearest(value) - value) <= 2 * tolerances.FEASIBILITY * value
        return allowed

    def select(self, groups: GroupSet) -> Selection:
        inside = np.ones(len(self), bool)
        for values, low, high in zip(self.points, groups.low, groups.high, strict=False):
            inside &= (low <= values) & (values <= high)
        options = self._by_cell[inside[self._by_cell]]
        fewest, most = self.units_within(self.use[:, options], groups.low[-1], groups.high[-1], groups.spending)
        kept = fewest <= most
        cells = self._cells[options[kept]]
        return Selection(options[kept], fewest[kept], most[kept], np.flatnonzero(np.diff(cells, prepend=-1)))

    def units_within(self, use: np.ndarray, low: Value, high: Value, spending: tuple) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and the most units from `low` to `high` whose cost is in `spending`, which rounding cannot narrow.

        Where units are free the quotients are infinite or, on the very limit, undefined, which excludes nothing.
        """
        unit_cost, running_cost, _ = use
        least_money, most_money = widened_spending(*spending)
        fewest = np.fmax((least_money - running_cost) / np.abs(unit_cost), low)
        most = np.fmin((most_money - running_cost) / np.abs(unit_cost), high)
        units = self.axes[-1]
        return units.at_least(np.minimum(fewest, high + 1)), units.at_most(np.maximum(most, low - 1))

    def worths(self, points: np.ndarray, demand: Demand) -> np.ndarray:
        """Of the best group on each option in its own set of the demand; −∞ where the set has none."""
        use = self.uses(points)
        fewest, most = self.units_within(use, demand.low[-1], demand.high[-1], tuple(demand.spending))
        inside = np.all((demand.low[:-1] <= points) & (points <= demand.high[:-1]), axis=0)
        possible = inside & (fewest <= most) & self.allows(points)
        gain = np.full(len(possible), np.nan)
        if possible.any():
            gain[possible] = gains_at(self.information(points[:, possible]), demand.duals[..., possible])
        worth = best_worth(gain, use, demand.prices, fewest, most)[0]
        return np.where(np.isfinite(worth), worth, -np.inf)

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Options with their units, on scales on which 1 is far: logarithms for amounts, and shares for stresses."""
        span = self.root.high - self.root.low
        shares = _WIDE_STRESS * (points - self.root.low) / np.where(span > 0, span, 1.0)
        logs = np.log(points + _NEARLY_NOTHING * span * (self.root.low == 0))
        return np.where(self._plain[:, None], shares, logs)

    def widths(self, boxes: Boxes) -> np.ndarray:
        """On the same scales."""
        return with_ageing(self.space, boxes, self.scaled(boxes.high) - self.scaled(boxes.low), _WIDE_STRESS)

    @property
    def _plain(self) -> np.ndarray:
        like_stress = ["stress", "time", "duration"] if self.space.ageing_rows else ["stress", "time"]
        return np.isin(self.names, like_stress) | (self.root.low[:, 0] < 0)

    def moved(self, points: np.ndarray) -> np.ndarray:
        """By random steps of all lengths, on some of the axes. They may leave the allowed values."""
        steps = self.random.standard_normal(points.shape) * 10 ** self.random.uniform(-2.5, 0.0, points.shape[1])
        steps *= self.random.random(points.shape) < max(0.5, 1.5 / len(points))
        span = (self.root.high - self.root.low)[:-1]
        return np.where(self._plain[:-1, None], points + steps * span / _WIDE_STRESS, points * np.exp(steps))

    def add_within(self, sets: Sequence[GroupSet]) -> None:
        """Random options in each of these sets, some of them on its faces."""
        low = np.repeat([groups.low[:-1] for groups in sets], _WITHIN, axis=0).T
        high = np.repeat([groups.high[:-1] for groups in sets], _WITHIN, axis=0).T
        shares = np.clip(self.random.uniform(-0.2, 1.2, low.shape), 0.0, 1.0)
        evenly = self._plain[:-1, None] | (low <= 0)
        points = np.clip(np.where(evenly, low + shares * (high - low), low * (high / low) ** shares), low, high)
        self.add(np.unique(self.snapped(points), axis=1))

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """On the axes, with chosen times in order and far enough apart."""
        points = np.reshape([axis.nearest(row) for axis, row in zip(self.axes, points, strict=False)], points.shape)
        for timetable in self.space.timetables:
            timetable.arrange(points)
        return self.onto_failure_limit(points)

    def onto_failure_limit(self, points: np.ndarray) -> np.ndarray:
        """Options that break `design.failed`, moved to it. The best often lie there, and no sample would hit it.

        Their length moves if it is continuous, and otherwise their stresses.
        """
        space = self.space
        free = (space.rows_of((0,), *names) for names in (("interval", "duration"), ("stress",)))
        rows = next(filter(None, ([row for row in own if not space.axes[row].discrete] for own in free)), [])
        if not (self.ranges.limits_failures and rows and points.shape[1]):
            return points

        def excesses_at(moved: np.ndarray) -> np.ndarray:
            return np.array(np.broadcast_arrays(*space.at(moved).failure_excesses(0), moved[0])[:-1])

        return projected(excesses_at, points, {row: space.ranges[space.keys[row]] for row in rows}, _NEWTON_STEPS)

    def _lattice(self, count: float) -> np.ndarray:
        """About so many options. Free times count as one axis, of schedules that are bunched early or late."""
        if count == math.inf:
            return combinations_on(self.space, range(len(self.space.axes)))
        times = self.space.rows_of((0,), "time")
        rows = [row for row in range(len(self.space.axes)) if row not in times]
        available = [self.space.ranges[self.space.keys[row]].count for row in rows]
        if len(rows) < len(self.space.axes):
            available.append(math.inf)
        sizes = _sizes(available, count)
        numbers = np.indices([round(size) for size in sizes]).reshape(len(sizes), math.prod(map(round, sizes)))
        points = np.empty((len(self.space.axes), numbers.shape[1]))
        for row, size, number in zip(rows, sizes, numbers, strict=False):
            points[row] = _values(self.axes[row], round(size), self._plain[row])[number]
        if len(rows) == len(points):
            return np.unique(points, axis=1)
        shares = self.random.uniform(-0.2, 1.2, (len(times), round(sizes[-1])))
        shares[:, 0] = np.arange(1, len(times) + 1) / len(times)
        points[times] = self.root.high[times[-1]] * shares[:, numbers[-1]]
        return self.snapped(points)

    def _cells_of(self, points: np.ndarray) -> np.ndarray:
        rows = [*self.space.rows_of((0,), "stress"), *self.space.ageing_rows]
        count = int(np.clip(_CELLS ** (1 / max(len(rows), 1)), 3, 5))
        cells = np.zeros(points.shape[1], int)
        for row in rows:
            share = (points[row] - self.axes[row].low) / (self.axes[row].high - self.axes[row].low)
            cells = cells * count + np.rint(share * (count - 1)).astype(int)
        for row in self.space.ageing_rows:  # unaged units are mostly alike, whatever their stress
            cells = np.where(points[row] == 0, 0, cells + 1)
        return cells

    def cell_of(self, options: np.ndarray) -> np.ndarray:
        return self._cells[options]


def best_worth(
    gain: np.ndarray, use: np.ndarray, prices: np.ndarray, fewest: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's largest worth, and the units that have it: the worth is linear in them, so it is at an end."""
    unit_cost, running_cost, readings = use
    of_unit = gain - prices[0] * unit_cost - prices[1] - prices[2] * readings
    units = np.where(of_unit > 0, most, fewest)
    return units * of_unit - prices[0] * running_cost, units


def _sizes(available: list[float], count: float) -> list[float]:
    """How many values each axis gets, as evenly as it can, for at most `count` combinations."""
    sizes = [2.0] * len(available)
    while growing := [i for i, size in enumerate(sizes) if size < min(available[i], _FINEST)]:
        i = min(growing, key=sizes.__getitem__)
        if math.prod(sizes) / sizes[i] * (sizes[i] + 1) > count:
            break
        sizes[i] += 1
    return sizes


def _values(axis: Axis, count: int, plain: bool) -> np.ndarray:
    """So many values of an axis, with its ends; all of them if it has no more."""
    if axis.grid is not None and (plain or len(axis.grid) <= count):
        return axis.grid[np.linspace(0, len(axis.grid) - 1, count).round().astype(int)]
    if plain or (axis.whole and axis.high - axis.low < count):
        return axis.nearest(np.linspace(axis.low, axis.high, count))
    return axis.nearest(np.geomspace(axis.low or _NEARLY_NOTHING * axis.high, axis.high, count))
