"""A solver's plan as a laboratory would want it: in order, without twin groups, and without crumbs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.search.unaged import Acceptable, far_from_singular, with_plain_unaged_groups


def tidied(problem: Problem, plan: Plan, acceptable: Acceptable) -> Plan:
    """The plan with as few groups as stay `acceptable`, by rising stress. Listed groups stay as they are."""
    if problem.design.read_once:
        plan = _shortened(problem, with_plain_unaged_groups(problem, plan, acceptable), acceptable)
        plan = far_from_singular(problem, plan, acceptable)
    if problem.design.listed:
        return plan
    plan = _shortened(problem, plan, acceptable)
    return replace(plan, groups=tuple(sorted(plan.groups, key=lambda group: _place(problem, group).round(9).tolist())))


def _shortened(problem: Problem, plan: Plan, acceptable: Acceptable) -> Plan:
    while not problem.design.listed and (shorter := next(filter(acceptable, _shorter_plans(problem, plan)), None)):
        plan = shorter
    return plan


def _place(problem: Problem, group: Group, longest: float = 1.0) -> np.ndarray:
    """The stresses, as shares of their ranges; and then the time, where that is chosen like one."""
    varying = [stress for stress in problem.stresses if not stress.range.fixed]
    place = [(group.stress[s.name] - s.range.low) / (s.range.high - s.range.low) for s in varying]
    return np.array([*place, group.duration / longest] if problem.design.read_once else place)


def _shorter_plans(problem: Problem, plan: Plan) -> Iterator[Plan]:
    """The shortest first. Near a singular optimum, crumbs and twins balance each other, and can only go together."""
    kept = plan.above_share(tolerances.NEGLIGIBLE_SHARE)
    twins = [cluster for cluster in _clusters(problem, plan.groups) if len(cluster) > 1]
    choices = [[_merged(problem, cluster) for cluster in _clusters(problem, kept)], kept]
    for cluster in twins:
        others = [group for group in plan.groups if not any(group is member for member in cluster)]
        choices.append([_merged(problem, cluster), *others])
    choices.append(plan.above_share(tolerances.SMALL_SHARE))
    for groups in choices:
        if len(groups) < len(plan.groups):
            yield plan.regrouped(groups, plan.units)
            yield plan.regrouped(groups, sum(group.units for group in groups))


def _clusters(problem: Problem, groups: Sequence[Group]) -> list[list[Group]]:
    """Groups with the same number of inspections at all but the same stress, the largest first in each."""
    groups = sorted(groups, key=lambda group: -group.units)
    longest = max(group.duration for group in groups) or 1.0
    places = np.array([_place(problem, group, longest) for group in groups])
    clusters: dict[int, list[Group]] = {}  # by the index of their first
    for i, group in enumerate(groups):
        close = np.flatnonzero(np.abs(places - places[i]).max(axis=1, initial=0.0) <= tolerances.SAME_POINT).tolist()
        first = next((j for j in close if j in clusters and groups[j].inspections == group.inspections), i)
        clusters.setdefault(first, []).append(group)
    return list(clusters.values())


def _merged(problem: Problem, cluster: Sequence[Group]) -> Group:
    """At the mean stress, which keeps the information to first order, and on the schedule of the largest."""
    first = cluster[0]
    units = sum(group.units for group in cluster)
    stress = dict(first.stress)
    for name in (stress.name for stress in problem.stresses if not stress.range.discrete):
        stress[name] += sum(group.units * (group.stress[name] - first.stress[name]) for group in cluster) / units
    return replace(first, stress=stress, units=units)
