"""The exact law of a Tweedie increment with a power d between 1 and 2: a Poisson number of gamma jumps.

The jumps have the shape α = (2 − d)/(d − 1), and their number N has the mean L = mean^(2−d) / ((2 − d) spread). Given
an increment y > 0, it lies near m = y^(2−d) / ((2 − d) spread). Stirling's formula, with its remainder e, turns the
series over N (Dunn and Smyth, 2005) into

    density = exp(−D) √α / (2π y) × Σₙ exp(−(1 + α)(n log(n/m) − n + m) − e(n) − e(nα)),

where D is the deviance over twice the spread. No term of it is large, so precise readings keep their digits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# Toward 1 the law becomes a lattice whose spacing is the spread, and toward 2 the number of jumps grows without end.
LEAST_POWER = 1.02
MOST_POWER = 1.999
_FEW = (0.5, 4.0, 15.0, 40.0)  # of (1 + α) m. Up to the last the series is summed from n = 1, in these classes
_STRIDES = np.arange(-13.0, 18.0)  # beyond it, of 2/3 of N's deviation: the trapezoid rule is then exact to 1e-15
_BLOCK = 4096  # increments whose terms are held at once
_POWER_STEP = 1e-5  # of a central difference, as a share of the distance from 1 or 2
_SETTLED = 1e-9  # the change of an integral when its step is halved
_HALVINGS = 8


def jump_shape(power: np.ndarray | float) -> np.ndarray:
    return np.asarray((2 - power) / (power - 1))


def mean_jumps(mean: Any, spread: Any, power: Any) -> Any:
    """L, of arrays or of formulas."""
    return mean ** (2 - power) / ((2 - power) * spread)


def _stirling_remainder(x: np.ndarray) -> np.ndarray:
    square = 1 / (x * x)
    remainder = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))) / x
    small = x < 15
    few = x[small]
    remainder[small] = special.gammaln(few) - (few - 0.5) * np.log(few) + few - np.log(2 * np.pi) / 2
    return remainder


def _from_one(log_mode: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """N − m, and the logarithms of the terms as a part that depends on N and one that does not."""
    mode = np.exp(log_mode)
    last = np.max(mode + 8 * np.sqrt(mode / (1 + shape)) + 2 + 8 / (1 + shape))
    n = np.arange(1.0, last + 1)[:, None]
    own = (1 + shape) * n * (1 - np.log(n)) - _stirling_remainder(n) - _stirling_remainder(n * shape)
    return n - mode, own + (1 + shape) * n * log_mode, -(1 + shape) * mode


def _around_mode(log_mode: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mode = np.exp(log_mode)
    stride = np.maximum(np.sqrt(mode / (1 + shape)) / 1.5, 1.0)
    n = np.round(mode) + _STRIDES[:, None] * stride
    possible = n >= 1
    n = np.maximum(n, 1.0)
    excess = n - mode
    terms = (1 + shape) * (excess - n * np.log1p(excess / mode)) - _stirling_remainder(n)
    return excess, np.where(possible, terms - _stirling_remainder(n * shape), -np.inf), np.log(stride)


def _series(log_mode: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The logarithm of the sum over n, and its derivative in log m, which is (1 + α)(E[N | y] − m)."""
    size = (1 + shape) * np.exp(log_mode)
    result = np.full((2, size.size), np.nan)
    classes = np.where(np.isfinite(size + log_mode), np.searchsorted(_FEW, size), -1).ravel()
    log_modes, shapes = (np.broadcast_to(x, size.shape).ravel() for x in (log_mode, shape))
    for index in range(len(_FEW) + 1):
        members = np.flatnonzero(classes == index)
        for start in range(0, len(members), _BLOCK):
            block = members[start : start + _BLOCK]
            own = shapes[:1] if shape.size == 1 else shapes[block]
            excess, terms, common = (_from_one if index < len(_FEW) else _around_mode)(log_modes[block], own)
            largest = terms.max(axis=0)
            weights = np.exp(np.maximum(terms - largest, -100.0))
            total = weights.sum(axis=0)
            result[:, block] = common + largest + np.log(total), (1 + own) * (weights * excess).sum(axis=0) / total
    return result.reshape(2, *size.shape)


