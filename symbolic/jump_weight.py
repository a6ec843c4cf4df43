"""The exact information c(L) on the log spread of a Tweedie increment, in a form that every algebra can work out.

From 0 it rises like (1 + α) L, passes a peak and falls to 1/2. For one power it is very nearly rational:

    c(L) = Σ aⱼ sⱼ,    sⱼ = L / (L − pⱼ).

The poles pⱼ come from the AAA algorithm (Nakatsukasa, Sète and Trefethen, 2018) and the aⱼ from least squares. The
result is held against the integral between and beyond the points of that fit.

In x = log L, s' = s t with t = 1 − s. So |s''| ≤ ST(S + T) and |s''''| ≤ ST(S + T)(S² + 10ST + T²) wherever |s| ≤ S and
|t| ≤ T. A function leaves its chord over a width w by at most w²/8 times its second derivative. That confines c and c''
on each cell of a grid, and then c about its chord over any range. Nothing is assumed about where c rises or bends.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from adtopt.symbolic.compound_poisson import jump_shape, spread_information
from adtopt.symbolic.errors import InputError

WEIGHT_ERROR = 1e-7  # relative: twice what the check allows, and far more than rounding
MOST_JUMPS = 1e30  # beyond it, the weight is 1/2 to all digits, and in the end overflows
_REACH = 48.0  # of the grid, in log L. Beyond each end lies one more cell
_CELL = 1 / 128


class Chord(NamedTuple):
    """Over a range of log L, c is from `low` to `high`, and within `error` of level + slope × log L."""

    level: np.ndarray
    slope: np.ndarray
    error: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class JumpCurve:
    poles: np.ndarray  # the real ones, and one of each conjugate pair
    factors: np.ndarray  # c is the real part of the sum

    def __call__(self, jumps: Any) -> Any:
        """In plain arithmetic, so that it serves arrays and Pyomo expressions alike."""
        total: Any = 0.0
        for pole, factor in zip(self.poles.tolist(), self.factors.tolist(), strict=True):
            offset = jumps - pole.real
            if pole.imag:
                total = total + (factor.real * offset - factor.imag * pole.imag) / (offset**2 + pole.imag**2)
            else:
                total = total + factor.real / offset
        return jumps * total

    def chord(self, first: np.ndarray, last: np.ndarray) -> Chord:
        """Of the rational function, for log L from `first` to `last`. Either may be infinite."""
        cells = self._extremes.shape[1]
        left, right = (np.clip(np.floor((x + _REACH) / _CELL) + 1, 0, cells - 1).astype(int) for x in (first, last))
        level = np.frexp(np.maximum(right - left, 0) + 1)[1] - 1
        extremes = np.maximum(self._extremes[level, left], self._extremes[level, right + 1 - 2**level])
        high, depth, convex, concave = np.moveaxis(extremes, -1, 0)
        start, end = (self(np.exp(np.clip(x, -_REACH, _REACH))) for x in (first, last))
        width = last - first
        inside = (left > 0) & (right < cells - 1)
        below, above = (np.where(inside, np.maximum(bend, 0) * width**2 / 8, np.inf) for bend in (convex, concave))
        slope = np.where(inside & (width > 0), (end - start) / width, 0.0)
        # Over a very short range the quotient is mostly rounding; a level line then loses nothing.
        flat = width < 1e-9
        slope = np.where(flat, 0.0, slope)
        return Chord(
            start - slope * first + (above - below) / 2,
            slope,
            (above + below) / 2 + flat * np.abs(end - start),
            np.maximum(np.maximum(-depth, 0.0), np.minimum(start, end) - below),
            np.minimum(high, np.maximum(start, end) + above),
        )

    @cached_property
    def _extremes(self) -> np.ndarray:
        """[k, i] has upper bounds on c, −c, c'' and −c'' over the 2^k cells from the i-th."""
        jumps = np.exp(np.arange(-_REACH, _REACH + _CELL / 2, _CELL))
        poles = self.poles[:, None]
        sizes = np.abs(self.factors)
        s = jumps / (jumps - poles)
        t = -poles / (jumps - poles)
        values = (self.factors @ s).real
        bends = (self.factors @ (s * t * (t - s))).real
        distance = np.abs(np.clip(poles.real, jumps[:-1], jumps[1:]) - poles)
        most_s = jumps[1:] / distance
        most_t = np.abs(poles) / distance
        second = most_s * most_t * (most_s + most_t)
        fourth = second * (most_s**2 + 10 * most_s * most_t + most_t**2)

        def largest(at_edges: np.ndarray, curvature: np.ndarray) -> np.ndarray:
            return np.maximum(at_edges[:-1], at_edges[1:]) + curvature * _CELL**2 / 8

        convex, concave = (largest(sign * bends, sizes @ fourth) for sign in (1, -1))
        curvature = np.maximum(convex, concave)
        inner = np.column_stack([largest(values, curvature), largest(-values, curvature), convex, concave])
        # The poles are far from both tails, in which each s stays within twice its distance at the edge from 0 or 1.
        near_zero = 2 * sizes @ np.abs(s[:, 0])
        near_limit = 2 * sizes @ np.abs(t[:, -1])
        limit = self.factors.real.sum()
        levels = [np.vstack([[near_zero, 0, 0, 0], inner, [limit + near_limit, near_limit - limit, 0, 0]])]
        while 2 ** len(levels) <= len(levels[0]):
            levels.append(np.maximum(levels[-1], np.roll(levels[-1], -(2 ** (len(levels) - 1)), axis=0)))
        return np.array(levels)


def _fitted(jumps: np.ndarray, weights: np.ndarray, middle: float) -> JumpCurve:
    """c (1 + 1/L), which has a limit at both ends, is fitted in L / (L + middle). The factor adds the pole −1."""
    from scipy.interpolate import AAA  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on spurious poles and on convergence; the result is checked
        shares = AAA(jumps / (jumps + middle), np.append(weights[:-1] * (1 + 1 / jumps[:-1]), 0.5), rtol=1e-12).poles()
    poles = np.append(middle * shares / (1 - shares), -1.0)
    poles = poles[(poles.imag >= 0) & (np.abs(np.angle(poles)) > 0.05) & (np.abs(np.log(np.abs(poles))) < _REACH / 2)]
    paired = poles.imag > 0
    terms = (jumps / weights)[:, None] / (jumps[:, None] - poles)
    basis = np.hstack([terms.real, -terms.imag[:, paired]])
    scale = np.linalg.norm(basis, axis=0)
    solution = np.linalg.lstsq(basis / scale, np.ones(len(jumps)))[0] / scale
    factors = solution[: len(poles)].astype(complex)
    factors[paired] += 1j * solution[len(poles) :]
    return JumpCurve(poles, factors)


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def jump_curve(power: float) -> JumpCurve:
    shape = float(jump_shape(power))
    turn = max(shape, 1 / shape)  # the weight turns between L = 1 and about here
    dense = np.arange(-4 - 3 * np.log1p(shape), np.log(turn) + 4, 1 / 16)
    tail = np.arange(1, 25) ** 1.5 / 16
    jumps = np.exp(np.concatenate([dense[0] - 2 * tail[::-1], dense, dense[-1] + tail]))
    weights = spread_information(jumps, power)
    if np.isfinite(weights).all():
        curve = _fitted(np.append(jumps[1::2], MOST_JUMPS), np.append(weights[1::2], 0.5), turn**0.5)
        if np.abs(curve(jumps) / weights - 1).max() < WEIGHT_ERROR / 2:
            return curve
    raise InputError(f"model.power = {power:g}: no accurate form of the exact information was found; round the power")


class JumpWeight(sp.Function):
    """c(L, power): the information on the log spread of an increment that has L jumps on average."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        jumps, power = self.args
        variable = sp.Dummy(positive=True)
        return jump_curve(float(power))(variable).diff(variable).xreplace({variable: jumps})
