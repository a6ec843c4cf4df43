"""Minus the Hessian of a log-likelihood, from differences of its exact gradient."""

import numpy as np

from adtopt.estimation.likelihood import Likelihood
from adtopt.estimation.maximise import SINGULAR, spectrum, unit_scale

_STEP = 1e-3  # standard errors, along the axes of the likelihood's own stand-in
_LEAST = 1e-3  # share of that stand-in, below which the differences show no maximum


@np.errstate(all="ignore")
def observed_information(likelihood: Likelihood, points: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """For a member that is at no proper maximum, as on a boundary, the stand-in."""
    _, gradient, stand_in = likelihood.evaluate(points, observed)
    values, vectors = spectrum(stand_in)
    axes = unit_scale(stand_in)[..., None] * vectors / np.sqrt(np.maximum(values, SINGULAR))[:, None]
    ahead = [likelihood.evaluate(points + _STEP * axis, observed).gradient for axis in axes.transpose(2, 0, 1)]
    seen = (gradient[:, None] - np.stack(ahead, axis=1)) @ axes / _STEP
    seen = np.where(np.isfinite(seen).all(axis=(1, 2), keepdims=True), seen + seen.swapaxes(1, 2), 0.0) / 2
    sound = np.linalg.eigvalsh(seen)[:, 0] > _LEAST
    back = stand_in @ axes
    return np.where(sound[:, None, None], back @ seen @ back.swapaxes(1, 2), stand_in)
