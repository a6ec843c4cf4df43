"""The probability that a normal random walk has been below a level at each of its readings.

With the level at 0, the density of the units that are still on test at a reading follows from that at the one before:

    f_j(y) = ∫ f_(j−1)(x) N(y − x; m_j, v_j) dx over x < 0,      P_j = ∫ f_j(y) dy over y < 0.

Every f_j is a mixture of normal densities, so a grid finer than their deviation determines it by the sampling theorem.
The integral of its sinc series over x < 0 gives the point k the weight 1/2 − Si(π k)/π, and the convolution is a
product of Fourier transforms. The error falls as exp(−(deviation / spacing)² π²/4). The idea is that of Feng and
Linetsky (2008), for barrier options.
"""

from functools import lru_cache

import numpy as np
from scipy import special

WALK_ERROR = 1e-9  # of a probability; the largest error that was measured is 2e-12
_REACH = 7.0  # deviations. A level that is farther from the mean is passed by none of the units, or by all
_SPACING = 0.3  # of the grid, in deviations of the smallest increment
_MOST_POINTS = 2**17
_CELLS = 2**16  # points × walks in one array
_LONG = 64  # readings. Longer walks with equal increments are kept, since searches ask for them with many lengths


def staying_below(level: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """P_j, with a row for each increment and a column for each walk. An increment without variance is no reading.

    It is NaN where an increment is so small beside the others that the grid would have too many points.
    """
    level, means, variances = np.broadcast_arrays(level, means, variances)
    walks = np.ascontiguousarray(np.vstack([level[:1], means, variances]).T, float)
    _, distinct, which = np.unique(walks.view(f"V{walks[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    level = level[0, distinct]
    means = means[:, distinct]
    variances = variances[:, distinct]
    count = len(means)
    kept = (count > _LONG) & (means == means[0]).all(axis=0) & (variances == variances[0]).all(axis=0)
    result = np.empty(means.shape)
    result[:, ~kept] = _walks(level[~kept], means[:, ~kept], variances[:, ~kept])
    for i in np.flatnonzero(kept):
        result[:, i] = _equal_increments(level[i], means[0, i], variances[0, i], _rounded_up(count))[:count]
    return result[:, which]


def _rounded_up(count: int) -> int:
    """To 2^k or 3 × 2^k."""
    power = 1 << (count - 1).bit_length()
    return 3 * power // 4 if count <= 3 * power // 4 else power


@lru_cache(maxsize=1024)
def _equal_increments(level: float, mean: float, variance: float, count: int) -> np.ndarray:
    return _walks(np.array([level]), np.full((count, 1), mean), np.full((count, 1), variance))[:, 0]


@np.errstate(all="ignore")
def _walks(level: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The recursion runs only from the first to the last reading at which the level is within reach."""
    centres = np.cumsum(means, axis=0) - level
    spreads = np.sqrt(np.cumsum(variances, axis=0))
    all_past = np.logical_or.accumulate(centres > _REACH * spreads, axis=0)
    near = (np.abs(centres) <= _REACH * spreads) & (variances > 0) & ~all_past
    within = np.logical_or.accumulate(near, axis=0) & np.logical_or.accumulate(near[::-1], axis=0)[::-1]
    first = within.argmax(axis=0)
    lengths = within.sum(axis=0)
    opening = np.arange(len(means))[:, None] == first
    means = np.where(opening, centres, means)  # all that came before is one increment
    variances = np.where(opening, spreads**2, variances)

    spacing = _SPACING * np.sqrt(np.min(variances, axis=0, initial=np.inf, where=within & (variances > 0)))
    highest = np.minimum(centres + _REACH * spreads, np.maximum(means, 0) + _REACH * np.sqrt(variances))
    above = np.ceil(np.max(highest, axis=0, initial=0.0, where=within) / spacing)
    points = above + 2 + np.max(_REACH * spreads - centres, axis=0, initial=0.0, where=within) / spacing
    known = np.isfinite(centres + spreads).all(axis=0) & (points <= _MOST_POINTS)
    sizes = np.array([_rounded_up(int(n)) for n in np.where(known & (lengths > 0), points + 1, 1)], int)

    result = np.where(all_past, 0.0, 1.0)
    for size in np.unique(sizes[sizes > 1]):
        alike = np.flatnonzero(sizes == size)
        for columns in np.array_split(alike, min(len(alike), 1 + len(alike) * size // _CELLS)):
            offsets = np.arange(lengths[columns].max())[:, None]
            rows = first[columns] + np.minimum(offsets, lengths[columns] - 1)
            taken = offsets < lengths[columns]
            grid = spacing[columns]
            shares = _recursion(
                taken * means[rows, columns] / grid, taken * variances[rows, columns] / grid**2, above[columns], size
            )
            result[rows, columns] = shares
    return np.where(known, np.minimum.accumulate(np.clip(result, 0.0, 1.0), axis=0), np.nan)


def _recursion(means: np.ndarray, variances: np.ndarray, above: np.ndarray, size: int) -> np.ndarray:
    """On a periodic grid of spacing 1, with the level at its point 0 and so many points `above` it."""
    places = np.arange(size)
    places = np.where(places <= above[:, None], places, places - size)
    weights = _half_line(size)[places]
    frequencies = 2 * np.pi * np.fft.rfftfreq(size)
    changed = (np.diff(means, axis=0, prepend=np.nan) != 0) | (np.diff(variances, axis=0, prepend=np.nan) != 0)
    transform = np.ones((len(above), len(frequencies)), complex)
    shares = np.empty(means.shape)
    for j, (is_new, read) in enumerate(zip(changed.any(axis=1), variances[..., None] > 0, strict=True)):
        if is_new:
            increment = np.exp(-frequencies * (1j * means[j, :, None] + variances[j, :, None] / 2 * frequencies))
        following = np.fft.rfft(np.fft.irfft(transform * increment, size) * weights)
        transform = following if read.all() else np.where(read, following, transform)
        shares[j] = transform[:, 0].real
    return shares


@lru_cache(maxsize=32)
def _half_line(size: int) -> np.ndarray:
    """The weights of the points from −size to size − 1, the negative ones last."""
    return np.asarray(0.5 - special.sici(np.pi * np.fft.fftfreq(2 * size, 1 / (2 * size)).round())[0] / np.pi)
