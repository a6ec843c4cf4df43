"""The share of a plan's units that is expected to fail before the test ends, at the planning values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import Limit
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.observations.withdrawal import obstacle_to_withdrawal


@np.errstate(all="ignore")
def failed_share(problem: Problem, plan: Plan, profile: tuple[Group, ...]) -> float:
    history = [(problem.values(one.stress, plan.chosen, problem.planning_values), one.duration) for one in profile]
    share = problem.model.failed_share(history)
    unaged = not any(group.duration for group in profile)
    return 0.0 if unaged and np.isnan(share) else share


def failure_limits(problem: Problem, plan: Plan) -> Iterator[Limit]:
    for g, profile in enumerate(plan.profiles):
        ranges = problem.design.ranges_of(g)
        if not ranges.limits_failures:
            continue
        whose = "the units" if problem.design.changes_stress else f"group {g + 1}"
        share = failed_share(problem, plan, profile)
        limit = Limit("design.failed", f"the share of {whose} that is expected to fail", share, ranges.failed)
        yield limit if limit.holds else replace(limit, slack=_slack(problem, plan, profile, share))


def _slack(problem: Problem, plan: Plan, profile: tuple[Group, ...], share: float) -> float:
    """The share may be steep. Like a region, its limit holds if a tiny move of durations and stresses would meet it."""
    factor = 1 + tolerances.FEASIBILITY
    moved = [tuple(replace(group, duration=group.duration * factor) for group in profile)]
    for name in profile[0].stress:
        moved.append(tuple(replace(one, stress={**one.stress, name: one.stress[name] * factor}) for one in profile))
    changes = [abs(failed_share(problem, plan, other) - share) for other in moved]
    return float(np.nansum(changes)) + tolerances.FEASIBILITY * share


@np.errstate(all="ignore")
def expected_failures(problem: Problem, plan: Plan) -> list[float] | None:
    """In each group of a life test, by its end; None for another kind of test."""
    if not problem.design.sees_failures:
        return None
    return [group.units * failed_share(problem, plan, (group,)) for group in plan.groups]


def why_not_withdrawn(problem: Problem) -> str | None:
    """Why failed units cannot be planned to leave this test, and the cure."""
    design = problem.design
    if design.sees_failures:
        return "a life test is over for a unit once it has failed; leave the key out"
    if design.read_once:
        return "a destructive test reads each unit once; leave the key out"
    return obstacle_to_withdrawal(problem.model, problem.stress_names if design.changes_stress else ())
