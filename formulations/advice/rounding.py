"""A plan in round numbers near a given one. It is not proven the best of them, and the verdict judges it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adtopt.formulations.advice.alternative import Alternative, borrowed
from adtopt.formulations.advice.descent import RoundingDescent
from adtopt.formulations.advice.round_numbers import counts_for_round_intervals, free_numbers
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Solution
from adtopt.formulations.search.optimise import faults_of, objective_of
from adtopt.formulations.search.tidying import tidied
from adtopt.formulations.tolerances import AS_GOOD
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import InputError, NoPlanError

_GOOD_ENOUGH = 0.95  # the efficiency below which further groups are tried


def is_round(problem: Problem, plan: Plan) -> bool:
    numbers = free_numbers(problem, plan).values()
    return all(number.is_round for number in numbers) and not counts_for_round_intervals(problem, plan)


def _with_groups_of(solution: Solution, plan: Plan) -> Formulation:
    """The problem with the plan's groups listed, so that none is added, left out or sorted."""
    problem = solution.problem
    ranges = [problem.design.ranges_of(g) for g in range(len(plan.groups))]
    if problem.design.spacing:  # nor is a time
        counts = (Range(group.inspections, group.inspections, 1) for group in plan.groups)
        ranges = [replace(own, inspections=count) for own, count in zip(ranges, counts, strict=True)]
    design = replace(problem.design, group_ranges=tuple(ranges), listed=True, unlimited=False)
    most = 2 * solution.objective if problem.objective.at_most is not None and not problem.prices.budget else None
    return formulation_of(replace(problem, stated_design=design), lazy=True, most=most)


def _keeps_additions(formulation: Formulation, point: np.ndarray) -> bool:
    return formulation.load(point) and not formulation.additions().first_broken()


def _nearest(solution: Solution, start: Plan, limits: Limits, restricted: Formulation | None) -> Alternative | None:
    with borrowed(restricted), suppress(InputError, NoPlanError):
        formulation = restricted or _with_groups_of(solution, start)
        with formulation.solving():
            searched = formulation if isinstance(formulation, Compact) else Compact(formulation.evaluator, lazy=True)
            points = list(RoundingDescent(searched, start).ranked(limits))
        for point in points:
            plan = formulation.space.plan(point)
            if not solution.problem.design.listed:  # a share may have shrunk to nothing
                plan = replace(plan, groups=tuple(group for group in plan.groups if group.units > 0))
            if (
                plan.units
                and not faults_of(solution.problem, plan)
                and (not restricted or _keeps_additions(restricted, point))
            ):
                return Alternative.to(solution, plan if restricted else _without_twins(solution.problem, plan))
            if limits.reached:
                break
    return None


def _without_twins(problem: Problem, plan: Plan) -> Plan:
    def acceptable(other: Plan) -> bool:
        as_good = objective_of(problem, other) <= objective_of(problem, plan) * (1 + AS_GOOD)
        return as_good and is_round(problem, other) and not faults_of(problem, other)

    return tidied(problem, plan, acceptable)


def _split(problem: Problem, plan: Plan) -> Plan:
    """With two halves for each group at an unround stress, as far as the problem allows more groups.

    A plan with too few groups for all parameters may estimate its target only at exactly its own stresses. Round
    ones on either side of them do so too.
    """
    design = problem.design
    unround = {
        key[1] for key, number in free_numbers(problem, plan).items() if key[0] == "stress" and not number.is_round
    }
    groups = list(plan.groups)
    for g in sorted(unround, key=lambda g: -groups[g].units):
        units = groups[g].units
        half = units // 2 if design.whole_units else units / 2
        has_room = design.unlimited or len(groups) < len(design.group_ranges)
        if has_room and half > 0 and half in design.ranges_of(g).units:
            groups.append(replace(groups[g], units=half))
            groups[g] = replace(groups[g], units=units - half)
    return plan.of(groups, plan.chosen)


@np.errstate(all="ignore")
def round_plan(solution: Solution, limits: Limits, restricted: Formulation | None = None) -> Alternative | None:
    """None if none was found. `restricted` has the analyst's additions, and holds the solution."""
    found = _nearest(solution, solution.plan, limits, restricted)
    if (found and found.efficiency >= _GOOD_ENOUGH) or restricted or limits.reached:
        return found
    split = _split(solution.problem, solution.plan)
    other = _nearest(solution, split, limits, None) if len(split.groups) > len(solution.plan.groups) else None
    return min(filter(None, (found, other)), key=lambda one: one.objective, default=None)
