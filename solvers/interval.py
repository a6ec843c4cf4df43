"""Interval arithmetic on arrays, rounded outward.

An interval is a pair (low, high). Where an operation is undefined, or nothing is known, it is (−∞, ∞).
"""

from typing import Any

import numpy as np

Interval = tuple[Any, Any]

# Each result is widened by this share. IEEE arithmetic errs by half an ulp (1.1e-16), and NumPy documents at most
# four ulps for its exp, log and power.
ROUNDING = 2e-15
_TINY = 1e-300  # covers underflow


def outward(low: Any, high: Any) -> Interval:
    return (
        np.fmax(np.minimum(low, 1e308) * np.where(low > 0, 1 - ROUNDING, 1 + ROUNDING), -np.inf),
        np.fmin(np.maximum(high, -1e308) * np.where(high > 0, 1 + ROUNDING, 1 - ROUNDING), np.inf),
    )


def add(a: Interval, b: Interval) -> Interval:
    return outward(a[0] + b[0], a[1] + b[1])


def scale(a: Interval, factor: Any) -> Interval:
    return multiply(a, (factor, factor)) if np.ndim(factor) or factor == 0 else outward(*_ordered(a, factor))


def _ordered(a: Interval, factor: float) -> Interval:
    return (a[0] * factor, a[1] * factor) if factor > 0 else (a[1] * factor, a[0] * factor)


def multiply(a: Interval, b: Interval) -> Interval:
    """0 × ∞ counts as 0, since the ends of an interval stand for finite numbers."""
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    low, high = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
    return outward(np.where(low == low, low, 0.0), np.where(high == high, high, 0.0))


def exp(a: Interval) -> Interval:
    return outward(np.maximum(np.exp(a[0]) - _TINY, 0.0), np.exp(a[1]) + _TINY)


def log(a: Interval) -> Interval:
    return outward(np.log(a[0]), np.where(a[0] >= 0, np.log(a[1]), np.inf))


def power(a: Interval, exponent: float) -> Interval:
    low, high = a
    whole = exponent == round(exponent)
    if whole and exponent % 2 == 0:
        low, high = np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)
    low = low + 0.0  # no negative zero, whose reciprocal would have the wrong sign
    first, second = np.power(low, exponent), np.power(high, exponent)
    defined = (low >= 0) | (whole & ((exponent > 0) | (high < 0)))
    return outward(
        np.where(defined, np.minimum(first, second), -np.inf), np.where(defined, np.maximum(first, second), np.inf)
    )


def positive_part(a: Interval) -> Interval:
    return np.maximum(a[0], 0.0), np.maximum(a[1], 0.0)


def step(a: Interval) -> Interval:
    return np.where(a[0] > 0, 1.0, 0.0), np.where(a[1] < 0, 0.0, 1.0)
