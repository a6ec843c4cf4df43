"""The model's formulas on boxes: affine arithmetic as an algebra."""

from collections.abc import Callable

import numpy as np

from adtopt.solvers import interval
from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import NUMPY, Algebra, Value

_SERIES_ERROR = 1e-14  # of `shape_weight`


class Enclosing(Algebra):
    def exp(self, x: Value) -> Value:
        return x.exp()

    def log(self, x: Value) -> Value:
        return x.log()

    def power(self, base: Value, exponent: Value) -> Value:
        return Affine.of(base) ** exponent

    def positive_part(self, x: Value) -> Value:
        return x.positive_part()

    def step(self, x: Value) -> Value:
        return x.step()

    def shape_weight(self, k: Value) -> Value:
        k = k.clipped(low=0.0)  # it is a gamma shape
        bounds = interval.outward(NUMPY.shape_weight(k.high), NUMPY.shape_weight(k.low))
        return k.curved(NUMPY.shape_weight, bounds) + Affine.between(-_SERIES_ERROR, _SERIES_ERROR)

    def total(self, x: Value) -> Value:
        return x.sum() if isinstance(x, Affine) else super().total(x)

    def sharpened(self, values: list[Value], by_mean_value: Callable[[Value], list[Value]]) -> list[Value]:
        if not any(isinstance(value, Affine) for value in values):
            return values
        return [
            value.where(value.error <= np.fmin(other.error, np.inf), other) if isinstance(value, Affine) else value
            for value, other in zip(values, map(Affine.of, by_mean_value(Affine.between(0.0, 1.0))), strict=True)
        ]


ENCLOSING = Enclosing()
