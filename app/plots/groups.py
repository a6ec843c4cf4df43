"""The groups of a plan as the curves of a plot."""

from collections.abc import Sequence

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.plots.style import plain
from adtopt.show.document import number, percent
from adtopt.show.labels import setting

MOST_DOTS = 120  # more would merge into the line


def amount(groups: Sequence[Group]) -> str:
    """Their units, or their share."""
    if groups[0].weight is not None:
        return percent(sum(group.weight or 0.0 for group in groups))
    units = sum(group.units for group in groups)
    return f"{number(units)} unit{'s' * (units != 1)}"


def label_of(problem: Problem, plan: Plan, groups: Sequence[Group]) -> str:
    """Of groups at one stress."""
    if needs_no_stress(problem, plan, groups[0]):
        return plain(f"{amount(groups)} unaged")
    parts = ("" if problem.design.changes_stress else amount(groups), setting(problem, groups[0].stress))
    return plain(" at ".join(filter(None, parts)))


def marked_times(group: Group, end: float) -> tuple[Sequence[float], float]:
    """Its inspections, or else its end; and the size of their dots."""
    times = group.times if 0 < group.inspections <= MOST_DOTS else (end,)
    return times, 4.5 if len(times) <= 30 else 2.6


def unmarked_remark(plan: Plan) -> str:
    many = any(group.inspections > MOST_DOTS for group in plan.groups)
    return f" Of more than {MOST_DOTS} inspections, only the last is marked." * many
