"""What earlier data give on their own, and what to know about planning on top of them."""

from collections.abc import Iterator
from dataclasses import dataclass

from adtopt.formulations import tolerances
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.assess import Assessment, assess, criterion_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.within import ExpectedInterval, expected_interval
from adtopt.symbolic.errors import Serious

_NO_TEST = Plan(())


@dataclass(frozen=True, eq=False)
class Before:
    """The precision without any new test."""

    units: float
    criterion_value: float
    assessment: Assessment  # at the planning values
    interval: ExpectedInterval | None
    suffices: bool  # for the precision that a cheapest plan must reach


def before_of(problem: Problem) -> Before | None:
    if not problem.earlier:
        return None
    assessment = assess(problem, _NO_TEST)
    criterion = criterion_of(problem, _NO_TEST)
    suffices = criterion <= (problem.objective.at_most or 0.0) * (1 + tolerances.FEASIBILITY)
    return Before(problem.earlier_units, criterion, assessment, expected_interval(problem, assessment), suffices)


def _enough(problem: Problem, before: Before) -> str:
    objective = problem.objective
    return (
        f"no further test is needed for {objective.demand}: with the earlier data alone {objective.limited} is "
        f"{objective.as_limited(before.criterion_value):.5g}"
    )


def _may_vanish(design: Design) -> bool:
    """Whether a plan may have next to no units, or take next to no time."""
    if not design.whole_units and design.total_units.low == 0:
        return True
    if design.read_once or design.times or design.spacing:
        return False
    return any(not own.times and own.interval.low == own.duration.low == 0 for own in design.group_ranges)


def needless_test(problem: Problem) -> str | None:
    """Why there is no cheapest plan, if earlier data suffice and every plan has a smaller one."""
    if problem.objective.at_most is None or problem.robust == "worst" or not _may_vanish(problem.design):
        return None
    before = before_of(problem)
    return f"{_enough(problem, before)}, and [design] has no smallest plan" if before and before.suffices else None


def _watch(group: Group) -> tuple:
    return frozenset(group.stress.items()), group.duration


def earlier_cautions(problem: Problem, before: Before | None) -> Iterator[str]:
    if before and before.suffices:
        yield Serious(f"{_enough(problem, before)}. The plan is merely the cheapest that [design] allows")
    kept = {_watch(group) for test in problem.kept for group in test.groups}
    for g, group in enumerate(problem.done.groups if problem.done else ()):
        if _watch(group) in kept:
            yield Serious(
                f"design.done[{g}] has the stress and the duration of units in the kept pilot test. If they are the "
                "same units, they count twice; leave out the entry"
            )
