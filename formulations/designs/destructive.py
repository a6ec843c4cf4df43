"""Destructive tests: each unit is read once, at its group's duration, which is 0 for unaged units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from adtopt.formulations import tolerances
from adtopt.formulations.designs import schedule
from adtopt.formulations.designs.approximate import Approximate
from adtopt.formulations.designs.constant_stress import ConstantStress
from adtopt.formulations.designs.design import Entries
from adtopt.formulations.designs.keys import DesignKeys, Entry, PlanFile
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range, given
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations import inspection_of
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.observations.one_reading import OneReading

_READ_ONCE = "a destructive test reads each unit once, at its group's duration; list the times under duration"
_NO_SCHEDULE = {
    **dict.fromkeys(("inspections", "interval", "times", "min_gap"), _READ_ONCE),
    "inspect_at_zero": "a destructive test reads each unit once; for unaged units, let duration include 0",
}


class Destructive(ConstantStress):
    refused_keys: ClassVar[Mapping[str, str]] = {
        "steps": "a destructive test keeps each unit at one stress; give groups",
        **_NO_SCHEDULE,
    }
    common_keys = frozenset()
    schedule_keys = ("duration",)

    read_once = True
    shares_chambers = True

    @classmethod
    def entries(cls, table: DesignKeys, stresses: int, parameters: int) -> Entries:
        """The time tells groups apart as a stress does."""
        for g, entry in enumerate(table.groups if isinstance(table.groups, list) else ()):
            for key in sorted(entry.model_fields_set & _NO_SCHEDULE.keys()):
                raise InputError(f"design.groups[{g}].{key}: {_READ_ONCE}")
        return super().entries(table, stresses + 1, parameters)

    @classmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        duration = schedule.allowed_durations(ranges, table, unaged=True) if table.allowed_times else ranges.duration
        return replace(ranges, inspections=Range(1, 1, 1), duration=duration)

    def observation(self, law: Law) -> Observation:
        if getattr(law, "noisy_baseline", False):
            raise InputError("model.noisy_baseline: a destructive test has no baseline reading; leave the key out")
        if all(ranges.duration.high == 0 for ranges in self.group_ranges):
            raise InputError("design.duration = 0: some units must be aged; allow a longer duration too")
        return OneReading(law, repeated=inspection_of(law))

    def schedule_decisions(self, ranges: GroupRanges) -> dict[tuple, Range]:
        return {("duration",): ranges.duration}

    def _schedule_limits(self, plan: Plan, g: int) -> Iterator[Limit]:
        return schedule.duration_limits(self, plan, g)

    def _read_schedule(
        self, entry: Entry, ranges: GroupRanges, begun: float, key: str
    ) -> tuple[float, tuple[float, ...], float | None]:
        """A saved plan also has the one time as `times`."""
        if entry.inspections not in (None, 1) or len(entry.times or ()) > 1:
            raise InputError(f"{key}: a destructive test reads each unit once; give each time a group of its own")
        stated = [time for time in (entry.duration, *(entry.times or ()), entry.interval) if time is not None]
        duration = given(next(iter(stated), None), ranges.duration, f"{key}.duration")
        if any(time < 0 or abs(time - duration) > tolerances.TYPED * duration for time in stated):
            raise InputError(f"{key}: its one reading is at its duration, which is 0 or more; give only the duration")
        return duration, (duration,), None

    def unused_in(self, file: PlanFile, entries: Sequence[Entry], plan: Plan) -> Iterator[str]:
        for key in ("inspections", "interval", "times"):
            if getattr(file, key):
                yield f"the plan's top-level {key} is not used, since a destructive test reads each unit once"
        yield from super().unused_in(file, entries, plan)

    def instructions(self, plan: Plan) -> list[str]:
        sentences = ["Each unit is read once, at the end of its group's duration."]
        if unaged := [g for g, group in enumerate(plan.groups) if group.duration == 0]:
            sentences.append(f"Read {_named(unaged)} unaged, at time 0.")
        for chamber in plan.chambers:
            if len(aged := [g for g in chamber if g not in unaged]) > 1:
                sentences.append(f"One chamber holds {_named(aged)}.")
        return [" ".join(sentences), *super().instructions(plan)]


class DestructiveShares(Destructive, Approximate):
    refused_keys: ClassVar[Mapping[str, str]] = {
        key: reason
        for key, reason in {**Approximate.refused_keys, **Destructive.refused_keys}.items()
        if key != "allowed_times"
    }
    common_keys = frozenset({"units"})

    @classmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        if table.schedule == "shared":
            raise InputError(
                "design.schedule: with shares each group chooses its time; for one time, give duration as a number"
            )
        return super().checked_keys(table).model_copy(update={"schedule": "separate"})

    @classmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        return replace(super().with_schedule(ranges, table), units=Range())


def _named(groups: Sequence[int]) -> str:
    *first, last = (str(g + 1) for g in groups)
    return f"groups {', '.join(first)} and {last}" if first else f"group {last}"
