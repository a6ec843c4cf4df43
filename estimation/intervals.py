"""Covariances and confidence intervals, for a batch of estimates."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.likelihood import BreadAndMeat
from adtopt.estimation.maximise import SINGULAR, inverse, spectrum
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Program
from adtopt.symbolic.targets import FormulaTarget, Quantile, Reliability, Target

CONFIDENCE = 0.95
_WIDTH = float(special.ndtri((1 + CONFIDENCE) / 2))  # in standard errors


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


def _wald(value: np.ndarray, error: np.ndarray, keeps_sign: np.ndarray | bool) -> Estimates:
    """On the log scale for a quantity that keeps its sign."""
    margins = (side * _WIDTH * error for side in (-1, 1))
    return Estimates(value, error, *(np.where(keeps_sign, value * np.exp(m / value), value + m) for m in margins))


@np.errstate(all="ignore")
def parameter_estimates(points: np.ndarray, covariance: np.ndarray, coordinates: Coordinates) -> Estimates:
    """A correlation's interval is on Fisher's scale."""
    variance = np.einsum("nii->ni", covariance)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    wald = _wald(points, error, coordinates.signed)
    low, high = (np.tanh(np.arctanh(points) + side * _WIDTH * error / (1 - points**2)) for side in (-1, 1))
    bounded = coordinates.bounded
    return Estimates(points, error, np.where(bounded, low, wald.low), np.where(bounded, high, wald.high))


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
def target_estimates(
    problem: Problem, target: Target, points: np.ndarray, covariance: np.ndarray, positive: bool = False
) -> Estimates:
    """By the delta method: on the log scale for a time or what is `positive`, and the logit for a reliability."""
    value, gradient = _with_gradient(problem, target, points)
    error = np.sqrt(np.maximum(np.einsum("ni,nij,nj->n", gradient, covariance, gradient), 0.0))
    if not isinstance(target, Reliability):
        return _wald(value, error, positive or not isinstance(target, FormulaTarget))
    margin = _WIDTH * error / (value * (1 - value))
    return Estimates(value, error, *(special.expit(special.logit(value) + side * margin) for side in (-1, 1)))
