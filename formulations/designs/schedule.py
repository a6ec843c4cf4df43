"""A group's inspections: evenly spaced, at given times, or freely placed."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import MAX_FREE_TIMES, MAX_INSPECTIONS, DesignKeys, Entry
from adtopt.formulations.designs.plan import Plan, even_times
from adtopt.formulations.designs.ranges import GroupRanges, Limit, Range, given, only
from adtopt.symbolic.errors import InputError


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
    if table.spacing == "free":
        if ranges.interval != Range() or ranges.duration.step or ranges.duration.values:
            raise InputError('design.spacing = "free" takes min_gap and a range for the duration, and no interval')
        if not inspections.fixed or inspections.low > MAX_FREE_TIMES:
            raise InputError(
                f'design.spacing = "free" needs a fixed number of inspections, at most {MAX_FREE_TIMES}; '
                "`adtopt sweep` compares several"
            )
    return replace(ranges, inspections=inspections)


def decisions(design: Design, ranges: GroupRanges) -> dict[tuple, Range]:
    """Of the interval and the duration, the one that must lie on a grid is decided, and the other follows."""
    if design.evenly_spaced:
        if ranges.duration.discrete and not ranges.interval.discrete:
            return {("duration",): ranges.duration}
        return {("interval",): ranges.interval}
    if design.min_gap is None:
        return {}
    last = round(ranges.inspections.low) - design.inspect_at_zero - 1
    times: dict[tuple, Range] = {}
    for j in range(last):
        latest = ranges.duration.high - (last - j) * design.min_gap
        times["time", j] = Range((j + 1) * design.min_gap).within(high=latest)
    return times | {("time", last): ranges.duration}


def limits(design: Design, plan: Plan, g: int) -> Iterator[Limit]:
    group = plan.groups[g]
    ranges = design.ranges_of(g)
    name = f"{plan.noun} {g + 1}"
    yield Limit("design.inspections", f"the number of inspections of {name}", group.inspections, ranges.inspections)
    at_zero = float(group.times[0] == 0)
    wanted = only(float(design.inspect_at_zero))
    yield Limit("design.inspect_at_zero", f"the number of inspections of {name} at time 0", at_zero, wanted)
    start = group.times[-1] - group.duration
    # Equal intervals need no look at what may be very many times.
    times = group.times[:2] if group.interval is not None and design.min_gap is None else group.times
    gaps = np.diff([start, *(time for time in times if time > 0)])
    if design.min_gap is not None:
        yield Limit("design.min_gap", f"the shortest gap of {name}", float(gaps.min()), Range(design.min_gap))
    elif design.times is None:
        yield Limit("design.interval", f"the interval of {name}", group.interval or float(gaps[0]), ranges.interval)
        if group.interval is None:
            yield Limit("design.spacing", f"the longest gap of {name}", float(gaps.max()), only(float(gaps.min())))
    if design.shared:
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
