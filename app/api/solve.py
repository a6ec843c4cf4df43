"""`solve` and `formulate`."""

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from adtopt.answers.result import Result
from adtopt.api.load import ProblemSource, load
from adtopt.formulations.advice.appraisal import main_share, with_alternatives, with_comparisons
from adtopt.formulations.advice.binding import binding_additions
from adtopt.formulations.models.forms import FORMS, formulation_of
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import NotFoundError, Solution
from adtopt.formulations.reading.naming import naming
from adtopt.formulations.search import planning
from adtopt.formulations.search.confirmation import confirmed
from adtopt.formulations.search.diagnosis import diagnosed, refusals_explained
from adtopt.formulations.tolerances import LEAST_GAP
from adtopt.show.document import number, percent
from adtopt.show.progress import progress_line
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

if TYPE_CHECKING:
    from adtopt.answers.fit import FitAnswer


def prepared(source: ProblemSource) -> tuple[Problem, "FitAnswer | None"]:
    """The problem to plan for: at the estimates, if it has data. Also the fit."""
    problem = load(source)
    if problem.file.data is None:
        return problem, None
    from adtopt.api.fit import fitted

    with naming(problem.source):
        return fitted(problem)


def limits_for(problem: Problem, time_limit: float, gap: float | None) -> Limits:
    if not time_limit > 0:
        raise InputError(f"the time limit is {time_limit:g}; it must be a positive number of seconds")
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"the gap is {gap:g}; it must be a share from 0 to below 1, such as 0.01 for 1%")
    return Limits(gap=planning.default_gap(problem) if gap is None else max(gap, LEAST_GAP)).within(time_limit)


def formulate(source: ProblemSource, *, form: str = "compact") -> Formulation:
    """The problem as a Pyomo model, to which constraints may be added before `solve`.

    Parameters
    ----------
    source : path, str, dict or Problem
        A problem file, the name of a bundled case, a dictionary like a file, or what `load` returns.
    form : str
        "compact", or "convex", which suits the solvers `oa` and `bb`.

    Returns
    -------
    Formulation
        The Pyomo model is its `model`.

    Examples
    --------
    >>> import adtopt
    >>> formulation = adtopt.formulate("connector-budget")
    >>> formulation.model.units[0].fix(8)
    >>> int(adtopt.solve(formulation).plan.groups[0].units)
    8
    """
    problem, _ = prepared(source)
    if form not in FORMS:
        raise InputError(f"there is no form {form!r}; {nearest(form, FORMS)}")
    with naming(problem.source), refusals_explained(problem):
        return formulation_of(planning.with_references(problem, limits_for(problem, 60.0, None)), form)


def _solved(formulation: Formulation, solver: str, limits: Limits) -> Solution:
    try:
        return planning.solved(formulation, solver, limits)
    except NotFoundError as error:
        objective = formulation.problem.objective
        if objective.at_most is None or objective.key in str(error):
            raise
        raise NotFoundError(f"for {objective.demand}, {error}", error.stop) from None


def solve(
    source: ProblemSource | Formulation,
    *,
    solver: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    comparisons: bool = True,
    confirm: bool = False,
) -> Result:
    """The best plan and its proof. At the time limit, or on Ctrl-C, the best plan so far with its bound.

    Parameters
    ----------
    source : path, str, dict, Problem or Formulation
        A problem as `load` takes it, or what `formulate` returns, with any added constraints.
    solver : str
        "auto", or a solver by name.
    time_limit : float
        In seconds, for each solve.
    gap : float, optional
        Stop once 1 - bound / objective is at most this. By default 1e-5, or 0.02 with free spacing.
    comparisons : bool
        False skips the round plan, the sensitivity, and the cost of a compromise or of a least number of units.
    confirm : bool
        True proves the result again by a second solver, which gets at least half of the time.

    Returns
    -------
    Result
        The plan, with its `status`, `objective` and `bound`.

    Examples
    --------
    >>> import adtopt
    >>> result = adtopt.solve("connector-budget")
    >>> print(result.status, round(result.objective, 2))
    optimal 50.73
    """
    began = time.perf_counter()
    problem, fit = (source.problem, None) if isinstance(source, Formulation) else prepared(source)
    derived = time.perf_counter()
    with naming(problem.source), progress_line() as show:

        def report(objective: float, bound: float) -> None:
            if objective < math.inf:
                proven = f"gap {percent(1 - min(bound / objective, 1))}" if bound > 0 else "no bound yet"
                show(f"{time.perf_counter() - derived:.0f} s: best plan {number(objective, 7)}, {proven}")

        limits = replace(limits_for(problem, time_limit, gap), report=report)
        share = main_share(problem, limits) if comparisons else limits
        with limits.catching_interrupts(), diagnosed(problem):
            first = share.within(share.remaining / 2) if confirm else share
            if isinstance(source, Formulation):
                solution = _solved(source, solver.lower(), first)
            else:
                solution = planning.plan_for(problem, solver.lower(), first)
            restricted = source if isinstance(source, Formulation) and source.restricted else None
            if confirm:
                show("proving the result again")
                solution = confirmed(solution, share, restricted)
            solved = time.perf_counter()
            result = Result.of(solution, solution.plan)
            if restricted:
                result = replace(result, restricted=True, binding=(*result.binding, *binding_additions(restricted)))
            if comparisons:
                show("comparing the plan with others")
                result = with_alternatives(result, limits, solved - derived, restricted)
                result = with_comparisons(result, limits, solved - derived)
    seconds = {"derive": derived - began, "solve": solved - derived, "total": time.perf_counter() - began}
    return replace(result, fit=fit, seconds=seconds)
