"""The exact likelihood of a path that is linear in its coefficients.

In units of the noise, a unit's readings have the covariance I + Z Z'. By Woodbury's identity its inverse is
W = I − Z C Z', with the small matrix C = (I + Z' Z)⁻¹, so the work is linear in the readings. The information is
m_i' W m_j + ½ tr(W S_i W S_j), where m_i and S_i are the derivatives of the mean and of the covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from adtopt.estimation.mixed.units import Linearised, UnitFit, Units

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_SHARPEST = 1e13  # beyond this Z' Z, the I beside it is lost in rounding


class Errors(NamedTuple):
    """Of readings that lie so many standard deviations above their means."""

    log_density: np.ndarray  # without the deviation's own logarithm
    pull: np.ndarray  # its derivative in the mean
    weight: np.ndarray  # minus its second derivative


def judged(error: np.ndarray, sides: np.ndarray) -> Errors:
    """A censored reading counts with the probability of lying beyond its limit."""
    log_density = -(error**2) / 2
    if not sides.any():
        return Errors(log_density, error, np.ones(sides.shape))
    side = np.broadcast_to(sides, error.shape)
    limited = side != 0
    margin = -side[limited] * error[limited]
    hazard = math.sqrt(2 / math.pi) / special.erfcx(-margin / math.sqrt(2))
    pull = error.copy()
    weight = np.ones(error.shape)
    log_density[limited] = special.log_ndtr(margin)
    pull[limited] = side[limited] * hazard
    weight[limited] = np.clip(hazard * (hazard + margin), 0, 1)
    return Errors(log_density, pull, weight)


def typical(error: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The error itself, or for a censored reading the median of those beyond its limit."""
    if not sides.any():
        return error
    return np.where(sides == 0, error, -sides * special.ndtri_exp(special.log_ndtr(-sides * error) - math.log(2)))


def posterior_root(loadings: np.ndarray) -> np.ndarray:
    """The triangular R with R R' = C; NaN where that cannot be had."""
    gram = loadings.swapaxes(1, 2) @ loadings
    sound = (np.abs(gram) < _SHARPEST).all(axis=(1, 2), keepdims=True)
    lower = np.linalg.cholesky(np.eye(gram.shape[1]) + np.where(sound, gram, 0.0))
    return np.where(sound, np.linalg.inv(lower).swapaxes(1, 2), np.nan)


def log_determinant(root: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("uii->ui", root)).sum(axis=1)


def outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None]


class Whitened:
    """A linearised path in units of the noise, with a weight for each reading."""

    def __init__(self, units: Units, path: Linearised, weight: np.ndarray | float = 1.0) -> None:
        scale = np.sqrt(weight / units.scatter.noise[:, None])
        self.loadings = path.loadings * scale[..., None]
        self.of_mean = path.of_mean * scale[..., None]
        self.of_loadings = path.of_loadings * scale[:, None, :, None]
        self.of_noise = units.of_scatter.noise / units.scatter.noise[:, None]
        self.spare = units.read.sum(axis=1) - units.dimension
        self.root = posterior_root(self.loadings)
        self.posterior = self.root @ self.root.swapaxes(1, 2)  # C
        self.gain = self.posterior @ self.loadings.swapaxes(1, 2)  # from errors to the z that explains them
        self.turns = self.gain[:, None] @ self.of_loadings  # Z' W Z_i

    @property
    def leverage(self) -> np.ndarray:
        return np.einsum("urc,ucr->ur", self.loadings, self.gain)

    def information(self) -> np.ndarray:
        """x' W y is taken as (x − Z u)' (y − Z v) + u' v, with u and v the gain times x and y: nothing cancels."""
        units, count = self.of_noise.shape
        explained = self.gain @ self.of_mean
        of_mean = np.concatenate([self.of_mean - self.loadings @ explained, explained], axis=1)
        rest = np.concatenate([self.of_loadings - self.loadings[:, None] @ self.turns, self.turns], axis=2)
        learnt = self.gain @ self.loadings  # I − C
        left = np.concatenate([rest @ learnt[:, None], self.turns], axis=2).reshape(units, count, -1)
        right = np.concatenate([rest, self.turns.swapaxes(2, 3)], axis=2).reshape(units, count, -1)
        shared = np.einsum("upab,uab->up", self.turns, self.posterior)[:, :, None] * self.of_noise[:, None]
        on_noise = (self.spare + (self.posterior**2).sum(axis=(1, 2))) / 2
        return np.asarray(
            of_mean.swapaxes(1, 2) @ of_mean
            + left @ right.swapaxes(1, 2)
            + shared
            + shared.swapaxes(1, 2)
            + on_noise[:, None, None] * outer(self.of_noise)
        )


def repeated_readings(units: Units) -> UnitFit:
    """All exact. A residual is a reading's distance from what the unit's other readings predict."""
    path = units.linearised(np.zeros((len(units), units.dimension)))
    white = Whitened(units, path)
    noise = units.scatter.noise
    error = np.where(units.read, units.observed - path.level, 0.0) / np.sqrt(noise)[:, None]
    z = np.einsum("ucr,ur->uc", white.gain, error)
    rest = error - np.einsum("urc,uc->ur", white.loadings, z)
    squares = (rest**2).sum(axis=1)
    value = log_determinant(white.root) - (squares + (z**2).sum(axis=1)) / 2
    value -= units.read.sum(axis=1) * (np.log(noise) / 2 + LOG_ROOT_2PI)
    in_noise = (squares - white.spare - np.einsum("ucc->u", white.posterior)) / 2
    gradient = np.einsum("ur,urp->up", rest, white.of_mean) + in_noise[:, None] * white.of_noise
    gradient += np.einsum("uprc,urc->up", white.of_loadings, rest[..., None] * z[:, None])
    gradient -= np.einsum("upcc->up", white.turns)
    return UnitFit(value, gradient, white.information(), rest / np.sqrt(1 - white.leverage))


def one_reading(units: Units) -> UnitFit:
    """It needs no noise, and may be censored."""
    path = units.linearised(np.zeros((len(units), units.dimension)))
    loadings = path.loadings[:, 0]
    variance = (loadings**2).sum(axis=1) + units.scatter.noise
    of_variance = 2 * np.einsum("upc,uc->up", path.of_loadings[:, :, 0], loadings) + units.of_scatter.noise
    deviation = np.sqrt(variance)[:, None]
    error = (units.observed - path.level) / deviation
    of_deviation = of_variance / (2 * deviation**2)
    of_mean = path.of_mean[:, 0] / deviation
    return standardised(units, error, -of_mean - error * of_deviation, deviation, of_deviation)


def standardised(
    units: Units, error: np.ndarray, of_error: np.ndarray, deviation: np.ndarray, of_deviation: np.ndarray
) -> UnitFit:
    """Of one reading that rises with a standard normal `error`, at the slope `deviation`.

    The gradients are those of the error and of the logarithm of the slope, at a fixed reading.
    """
    exact = units.sides == 0
    errors = judged(error, units.sides)
    value = errors.log_density - exact * (np.log(deviation) + LOG_ROOT_2PI)
    gradient = -errors.pull * of_error - exact * of_deviation
    of_mean = of_error + exact * error * of_deviation
    curvature = errors.weight[..., None] * outer(of_mean) + 2 * exact[..., None] * outer(of_deviation)
    read = units.read
    return UnitFit(
        np.where(read, value, 0.0)[:, 0],
        np.where(read, gradient, 0.0),
        np.where(read[..., None], curvature, 0.0),
        typical(error, units.sides),
    )
