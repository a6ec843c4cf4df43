"""A plan tried by Monte Carlo."""

from dataclasses import astuple

import numpy as np

from adtopt.answers.simulation import Simulation
from adtopt.api.fit import fitted
from adtopt.api.load import PlanSource, ProblemSource, load, load_plan
from adtopt.estimation.comparison import compare
from adtopt.estimation.simulation import Experiment, Runs, run_batch
from adtopt.formulations.reading.naming import naming
from adtopt.jobs import run_jobs
from adtopt.symbolic.errors import InputError

MIN_RUNS = 30
MAX_RUNS = 1_000_000
MAX_DRAWS = 10**10  # runs × readings
_FEW_DRAWS = 500_000  # are fitted sooner than another process starts


def _check(name: str, value: int, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} = {value!r}: it must be a whole number from {least} to {most}")


def simulate(
    problem: ProblemSource,
    plan: PlanSource | None = None,
    *,
    runs: int = 1000,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Simulation:
    """Run a plan many times, fit each run, and compare with the asymptotic precision.

    Parameters
    ----------
    problem : path, str, dict or Problem
        A problem file, the name of a bundled case, a dictionary like a file, or what `load` returns.
    plan : path, dict, Result or Plan, optional
        By default the best one.
    runs : int
        Simulated tests, from 30 to 1,000,000.
    seed : int
        The random numbers depend on it alone.
    workers : int or None
        Local processes; None takes every core. With several, a script needs `if __name__ == "__main__":`.
    scheduler : str, optional
        The address of a Dask cluster to use instead.

    Returns
    -------
    Simulation
        The criterion, asymptotic and empirical, and the coverage of the intervals.

    Examples
    --------
    >>> import adtopt
    >>> simulation = adtopt.simulate("connector-budget", runs=30)
    >>> round(float(simulation.asymptotic), 2)
    50.73
    """
    _check("runs", runs, MIN_RUNS, MAX_RUNS)
    _check("seed", seed, 0, 2**63 - 1)
    stated, fit = fitted(load(problem))
    with naming(stated.source):
        if plan is None:
            from adtopt.api.solve import solve  # a given plan needs no Pyomo, which is slow to load

            plan = solve(stated, comparisons=False).plan
        unused: list[str] = []
        given = load_plan(plan, stated, unused)
        experiment = Experiment(stated, given.in_whole_units())
        draws = runs * len(experiment.likelihood.rows)
        if draws > MAX_DRAWS:
            raise InputError(f"runs = {runs}: that makes {draws:.2g} readings, and the limit is {MAX_DRAWS:.0g}")
        notes = ["The estimates from the data are taken as the truth."] if fit else []
        if experiment.plan is not given:
            units = ", ".join(f"{group.units:g}" for group in experiment.plan.groups)
            notes.append(f"The shares were rounded to whole units: {units}.")
        if stated.earlier:
            notes.append(f"Each run also draws the {stated.earlier_units:g} earlier units anew, and fits all together.")
        if not experiment.free.all():
            notes.append("Parameters that the plan cannot estimate are not shown.")
        workers = 1 if workers is None and draws < _FEW_DRAWS else workers
        done = dict(run_jobs(run_batch, experiment.batches(runs, seed), workers, scheduler, "batches of runs"))
        columns = (astuple(part) for _, part in sorted(done.items()))
        joined = Runs(*map(np.concatenate, zip(*columns, strict=True)))
        return Simulation(experiment, joined, compare(experiment, joined), seed, tuple(notes), tuple(unused))
