"""A result proven again, by a route that shares no search and no bound with the first.

The routes do share the problem: its ranges, the information of a unit, the criterion and the verdict on a plan. The
second may begin at the first's plan, on which no bound rests. A claim is confirmed if the second route's own bound
reaches it. The two disagree if a plan of one is below the bound of the other, unless that bound is SCIP's. Anything
else shows nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.criteria import Criterion
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import ENCLOSURES, Solution
from adtopt.formulations.search import planning
from adtopt.formulations.search.heuristic import Heuristic
from adtopt.formulations.search.listed import ListedSearch, OuterApproximation
from adtopt.formulations.search.optimise import faults_of, objective_of, prepared_for
from adtopt.formulations.search.route import Route
from adtopt.formulations.search.shares import SharesStructure
from adtopt.formulations.search.structure import any_point, searchable
from adtopt.solvers import registry
from adtopt.solvers.components import all_variables
from adtopt.solvers.outcome import Limits, Outcome, Stop, UnsupportedModelError
from adtopt.symbolic.errors import InputError, NoPlanError, Serious

# SCIP keeps rows to an absolute 1e-6, so only a bound this far above an allowed plan speaks against either.
_DISAGREEMENT = 1e-4
_SPARE = 0.5  # of the gap that a claim leaves is asked of the second route
_ATTEMPTS = 3  # of a route that finds better plans, and so closes its gap below the claim


class ClaimedBound(NamedTuple):
    """No plan of the problem is below `bound`, and one has the `objective`."""

    problem: Problem
    objective: float
    bound: float
    proven_by: str
    plan: Plan | None = None
    dual: np.ndarray | None = None  # for shares, the K of the proof
    restricted: Formulation | None = None  # that holds the analyst's additions

    @property
    def floor(self) -> float:
        """What a second route must prove. Within the gap that optimal allows, the first's last digits don't count."""
        halves = 2 if self.problem.robust == "worst" or self.plan is None else 1  # a worst case has two gaps
        return min(self.bound, self.objective * (1 - tolerances.OPTIMAL_GAP / halves))

    @property
    def most(self) -> float | None:
        """A cost that no better plan exceeds, where the problem has no budget."""
        cheapest = self.problem.objective.at_most is not None and self.problem.prices.budget is None
        return 2 * self.objective or None if cheapest else None


class Opinion(NamedTuple):
    bound: float  # ∞ if it finds that there is no plan
    plan: Plan | None = None
    solver: str | None = None  # where the route chooses among several


class Confirmation(NamedTuple):
    """Of a claim: who confirms it, or why nobody does."""

    solver: str | None
    reason: str = ""
    disagrees: bool = False
    better: Plan | None = None


Prover = Callable[[ClaimedBound, Limits], Opinion]


@np.errstate(all="ignore")
def confirmed(solution: Solution, limits: Limits, restricted: Formulation | None = None) -> Solution:
    """The solution with its confirmation, or with a note on why it has none. A disputed bound is withheld."""
    if (bound := solution.bound) is None:
        return _noted(solution, "the result is not confirmed: it has no bound to prove again")
    main, *references = _claims(solution, bound, restricted)
    findings = [_finding(main, limits.share(0.5 if references else 1.0))]
    for claim, share in planning.in_turn(references if findings[0].solver else [], limits):
        findings.append(_finding(claim, share))
    solvers_run = tuple(sorted({*solution.certificate.solvers_run, *limits.solvers_run}))
    solution = replace(solution, certificate=replace(solution.certificate, solvers_run=solvers_run))
    if (better := findings[0].better) is not None and not restricted:
        objective = objective_of(solution.problem, better)
        solution = replace(solution, plan=better, objective=objective, bound=min(bound, objective))
    if disputed := next((finding for finding in findings if finding.disagrees), None):
        certificate = replace(solution.certificate, equivalence_bound=None, stop=Stop.EXHAUSTED)
        note = Serious(f"the bound is withheld, since a second route disagrees: {disputed.reason}; please report this")
        return _noted(replace(solution, bound=None, certificate=certificate), note)
    if failed := next((finding for finding in findings if finding.solver is None), None):
        where = "" if failed is findings[0] else "for the best plan of a scenario, "
        return _noted(solution, f"the result is not confirmed: {where}{failed.reason}")
    return replace(solution, certificate=replace(solution.certificate, confirmed_by=findings[0].solver))


def _noted(solution: Solution, note: str) -> Solution:
    return replace(solution, notes=(*solution.notes, note))


def _claims(solution: Solution, bound: float, restricted: Formulation | None) -> Iterator[ClaimedBound]:
    """A worst case rests on the bound of each scenario too, and its own bound has been lowered by their gaps."""
    problem = solution.problem
    references = [scenario for scenario in problem.plausible if isinstance(scenario, planning.Reference)]
    proven = min(((reference.bound or 0.0) / reference.best for reference in references), default=1.0)
    certificate = solution.certificate
    yield ClaimedBound(
        problem, solution.objective, bound / proven, certificate.proven_by, solution.plan, certificate.dual, restricted
    )
    for reference in references:
        local = planning.at_values(problem, reference.parameters)
        yield ClaimedBound(local, reference.best, reference.bound or 0.0, reference.proven_by)


def _routes(claim: ClaimedBound) -> list[tuple[str, Prover]]:
    """Those that are apart from the first proof. `oa`, `bb` and outside solvers may share the list of options."""
    if claim.restricted is not None:
        return [] if claim.proven_by.startswith("scip") else [("scip", _by_scip)]
    if claim.proven_by != ENCLOSURES:
        return [("auto", _by_enclosures)]
    routes: list[tuple[str, Prover]] = [(OuterApproximation.name, _by_outer_approximation)]
    if claim.dual is not None:
        routes.append(("scip", _by_sensitivity))
    return [*routes, ("scip", _by_scip)]


def _finding(claim: ClaimedBound, limits: Limits) -> Confirmation:
    reasons = dict[str, str]()
    best = claim.objective
    better = None
    for (solver, route), share in planning.in_turn(_routes(claim), limits):
        for _ in range(_ATTEMPTS):
            try:
                opinion = route(claim, replace(share, gap=_SPARE * (1 - claim.floor / best) if best else 0.0))
            except (InputError, NoPlanError, UnsupportedModelError) as error:
                reasons.setdefault(solver, f"{solver} cannot take the problem ({error})")
                break
            value = np.inf if opinion.plan is None else objective_of(claim.problem, opinion.plan)
            improved = value < best * (1 - tolerances.AS_GOOD)
            if improved:
                best = value
                better = opinion.plan
            if claim.bound > best * (1 + tolerances.CONTRADICTION):
                return Confirmation(None, f"{solver} finds a plan at {best:.7g}, below {claim.bound:.7g}", True, better)
            if opinion.bound > best * (1 + _DISAGREEMENT):
                if solver != "scip":
                    return Confirmation(None, f"{solver} rules out the plan that was found", True, better)
                # Its tolerances are absolute, and fail it on some scales. A proof that a checked plan refutes is none.
                reasons[solver] = "scip rules out the plan that was found and checked, so its own proof is wrong"
                break
            if opinion.bound >= claim.floor:
                limits.solvers_run.add(opinion.solver or solver)
                return Confirmation(opinion.solver or solver, better=better)
            proven = f"only {opinion.bound:.7g}" if opinion.bound > 0 else "no bound"
            reasons[solver] = f"{solver} proves {proven}" + (" in its time" if share.reached else "")
            if share.reached or not improved:
                break
    return Confirmation(
        None, "; ".join(reasons.values()) or "no second solver takes the added constraints", better=better
    )


def _bound_of(outcome: Outcome) -> float:
    return np.inf if outcome.infeasible else -np.inf if outcome.bound is None else outcome.bound


def _start(claim: ClaimedBound, evaluator: Evaluator, limits: Limits) -> np.ndarray | None:
    if claim.plan is None:
        return any_point(evaluator, limits.share(1 / 4))
    return Heuristic(evaluator).ordered(evaluator.space.point(claim.plan)[:, None])[:, 0]


def _by_outer_approximation(claim: ClaimedBound, limits: Limits) -> Opinion:
    formulation = formulation_of(claim.problem, lazy=True, most=claim.most)
    if not formulation.has_enough_groups:
        raise InputError("its shares may have any number of groups")
    incumbent = searchable(formulation.evaluator)
    search = OuterApproximation(formulation.evaluator)
    if (start := _start(claim, formulation.evaluator, limits)) is not None:
        incumbent.offer(incumbent.snapped(start[:, None]))
    outcome = search.run(incumbent, limits)
    if search.obstacle:
        raise InputError(search.obstacle)
    plan = None if incumbent.point is None else formulation.space.plan(incumbent.point)
    return Opinion(_bound_of(outcome), _if_allowed(claim.problem, plan))


def _by_enclosures(claim: ClaimedBound, limits: Limits) -> Opinion:
    """The route of `auto`, without its searches on the list of options."""
    formulation = formulation_of(claim.problem, lazy=True, most=claim.most)
    with prepared_for(formulation, "spatial", limits, automatic=True) as structure:
        if isinstance(structure, Route | SharesStructure):
            structure.searches = [search for search in structure.searches if not issubclass(search, ListedSearch)]
        found = structure.without_model(limits) if structure else None
        outcome, plan = found or (registry.solve("spatial", formulation.model, limits), None)
    solver = structure.proven.solver if isinstance(structure, Route) and structure.proven else "spatial"
    if plan is None and outcome.objective is not None:
        plan = formulation.plan()
    return Opinion(_bound_of(outcome), _if_allowed(claim.problem, plan), solver)


def _require_scip() -> None:
    if find_spec("pyscipopt") is None:
        raise UnsupportedModelError("it is not installed; install adtopt with its extra [scip]")


def _by_scip(claim: ClaimedBound, limits: Limits) -> Opinion:
    """On the analyst's own model if there is one, which keeps its values."""
    _require_scip()
    formulation = claim.restricted or planning.in_best_form(claim.problem, "scip", most=claim.most)
    if not formulation.complete:
        raise InputError("its model would not hold every plan")
    if limits.reached:  # handing a model over takes several times as long as building it, and heeds no limit
        return Opinion(-np.inf, None)
    before = [(variable, variable.value) for variable in all_variables(formulation.model)]
    if claim.restricted is None and (start := _start(claim, formulation.evaluator, limits)) is not None:
        formulation.load(start)
    try:
        with formulation.solving() as additions:
            outcome = registry.solve("scip", formulation.model, limits)
            plan = None if outcome.objective is None else formulation.plan()
        broken = plan is not None and additions and additions.first_broken()
        return Opinion(_bound_of(outcome), None if broken else _if_allowed(claim.problem, plan))
    finally:
        for variable, value in before:
            variable.set_value(value, skip_validation=True)


