"""`solve` and `formulate`."""

import math
import time
from dataclasses import replace

from adtopt.api.load import ProblemSource, load, naming
from adtopt.api.result import Result
from adtopt.formulations import planning
from adtopt.formulations.forms import FORMS, formulation_of
from adtopt.formulations.formulation import Formulation
from adtopt.formulations.optimise import optimise
from adtopt.formulations.problem import Problem
from adtopt.show.document import Answer, number, percent
from adtopt.show.progress import progress_line
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest


def prepared(source: ProblemSource) -> tuple[Problem, Answer | None]:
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
    return Limits(gap=planning.default_gap(problem) if gap is None else max(gap, 1e-9)).within(time_limit)


def formulate(source: ProblemSource, *, form: str = "compact") -> Formulation:
    """The problem as a Pyomo model, in `.model`. The form "convex" suits the solvers `oa` and `bb`."""
    problem, _ = prepared(source)
    if form not in FORMS:
        raise InputError(f"there is no form {form!r}; {nearest(form, FORMS)}")
    with naming(problem.source):
        return formulation_of(planning.with_references(problem, limits_for(problem, 60.0, None))[0], form)


def solve(
    source: ProblemSource | Formulation, *, solver: str = "auto", time_limit: float = 60.0, gap: float | None = None
) -> Result:
    """The best plan and its proof. At the time limit, or on Ctrl-C, the best plan so far with its bound."""
    began = time.perf_counter()
    problem, fit = (source.problem, None) if isinstance(source, Formulation) else prepared(source)
    derived = time.perf_counter()
    with naming(problem.source), progress_line() as show:

        def report(objective: float, bound: float) -> None:
            if objective < math.inf:
                proven = f"gap {percent(1 - min(bound / objective, 1))}" if bound > 0 else "no bound yet"
                show(f"{time.perf_counter() - derived:.0f} s: best plan {number(objective, 7)}, {proven}")

        limits = replace(limits_for(problem, time_limit, gap), report=report)
        with limits.catching_interrupts():
            if isinstance(source, Formulation):
                solution = optimise(source, solver.lower(), limits)
            else:
                solution = planning.plan_for(problem, solver.lower(), limits)
            solved = time.perf_counter()
            result = Result.of(solution, solution.plan, fit)
    seconds = {"derive": derived - began, "solve": solved - derived, "total": time.perf_counter() - began}
    return replace(result, seconds=seconds)
