"""The likelihood of a process with independent increments, under constant or step stress."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import cast

import numpy as np
import sympy as sp

from adtopt.estimation.falls import forbidden_increments
from adtopt.estimation.likelihood import Evaluation, Likelihood, Score, summed
from adtopt.symbolic.clock import Moment
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.laws.families import MEAN, SPREAD, Family, Y
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.program import NUMPY, Program, Value, evaluate, multiply
from adtopt.symbolic.rising_level import REACHED
from adtopt.symbolic.terms import Increment, Term

MAX_STEPS = 200  # of one unit: cumulative exposure is worked out one step after the other


def _with_derivatives(log_density: sp.Expr, power: sp.Expr) -> list[sp.Expr]:
    """The log-density, then its derivatives in the mean, the log spread and a power that is estimated."""
    in_power = log_density.diff(power) if power.is_Symbol else sp.S(0)
    return [log_density, log_density.diff(MEAN), SPREAD * log_density.diff(SPREAD), in_power]


@cache
def density(family: Family) -> Program:
    """`_with_derivatives`, then the information on the mean and on the log spread."""
    # A deviance is factored into a square, so that precise readings do not cancel in it.
    log_density = family.log_density.replace(
        lambda e: e.is_Add and e.free_symbols == {Y, MEAN} and e.is_rational_function(), sp.factor
    )
    return Program([*_with_derivatives(log_density, family.power), *family.information])


@cache
def _mass_at_zero(family: Family) -> Program:
    return Program(_with_derivatives(family.log_mass_at_zero, family.power))


@cache
def _moments(model: Process) -> Program:
    """The clock's advance, the mean and the spread, then the gradients of the mean and of the log spread."""
    spread = model.dispersion * model.delta ** (1 - model.family.power)
    size, direction = model.mean_gradient()
    of_mean = [size * entry for entry in direction]
    return Program([model.delta, model.drift * model.delta, spread, *of_mean, *model.log_gradient(spread)])


