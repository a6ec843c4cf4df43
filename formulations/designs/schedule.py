"""A group's inspections: evenly spaced, at given times, freely placed, or chosen out of a list."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import MAX_INSPECTIONS, DesignKeys, Entry, check_size
from adtopt.formulations.designs.plan import Plan, even_times
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range, given, only
from adtopt.formulations.designs.spacing import Spacing
from adtopt.symbolic.errors import InputError

_MOST_NAMED = 3  # times of one group that are not allowed


def with_allowed_times(table: DesignKeys) -> DesignKeys:
    """The table with its allowed times in order, each once."""
    times = sorted(set(table.allowed_times or ()))
    if table.times:
        raise InputError("design.times fixes the schedule, and design.allowed_times leaves it to choose; give one")
    for time in times:
        check_size(time, "design.allowed_times")
    if times[0] < 0 or times[-1] <= 0:
        raise InputError("design.allowed_times are counted from the start: none is below 0, and one must be later")
    for time, later in pairwise(times):
        if later - time < tolerances.SAME_TIME * later:
            raise InputError(f"design.allowed_times: {time!r} and {later!r} are all but the same; keep one of them")
    return table.model_copy(update={"allowed_times": times})


def allowed_durations(ranges: GroupRanges, table: DesignKeys, unaged: bool = False) -> Range:
    """Those of the allowed times at which a group may end."""
    ends = tuple(time for time in table.allowed_times or () if time in ranges.duration and (time or unaged))
    if not ends:
        raise InputError(f"design.allowed_times has no time at which to end, as the duration must be {ranges.duration}")
    return Range(ends[0], ends[-1], values=ends)


def implied_ranges(ranges: GroupRanges, table: DesignKeys) -> GroupRanges:
    if table.times:
        count = len(table.times)
        end = table.times[-1]
        if count not in ranges.inspections or end not in ranges.duration or table.interval is not None:
            raise InputError("design.times fixes the inspections, interval and duration; leave those keys out")
        return replace(ranges, inspections=Range(count, count, 1), duration=only(end))
    inspections = ranges.inspections.within(low=1 + table.inspect_at_zero)
    if inspections.low > inspections.high:
        raise InputError("design.inspections: with inspect_at_zero at least 2 are needed")
    if table.allowed_times or table.spacing == "free":
        key = "design.allowed_times" if table.allowed_times else 'design.spacing = "free"'
        if ranges.interval != Range() or ranges.duration.step or ranges.duration.values:
            raise InputError(f"{key} takes min_gap and a range for the duration, and no interval")
    if table.allowed_times:
        end = allowed_durations(ranges, table).high
        earliest = Spacing.among(table.allowed_times, table.min_gap).earliest(len(table.allowed_times))
        room = sum(time <= end for time in earliest) + table.inspect_at_zero
        if room < inspections.low:
            apart = f", with min_gap = {table.min_gap:g} before each" if table.min_gap else ""
            raise InputError(
                f"design.allowed_times has room for {room} inspections up to {end:g}{apart}, and a group needs "
                f"{inspections.low:g}; allow more times, or fewer inspections"
            )
    return replace(ranges, inspections=inspections)


def decisions(design: Design, ranges: GroupRanges) -> dict[tuple, Range]:
    """Of the interval and the duration, the one that must lie on a grid is decided, and the other follows."""
    if design.evenly_spaced:
        if ranges.duration.discrete and not ranges.interval.discrete:
            return {("duration",): ranges.duration}
        return {("interval",): ranges.interval}
    times = design.spacing.decisions(ranges, design.inspect_at_zero) if design.spacing else []
    return {("time", j): allowed for j, allowed in enumerate(times)}


def allowed_time_limits(design: Design, plan: Plan, g: int) -> Iterator[Limit]:
    """One for each time that is not allowed. Of an inspection at time 0, `inspect_at_zero` decides."""
    if times := design.allowed_times:
        allowed = Range(times[0], times[-1], values=times)
        strays = (time for time in plan.groups[g].times if time not in allowed and (time or design.read_once))
        for time in islice(strays, _MOST_NAMED):
            yield Limit("design.allowed_times", f"an inspection time of group {g + 1}", time, allowed)


def limits(design: Design, plan: Plan, g: int) -> Iterator[Limit]:
    group = plan.groups[g]
    ranges = design.ranges_of(g)
    name = f"{plan.noun} {g + 1}"
    yield Limit("design.inspections", f"the number of inspections of {name}", group.inspections, ranges.inspections)
    at_zero = float(group.times[0] == 0)
    wanted = only(float(design.inspect_at_zero))
    key = "design.times" if ranges.times else "design.inspect_at_zero"
    yield Limit(key, f"the number of inspections of {name} at time 0", at_zero, wanted)
    start = group.times[-1] - group.duration
    # Equal intervals need no look at what may be very many times.
    times = group.times[:2] if group.interval is not None and design.min_gap is None else group.times
    gaps = np.diff([start, *(time for time in times if time > 0)])
    if design.min_gap is not None:
        yield Limit("design.min_gap", f"the shortest gap of {name}", float(gaps.min()), Range(design.min_gap))
    elif design.spacing and gaps.min() <= 0:  # only a solver can give a time twice
        yield Limit("design.allowed_times", f"the shortest gap of {name}", float(gaps.min()), Range(design.spacing.gap))
    elif design.evenly_spaced:
        yield Limit("design.interval", f"the interval of {name}", group.interval or float(gaps[0]), ranges.interval)
        if group.interval is None:
            yield Limit("design.spacing", f"the longest gap of {name}", float(gaps.max()), only(float(gaps.min())))
    if design.shared or design.times:
        key = "design.times" if design.times else "design.schedule"
        common = design.times or plan.groups[0].times
        yield Limit(key, f"the number of inspections of {name}", group.inspections, only(len(common)))
        time, due = max(zip(group.times, common, strict=False), key=lambda pair: abs(pair[0] - pair[1]))
        yield Limit(key, f"an inspection time of {name}", time, only(due))


def duration_limits(design: Design, plan: Plan, g: int) -> Iterator[Limit]:
    """For a group whose whole schedule is its duration."""
    if design.shared:
        common = only(plan.groups[0].duration)
        yield Limit("design.schedule", f"the duration of group {g + 1}", plan.groups[g].duration, common)


def read_times(
    design: Design, entry: Entry, ranges: GroupRanges, begun: float, key: str
) -> tuple[tuple[float, ...], float | None]:
    """The times of a plan file's entry, and the interval if they are evenly spaced."""
    times = entry.times or (design.times if entry.interval is None else None)
    if not times:
        return _even_schedule(design, entry, ranges, begun, key)
    if times[0] < begun or times[-1] <= begun or any(a >= b for a, b in pairwise(times)):
        raise InputError(f"{key}.times must rise, from {begun:g} or later")
    gaps = np.diff([begun, *(time for time in times if time > begun)])
    other_interval = entry.interval and not np.allclose(gaps, entry.interval, tolerances.TYPED, 0)
    if entry.inspections not in (None, len(times)) or other_interval:
        raise InputError(f"{key}: times disagree with inspections or interval; leave out one or the other")
    even = np.ptp(gaps) <= tolerances.FEASIBILITY * gaps[0]
    return tuple(times), float(gaps[0]) if even else None


