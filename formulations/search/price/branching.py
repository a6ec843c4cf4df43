"""How branch and price divides a node. Every plan of the node lies in one of its children.

The relaxation cheats in two ways: it takes a fraction of a group that spends far more than a real one could, and it
lets one group be at several stresses. So a required group is split on its cost or on one of its axes. Groups that are
alike stay in the optional sets until a branch requires one, which spares the search their permutations.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.columns.candidates import GroupSet
from adtopt.formulations.bounds.columns.generation import Columns, GroupColumn, Subproblem
from adtopt.solvers.boxes import Axis

# What a split is expected to gain is a group's share of the gain, times the variance of its columns on `scaled` axes.
_LEAST_SHARE = 0.02
_AMOUNT = 0.15  # units and inspections count for so little, since the cost has a variance of its own
_OPTIONAL = 0.1  # the variance that a group counts for while it is optional
_LEAST_VARIANCE = 1e-10
_PRIOR = 0.01  # a kind of split begins as if it had promised and gained so much
_MEMORY = 0.95  # of earlier splits, at each new one
_CUT = (0.45, 0.7)  # of a column's size: where a branch that requires such a group draws the line

Division = list[tuple[list[GroupSet], int]]  # for each child, its sets and its spare groups


class Split(NamedTuple):
    kind: Hashable  # splits of one kind share a pseudocost
    promise: float
    divide: Callable[[], Division]


class Pseudocosts:
    """What splits of each kind have gained, for what they promised. Some axes hardly matter."""

    def __init__(self) -> None:
        self._gained: dict[Hashable, float] = defaultdict(lambda: _PRIOR)
        self._promised: dict[Hashable, float] = defaultdict(lambda: _PRIOR)

    def expected(self, split: Split) -> float:
        return split.promise * self._gained[split.kind] / self._promised[split.kind]

    def record(self, split: Split, gains: Sequence[float]) -> None:
        """The children's gains in the logarithm of the bound. The worse child counts for more."""
        gain = 0.85 * min(gains) + 0.15 * max(gains)
        if np.isfinite(gain):
            self._gained[split.kind] = _MEMORY * self._gained[split.kind] + max(gain, 0.0) + 1e-4 * split.promise
            self._promised[split.kind] = _MEMORY * self._promised[split.kind] + split.promise


