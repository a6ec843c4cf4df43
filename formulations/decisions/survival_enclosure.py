"""Enclosures of the probability that a unit is still on test, where failed units are withdrawn."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import Value
from adtopt.symbolic.random_walk import WALK_ERROR
from adtopt.symbolic.rising_level import LEVEL_ERROR, RisingLevel

Place = int | slice  # the rows of one increment among all inspections
_SIGNS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


def _share(form: Affine, low: np.ndarray, high: np.ndarray) -> Affine:
    """A probability in this range, which takes the place of a form that is wider or unknown."""
    ranges = Affine.between(np.fmax(low, 0.0), np.fmin(high, 1.0))
    return form.where(form.error <= ranges.error, ranges)


def _rows(x: Affine, place: Place) -> Affine:
    def part(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, x.low.shape)[place]

    slopes = {axis: part(slope) for axis, slope in x.slopes.items()}
    return Affine(part(x.centre), slopes, part(x.error), (part(x.low), part(x.high)))


def below_level(process: RisingLevel, age: Affine, level: Affine) -> Affine:
    """Its range is that between two corners, since it is monotone. On a small box its table gives a plane."""
    age = age.clipped(low=0.0)
    logarithm = level.log()
    deviate = (age.log() - logarithm) * (1 + level) ** 0.5
    ends = np.array(np.broadcast_arrays(deviate.low, logarithm.low, deviate.high, logarithm.high))
    shape = ends.shape[1:]
    low, high = ends.reshape(2, 2, -1)
    parts = np.full((4, low.shape[1]), np.nan)
    small, planes = process.planes(low, high)
    if planes is not None:
        parts[:, small] = np.vstack([planes.level, *planes.slopes, planes.error + LEVEL_ERROR])
    height, across, along, error = parts.reshape(4, *shape)
    centre = (ends[:2] + ends[2:]) / 2
    form = (deviate - centre[0]) * across + (logarithm - centre[1]) * along + height
    least = process.below(age.high, level.low) - LEVEL_ERROR
    most = process.below(age.low, level.high) + LEVEL_ERROR
    return _share(Affine(form.centre, form.slopes, form.error + error), least, most)


def log_concave_walk(
    walk: Callable[[Value, Value], np.ndarray], level: Affine, mean: Affine, places: Sequence[Place]
) -> list[Affine]:
    """For a walk whose increments have given variances, and means that are given multiples of `mean`.

    The paths that stay below the level form a convex set together with (level, mean), so by Prékopa's theorem the log
    probability is concave in these two. Take off any plane through the centre of the box. What is left is least at a
    corner, say −d; and it is at most d, since the values at two opposite points add up to at most 0.
    """
    ends = np.array(np.broadcast_arrays(*map(np.atleast_1d, (*level.bounds, *mean.bounds)))).reshape(2, 2, -1)
    centre = ends.mean(axis=1)
    half = (ends[:, 1] - ends[:, 0]) / 2
    corners = np.array([walk(ends[0, int(up > 0)], ends[1, int(fast > 0)]) for up, fast in _SIGNS])
    middle = walk(*centre)
    least = np.log(np.maximum(corners - WALK_ERROR, 0.0))
    rises = np.tensordot(np.transpose(_SIGNS), least, 1) / 4
    top = np.log(middle + WALK_ERROR)
    depth = np.max(top + np.tensordot(_SIGNS, rises, 1) - least, axis=0)
    slopes = np.where(half[:, None] > 0, rises / half[:, None], 0.0)
    plane = (level - centre[0]) * slopes[0] + (mean - centre[1]) * slopes[1] + top
    form = Affine(plane.centre, plane.slopes, plane.error + depth).exp()
    form = Affine(form.centre, form.slopes, form.error + WALK_ERROR)
    shares = _share(form, corners[1] - 2 * WALK_ERROR, corners[2] + 2 * WALK_ERROR)
    return [_rows(shares, place) for place in places]


def any_walk(
    walk: Callable[[Value, np.ndarray, np.ndarray], np.ndarray],
    level: Affine,
    means: Sequence[Affine],
    variances: Sequence[Affine],
    stacked: Callable[[Sequence[Value]], np.ndarray],
    places: Sequence[Place],
) -> list[Affine]:
    """Only a range, whose width falls with that of the box.

    The probability rises with the level and falls with each mean. Variances that are r times those in the middle move
    it by at most √(Σ (r − 1 − log r) / 4), by Pinsker's inequality. Nor is it above that of any one earlier reading.
    """
    slowest, fastest = (stacked([x.bounds[end] for x in means]) for end in (0, 1))
    least, most = (np.maximum(stacked([x.bounds[end] for x in variances]), 0.0) for end in (0, 1))
    off = most < np.finfo(float).tiny ** 0.5  # such an increment is switched off, and only rounding is left of it
    middle = np.where(off, 0.0, (least + most) / 2)
    change = np.where(off, 0.0, (least - most) / (least + most))  # the lower end is the farther one
    divergence = np.cumsum(np.maximum(change - np.log1p(change), change**2 / 2), axis=0)
    moved = np.vstack([np.zeros_like(divergence[:1]), np.sqrt(divergence[:-1] / 4)]) + 2 * WALK_ERROR
    room = level.high - np.cumsum(slowest, axis=0)
    variance = np.where(room > 0, np.cumsum(least, axis=0), np.cumsum(most, axis=0))
    single = special.ndtr(room / np.sqrt(variance)) + 2 * WALK_ERROR
    ceiling = np.fmin.accumulate(np.vstack([np.ones_like(single[:1]), single[:-1]]), axis=0)
    low = walk(level.low, fastest, middle) - moved
    high = np.fmin(walk(level.high, slowest, middle) + moved, ceiling)
    shares = Affine.between(np.fmax(low, 0.0), high)
    return [_rows(shares, place) for place in places]
