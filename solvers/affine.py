"""Affine arithmetic on arrays: first-order Taylor enclosures whose error shrinks with the square of a box's width."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adtopt.solvers import interval
from adtopt.solvers.interval import ROUNDING, TINY, Interval

_UNDERFLOW = 1e-306  # more than the few operations behind one form can lose to underflow, and no subnormal


class Affine:
    """A function on a batch of boxes, each mapped to −1 ≤ ε ≤ 1.

    It lies within `error` of centre + Σ slopes[i] ε[i], and also between `low` and `high`. Rounding goes into the
    error. NaN or ∞ in the affine form means that only the interval is known. Silence NumPy's warnings around its use.
    """

    __array_ufunc__ = None  # so that array × Affine comes here
    __slots__ = ("centre", "error", "high", "low", "radius", "slopes")

    def __init__(self, centre: Any, slopes: Mapping[int, Any], error: Any, bounds: Interval | None = None) -> None:
        self.centre = centre
        self.slopes = slopes
        radius = sum(map(np.abs, slopes.values()), error)
        rounding = ROUNDING * (np.abs(centre) + radius) + _UNDERFLOW
        self.error = error + rounding
        self.radius = radius + 2 * rounding
        low, high = bounds or (-np.inf, np.inf)
        self.low, self.high = np.fmax(low, centre - self.radius), np.fmin(high, centre + self.radius)

    @staticmethod
    def variable(axis: int, low: Any, high: Any) -> "Affine":
        return Affine((low + high) / 2, {axis: (high - low) / 2}, 0.0, interval.known(low, high))

    @staticmethod
    def between(low: Any, high: Any) -> "Affine":
        """A quantity of which only the range is known."""
        return Affine((low + high) / 2, {}, (high - low) / 2, interval.known(low, high))

    @staticmethod
    def of(value: Any) -> "Affine":
        return value if isinstance(value, Affine) else Affine(value, {}, 0.0, interval.known(value, value))

    @property
    def bounds(self) -> Interval:
        return self.low, self.high

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.centre + other, self.slopes, self.error, interval.add(self.bounds, (other, other)))
        slopes = dict(self.slopes)
        for axis, slope in other.slopes.items():
            slopes[axis] = slopes[axis] + slope if axis in slopes else slope
        bounds = interval.add(self.bounds, other.bounds)
        return Affine(self.centre + other.centre, slopes, self.error + other.error, bounds)

    def __mul__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return self._line(other, 0.0, 0.0, interval.scale(self.bounds, other))
        slopes = {axis: slope * other.centre for axis, slope in self.slopes.items()}
        for axis, slope in other.slopes.items():
            slopes[axis] = slopes[axis] + slope * self.centre if axis in slopes else slope * self.centre
        error = np.abs(self.centre) * other.error + np.abs(other.centre) * self.error + self.reach * other.reach
        return Affine(self.centre * other.centre, slopes, error, interval.multiply(self.bounds, other.bounds))._mended()

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __truediv__(self, other: Any) -> "Affine":
        return self * Affine.of(other) ** -1.0

    def __rtruediv__(self, other: Any) -> "Affine":
        return self**-1.0 * other

    @property
    def reach(self) -> Any:
        """How far the function can be from the centre."""
        return np.maximum(self.high - self.centre, self.centre - self.low)

    def _line(self, slope: Any, offset: Any, error: Any, bounds: Interval) -> "Affine":
        """slope × self + offset ± error."""
        slopes = {axis: own * slope for axis, own in self.slopes.items()}
        return Affine(self.centre * slope + offset, slopes, np.abs(slope) * self.error + error, bounds)

    def _mended(self) -> "Affine":
        """The interval in place of the affine form wherever that is the narrower of the two."""
        useful = self.error <= (self.high - self.low) / 2 + 8 * ROUNDING * np.abs(self.centre) + TINY
        return self if np.all(useful) else self.where(useful, Affine.between(self.low, self.high))

    def where(self, condition: Any, other: "Affine") -> "Affine":
        """Of two enclosures of one function: this affine form where `condition` holds, and the other elsewhere."""
        axes = self.slopes.keys() | other.slopes.keys()
        return Affine(
            np.where(condition, self.centre, other.centre),
            {axis: np.where(condition, self.slopes.get(axis, 0.0), other.slopes.get(axis, 0.0)) for axis in axes},
            np.where(condition, self.error, other.error),
            (np.fmax(self.low, other.low), np.fmin(self.high, other.high)),
        )

    def clipped(self, low: Any = -np.inf, high: Any = np.inf) -> "Affine":
        """The same function, known to lie between `low` and `high` wherever it matters."""
        return Affine(self.centre, self.slopes, self.error, (np.fmax(self.low, low), np.fmin(self.high, high)))

    def curved(self, function: Callable[[Any], Any], bounds: Interval, valid: Any = True) -> "Affine":
        """function(self), for a function that is convex, or concave, on the range wherever `valid` holds.

        Its distance from the chord is concave and zero at both ends, so its values at two inner points confine it:
        with d₁ and d₂ at 0.4 and 0.6 of the way, it is nowhere above the lines through neighbouring points.
        """
        low = self.low
        width = self.high - self.low
        first, second, third, last = (function(x) for x in (low, low + 0.4 * width, low + 0.6 * width, self.high))
        slope = np.where(width > 0, (last - first) / width, 0.0)
        d1, d2 = second - first - 0.4 * width * slope, third - first - 0.6 * width * slope
        side = np.where(d1 + d2 > 0, 0.5, -0.5)
        d1 = np.abs(d1)
        d2 = np.abs(d2)
        depth = np.maximum(1.25 * np.maximum(d1, d2), np.maximum(d1, d2) + 2 * np.abs(d1 - d2))
        rounding = 16 * ROUNDING * (np.abs(first) + np.abs(last) + np.abs(slope) * (np.abs(low) + width))
        error = np.where(valid, depth / 2 + rounding + _UNDERFLOW * (1 + width), np.inf)
        return self._line(slope, first - slope * low + side * depth, error, bounds)._mended()

    def exp(self) -> "Affine":
        return self.curved(np.exp, interval.exp(self.bounds))

    def log(self) -> "Affine":
        return self.curved(np.log, interval.log(self.bounds))

    def __pow__(self, exponent: Any) -> "Affine":
        if isinstance(exponent, Affine) or np.ndim(exponent):
            power = (self.log() * exponent).exp()
            negative = self.low < 0
            if not np.any(negative):
                return power
            # A whole power of a negative base may be negative, which no exponential is.
            centre = np.where(negative, np.nan, power.centre)
            low = np.where(negative, -np.inf, power.low)
            return Affine(centre, power.slopes, power.error, (low, np.where(negative, np.inf, power.high)))
        if exponent in (0, 1):
            return self if exponent else Affine.of(1.0)
        bounds = interval.power(self.bounds, exponent)
        one_curvature = (exponent > 0 and exponent % 2 == 0) | (self.low >= 0) | (self.high < 0)
        return self.curved(lambda x: np.power(x, exponent), bounds, one_curvature)

    def positive_part(self) -> "Affine":
        return self.curved(lambda x: np.maximum(x, 0.0), interval.positive_part(self.bounds))

    def sin(self) -> "Affine":
        """Its slope is at most 1."""
        centre = np.sin(self.centre)
        return Affine.between(np.fmax(centre - self.reach, -1), np.fmin(centre + self.reach, 1))

    def gated(self, switch: "Affine") -> "Affine":
        """This function where the switch is 1, and 0 where it is 0, even if the function is undefined there."""
        either = Affine.between(*interval.gate(switch.bounds, self.bounds))
        known = switch.low > 0.5
        return Affine(
            np.where(known, self.centre, either.centre),
            {axis: np.where(known, slope, 0.0) for axis, slope in self.slopes.items()},
            np.where(known, self.error, either.error),
            either.bounds,
        )

    def widened(self, share: float) -> "Affine":
        """Encloses all that lies within this share of the function's value."""
        low, high = share * np.abs(self.low), share * np.abs(self.high)
        return Affine(self.centre, self.slopes, self.error + np.maximum(low, high), (self.low - low, self.high + high))

    def step(self) -> "Affine":
        return Affine.between(*interval.step(self.bounds))

    def sum(self, adding: Callable[[np.ndarray], Any] = lambda rows: rows.sum(axis=0)) -> "Affine":
        """Over the first of two array axes. `adding` may form several sums, each of some of the rows."""
        shape = np.broadcast_shapes(np.shape(self.low), np.shape(self.high))
        if len(shape) < 2:
            return self

        def total(x: Any) -> Any:
            return adding(np.broadcast_to(x, shape))

        def rounding(size: Any) -> Any:
            return shape[0] * 2.3e-16 * total(np.abs(size))

        slopes = {axis: total(slope) for axis, slope in self.slopes.items()}
        error = total(self.error) + rounding(np.abs(self.centre) + self.radius)
        bounds = interval.known(total(self.low) - rounding(self.low), total(self.high) + rounding(self.high))
        return Affine(total(self.centre), slopes, error, bounds)._mended()
