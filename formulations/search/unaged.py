"""Of equally good destructive plans, the one that a laboratory would want. Each change must stay `acceptable`.

The variance of one target often has a ridge of optima: a group that is read early does the work of some unaged units
and some that are aged longer. At one end of the ridge the plan is singular, and at the other it is farthest from that.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.assess import assess, criterion_of
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.problem import Problem

Acceptable = Callable[[Plan], bool]

_ACCURACY = 1e-7  # of a search along a line, as a share of its length
_HALVINGS = 20
_FAR = 1e300  # stands for an infinite criterion there


def with_plain_unaged_groups(problem: Problem, plan: Plan, acceptable: Acceptable) -> Plan:
    """Groups that gain nothing by ageing are read at time 0 exactly, and stand at their lowest stress if they may."""
    longest = max(group.duration for group in plan.groups)
    for g, group in enumerate(plan.groups):
        if problem.design.ranges_of(g).duration.low == 0 and group.duration <= tolerances.SAME_POINT * longest:
            choices = (_unaged(problem, g, group), _read_at(group, 0.0))
            plan = next(filter(acceptable, (_with(plan, {g: one}) for one in choices)), plan)
    return plan


def far_from_singular(problem: Problem, plan: Plan, acceptable: Acceptable) -> Plan:
    """Each group in turn is aged longer and hands units to an unaged one, if the standard errors then shrink."""
    if CRITERIA[problem.objective.criterion].needs_all:
        return plan
    for g in sorted(range(len(plan.groups)), key=lambda g: -plan.groups[g].duration):
        if 0 < plan.groups[g].duration < problem.design.ranges_of(g).duration.high < np.inf:
            before = _vagueness(problem, plan)
            better = (twin for twin in _twins(problem, plan, g) if _vagueness(problem, twin) < before)
            plan = next(filter(acceptable, better), plan)
    return plan


def _twins(problem: Problem, plan: Plan, g: int) -> Iterator[Plan]:
    """The unaged group is the plan's own, or else its earliest one or a new one."""
    group = plan.groups[g]
    longest = _longest_allowed(problem, plan, g)
    if longest <= group.duration * (1 + tolerances.SAME_POINT):
        return
    u, earliest = min(enumerate(plan.groups), key=lambda pair: pair[1].duration)
    if u != g and problem.design.ranges_of(u).duration.low == 0:
        unaged = _unaged(problem, u, earliest) if earliest.duration else earliest
        yield from _aged_longer(problem, _with(plan, {u: unaged}), g, u, longest)
    if earliest.duration and problem.design.ranges_of(g).duration.low == 0 and not problem.design.listed:
        u = len(plan.groups)
        yield from _aged_longer(
            problem, _with(plan, {u: replace(_unaged(problem, g, group), units=0.0)}), g, u, longest
        )


def _aged_longer(problem: Problem, plan: Plan, g: int, u: int, longest: float) -> Iterator[Plan]:
    """Groups g and u share out their units anew. Whole units may need a duration somewhat short of the longest."""
    group = plan.groups[g]
    units = group.units + plan.groups[u].units

    def twin(aged: float, duration: float) -> Plan:
        changes = {g: replace(_read_at(group, duration), units=aged), u: replace(plan.groups[u], units=units - aged)}
        return _with(plan, changes)

    aged = _best(problem, lambda aged: twin(aged, longest), 0.0, units)
    if not problem.design.whole_units:
        yield twin(aged, longest)
    elif not problem.design.ranges_of(g).duration.discrete and (whole := float(math.ceil(aged))) < units:
        yield twin(whole, _best(problem, lambda duration: twin(whole, duration), 0.0, longest))


def _longest_allowed(problem: Problem, plan: Plan, g: int) -> float:
    """Of the durations of group g. The budget or a limit on failures may end them before their range does."""
    group = plan.groups[g]
    allowed = problem.design.ranges_of(g).duration
    kept = group.duration
    broken = tried = allowed.high
    for _ in range(_HALVINGS):
        longer = _with(plan, {g: _read_at(group, allowed.within(high=tried).high)})
        if all(limit.holds for limit in limits_of(problem, longer)):
            kept = tried
        else:
            broken = tried
        if kept == broken:
            break
        tried = (kept + broken) / 2
    return allowed.within(high=kept).high


def _best(problem: Problem, plan_at: Callable[[float], Plan], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    def value(x: float) -> float:
        return min(criterion_of(problem, plan_at(float(x))), _FAR)

    options = {"xatol": _ACCURACY * (high - low)}
    return float(minimize_scalar(value, bounds=(low, high), method="bounded", options=options).x)


def _vagueness(problem: Problem, plan: Plan) -> float:
    """The logarithm of the product of the parameters' standard errors."""
    return float(np.log(list(assess(problem, plan).standard_errors.values())).sum())


def _read_at(group: Group, duration: float) -> Group:
    return replace(group, duration=duration, times=(duration,))


def _unaged(problem: Problem, g: int, group: Group) -> Group:
    lowest = {name: allowed.low for name, allowed in problem.design.ranges_of(g).stress.items()}
    return replace(_read_at(group, 0.0), stress=lowest)


def _with(plan: Plan, changes: dict[int, Group]) -> Plan:
    """A number beyond the last group's adds one."""
    return plan.of(list((dict(enumerate(plan.groups)) | changes).values()), plan.chosen)
