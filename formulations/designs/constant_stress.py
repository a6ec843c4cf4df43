"""Groups of whole units, each inspected at one stress. The other kinds say where they differ from this one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

from adtopt.formulations import tolerances
from adtopt.formulations.designs import schedule
from adtopt.formulations.designs.design import Design, Entries, Profile
from adtopt.formulations.designs.fixed_times import own_times, with_fixed_times
from adtopt.formulations.designs.keys import DesignKeys, Entry, GroupTable, PlanFile, check_size
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range, given
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations import inspection_of, withdrawal_of
from adtopt.symbolic.observations.observation import Observation


class ConstantStress(Design):
    kind = "constant-stress"
    plan_type = Plan
    refused_keys: ClassVar[Mapping[str, str]] = {"steps": 'steps need kind = "step-stress"'}
    common_keys = frozenset()
    total_keys = frozenset()
    schedule_keys: ClassVar[tuple[str, ...]] = ("inspections", "interval", "duration", "times")

    whole_units = True
    inspected = True
    changes_stress = False

    @classmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        if table.spacing == "free" and "min_gap" in cls.refused_keys:
            raise InputError(f'design.spacing = "free": {cls.refused_keys["min_gap"]}')
        if (table.spacing == "free") != (table.min_gap is not None) and not table.allowed_times:
            raise InputError('design.spacing = "free" and design.min_gap go together; give both or neither')
        for key, reason in cls.refused_keys.items():
            if getattr(table, key):
                raise InputError(f"design.{key}: {reason}")
        if "times" in cls.refused_keys and (own := own_times(table)):
            raise InputError(f"{next(iter(own))}: {cls.refused_keys['times']}")
        return with_fixed_times(schedule.with_allowed_times(table) if table.allowed_times else table)

    @classmethod
    def entries(cls, table: DesignKeys, stresses: int, parameters: int) -> Entries:
        if isinstance(table.groups, list):
            return Entries(table.groups, listed=True)
        if table.groups is None and stresses:
            raise InputError("design.groups is missing; list the groups, or give their number, such as groups = 2")
        return Entries([GroupTable.model_validate({})] * (table.groups or 1), listed=False)

    @classmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        return schedule.implied_ranges(ranges, table)

    def observation(self, law: Law) -> Observation:
        observation = withdrawal_of(law, stepped=self.changes_stress) if self.withdraws else inspection_of(law)
        if 0 in (self.allowed_times or ()) and not (self.inspect_at_zero or observation.additive):
            raise InputError(
                "design.allowed_times: under this model a reading at time 0 can tell something, and the search does "
                "not choose it; set inspect_at_zero = true, or take 0 off the list"
            )
        return observation

    def profiles(self, groups: int) -> list[Profile]:
        return [(g,) for g in range(groups)]

    def is_common(self, decision: str) -> bool:
        return self.shared and decision in ("inspections", "interval", "duration", "time")

    def schedule_decisions(self, ranges: GroupRanges) -> dict[tuple, Range]:
        return schedule.decisions(self.of_group(ranges), ranges)

    def group_limits(self, plan: Plan, g: int) -> Iterator[Limit]:
        group = plan.groups[g]
        ranges = self.ranges_of(g)
        name = f"{plan.noun} {g + 1}"
        if self.whole_units:
            yield Limit("design.units", f"the number of units of {name}", group.units, ranges.units)
        yield Limit("weight", f"the share of {name}", group.units / plan.units, ranges.weight)
        yield Limit("design.duration", f"the duration of {name}", group.duration, ranges.duration)
        yield from schedule.allowed_time_limits(self.of_group(ranges), plan, g)
        yield from self._schedule_limits(plan, g)

    def _schedule_limits(self, plan: Plan, g: int) -> Iterator[Limit]:
        return schedule.limits(self.of_group(self.ranges_of(g)), plan, g)

    def total_limits(self, plan: Plan) -> Iterator[Limit]:
        readings = sum(group.units * group.inspections for group in plan.groups)
        yield Limit("design.total_units", "the number of units", plan.units, self.total_units)
        yield Limit("design.total_measurements", "the number of readings", readings, self.total_measurements)

    def read_groups(self, file: PlanFile, entries: Sequence[Entry]) -> list[Group]:
        has_all_units = len(self.profiles(len(entries))) == 1 and self.total_units.fixed
        groups: list[Group] = []
        for g, entry in enumerate(entries):
            key = f"{self.plan_type.noun}s[{g}]"
            ranges = self.ranges_of(g)
            stress = _read_stress(entry, ranges, key)
            units = given(entry.units, self.total_units if has_all_units else ranges.units, f"{key}.units")
            begun = self.plan_type.start_after(groups[-1]) if groups else 0.0
            groups.append(Group(stress, units, *self._read_schedule(entry, ranges, begun, key)))
        return groups

    def _read_schedule(
        self, entry: Entry, ranges: GroupRanges, begun: float, key: str
    ) -> tuple[float, tuple[float, ...], float | None]:
        """The duration, the times and the interval."""
        times, interval = schedule.read_times(self.of_group(ranges), entry, ranges, begun, key)
        duration = times[-1] - begun
        if entry.duration and abs(duration / entry.duration - 1) > tolerances.TYPED:
            raise InputError(f"{key}.duration = {entry.duration:g}, but its last inspection is at {duration:g}")
        return duration, times, interval

    def unused_in(self, file: PlanFile, entries: Sequence[Entry], plan: Plan) -> Iterator[str]:
        if any(entry.weight is not None for entry in entries):
            yield 'the plan\'s weights are not used, since only design.kind = "approximate" has shares'
        if file.total_units not in (None, plan.units):
            yield (
                f"the plan's total_units = {file.total_units:g} is not used: its {plan.noun}s have {plan.units:g} units"
            )

    def instructions(self, plan: Plan) -> list[str]:
        return []


def _read_stress(entry: Entry, ranges: GroupRanges, key: str) -> dict[str, float]:
    for name, value in (("interval", entry.interval), ("duration", entry.duration), *entry.stress.items()):
        check_size(value, f"{key}.{name}")
    for time in entry.times or ():
        check_size(time, f"{key}.times")
    for unknown in entry.stress.keys() - ranges.stress.keys():
        raise InputError(f"{key}: unknown key {unknown!r}; {nearest(unknown, [*ranges.stress, *Entry.model_fields])}")
    return {
        name: given(entry.stress.get(name), allowed, f"{key}.stress.{name}") for name, allowed in ranges.stress.items()
    }
