"""Every group that a plan of alike groups may have, where all choices come from lists.

A plan takes each candidate a whole number of times x. Its information, its cost and its totals are then linear in x,
and no two orders of the same groups are told apart. Where the grouping is free, a candidate is a single unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.columns.candidates import Candidates
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import option_count
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.ranges import Range
from adtopt.solvers.outcome import Limits

_MOST_OPTIONS = 50_000  # settings × schedules
_MOST_ENTRIES = 5_000_000  # of the options' matrices
_CHEAP_SHARE = 3.0  # the table of options may be so many times larger where one increment stands for all
_MOST_LISTED = 1_500_000  # candidates, before the dominated ones are dropped
_MOST_KEPT = 200_000
_FIRST = (0,)  # the profile that stands for all


@dataclass(frozen=True, eq=False)
class CandidateList:
    """They are sorted by family, and then by setting. Unless it says otherwise, an array has an entry for each."""

    table: Candidates  # of the options
    single_units: bool  # a candidate is one unit, and not a whole group
    once_each: bool  # no plan needs two groups with the same option, and a setting has one option in each family
    matrices: np.ndarray  # (shapes, scenarios, size, size)
    option: np.ndarray
    shape: np.ndarray
    amount: np.ndarray  # how many times the matrix of its shape counts
    units: np.ndarray
    family: np.ndarray  # the groups of a plan are of one family: they agree in a shared schedule and the chosen values
    setting: np.ndarray
    usage: np.ndarray  # (rows, candidates): every plan has usage @ x ≤ allowed. The first row is the cost
    allowed: np.ndarray
    most_times: int  # no plan needs more candidates, with repeats

    def __len__(self) -> int:
        return len(self.option)

    @property
    def cost(self) -> np.ndarray:
        return self.usage[0]

    def information(self, chosen: np.ndarray) -> np.ndarray:
        return self.amount[chosen][..., None, None, None] * self.matrices[self.shape[chosen]]

    def features(self) -> np.ndarray:
        """(candidates, features), all positive: the cost, the units, and each choice of the option."""
        rows = [self.cost, self.units]
        for values, axis, name in zip(
            self.table.points[:, self.option], self.table.axes, self.table.names, strict=False
        ):
            is_level = name in ("stress", "chosen") or axis.low == 0
            rows.append(0.5 + (values - axis.low) / (axis.high - axis.low) if is_level else values)
        return np.column_stack(rows)

    def groups(self, chosen: np.ndarray, times: np.ndarray) -> list[tuple[int, float]]:
        """The option and the units of each group of the plan that takes these candidates so many times."""
        groups = []
        for candidate in np.unique(chosen[times > 0]):
            count = round(times[chosen == candidate].sum())
            sizes = [self.units[candidate]] * count
            if self.single_units:
                largest = round(self.table.ranges.units.high)
                sizes = [min(largest, count - placed) for placed in range(0, count, largest)]
            groups += [(self.option[candidate], size) for size in sizes]
        return groups


def option_rows(space: Space) -> list[int]:
    """The axes of the first group but its units."""
    return space.rows_of(_FIRST, "chosen", "stress", "interval", "duration", "inspections")


def common_rows(space: Space) -> list[int]:
    """Those of them in which all groups of a plan agree."""
    names = {row: space.keys[row][0] for row in option_rows(space)}
    return [row for row, name in names.items() if name == "chosen" or space.design.is_common(name)]


def is_listable(space: Space) -> bool:
    """Whether the plans are sets of candidates from a short list, under no limit but those of `candidates_of`."""
    design = space.design
    alike = design.whole_units and not (design.listed or design.changes_stress or design.spacing)
    if (
        not (alike and space.additive_cost)
        or space.observation.sandwich
        or not all(axis.discrete for axis in space.axes)
    ):
        return False
    entries = len(space.problem.scenarios) * len(space.problem.parameters) ** 2
    if option_count(space, option_rows(space)) > min(_MOST_OPTIONS, _MOST_ENTRIES / entries):
        return False
    weight = design.group_ranges[0].weight
    totals = (design.total_units, design.total_measurements)
    plain_totals = all(total.fixed or (total.values is None and total.step in (None, 1)) for total in totals)
    return plain_totals and weight.low <= 0 and weight.high >= 1 and weight.step is None and weight.values is None


def candidates_of(evaluator: Evaluator, budget: float, limits: Limits) -> CandidateList | None:
    """Those that cost at most `budget`. None if there are none or too many, or if one has no finite information."""
    space = evaluator.space
    ranges = space.group_ranges[0]
    table = Candidates(evaluator, ranges, _CHEAP_SHARE if space.observation.repeating else 1.0)
    if not (table.complete and len(table)) or np.any(table.use < 0) or limits.reached:
        return None
    price, running, inspections = table.use
    most_units, most_in_all = _most_units(table, budget)
    single_units = not running.any() and _is_grouping_free(space, len(table), most_in_all)
    sizes = np.ones(1) if single_units else _group_sizes(ranges.units, most_units.max())
    counts = np.searchsorted(sizes, most_units, side="right")
    if not 0 < counts.sum() <= _MOST_LISTED:
        return None
    option = np.repeat(np.arange(len(table)), counts)
    units = sizes[np.arange(len(option)) - np.repeat(np.cumsum(counts) - counts, counts)]
    usage, allowed = _rows(space, units * price[option] + running[option], units, units * inspections[option], budget)

    common = common_rows(table.space)
    stresses = table.space.rows_of(_FIRST, "stress")
    family = _labels(table.points[common])
    setting = _labels(table.points[stresses])
    shape = _labels(table.points[table.space.shape_rows(_FIRST)])
    of_unit = np.broadcast_to(table.space.at(table.points).amount(_FIRST), len(table))
    amount = units * of_unit[option]
    kept = np.arange(len(option))
    if space.proportional(0) and not single_units:
        kind = _labels(np.vstack([family, shape]))[option]
        kept = _undominated(_labels(np.vstack([kind, usage[1:]])), amount, usage[0])
    if len(kept) > _MOST_KEPT or limits.reached:
        return None
    kept = kept[np.lexsort((usage[0, kept], setting[option[kept]], family[option[kept]]))]
    option = option[kept]
    _, first, shape = np.unique(shape[option], return_index=True, return_inverse=True)
    matrices = (table.matrices[:, option[first]] / of_unit[option[first]]).T

    one_schedule = len({*common, *stresses}) == len(table.points)
    # Two groups with the same option make one with the same information and totals, and a running cost less.
    mergeable = _is_unbroken(ranges.units) and ranges.units.high >= most_units.max()
    most_times = int(most_in_all) if single_units else len(space.groups)
    return CandidateList(
        table=table,
        single_units=single_units,
        once_each=one_schedule and mergeable and not single_units,
        matrices=np.ascontiguousarray(matrices).reshape(-1, *evaluator.precision.known_bounding.shape[:3]),
        option=option,
        shape=shape,
        amount=amount[kept],
        units=units[kept],
        family=family[option],
        setting=setting[option],
        usage=np.vstack([usage[:, kept], np.ones(len(kept))]),
        allowed=np.append(allowed, most_times + tolerances.FEASIBILITY),
        most_times=most_times,
    )


def _most_units(table: Candidates, budget: float) -> tuple[np.ndarray, float]:
    """Of one group at each option; and of a whole plan, as each limit holds against the option that suits it best."""
    price, running, inspections = table.use
    design = table.space.design
    caps = [(budget - running) / np.abs(price), design.total_measurements.high / inspections]
    caps.append(np.full(len(table), design.total_units.high))
    most = np.floor(np.nan_to_num(np.maximum(caps, 0.0), nan=np.inf, posinf=np.inf) * (1 + tolerances.BUDGET))
    return most.min(axis=0), most.max(axis=1).min()


def _is_grouping_free(space: Space, options: int, most_units: float) -> bool:
    """Whether any counts of units at the options, `most_units` in all, can be put into allowed groups."""
    units = space.group_ranges[0].units
    groups = len(space.groups)
    any_size = units.low == 1 and (units.fixed or _is_unbroken(units))
    enough_groups = groups >= most_units or (groups >= options and units.high >= most_units)
    return bool(any_size and enough_groups)


def _is_unbroken(units: Range) -> bool:
    return units.whole and units.values is None


def _group_sizes(units: Range, most: float) -> np.ndarray:
    if _is_unbroken(units):
        return np.arange(units.low, min(units.high, most) + 0.5)
    return units.grid()


def _rows(
    space: Space, cost: np.ndarray, units: np.ndarray, readings: np.ndarray, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """The usage and what is allowed, for the cost and for each end of a total that can bind."""
    usage = [cost]
    allowed = [min(budget, np.finfo(float).max ** 0.5)]
    for used, total in ((units, space.design.total_units), (readings, space.design.total_measurements)):
        if total.high < math.inf:
            usage.append(used)
            allowed.append(total.high * (1 + tolerances.FEASIBILITY))
        if total.low > 1:
            usage.append(-used)
            allowed.append(-total.low * (1 - tolerances.FEASIBILITY))
    return np.array(usage), np.array(allowed)


def _labels(rows: np.ndarray) -> np.ndarray:
    """A number for each column, the same for equal ones."""
    labels = np.zeros(rows.shape[1], int)
    for row in rows:
        values, place = np.unique(row, return_inverse=True)
        if len(values) > 1:
            labels = np.unique(labels * len(values) + place, return_inverse=True)[1]
    return labels


def _undominated(kind: np.ndarray, amount: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Those with a larger amount than all of their kind that cost no more; of equals, one.

    Candidates of one kind have the same matrix and family, and count alike in every total. So a plan that has a dropped
    one stays allowed, and gets neither dearer nor less precise, with a kept one in its place.
    """
    order = np.lexsort((-amount, cost, kind))
    rising = kind[order] * (round(amount.max()) + 1) + amount[order].round().astype(int)
    return order[np.append(True, rising[1:] > np.maximum.accumulate(rising)[:-1])]
