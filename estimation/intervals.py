"""Covariances and confidence intervals, for a batch of estimates."""

from dataclasses import dataclass

import numpy as np

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.likelihood import BreadAndMeat
from adtopt.estimation.maximise import SINGULAR, inverse, spectrum
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Program
from adtopt.symbolic.targets import FormulaTarget, Quantile, Reliability, Target
from adtopt.symbolic.wald import IntervalScale


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays of one shape. NaN stands for what cannot be had."""

    value: np.ndarray
    standard_error: np.ndarray
    low: np.ndarray
    high: np.ndarray


def covariances(sandwich: BreadAndMeat, held: np.ndarray) -> np.ndarray:
    """With each member's `held` parameters taken as known. NaN where the information is not positive definite."""
    free = ~held[:, :, None] & ~held[:, None]
    bread, meat = (np.where(free, matrices, np.eye(held.shape[1])) for matrices in sandwich)
    inverted = inverse(bread)
    definite = np.all(spectrum(bread)[0] > SINGULAR, axis=1, keepdims=True)
    covariance = inverted if np.array_equal(bread, meat, equal_nan=True) else inverted @ meat @ inverted
    return np.where(definite[:, None], covariance * free, np.nan)


@np.errstate(all="ignore")
def parameter_estimates(points: np.ndarray, covariance: np.ndarray, coordinates: Coordinates) -> Estimates:
    """A correlation's interval is on Fisher's scale."""
    variance = np.einsum("nii->ni", covariance)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    ends = np.where(
        coordinates.signed, IntervalScale.LOG.interval(points, error), IntervalScale.LINEAR.interval(points, error)
    )
    fisher = np.tanh(IntervalScale.LINEAR.interval(np.arctanh(points), error / (1 - points**2)))
    return Estimates(points, error, *np.where(coordinates.bounded, fisher, ends))


def _with_gradient(problem: Problem, target: Target, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Target.with_gradient` for all points at once, where the target allows it. One point gets its checks too."""
    values = problem.use_values(dict(zip(problem.parameters, points.T, strict=True)))
    several = len(points) > 1
    if several and isinstance(target, Quantile):
        value, gradient = target.model.lifetime.quantile_with_gradient(values, target.p)
        return value + np.zeros(len(points)), gradient.T
    if several and isinstance(target, Reliability):
        probability, gradient = target.model.lifetime.cdf_with_gradient(values, np.full(len(points), target.time))
        return 1 - probability, -gradient.T
    if isinstance(target, FormulaTarget):
        entries = Program([target.formula, *target.gradient_formula()[1]])(values)
        rows = np.array([entry + np.zeros(len(points)) for entry in entries])
        return rows[0], rows[1:].T
    pairs = [target.with_gradient(problem.use_values(dict(zip(problem.parameters, p, strict=True)))) for p in points]
    return np.array([value for value, _ in pairs]), np.array([gradient for _, gradient in pairs]).reshape(points.shape)


@np.errstate(all="ignore")
def target_estimates(problem: Problem, target: Target, points: np.ndarray, covariance: np.ndarray) -> Estimates:
    """By the delta method: on the target's own scale."""
    value, gradient = _with_gradient(problem, target, points)
    error = np.sqrt(np.maximum(np.einsum("ni,nij,nj->n", gradient, covariance, gradient), 0.0))
    return Estimates(value, error, *target.interval_scale.interval(value, error))
