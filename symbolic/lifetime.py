"""The time to failure: its distribution, quantiles and mean, and their gradients.

Each result is accurate or NaN. `obstacle` puts the usual causes into words.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from adtopt.symbolic.coefficient import STANDARD
from adtopt.symbolic.formula import TIME, names_in, symbol
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.quadrature import ACCEPTED_ERROR, integrate
from adtopt.symbolic.roots import HALVINGS, Root, along_new_axis, bisect
from adtopt.symbolic.special import BetaTail, GammaTail

LOG_TIMES = np.linspace(-70, 70, 140 * 16 + 1)  # lifetimes are sought between 1e-30 and 1e30
NEGLIGIBLE_SHARE = 1e-13  # of the units: integrals begin where so many have failed
# Integrals over the lifetime start from panels in log time between these quantiles, so they follow any shape.
_LEVELS = np.array([NEGLIGIBLE_SHARE, 1e-8, 1e-4, 0.02, 0.3, 0.8, 0.995, 1 - 1e-6, 1 - 1e-12])
# Of a span of time, at which F is checked: close together near its end, and far back towards 0.
SPAN_SHARES = np.unique([*np.geomspace(1e-50, 1e-6, 150), *np.geomspace(1e-6, 1, 150), *np.linspace(0, 1, 151)[1:]])
_FALL = 1e-6  # of a probability, relative to itself; less may be rounding
QUANTILE_ERROR = 1e-6  # a quantile may miss its share by this part of the nearer tail
NEVER_FAILING = 1e-9  # a mean life needs all units to fail, but for this share
NOISE = 1e-13  # in a probability that is a difference of two terms
_RESOLUTION = 1e-6  # a probability that moves by less than this share when a parameter doubles may be rounding noise


class Lifetime:
    """F(t) = P(T ≤ t) is `probability`. With a `root`, it is 1 − `probability` where the root's residual falls."""

    def __init__(
        self, probability: sp.Expr, parameters: Sequence[sp.Symbol], root: Root | None = None, returning: float = 0.0
    ) -> None:
        """On the way to a time, F may dip by the share `returning` of its value then, and still count as rising."""
        self.parameters = parameters
        self._returning = returning
        self.root = root
        self._sense = sp.Symbol("_sense", real=True) if root else sp.S(1)
        self.probability = (1 - self._sense) / 2 + self._sense * probability
        self.names = names_in(self.definition, *parameters) - {TIME.name, STANDARD.name, "_sense"}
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
        residual = self.root.residual
        return direct - expression.diff(STANDARD) * residual.diff(variable) / residual.diff(STANDARD)

    def _program(self, variables: Sequence[str], gradient: bool) -> Program:
        key = (str(gradient), *variables)
        if key not in self._programs:
            formula = self.probability
            for name in variables:
                formula = self.derivative(formula, symbol(name))
            self._programs[key] = Program(
                [formula, *(self.derivative(formula, p) for p in self.parameters if gradient)]
            )
        return self._programs[key]

    def derivatives(self, values: Values, time: Value, *variables: str, gradient: bool = True) -> np.ndarray:
        """The derivative of F in `variables`, followed by its gradient in the parameters, along the first axis."""
        values = {**values, TIME.name: time}
        if self.root:
            point, rising, found = self.root.solve(values)
            values |= {STANDARD.name: point, self._sense.name: np.where(rising, 1.0, -1.0)}
        rows = np.array(np.broadcast_arrays(*self._program(variables, gradient)(values), time)[:-1], float)
        if self.root:  # without a root, all units or none have failed, and no small change alters that
            derivatives = rows[0 if variables else 1 :]
            derivatives[...] = np.where(found | np.isnan(point), derivatives, 0.0)
        return rows

    def cdf(self, values: Values, time: Value) -> np.ndarray:
        return self.derivatives(values, time, gradient=False)[0]

    def cdf_with_gradient(self, values: Values, time: Value) -> tuple[np.ndarray, np.ndarray]:
        rows = self.derivatives(values, time)
        return rows[0], rows[1:]

    def obstacle(self, values: Values, end: Value) -> str | None:
        """Why F is not the share of units that have failed, at some time of a fine grid up to `end`.

        F is the share that is past the threshold at a time. That is the share failed only if none has come back.
        """
        times = end * along_new_axis(SPAN_SHARES, end, *values.values())
        if self.root and not self.root.is_monotone({**values, TIME.name: times[::-4]}).all():
            return "the path must be monotone in its random coefficient, and have no pole"
        probability = self.cdf(values, times)
        dip = NOISE + self._returning * np.nan_to_num(probability[-1])
        fallen = probability < np.fmax.accumulate(probability) * (1 - _FALL) - dip
        if fallen.any():
            time = np.broadcast_to(times, fallen.shape)[fallen].min()
            return f"the share of units past the threshold falls again by t = {time:.3g}; degradation must rise with t"
        return None

    def first_and_highest(self, values: Values) -> tuple[float, float]:
        """The share of units that are past the threshold at the start, and the most that ever are. NaN if unknown."""
        shares = self.cdf(values, np.exp(LOG_TIMES[::8]))
        return float(shares[0]), float(np.nan if np.isnan(shares[-1]) else np.nanmax(shares))

    def _bracket(self, values: Values, level: Value, halvings: int = HALVINGS) -> tuple[np.ndarray, np.ndarray]:
        """Log times just before and after F first reaches the level; the limit of the search if it never does.

        F counts as below the level where it is undefined at the start, and as above where it becomes so later.
        """
        alone = all(np.ndim(value) == 0 for value in (level, *values.values()))
        grid = LOG_TIMES if alone else LOG_TIMES[::16]  # one value can afford to look for a narrow peak of F
        scan = self.cdf(values, np.exp(along_new_axis(grid, level, *values.values())))
        highest = np.fmax.accumulate(scan)
        highest = np.maximum.accumulate(np.where(np.isnan(highest), 0.0, np.where(np.isnan(scan), np.inf, highest)))
        first = (highest < level).sum(axis=0)
        before, past = grid[np.maximum(first - 1, 0)], grid[np.minimum(first, len(grid) - 1)]
        begun = ~np.isnan(self.cdf(values, np.exp(before)))

        def is_past(log_time: np.ndarray) -> np.ndarray:
            probability = self.cdf(values, np.exp(log_time))
            return np.where(np.isnan(probability), begun, probability >= level)

        return bisect(is_past, before, past, halvings)

    def quantile(self, values: Values, p: Value) -> np.ndarray:
        """NaN where the share p never fails."""
        time = np.exp(self._bracket(values, p)[1])
        allowed = QUANTILE_ERROR * np.minimum(p, 1 - p) + 1e-15
        return np.where(np.abs(self.cdf(values, time) - p) <= allowed, time, np.nan)

    def quantile_with_gradient(self, values: Values, p: float) -> tuple[np.ndarray, np.ndarray]:
        time = self.quantile(values, p)
        density = self.derivatives(values, time, TIME.name, gradient=False)[0]
        with np.errstate(all="ignore"):
            return time, -self.cdf_with_gradient(values, time)[1] / density

    def last_failure(self, values: Values) -> float:
        """The time by which all but a negligible share has failed, or F ends."""
        return float(np.exp(self._bracket(values, _LEVELS[-1], halvings=10)[0]))

    def panel_edges(self, values: Values) -> np.ndarray:
        """Of panels in log time: a row for each, and a column for each plan."""
        before, past = self._bracket(values, _LEVELS[:, None], halvings=18)  # the integrals hardly depend on them
        return np.vstack([before[:1], past[1:]])

    def columns(self, values: Values) -> dict[str, np.ndarray]:
        """The values that F needs, each with one entry or one for each plan."""
        return {name: np.ravel(values[name]).astype(float) for name in self.names}

    def noise_scales(self, values: Values) -> list[np.ndarray]:
        """For each parameter, the size of a derivative of log F below which it may be noise."""
        return [_RESOLUTION / np.where(values[p.name] == 0, 1.0, np.abs(values[p.name])) for p in self.parameters]

    @np.errstate(all="ignore")
    def mean_with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        """∫ t f dt and −∫ ∇F dt. NaN where the mean is infinite, or the tail too heavy to integrate."""
        values = self.columns(values)
        edges = self.panel_edges(values)
        end = edges[-1]

        def integrand(log_time: np.ndarray, _: np.ndarray) -> np.ndarray:
            time = np.exp(log_time)
            density = self.derivatives(values, time, TIME.name, gradient=False)[0]
            samples = time * np.array([density, time * density, *-self.cdf_with_gradient(values, time)[1]])
            return np.where((log_time > end) & ~np.isfinite(samples), 0.0, samples)  # a clock may overflow there

        median = np.exp(edges[len(edges) // 2])
        floor = np.array([np.zeros(1), np.zeros(1), *(median * scale for scale in self.noise_scales(values))])
        rule = integrate(integrand, np.vstack([edges, end + 1, end + 10]), floor)
        share, mean, *gradient = rule.integral(rule.samples)[:, 0]
        early, failed = self.cdf(values, np.exp(edges[[0, -1], 0]))
        complete = failed > 1 - NEVER_FAILING and abs(early + share - 1) < ACCEPTED_ERROR
        light = (1 - _LEVELS[-1]) * np.exp(end[0]) < 1e-4 * mean  # the last panels then leave out less than 1e-6
        return mean if complete and light else np.nan, np.array(gradient)
