"""A level in use that is harsher than every tested one: mostly a slip, such as kelvin for degrees Celsius."""

from collections.abc import Iterator, Mapping

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.symbolic.errors import InputError, Serious
from adtopt.symbolic.formula import names_in

_MOST_LEVELS = 50  # that are tried: each unit of a pilot test may have its own
_FASTER = 1 + 1e-6  # a smaller ratio may be an error of integration


def _progress(problem: Problem, plan: Plan, stress: Mapping[str, float]) -> float:
    """In the plan's longest duration."""
    return problem.model.progress(problem.values(stress, plan.chosen), max(group.duration for group in plan.groups))


def _is_harshest_in_use(problem: Problem, plan: Plan, stress: Stress) -> bool:
    """By the model, with the other stresses as in the group that comes nearest."""
    nearest = min(plan.groups, key=lambda group: abs(group.stress[stress.name] - stress.use)).stress
    distinct = sorted({group.stress[stress.name] for group in plan.groups})
    levels = [stress.use, *distinct[:: 1 + len(distinct) // _MOST_LEVELS], distinct[-1]]
    try:
        in_use, *tested = (_progress(problem, plan, {**nearest, stress.name: level}) for level in levels)
    except InputError:  # a path may have no mean there
        return False
    return in_use > _FASTER * max(0.0, *tested)


def _is_turned_round(problem: Problem, stress: Stress) -> bool:
    """A standardised stress is 0 in use and 1 at the highest level, so a use above that reverses it."""
    return stress.use > stress.range.high and stress.symbol in names_in(*problem.model.formulas())


def use_beyond_tests(problem: Problem, plan: Plan) -> Iterator[str]:
    plan = Plan((*plan.groups, *(group for test in problem.earlier for group in test.groups)), plan.chosen)
    for stress in problem.stresses:
        levels = [group.stress[stress.name] for group in plan.groups]
        if min(levels) <= stress.use <= max(levels):
            continue
        unit = f" {stress.unit}".rstrip()
        use = f"stress.{stress.name}.use = {stress.use:.10g}{unit}"
        if _is_harshest_in_use(problem, plan, stress):
            harshest = min(levels, key=lambda level: abs(level - stress.use))
            yield Serious(
                f"{use} is beyond the harshest tested level, {harshest:g}{unit}, so units degrade faster in use than "
                "in the test. Check the level and its unit"
            )
        elif _is_turned_round(problem, stress):
            yield Serious(
                f"{use} is above the highest level that can be tested, {stress.range.high:g}{unit}, so {stress.symbol} "
                f"grows as the {stress.name} falls. Unless lower levels are the harsher ones, check the level and its "
                "unit"
            )
