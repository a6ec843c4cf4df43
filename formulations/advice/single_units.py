"""Groups with a single unit, and what it costs to have none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyomo.core as pyo

from adtopt.formulations.advice.alternative import Alternative, borrowed
from adtopt.formulations.advice.sensitivity import GAP
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import NotFoundError, Solution
from adtopt.formulations.search.planning import formulated, solved
from adtopt.solvers.outcome import Limits, Stop
from adtopt.symbolic.errors import InputError, NoPlanError

LEAST = 2
_SECONDS = 1.0  # for the solve, or if that is more:
_OF_THE_SOLVE = 0.1  # of the time that the plan itself took


@dataclass(frozen=True)
class LeastUnits:
    """The best plan found with `LEAST` units or more in each group that may have them; None if none is allowed."""

    keys: tuple[str, ...]  # that ask for it in the file
    alternative: Alternative | None
    settled: bool  # no such plan is noticeably better


def _may_be_raised(units: Range) -> bool:
    return units.low < LEAST <= units.high


def single_groups(problem: Problem, plan: Plan) -> list[int]:
    """Those with one unit where the file allows more."""
    design = problem.design
    if not design.whole_units or design.total_units.high < LEAST:
        return []
    firsts = [profile[0] for profile in design.profiles(len(plan.groups))]
    return [g for g in firsts if plan.groups[g].units == 1 and _may_be_raised(design.ranges_of(g).units)]


def _keys(problem: Problem) -> tuple[str, ...]:
    table = problem.file.design
    entries = table.groups if table and isinstance(table.groups, list) else []
    keys = []
    for g, ranges in enumerate(problem.design.group_ranges):
        if _may_be_raised(ranges.units):
            owner = f"design.groups[{g}]" if entries and entries[g].units else "design"
            keys.append(f"{owner}.units.min" if ranges.units.whole else f"{owner}.units")
    return tuple(dict.fromkeys(keys))


def single_unit_cautions(problem: Problem, plan: Plan) -> Iterator[str]:
    if not (single := single_groups(problem, plan)):
        return
    *first, last = (str(g + 1) for g in single)
    subject = f"groups {', '.join(first)} and {last} each have" if first else f"group {last} has"
    subject = "the test has" if len(plan.profiles) == 1 else subject
    yield (
        f"{subject} a single unit, so one faulty specimen loses all its data. "
        f"Ask for at least {LEAST} with {' and '.join(_keys(problem))}"
    )


def _raised(problem: Problem) -> Problem:
    group_ranges = tuple(
        replace(ranges, units=ranges.units.within(low=LEAST)) if _may_be_raised(ranges.units) else ranges
        for ranges in problem.design.group_ranges
    )
    return replace(problem, stated_design=replace(problem.design, group_ranges=group_ranges))


def _solved_with_additions(formulation: Formulation, limits: Limits) -> Solution:
    choices = formulation.choices
    rows = pyo.ConstraintList()
    with borrowed(formulation):
        formulation.model.add_component("_least_units", rows)
        try:
            for g, *_ in formulation.space.profiles:
                units = formulation.variables["units", g]
                if _may_be_raised(formulation.problem.design.ranges_of(g).units) and not units.fixed:
                    rows.add(units >= LEAST * choices["used", g])
            return solved(formulation, "auto", limits)
        finally:
            formulation.model.del_component(rows)


def least_units_of(
    solution: Solution, limits: Limits, took: float = 0.0, restricted: Formulation | None = None
) -> LeastUnits | None:
    """None if that was not found out in time. The plan's own solve `took` seconds."""
    keys = _keys(solution.problem)
    limits = replace(limits, gap=max(limits.gap, GAP), report=lambda *_: None, solvers_run=set())
    limits = limits.within(max(_SECONDS, _OF_THE_SOLVE * took))
    try:
        if restricted:
            rival = _solved_with_additions(restricted, limits)
        else:
            rival = solved(formulated(_raised(solution.problem), "auto", limits, lazy=True), "auto", limits)
    except NoPlanError as error:
        proven = not isinstance(error, NotFoundError) or error.stop is Stop.INFEASIBLE
        return LeastUnits(keys, None, settled=True) if proven else None
    except InputError:
        return None
    return LeastUnits(keys, Alternative.to(solution, rival.plan), rival.certificate.stop is Stop.CLOSED)
