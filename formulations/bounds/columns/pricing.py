"""Proof of the largest worth in sets of groups, where a table holds only a sample of the options.

Each set is covered by boxes of options, and the worth is enclosed on each. A box is dropped only if it has no
allowed group, and otherwise its enclosure counts toward the set's largest worth, however early the subdivision stops.
The boxes of all nodes are enclosed together, each under its own multipliers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.columns.candidates import Candidates, Demand, GroupSet, use_of, widened_spending
from adtopt.formulations.bounds.columns.generation import Columns, Subproblem
from adtopt.formulations.bounds.columns.subsets import Subsets
from adtopt.formulations.bounds.gains import Enclosed, Tabulated, gain_bound
from adtopt.formulations.bounds.listed_schedules import BelowAdditive, BestListedSchedule
from adtopt.formulations.bounds.schedules import BestSchedule
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.solvers import knapsack
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Axis, Boxes, middle
from adtopt.solvers.outcome import Limits
from adtopt.solvers.subdivision import subdivide

_BATCH_WORK = 40_000  # increments in one batch of boxes, so that the clock is looked at often
_BATCH = (32, 3000)  # boxes
_FEW = 300  # boxes; fewer are split again before they are enclosed
FEW_TIMES = 4  # more free times are left to the dynamic program
_PROGRAM_BATCH = 8  # boxes
_OWN_ROW = 1e-3  # what the width of such a time counts for, in choosing the axis to split
_UNSAMPLED = 0.05  # of the gain: what the other sets of a node may be off by, if one of them may well be empty

GainBound = Enclosed | Tabulated | BestSchedule | BestListedSchedule


class _Question(NamedTuple):
    """The largest worth in one set of a node."""

    node: Subproblem
    place: int
    groups: GroupSet
    prices: np.ndarray
    level: float  # a box that is worth no more is of no interest,
    margin: float  # nor is one that lies no further above the best option found


class Pricing:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.gains = {table: _gain_bound(table) for table in columns.distinct if not table.complete}

    def prove(self, nodes: Sequence[Subproblem], wanted: float, precision: float, batches: int, limits: Limits) -> None:
        """Raise each node's bound to `wanted` or, if it is lower, to within the share `precision` of its true value.

        That takes at most so many `batches` of boxes for each table. Options that beat the tables join them, and lower
        the nodes' estimates.
        """
        columns = self.columns
        found = {node: node.worths.copy() for node in nodes}
        proven = {node: node.worths.copy() for node in nodes}
        for done, (table, gain) in enumerate(self.gains.items()):
            questions = [
                question
                for node in nodes
                for question in self._questions(node, found[node], wanted, precision)
                if columns.tables[question.groups.group] is table
            ]
            if not questions:
                continue
            search = _WorthSearch(table, gain, questions, columns.subsets.get(table))
            search.run(batches * search.batch, limits.share(1 / (len(self.gains) - done)))
            for question, best, most in zip(questions, search.found, search.proven, strict=True):
                found[question.node][question.place] = best
                proven[question.node][question.place] = most
        for node in nodes:
            node.bound = max(node.bound, columns.bound_from(node, node.multipliers, proven[node]))
            node.outdated |= bool(np.any(found[node] > node.worths))
            node.worths = found[node]
            node.estimate = max(node.bound, columns.bound_from(node, node.multipliers, node.worths))

    def _questions(self, node: Subproblem, worths: np.ndarray, wanted: float, precision: float) -> list[_Question]:
        """The gain that a node has to spare is shared among its sets, or among those with no option in the table."""
        allowed = self.columns.gain_for(wanted, node.multipliers)
        required = np.array([groups.required for groups in node.sets])
        empty = required & (worths == -np.inf)
        levels = np.where(required, np.where(empty, 0.0, worths), worths[~required].max(initial=0.0))
        spare = allowed - self.columns.most_gain(node, node.multipliers, levels)
        count = required.sum() + node.spare
        margin = precision * allowed / count
        if empty.any():
            leeway = _UNSAMPLED * allowed
            levels = levels + np.where(empty, (spare - leeway) / empty.sum(), leeway / count)
        else:
            levels = levels + 0.99 * max(spare, 0.0) / count
        return [
            _Question(node, place, groups, self.columns.prices_of(node.multipliers, groups.group), level, margin)
            for place, (groups, level) in enumerate(zip(node.sets, levels, strict=True))
        ]


def _gain_bound(table: Candidates) -> GainBound:
    space = table.space
    if space.design.free_spacing:
        if space.observation.additive and len(space.rows_of((0,), "time")) > FEW_TIMES:
            return BestSchedule(table.evaluator)
    elif space.timetables and space.observation.additive:
        return BestListedSchedule(table.evaluator)
    elif space.timetables and BelowAdditive.suits(table.evaluator):
        return BelowAdditive(table.evaluator)
    return gain_bound(table.evaluator, (0,))


class _WorthSearch:
    """Over the sets of one table. A box's last row is the number of its set, and its bound is minus its most worth."""

    def __init__(self, table: Candidates, gain: GainBound, questions: list[_Question], subsets: Subsets | None) -> None:
        self.table = table
        self.subsets = subsets
        self.gain = gain
        sets = [question.groups for question in questions]
        duals = [question.node.multipliers.dual for question in questions]
        self.demand = Demand.of(sets, duals, [question.prices for question in questions])
        self.levels = np.array([question.level for question in questions])
        self.margins = np.array([question.margin for question in questions])
        self.found = np.array([question.node.worths[question.place] for question in questions])
        self.proven = np.full(len(questions), -np.inf)
        self.better: dict[int, np.ndarray] = {}
        self._first_order = np.isin(np.arange(len(table.axes)), gain.first_order_rows)[:, None]
        self.axes = [*table.space.axes, Axis(0, len(questions), whole=True)]
        self.batch = int(np.clip(_BATCH_WORK / table.evaluator.effort, *_BATCH))
        self._weights = np.ones((len(table.axes), 1))
        if isinstance(gain, BestSchedule):
            self.batch = _PROGRAM_BATCH
        elif isinstance(gain, BestListedSchedule):
            self.batch = gain.schedules.batch
        if isinstance(gain, BestSchedule | BestListedSchedule):
            self._weights[gain.own_rows] = _OWN_ROW
        self._few = min(_FEW * (4 if table.space.observation.sequential else 1), self.batch)

    def run(self, most_boxes: float, limits: Limits) -> None:
        low = self.demand.low.copy()
        high = self.demand.high.copy()
        low[-1] = high[-1] = np.arange(len(self.levels))

        def enough(_: Boxes, examined: int) -> bool:
            return examined > most_boxes or limits.reached is not None

        root = self._split(Boxes.between(low, high))
        self._prune(subdivide(root, self._undecided, self._split, enough, self.batch))
        if self.better:
            self.table.add(np.unique(np.array(list(self.better.values())).T, axis=1))

    def _prune(self, boxes: Boxes) -> None:
        np.maximum.at(self.proven, _owners(boxes), -boxes.bound)

    def _split(self, boxes: Boxes) -> Boxes:
        """Several times, while the boxes are so few that more would take no longer to enclose."""
        points = boxes[~boxes.splittable]
        while len(boxes := boxes[boxes.splittable]):
            widths = self.table.widths(boxes)
            errors = (self._weights * np.where(self._first_order, widths, widths**2 / 4))[:-1]
            for timetable in self.table.space.timetables:
                errors[timetable.idle(boxes)[:-1]] = 0.0
            boxes = boxes.split(self.axes, np.where(boxes.open[:-1], errors, -1.0).argmax(axis=0))
            if 2 * (len(boxes) + len(points)) > self._few:
                break
            points = Boxes.joined([points, boxes[~boxes.splittable]])
        return Boxes.joined([points, boxes])

    def _undecided(self, boxes: Boxes) -> Boxes:
        for timetable in self.table.space.timetables:
            if timetable.count_row is not None:
                boxes = timetable.tightened(boxes)
        boxes = boxes[self._possible(boxes)]
        if not len(boxes):
            return boxes
        owner = _owners(boxes)
        upper, lower = self._ends(boxes)
        boxes = replace(boxes, bound=np.fmax(np.minimum(upper.least, lower.least), boxes.bound))
        hopeful = -boxes.bound > self._level(owner)
        slopes = np.where(upper.least <= lower.least, upper.slopes, lower.slopes)
        self._try(boxes[hopeful], np.where(slopes < 0, boxes.high, boxes.low)[:, hopeful])
        level = self._level(owner)
        done = (-boxes.bound <= level) | ~boxes.splittable
        self._prune(boxes[done])
        # What is cut off the other boxes is worth no more than the level, with the units at either end.
        np.maximum.at(self.proven, owner[~done], level[~done])
        first, second = (end.shrunk(boxes, -level) for end in (upper, lower))
        only_first = lower.least >= -level
        only_second = upper.least >= -level
        low = np.where(only_first, first.low, np.where(only_second, second.low, np.minimum(first.low, second.low)))
        high = np.where(only_first, first.high, np.where(only_second, second.high, np.maximum(first.high, second.high)))
        kept = Boxes(low, high, boxes.bound)[~done].snapped(self.axes)
        return kept[kept.nonempty]

    def _ends(self, boxes: Boxes) -> list[knapsack.Minorant]:
        """Planes below minus the worth of the groups on each box: of those with the most units, and with the fewest.

        The worth is linear in the units, so at each option it is largest at one of these ends. Either end is limited
        both by a whole number for the box and by the set's spending, and each of the two gives a bound.
        """
        demand = self.demand[_owners(boxes)]
        choices = self.table.space.at(boxes.variables())
        unit_cost, running_cost, readings = use = self._enclosed_use(boxes)
        prices = demand.prices
        gain = self.gain.enclose(boxes, demand.duals) * choices.amount((0,))
        of_unit = gain - unit_cost * prices[0] - readings * prices[2] - prices[1]
        fewest, most = self._units(boxes, use)
        least_money, most_money = widened_spending(*demand.spending)
        rows = [Affine.of(excess) for excess in self.table.excesses(choices, ENCLOSING)]
        rows += [least_money - unit_cost * most - running_cost, unit_cost * fewest + running_cost - most_money]
        running = running_cost * prices[0]
        # Where a unit is worth something all over a box, only the upper end counts; and the other way round.
        upper_alone = (of_unit.low >= 0) | (fewest == most)
        lower_alone = (of_unit.high <= 0) & ~upper_alone
        ends = []
        for units, money, idle in ((most, most_money, lower_alone), (fewest, least_money, upper_alone)):
            end = knapsack.minimise(running - of_unit * units, [] if idle.all() else rows, boxes)
            if np.any(by_money := ~idle & (fewest < most) & (unit_cost.low > 0) & np.isfinite(money)):
                other = knapsack.minimise(running - of_unit * ((money - running_cost) / unit_cost), rows, boxes)
                end = other.where(by_money & (other.least > end.least), end)
            ends.append(replace(end, floor=np.where(idle, np.inf, end.floor)))
        return ends

    def _level(self, owner: np.ndarray) -> np.ndarray:
        return np.maximum(self.levels, self.found + self.margins)[owner]

    def _enclosed_use(self, boxes: Boxes) -> list[Affine]:
        use = use_of(self.table.space.at(boxes.variables()), ENCLOSING)
        return [Affine.of(value) + np.zeros(len(boxes)) for value in use]

    def _units(self, boxes: Boxes, use: list[Affine]) -> tuple[np.ndarray, np.ndarray]:
        """No group of a box has fewer, or more."""
        owner = _owners(boxes)
        low = self.demand.low[-1, owner]
        high = self.demand.high[-1, owner]
        spending = tuple(self.demand.spending[:, owner])
        cheapest = np.array([np.maximum(value.low, 0.0) for value in use])
        dearest = np.array([value.high for value in use])
        fewest = self.table.units_within(dearest, low, high, spending)[0]
        return fewest, self.table.units_within(cheapest, low, high, spending)[1]

    def _possible(self, boxes: Boxes) -> np.ndarray:
        """False where no number of units fits the set's spending, or a limit is broken all over the box."""
        fewest, most = self._units(boxes, self._enclosed_use(boxes))
        possible = fewest <= most
        for excess in self.table.excesses(self.table.space.at(boxes.variables()), ENCLOSING):
            possible &= ~(Affine.of(excess).low > 0)
        return possible

    def _try(self, boxes: Boxes, corners: np.ndarray) -> None:
        """The centre and the best corner of the most promising boxes of each set."""
        order = np.lexsort((boxes.bound, boxes.low[-1]))
        owners = boxes.low[-1, order]
        best = order[np.arange(len(order)) - np.searchsorted(owners, owners) < max(_FEW // 10 // len(self.levels), 2)]
        centres = middle(boxes.low[:, best], boxes.high[:, best])
        points = np.hstack([centres, corners[:, best]])
        points = np.array([axis.nearest(row) for axis, row in zip(self.axes, points, strict=True)])
        if not points.shape[1]:
            return
        owner = points[-1].astype(int)
        if self.table.space.chooses_count(0):
            self.table.space.timetable(0).arrange(points)
        options = self.table.onto_failure_limit(points[:-1])
        if self.subsets is not None:
            options = np.hstack([options, self.subsets.best(options, self.demand[owner])[0]])
            owner = np.tile(owner, 2)
        for i, worth in enumerate(self.table.worths(options, self.demand[owner])):
            if worth > self.found[owner[i]]:
                self.found[owner[i]] = worth
                self.better[owner[i]] = options[:, i]


def _owners(boxes: Boxes) -> np.ndarray:
    return boxes.low[-1].astype(int)
