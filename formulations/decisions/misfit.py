"""Messages for an interval that no number of inspections reconciles with the duration.

They read the ranges as the file states them, and only explain why a problem has no plan; they rule out none.
"""

import math

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import MAX_INSPECTIONS
from adtopt.formulations.designs.ranges import GroupRanges, Range
from adtopt.formulations.problem.problem import Problem


def _stated(allowed: Range, end: float) -> str:
    if allowed.fixed:
        return f"= {end:g}"
    return f"of at {'most' if end == allowed.high else 'least'} {end:g}"


def _ceiling(design: Design, ranges: GroupRanges) -> tuple[float, str]:
    """The most inspections of a group, and what sets that."""
    return min(
        (ranges.inspections.high, "design.inspections allows"),
        (MAX_INSPECTIONS, "the limit is"),
        (
            float(np.floor(design.total_measurements.high / max(ranges.units.low, 1))),
            "design.total_measurements leaves room for",
        ),
    )


def forced_inspections(design: Design, ranges: GroupRanges) -> float:
    """How many the longest interval needs for the shortest duration."""
    gaps = ranges.duration.low / ranges.interval.high
    return math.ceil(gaps * (1 - tolerances.FEASIBILITY)) + design.inspect_at_zero


def _of_group(design: Design, ranges: GroupRanges) -> str | None:
    interval = ranges.interval
    duration = ranges.duration
    zero = design.inspect_at_zero
    needed = forced_inspections(design, ranges)
    most, limit = _ceiling(design, ranges)
    if needed > max(most, min(ranges.inspections.low, MAX_INSPECTIONS)):
        return (
            f"design.interval {_stated(interval, interval.high)} is too short: a duration of {duration.low:g} then "
            f"takes {needed:.7g} inspections, and {limit} {most:g}; lengthen the interval, or shorten the duration"
        )
    fewest = ranges.inspections.low
    longest = min(duration.high, design.total_duration.high)
    if interval.low * (fewest - zero) > longest * (1 + tolerances.FEASIBILITY):
        return (
            f"design.interval {_stated(interval, interval.low)} is too long: inspection {fewest:g} then comes at "
            f"{interval.low * (fewest - zero):g}, and design.duration ends at {longest:g}"
        )
    if interval.fixed and duration.fixed:
        gaps = duration.low / interval.low
        if abs(gaps - round(gaps)) > tolerances.FEASIBILITY:
            return (
                f"design.interval = {interval.low:g} does not divide design.duration = {duration.low:g}; change one of "
                "them, or give the duration only a max"
            )
    return None


def _of_steps(design: Design) -> str | None:
    longest = sum(ranges.interval.high * max(_ceiling(design, ranges)[0], 1) for ranges in design.group_ranges)
    if longest >= design.total_duration.low * (1 - tolerances.FEASIBILITY):
        return None
    interval = max(ranges.interval.high for ranges in design.group_ranges)
    return (
        f"design.interval of at most {interval:g} is too short: with as many inspections as are allowed, the steps "
        f"last {longest:g}, and design.duration asks for {design.total_duration.low:g}"
    )


def interval_misfit(problem: Problem) -> str | None:
    design = problem.design
    if not design.evenly_spaced:
        return None
    causes = [_of_group(design, ranges) for ranges in design.group_ranges if not ranges.times]
    if design.total_duration.low > 0:
        causes.append(_of_steps(design))
    return next(filter(None, causes), None)
