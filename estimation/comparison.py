"""Simulated estimates beside their asymptotic law, each figure with its Monte Carlo error."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.estimation.simulation import Experiment, Runs
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.symbolic.errors import NoPlanError, Serious
from adtopt.symbolic.wald import CONFIDENCE

_SPARE_RUNS = 5  # beyond one for each parameter, so that a covariance and its error can be had
_BLOCKS = 50  # of runs, each left out in turn for the jackknife
# A difference is reported when it is both beyond chance and large enough to matter.
_CHANCE = 3.0  # Monte Carlo errors
_VARIANCE_FACTOR = 1.25
_BIAS = 0.3  # standard errors; the coverage loses one point by it
_COVERAGE = 0.02
_FAILED_SHARE = 0.01


@dataclass(frozen=True)
class MonteCarloValue:
    value: float
    error: float  # Monte Carlo


@dataclass(frozen=True)
class Quantity:
    """A parameter or the target."""

    name: str
    true: float
    asymptotic_standard_error: float
    standard_error: MonteCarloValue
    bias: MonteCarloValue
    coverage: MonteCarloValue


@dataclass(frozen=True, eq=False)
class SimulationSummary:
    asymptotic: float  # the criterion
    empirical: MonteCarloValue
    covariance: np.ndarray  # of the parameters' estimates
    parameters: tuple[Quantity, ...]  # those that the plan can estimate
    target: Quantity | None
    warnings: tuple[str, ...]


def _quantity(name: str, true: float, asymptotic: float, estimates: np.ndarray, covered: np.ndarray) -> Quantity:
    finite = np.isfinite(estimates)
    estimates = estimates[finite]
    covered = covered[finite]
    count = len(estimates)
    deviation = float(estimates.std(ddof=1))
    share = float(covered.mean())
    of_variance = float(((estimates - estimates.mean()) ** 2).std(ddof=1)) / math.sqrt(count)
    return Quantity(
        name,
        true,
        asymptotic,
        MonteCarloValue(deviation, of_variance / (2 * deviation) if deviation else 0.0),
        MonteCarloValue(float(estimates.mean()) - true, deviation / math.sqrt(count)),
        MonteCarloValue(share, math.sqrt(share * (1 - share) / count)),
    )


def _criterion(experiment: Experiment, estimates: np.ndarray) -> float:
    """Of the estimates' covariance. One that needs only the target is the variance of the target's own estimates."""
    criterion = CRITERIA[experiment.problem.objective.criterion]
    size = experiment.point.size
    columns = estimates[:, :size] if criterion.needs_all else estimates[:, -1:]
    columns = columns[np.isfinite(columns).all(axis=1)]
    root = np.asarray(np.linalg.qr(columns - columns.mean(axis=0), mode="r")).T / math.sqrt(len(columns) - 1)
    return criterion(np.eye(len(root)), np.ones(len(root))).of_covariance(root)


def _jackknife(experiment: Experiment, estimates: np.ndarray) -> MonteCarloValue:
    blocks = np.array_split(np.arange(len(estimates)), min(_BLOCKS, len(estimates)))
    values = [_criterion(experiment, np.delete(estimates, block, axis=0)) for block in blocks]
    return MonteCarloValue(_criterion(experiment, estimates), float(np.std(values)) * math.sqrt(len(blocks) - 1))


def _variance_is_off(asymptotic: float, simulated: MonteCarloValue) -> bool:
    """Judged on the log scale, where a heavy tail's large error does not hide a large factor."""
    distance = abs(math.log(max(simulated.value, 1e-300) / asymptotic))
    return distance > math.log(_VARIANCE_FACTOR) and distance * simulated.value >= _CHANCE * simulated.error


def _doubts(quantity: Quantity, runs: int) -> list[str]:
    doubts = []
    error = quantity.standard_error
    bias = quantity.bias
    variance = MonteCarloValue(error.value**2, 2 * error.value * error.error)
    if _variance_is_off(quantity.asymptotic_standard_error**2, variance):
        doubts.append(f"its standard error is {error.value / quantity.asymptotic_standard_error:.3g} times as large")
    if abs(bias.value) > max(_BIAS * quantity.asymptotic_standard_error, _CHANCE * bias.error):
        doubts.append(f"its bias is {bias.value / quantity.asymptotic_standard_error:.2g} standard errors")
    if CONFIDENCE - quantity.coverage.value > max(_COVERAGE, _CHANCE * math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / runs)):
        doubts.append(f"its {CONFIDENCE:.0%} interval holds the truth in {quantity.coverage.value:.1%} of the runs")
    return [f"The asymptotic law cannot be trusted for {quantity.name}: {'; '.join(doubts)}."] if doubts else []


def compare(experiment: Experiment, runs: Runs) -> SimulationSummary:
    estimates = runs.estimates[~runs.failed]
    covered = runs.covered[~runs.failed]
    theory = experiment.asymptotic
    size = experiment.point.size
    total = len(runs.failed)
    failed = int(runs.failed.sum())
    complete = estimates[np.isfinite(estimates).all(axis=1)]
    if len(complete) < size + _SPARE_RUNS:
        raise NoPlanError(
            f"only {len(complete)} of {total} runs gave finite estimates; try a larger test, or more runs"
        )
    errors = [*theory.standard_errors.items(), ("the target", theory.target_standard_error or math.inf)]
    quantities = {
        i: _quantity(name, float(experiment.truth[i]), error, estimates[:, i], covered[:, i])
        for i, (name, error) in enumerate(errors)
        if error < math.inf
    }
    empirical = _jackknife(experiment, estimates)
    warnings = experiment.cautions
    if failed > _FAILED_SHARE * total:
        warnings.append(
            f"{failed} of {total} runs could not be fitted. The figures leave them out, and may flatter the plan."
        )
    if (edge := int(runs.on_boundary.sum())) > _FAILED_SHARE * total:
        warnings.append(
            f"In {edge} of {total} runs an estimate ran to a boundary, as it may in a real test of this size. "
            "A parameter's figures leave out the runs in which it was infinite."
        )
    if _variance_is_off(theory.criterion, empirical):
        ratio = empirical.value / theory.criterion
        warnings.append(f"The asymptotic criterion cannot be trusted: the simulated one is {ratio:.3g} times as large.")
    warnings += [doubt for quantity in quantities.values() for doubt in _doubts(quantity, len(estimates))]
    known = np.array([1.0 if i in quantities else np.nan for i in range(size)])
    covariance = np.cov(complete[:, :size].T).reshape(size, size) * np.outer(known, known)
    target = quantities.pop(size, None)
    return SimulationSummary(
        theory.criterion, empirical, covariance, tuple(quantities.values()), target, tuple(map(Serious, warnings))
    )
