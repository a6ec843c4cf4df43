"""The time to failure: its distribution, quantiles and mean, their gradients, and a life test's information."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME, symbol
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.special import BetaTail, GammaTail
from adtopt.symbolic.terms import Term

_LOG_TIME_LIMIT = 70.0  # lifetimes are sought between 1e-30 and 1e30
_ROOT_LIMIT = 40.0  # of a standardised random coefficient: no probability lies beyond
# Integrals over the lifetime use Gauss panels in log time between these quantiles, so they follow any shape.
_TAIL = np.array([1e-13, 1e-10, 1e-7, 1e-5, 1e-3, 1e-2, 0.05, 0.15, 0.3])
_LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[:0:-1], [1 - 1e-12]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _bisect(is_past: Callable[[np.ndarray], np.ndarray], limit: float, halvings: int = 58) -> np.ndarray:
    """Where in [−limit, limit] a condition turns true, for a whole array of conditions."""
    point, step = np.zeros(()), limit
    for _ in range(halvings):
        step /= 2
        point = point + np.where(is_past(point), -step, step)
    return point


@dataclass(frozen=True)
class Root:
    """A variable that is defined by residual = 0. The residual is monotone in it."""

    variable: sp.Symbol
    residual: sp.Expr

    @cached_property
    def _program(self) -> Program:
        return Program([self.residual])

    def solve(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The root, and whether the residual rises."""

        def residual(point: Value) -> Value:
            return self._program({**values, self.variable.name: point})[0]

        rising = residual(1.0) >= residual(-1.0)
        return _bisect(lambda point: (residual(point) >= 0) == rising, _ROOT_LIMIT), rising


