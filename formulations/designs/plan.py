"""A plan: what the laboratory does, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np


@dataclass(frozen=True)
class Group:
    """A group of units at one stress, or one step of a step-stress test.

    Examples
    --------
    >>> import adtopt
    >>> group = adtopt.solve("connector-budget").plan.groups[0]
    >>> print(group.stress["x"], group.interval)
    0.46 4.0
    """

    stress: Mapping[str, float]
    units: float  # whole, except in an approximate plan
    duration: float
    times: tuple[float, ...] = ()  # of the inspections, since the test began; none if failures are seen at once
    interval: float | None = None  # None if the inspections are not evenly spaced
    weight: float | None = None  # the share of the units, in an approximate plan

    @property
    def inspections(self) -> int:
        return len(self.times)


@dataclass(frozen=True)
class Plan:
    """Groups of whole units, each at one stress. A kind of design whose plans differ from that has a subclass.

    Examples
    --------
    >>> import adtopt
    >>> plan = adtopt.solve("connector-budget").plan
    >>> print(plan.units == sum(group.units for group in plan.groups))
    True
    """

    groups: tuple[Group, ...]
    chosen: Mapping[str, float] = field(default_factory=dict)

    noun: ClassVar[str] = "group"

    @classmethod
    def of(cls, groups: Sequence[Group], chosen: Mapping[str, float]) -> Self:
        """With whatever follows from the groups filled in."""
        return cls(tuple(groups), chosen)

    @staticmethod
    def start_after(group: Group) -> float:
        """When the next group or step begins."""
        return 0.0

    @property
    def profiles(self) -> list[tuple[Group, ...]]:
        """For each set of units that are treated alike, the groups or steps that they go through."""
        return [(group,) for group in self.groups]

    @property
    def units(self) -> float:
        return sum(profile[0].units for profile in self.profiles)

    @property
    def inspected(self) -> bool:
        return bool(self.groups[0].times)

    @property
    def chambers(self) -> list[list[int]]:
        """The groups at each stress."""
        at_stress: dict[frozenset, list[int]] = {}
        for g, group in enumerate(self.groups):
            at_stress.setdefault(frozenset(group.stress.items()), []).append(g)
        return list(at_stress.values())

    @property
    def sees_failures(self) -> bool:
        """Its data are lives, and not readings."""
        return not self.inspected

    def with_more_units(self, g: int, more: int) -> Self:
        """In group g, and in every step that its units go through."""
        groups = list(self.groups)
        groups[g] = replace(groups[g], units=groups[g].units + more)
        return replace(self, groups=tuple(groups))

    def regrouped(self, groups: Sequence[Group], units: float) -> Self:
        """With other groups, which are scaled to so many units if they can be."""
        return replace(self, groups=tuple(groups))

    def above_share(self, share: float) -> list[Group]:
        """The groups that are not negligible. A whole unit never is."""
        return list(self.groups)

    def in_whole_units(self) -> "Plan":
        return self

    def to_dict(self) -> dict[str, Any]:
        entries = [entry_of(group, units=round(group.units)) for group in self.groups]
        return {"groups": entries, "chosen": dict(self.chosen)}


class InspectedLifePlan(Plan):
    """Its inspections show only whether a unit has failed."""

    @property
    def sees_failures(self) -> bool:
        return True


def entry_of(group: Group, **amount: float | None) -> dict[str, Any]:
    """The group in a result's JSON."""
    entry: dict[str, Any] = {"stress": dict(group.stress), **amount}
    if group.times:
        entry |= {"inspections": group.inspections, "interval": group.interval, "times": list(group.times)}
    return entry | {"duration": group.duration}


def even_times(inspections: int, interval: float, at_zero: bool = False, begun: float = 0.0) -> tuple[float, ...]:
    times = begun + interval * (np.arange(inspections) + (not at_zero))
    if np.all(times * 16 % 1 == 0) and times.max(initial=0.0) < 1e10:  # they have under 15 digits as they are
        return tuple(times.tolist())
    return tuple(map(float, map("{:.15g}".format, times.tolist())))
