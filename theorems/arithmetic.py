"""A theorem's formulas on floats, arrays, affine forms and Taylor models alike, Lambert W included."""

from collections.abc import Iterable

import numpy as np
import sympy as sp
from scipy.special import lambertw

from adtopt.formulations.decisions.enclosure import Enclosing
from adtopt.solvers import interval
from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import Program, Value, Values
from adtopt.theorems.taylor import Taylor

_W_FROM = -0.36  # nearer to its branch point at −1/e, W is too ill-conditioned to enclose in this way
_W_ERROR = 1e-13  # relative. SciPy stops Halley's method, of third order, after a step below 1e-8


class _TaylorAlgebra(Enclosing):
    def power(self, base: Value, exponent: Value) -> Value:
        if isinstance(base, Taylor) or isinstance(exponent, Taylor):
            return Taylor.of(base) ** exponent
        return super().power(base, exponent)

    def step(self, x: Value) -> Value:
        return x.image(*x.as_affine().step().bounds) if isinstance(x, Taylor) else super().step(x)

    def shape_weight(self, k: Value) -> Value:
        if isinstance(k, Taylor):
            return k.image(*super().shape_weight(k.as_affine()).bounds)
        return super().shape_weight(k)

    def jump_weight(self, jumps: Value, power: float) -> Value:
        if isinstance(jumps, Taylor):
            return jumps.image(*super().jump_weight(jumps.as_affine(), power).bounds)
        return super().jump_weight(jumps, power)


def lambert_w(x: Value) -> Value:
    """The principal branch, which rises and is concave."""
    if isinstance(x, Taylor):
        # Newton's method doubles the order that is right. Then w exp(w) − x, over the least slope, bounds the error.
        guess = Taylor.of(lambert_w(x.centre))
        low = lambert_w(x.as_affine()).low
        for _ in range(x.order.bit_length()):
            guess = guess - (guess - x * (-guess).exp()) * (1 + guess) ** -1
            guess = Taylor(guess.coefficients, 0.0, guess.axes, guess.order)
        residual = guess * guess.exp() - x
        low = np.minimum(low, guess.low)
        slope = np.where(low > -0.9, (1 + low) * np.exp(low) * (1 - _W_ERROR), 0.0)
        return guess.widened(np.maximum(-residual.low, residual.high) / slope, residual.blame / slope)
    if isinstance(x, Affine):
        valid = x.low >= _W_FROM
        low, high = np.where(valid, lambert_w(x.low), -np.inf), np.where(valid, lambert_w(x.high), np.inf)
        error = _W_ERROR * np.maximum(np.abs(low), np.abs(high))
        return x.curved(lambert_w, interval.outward(low - error, high + error), valid) + Affine.between(-error, error)
    return np.where(x > -np.exp(-1), lambertw(x).real, np.where(x == -np.exp(-1), -1.0, np.nan))[()]


class _LambertW(sp.Function):
    numeric = staticmethod(lambert_w)


class FormulaProgram:
    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._program = Program(sp.S(e).replace(sp.LambertW, _LambertW) for e in expressions)

    def __call__(self, values: Values) -> list[Value]:
        return self._program(values, _TaylorAlgebra())


def enclosed(values: Values) -> dict[str, Affine]:
    """Numbers whose rounding is tracked from here on."""
    return {name: Affine.of(value) for name, value in values.items()}


def centre(x: Value) -> Value:
    return x.centre if isinstance(x, Affine | Taylor) else x


def picked(x: Value, index: np.ndarray) -> Value:
    """Some boxes of a batch."""
    if isinstance(x, Taylor):
        return x.taken(index)
    if not isinstance(x, Affine):
        return x[index] if np.ndim(x) else x
    slopes = {axis: picked(slope, index) for axis, slope in x.slopes.items()}
    return Affine(
        picked(x.centre, index), slopes, picked(x.error, index), (picked(x.low, index), picked(x.high, index))
    )
