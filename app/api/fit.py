"""Estimates from a table of test data, and the problem that they leave to be planned."""

from typing import Any, overload

from adtopt.answers.fit import FitAnswer, Ranking
from adtopt.api.load import ProblemSource, load
from adtopt.estimation.fitting import fit_sample
from adtopt.estimation.pilot import DataSource, at_estimates, read_data
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.naming import naming
from adtopt.symbolic.errors import InputError


def _fit(source: ProblemSource, data: DataSource | None) -> FitAnswer:
    problem = load(source)
    with naming(problem.source):
        reading = read_data(problem, data)
        return FitAnswer(fit_sample(problem, reading.sample), reading.form, reading.notes)


@overload
def fit(problem: list[Any] | tuple[Any, ...], *, data: DataSource | None = None) -> Ranking: ...
@overload
def fit(problem: ProblemSource, *, data: DataSource | None = None) -> FitAnswer: ...
def fit(problem: Any, *, data: DataSource | None = None) -> FitAnswer | Ranking:
    """Estimate a problem's parameters from test data, starting from its `[parameters]`.

    Parameters
    ----------
    problem : path, str, dict, Problem, or a list of these
        A problem as `load` takes it, or several models of the same data.
    data : path or pandas.DataFrame, optional
        It takes the place of the file that `[data]` names.

    Returns
    -------
    FitAnswer or Ranking
        The estimates; for a list, the fits with the best by AIC first.

    Examples
    --------
    >>> import adtopt
    >>> fit = adtopt.fit("led-fit")
    >>> sorted(fit.parameters)
    ['beta', 'gamma', 'mu', 'sigma']
    """
    if not isinstance(problem, list | tuple):
        return _fit(problem, data)
    if not problem:
        raise InputError("give at least one problem to fit")
    return Ranking.of([_fit(source, data) for source in problem])


def fitted(problem: Problem) -> tuple[Problem, FitAnswer | None]:
    """A problem with a data file at its estimates, with plausible values from their covariance; any other as it is."""
    if problem.file.data and problem.file.data.keep and problem.file.data.file is None:
        raise InputError("data.keep: there is no pilot test to keep; name its table with data.file")
    if problem.file.data is None or (problem.file.data.file is None and problem.scenarios):
        return problem, None
    answer = _fit(problem, None)
    with naming(problem.source):
        return at_estimates(problem, answer.fit), answer
