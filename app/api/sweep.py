"""`sweep`: the best plan along one key of the problem file."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adtopt.answers.result import Result
from adtopt.answers.sweep import Sweep
from adtopt.api.load import ProblemSource, load
from adtopt.api.solve import limits_for, prepared
from adtopt.formulations.advice.sweep import changes_for, full_key, read_values
from adtopt.formulations.advice.trade_off import INVALID, NOT_FOUND, NOT_RUN, SweepPoint
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.reading.naming import naming
from adtopt.formulations.reading.read import read_problem, revised
from adtopt.formulations.search import planning
from adtopt.formulations.search.diagnosis import diagnosed
from adtopt.formulations.search.optimise import NotFoundError
from adtopt.jobs import run_jobs
from adtopt.solvers.outcome import Stop
from adtopt.symbolic.errors import InputError


@dataclass(frozen=True)
class _SweepJob:
    document: Mapping[str, Any]
    source: Path | None
    key: str
    value: float
    solver: str
    time_limit: float
    gap: float | None


def _solve(job: _SweepJob) -> SweepPoint:
    began = time.perf_counter()
    try:
        problem, _ = prepared(revised(read_problem(job.document, job.source), changes_for(job.key, job.value)))
        with diagnosed(problem):
            solution = planning.plan_for(problem, job.solver, limits_for(problem, job.time_limit, job.gap))
        result = Result.of(solution, solution.plan)
    except NotFoundError as error:
        return SweepPoint(job.value, str(Status.INFEASIBLE) if error.stop is Stop.INFEASIBLE else NOT_FOUND, str(error))
    except InputError as error:
        return SweepPoint(job.value, INVALID, str(error))
    return SweepPoint(
        value=job.value,
        status=str(result.status),
        plan=result.plan,
        objective=result.objective,
        bound=result.bound,
        gap=result.gap,
        cost=result.cost,
        standard_error=result.assessment.target_standard_error,
        interval=result.interval,
        binding=result.binding,
        warnings=result.warnings,
        content=result.to_dict() | {"seconds": {"total": time.perf_counter() - began}},
    )


def sweep(
    source: ProblemSource,
    key: str,
    values: str | Iterable[float],
    *,
    solver: str = "auto",
    time_limit: float = 60.0,
    gap: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Sweep:
    """Solve for each of several values of one key. On Ctrl-C, the points solved so far.

    Parameters
    ----------
    source : path, str, dict or Problem
        A problem file, the name of a bundled case, a dictionary like a file, or what `load` returns.
    key : str
        A numeric key of the problem file, such as "cost.budget", or just its end.
    values : iterable of float, or str
        Numbers, or text such as "1000,1500" or "1000:3000:500".
    solver : str
        "auto", or a solver by name.
    time_limit : float
        In seconds, for each solve.
    gap : float, optional
        Stop once 1 - bound / objective is at most this. By default 1e-5, or 0.02 with free spacing.
    workers : int or None
        Local processes; None takes every core. With several, a script needs `if __name__ == "__main__":`.
    scheduler : str, optional
        The address of a Dask cluster to use instead.

    Returns
    -------
    Sweep
        It has a point for each value.

    Examples
    --------
    >>> import adtopt
    >>> sweep = adtopt.sweep("connector-budget", "cost.budget", [100, 500])
    >>> [point.status for point in sweep.points]
    ['infeasible', 'optimal']
    """
    problem = load(source)
    with naming(problem.source):
        key = full_key(problem, key)
        numbers = read_values(values)
        limits_for(problem, time_limit, gap)
        jobs = [_SweepJob(problem.document, problem.source, key, n, solver.lower(), time_limit, gap) for n in numbers]
        done: dict[int, SweepPoint] = {}
        try:
            done.update(run_jobs(_solve, jobs, workers, scheduler, "values"))
        except KeyboardInterrupt:
            if not done:
                raise
        points = tuple(done.get(i) or SweepPoint(value, NOT_RUN, "interrupted") for i, value in enumerate(numbers))
        if all(point.status == INVALID for point in points):
            raise InputError(points[0].reason)
    return Sweep(problem, key, points)
