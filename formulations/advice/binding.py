"""Which limits bind: the plan is on them, or one whole step further would break them."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import pyomo.core as pyo

from adtopt.formulations.designs.plan import Group, Plan, even_times
from adtopt.formulations.designs.ranges import Limit, Range
from adtopt.formulations.designs.spacing import Spacing
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.solvers.restrictions import Row
from adtopt.symbolic.errors import InputError

_ON_LIMIT = 1e-6  # relative: an interior-point solver stops a little short of a limit
_RESOURCES = ("design.total_units", "design.total_measurements")  # these bind even where they are one number


@dataclass(frozen=True)
class Binding:
    key: str  # in the problem file, or the name of a constraint that was added to the Pyomo model
    subject: str
    value: float
    limit: float
    upper: bool


def _rescheduled(plan: Plan, which: Collection[int], inspections: int, interval: float) -> Plan:
    groups = []
    begun = 0.0
    for g, group in enumerate(plan.groups):
        count, gap = (inspections, interval) if g in which else (group.inspections, group.interval)
        times = group.times if gap is None else even_times(count, gap, group.times[0] == 0, begun)
        groups.append(replace(group, times=times, interval=gap, duration=times[-1] - begun))
        begun = plan.start_after(groups[-1])
    return replace(plan, groups=tuple(groups))


def _next(allowed: Range, value: float) -> list[float]:
    """The values on either side in a discrete range, as far as it goes."""
    above, below = allowed.within(low=value * (1 + _ON_LIMIT)), allowed.within(high=value * (1 - _ON_LIMIT))
    ends = [part.low if part is above else part.high for part in (above, below) if part.low <= part.high]
    return ends if allowed.discrete else []


def _listed_neighbours(times: tuple[float, ...], spacing: Spacing) -> Iterator[tuple[float, ...]]:
    """The schedule with its last inspection at the next allowed time, or at the one before."""
    *earlier, last = times
    for end in _next(spacing.within(spacing.after(max(earlier, default=0.0)), math.inf), last):
        yield (*earlier, end)


def _inspected_at(group: Group, times: tuple[float, ...]) -> Group:
    return replace(group, times=times, duration=times[-1], interval=None)


def _neighbours(problem: Problem, plan: Plan) -> Iterator[Plan]:
    """The plans that differ by one step in one whole-number choice, within that choice's own range."""
    design = problem.design
    everyone = range(len(plan.groups))
    for g, (group, ranges) in enumerate(zip(plan.groups, design.group_ranges, strict=False)):
        for units in _next(ranges.units, group.units):
            yield plan.with_more_units(g, round(units - group.units))
        if not group.times or design.read_once:
            for duration in _next(ranges.duration, group.duration):
                ending: dict = {"duration": duration, "times": (duration,) if design.read_once else ()}
                moved = (replace(one, **ending) if design.shared or one is group else one for one in plan.groups)
                yield replace(plan, groups=tuple(moved))
        elif (spacing := design.of_group(ranges).spacing) and spacing.listed:
            for times in _listed_neighbours(group.times, spacing):
                moved = (_inspected_at(one, times) if design.shared or one is group else one for one in plan.groups)
                yield replace(plan, groups=tuple(moved))
        elif group.interval and design.of_group(ranges).evenly_spaced:
            which = everyone if design.shared else [g]
            for count in map(round, _next(ranges.inspections, group.inspections)):
                squeezed = group.duration / (count - design.inspect_at_zero)
                same_length = not ranges.interval.discrete and squeezed in ranges.interval
                yield _rescheduled(plan, which, count, squeezed if same_length else group.interval)
            for interval in _next(ranges.interval, group.interval):
                yield _rescheduled(plan, which, group.inspections, interval)


def _is_on(value: float, end: float, scale: float = 1.0) -> bool:
    return math.isfinite(end) and abs(value - end) <= _ON_LIMIT * (abs(end) or scale)


def _sides(problem: Problem, limit: Limit, nearby: list[float]) -> Iterator[bool]:
    """True if the upper end binds, False if the lower. Ends that no file could move are no limits."""
    allowed = limit.allowed
    if allowed.fixed and limit.key not in _RESOURCES:
        return
    natural_low = {
        "design.units": 1,
        "design.groups": 1,
        "design.inspections": 1 + problem.design.inspect_at_zero,
    }.get(limit.key, -math.inf if limit.key.startswith(("stress.", "design.choose.")) else 0)
    scale = limit.scale or min(allowed.high - allowed.low, 1.0)
    outside = [value for value in nearby if not replace(limit, value=value).holds]
    if (limit.key, allowed.high) != ("weight", 1) and (
        _is_on(limit.value, allowed.high, scale) or any(value > allowed.high for value in outside)
    ):
        yield True
    elif allowed.low > natural_low and (
        _is_on(limit.value, allowed.low, scale) or any(value < allowed.low for value in outside)
    ):
        yield False


def binding_limits(problem: Problem, plan: Plan) -> list[Binding]:
    """For a plan that meets all limits."""
    neighbours = list(_neighbours(problem, plan))
    nearby = dict[tuple[str, str], list[float]]()
    for neighbour in neighbours:
        for limit in limits_of(problem, neighbour):
            nearby.setdefault((limit.key, limit.subject), []).append(limit.value)
    anywhere = tuple(f"group {g + 1}" for g, group in enumerate(plan.groups) if needs_no_stress(problem, plan, group))
    found = [
        Binding(limit.key, limit.subject, limit.value, limit.allowed.high if upper else limit.allowed.low, upper)
        for limit in limits_of(problem, plan)
        if not (limit.key.startswith("stress.") and limit.subject.endswith(anywhere))
        for upper in _sides(problem, limit, nearby.get((limit.key, limit.subject), []))
    ]
    objective = problem.objective
    if (at_most := objective.at_most) is not None:
        value = criterion_of(problem, plan)
        if _is_on(value, at_most) or any(_too_vague(problem, other, at_most) for other in neighbours):
            found.append(Binding(objective.key, objective.limited, objective.as_limited(value), objective.limit, True))
    return sorted(found, key=lambda one: not one.key.startswith(("cost.", "objective.")))


def _too_vague(problem: Problem, plan: Plan, at_most: float) -> bool:
    try:
        return criterion_of(problem, plan) > at_most
    except InputError:  # the model ends before this plan does
        return False


def binding_additions(formulation: Formulation) -> list[Binding]:
    """The same for the analyst's own constraints, on a model that holds the solution."""
    found = []
    for constraint in (added for added in formulation.added_constraints() if not added.equality):
        row = Row.of(constraint)
        for end, side, upper in (
            (row.high, row._replace(low=-math.inf), True),
            (row.low, row._replace(high=math.inf), False),
        ):
            if math.isfinite(end) and (Row(end, row.body, end).holds or _is_one_step_away(formulation, side)):
                found.append(Binding(constraint.name, "an added constraint", float(pyo.value(row.body)), end, upper))
                break
    return found


def _is_one_step_away(formulation: Formulation, row: Row) -> bool:
    """Whether one more or one less of some whole decision would break the row."""
    broken = False
    for variable in (v for v in formulation.variables.values() if v.is_integer() and not v.fixed):
        held = variable.value
        for moved in (held + 1, held - 1):
            if not broken and variable.lb <= moved <= variable.ub:
                variable.set_value(moved, skip_validation=True)
                broken = not row.holds
        variable.set_value(held, skip_validation=True)
    return broken
