"""Solve a formulation, then check and certify the plan apart from the solver."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.reach import excludes_plans
from adtopt.formulations.designs.keys import MAX_INSPECTIONS, MAX_UNITS
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.formulations.problem.criteria import inverse_factor
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Certificate, FailedCheckError, NotFoundError, Solution, checked_bound
from adtopt.formulations.search.from_start import solve_from_start
from adtopt.formulations.search.listed import LISTED_SEARCHES
from adtopt.formulations.search.mending import mend
from adtopt.formulations.search.route import Route
from adtopt.formulations.search.shares import SharesStructure
from adtopt.formulations.search.structure import Structure, any_point, obstacle_to_bounds
from adtopt.formulations.search.tidying import tidied
from adtopt.solvers import registry
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, Stop, UnsupportedModelError
from adtopt.solvers.spatial import Search
from adtopt.symbolic.errors import InputError

_INESTIMABLE = "the plan cannot estimate what the objective asks for"
_SECONDS_FOR_A_RIVAL = 0.3
_SECONDS_TO_RELAX = 0.4  # beyond the time limit, after another solver has used it up


def objective_of(problem: Problem, plan: Plan) -> float:
    return criterion_of(problem, plan) if problem.objective.at_most is None else cost_of(problem, plan).total


def faults_of(problem: Problem, plan: Plan) -> list[str]:
    """Why the plan is no answer to the problem."""
    faults = [str(limit) for limit in limits_of(problem, plan) if not limit.holds]
    value = criterion_of(problem, plan)
    objective = problem.objective
    at_most = objective.at_most
    if value == math.inf:
        faults.append(_INESTIMABLE)
    elif at_most is not None and value > at_most * (1 + tolerances.FEASIBILITY):
        faults.append(
            f"{objective.limited} is {objective.as_limited(value):.10g}, "
            f"and {objective.key} allows at most {objective.limit:g}"
        )
    return faults


@np.errstate(all="ignore")
def optimise(formulation: Formulation, solver: str, limits: Limits) -> Solution:
    problem = formulation.problem
    automatic = solver == "auto"
    solver = formulation.default_solver if automatic else solver
    structure = plan = root_bound = None
    doubts: tuple[str, ...] = ()
    try:
        if solver in LISTED_SEARCHES:
            outcome, root_bound = solve_from_start(formulation, solver, limits)
        else:
            with prepared_for(formulation, solver, limits, automatic) as structure:
                found = structure.without_model(limits) if structure else None
                outcome, plan = found or (registry.solve(solver, formulation.model, limits), None)
            outcome, doubts = (outcome, ()) if structure else _verified(formulation, outcome, limits)
    except UnsupportedModelError as error:
        raise InputError(f"solver {solver}: {error}") from None
    if outcome.objective is None:
        raise _not_found(formulation, outcome.stop)
    if plan is None:
        (structure or formulation).load(formulation.point())
        plan = formulation.plan()
        _require_time(problem, plan)
        plan = plan if formulation.restricted else _tidied(problem, plan, outcome.objective)
    else:  # it is short already, so it gets shorter only while there is time
        plan = _tidied(problem, plan, outcome.objective, limits)
    if faults := faults_of(problem, plan):
        if faults == [_INESTIMABLE] and _barely_regular(formulation, plan):
            raise NotFoundError("even the best plan found is too nearly singular to estimate what is asked")
        raise FailedCheckError(solver, faults[0])
    certificate = Certificate(outcome.method, outcome.stop, solver, outcome.nodes, root_bound)
    if structure:
        certificate = structure.certified(certificate)
    if certificate.equivalence_bound is None and formulation.has_enough_groups:
        certificate = _checked(formulation, certificate, relax=not isinstance(structure, Route), limits=limits)
    certificate = replace(certificate, solvers_run=tuple(sorted({certificate.solver, *limits.solvers_run})))
    objective = objective_of(problem, plan)
    enough = objective * (1 - min(limits.gap, tolerances.OPTIMAL_GAP))
    stands_alone = (outcome.bound or 0.0) >= min(certificate.equivalence_bound or 0.0, enough)
    if stands_alone and (structure is None or certificate.solver in LISTED_SEARCHES):
        certificate = replace(certificate, proven_by=certificate.solver)
    proven = max(outcome.bound or 0.0, certificate.equivalence_bound or 0.0)
    bound, notes = checked_bound(proven if proven > 0 or objective == 0 else None, objective)
    notes = (*_notes(formulation, plan, outcome), *doubts, *notes)
    return Solution(problem, plan, objective, bound, certificate, notes)


def _require_time(problem: Problem, plan: Plan) -> None:
    """An interval without a min may fall to 0, where the other groups or earlier data make a group needless."""
    for g, group in enumerate(plan.groups):
        if group.duration == 0 and not problem.design.read_once:
            key = "design.interval" if plan.inspected else "design.duration"
            raise InputError(
                f"the best plan found gives {plan.noun} {g + 1} no time at all; leave it out, or give {key} a min"
            )


@contextmanager
def prepared_for(formulation: Formulation, solver: str, limits: Limits, automatic: bool) -> Iterator[Structure | None]:
    """Within, the model tells a solver its structure if that can use it, and holds a start otherwise."""
    if not (registry.takes_relaxation(solver) and isinstance(formulation, Compact)):
        start = None if formulation.restricted else any_point(formulation.evaluator, limits, random=True)
        if start is not None:
            formulation.load(start)
        yield None
        return
    whole = formulation.problem.design.whole_units
    formulation.model.relaxation = ((Route if automatic else Structure) if whole else SharesStructure)(formulation)
    try:
        yield formulation.model.relaxation
    finally:
        del formulation.model.relaxation


def _verified(formulation: Formulation, outcome: Outcome, limits: Limits) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome of a solver that saw only the model, without its bound where that may not hold; and why."""
    doubts: tuple[str, ...] = ()
    if not formulation.restricted:
        if outcome.objective is not None:
            mend(formulation, limits)
        doubts = _contradiction(formulation, outcome, limits)
    if formulation.complete and not doubts:
        return outcome, doubts
    stop = Stop.EXHAUSTED if outcome.stop in (Stop.CLOSED, Stop.INFEASIBLE) else outcome.stop
    return replace(outcome, bound=None, stop=stop), doubts