class Branching:
    def __init__(self, columns: Columns, node: Subproblem) -> None:
        self.columns = columns
        self.node = node
        self.tables = [columns.tables[groups.group] for groups in node.sets]
        self.places = np.array([column.place for column in node.columns], int)
        self.points = [np.append(self.tables[c.place].points[:, c.option], c.units) for c in node.columns]
        self.totals = columns.totals_of(node)

    def splits(self) -> list[Split]:
        """There are none if the node's solution is a plan."""
        return [*self._own_splits(), *self._common_splits(), *self._requirements()] or list(self._overspent())

    def children(self, split: Split) -> list[Subproblem]:
        children = (self.child(sets, spare) for sets, spare in split.divide())
        return [child for child in children if child is not None]

    def child(self, sets: list[GroupSet], spare: int) -> Subproblem | None:
        """None if a required set is empty. It starts from the columns and the multipliers of its parent."""
        sets = self._with_what_is_left([groups for groups in sets if groups.required or spare])
        if any(groups.required and _is_empty(groups) for groups in sets):
            return None
        sets = [groups for groups in sets if not _is_empty(groups)]
        kept = [
            GroupColumn(place, column.option, column.units)
            for column, point, cost in zip(self.node.columns, self.points, self.totals[0], strict=True)
            for place, groups in enumerate(sets)
            if groups.group == self.node.sets[column.place].group
            and groups.spending[0] <= cost <= groups.spending[1]
            and (groups.low <= point).all()
            and (point <= groups.high).all()
        ]
        return Subproblem(sets, spare, self.node.multipliers, kept, bound=self.node.bound) if sets else None

    def _with_what_is_left(self, sets: list[GroupSet]) -> list[GroupSet]:
        """No group can take the money or the units that the other required ones need at least."""
        money, units = self.columns.room(self.columns.budget)[:2]
        money -= sum(groups.spending[0] * (1 - tolerances.BUDGET) for groups in sets if groups.required)
        units -= sum(groups.low[-1] for groups in sets if groups.required)
        capped = []
        for groups in sets:
            least, most = groups.spending
            high = np.append(groups.high[:-1], min(groups.high[-1], units + groups.low[-1] * groups.required))
            capped.append(replace(groups, high=high, spending=(least, min(most, money + least * groups.required))))
        return capped

    def _mix(self, members: np.ndarray) -> np.ndarray:
        """A column matters by its weight, and also by its gain: a giant with a small weight may bring all of that."""
        weights = self.node.weights[members]
        shares = self.node.shares[members] + 1e-300
        return (weights / weights.sum() + shares / shares.sum()) / 2

    def _own_splits(self) -> Iterator[Split]:
        for place, (groups, table) in enumerate(zip(self.node.sets, self.tables, strict=True)):
            if not groups.required or len(members := np.flatnonzero(self.places == place)) < 2:
                continue
            points = np.array([self.points[member] for member in members]).T
            scaled = table.scaled(points)
            mix = self._mix(members)
            share = max(self.node.shares[members].sum(), _LEAST_SHARE)
            variances = _variance(scaled, mix) * np.where(np.isin(table.names, ["units", "inspections"]), _AMOUNT, 1)
            variances[[row for row, key in enumerate(table.space.keys) if self._is_common(key)]] = 0.0
            for row in map(int, np.flatnonzero(variances > _LEAST_VARIANCE)):
                cut = _cut(table.axes[row], points[row], scaled[row], mix)
                yield Split(table.names[row], share * variances[row], partial(self._split, {place: row}, cut))
            costs = self.totals[0, members]
            if costs.min() > 0 and (variance := _variance(np.log(costs), mix)) > _LEAST_VARIANCE:
                mean = np.log(np.average(costs, weights=self.node.weights[members]))
                cut = np.exp(_inside(mean, np.log(costs)))
                yield Split("cost", float(share * variance), partial(self._split_cost, place, cut))

    def _overspent(self) -> Iterator[Split]:
        """Each set has one column, but they fit the budget only as the master leaves out a little of one.

        A set is then cut just below its column's cost. Once all lie above such cuts, they overspend, and the node ends.
        """
        excess = self.totals[0].sum() - self.columns.room(self.columns.budget)[0]
        for place, cost in zip(self.places.tolist(), self.totals[0], strict=True):
            cut = cost - excess / (len(self.places) + 1)
            if excess > 0 and self.node.sets[place].spending[0] < cut:
                yield Split("cost", _LEAST_SHARE * excess / cost, partial(self._split_cost, place, cut))

    def _is_common(self, key: tuple) -> bool:
        return key[0] == "chosen" or self.columns.space.design.is_common(key[0])

    def _common_splits(self) -> Iterator[Split]:
        """All groups of a plan have the same value of such a decision, so they are all on one side of a cut."""
        for key in dict.fromkeys(key for table in self.tables for key in table.space.keys if self._is_common(key)):
            rows = {place: table.space.row[key] for place, table in enumerate(self.tables) if key in table.space.row}
            if len(members := np.flatnonzero(np.isin(self.places, list(rows)))) < 2:
                continue
            first = self.places[members[0]]
            table = self.tables[first]
            row = rows[first]
            points = np.repeat(self.points[members[0]][:, None], len(members), axis=1)
            points[row] = [self.points[member][rows[self.places[member]]] for member in members]
            scaled = table.scaled(points)[row]
            mix = self._mix(members)
            if (variance := _variance(scaled, mix)) > _LEAST_VARIANCE:
                cut = _cut(table.axes[row], points[row], scaled, mix)
                yield Split(key, float(variance), partial(self._split, rows, cut))

    def _split(self, rows: dict[int, int], cut: float) -> Division:
        """`rows` has the axis to cut for some places."""
        below, above = list(self.node.sets), list(self.node.sets)
        for place, row in rows.items():
            below[place], above[place] = _halves(self.node.sets[place], self.tables[place].axes[row], row, cut)
        return [(below, self.node.spare), (above, self.node.spare)]

    def _split_cost(self, place: int, cut: float) -> Division:
        below, above = list(self.node.sets), list(self.node.sets)
        below[place], above[place] = _halves_by_cost(self.node.sets[place], cut)
        return [(below, self.node.spare), (above, self.node.spare)]

    def _requirements(self) -> Iterator[Split]:
        optional = [c for c, place in enumerate(self.places) if not self.node.sets[place].required]
        if optional:
            c = max(optional, key=self.node.shares.__getitem__)
            yield Split("group", max(self.node.shares[c], _LEAST_SHARE / 10) * _OPTIONAL, partial(self._require, c))

    def _require(self, c: int) -> Division:
        """Either a plan has one more group, near column c and about as large, or none of its spare groups is such."""
        node = self.node
        place = self.places[c]
        near, others = self._around(c)
        inside = [np.all((near.low <= point) & (point <= near.high)) for point in self.points]
        share = np.clip(np.sqrt(node.weights[(self.places == place) & inside].sum()), *_CUT)
        paid = self.columns.prices_of(node.multipliers, near.group) * self.totals[:, c]
        if paid[0] > paid[1:].sum() and self.totals[0, c] > 0:
            small, large = _halves_by_cost(near, share * self.totals[0, c])
        else:
            cut = np.ceil(share * self.totals[1, c]) - 0.5
            small, large = _halves(near, self.tables[place].axes[-1], -1, cut)
        others += [groups for other, groups in enumerate(node.sets) if other != place]
        return [([*node.sets, replace(large, required=True)], node.spare - 1), ([*others, small], node.spare)]

    def _around(self, c: int) -> tuple[GroupSet, list[GroupSet]]:
        """Column c's set, divided into a box that parts it from columns at other stresses, and the rest."""
        place = self.places[c]
        point = self.points[c]
        table = self.tables[place]
        near = self.node.sets[place]
        rest = []
        rows = table.space.rows_of((0,), "stress")
        for other in np.argsort(-self.node.shares) if rows else ():
            rival = self.points[other]
            if self.places[other] != place or np.any((rival < near.low) | (rival > near.high)):
                continue
            if len(set(table.cell_of(np.array([self.node.columns[i].option for i in (c, other)])))) == 1:
                continue
            both = np.column_stack([point, rival])
            scaled = table.scaled(both)
            row = rows[int(np.abs(np.diff(scaled[rows])).argmax())]
            below, above = _halves(near, table.axes[row], row, _cut(table.axes[row], both[row], scaled[row], None))
            near, far = (below, above) if point[row] < rival[row] else (above, below)
            rest.append(far)
        return near, rest


