"""Why a problem has no plan, and what would give it one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from adtopt.formulations.decisions.evaluator import MOST_INSPECTIONS, MOST_SEQUENTIAL
from adtopt.formulations.decisions.misfit import forced_inspections, interval_misfit
from adtopt.formulations.decisions.reach import excludes_plans, spending_limit
from adtopt.formulations.decisions.whitening import LostInRoundingError
from adtopt.formulations.designs.plan import Group, Plan, even_times
from adtopt.formulations.designs.ranges import Range, lattice
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.before import needless_test
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.failures import failure_limits
from adtopt.formulations.problem.information import NoInformationError
from adtopt.formulations.problem.problem import Objective, Problem
from adtopt.formulations.problem.solution import FailedCheckError, NotFoundError, Solution, Status
from adtopt.formulations.problem.unseen import unseen_but_needed
from adtopt.formulations.search.optimise import optimise
from adtopt.formulations.search.structure import any_point
from adtopt.solvers.outcome import Limits, Stop
from adtopt.symbolic.errors import InputError, NoPlanError

_SECONDS = 3.0  # for each of the easier problems that are tried
_GRACE = 0.3  # seconds that each gets even when the time is up
_ANY_PRECISION = 1e100
_LOPSIDED = 1e8  # a ratio of information between two levels that takes half the digits
_LEVELS_TRIED = 16
_INSPECTIONS_TRIED = 4


@contextmanager
def diagnosed(problem: Problem) -> Iterator[None]:
    """Put it around a search. What no plan can estimate is named before it, and the cause of a refusal after it."""
    if cause := unseen_but_needed(problem):
        raise NotFoundError(cause, Stop.INFEASIBLE)
    if cause := needless_test(problem):
        raise NotFoundError(cause)
    with refusals_explained(problem):
        yield


@contextmanager
def refusals_explained(problem: Problem) -> Iterator[None]:
    """Gives the cause where the information of a typical plan cannot be worked out or inverted."""
    try:
        yield
    except LostInRoundingError as error:
        raise InputError(_lopsided(problem) or str(error)) from None
    except NoInformationError:
        if cause := _unexamined(problem):
            raise InputError(cause) from None
        raise


def _unit_information(problem: Problem, stress: dict[str, float]) -> np.ndarray:
    """The diagonal of it, on a short schedule of about the design's length."""
    design = problem.design
    ranges = problem.design.group_ranges[0]
    ends = (ranges.duration.high, ranges.interval.high * _INSPECTIONS_TRIED, ranges.duration.low, 1.0)
    end = next(end for end in ends if 0 < end < math.inf)
    count = 1 if design.read_once else _INSPECTIONS_TRIED
    times = even_times(count, end / count) if design.inspected else ()
    chosen = {name: allowed.high for name, allowed in design.choose.items()}
    try:
        return covariance_of(problem, Plan((Group(stress, 1, end, times),), chosen)).lengths ** 2
    except InputError:
        return np.zeros(len(problem.parameters))


def _lopsided(problem: Problem) -> str | None:
    """Names two levels, if a unit tells vastly more at one than at the other about some parameter."""
    points = lattice({stress.name: stress.range for stress in problem.stresses}, _LEVELS_TRIED)
    settings = [dict(zip(points, map(float, levels), strict=True)) for levels in zip(*points.values(), strict=True)]
    if not settings:
        return None
    information = np.array([_unit_information(problem, setting) for setting in settings])
    # A parameter that drops out at some level, as a slope does at 0, says nothing of the levels' weights.
    seen = information[:, (information > 0).all(axis=0)]
    ratios = seen.max(axis=0) / seen.min(axis=0)
    if not ratios.max(initial=0.0) > _LOPSIDED:
        return None
    column = seen[:, ratios.argmax()]
    most, least = (
        ", ".join(f"{n} = {v:g}" for n, v in settings[i].items()) for i in (column.argmax(), column.argmin())
    )
    return (
        f"a unit gives about {ratios.max():.0e} times as much information at {most} as at {least}, so the covariance "
        "would be lost in rounding; check the planning values, or test at levels that lie closer together"
    )


