"""The continuous relaxation of a plan with whole units, by column generation (Dantzig and Wolfe).

A column is one group: an option with a whole number of units. The relaxation takes fractional numbers of such groups.
For any dual K and any prices π ≥ 0 on the limits, every plan has

    1 / criterion ≤ gain of earlier data + π · room + Σ over its groups of (gain − π · use),

and the last sum is at most that of the largest worth, gain − π · use, in each set that a group must or may come from.
Here that largest worth is taken from the tables. Where they are only samples the result is an estimate, and
`pricing.py` proves a bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.columns.candidates import Candidates, Demand, GroupSet, Selection, best_worth
from adtopt.formulations.bounds.columns.master import Masters, Mixture
from adtopt.formulations.bounds.columns.sampling import Start, add_better_options
from adtopt.formulations.bounds.columns.subsets import Subsets
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.designs.ranges import GroupRanges
from adtopt.solvers.outcome import Limits

_BLEND = 1e-7  # of a typical information, added in the master so that it is never singular
_REQUIRED = 4.0  # the reward for having a required group, in logarithms of the criterion
_NEGLIGIBLE = 2e-4  # a column with a smaller weight and a smaller share of the gain leaves the master
_OF_THE_GAP = 0.15  # a node that must be branched on is solved to this share of its distance from the cutoff
_NOTABLE = 0.2  # of the accuracy: so much an option must add to the gain to join a table
_SPARSE = 12  # options in a set
_NEW_COLUMNS = 2  # from a required set in one round


class GroupColumn(NamedTuple):
    place: int  # of its set in the node
    option: int
    units: float


@dataclass(frozen=True, eq=False)
class Multipliers:
    dual: np.ndarray  # K, without an axis over plans
    prices: np.ndarray  # of the rows
    budget: float  # the room in the first row


@dataclass(eq=False)
class Subproblem:
    """The plans with one group from each required set, and up to `spare` from the other sets together."""

    sets: list[GroupSet]
    spare: int
    multipliers: Multipliers
    columns: list[GroupColumn] = field(default_factory=list)
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the columns
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the gain
    worths: np.ndarray = field(default_factory=lambda: np.empty(0))  # the largest of each set in the tables
    estimate: float = -np.inf  # of the bound
    bound: float = -np.inf
    indivisible: bool = False  # its solution leaves nothing to branch on
    outdated: bool = False  # the tables have gained better options since it was solved


class Columns:
    def __init__(self, evaluator: Evaluator) -> None:
        self.space = evaluator.space
        self.precision = evaluator.precision
        at_most = self.space.problem.objective.at_most
        self.at_most = at_most and at_most * (1 + tolerances.FEASIBILITY)  # all that the verdict lets pass
        listed = self.space.group_ranges if self.space.design.listed else self.space.group_ranges[:1]
        distinct: list[GroupRanges] = []
        for ranges in listed:
            if ranges not in distinct:
                distinct.append(ranges)
        self.distinct = [Candidates(evaluator, ranges, len(distinct) ** -0.5) for ranges in distinct]
        self.tables = [self.distinct[distinct.index(ranges)] for ranges in listed]
        self.subsets = {table: Subsets(table) for table in self.distinct if Subsets.suits(table)}
        self._exact = {table: own for table, own in self.subsets.items() if own.settings is not None}
        for table in self._exact:  # it gets the best options before each pricing, and so is as good as complete
            table.complete = True
            table.capacity = np.inf
        self.budget = self.space.budget  # no plan that matters costs more
        self._rows, self._room = self._limits()
        self._known = self.precision.known_bounding.ravel()

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        """Steps are one group, and with so many axes its pricing would be the whole problem."""
        return not evaluator.space.design.changes_stress

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row and group the factors on cost, units and readings, and each row's room. The budget comes first.

        Lower limits on the totals are left out, which only widens the relaxation.
        """
        design = self.space.design
        slack = 1 + 2 * tolerances.FEASIBILITY
        each = np.ones((len(self.tables), 1))
        rows = [each * factors for factors in np.eye(3)]
        room = [self.budget, design.total_units.high * slack, design.total_measurements.high * slack]
        for g, ranges in enumerate(self.space.group_ranges if design.listed else ()):
            own = np.eye(len(self.tables))[:, [g]]
            if ranges.weight.low > 0:
                rows.append((ranges.weight.low / slack - own) * [0, 1, 0])
            if ranges.weight.high < 1:
                rows.append((own - ranges.weight.high * slack) * [0, 1, 0])
        room += [0.0] * (len(rows) - len(room))
        return np.array(rows), np.array(room)

    def room(self, budget: float) -> np.ndarray:
        return np.append(budget * (1 + 2 * tolerances.BUDGET), self._room[1:])

    def prices_of(self, multipliers: Multipliers, group: int) -> np.ndarray:
        """Of this group's cost, units and readings."""
        return multipliers.prices @ self._rows[:, group]

    def root(self) -> Subproblem | None:
        """With a dual for units spread over all options. None if a group has no option in its table."""
        listed = self.space.design.listed
        sets = [
            GroupSet(g, table.root.low[:, 0], table.root.high[:, 0], (0.0, self.budget), listed)
            for g, table in enumerate(self.tables)
        ]
        typical = np.zeros_like(self._known)
        for table, groups in zip(self.tables, sets, strict=True):
            selection = table.select(groups)
            if not len(selection.options):
                return None
            typical += table.matrices[:, selection.options] @ selection.most / len(selection.options) / len(sets)
        self._blended = self._known + _BLEND * typical
        shape = self.precision.known_bounding.shape
        dual = self.precision.smoothed((self._known + typical).reshape(shape), 1.0)[1][..., 0]
        multipliers = Multipliers(dual, np.zeros(len(self._room)), self.budget)
        return (
            Subproblem(sets, 0 if listed else len(self.space.groups), multipliers) if np.isfinite(dual).all() else None
        )

    def most_gain(self, node: Subproblem, multipliers: Multipliers, worths: np.ndarray) -> float:
        """The right side of the inequality, if no group of a set is worth more than its entry of `worths`."""
        required = np.array([groups.required for groups in node.sets])
        priced = multipliers.prices > 0
        room = self.room(multipliers.budget)[priced]
        known = float(np.max(self.precision.known_gain(multipliers.dual[..., None])))
        spare = node.spare * worths[~required].max(initial=0.0)
        if np.any(worths[required] == -np.inf):
            return -np.inf
        terms = np.array([known, multipliers.prices[priced] @ room, spare, *worths[required]])
        return float(terms.sum() + tolerances.CANCELLATION * np.abs(terms).sum())

    def bound_from(self, node: Subproblem, multipliers: Multipliers, worths: np.ndarray) -> float:
        return self.objective_from(self.most_gain(node, multipliers, worths), multipliers)

    def objective_from(self, most: float, multipliers: Multipliers) -> float:
        """The bound that follows from a most gain.

        Under at_most the gain must reach 1 / at_most. The inequality also holds with a plan's own cost in place of the
        budget, so money can be saved only as far as the gain has a surplus. Dearer plans cost more than the budget.
        """
        if np.isnan(most):
            return -np.inf
        if self.at_most is None:
            return 1 / most if most > 0 else np.inf
        surplus = most - 1 / self.at_most
        if surplus < 0:
            return multipliers.budget
        return multipliers.budget - surplus / multipliers.prices[0] if multipliers.prices[0] > 0 else -np.inf

    def gain_for(self, objective: float, multipliers: Multipliers) -> float:
        """The most gain that gives this bound."""
        if self.at_most is None:
            return 1 / objective
        return 1 / self.at_most + multipliers.prices[0] * (multipliers.budget - objective)

    def generate(
        self,
        nodes: Sequence[Subproblem],
        solve: Callable[[Masters, float, Limits], Mixture],
        rounds: int,
        accuracy: float,
        cutoff: float,
        limits: Limits,
    ) -> None:
        """Raise the nodes' estimates to the relative `accuracy`, or until it is plain whether they reach `cutoff`."""
        self._add_best({node: node.multipliers for node in nodes})
        selections = dict(zip(nodes, self._selections(nodes), strict=True))
        for node in nodes:
            node.estimate = node.bound
        active = [node for node in nodes if self._price(node, node.multipliers, selections[node], first=True)]
        for _ in range(rounds):
            if not active:
                break
            mixture = solve(self._masters(active), accuracy, limits)
            taken = {node: self._take(node, mixture, i) for i, node in enumerate(active)}
            solved = {node: multipliers for node, multipliers in taken.items() if multipliers is not None}
            values = dict(zip(active, mixture.value, strict=True))
            if self._add_best(solved):
                selections |= zip(solved, self._selections(list(solved)), strict=True)
            if self._sampled(solved, {node: _NOTABLE * accuracy / value for node, value in values.items()}):
                for node in solved:  # what the smaller tables showed no longer holds
                    selections[node] = [self.tables[groups.group].select(groups) for groups in node.sets]
                    node.estimate = node.bound
                    node.worths = self._worths(node, node.multipliers, selections[node])
            unsolved = []
            for node, multipliers in solved.items():
                self._price(node, multipliers, selections[node])
                reach = self.objective_from(1 / values[node], multipliers)
                enough = max(accuracy * reach, _OF_THE_GAP * (cutoff - reach) if cutoff < np.inf else 0.0)
                if len(node.columns) > len(node.weights) and node.estimate < min(cutoff, reach - enough):
                    unsolved.append(node)
            active = [] if limits.reached else unsolved
        for node in nodes:
            del node.columns[len(node.weights) :]

    def _add_best(self, solved: dict[Subproblem, Multipliers]) -> bool:
        """Whether a table that is priced exactly has lacked the best option of a set."""
        grown = False
        for table, subsets in self._exact.items():
            wanted = [
                (groups, multipliers.dual, self.prices_of(multipliers, groups.group))
                for node, multipliers in solved.items()
                for groups in node.sets
                if self.tables[groups.group] is table
            ]
            if wanted:
                grown |= subsets.add_best(Demand.of(*zip(*wanted, strict=True)))
        return grown

    def _selections(self, nodes: Sequence[Subproblem]) -> list[list[Selection]]:
        """Of each set. A sample that has few options in a required set first gets more there."""
        selections = [[self.tables[groups.group].select(groups) for groups in node.sets] for node in nodes]
        for table in self.distinct:
            sparse = [
                (own, place, groups)
                for node, own in zip(nodes, selections, strict=True)
                for place, groups in enumerate(node.sets)
                if groups.required and self.tables[groups.group] is table and len(own[place].options) < _SPARSE
            ]
            if sparse and not table.complete:
                table.add_within([groups for *_, groups in sparse])
                for own, place, groups in sparse:
                    own[place] = table.select(groups)
        return selections

    def _sampled(self, solved: dict[Subproblem, Multipliers], notable: dict[Subproblem, float]) -> bool:
        """Whether a search around the columns of these nodes has added better options to a table."""
        grown = False
        for table in self.distinct:
            starts = [
                Start(option, groups, multipliers.dual, self.prices_of(multipliers, groups.group), notable[node])
                for node, multipliers in solved.items()
                for place, option in dict.fromkeys(column[:2] for column in node.columns)
                if self.tables[(groups := node.sets[place]).group] is table
            ]
            if starts and not table.complete:
                grown |= add_better_options(table, starts, self.subsets.get(table))
        return grown

    def _valued(
        self, node: Subproblem, multipliers: Multipliers, selections: list[Selection]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each set, the worth of each of its options, and the units that have it."""
        slopes = np.einsum("sir,sjr->sij", multipliers.dual, multipliers.dual).ravel()
        gains = {table: slopes @ table.matrices for table in {self.tables[groups.group] for groups in node.sets}}
        valued = []
        for groups, (options, fewest, most, _) in zip(node.sets, selections, strict=True):
            table = self.tables[groups.group]
            gain = gains[table][options]
            if table.complete:  # it is then the proof
                gain += tolerances.CANCELLATION * (np.abs(slopes) @ table.largest)
            prices = self.prices_of(multipliers, groups.group)
            valued.append(best_worth(gain, table.use[:, options], prices, fewest, most))
        return valued

    def _worths(self, node: Subproblem, multipliers: Multipliers, selections: list[Selection]) -> np.ndarray:
        return np.array([worth.max(initial=-np.inf) for worth, _ in self._valued(node, multipliers, selections)])

    def _price(
        self, node: Subproblem, multipliers: Multipliers, selections: list[Selection], first: bool = False
    ) -> bool:
        """Add the best columns, and keep the multipliers if they are the best so far. False if a set has none."""
        valued = self._valued(node, multipliers, selections)
        worths = np.array([worth.max(initial=-np.inf) for worth, _ in valued])
        columns = dict.fromkeys(node.columns)
        for place, (groups, selection, (worth, units)) in enumerate(zip(node.sets, selections, valued, strict=True)):
            if not len(selection.options):
                continue
            count = _NEW_COLUMNS if groups.required else len(multipliers.dual[0]) + _NEW_COLUMNS
            for i in _best_of_cells(worth, selection.starts, count):
                columns[GroupColumn(place, int(selection.options[i]), float(units[i]))] = None
            if first:  # the cheapest, so that the master can keep its limits
                unit_cost, running_cost, _ = self.tables[groups.group].use[:, selection.options]
                i = int(np.argmin(selection.fewest * unit_cost + running_cost))
                columns[GroupColumn(place, int(selection.options[i]), float(selection.fewest[i]))] = None
        node.columns = list(columns)
        if first or self.bound_from(node, multipliers, worths) > self.bound_from(node, node.multipliers, node.worths):
            node.multipliers = multipliers
            node.worths = worths
        node.estimate = max(node.estimate, self.bound_from(node, node.multipliers, node.worths))
        return bool(node.columns) and all(worths[[groups.required for groups in node.sets]] > -np.inf)

    def totals_of(self, node: Subproblem) -> np.ndarray:
        """The cost, the units and the readings of each column."""
        totals = np.empty((3, len(node.columns)))
        for c, (place, option, units) in enumerate(node.columns):
            unit_cost, running_cost, readings = self.tables[node.sets[place].group].use[:, option]
            totals[:, c] = units * unit_cost + running_cost, units, units * readings
        return totals

    def _information(self, node: Subproblem) -> np.ndarray:
        """Of each column."""
        return np.array([c.units * self.tables[node.sets[c.place].group].matrices[:, c.option] for c in node.columns])

    def _scales(self) -> np.ndarray:
        """Of the rows. A row without a limit gets no price."""
        room = self.room(self.budget)
        return np.where(room > 0, 1 / room, 1 / sum(table.root.high[-1, 0] for table in self.tables))

    def _masters(self, nodes: Sequence[Subproblem]) -> Masters:
        """After the limits comes a row for the spare groups, and one for each required set."""
        width = max(len(node.columns) for node in nodes)
        limits = len(self._room)
        height = limits + 1 + max(len(node.sets) for node in nodes)
        information = np.empty((len(nodes), width, len(self._known)))
        use = np.zeros((len(nodes), height, width))
        room = np.ones((len(nodes), height))
        reward = np.zeros((len(nodes), width))
        room[:, :limits] = self._room > 0
        for i, node in enumerate(nodes):
            filled = np.arange(width) % len(node.columns)  # twins make up the width
            groups = [node.sets[column.place].group for column in node.columns]
            information[i] = self._information(node)[filled]
            rows = np.einsum("rcf,fc->rc", self._rows[:, groups], self.totals_of(node))
            use[i, :limits] = (self._scales()[:, None] * rows)[:, filled]
            places = np.array([column.place for column in node.columns])[filled]
            required = np.array([groups.required for groups in node.sets])[places]
            use[i, np.where(required, limits + 1 + places, limits), np.arange(width)] = 1.0
            room[i, limits] = max(node.spare, 1)
            reward[i] = _REQUIRED * required
        return Masters(self.precision, self._blended, information, use, room, reward)

    def _take(self, node: Subproblem, mixture: Mixture, i: int) -> Multipliers | None:
        """Keep the columns that the master uses, and return its multipliers. None if it has failed."""
        dual = mixture.dual[..., i]
        prices = mixture.prices[i, : len(self._room)] * self._scales()
        if not (np.isfinite(dual).all() and np.isfinite(prices).all() and np.isfinite(mixture.weights[i]).all()):
            return None
        count = len(node.columns)
        weights = np.bincount(np.arange(mixture.weights.shape[1]) % count, mixture.weights[i])
        slopes = np.einsum("sir,sjr->sij", dual, dual).ravel()
        shares = np.abs(weights * (self._information(node) @ slopes)) * mixture.value[i]
        kept = (weights > _NEGLIGIBLE) | (shares > _NEGLIGIBLE / 10)
        node.columns = [column for column, keep in zip(node.columns, kept, strict=True) if keep]
        node.weights = weights[kept]
        node.shares = shares[kept]
        return Multipliers(dual, prices, self.budget)


def _best_of_cells(worth: np.ndarray, starts: np.ndarray, count: int) -> list[int]:
    """The best option of each of the best cells."""
    ends = [*starts[1:], len(worth)]
    cells = np.argsort(-np.maximum.reduceat(worth, starts))[:count]
    return [starts[cell] + int(np.argmax(worth[starts[cell] : ends[cell]])) for cell in cells]
