"""How far a unit is past the threshold, as a formula in t and in standard normal variables z."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.formula import TIME
from adtopt.symbolic.lifetime import LOG_TIMES
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.roots import HALVINGS, bisect

_ALL_TIMES = (LOG_TIMES[0], LOG_TIMES[-1])
_AT_THRESHOLD = 1e-5  # of the margin's size nearby: what is left of it at the end of a bisection, unless it jumps


@dataclass(frozen=True)
class Margin:
    """A unit has failed where `formula` ≥ 0. Arrays of z have the variables along their first axis."""

    formula: sp.Expr
    threshold: sp.Expr
    variables: Sequence[sp.Symbol]

    @cached_property
    def _program(self) -> Program:
        """The margin, and for each part at whose zero the formula may end, that part times its value at t = 0."""
        powers = (p.base for p in self.formula.atoms(sp.Pow) if not (p.exp.is_number and _is_natural(p.exp)))
        parts = {*powers, *(logarithm.args[0] for logarithm in self.formula.atoms(sp.log))}
        moving = sorted((part for part in parts if part.has(TIME) and part != TIME), key=sp.default_sort_key)
        start = sp.Symbol("_start", real=True)
        return Program([self.formula, *(part * part.xreplace({TIME: start}) for part in moving)])

    def with_variables(self, values: Values, z: np.ndarray) -> dict[str, Value]:
        return {**values, **{variable.name: row for variable, row in zip(self.variables, z, strict=True)}}

    def at(self, values: Values, z: np.ndarray) -> np.ndarray:
        """∞ for a unit whose formula has passed a pole, whatever value it takes there. NaN if otherwise undefined."""
        margin, *signs = self._program(self.with_variables(values, z) | {"_start": 0.0})
        for sign in signs:
            margin = np.where(sign < 0, np.inf, margin)
        return np.broadcast_arrays(margin, z[0], *values.values())[0]

    @cached_property
    def _gradient(self) -> Program:
        return Program(self.formula.diff(variable) for variable in self.variables)

    def gradients(self, values: Values, z: np.ndarray) -> np.ndarray:
        """In z. NaN past a pole."""
        *rows, margin = np.broadcast_arrays(*self._gradient(self.with_variables(values, z)), self.at(values, z))
        return np.where(np.isfinite(margin), rows, np.nan)

    def has_failed(self, values: Values, z: np.ndarray) -> np.ndarray:
        return ~(self.at(values, z) < 0)

    def reaches_threshold(self, values: Values, z: np.ndarray, nearby: np.ndarray) -> np.ndarray:
        """At the working side of a change to failure: whether the path is at the threshold, and does not just end.

        `nearby` is the margin of a working unit some way off.
        """
        size = np.abs(nearby) + np.abs(Program([self.threshold])(values)[0])
        return np.asarray(np.abs(self.at(values, z)) <= _AT_THRESHOLD * np.where(np.isfinite(size), size, 0.0))

    def lives(
        self, values: Values, z: np.ndarray, halvings: int = HALVINGS, between: Sequence[Value] = _ALL_TIMES
    ) -> np.ndarray:
        """The last time at which each unit works, `between` two log times: 0 if it never does, ∞ if it always does."""

        def has_failed(log_time: Value) -> np.ndarray:
            return self.has_failed({**values, TIME.name: np.exp(log_time)}, z)

        first, last = between
        at_once = has_failed(first)
        before, past = bisect(has_failed, np.full(at_once.shape, first), np.full(at_once.shape, last), halvings)
        return np.where(at_once, 0.0, np.where((past == last) & ~has_failed(last), np.inf, np.exp(before)))

    def units(self, count: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Evenly scattered z, `spread` times as wide as the true ones so as to reach the tails, and their weights."""
        steps = np.sqrt([2.0, 3.0, 5.0, 7.0])[: len(self.variables), None]  # of a Kronecker sequence
        z = spread * special.ndtri(steps * np.arange(1, count + 1) % 1)
        weights = np.exp((spread**-2 - 1) * (z**2).sum(axis=0) / 2)
        return z, weights / weights.sum()


def _is_natural(number: sp.Expr) -> bool:
    return bool(number > 0 and float(number).is_integer())
