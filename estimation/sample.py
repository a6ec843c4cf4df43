"""The readings of a test, checked and in order: from a table, or laid out by a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations import inspection_of
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.observation import Observation


@dataclass(frozen=True, eq=False)
class Sample:
    """A row for each unit and time, sorted by both. A row's stress is the one that acted up to its time."""

    labels: Sequence[str]  # of the units
    unit: np.ndarray  # an index into `labels`
    time: np.ndarray
    stress: Mapping[str, np.ndarray]
    degradation: np.ndarray  # NaN where nothing was read: such a row marks the end of a step, or of a life
    failed: np.ndarray | None = None  # only in a life test
    origin: float = 0.0  # the level at time 0 of a unit that was not read then; NaN if it is unknown
    count: np.ndarray | None = None  # in a life test: how many units a row stands for; None if one each
    lower: np.ndarray | None = None  # in a life test: a failure lies in (lower, time]; NaN if seen at `time`, or none
    censored: np.ndarray | None = None  # 1 where the degradation is really higher, -1 where lower; None if all exact
    inspections: np.ndarray | None = None  # in a planned life test: each row's times, filled up with the last

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def first(self) -> np.ndarray:
        """Whether a row is its unit's first."""
        return np.diff(self.unit, prepend=-1) != 0

    @cached_property
    def changed(self) -> np.ndarray:
        """Whether a row's stress differs from that of its unit's row before."""
        changed = np.zeros(len(self), bool)
        for column in self.stress.values():
            changed[1:] |= column[1:] != column[:-1]
        return changed & ~self.first

    @property
    def counts(self) -> np.ndarray:
        """How many units each row stands for."""
        return np.ones(len(self)) if self.count is None else np.asarray(self.count, float)

    @property
    def units(self) -> int:
        return round(self.counts[self.first].sum())

    @property
    def read_once(self) -> bool:
        """Whether each unit has one row, as in a destructive test."""
        return bool(self.first.all())

    @property
    def sides(self) -> np.ndarray:
        """`censored`, with 0 for each exact reading."""
        return np.zeros(len(self)) if self.censored is None else self.censored

    @property
    def in_interval(self) -> np.ndarray:
        """Whether a row is a failure that is known only within an interval."""
        return np.zeros(len(self), bool) if self.lower is None else ~np.isnan(self.lower)

    @property
    def life_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The times between which each life ended: equal if it was seen to end, and up to infinity for a survivor."""
        lower = self.time if self.lower is None else np.where(self.in_interval, self.lower, self.time)
        return lower, np.where(np.asarray(self.failed), self.time, np.inf)

    def observation(self, law: Law) -> Observation:
        """How its units were watched, whatever test the problem goes on to plan."""
        return inspection_of(law) if self.failed is None else FailureTime(law)

    def before(self, column: np.ndarray, at_first: float) -> np.ndarray:
        """The value in each unit's row before."""
        return np.where(self.first, at_first, np.roll(column, 1))

    def sums_before(self, column: np.ndarray) -> np.ndarray:
        """The sum over each unit's earlier rows."""
        sums = np.cumsum(column, axis=0) - column
        return np.asarray(sums - sums[np.flatnonzero(self.first)[np.cumsum(self.first) - 1]])

    def place(self, row: int) -> str:
        return f"unit {self.labels[self.unit[row]][:40]} at time {self.time[row]:g}"

    def take(self, rows: np.ndarray | slice) -> "Sample":
        return replace(
            self,
            unit=self.unit[rows],
            time=self.time[rows],
            stress={name: column[rows] for name, column in self.stress.items()},
            degradation=self.degradation[rows],
            failed=None if self.failed is None else self.failed[rows],
            count=None if self.count is None else self.count[rows],
            lower=None if self.lower is None else self.lower[rows],
            censored=None if self.censored is None else self.censored[rows],
            inspections=None if self.inspections is None else self.inspections[rows],
        )

    def parts(self, rows: int) -> list["Sample"]:
        """The sample cut between units, into parts of about so many rows."""
        starts = np.flatnonzero(self.first)
        cuts = starts[np.diff(starts // rows, prepend=-1) != 0]
        return [self.take(slice(begin, end)) for begin, end in pairwise([*cuts, len(self)])]

    def excerpt(self, rows: int, least_units: int = 20) -> "Sample":
        """About so many rows: units from all over the stress range, and of long series every so-manyth reading."""
        if len(self) <= rows:
            return self
        if self.failed is not None:
            return self._weighted_excerpt(self.failed, rows)
        starts = np.flatnonzero(self.first)
        by_stress = starts[np.lexsort([starts, *(column[starts] for column in self.stress.values())])]
        count = max(least_units, rows * len(starts) // len(self))
        chosen = by_stress[np.linspace(0, len(starts) - 1, count).round().astype(int)]
        few = self.take(np.isin(self.unit, self.unit[chosen]))
        regular = np.arange(len(few)) % max(1, len(few) // rows) == 0
        return few.take(regular | few.first | np.roll(few.first | few.changed, -1))

    def _weighted_excerpt(self, failed: np.ndarray, rows: int) -> "Sample":
        """Lives whose counts, no longer whole, stand for all. Neither rare failures nor rare survivors are lost."""
        order = np.lexsort([self.time, *self.stress.values()])
        count = np.zeros(len(self))
        for alike in (order[failed[order]], order[~failed[order]]):
            count[alike] = _thinned(self.counts[alike], rows // 2)
        return replace(self, count=count).take(count > 0)


def _thinned(counts: np.ndarray, most: int) -> np.ndarray:
    """Counts with the same sum, of which at most so many are not zero: a systematic sample, by size."""
    if len(counts) <= most:
        return counts
    # Half the picks go by rows, so that a few huge counts cannot crowd out all others.
    expected_picks = most * (counts / counts.sum() + 1 / len(counts)) / 2
    picked = np.diff(np.round(np.cumsum(expected_picks)), prepend=0) > 0
    weights = picked * counts / np.minimum(expected_picks, 1)
    return np.asarray(weights * counts.sum() / weights.sum())


def planned(plan: Plan) -> Sample:
    """The rows of a plan with whole units, with zeros for what will be read."""
    units = []
    times = []
    levels = []
    count = 0
    for profile in plan.profiles:
        rows = [(time, group.stress) for group in profile for time in _row_times(plan, group)]
        size = round(profile[0].units)
        units.append(np.repeat(np.arange(count, count + size), len(rows)))
        times.append(np.tile([float(time) for time, _ in rows], size))
        levels.append({name: np.tile([float(stress[name]) for _, stress in rows], size) for name in profile[0].stress})
        count += size
    time = np.concatenate(times)
    stress = {name: np.concatenate([level[name] for level in levels]) for name in levels[0]}
    sample = Sample([str(i + 1) for i in range(count)], np.concatenate(units), time, stress, np.zeros(len(time)))
    if plan.sees_failures:
        return replace(sample, failed=np.zeros(len(time), bool), inspections=_inspections(plan))
    return sample


def _row_times(plan: Plan, group: Group) -> tuple[float, ...]:
    return (group.duration,) if plan.sees_failures else group.times


def _inspections(plan: Plan) -> np.ndarray | None:
    if not plan.inspected:
        return None
    most = max(group.inspections for group in plan.groups)
    times = [np.pad(group.times, (0, most - group.inspections), "edge") for group in plan.groups]
    return np.repeat(times, [round(group.units) for group in plan.groups], axis=0)
