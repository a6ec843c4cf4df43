"""From a problem to its solution: the steps before and after one solve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.listing import obstacle_to_listing
from adtopt.formulations.decisions.reach import excludes_plans, spending_limits
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.problem import Problem, Scenario
from adtopt.formulations.problem.solution import ENCLOSURES, FailedCheckError, NotFoundError, Solution
from adtopt.formulations.search.diagnosis import explained
from adtopt.formulations.search.listed import LISTED_SEARCHES
from adtopt.formulations.search.optimise import optimise
from adtopt.solvers.outcome import Limits, Stop
from adtopt.solvers.registry import forms_for
from adtopt.symbolic.errors import InputError, NoPlanError

Task = TypeVar("Task")


@dataclass(frozen=True)
class Reference(Scenario):
    """A scenario whose best plan has been sought. No plan is below `bound` in it."""

    bound: float | None = None
    proven_by: str = ENCLOSURES


def in_turn(tasks: Sequence[Task], limits: Limits) -> Iterator[tuple[Task, Limits]]:
    """Each task with an equal share of the time that is left when its turn comes, and no reports of progress."""
    quiet = replace(limits, report=lambda *_: None)
    for i, task in enumerate(tasks):
        yield task, quiet.share(1 / (len(tasks) - i))


def default_gap(problem: Problem) -> float:
    return tolerances.FREE_SPACING_GAP if problem.design.free_spacing else tolerances.OPTIMAL_GAP


def at_values(problem: Problem, parameters: Mapping[str, float]) -> Problem:
    """The problem for one set of parameter values, with no doubt about them."""
    return replace(problem, parameters=parameters, planned_at=problem.planning_values, robust=None, plausible=())


def with_references(problem: Problem, limits: Limits) -> Problem:
    """A worst case is measured against the best plan of each scenario, so those come first."""
    if problem.robust != "worst" or isinstance(problem.plausible[0], Reference):
        return problem
    if problem.objective.at_most is not None:
        key = problem.objective.key.removeprefix("objective.")
        raise InputError(f'uncertainty.robust = "worst" compares plans of one budget, so it cannot go with {key}')
    references = []
    limits = _halved(limits).share(2 / 3)
    for scenario, share in in_turn(problem.plausible, limits):
        best = plan_for(at_values(problem, scenario.parameters), "auto", share)
        proven_by = best.certificate.proven_by
        references.append(Reference(scenario.parameters, scenario.weight, best.objective, best.bound, proven_by))
    return replace(problem, plausible=tuple(references))


def _halved(limits: Limits) -> Limits:
    """The gaps of the references and of the plan add up."""
    return replace(limits, gap=limits.gap / 2)


def formulated(problem: Problem, solver: str, limits: Limits, lazy: bool = False) -> Formulation:
    """As the solver wants it."""
    most = None
    if problem.objective.at_most is not None and problem.prices.budget is None and solver not in ("auto", "spatial"):
        # Other solvers need finite ranges of a sensible size. Twice the cost of a known plan gives them.
        most = 2 * plan_for(problem, "auto", replace(limits, gap=0.5).share(1 / 2)).objective
    if solver not in LISTED_SEARCHES:
        return in_best_form(problem, solver, lazy, most)
    # They build a model of the options that screening leaves. Without a list, `bb` needs this one spelt out.
    formulation = formulation_of(problem, lazy=True, most=most)
    return (
        formulation if solver == "oa" or not obstacle_to_listing(formulation.space) else Compact(formulation.evaluator)
    )


def in_best_form(problem: Problem, solver: str, lazy: bool = False, most: float | None = None) -> Formulation:
    """In the first of the solver's forms that the problem has."""
    *preferred, last = forms_for(solver)
    for form in preferred:
        with suppress(InputError):
            if not (formulation := formulation_of(problem, form, most=most)).only_for_our_solvers:
                return formulation
    return formulation_of(problem, last, lazy=lazy, most=most)


def solved(formulation: Formulation, solver: str, limits: Limits) -> Solution:
    """The solution of a formulation. That of a robust one says what its proof rests on."""
    problem = formulation.problem
    with formulation.solving() as additions:
        solution = optimise(formulation, solver, _halved(limits) if problem.robust == "worst" else limits)
    if additions and (broken := additions.first_broken()):
        raise FailedCheckError(solver, f"it breaks {broken} in the Pyomo model")
    if not problem.robust:
        return solution
    solution = replace(solution, certificate=replace(solution.certificate, method=_scoped(solution)))
    references = [scenario for scenario in problem.plausible if isinstance(scenario, Reference)]
    if not references:
        return solution
    # Against the true best plans the objective may be 1 / proven times as large, and the gap must allow for that.
    shares = [(reference.bound or 0.0) / reference.best for reference in references]
    proven = min(shares)
    unproven = sum(1 - share > max(limits.gap, tolerances.OPTIMAL_GAP) for share in shares)
    note = f"in {unproven} of {len(shares)} scenarios, efficiency is measured against a plan not proven optimal"
    bound = solution.bound * proven if solution.bound and proven else None
    return replace(solution, bound=bound, notes=solution.notes + (note,) * (unproven > 0))


def _scoped(solution: Solution) -> str:
    return f"{solution.certificate.method}, over the {scenarios_used(solution.problem)}"


def scenarios_used(problem: Problem) -> str:
    count = len(problem.scenarios)
    return f"{count} scenario{'s' * (count > 1)} used"


def _within_spending_limits(problem: Problem, solver: str, limits: Limits, start: Plan | None) -> Solution:
    """The solution under the first of the `spending_limits` that leaves a plan."""

    def spending(most: float) -> Solution:
        formulation = formulation_of(problem, lazy=True, most=most)
        formulation.start = start
        return solved(formulation, solver, limits)

    first, *later = spending_limits(problem)
    try:
        return spending(first)
    except NotFoundError as error:
        failure = error
    for limit in later if failure.stop is not Stop.INFEASIBLE else ():
        if not limits.reached and (limit < first or excludes_plans(problem, first)):
            with suppress(InputError, NotFoundError):  # so far out, the model may overflow
                return spending(limit)
    raise failure


def plan_for(problem: Problem, solver: str, limits: Limits, start: Plan | None = None) -> Solution:
    """Without a plan, a NotFoundError says why, and whether it is proven that there is none."""
    try:
        problem = with_references(problem, limits)
        if solver in ("auto", "spatial"):
            return _within_spending_limits(problem, solver, limits, start)
        return solved(formulated(problem, solver, limits), solver, limits)
    except NoPlanError as error:
        stop = error.stop if isinstance(error, NotFoundError) else Stop.INFEASIBLE
        raise NotFoundError(str(explained(problem, error, limits)), stop) from None