class Increments(Likelihood):
    """An observation is the rise between two readings of a unit."""

    @property
    def model(self) -> Process:
        return cast(Process, self.problem.model)

    @property
    def method(self) -> str:
        return f"maximum likelihood with {self.model.family.density_name}"

    @cached_property
    def _rises(self) -> np.ndarray:
        return self.sample.degradation - self.sample.before(self.sample.degradation, self.sample.origin)

    @cached_property
    def rows(self) -> np.ndarray:
        return np.flatnonzero((self.sample.time > 0) & np.isfinite(self._rises))

    @cached_property
    def observed(self) -> np.ndarray:
        return self._rises[self.rows, None]

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.sample.before(self.sample.time, 0.0)

    @cached_property
    def _stresses(self) -> set[str]:
        return {name for stress in self.problem.stresses for name in (stress.name, stress.symbol) if name}

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Each row's step, then each step's first row and its place in its unit; None if the clock just runs on."""
        sample = self.sample
        clock = self.model.clock
        if clock.linear or not sample.changed.any() or not self._stresses & names_in(clock.reading):
            return None
        opens = sample.first | sample.changed
        step = np.cumsum(opens) - 1
        heads = np.flatnonzero(opens)
        return step, heads, step[heads] - np.maximum.accumulate(np.where(sample.first, step, 0))[heads]

    def _taken_up(self, points: np.ndarray) -> tuple[Moment | None, np.ndarray]:
        """For each observation, the moment at which its step began, and the time from then to its own start."""
        if self._steps is None:
            return None, self._starts[self.rows, None]
        step, heads, places = self._steps
        begun = self._starts[heads]
        moments = np.zeros((1 + points.shape[1], len(heads), len(points)))
        for place in range(1, places.max() + 1):
            now = np.flatnonzero(places == place)
            time, *gradient = moments[:, now - 1]
            end = Moment(time + (begun[now] - begun[now - 1])[:, None], tuple(gradient))
            before, after = self.values(points, heads[now - 1]), self.values(points, heads[now])
            start = self.model.clock.taken_up(before, end, after, NUMPY)
            for target, entry in zip(moments, (start.time, *start.gradient), strict=True):
                target[now] = entry
        time, *gradient = moments[:, step[self.rows]]
        return Moment(time, tuple(gradient)), (self._starts - begun[step])[self.rows, None]

    def advanced(self, points: np.ndarray) -> Mapping[str, Value]:
        """Every name's value, and the clock's advance over each observation."""
        values = self.values(points, self.rows)
        gap = (self.sample.time - self._starts)[self.rows, None]
        from_zero = self.model.advanced(values, None, Increment(None, gap), NUMPY)
        if self.model.clock.linear:
            return from_zero
        moment, start = self._taken_up(points)
        later = self.model.advanced(values, moment, Increment(start, gap), NUMPY)
        at_zero = self._starts[self.rows, None] == 0
        return {**values, **{key: np.where(at_zero, from_zero[key], later[key]) for key in later if key not in values}}

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Value], list[Value]]:
        """The means, the spreads (NaN where the model is not valid), and the gradients of mean and log spread."""
        advance, mean, spread, *gradients = _moments(self.model)(self.advanced(points))
        valid = (advance > 0) & (spread > 0) & ((mean > 0) | (not self.model.family.positive))
        blank = np.zeros((len(self.rows), len(points)))
        size = points.shape[1]
        return mean + blank, np.where(valid, spread, np.nan) + blank, gradients[:size], gradients[size:]

    def _power(self, points: np.ndarray) -> Value:
        return evaluate(self.model.family.power, dict(zip(self.problem.parameters, points.T, strict=True)))

    @cached_property
    def _of_power(self) -> list[float]:
        return [float(self.model.family.power.diff(p)) for p in self.model.parameters]

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        mean, spread, of_mean, of_spread = self.moments(points)
        family = self.model.family
        power = self._power(points)
        at = {Y.name: observed, MEAN.name: mean, SPREAD.name: spread, str(family.power): power}
        *entries, on_mean, on_spread = density(family)(at)
        if self._allows_zero and (empty := observed == 0).any():
            masses = _mass_at_zero(family)(at)
            masses[0] = np.where(family.has_mass_at_zero(power), masses[0], np.nan)
            entries = [np.where(empty, mass, entry) for mass, entry in zip(masses, entries, strict=True)]
        log_density, in_mean, in_spread, in_power = entries
        of_power = self._of_power
        if family.power.is_Symbol:  # the power moves the variance, spread × mean^power, just as the spread does
            of_variance = [a + multiply(b, np.log(mean)) for a, b in zip(of_spread, of_power, strict=True)]
        else:
            of_variance = of_spread
        scores: list[Score] = [(in_mean, of_mean), (in_spread, of_spread), (in_power, of_power)]
        terms = [Term(on_mean, of_mean), Term(on_spread, of_variance)]
        return summed(points, log_density, scores, terms, np.isnan(observed))

    def residuals(self, point: np.ndarray) -> np.ndarray:
        mean, spread, *_ = self.moments(point)
        return ((self.observed - mean) / np.sqrt(spread * mean ** self._power(point)))[:, 0]

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        mean, spread, *_ = self.moments(point)
        shape = (len(self.rows), runs)
        return self.model.family.draw(generator, np.broadcast_to(mean, shape), np.broadcast_to(spread, shape))

    def withdrawn(self, point: np.ndarray, observed: np.ndarray) -> np.ndarray:
        earlier = self.sample.take(self.rows).sums_before
        threshold = evaluate(self.model.threshold, self.values(point, self.rows))
        past = earlier(observed) + observed >= threshold * REACHED
        return np.where(earlier(past.astype(int)) > 0, np.nan, observed)

    @property
    def _allows_zero(self) -> bool:
        return self.model.family.log_mass_at_zero is not None

    def check(self) -> None:
        sample = self.sample
        family = self.model.family
        if sample.changed.any() and (obstacle := self.model.step_stress_obstacle(self._stresses)):
            raise InputError(f"the stress changes for {sample.place(int(sample.changed.argmax()))}, but {obstacle}")
        if self._steps is not None and self._steps[2].max() >= MAX_STEPS:
            raise InputError(f"a unit goes through more than {MAX_STEPS} steps; give the set stress, not a logged one")
        rises = self.observed[:, 0]
        zeros = 0 if self._allows_zero else int((rises == 0).sum())
        if family.positive and (zeros or (rises < 0).any()):
            raise InputError(forbidden_increments(self.problem, sample, self.rows, rises, zeros))

    def mean_falls(self, point: np.ndarray) -> bool:
        return bool(self.moments(point)[0].sum() < 0)

    def cautions(self, point: np.ndarray) -> list[str]:
        mean, spread, *_ = self.moments(point)
        return self.model.family.density_cautions(mean, spread, self._power(point))

    @property
    def drawn_from(self) -> str:
        return self.model.family.drawn_from or super().drawn_from