def _attempt(problem: Problem, limits: Limits, budget: float | None, at_most: float | None) -> Solution | None:
    """The solution with another budget and objective."""
    prices = replace(problem.prices, budget=budget)
    objective = replace(problem.objective, at_most=at_most)
    try:
        formulation = formulation_of(replace(problem, prices=prices, stated_objective=objective), lazy=True)
        return optimise(formulation, "auto", _for_an_easier_problem(limits))
    except (InputError, NoPlanError):
        return None


def _for_an_easier_problem(limits: Limits) -> Limits:
    return Limits(interrupt=limits.interrupt).within(min(max(limits.remaining, _GRACE), _SECONDS))


def _rounded_up(value: float) -> str:
    nearest = float(f"{value:.6g}")
    return f"{nearest if nearest >= value * (1 - 1e-12) else nearest + 10 ** (math.floor(math.log10(value)) - 5):.10g}"


def explained(problem: Problem, error: NoPlanError, limits: Limits) -> NoPlanError:
    """The error with its cause. It says that there is no plan only where that is proven."""
    stop = error.stop if isinstance(error, NotFoundError) else Stop.INFEASIBLE
    if isinstance(error, FailedCheckError) or stop is Stop.INTERRUPTED:
        return error
    if evident := interval_misfit(problem) or unseen_but_needed(problem):
        return NoPlanError(evident)
    budget = problem.prices.budget
    at_most = problem.objective.at_most
    proven = stop is Stop.INFEASIBLE
    if at_most is None:  # only then do the scenarios have no say in which plans are allowed
        problem = replace(problem, robust=None)
    if budget is not None and (cheapest := _attempt(problem, limits, None, at_most or _ANY_PRECISION)):
        if cheapest.objective > budget:
            return _too_dear(cheapest, budget, problem.objective, proven or (cheapest.bound or 0.0) > budget)
        if not proven:
            return NoPlanError(
                f"{_unfound(error, problem.objective)}, though there is one; allow more time, or use the solver `auto`"
            )
    if at_most is not None and (cause := _out_of_reach(problem, limits, at_most, proven)):
        return cause
    if cause := _too_many_or_few_fail(problem, limits, proven) or _inestimable(problem, limits):
        return cause
    if not isinstance(error, NotFoundError):
        return _also_out_of_reach(problem, limits, error)
    if proven:
        return NoPlanError(_CONFLICT + ("" if at_most is None else f", and {problem.objective.demand}"))
    return NoPlanError(". Also, ".join(filter(None, [_unfound(error, problem.objective), _unexamined(problem)])))


def _too_many_or_few_fail(problem: Problem, limits: Limits, proven: bool) -> NoPlanError | None:
    """Names `design.failed`, if there is a plan without it."""
    design = problem.design
    if not design.limits_failures:
        return None
    free = replace(design, group_ranges=tuple(replace(ranges, failed=Range()) for ranges in design.group_ranges))
    easier = _attempt(replace(problem, stated_design=free), limits, problem.prices.budget, problem.objective.at_most)
    if easier is None:
        return None
    broken = next((limit for limit in failure_limits(problem, easier.plan) if not limit.holds), None)
    if broken is None:
        return None
    cure = "shorter tests or milder" if broken.value > broken.allowed.high else "longer tests or harsher"
    claim = "design.failed leaves no plan" if proven else "no plan was found that keeps design.failed"
    return NoPlanError(f"{claim}. In a plan without it, {broken}; widen it, or allow {cure} stresses")


def _unfound(error: NoPlanError, objective: Objective) -> str:
    return str(error) if objective.at_most is None else f"for {objective.demand}, {error}"


def _also_out_of_reach(problem: Problem, limits: Limits, error: NoPlanError) -> NoPlanError:
    """Where the budget pays for no plan at all, a larger one may not reach at_most either."""
    at_most = problem.objective.at_most
    if at_most is None or problem.prices.budget is None:
        return error
    unlimited = replace(problem, prices=replace(problem.prices, budget=None))
    cause = _out_of_reach(unlimited, limits, at_most, proven=False)
    return NoPlanError(f"{error}. Even without the budget, {cause}") if cause else error