class Lifetime:
    """F(t) = P(T ≤ t) is `probability`. With a `root`, it is 1 − `probability` where the root's residual falls."""

    def __init__(self, probability: sp.Expr, parameters: Sequence[sp.Symbol], root: Root | None = None) -> None:
        self.parameters, self.root = parameters, root
        self._sense = sp.Symbol("_sense", real=True) if root else sp.S(1)
        self.probability = (1 - self._sense) / 2 + self._sense * probability
        self._programs: dict[tuple[str, ...], Program] = {}

    @property
    def laborious(self) -> bool:
        """Whether each value of a derivative needs an integral or a root of its own."""
        return self.root is not None or self.probability.has(GammaTail, BetaTail)

    @property
    def definition(self) -> sp.Expr:
        """All formulas on which the lifetime depends."""
        return sp.Tuple(self.probability, self.root.residual if self.root else 0)

    def derivative(self, expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        direct = expression.diff(variable)
        if self.root is None:
            return direct
        root, residual = self.root.variable, self.root.residual
        return direct - expression.diff(root) * residual.diff(variable) / residual.diff(root)

    def derivatives(self, values: Values, time: Value, *variables: str, gradient: bool = True) -> np.ndarray:
        """The derivative of F in `variables`, followed by its gradient in the parameters, along the first axis."""
        key = (str(gradient), *variables)
        if key not in self._programs:
            formula = self.probability
            for name in variables:
                formula = self.derivative(formula, symbol(name))
            self._programs[key] = Program(
                [formula, *(self.derivative(formula, p) for p in self.parameters if gradient)]
            )
        values = {**values, TIME.name: time}
        if self.root:
            point, rising = self.root.solve(values)
            values |= {self.root.variable.name: point, self._sense.name: np.where(rising, 1.0, -1.0)}
        rows = np.array(np.broadcast_arrays(*self._programs[key](values), time)[:-1], float)
        if self.root:  # without a root, all units or none have failed, and no small change alters that
            derivatives = rows[0 if variables else 1 :]
            derivatives[...] = np.where(np.abs(point) < _ROOT_LIMIT - 1e-9, derivatives, 0.0)
        return rows

    def cdf(self, values: Values, time: Value) -> np.ndarray:
        return self.derivatives(values, time, gradient=False)[0]

    def cdf_with_gradient(self, values: Values, time: Value) -> tuple[np.ndarray, np.ndarray]:
        rows = self.derivatives(values, time)
        return rows[0], rows[1:]

    def density_with_gradient(self, values: Values, time: Value) -> tuple[np.ndarray, np.ndarray]:
        rows = self.derivatives(values, time, TIME.name)
        return rows[0], rows[1:]

    def _crossing(self, values: Values, level: Value, halvings: int = 58) -> np.ndarray:
        def is_past(log_time: np.ndarray) -> np.ndarray:
            probability = self.cdf(values, np.exp(log_time))
            return np.where(np.isnan(probability), log_time > 0, probability >= level)

        return np.exp(_bisect(is_past, _LOG_TIME_LIMIT, halvings))

    def quantile(self, values: Values, p: Value) -> np.ndarray:
        """NaN where the share p never fails."""
        time = self._crossing(values, p)
        return np.where(np.abs(self.cdf(values, time) - p) <= 1e-6 * np.minimum(p, 1 - p) + 1e-15, time, np.nan)

    def quantile_with_gradient(self, values: Values, p: float) -> tuple[np.ndarray, np.ndarray]:
        time = self.quantile(values, p)
        density = self.derivatives(values, time, TIME.name, gradient=False)[0]
        with np.errstate(all="ignore"):
            return time, -self.cdf_with_gradient(values, time)[1] / density

    def _edges(self, values: Values) -> np.ndarray:
        """Panel edges: a row for each, and a column for each plan."""
        return self._crossing(values, _LEVELS[:, None], halvings=26)  # the integrals hardly depend on them

    @staticmethod
    def _rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logarithm = np.log(edges)[:, None, :]
        half = np.diff(logarithm, axis=0) / 2
        times = np.exp(logarithm[:-1] + half * (1 + _NODES[:, None]))
        return times.reshape(-1, edges.shape[1]), (times * half * _WEIGHTS[:, None]).reshape(-1, edges.shape[1])

    def mean_with_gradient(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The integral of 1 − F. NaN where it is infinite, or its tail too heavy to integrate."""
        edges = self._edges(values)
        times, weights = self._rule(edges)
        probability, gradient = self.cdf_with_gradient(values, times)
        mean = edges[0] + ((1 - probability) * weights).sum(axis=0)
        converged = (1 - _LEVELS[-1]) * edges[-1] < 1e-5 * mean
        converged &= self.cdf(values, edges[-1]) > 1 - 1e-9
        return np.where(converged, mean, np.nan)[0], -(gradient * weights).sum(axis=1)[:, 0]

    def _censored(self, values: Values, duration: Value) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        edges = self._edges(values)
        end = np.minimum(edges[-1], duration)
        return (*self._rule(np.minimum(edges, end)), end)

    def life_test_terms(self, values: Values, duration: Value) -> list[Term]:
        """One unit watched until `duration`: ∫ ∇f ∇f' / f dt over the test, plus ∇F ∇F' / (1 − F) at its end."""
        times, weights, end = self._censored(values, duration)
        density, of_density = self.density_with_gradient(values, times)
        probability, of_probability = self.cdf_with_gradient(values, end)
        return [
            Term(weights * _inverse(density), list(np.nan_to_num(of_density))),
            Term(_inverse(1 - probability), list(np.nan_to_num(of_probability))),
        ]

    def life_test_slope(self, values: Values, duration: float, name: str) -> list[Term]:
        """The derivative of `life_test_terms` in the duration (`name` is t) or in another value."""
        times, weights, end = self._censored(values, duration)
        at_end, moved = self.derivatives(values, end), self.derivatives(values, end, name)
        inverse = _inverse(1 - at_end[0])
        terms = [Term(2 * inverse, list(at_end[1:]), list(moved[1:])), Term(moved[0] * inverse**2, list(at_end[1:]))]
        if name == TIME.name:
            return [*terms, Term(_inverse(moved[0]), list(moved[1:]))]
        inside, moved = self.derivatives(values, times, TIME.name), self.derivatives(values, times, TIME.name, name)
        inverse = _inverse(inside[0])
        score = list(inside[1:] * inverse)
        return [*terms, Term(2 * weights, score, list(moved[1:])), Term(-weights * moved[0], score)]


def _inverse(probability: np.ndarray) -> np.ndarray:
    """1 / probability, and 0 where it is lost in rounding: such a term carries no information."""
    return np.where(probability > 1e-200, 1 / np.fmax(probability, 1e-200), 0.0)
