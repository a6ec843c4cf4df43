"""Functions without an elementary form, as SymPy functions with exact derivatives and NumPy values."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
LARGEST_SHAPE = 1e30  # beyond it, `shape_weight` is 1/2 to all digits, and in the end overflows
_SHIFT = 10  # from 10 on, the series with these Bernoulli numbers is exact to 1e-14

# Exp-sinh rule on (0, ∞): it resolves a tail whatever its scale, to about 1e-11.
_STEP = 1 / 24
_GRID = np.arange(-3.8, 2.8, _STEP)
_NODES = np.exp(np.pi / 2 * np.sinh(_GRID))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_GRID) * _NODES


def shape_weight(k: Any) -> Any:
    """k²ψ'(k) − k in plain arithmetic, so that it serves arrays and Pyomo expressions alike.

    It falls from 1 at k = 0 to 1/2, and is convex. The recurrence for ψ' is written without cancellation.
    """
    inverse = 1 / (k + _SHIFT)
    square = inverse * inverse
    series: Any = 0.0
    for bernoulli in reversed(_BERNOULLI):
        series = series * square + bernoulli
    rest = square * (0.5 + inverse * series)
    for i in range(1, _SHIFT):
        rest = rest + 1 / ((k + i) ** 2 * (k + (i + 1)))
    return 1 / (k + 1) + k * k * rest


class ShapeWeight(sp.Function):
    """k²ψ'(k) − k: the information on the logarithm of a gamma shape k, at a fixed mean."""

    numeric = staticmethod(shape_weight)

    def written_out(self) -> sp.Expr:
        (k,) = self.args
        return k**2 * sp.polygamma(1, k) - k

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        (k,) = self.args
        return 2 * k * sp.polygamma(1, k) + k**2 * sp.polygamma(2, k) - 1


def without_trigamma(expression: sp.Expr) -> sp.Expr:
    return expression.replace(
        lambda e: isinstance(e, sp.polygamma) and e.args[0] == 1,
        lambda e: (ShapeWeight(e.args[1]) + e.args[1]) / e.args[1] ** 2,
    )


class LogPhi(sp.Function):
    """The logarithm of the standard normal distribution function."""

    numeric = staticmethod(special.log_ndtr)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2 - self) / sp.sqrt(2 * sp.pi)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\log\Phi\left({printer._print(self.args[0])}\right)"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


_A, _B, _U = sp.symbols("a b u", positive=True)
_GAMMA_DENSITY = sp.exp((_A - 1) * sp.log(_U) - _U - sp.loggamma(_A))
_BETA_PRIME_DENSITY = sp.exp(
    (_A - 1) * sp.log(_U) - (_A + _B) * sp.log(1 + _U) + sp.loggamma(_A + _B) - sp.loggamma(_A) - sp.loggamma(_B)
)


@cache
def _derivative(density: sp.Expr, i: int, j: int) -> Callable[..., Any]:
    from adtopt.symbolic.program import Program  # a program evaluates these functions in its turn

    return Program([density.diff(_A, i, _B, j)])


def _tail(density: sp.Expr, i: int, j: int, slope: Any, curvature: Any, **at: Any) -> Any:
    """A shape derivative of P(U > u), integrated over log U on the side away from the mode.

    `slope` and `curvature` are those of the log-density of log U at u; they give the side and the scale.
    """
    side = np.where(slope < 0, 1.0, -1.0)
    scale = 1 / (np.abs(slope) + np.sqrt(curvature))
    values = {name: np.asarray(value, float)[..., None] for name, value in at.items()}
    logarithm = np.log(values["u"]) + (side * scale)[..., None] * _NODES
    u = np.exp(np.clip(logarithm, -700, 700))
    (integrand,) = _derivative(density, i, j)({**values, "u": u})
    return side * scale * (np.where(np.abs(logarithm) < 700, integrand * u, 0.0) @ _WEIGHTS)


class GammaTail(sp.Function):
    """GammaTail(n, a, x): the n-th derivative in a of the regularised upper incomplete gamma function Q(a, x)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        n, a, x = self.args
        if argindex == 2:
            return GammaTail(n + 1, a, x)
        return -_GAMMA_DENSITY.diff(_A, n).xreplace({_A: a, _U: x})

    @staticmethod
    def numeric(n: float, a: Any, x: Any) -> Any:
        if n == 0:
            return special.gammaincc(a, x)
        slope = np.where(a < 0.05, -1.0 - x, a - x)  # a small shape has a very long lower tail: take the upper one
        return _tail(_GAMMA_DENSITY, int(n), 0, slope, x, a=a, u=x)


class BetaTail(sp.Function):
    """BetaTail(i, j, a, b, x): the (i, j)-th derivative in (a, b) of 1 − I(x / (1 + x); a, b)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        i, j, a, b, x = self.args
        if argindex < 5:
            return BetaTail(i + int(argindex == 3), j + int(argindex == 4), a, b, x)
        return -_BETA_PRIME_DENSITY.diff(_A, i, _B, j).xreplace({_A: a, _B: b, _U: x})

    @staticmethod
    def numeric(i: float, j: float, a: Any, b: Any, x: Any) -> Any:
        if i == j == 0:
            return special.betainc(b, a, 1 / (1 + x))
        share = x / (1 + x)
        slope = np.where(a < np.minimum(b, 0.05), -(a + b) * share - a, a - (a + b) * share)
        return _tail(_BETA_PRIME_DENSITY, int(i), int(j), slope, (a + b) * share * (1 - share), a=a, b=b, u=x)
