"""Schedules that the file prescribes: `times` in [design], and in an entry of its groups."""

from itertools import pairwise

from adtopt.formulations.designs.keys import DesignKeys, GroupTable, check_size
from adtopt.symbolic.errors import InputError

_TIMING = ("inspections", "interval", "duration")
_NOTHING_TO_PLACE = {"spacing": "equal", "min_gap": None, "allowed_times": None}


def own_times(table: DesignKeys) -> dict[str, list[float]]:
    """Those of the listed groups or steps that have any, by their key."""
    return {
        f"design.{name}[{g}].times": entry.times
        for name, entries in (("groups", table.groups), ("steps", table.steps))
        if isinstance(entries, list)
        for g, entry in enumerate(entries)
        if entry.times
    }


def with_fixed_times(table: DesignKeys) -> DesignKeys:
    """The table with each list of times checked, and beginning at 0 under `inspect_at_zero`."""
    own = own_times(table)
    if own and table.schedule == "shared":
        raise InputError(f'{next(iter(own))}: schedule = "shared" gives all groups the same times; leave one key out')
    if own and isinstance(table.groups, list):
        groups = [_checked_entry(table, entry, f"design.groups[{g}]") for g, entry in enumerate(table.groups)]
        table = table.model_copy(update={"groups": groups} | (_NOTHING_TO_PLACE if len(own) == len(groups) else {}))
    if not table.times:
        return table
    if table.min_gap:
        raise InputError("design.times must rise, from 0 or later, and leave no spacing to choose")
    times = _checked_times(table, table.times, "design.times")
    schedule = "separate" if own else "shared"
    return table.model_copy(update={"times": times, "inspect_at_zero": times[0] == 0, "schedule": schedule})


def _checked_times(table: DesignKeys, times: list[float], key: str) -> list[float]:
    for time in times:
        check_size(time, key)
    if times[0] < 0 or times[-1] <= 0 or any(a >= b for a, b in pairwise(times)):
        raise InputError(f"{key} must rise, from 0 or later, and end after 0")
    return [0.0, *times] if table.inspect_at_zero and times[0] > 0 else times


def _checked_entry(table: DesignKeys, entry: GroupTable, key: str) -> GroupTable:
    for name in (name for name in _TIMING if getattr(entry, name) is not None):
        if entry.times:
            raise InputError(f"{key}.{name}: the group's times fix its inspections, interval and duration; give one")
        if table.times:
            raise InputError(f"{key}.{name}: design.times is the schedule of each group without times of its own")
    if not entry.times:
        return entry
    return entry.model_copy(update={"times": _checked_times(table, entry.times, f"{key}.times")})