def _is_empty(groups: GroupSet) -> bool:
    return groups.spending[0] > groups.spending[1] or bool(np.any(groups.low > groups.high))


def _variance(values: np.ndarray, mix: np.ndarray) -> np.ndarray:
    return (values - (values @ mix)[..., None]) ** 2 @ mix


def _inside(value: float, values: np.ndarray) -> float:
    """Kept away from the ends of these values, so that both children lose some of them."""
    margin = 0.15 * np.ptp(values)
    return float(np.clip(value, values.min() + margin, values.max() - margin))


def _cut(axis: Axis, values: np.ndarray, scaled: np.ndarray, mix: np.ndarray | None) -> float:
    """Near the mean of the values, and none of the values of a discrete axis."""
    cut = float(np.interp(_inside(np.average(scaled, weights=mix), scaled), np.sort(scaled), np.sort(values)))
    return cut + 0.01 * (values.max() - cut) if axis.discrete and axis.at_most(cut) == axis.at_least(cut) else cut


def _halves(groups: GroupSet, axis: Axis, row: int, cut: float) -> tuple[GroupSet, GroupSet]:
    high = groups.high.copy()
    low = groups.low.copy()
    high[row] = min(high[row], axis.at_most(cut))
    low[row] = max(low[row], axis.at_least(cut))
    return replace(groups, high=high), replace(groups, low=low)


def _halves_by_cost(groups: GroupSet, cut: float) -> tuple[GroupSet, GroupSet]:
    least, most = groups.spending
    return replace(groups, spending=(least, min(most, cut))), replace(groups, spending=(max(least, cut), most))