def _unexamined(problem: Problem) -> str | None:
    """Names the interval where it forces more inspections than the search examines."""
    design = problem.design
    observation = problem.observation
    if observation.stationary or not design.inspected:
        return None
    most = MOST_SEQUENTIAL if observation.sequential else MOST_INSPECTIONS
    for ranges in design.group_ranges:
        needed = forced_inspections(design, ranges)
        if needed > most and not ranges.inspections.fixed:
            return (
                f"design.interval = {ranges.interval.high:g} is too short: the duration takes at least {needed} "
                f"inspections, and under this model the search goes up to {most}; lengthen the interval"
            )
    return None


def _too_dear(cheapest: Solution, budget: float, objective: Objective, proven: bool) -> NoPlanError:
    at_most = objective.at_most
    verdict = "is too small" if proven else "may be too small"
    least = "the least that would do is" if cheapest.status is Status.OPTIMAL else "the cheapest plan found costs"
    message = f"cost.budget = {budget:g} {verdict}; {least} {_rounded_up(cheapest.objective)}"
    design = cheapest.problem.design
    if at_most is not None:
        message += f" for {objective.demand}"
    ranges = max(design.group_ranges, key=lambda ranges: forced_inspections(design, ranges))
    needed = forced_inspections(design, ranges)
    cost = cost_of(cheapest.problem, cheapest.plan)
    if needed > ranges.inspections.low and cost.inspections > budget:
        message += f". At design.interval = {ranges.interval.high:g}, the duration takes {needed} inspections"
    elif cost.total - cost.groups <= budget < cost.total:
        message += f". Of that, {cost.groups:.6g} is cost.group, which is paid for each {cheapest.plan.noun}"
    elif at_most is None and len(cheapest.plan.profiles) > 1 and min(group.units for group in cheapest.plan.groups) > 2:
        message += ". Note that design.units is for each group, and design.total_units for their sum"
    return NoPlanError(message)


def _out_of_reach(problem: Problem, limits: Limits, at_most: float, proven: bool) -> NoPlanError | None:
    """Names at_most, if there is a plan without it."""
    try:
        limit = spending_limit(problem)
    except (InputError, NoPlanError):
        return None
    best = _attempt(problem, limits, limit, None)
    if best is None or best.objective <= at_most:
        return None
    objective = problem.objective
    claim = f"{objective.demand} is out of reach"
    if problem.prices.budget is not None:
        claim += f" within cost.budget = {problem.prices.budget:g}"
    gives = f"the best plan {'gives' if best.status is Status.OPTIMAL else 'found gives'} "
    gives += f"{'a factor of ' * bool(objective.within)}{objective.as_limited(best.objective):.6g}"
    gives += f", with {best.plan.units:.8g} units"
    if not (proven or (best.bound or 0.0) > at_most):
        return NoPlanError(f"no plan was found that reaches {objective.demand}; {gives}")
    if not proven and excludes_plans(problem, limit):
        return NoPlanError(f"{claim} at a cost of up to {limit:.3g}, where {gives}")
    return NoPlanError(f"{claim}; {gives}")


_CONFLICT = "no plan meets all limits of [design] and [cost] together; check the totals, the ranges and the region"


def _inestimable(problem: Problem, limits: Limits) -> NoPlanError | None:
    """Names what a plan that meets all limits, and is as rich as they allow, still cannot estimate."""
    try:
        evaluator = formulation_of(problem, lazy=True).evaluator
        point = any_point(evaluator, _for_an_easier_problem(limits))
    except (InputError, NoPlanError):
        return None
    if point is None or (assessment := assess(problem, evaluator.space.plan(point))).criterion < math.inf:
        return None
    target = problem.objective.target
    lost = [n for n, error in assessment.standard_errors.items() if error == math.inf]
    wanted = (
        "all parameters" if not target or CRITERIA[problem.objective.criterion].needs_all else f"the {target.label}"
    )
    cure = "add a group at another stress or more inspections" if problem.stresses else "allow more inspections"
    return NoPlanError(
        f"no plan of this design was found that can estimate {wanted}: it cannot tell apart {', '.join(lost)}; "
        f"{cure}, or move a parameter to [constants]"
    )
