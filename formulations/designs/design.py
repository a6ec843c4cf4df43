"""What every kind of design provides: reading its keys, its decisions, its limits, and reading and showing a plan."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import sympy as sp

from adtopt.formulations.designs.keys import DesignKeys, Entry, GroupTable, PlanFile
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range
from adtopt.formulations.designs.spacing import Spacing
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import Program

Profile = tuple[int, ...]  # the groups or steps that one unit goes through


class Entries(NamedTuple):
    tables: Sequence[GroupTable]
    listed: bool
    unlimited: bool = False


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    group_ranges: tuple[GroupRanges, ...]
    listed: bool  # the file lists the groups and each is used; otherwise they are alike, and may stay empty
    unlimited: bool  # there may be any number of groups
    total_duration: Range  # of the steps together
    inspect_at_zero: bool
    times: tuple[float, ...] | None
    allowed_times: tuple[float, ...] | None  # rising
    min_gap: float | None  # without allowed_times, it is set if, and only if, the spacing is free
    shared: bool
    total_units: Range
    total_measurements: Range
    region: Mapping[str, sp.Expr]  # the text of an inequality: the expression that it keeps at or below zero
    choose: Mapping[str, Range]
    withdraws: bool = False  # a unit is not read again after a reading past the threshold
    region_scales: tuple[float, ...] = ()  # of those expressions: see `region.py`
    least_region_scales: tuple[float, ...] = ()  # for the verdict: the search's may be raised to allow for rounding

    kind: ClassVar[str]  # its name in a file
    plan_type: ClassVar[type[Plan]]
    refused_keys: ClassVar[Mapping[str, str]]  # of [design], each with the reason
    common_keys: ClassVar[frozenset[str]]  # one entry of the groups cannot have its own
    total_keys: ClassVar[frozenset[str]]  # in [design] they limit the whole test, and not each entry
    schedule_keys: ClassVar[tuple[str, ...]]  # the top level of a plan file may give them for all entries

    whole_units: ClassVar[bool]
    sees_failures: ClassVar[bool] = False  # its data are lives, and not readings
    inspected: ClassVar[bool]
    changes_stress: ClassVar[bool]  # during a unit's test
    read_once: ClassVar[bool] = False  # at its group's duration, which may be 0
    shares_chambers: ClassVar[bool] = False  # groups at one stress do, and pay only for the longest of their durations

    @property
    def free_spacing(self) -> bool:
        return self.min_gap is not None and self.allowed_times is None

    @cached_property
    def spacing(self) -> Spacing | None:
        """If the times of the inspections are chosen one by one."""
        if self.allowed_times and not self.read_once:
            return Spacing.among(self.allowed_times, self.min_gap)
        return None if self.min_gap is None else Spacing(self.min_gap)

    @property
    def evenly_spaced(self) -> bool:
        return self.inspected and not (self.read_once or self.spacing or self.times)

    @property
    def limits_failures(self) -> bool:
        return any(ranges.limits_failures for ranges in self.group_ranges)

    @cached_property
    def outside(self) -> Program:
        """For each inequality of the region, a value that is positive outside it, as a share of its scale."""
        scales = self.region_scales or [1] * len(self.region)
        return Program(excess / scale for excess, scale in zip(self.region.values(), scales, strict=True))

    def ranges_of(self, g: int) -> GroupRanges:
        """A given plan may have more groups than the design; they are compared with its last."""
        return self.group_ranges[min(g, len(self.group_ranges) - 1)]

    def of_group(self, ranges: GroupRanges) -> "Design":
        """The design as it holds for one group. Only this says how a group with times of its own is inspected."""
        return self if ranges.times is None else self._with_times[ranges.times]

    @cached_property
    def _with_times(self) -> dict[tuple[float, ...], "Design"]:
        return {
            times: replace(self, times=times, inspect_at_zero=times[0] == 0, min_gap=None, allowed_times=None)
            for ranges in self.group_ranges
            if (times := ranges.times)
        }

    # Reading a problem

    @classmethod
    @abstractmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        """The table with what it implies spelt out, or an InputError on keys that do not go together."""

    @classmethod
    @abstractmethod
    def entries(cls, table: DesignKeys, stresses: int, parameters: int) -> Entries:
        """A table for each group that a plan may have."""

    @classmethod
    @abstractmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        """A group's ranges with what the schedule implies."""

    @abstractmethod
    def observation(self, law: Law) -> Observation:
        """What is seen of a unit."""

    # Decisions

    @abstractmethod
    def profiles(self, groups: int) -> list[Profile]:
        """For each set of units that are treated alike, which of so many groups they go through."""

    @abstractmethod
    def is_common(self, decision: str) -> bool:
        """Whether one decision of this name stands for all groups."""

    @abstractmethod
    def schedule_decisions(self, ranges: GroupRanges) -> dict[tuple, Range]:
        """The decisions that time one group, by name and further index: ("interval",), ("duration",) or ("time", j)."""

    # Limits

    @abstractmethod
    def group_limits(self, plan: Plan, g: int) -> Iterator[Limit]:
        """On the amount and the schedule of a plan's group g."""

    @abstractmethod
    def total_limits(self, plan: Plan) -> Iterator[Limit]: ...

    # Reading and showing a plan

    @abstractmethod
    def read_groups(self, file: PlanFile, entries: Sequence[Entry]) -> list[Group]:
        """`entries` are the file's, with what its top level says for them."""

    @abstractmethod
    def unused_in(self, file: PlanFile, entries: Sequence[Entry], plan: Plan) -> Iterator[str]:
        """A sentence for what a plan file says in vain, under this kind of design."""

    @abstractmethod
    def instructions(self, plan: Plan) -> list[str]:
        """What a laboratory must know beside the table of groups."""
