"""Every way to fill a group, for problems whose choices all come from lists.

An option fixes all of a group's choices but one count, which runs from a first value in `most` further steps.
Information, cost, units and readings are linear along that run. The count is the units; or, where only units ×
inspections matters to the information, whichever of the two has more values, which leaves the fewest options.

The time of shared chambers belongs to no option. The costs here then lack it, so limits on them rule out too little.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.decisions import Key
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import option_count, options_of
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.designs.ranges import Range
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import add

AMOUNT, COST, UNITS, READINGS, INSPECTIONS = range(5)  # the quantities that are linear along a run

MOST_LISTED = 1_000_000  # options; listing and screening them takes about 500 MB
_MOST_ENTRIES = 30_000_000  # of the matrices and points of all settings: 240 MB
_BATCH_WORK = 200_000  # increments that are worked out between two looks at the clock
_WHOLE = 1e-6  # of a step: the end of a run is rounded outward by this much


class OutOfTimeError(Exception):
    """The time ended before all options were listed."""


@dataclass(frozen=True, eq=False)
class Pool:
    """Groups that are interchangeable, so that only the number of them on each option matters."""

    profiles: list[Profile]
    required: int  # of them must be used
    rows: list[int]  # the axes that make up a setting: stresses and schedule, on which a matrix depends
    settings: np.ndarray  # a column of values on these axes for each setting


class Resources(NamedTuple):
    """Limits of the form Σ first + steps × step ≤ cap, over a plan's groups. The cost comes first, if it is limited."""

    first: np.ndarray
    step: np.ndarray
    cap: np.ndarray


