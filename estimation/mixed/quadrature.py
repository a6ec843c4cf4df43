"""Adaptive Gauss-Hermite quadrature over a unit's coefficients (Pinheiro and Bates, 1995).

A unit's likelihood is the integral of p(readings | z) φ(z). The nodes are centred on the integrand's mode, and scaled
by its Gauss-Newton curvature there. The gradient is the posterior mean of the score, taken along nodes that move with
the mode: that leaves the integral as it is, and takes the large terms out of the integrand.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from adtopt.estimation.mixed.normal import (
    LOG_ROOT_2PI,
    Whitened,
    judged,
    log_determinant,
    posterior_root,
    standardised,
    typical,
)
from adtopt.estimation.mixed.units import Order, UnitFit, Units, stacked
from adtopt.symbolic.program import is_zero

_STEPS = 60
_SETTLED = 1e-11  # the gain that a further step toward the mode promises
_LONGEST_STEP = 4.0  # in standard deviations, beyond the distance from the mean
_OTHER_STARTS = (1.5, 4.0, 10.0)  # standard deviations along each axis, where the path has no value at the means
_SHARP = 1e-4  # a noise of this share of the scatter puts the mode close to the root of a noiseless reading
_MONOTONE_WITHIN = 4.0  # standard deviations


@cache
def _rule(count: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the logarithms of their weights for an integrand that still holds exp(−z²/2)."""
    points, weights = special.roots_hermitenorm(count)
    indices = np.array([*product(range(count), repeat=dimension)])
    return points[indices], (np.log(weights) + points**2 / 2 - LOG_ROOT_2PI)[indices].sum(axis=1)