def log_density(log_ratio: np.ndarray, jumps: np.ndarray, power: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """That of log(increment / mean), and its derivative in the log spread. At −∞, the same of the mass at zero."""
    shape = jump_shape(power)
    zero = log_ratio == -np.inf
    log_ratio = np.where(zero, 0.0, log_ratio)
    rise = (2 - power) * log_ratio
    deviance = jumps * (shape * np.expm1(log_ratio) - (1 + shape) * np.expm1(rise))
    log_sum, slope = _series(np.where(zero, np.nan, np.log(jumps) + rise), shape)
    value = log_sum - deviance + np.log(np.sqrt(shape) / (2 * np.pi))
    return np.where(zero, -jumps, value), np.where(zero, jumps, deviance - slope)


def power_score(log_ratio: np.ndarray, jumps: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """The derivative of `log_density` in the power, at a fixed mean and variance."""
    step = _POWER_STEP * np.minimum(power - 1, 2 - power)
    below, above = (log_density(log_ratio, jumps * (2 - power) / (2 - d), d)[0] for d in (power - step, power + step))
    return (above - below) / (2 * step)


Integrand = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _expected(integrand: Integrand, jumps: np.ndarray, power: float, settled: float) -> np.ndarray:
    """The means of functions of (log ratio, L, score of the log spread), with a column for each L.

    The trapezoid rule runs in v, where the log ratio is centre + width × sinh v. It is NaN if it does not settle.
    """
    shape = float(jump_shape(power))
    typical = np.maximum(shape * np.maximum(jumps, 1), 1)  # an increment above 0, in units of the jumps' scale
    centre = np.log(typical / (shape * jumps))
    variation = (1 + shape) / typical
    width = np.minimum(np.sqrt(variation), 1.0)
    reach = np.where(variation < 1e-3, 12 * width, 1 + 45 / shape + np.log(typical))
    first = -np.arcsinh(reach / width)
    span = np.arcsinh(np.log1p(12 * np.sqrt(variation) + 50 * variation) / width) - first

    def mean_at(shares: np.ndarray, live: np.ndarray) -> np.ndarray:
        v = first[live] + span[live] * shares[:, None]
        log_ratio = centre[live] + width[live] * np.sinh(v)
        value, score = log_density(log_ratio, jumps[live], power)
        weights = np.exp(value) * np.cosh(v) * (width * span)[live]
        return (integrand(log_ratio, jumps[live], score) * weights).mean(axis=1)

    live = np.arange(len(jumps))
    nodes = round(64 * max(shape, 1) ** 0.5)  # jumps that are alike ripple the density, which a coarse rule would miss
    integral = mean_at(np.arange(nodes) / nodes, live)
    for _ in range(_HALVINGS):
        change = (mean_at((np.arange(nodes) + 0.5) / nodes, live) - integral[:, live]) / 2
        integral[:, live] += change
        live = live[~(np.abs(change).max(axis=0) <= settled * np.abs(integral[:, live]).max(axis=0))]
        nodes *= 2
        if not len(live):
            break
    integral[:, live] = np.nan
    return integral + integrand(np.full((1, len(jumps)), -np.inf), jumps, jumps[None])[:, 0] * np.exp(-jumps)


def spread_information(jumps: np.ndarray, power: float) -> np.ndarray:
    """c = E[(L + y − (1 + α) E[N | y])²], the information on the log spread, with y in units of the jumps' scale."""
    return _expected(lambda _, __, score: score[None] ** 2, jumps, power, _SETTLED)[0]


def joint_information(jumps: np.ndarray, power: float) -> np.ndarray:
    """The entries 11, 12 and 22 of the information on the log variance and the power, at a fixed mean."""

    def products(log_ratio: np.ndarray, jumps: np.ndarray, score: np.ndarray) -> np.ndarray:
        in_power = power_score(log_ratio, jumps, power)
        return np.array([score**2, score * in_power, in_power**2])

    return _expected(products, jumps, power, 1e4 * _SETTLED)
