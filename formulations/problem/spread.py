"""A yardstick for a plan: its units spread evenly over all stresses."""

from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import lattice
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.region import excesses

_LEVELS = 5  # of each stress, at least; and more where there are more parameters than that
_MOST_POINTS = 64
_MOST_READINGS = 200_000  # points × inspections


def spread_over_stresses(problem: Problem, plan: Plan) -> Plan | None:
    """The same units, on the schedule of the first step or of the group with the most readings. None if none fits."""
    ranges = {stress.name: stress.range for stress in problem.stresses}
    varying = sum(not allowed.fixed for allowed in ranges.values())
    if not (varying and plan.groups):
        return None
    starting = [profile[0] for profile in plan.profiles]
    group = max(starting, key=lambda group: group.units * max(group.inspections, 1))
    most = min(_MOST_POINTS, max(_MOST_READINGS // max(group.inspections, 1), _LEVELS))
    points = lattice(ranges, min(max(_LEVELS, len(problem.parameters)) ** varying, most) + 1)
    inside = np.all(excesses(problem, points) <= tolerances.FEASIBILITY, axis=0)
    if not inside.any():
        return None
    # One group, whose stresses are arrays over the points, stands for a group at each.
    stress = {name: column[inside] for name, column in points.items()}
    units = np.full(inside.sum(), plan.units / inside.sum())
    return replace(plan, groups=(replace(group, stress=stress, units=units),))  # type: ignore[arg-type]
