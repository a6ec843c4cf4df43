"""The lifetime of a path that is not linear in its normal coefficients, means + L z.

With the margin g by which the path is past the threshold, F(t) = P(g(t, z) ≥ 0) as long as no unit comes back.
A unit's life T(z) is the root of g in t, so the mean life is the mean of T, and its gradient that of −∇g / (∂g/∂t).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.coefficient import NORMAL, STANDARD
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.laws.normal_coefficients import NormalCoefficients
from adtopt.symbolic.lifetime import LOG_TIMES, NEVER_FAILING, QUANTILE_ERROR, SPAN_SHARES, Lifetime
from adtopt.symbolic.lines import AGREEMENT, ORDERS, Cells, Lines, normal_rule, taken
from adtopt.symbolic.margin import Margin
from adtopt.symbolic.notation import AtFailure, Name, ShareAbove, Verbal, abridged, named, names_of
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.roots import Root

_STRAYS = 1e-5  # of the failed units: so many may come back, or have a path that ends, without a word
_OUTERMOST = 1e-16  # weight of the nodes that show whether a rule cuts off a heavy tail
_MOST_STEPS = 60  # of the search for a quantile: enough for bisection alone
_UNSETTLED = (
    "the integral over the random coefficients does not settle at t = {:.3g}; model.path must be smooth in them, and "
    "defined for all but a negligible share of the units (write a positive coefficient as exp(...))"
)


def _dummies(label: str, count: int) -> list[sp.Symbol]:
    return [sp.Symbol(f"_{label}{i}", real=True) for i in range(count)]


class MixedLifetime(Lifetime):
    def __init__(
        self,
        path: sp.Expr,
        threshold: sp.Expr,
        falls: bool,
        coefficients: NormalCoefficients,
        parameters: Sequence[sp.Symbol],
    ) -> None:
        self.coefficients = coefficients
        self._excess = threshold - path if falls else path - threshold
        size = len(coefficients.symbols)
        z = _dummies("z", size)
        self.margin = Margin(self._excess.xreplace(self._coefficients_at(z)), threshold, z)
        self._lines = Lines(self.margin)
        self._line = [*_dummies("across", size), *_dummies("along", size)]
        on_line = {one: self._line[i] + self._line[size + i] * STANDARD for i, one in enumerate(z)}
        super().__init__(NORMAL.exceedance, parameters, Root(self.margin.formula.xreplace(on_line), NORMAL))
        self._names = names_in(self.margin.formula, threshold, *parameters) - names_in(TIME, *z)

    def _coefficients_at(self, z: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        values = sp.Matrix(self.coefficients.means) + self.coefficients.factor * sp.Matrix(z)
        return dict(zip(self.coefficients.symbols, values, strict=True))

    def _cells(self, values: Values, time: Value) -> tuple[Cells, tuple[int, ...]]:
        needed = {name: values[name] for name in self._names} | {TIME.name: time}
        shape = np.broadcast_shapes(*map(np.shape, needed.values()))
        return {name: np.broadcast_to(value, shape).astype(float).ravel() for name, value in needed.items()}, shape

    def _integrals(self, cells: Cells, program: Program, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """F and the means of the program's derivatives, and whether they are accurate."""

        def slopes(values: Values, w: np.ndarray, d: np.ndarray, s: np.ndarray, sense: np.ndarray) -> np.ndarray:
            line = {symbol.name: row for symbol, row in zip(self._line, (*w, *d), strict=True)}
            rows = program({**values, **line, STANDARD.name: s, self._sense.name: sense})
            return np.array(np.broadcast_arrays(*rows, s))[:-1]

        return self._lines.integrals(cells, slopes, rough)

    def derivatives(self, values: Values, time: Value, *variables: str, gradient: bool = True) -> np.ndarray:
        cells, shape = self._cells(values, time)
        rows, accurate = self._integrals(cells, self._program(variables, gradient))
        rows = np.delete(rows, 0 if variables else 1, axis=0)  # a line's share is no sum over its crossings alone
        return np.where(accurate & ~np.isnan(cells[TIME.name]), rows, np.nan).reshape(len(rows), *shape)

    @np.errstate(all="ignore")
    def _search(self, values: Values, p: Value) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The time at which F comes nearest to p, whether it is p there, and whether F is accurate there.

        Newton's method on the normal score of F in log time, kept in a bracket, from the quantile of a few units.
        """
        cells, shape = self._cells(values, p)
        level = cells.pop(TIME.name)
        z, weights = self.margin.units(64, spread=1.5)
        lives = self.margin.lives(taken(cells, np.s_[:, None]), z[:, None], halvings=24)
        order = np.argsort(lives, axis=1)
        place = (np.cumsum(weights[order], axis=1)[:, :-1] < level[:, None]).sum(axis=1)
        start = np.log(np.sort(lives, axis=1)[np.arange(len(level)), place])
        low = np.full(len(level), LOG_TIMES[0])
        high = np.full(len(level), LOG_TIMES[-1])
        log_time = np.where(np.isfinite(start), start, 0.0)
        miss = np.full(len(level), np.inf)
        accurate = np.zeros(len(level), bool)
        allowed = QUANTILE_ERROR * np.minimum(level, 1 - level) + 1e-15
        pending = np.arange(len(level))
        for _ in range(_MOST_STEPS):
            now = log_time[pending]
            at = taken(cells, pending) | {TIME.name: np.exp(now)}
            (share, density), accurate[pending] = self._integrals(at, self._program([TIME.name], False))
            miss[pending] = share - level[pending]
            low[pending] = np.where(miss[pending] < 0, now, low[pending])
            high[pending] = np.where(miss[pending] < 0, high[pending], now)
            score = special.ndtri(share)
            slope = density * np.exp(now - NORMAL.log_density(score))
            newton = now + (special.ndtri(level[pending]) - score) / slope
            inside = (newton > low[pending]) & (newton < high[pending])
            done = np.abs(miss[pending]) <= np.where(accurate[pending], 1, 1e3) * allowed[pending]
            done |= (high - low)[pending] < 1e-13
            done |= low[pending] > LOG_TIMES[-1] - 1
            log_time[pending] = np.where(inside, newton, np.where(done, now, (low + high)[pending] / 2))
            pending = pending[~done]
            if not len(pending):
                break
        return np.exp(log_time).reshape(shape), (np.abs(miss) <= allowed).reshape(shape), accurate.reshape(shape)

    def quantile(self, values: Values, p: Value) -> np.ndarray:
        time, reached, accurate = self._search(values, p)
        return np.where(reached & accurate, time, np.nan)

    def quantile_with_gradient(self, values: Values, p: float) -> tuple[np.ndarray, np.ndarray]:
        """For one set of values, an integral that does not settle is an InputError."""
        time, reached, accurate = self._search(values, p)
        if time.ndim == 0 and not accurate:
            reason = self.obstacle(values, time) or _UNSETTLED.format(time)
            raise InputError(f"objective.target: the model does not give the {p:g} quantile of the lifetime: {reason}")
        time = np.where(reached & accurate, time, np.nan)
        density = self.derivatives(values, time, TIME.name, gradient=False)[0]
        with np.errstate(all="ignore"):
            return time, -self.cdf_with_gradient(values, time)[1] / density

    def last_failure(self, values: Values) -> float:
        lives = self.margin.lives(values, self.margin.units(256, spread=2.0)[0], halvings=24)
        return float(np.clip(lives.max(), *np.exp(LOG_TIMES[[0, -1]])))

    @np.errstate(all="ignore")
    def obstacle(self, values: Values, end: Value) -> str | None:
        cells, _ = self._cells(values, end)
        for i, time in enumerate(cells[TIME.name]):
            if reason := self._strays(taken(cells, i), time):
                return reason
        unsettled = np.isnan(self.cdf_with_gradient(cells, cells[TIME.name])[0])
        return _UNSETTLED.format(cells[TIME.name][unsettled][0]) if unsettled.any() else None

    def _strays(self, values: Values, end: float) -> str | None:
        """Follows single units up to `end`. Each must fail by reaching the threshold, and then stay failed."""
        z, weights = self.margin.units(1024, spread=2.0)
        times = end * SPAN_SHARES[:, None]
        margins = self.margin.at({**values, TIME.name: times}, z[:, None])
        failed = ~(margins < 0)
        ever = np.logical_or.accumulate(failed)
        allowed = _STRAYS * (ever[-1] @ weights)
        first = failed.argmax(axis=0)
        before = np.maximum(first - 1, 0)
        last_working = self.margin.lives(values, z, between=(np.log(times[before, 0]), np.log(times[first, 0])))
        nearby = margins[before, np.arange(len(weights))]
        reaches = self.margin.reaches_threshold({**values, TIME.name: last_working}, z, nearby)
        ends = np.where(first > 0, ~reaches, np.isnan(margins[0]))
        if ends @ weights > allowed:
            return (
                f"for a share of about {ends @ weights:.1g} of the units, model.path is undefined or has a pole before "
                "it reaches the threshold; check model.fails, and write a positive coefficient as exp(...)"
            )
        returned = np.logical_or.accumulate(ever & ~failed) @ weights > allowed
        if returned.any():
            return (
                f"units that are past the threshold come back by t = {times[returned.argmax(), 0]:.3g}; "
                "model.path must be monotone in t"
            )
        return None

    @cached_property
    def _life_slopes(self) -> Program:
        formula = self.margin.formula
        return Program([-formula.diff(p) / formula.diff(TIME) for p in self.parameters])

    @np.errstate(all="ignore")
    def mean_with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        """NaN where some units never fail, or no two rules agree, as for a heavy tail."""
        unknown = np.nan, np.full(len(self.parameters), np.nan)
        cells, _ = self._cells(values, np.exp(LOG_TIMES[-1]))
        if self._integrals(cells, Program([]), rough=True)[0][0, 0] < 1 - NEVER_FAILING:
            return unknown
        size = len(self.margin.variables)
        before = None
        for order in ORDERS[size]:
            z, weights = normal_rule(size, order)
            lives = self.margin.lives(values, z)
            slopes = self._life_slopes(self.margin.with_variables({**values, TIME.name: lives}, z))
            terms = np.where((lives > 0) & (lives < np.inf), np.broadcast_arrays(lives, *slopes), 0.0)
            means = terms @ weights
            sizes = np.abs(terms) @ weights + means[0] * np.array([0.0, *self.noise_scales(values)])
            if before is not None and np.all(np.abs(means - before) <= AGREEMENT * sizes):
                light = terms[0] @ (weights * (weights < _OUTERMOST)) <= AGREEMENT * means[0]
                return (means[0], means[1:]) if light else unknown
            before = means
        return unknown

    @cached_property
    def _readable_margin(self) -> Name:
        z = [Name("z", words=f"the standard normal variable of {name}") for name in self.coefficients.names]
        names = {symbol: Name(symbol.name, value) for symbol, value in self._coefficients_at(z).items()}
        return Name("g", self._excess.xreplace(names))

    def formula(self) -> tuple[str, sp.Expr]:
        """F with a caption, for people to read."""
        caption = "Probability F of failure by the time t (a unit whose path has passed a pole has failed)"
        return caption, ShareAbove(self._readable_margin)

    def gradient_formula(self, per_density: bool) -> sp.Matrix:
        """∇F, or ∇F / F', for people to read."""
        margin = self._readable_margin.definition
        pace = Name("g_t", abridged(margin.diff(TIME)))
        density = 1 if per_density else Verbal("F'(t)", "F'(t)")
        by_coefficient = {name: named("h", abridged(margin.diff(name))) for name in names_of(margin)}
        slopes = (margin.diff(p) + sum(h * b.slope(p) for b, h in by_coefficient.items()) for p in self.parameters)
        return sp.Matrix([0 if slope == 0 else density * AtFailure(slope / pace) for slope in slopes])
