"""Life tests: of each unit only the time of failure is seen, up to its group's duration: at once, or at inspections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from adtopt.formulations.designs import schedule
from adtopt.formulations.designs.constant_stress import ConstantStress
from adtopt.formulations.designs.fixed_times import own_times
from adtopt.formulations.designs.keys import DesignKeys, Entry, PlanFile
from adtopt.formulations.designs.plan import InspectedLifePlan, Plan
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range, given
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.inspected_life import InspectedLife
from adtopt.symbolic.observations.observation import Observation

_WORKS_AT_FIRST = "an inspection at time 0 tells nothing in a life test, where every unit begins working; leave it out"


class LifeTest(ConstantStress):
    kind = "life-test"
    refused_keys: ClassVar[Mapping[str, str]] = {
        **ConstantStress.refused_keys,
        "inspect_at_zero": _WORKS_AT_FIRST,
        "total_measurements": "a life test has no inspections unless you give times, inspections or interval",
    }
    schedule_keys = ("duration",)

    sees_failures = True
    inspected = False

    @classmethod
    def with_schedule(cls, ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
        return replace(ranges, inspections=Range(1, 1, 1))

    def observation(self, law: Law) -> Observation:
        return FailureTime(law)

    def schedule_decisions(self, ranges: GroupRanges) -> dict[tuple, Range]:
        return {("duration",): ranges.duration}

    def _schedule_limits(self, plan: Plan, g: int) -> Iterator[Limit]:
        return schedule.duration_limits(self, plan, g)

    def _read_schedule(
        self, entry: Entry, ranges: GroupRanges, begun: float, key: str
    ) -> tuple[float, tuple[float, ...], float | None]:
        return given(entry.duration, ranges.duration, f"{key}.duration"), (), None

    def unused_in(self, file: PlanFile, entries: Sequence[Entry], plan: Plan) -> Iterator[str]:
        for key in ("inspections", "interval", "times"):
            if any(getattr(table, key) for table in (file, *entries)):
                yield f"the plan's key {key} is not used, since a life test has no inspections unless they are planned"
        yield from super().unused_in(file, entries, plan)

    def instructions(self, plan: Plan) -> list[str]:
        return [
            "Record each unit's time of failure, and stop at the duration. "
            "A unit that still works then is recorded with that time, as not failed."
        ]


class InspectedLifeTest(ConstantStress):
    """A failure is seen only at the next inspection."""

    kind = LifeTest.kind
    plan_type = InspectedLifePlan
    refused_keys: ClassVar[Mapping[str, str]] = {**ConstantStress.refused_keys, "inspect_at_zero": _WORKS_AT_FIRST}

    sees_failures = True

    @staticmethod
    def is_stated(table: DesignKeys) -> bool:
        """Whether it is a life test that says anything of inspections."""
        entries = table.groups if isinstance(table.groups, list) else []
        timed = any(one.inspections or one.interval or one.times for one in entries)
        keys = (
            table.inspections,
            table.interval,
            table.times,
            table.allowed_times,
            table.min_gap,
            table.spacing == "free",
        )
        return table.kind == LifeTest.kind and (timed or any(keys))

    @classmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        for key, times in {"design.times": table.times, **own_times(table)}.items():
            if times and times[0] == 0:
                raise InputError(f"{key}: {_WORKS_AT_FIRST}")
        return super().checked_keys(table)

    def observation(self, law: Law) -> Observation:
        return InspectedLife(law)

    def instructions(self, plan: Plan) -> list[str]:
        return [
            "For each unit, record the last inspection at which it worked (lower, 0 if there was none) and the one at "
            "which it was found failed (upper, blank if it still works at the end)."
        ]