def _even_schedule(
    design: Design, entry: Entry, ranges: GroupRanges, begun: float, key: str
) -> tuple[tuple[float, ...], float]:
    interval = entry.interval or (ranges.interval.low if ranges.interval.fixed else None)
    duration = entry.duration or (ranges.duration.low if ranges.duration.fixed else None)
    implied = round(duration / interval) + design.inspect_at_zero if duration and interval else None
    stated = entry.inspections or (None if ranges.inspections.fixed else implied)
    count = round(given(stated, ranges.inspections, f"{key}.inspections"))
    gaps = count - design.inspect_at_zero
    if not 1 <= gaps <= MAX_INSPECTIONS:
        if count == implied:
            raise InputError(
                f"{key}: the interval {interval:g} makes {gaps:.6g} inspections in the duration {duration:g}, "
                f"and there must be between 1 and {MAX_INSPECTIONS}"
            )
        raise InputError(f"{key}: it needs between 1 and {MAX_INSPECTIONS} inspections after time 0")
    if duration and not ranges.interval.fixed:
        exact = duration / gaps
        if abs((interval or exact) / exact - 1) < tolerances.TYPED:
            interval = exact
    interval = given(interval, ranges.interval, f"{key}.interval or times")
    return even_times(count, interval, design.inspect_at_zero, begun), interval
