"""From a problem to its solution: the steps before and after one solve."""

from dataclasses import replace

from adtopt.formulations import tolerances
from adtopt.formulations.diagnosis import explained
from adtopt.formulations.forms import formulation_of
from adtopt.formulations.formulation import Formulation
from adtopt.formulations.optimise import optimise
from adtopt.formulations.problem import Problem
from adtopt.formulations.solution import Solution, Status
from adtopt.solvers.outcome import Limits
from adtopt.solvers.registry import forms_for
from adtopt.symbolic.errors import InputError, NoPlanError


def default_gap(problem: Problem) -> float:
    return tolerances.FREE_SPACING_GAP if problem.design.free_spacing else tolerances.OPTIMAL_GAP


def at_values(problem: Problem, parameters: dict[str, float]) -> Problem:
    """The problem for one set of parameter values, with no doubt about them."""
    return replace(problem, parameters=parameters, robust=None, plausible=())


def best_for_each(problem: Problem, limits: Limits) -> list[Solution]:
    """The best plan for each plausible set of parameter values. They share the time equally."""
    quiet, solutions = replace(limits, report=lambda *_: None), []
    for i, scenario in enumerate(problem.plausible):
        share = quiet.within(limits.remaining / (len(problem.plausible) - i))
        solutions.append(plan_for(at_values(problem, dict(scenario.parameters)), "auto", share))
    return solutions


def with_references(problem: Problem, limits: Limits) -> tuple[Problem, tuple[str, ...]]:
    """A worst case is measured against the best plan of each scenario, so those come first. Also returns notes."""
    if problem.robust != "worst":
        return problem, ()
    if problem.objective.at_most is not None:
        raise InputError('uncertainty.robust = "worst" compares plans of one budget, so it cannot go with at_most')
    solutions = best_for_each(problem, limits.within(limits.remaining * 2 / 3))
    scenarios = tuple(replace(s, best=best.objective) for s, best in zip(problem.plausible, solutions, strict=True))
    unproven = sum(solution.status is not Status.OPTIMAL for solution in solutions)
    note = f"in {unproven} of {len(scenarios)} scenarios, efficiency is measured against a plan not proven optimal"
    return replace(problem, plausible=scenarios), (note,) * (unproven > 0)


def formulated(problem: Problem, solver: str, limits: Limits, lazy: bool = False) -> Formulation:
    """In the first of the solver's forms that the problem has."""
    *preferred, last = forms_for(solver)
    most = None
    if problem.objective.at_most is not None and problem.prices.budget is None and solver not in ("auto", "spatial"):
        # Other solvers need finite ranges of a sensible size. Twice the cost of a known plan gives them.
        most = 2 * plan_for(problem, "auto", replace(limits, gap=0.5)).objective
    for form in preferred:
        try:
            return formulation_of(problem, form, most=most)
        except InputError:
            continue
    return formulation_of(problem, last, lazy=lazy, most=most)


def plan_for(problem: Problem, solver: str, limits: Limits) -> Solution:
    try:
        problem, notes = with_references(problem, limits)
        solution = optimise(formulated(problem, solver, limits, lazy=solver in ("auto", "spatial")), solver, limits)
    except NoPlanError as error:
        raise explained(problem, error, limits) from None
    return replace(solution, notes=(*solution.notes, *notes))
