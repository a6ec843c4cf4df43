"""From `design.done` to the groups that were tested earlier. The design's ranges do not bind them."""

from collections.abc import Sequence
from dataclasses import replace

from adtopt.formulations import tolerances
from adtopt.formulations.designs import schedule
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import Entry, check_size
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import GroupRanges, Range
from adtopt.formulations.problem.problem import Stress
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

_UNBOUND = GroupRanges({}, Range(), Range(), Range(1, step=1), Range(), Range())


def read_done(entries: Sequence[Entry], design: Design, stresses: Sequence[Stress]) -> Plan | None:
    groups = tuple(_group(entry, design, stresses, f"design.done[{g}]") for g, entry in enumerate(entries))
    return Plan(groups) if groups else None


def _group(entry: Entry, design: Design, stresses: Sequence[Stress], key: str) -> Group:
    levels = {**entry.stress, **(entry.model_extra or {})}
    names = [stress.name for stress in stresses]
    for unknown in sorted(levels.keys() - set(names)):
        raise InputError(f"{key}: unknown key {unknown!r}; {nearest(unknown, [*names, *Entry.model_fields])}")
    for stress in stresses:
        if stress.name not in levels and not stress.range.fixed:
            raise InputError(f"{key}.{stress.name} is missing; give the level at which the group was tested")
    if entry.units is None or entry.weight is not None:
        raise InputError(f"{key}: give units, the number that was tested, and no weight")
    for name, value in (("interval", entry.interval), ("duration", entry.duration), *levels.items()):
        check_size(value, f"{key}.{name}")
    for time in entry.times or ():
        check_size(time, f"{key}.times")
    setting = {stress.name: levels.get(stress.name, stress.range.low) for stress in stresses}
    return Group(setting, entry.units, *_schedule(entry, design, key))


def _schedule(entry: Entry, design: Design, key: str) -> tuple[float, tuple[float, ...], float | None]:
    """The duration, the times and the interval."""
    if design.read_once:
        stated = {*(entry.times or ()), entry.duration} - {None}
        time = stated.pop() if len(stated) == 1 else None
        if time is None or time < 0 or entry.interval or entry.inspections not in (None, 1):
            raise InputError(f"{key}: a destructive test reads each unit once; give the group one duration")
        return time, (time,), None
    if not (design.inspected or entry.times or entry.inspections or entry.interval):
        if not entry.duration:
            raise InputError(f"{key}: give the duration for which the group's lives were watched")
        return entry.duration, (), None
    times, interval = _times(entry, design, key)
    if design.sees_failures and times[0] == 0:
        raise InputError(f"{key}.times: an inspection at time 0 tells nothing in a life test; leave it out")
    if entry.duration is not None and abs(entry.duration / times[-1] - 1) > tolerances.TYPED:
        raise InputError(f"{key}.duration = {entry.duration:g}, but its last inspection is at {times[-1]:g}")
    return times[-1], times, interval


def _times(entry: Entry, design: Design, key: str) -> tuple[tuple[float, ...], float | None]:
    said = sum(bool(value) for value in (entry.inspections, entry.interval, entry.duration))
    if not (entry.times or said >= 2 or (design.times and not said)):
        raise InputError(f"{key}: say when the group was inspected, with times, or with inspections and interval")
    times, interval = schedule.read_times(replace(design, times=None) if said else design, entry, _UNBOUND, 0.0, key)
    return ((0.0, *times) if design.inspect_at_zero and times[0] > 0 else times), interval
