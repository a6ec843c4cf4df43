"""The data of each tested setting, fitted on their own, to show whether the model's acceleration holds.

One setting cannot tell all parameters apart. So its log-likelihood gets a faint penalty on leaving the whole fit,

    − (θ − θ̂)' Σ⁻¹ (θ − θ̂) / (2 × 100²),

with Σ the whole fit's covariance. That settles what the setting leaves open, and hardly moves what it determines.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adtopt.estimation.fitting import Fit
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.likelihood import Evaluation
from adtopt.estimation.maximise import diagnose, inverse, maximise
from adtopt.estimation.sample import Sample
from adtopt.symbolic.laws.process import Process

_LOOSE = 100.0  # the penalty's standard deviations, in those of the whole fit
_OWN_SHARE = 0.02  # a variance above this share of the penalty's owes too much to it
_MOST_ROWS = 5000  # of one setting
_ITERATIONS = 60
_LEAST_FAILURES = 2


@dataclass(frozen=True, eq=False)
class LevelFit:
    whole: Fit
    parameters: Mapping[str, float]
    covariance: np.ndarray

    def variance(self, gradient: np.ndarray) -> float:
        """Of a function of the parameters with this gradient; infinite if the setting's data do not determine it."""
        variance = float(gradient @ self.covariance @ gradient)
        return variance if variance < _OWN_SHARE * _LOOSE**2 * (gradient @ self.whole.covariance @ gradient) else np.inf


def _unaged(fit: Fit) -> np.ndarray:
    """The rows of units that were never under their stress, if that has no bearing on them."""
    sample = fit.sample
    aged = np.bincount(sample.unit, sample.time) > 0
    return ~aged[sample.unit] & (not fit.problem.model.start_depends_on({*fit.problem.stress_names}))


def tested_settings(fit: Fit) -> list[dict[str, float]]:
    """In rising order."""
    sample = fit.sample
    rows = np.column_stack([*sample.stress.values()])[sample.time > 0]
    return [dict(zip(sample.stress, row, strict=True)) for row in np.unique(rows, axis=0).tolist()]


def _at(sample: Sample, setting: Mapping[str, float]) -> np.ndarray:
    return np.all([sample.stress[name] == level for name, level in setting.items()], axis=0)


@np.errstate(all="ignore")
def level_fit(fit: Fit, setting: Mapping[str, float]) -> LevelFit | None:
    """None if the setting has too few failures, no maximum, or readings that hang together with another setting's."""
    sample = fit.sample
    model = fit.problem.model
    if sample.changed.any() and not (isinstance(model, Process) and model.additive):
        return None
    own = sample.take(np.isin(sample.unit, sample.unit[_at(sample, setting)]) | _unaged(fit))
    if own.failed is not None and own.counts[own.failed].sum() < _LEAST_FAILURES:
        return None
    likelihood = likelihood_of(fit.problem, own.excerpt(_MOST_ROWS))
    if not len(likelihood.rows):
        return None
    observed = likelihood.observed
    if own.changed.any():  # the increments of other steps count as missing
        observed = np.where(_at(likelihood.sample, setting)[likelihood.rows, None], observed, np.nan)
    resolution = likelihood.resolution(observed)
    centre = np.array([[*fit.problem.parameters.values()]])
    free = np.diag(fit.covariance) > 0
    both_free = np.outer(free, free)
    penalty = inverse(np.where(both_free, fit.covariance, np.eye(len(free)))) / _LOOSE**2

    def surface(points: np.ndarray, _: np.ndarray) -> Evaluation:
        value, gradient, curvature = likelihood.evaluate(points, observed).divided(resolution)
        pull = (points - centre) @ penalty
        lowered = value - ((points - centre) * pull).sum(axis=1) / 2
        return Evaluation(lowered, (gradient - pull) * free, curvature * both_free + penalty)

    point = maximise(surface, fit.coordinates, centre, _ITERATIONS)
    if not diagnose(surface, fit.coordinates, point, likelihood.finest > 0).stationary[0]:
        return None
    bread, meat = (matrix[0] * both_free + penalty for matrix in likelihood.sandwich(point, observed))
    covariance = inverse(bread) @ meat @ inverse(bread) * both_free
    return LevelFit(fit, dict(zip(fit.problem.parameters, point[0].tolist(), strict=True)), covariance)
