"""A smooth function on a box as a polynomial, which runs in any algebra.

The coefficients of an analytic function in the Chebyshev basis fall geometrically, so interpolation at the Chebyshev
points soon reaches the precision of floats. The error is measured at four times as many other points on each axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from adtopt.symbolic.program import NUMPY, Algebra, Value, add, multiply

Span = tuple[float, float]

_SIZES = (4, 8, 16, 32, 64, 128)  # points on an axis
_MOST_POINTS = 1024


@dataclass(frozen=True, eq=False)
class Interpolant:
    spans: Sequence[Span]  # it means nothing outside them
    coefficients: np.ndarray  # an axis for each span

    def __call__(self, arguments: Sequence[Value], algebra: Algebra = NUMPY) -> Value:
        bases = [_basis(x, span, algebra) for x, span in zip(arguments, self.spans, strict=True)]

        def series(coefficients: np.ndarray, axis: int) -> Value:
            if axis == len(bases):
                return float(coefficients)
            used = ((k, part) for k, part in enumerate(coefficients) if np.any(part))
            return add(*(multiply(bases[axis](k), series(part, axis + 1)) for k, part in used))

        return algebra.shared(series(self.coefficients, 0))


def _basis(x: Value, span: Span, algebra: Algebra) -> Callable[[int], Value]:
    """T_k by T_(m+n) = 2 T_m T_n − T_(m−n). Halving the degree keeps expressions shallow and enclosures narrow."""
    low, high = span

    @cache
    def polynomial(k: int) -> Value:
        if k == 0:
            return 1.0
        if k == 1:
            return algebra.shared((x - (low + high) / 2) * (2 / (high - low)))
        if k % 2 == 0:
            return algebra.shared(2 * polynomial(k // 2) ** 2 - 1)
        return algebra.shared(2 * polynomial(k // 2) * polynomial(k // 2 + 1) - polynomial(1))

    return polynomial


def _grid(spans: Sequence[Span], nodes: np.ndarray) -> list[np.ndarray]:
    axes = (low + (high - low) * (1 + nodes[: len(nodes) if low < high else 1]) / 2 for low, high in spans)
    return list(np.meshgrid(*axes, indexing="ij"))


def interpolated(
    function: Callable[[Sequence[np.ndarray]], np.ndarray], spans: Sequence[Span], error: float
) -> Interpolant | None:
    """None if no polynomial of a modest degree is within `error` of the function. A span may be one number."""
    varying = [axis for axis, (low, high) in enumerate(spans) if low < high]
    for size in (size for size in _SIZES if size ** len(varying) <= _MOST_POINTS):
        nodes = chebyshev.chebpts1(size)
        coefficients = function(_grid(spans, nodes))
        if not np.isfinite(coefficients).all():
            return None
        if not varying:
            return Interpolant(spans, coefficients)
        fit = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
        for axis in varying:
            coefficients = np.moveaxis(np.tensordot(fit, coefficients, (1, axis)), 0, axis)
        if any(np.abs(coefficients.take(-1, axis)).max() > error for axis in varying):
            continue
        interpolant = Interpolant(spans, np.where(np.abs(coefficients) > error / 50, coefficients, 0.0))
        others = _grid(spans, chebyshev.chebpts2(4 * size))
        if np.abs(interpolant(others) - function(others)).max() <= error:
            return interpolant
    return None


def through(points: Sequence[np.ndarray], values: np.ndarray, error: float) -> Interpolant | None:
    """The polynomial of least degree that has these values, if the points differ on one axis only."""
    spans = [(float(row.min()), float(row.max())) for row in points]
    varying = [axis for axis, (low, high) in enumerate(spans) if low < high]
    if len(varying) != 1 or not np.isfinite([*points, values]).all():
        return None
    (axis,) = varying
    nodes = _basis(points[axis], spans[axis], NUMPY)(1)
    coefficients = np.linalg.lstsq(chebyshev.chebvander(nodes, len(np.unique(nodes)) - 1), values)[0]
    interpolant = Interpolant(spans, coefficients.reshape([-1 if own == axis else 1 for own in range(len(spans))]))
    return interpolant if np.abs(interpolant(points) - values).max() <= error else None