def _height(units: Units, z: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log integrand but for a constant, the Gauss-Newton step, and twice the gain that it promises."""
    entries = units.at(z, Order.SLOPES)
    errors = judged(np.where(units.read, units.observed - entries[..., 0], 0.0) / deviation, units.sides)
    loadings = entries[..., 1:] @ units.scatter.factor / deviation[..., None]
    root = posterior_root(loadings * np.sqrt(errors.weight)[..., None])
    slope = np.einsum("uck,uc->uk", root, np.einsum("ur,urc->uc", errors.pull, loadings) - z)
    height = errors.log_density.sum(axis=1) - (z**2).sum(axis=1) / 2
    promise = (slope**2).sum(axis=1)
    return np.where(np.isfinite(height + promise), height, -np.inf), np.einsum("uck,uk->uc", root, slope), promise


def _mode(units: Units, deviation: np.ndarray) -> np.ndarray:
    """Of each unit's integrand, under a noise of this standard deviation."""
    z = np.zeros((len(units), units.dimension))
    height, step, promise = _height(units, z, deviation)

    def move(chosen: np.ndarray, trial: np.ndarray) -> np.ndarray:
        new_height, new_step, new_promise = _height(units.take(chosen), trial, deviation[chosen])
        better = new_height > height[chosen]
        moved = chosen[better]
        z[moved] = trial[better]
        height[moved] = new_height[better]
        step[moved] = new_step[better]
        promise[moved] = new_promise[better]
        return better

    for distance in _OTHER_STARTS:
        if len(lost := np.flatnonzero(np.isinf(height) & np.isfinite(deviation[:, 0]))):
            for start in distance * np.vstack([np.eye(units.dimension), -np.eye(units.dimension)]):
                move(lost, np.tile(start, (len(lost), 1)))
    live = np.flatnonzero(np.isfinite(height))
    share = np.ones(len(units))
    for _ in range(_STEPS):
        live = live[share[live] * promise[live] > _SETTLED * (1 - 1e-3 * height[live])]
        if not len(live):
            break
        reach = (_LONGEST_STEP + np.linalg.norm(z[live], axis=1)) / np.linalg.norm(step[live], axis=1)
        share[live] = np.minimum(share[live], reach)
        better = move(live, z[live] + share[live, None] * step[live])
        share[live] = np.where(better, np.minimum(3 * share[live], 1.0), share[live] / 4)
    return z


def integrated(units: Units, count: int, most_entries: int) -> UnitFit:
    """With `count` nodes for each coefficient. The curvature is the information of the path linearised at the mode."""
    deviation = np.sqrt(units.scatter.noise)[:, None]
    mode = _mode(units, deviation)
    path = units.linearised(mode)
    error = np.where(units.read, units.observed - path.level, 0.0) / deviation
    white = Whitened(units, path, judged(error, units.sides).weight)
    drift = -white.gain @ (white.of_mean + np.einsum("uprc,uc->urp", white.of_loadings, mode))  # of the mode
    nodes, log_weights = _rule(count, units.dimension)
    size = max(1, most_entries // (len(nodes) * units.time.shape[1]))
    parts = (
        _summed(units.take(own), mode[own, None] + nodes @ white.root[own].swapaxes(1, 2), log_weights, drift[own])
        for own in (slice(begin, begin + size) for begin in range(0, len(units), size))
    )
    value, gradient = map(np.concatenate, zip(*parts, strict=True))
    residuals = np.where(units.sides == 0, error / np.sqrt(1 - white.leverage), typical(error, units.sides))
    return UnitFit(value + log_determinant(white.root), gradient, white.information(), residuals)


def _summed(units: Units, z: np.ndarray, log_weights: np.ndarray, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the sum over the nodes `z`, and its gradient. Where the path has no value, no unit lies."""
    noise, _, factor = units.scatter
    of_noise, of_means, of_factor = units.of_scatter
    deviation = np.sqrt(noise)[:, None]
    level, *derivatives = units.path(z, Order.GRADIENT)
    error = np.where(units.read[:, None], units.observed[:, None] - level, 0.0) / deviation[..., None]
    errors = judged(error, units.sides[:, None])
    heights = errors.log_density.sum(axis=2) - (z**2).sum(axis=2) / 2 + log_weights
    heights = np.where(np.isnan(heights), -np.inf, heights)
    top = heights.max(axis=1, keepdims=True)
    shares = np.exp(heights - top)
    total = shares.sum(axis=1, keepdims=True)
    shares /= total
    sums = [
        entry if is_zero(entry) else np.einsum("ukr,ukr->uk", errors.pull, np.broadcast_to(entry, error.shape))
        for entry in (error, *derivatives)
    ]
    weighted = np.where(shares[..., None] > 0, shares[..., None] * stacked(sums, shares.shape), 0.0)
    in_noise, in_coefficients, in_parameters = np.split(weighted, [1, 1 + units.dimension], axis=2)
    exact = (units.read & (units.sides == 0)).sum(axis=1)
    through_path = (
        in_parameters.sum(axis=1)
        + np.einsum("uc,upc->up", in_coefficients.sum(axis=1), of_means + (factor @ drift).swapaxes(1, 2))
        + np.einsum("uab,upab->up", in_coefficients.swapaxes(1, 2) @ z, of_factor)
    )
    gradient = through_path / deviation - (shares[:, None] @ z @ drift)[:, 0]
    gradient += ((in_noise.sum(axis=(1, 2)) - exact) / (2 * noise))[:, None] * of_noise
    return (top + np.log(total))[:, 0] - exact * (np.log(noise) / 2 + LOG_ROOT_2PI), gradient


def is_monotone(units: Units) -> np.ndarray:
    """Whether the path runs one way in its only coefficient, wherever it has a value."""
    z = np.linspace(-_MONOTONE_WITHIN, _MONOTONE_WITHIN, 9)[None, :, None]
    slopes = units.path(z, Order.SLOPES)[1] + np.zeros((len(units), 1, 1))
    return np.asarray((slopes > 0).any(axis=(1, 2)) != (slopes < 0).any(axis=(1, 2)))


def inverted(units: Units) -> UnitFit:
    """One reading without noise fixes the only coefficient, so the integral is a change of variables."""
    count = len(units.model.names)
    mean_slope = np.abs(units.at(np.zeros((len(units), 1)), Order.SLOPES)[..., 1])
    factor = units.scatter.factor[:, 0]
    of_factor = units.of_scatter.factor[..., 0, 0] / factor
    as_exact = Units(units.model, units.values, units.time, units.observed, np.zeros(units.sides.shape))
    z = _mode(as_exact, _SHARP * mean_slope * factor)
    for _ in range(3):
        entries = units.at(z, Order.BENDS)[:, 0]
        level, slope, gradient, of_slope, bend = np.split(entries, np.cumsum([1, 1, count, count]), axis=1)
        step = (units.observed - level) / (slope * factor)
        z = z + step
    z = np.where((np.abs(step) < _SHARP) & is_monotone(units)[:, None], z, np.nan)
    of_coefficient = -gradient / slope
    of_z = (of_coefficient - units.of_scatter.means[..., 0]) / factor - z * of_factor
    of_deviation = (of_slope + bend * of_coefficient) / slope + of_factor
    return standardised(units, np.sign(slope) * z, np.sign(slope) * of_z, np.abs(slope) * factor, of_deviation)