@dataclass(frozen=True, eq=False)
class Listing:
    """Arrays end in an axis over the options, which are sorted by pool and then by `common`."""

    space: Space
    pools: list[Pool]
    matrices: np.ndarray  # a row for each setting: the information of one of its amount in all scenarios, flattened
    pool: np.ndarray
    common: np.ndarray  # numbers the values of the decisions that all groups share
    setting: np.ndarray  # a column of the pool's settings
    matrix: np.ndarray  # a row of `matrices`
    first: np.ndarray  # a row for each quantity
    step: np.ndarray
    most: np.ndarray  # steps. With shares, any part of a step may be taken

    def __len__(self) -> int:
        return len(self.pool)

    def narrowed(self, low: np.ndarray, high: np.ndarray) -> "Listing":
        """With only the steps from `low` to `high` of each run."""
        low, high = np.maximum(low, 0.0), np.minimum(high, self.most)
        if self.space.design.whole_units:
            low, high = np.ceil(low - _WHOLE), np.floor(high + _WHOLE)
        kept = np.flatnonzero(low <= high)
        step = self.step[:, kept]
        return replace(
            self,
            pool=self.pool[kept],
            common=self.common[kept],
            setting=self.setting[kept],
            matrix=self.matrix[kept],
            first=self.first[:, kept] + low[kept] * step,
            step=step,
            most=high[kept] - low[kept],
        )

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The options of each pool."""
        return np.split(np.arange(len(self)), np.searchsorted(self.pool, np.arange(1, len(self.pools))))

    def choices(self, p: int, options: np.ndarray, steps: np.ndarray | float = 0.0) -> Choices:
        """Those of the first profile of pool p, on these options of its own."""
        counts = self.first[:, options] + steps * self.step[:, options]
        return _choices(self.space, self.pools[p], self.setting[options], counts[UNITS], counts[INSPECTIONS])

    def resources(self, budget: float) -> Resources:
        """The limits that tie groups together, each widened by the tolerance of the verdict."""
        design = self.space.design
        wider = tolerances.FEASIBILITY
        rows: list[tuple[int, np.ndarray | float, float]] = [(COST, 1.0, budget * (1 + tolerances.BUDGET))]
        for quantity, allowed in ((UNITS, design.total_units), (READINGS, design.total_measurements)):
            rows.append((quantity, 1.0, allowed.high * (1 + wider)))
            rows.append((quantity, -1.0, -allowed.low * (1 - wider) or np.inf))
        for p, pool in enumerate(self.pools):
            weight = self.space.group_ranges[pool.profiles[0][0]].weight
            own = self.pool == p
            if weight.low > 0:
                rows.append((UNITS, weight.low * (1 - wider) - own, 0.0))
            if weight.high < 1:
                rows.append((UNITS, own - weight.high * (1 + wider), 0.0))
        rows = [row for row in rows if row[2] < np.inf]
        shape = len(rows), len(self)
        first = np.reshape([factor * self.first[quantity] for quantity, factor, _ in rows], shape)
        step = np.reshape([factor * self.step[quantity] for quantity, factor, _ in rows], shape)
        return Resources(first, step, np.array([cap for *_, cap in rows]))

    def point(self, picks: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The point of a plan with so many groups on each option, which take so many steps together."""
        space = self.space
        values: dict[Key, float] = {("joins", g, h): 0.0 for g, h in space.guests}
        decided = [key for key in space.keys if key not in values]
        for p, pool in enumerate(self.pools):
            groups = sorted(self._groups(p, picks, steps), key=lambda choices: _rank(space, choices, pool))
            for place, profile in enumerate(pool.profiles):
                own = groups[min(place, len(groups) - 1)]
                for key in (key for key in decided if key[0] == "chosen" or key[1] in profile):
                    unused = place >= len(groups) and key[0] in ("used", "units", "increments")
                    values[key] = 0.0 if unused else own[_for_profile(key, profile, pool.profiles[0])]
        point = [axis.nearest(values[key]) for key, axis in zip(space.keys, space.axes, strict=True)]
        return space.joined(np.array(point, float))

    def _groups(self, p: int, picks: np.ndarray, steps: np.ndarray) -> Iterator[Choices]:
        for option in self.members[p][picks[self.members[p]] > 0.5]:
            left = steps[option]
            for _ in range(round(picks[option])):
                taken = min(left, self.most[option])
                left -= taken
                yield self.choices(p, option, taken)

    def located(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `point`. A group that is on no option is left out."""
        picks, steps = np.zeros((2, len(self)))
        choices = self.space.at(point)
        for pool, options in zip(self.pools, self.members, strict=True):
            for profile in pool.profiles:
                g = profile[0]
                keys = [_for_profile(self.space.keys[row], pool.profiles[0], profile) for row in pool.rows]
                setting = np.reshape([choices[key] for key in keys], (-1, 1))
                same = np.asarray(np.isclose(pool.settings, setting, rtol=tolerances.FEASIBILITY, atol=0).all(axis=0))
                first, step = (array[[UNITS, INSPECTIONS]][:, options] for array in (self.first, self.step))
                wanted = np.array([[choices["units", g]], [choices["inspections", g]]])
                taken = np.clip((wanted - first).sum(axis=0) / np.fmax(step.sum(axis=0), 1e-300), 0, self.most[options])
                reached = np.isclose(first + taken * step, wanted, rtol=tolerances.FEASIBILITY, atol=0).all(axis=0)
                for found in np.flatnonzero(same[self.setting[options]] & reached)[: round(choices["used", g])]:
                    picks[options[found]] += 1
                    steps[options[found]] += taken[found]
        return picks, steps

    def information(self, picks: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """What the picked options add, flattened."""
        amounts = self.first[AMOUNT] * picks + self.step[AMOUNT] * steps
        used = np.flatnonzero(amounts > 0)
        return amounts[used] @ self.matrices[self.matrix[used]]


def _for_profile(key: Key, old: Profile, new: Profile) -> Key:
    """The key that means for one profile what this one means for another."""
    name, g, *index = key
    return (name, new[old.index(g)], *index) if g in old else key


def _rank(space: Space, choices: Choices, pool: Pool) -> tuple[float, float]:
    """By rising stress, and the longest first in a shared chamber."""
    g = pool.profiles[0][0]
    height = sum(weight * choices["stress", g, name] for name, weight in space.ordering.items())
    return height, -choices.duration(g) if space.guests else 0.0


def _choices(space: Space, pool: Pool, setting: np.ndarray, units: np.ndarray, inspections: np.ndarray) -> Choices:
    g = pool.profiles[0][0]
    values = {space.keys[row]: column[setting] for row, column in zip(pool.rows, pool.settings, strict=True)}
    values |= {("used", g): 1.0, space.key("units", g): units, space.key("inspections", g): inspections}
    if ("increments", g) in space.ranges:
        values["increments", g] = units * (inspections - space.design.inspect_at_zero)
    return space.at([]).replaced(values)


def _counts(space: Space, profile: Profile) -> tuple[Range, Range]:
    """The ranges of a used group's units, and of its inspections if they are no part of its setting."""
    g = profile[0]
    inspections = space.ranges[space.key("inspections", g)] if space.proportional(g) else Range(0, 0)
    return space.group_ranges[g].units, inspections


def _runs_along_inspections(space: Space, profile: Profile) -> bool:
    units, inspections = _counts(space, profile)
    own = not space.design.is_common("inspections") or len(space.profiles) == 1
    even = inspections.step is not None and not space.group_ranges[profile[0]].duration.discrete
    own &= not space.group_ranges[profile[0]].limits_failures  # each number of inspections is then judged by itself
    return own and even and units.discrete and (units.values is not None or inspections.count > units.count)


def _alike(space: Space, pooled: bool) -> list[list[Profile]]:
    """A limit on a group's share is one on that group, so it stays alone."""
    pools: list[list[Profile]] = []
    for profile in space.profiles:
        ranges = space.group_ranges[profile[0]]
        free = pooled and ranges.weight.low == 0 and ranges.weight.high >= 1
        twins = next((pool for pool in pools if free and space.group_ranges[pool[0][0]] == ranges), None)
        if twins is None:
            pools.append([profile])
        else:
            twins.append(profile)
    return pools


def size_of_listing(space: Space, pooled: bool = True) -> float:
    """How many options there are before any limit is applied; ∞ if a choice is continuous."""
    total = 0.0
    for profile, *_ in _alike(space, pooled):
        units, inspections = _counts(space, profile)
        listed = len(units.values) if units.values else 1
        count = units.count if _runs_along_inspections(space, profile) else inspections.count * listed
        total += count * option_count(space, space.shape_rows(profile))
    return total


def obstacle_to_listing(space: Space, pooled: bool = True, most: int = MOST_LISTED) -> str | None:
    """Why the information is no sum over a list of options, if it is none."""
    count = size_of_listing(space, pooled)
    if count == np.inf:
        return "a stress, a time or a chosen value is continuous; give it a step or values"
    if count > most:
        return f"it would have {count:.0f} options, and the limit is {most}"
    if space.observation.sandwich:
        return "the sandwich variance of a general path is not convex in the units"
    settings = sum(option_count(space, space.shape_rows(profile)) for profile, *_ in _alike(space, pooled))
    entries = settings * (len(space.axes) + len(space.problem.scenarios) * space.observation.size**2)
    if entries > _MOST_ENTRIES:
        return f"its settings would take {entries:.0f} numbers, and the limit is {_MOST_ENTRIES}"
    return None


def listing_of(evaluator: Evaluator, pooled: bool, limits: Limits) -> Listing:
    """Without `pooled`, each group is a pool of its own. Left out is only what breaks a limit in any plan."""
    space = evaluator.space
    parts = []
    for profiles in _alike(space, pooled):
        rows = space.shape_rows(profiles[0])
        points = options_of(space, profiles[0], rows)
        required = sum(("used", profile[0]) not in space.row for profile in profiles)
        part = _options(space, Pool(profiles, required, rows, points[rows]))
        used, matrix = np.unique(part.setting, return_inverse=True)
        parts.append(replace(part, matrix=matrix, matrices=_matrices(evaluator, profiles[0], points[:, used], limits)))
    return _joined(space, parts)


def _options(space: Space, pool: Pool) -> Listing:
    """Those of one pool, without their matrices."""
    profile = pool.profiles[0]
    g = profile[0]
    units, inspections = _counts(space, profile)
    along_inspections = _runs_along_inspections(space, profile)
    if along_inspections:
        run = inspections
        starts = units.grid(), np.array([inspections.low])
        stride = 0.0, inspections.step or 0.0
    else:
        run = Range(0, 0) if units.values else units
        starts = np.array(units.values or [units.low]), inspections.grid()
        stride = run.step or run.high - run.low, 0.0
    grids = np.meshgrid(np.arange(pool.settings.shape[1]), *starts, indexing="ij")
    setting, first_units, first_inspections = (grid.ravel() for grid in grids)
    if not space.proportional(g):
        own = space.at([]).replaced({space.keys[row]: v for row, v in zip(pool.rows, pool.settings, strict=True)})
        first_inspections = np.broadcast_to(own["inspections", g], pool.settings.shape[1])[setting]
    choices = _choices(space, pool, setting, first_units, first_inspections)
    further = _choices(space, pool, setting, first_units + stride[0], first_inspections + stride[1])
    first = _quantities(choices, profile)
    step = _quantities(further, profile) - first
    most = np.full(len(setting), round((run.high - run.low) / sum(stride)) if sum(stride) else 0, float)
    low, high = np.zeros(len(setting)), most.copy()
    if along_inspections:
        allowed = space.group_ranges[g].duration
        longer = stride[1] * choices.interval(g)
        low = (allowed.low * (1 - tolerances.FEASIBILITY) - choices.duration(g)) / longer + low
        high = np.minimum(high, (allowed.high * (1 + tolerances.FEASIBILITY) - choices.duration(g)) / longer)
    else:
        high[~_fits_schedule(choices, profile, len(setting))] = -1
    spare = space.budget * (1 + tolerances.BUDGET) - first[COST]
    with np.errstate(divide="ignore", invalid="ignore"):
        high = np.where(spare >= 0, np.fmin(high, np.where(step[COST] > 0, spare / step[COST], np.inf)), -1)
    zeros = np.zeros(len(setting), int)
    return Listing(space, [pool], np.empty(0), zeros, zeros, setting, zeros, first, step, most).narrowed(low, high)


def _quantities(choices: Choices, profile: Profile) -> np.ndarray:
    g = profile[0]
    cost = add(*map(choices.own_cost, profile))
    readings = add(*map(choices.readings, profile))
    rows = choices.amount(profile), cost, choices["units", g], readings, choices["inspections", g]
    return np.array(np.broadcast_arrays(*rows), float)


def _fits_schedule(choices: Choices, profile: Profile, count: int) -> np.ndarray:
    """Of the interval and the duration, one is decided. The other must be in its range too; so must the failures."""
    space = choices.space
    design = choices.space.design
    checks = [(add(*map(choices.duration, profile)), design.total_duration)] if design.changes_stress else []
    for g in profile if space.designs[profile[0]].evenly_spaced else ():
        checks.append((choices.duration(g), space.group_ranges[g].duration))
        if space.by_duration(g):
            checks.append((choices.interval(g), design.ranges_of(g).interval))
    fits = np.ones(count, bool)
    for excess in choices.failure_excesses(profile[-1]):
        fits &= excess <= tolerances.FEASIBILITY
    for values, allowed in checks:
        distinct, which = np.unique(np.broadcast_to(values, count), return_inverse=True)
        fits &= np.array([value in allowed for value in distinct.tolist()], bool)[which]
    return fits


def _matrices(evaluator: Evaluator, profile: Profile, points: np.ndarray, limits: Limits) -> np.ndarray:
    count = points.shape[1]
    scenarios = len(evaluator.problem.scenarios)
    work = scenarios * evaluator.work(profile, evaluator.space.at(points), count)
    matrices = np.full((count, scenarios * evaluator.space.observation.size**2), np.nan)
    batch = np.cumsum(work) // _BATCH_WORK if np.isfinite(work).all() else np.empty(0)
    for number in np.unique(batch):
        if limits.reached:
            raise OutOfTimeError
        columns = np.flatnonzero(batch == number)
        matrices[columns] = evaluator.matrices(profile, points[:, columns]).reshape(-1, len(columns)).T
    if not np.isfinite(matrices).all():
        raise InputError("the information of every option is needed; give design.inspections a max")
    return matrices


def _joined(space: Space, parts: Sequence[Listing]) -> Listing:
    pool = np.concatenate([np.full(len(part), p) for p, part in enumerate(parts)])
    offsets = np.cumsum([0, *(len(part.matrices) for part in parts)])
    common = np.zeros(len(pool), int)
    for key in space.keys if len(space.profiles) > 1 else ():
        if key[0] == "chosen" or space.design.is_common(key[0]):
            values = np.concatenate([part.choices(0, np.arange(len(part)))[key] for part in parts])
            distinct, which = np.unique(values, return_inverse=True)
            common = np.unique(common * len(distinct) + which, return_inverse=True)[1]
    order = np.lexsort((common, pool))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., order]

    return Listing(
        space,
        pools=[part.pools[0] for part in parts],
        matrices=np.concatenate([part.matrices for part in parts]),
        pool=pool,
        common=common[order],
        setting=joined("setting"),
        matrix=joined("matrix") + offsets[pool],
        first=joined("first"),
        step=joined("step"),
        most=joined("most"),
    )