def _contradiction(formulation: Formulation, outcome: Outcome, limits: Limits) -> tuple[str, ...]:
    """A note if our heuristic finds a plan that the solver has ruled out. Its tolerances may not suit the model."""
    bound = math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound
    if bound is None or not formulation.complete:
        return ()
    point = any_point(formulation.evaluator, Limits(interrupt=limits.interrupt).within(_SECONDS_FOR_A_RIVAL))
    if point is None or faults_of(formulation.problem, rival := formulation.space.plan(point)):
        return ()
    return checked_bound(bound, objective_of(formulation.problem, rival))[1]


def _barely_regular(formulation: Formulation, plan: Plan) -> bool:
    """Whether the search resolves an eigenvalue so small that the verdict, which does not whiten, may take it for 0."""
    evaluator = formulation.evaluator
    total = evaluator.information(formulation.space.point(plan)[:, None])
    for matrix in evaluator.precision.information(total):
        if np.isfinite(matrix).all() and not inverse_factor(matrix)[1].any():
            eigenvalues = np.linalg.eigvalsh(matrix[..., 0])
            if eigenvalues[0] < tolerances.NULL_EIGENVALUE / tolerances.LEAST_EIGENVALUE * eigenvalues[-1]:
                return True
    return False


def _not_found(formulation: Formulation, stop: Stop) -> NotFoundError:
    limit = formulation.space.budget
    if stop is Stop.INFEASIBLE and excludes_plans(formulation.problem, limit):
        return NotFoundError(f"no plan was found that costs up to {limit:.3g}; to look further, give cost.budget")
    return NotFoundError(f"the solver found no plan ({stop})", stop)


def _checked(formulation: Formulation, certificate: Certificate, relax: bool, limits: Limits) -> Certificate:
    """The certificate with the bound that the equivalence theorem gives without branching.

    With `relax`, a solver that has left a gap gets the bound of the continuous relaxation too.
    """
    extra = Limits(gap=limits.gap, interrupt=limits.interrupt, solvers_run=limits.solvers_run)
    extra = extra.within(max(limits.remaining, _SECONDS_TO_RELAX))
    route = Route(Compact(formulation.evaluator, lazy=True))
    incumbent = Incumbent(route.formulation.model, route)
    if relax and certificate.stop is not Stop.CLOSED and formulation.problem.design.whole_units:
        incumbent.offer(formulation.point()[:, None])
        route.bound_by_relaxation(incumbent, extra)
    bound = route.relaxation_bound or Search(incumbent, extra).root_bound()
    return replace(certificate, equivalence_bound=bound if 0 < bound < np.inf else None)


def _tidied(problem: Problem, plan: Plan, claimed: float = math.inf, limits: Limits | None = None) -> Plan:
    """`claimed` is the solver's value. It is the lower one where the solver's ridge takes twin groups for one."""
    objective = cache(lambda: objective_of(problem, plan))

    def acceptable(shorter: Plan) -> bool:
        if limits is not None and limits.reached:
            return False
        value = objective()
        # A singular plan's variance leaves out the small part of the target that it misses. That must not pay.
        least = min(value, claimed) * (1 - tolerances.AS_GOOD) if covariance_of(problem, shorter).singular else 0.0
        return least <= objective_of(problem, shorter) <= value * (1 + tolerances.AS_GOOD) and not faults_of(
            problem, shorter
        )

    return tidied(problem, plan, acceptable)


def _notes(formulation: Formulation, plan: Plan, outcome: Outcome) -> list[str]:
    notes = []
    if any(group.inspections == MAX_INSPECTIONS or group.units == MAX_UNITS for group in plan.groups):
        notes.append(f"a group is at the limit of {MAX_INSPECTIONS} inspections or {MAX_UNITS} units")
    if outcome.bound is None and (obstacle := obstacle_to_bounds(formulation.evaluator)):
        notes.append(obstacle)
    return notes
