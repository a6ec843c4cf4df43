"""Approximate designs: shares of the units in place of whole ones, on one fixed schedule."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.constant_stress import ConstantStress
from adtopt.formulations.designs.design import Entries
from adtopt.formulations.designs.fixed_times import own_times
from adtopt.formulations.designs.keys import DesignKeys, Entry, GroupTable, PlanFile
from adtopt.formulations.designs.plan import Group, Plan, entry_of
from adtopt.formulations.designs.ranges import GroupRanges, Range
from adtopt.symbolic.errors import InputError

_ONE_SCHEDULE = 'shares need one fixed schedule and gauge; use kind = "constant-stress" to choose them'


class SharesPlan(Plan):
    @classmethod
    def of(cls, groups: Sequence[Group], chosen: Mapping[str, float]) -> Self:
        total = sum(group.units for group in groups)
        return cls(tuple(replace(group, weight=group.units / total) for group in groups), chosen)

    def regrouped(self, groups: Sequence[Group], units: float) -> Self:
        weighted = self.of(groups, self.chosen).groups
        return replace(self, groups=tuple(replace(one, units=(one.weight or 0.0) * units) for one in weighted))

    def above_share(self, share: float) -> list[Group]:
        return [group for group in self.groups if group.units >= share * self.units]

    def in_whole_units(self) -> Plan:
        """By largest remainders."""
        total = int(self.units + tolerances.WHOLE_UNITS)
        if total < len(self.groups):
            raise InputError(f"shares of {self.units:.3g} units in all cannot be made whole; raise design.total_units")
        exact = np.array([group.units for group in self.groups]) * total / self.units
        units = np.floor(exact)
        units[np.argsort(units - exact, kind="stable")[: total - int(units.sum())]] += 1
        pairs = zip(self.groups, units.tolist(), strict=True)
        return Plan(tuple(replace(group, units=count, weight=None) for group, count in pairs if count), self.chosen)

    def to_dict(self) -> dict[str, Any]:
        entries = [entry_of(group, weight=group.weight) for group in self.groups]
        return {"groups": entries, "total_units": self.units, "chosen": dict(self.chosen)}


class Approximate(ConstantStress):
    kind = "approximate"
    plan_type = SharesPlan
    refused_keys: ClassVar[Mapping[str, str]] = {
        **ConstantStress.refused_keys,
        "units": "shares have no whole units; give total_units, or a weight for a listed group",
        "min_gap": _ONE_SCHEDULE,
        "allowed_times": _ONE_SCHEDULE,
        "choose": _ONE_SCHEDULE,
    }
    common_keys = frozenset({"units", "inspections", "interval", "duration"})

    whole_units = False

    @classmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        table = super().checked_keys(table)
        return table if own_times(table) else table.model_copy(update={"schedule": "shared"})

    @classmethod
    def entries(cls, table: DesignKeys, stresses: int, parameters: int) -> Entries:
        if table.groups is not None or not stresses:
            return super().entries(table, stresses, parameters)
        # Carathéodory: an optimal approximate design needs no more points than the matrix has distinct entries.
        count = parameters * (parameters + 1) // 2 + 1
        return Entries([GroupTable.model_validate({})] * count, listed=False, unlimited=True)

    @classmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        ranges = replace(super().with_schedule(ranges, table), units=Range())
        if table.times:
            return ranges
        inspections = ranges.inspections
        interval = ranges.interval
        duration = ranges.duration
        if interval.fixed and duration.fixed:
            implied = duration.low / interval.low + table.inspect_at_zero
            inspections = inspections.within(implied, implied)
            if not inspections.fixed:
                raise InputError(
                    f"design.interval = {interval.low:g} makes {implied:.7g} inspections in design.duration = "
                    f"{duration.low:g}, which is no allowed whole number"
                )
        if not inspections.fixed or not (interval.fixed or duration.fixed):
            raise InputError("design: shares need one fixed schedule; give times, or inspections and an interval")
        return replace(ranges, inspections=inspections)

    def read_groups(self, file: PlanFile, entries: Sequence[Entry]) -> list[Group]:
        """Of one unit in all."""
        amounts = [entry.weight if entry.weight is not None else entry.units or 0 for entry in entries]
        total = sum(amounts)
        if not all(entry.units for entry in entries) and abs(total - 1) > tolerances.TYPED * len(entries):
            raise InputError(f"the plan's weights add up to {total:g}; they must add up to 1")
        shares = [
            one.model_copy(update={"units": amount / total}) for one, amount in zip(entries, amounts, strict=True)
        ]
        return [replace(group, weight=group.units) for group in super().read_groups(file, shares)]

    def unused_in(self, file: PlanFile, entries: Sequence[Entry], plan: Plan) -> Iterator[str]:
        stated = [entry.units or file.units for entry in entries]
        if any(units and round(group.units) != units for units, group in zip(stated, plan.groups, strict=True)):
            yield f"the plan's units are not used as such: its shares are of {plan.units:g} units; set total_units"

    def instructions(self, plan: Plan) -> list[str]:
        return ["The shares are not rounded to whole units."]
