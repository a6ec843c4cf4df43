"""The shares of units that have and have not failed, each to full precision however small it is."""

from functools import cache

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.coefficient import STANDARD
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.special import BetaTail, GammaTail, LogPhi


class _LowerGamma(sp.Function):
    """1 − GammaTail(0, a, x)."""

    numeric = staticmethod(special.gammainc)


class _ExpMinusOne(sp.Function):
    numeric = staticmethod(np.expm1)


def complement(probability: sp.Expr) -> sp.Expr:
    """1 − probability, with the subtraction done inside the distribution function."""
    if hasattr(probability, "complement"):  # a distribution function that brings its own
        return probability.complement()
    if isinstance(probability, GammaTail):
        return _LowerGamma(*probability.args[1:])
    if isinstance(probability, BetaTail):
        a, b, x = probability.args[2:]
        return BetaTail(0, 0, b, a, 1 / x)
    for term in sp.Add.make_args(probability):
        if isinstance(term, sp.exp) and isinstance(term.exp, LogPhi):
            return sp.exp(LogPhi(-term.exp.args[0])) - (probability - term)
    if isinstance(probability, sp.exp):
        return -_ExpMinusOne(probability.exp)
    return 1 - probability


@cache
def _both(probability: sp.Expr) -> Program:
    return Program([probability, complement(probability)])


def tails(lifetime: Lifetime, values: Values, time: Value) -> np.ndarray:
    """F and 1 − F, along the first axis."""
    values = {**values, TIME.name: time}
    if lifetime.root is None:
        return np.maximum(np.broadcast_arrays(*_both(lifetime.probability)(values), time)[:2], 0.0)
    point, rising, _ = lifetime.root.solve(values)
    shares = np.array(_both(lifetime.root.law.exceedance)({STANDARD.name: point}))
    return np.where(rising, shares, shares[::-1])