def _by_sensitivity(claim: ClaimedBound, limits: Limits) -> Opinion:
    """For shares. Whatever K is, no plan is below polar(K) / the largest Σ tr(K' M K), which SCIP bounds.

    That sum is linear in the units. So where the groups are alike and cost the same everywhere, no plan has a larger
    one than all its units would at its best stress, and a model with one group will do.
    """
    _require_scip()
    problem = claim.problem
    whole = formulation_of(claim.problem, lazy=True, most=claim.most)
    weight = whole.space.group_ranges[0].weight
    one_will_do = problem.uniform_prices and not problem.design.listed and weight.high >= 1
    if claim.dual is None or problem.observation.sandwich or not problem.observation.accurate_in_models:
        raise InputError("its information is no sum of formulas")
    if not (one_will_do or whole.has_enough_groups):
        raise InputError("its shares may have any number of groups")
    precision = whole.evaluator.precision
    space = Space(problem, whole.space.budget, whole.space.group_ranges[: 1 if one_will_do else None])
    m = Compact(Evaluator(space, precision)).model
    duals = [_whitened(part.criterion, dual) for part, dual in zip(precision.parts, claim.dual, strict=True)]
    cuts = np.array([dual @ dual.T for dual in duals]) / precision.polar([dual.tolist() for dual in duals])
    gain = sum(float(cuts[s, i, j]) * (1 + (i != j)) * entry for (s, i, j), entry in m.information.items())
    m.precision.deactivate()
    if (at_most := problem.objective.at_most) is not None:
        m.precise_enough.set_value(gain * at_most >= 1)
        return Opinion(_bound_of(registry.solve("scip", m, limits)))
    m.objective.set_value(-claim.objective * gain)
    least = _bound_of(registry.solve("scip", m, limits))
    return Opinion(-claim.objective / least if -np.inf < least < 0 else -np.inf)


def _whitened(criterion: Criterion, dual: np.ndarray) -> np.ndarray:
    """With zeros wherever the criterion's polar takes them for granted."""
    return np.linalg.solve(criterion.whitening, dual) * criterion.dual_pattern()[:, : dual.shape[1]]


def _if_allowed(problem: Problem, plan: Plan | None) -> Plan | None:
    return None if plan is None or faults_of(problem, plan) else plan
