"""Which numbers an engineer calls round, and how round.

They are the multiples of a step of 1 or 5 times a power of ten. The coarsest step is at most a quarter of the range,
or of the value itself where only ratios matter, as for a time. Three finer steps follow.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from adtopt.formulations.decisions.decisions import Key
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import Range, only
from adtopt.formulations.problem.problem import Problem

GRADES = 4  # of roundness, of which 0 is the roundest
_NEIGHBOURS = 2  # multiples of each step, on either side
_SAME = 5e-6  # a smaller share of a value is not printed
_WIDE = 20.0  # the ratio of a range's ends from which only ratios matter
_PERIODS = {"s": 60.0, "min": 60.0, "h": 24.0, "hour": 24.0, "hours": 24.0, "d": 7.0, "day": 7.0, "days": 7.0}


@dataclass(frozen=True)
class FreeNumber:
    """A number that the solver has taken out of a continuous range."""

    value: float
    allowed: Range  # by the file
    is_time: bool = False
    period: float | None = None  # of the calendar, such as 24 for hours

    @cached_property
    def steps(self) -> list[float]:
        """For each grade. On a calendar, only the last splits the unit of time."""
        scale = self.allowed.high - self.allowed.low
        if self.is_time or 0 < _WIDE * self.allowed.low < self.allowed.high:
            scale = min(scale, self.value or scale)
        scale = scale if scale < math.inf else 1.0
        power = math.floor(math.log10(scale))
        ladder = [float(f"{digit}e{power - down}") for down in range(GRADES) for digit in (5, 1)]
        *coarse, finest = [step for step in ladder if 4 * step <= scale][:GRADES]
        if self.period and scale >= 1:
            return [*(max(step, 1.0) for step in coarse), max(finest, 0.25)]
        return [*coarse, finest]

    def grade_of(self, value: float) -> int | None:
        """None if that value, in place of this one, is not round."""
        if any(math.isclose(value, end, rel_tol=_SAME) for end in (self.allowed.low, self.allowed.high)):
            return 0
        for grade, step in self._graded_steps():
            if math.isclose(value, round(value / step) * step, rel_tol=_SAME, abs_tol=_SAME * step):
                return grade
        return None

    def _graded_steps(self) -> list[tuple[int, float]]:
        graded = list(enumerate(self.steps))
        if self.period:  # days are as round as hundreds of hours, but not as thousands
            graded += [(grade, self.period) for grade, step in graded if step <= 5 * self.period][:1]
        return sorted(graded)

    @property
    def is_round(self) -> bool:
        return self.value == round(self.value) or self.grade_of(self.value) is not None

    def nearby(self) -> dict[float, int]:
        """The allowed round numbers around the value, with their grades. One that is round already may stay."""
        found = {}
        for grade, step in reversed(self._graded_steps()):
            below = math.floor(self.value / step)
            for multiple in range(below + 1 - _NEIGHBOURS, below + 1 + _NEIGHBOURS):
                value = min(max(float(f"{multiple * step:.12g}"), self.allowed.low), self.allowed.high)
                if value > 0 or not self.is_time or self.value == 0:
                    found[value] = 0 if value in (self.allowed.low, self.allowed.high) else grade
        if self.is_round:
            found[next((value for value in found if math.isclose(value, self.value, rel_tol=_SAME)), self.value)] = 0
        return found


def _time_of(group: Group, name: str, *index: int) -> float:
    return [time for time in group.times if time > 0][index[0]] if name == "time" else getattr(group, name)


def _free_time(problem: Problem, value: float, allowed: Range) -> FreeNumber:
    return FreeNumber(value, allowed, is_time=True, period=_PERIODS.get(problem.file.time_unit or ""))


def free_numbers(problem: Problem, plan: Plan) -> dict[Key, FreeNumber]:
    """By the keys of their decisions. What the file lists or fixes is round as it is."""
    design = problem.design
    numbers: dict[Key, FreeNumber] = {("chosen", n): FreeNumber(v, design.choose[n]) for n, v in plan.chosen.items()}
    for g, group in enumerate(plan.groups):
        ranges = design.ranges_of(g)
        numbers |= {("stress", g, name): FreeNumber(level, ranges.stress[name]) for name, level in group.stress.items()}
        if ranges.times:
            continue
        if design.spacing:
            ranges = replace(ranges, inspections=only(group.inspections))
        for (name, *index), allowed in () if design.allowed_times else design.schedule_decisions(ranges).items():
            if not allowed.discrete and not (g and design.is_common(name)):
                numbers[name, g, *index] = _free_time(problem, _time_of(group, name, *index), allowed)
    return {key: number for key, number in numbers.items() if not number.allowed.discrete}


def counts_for_round_intervals(problem: Problem, plan: Plan) -> dict[Key, dict[float, int]]:
    """Where a listed duration leaves an unround interval: the numbers of inspections that do not, with their grades."""
    design = problem.design
    found: dict[Key, dict[float, int]] = {}
    for g, group in enumerate(plan.groups[: 1 if design.shared else None]):
        ranges = design.ranges_of(g)
        even = design.of_group(ranges).evenly_spaced
        if not (even and group.interval and ranges.duration.discrete) or ranges.interval.discrete:
            continue
        interval = _free_time(problem, group.interval, ranges.interval)
        gaps = group.inspections - design.inspect_at_zero
        counts = {}
        for other in () if interval.is_round else range(max(gaps // 2, gaps - 100, 1), min(2 * gaps, gaps + 100) + 1):
            grade = interval.grade_of(group.duration / other)
            count = float(other + design.inspect_at_zero)
            if grade in range(GRADES - 1) and count in ranges.inspections and group.duration / other in ranges.interval:
                counts[count] = grade or 0
        if counts:
            found["inspections", g] = counts
    return found
