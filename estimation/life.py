"""The likelihood of failure times, some of them censored: on the right, or to an interval."""

from functools import cached_property

import numpy as np

from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, Likelihood, summed
from adtopt.estimation.tails import normal_score
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.tails import tails
from adtopt.symbolic.terms import Term

# A density or a survival probability that is lost in rounding counts as this, with no gradient. A rough start then
# still has a finite value, which rises with each unit that the model can explain.
_FLOOR = 1e-300
_SMALL = 1e-4  # a smaller difference of two probabilities may have lost digits that matter


def _relative(derivative: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return np.where(chance > _FLOOR, derivative / np.fmax(chance, _FLOOR), 0.0)


class Lives(Likelihood):
    """An observation is the failure time, or infinity for a unit that outlived its row's time.

    A failure within an interval is observed as the interval's end. A row counts once for each of its units.
    """

    @property
    def method(self) -> str:
        inspected = self.sample.inspections is not None or self.sample.in_interval.any()
        censored = "interval-censored" if inspected else "censored"
        return f"maximum likelihood for {censored} failure times, with the observed information"

    @cached_property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.sample))

    @cached_property
    def observed(self) -> np.ndarray:
        return np.where(np.asarray(self.sample.failed), self.sample.time, np.inf)[:, None]

    def _at(self, points: np.ndarray, cells: np.ndarray) -> dict[str, np.ndarray]:
        """Every name's value in some of the cells, which have a row for each life and a column for each member."""
        values = self.values(points, self.rows)
        return {name: np.broadcast_to(value, cells.shape)[cells] for name, value in values.items()}

    def _tails(self, points: np.ndarray, time: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The shares failed and surviving in some of the cells, at times from 0 to infinity."""
        shares = np.array([time > 0, time == 0], float)
        inside = cells & (time > 0) & np.isfinite(time)
        if inside.any():
            shares[:, inside] = tails(self.problem.model.lifetime, self._at(points, inside), time[inside])
        return shares[:, cells]

    def _last_seen_working(self, observed: np.ndarray) -> np.ndarray:
        if self.sample.inspections is None:
            return np.minimum(observed, self.sample.life_limits[0][:, None])
        times = self.sample.inspections[:, None]
        return np.asarray(np.where(times < observed[..., None], times, 0.0).max(axis=-1))

    def _chances(self, points: np.ndarray, observed: np.ndarray, *names: str) -> np.ndarray:
        """The density of each failure, or the probability of its limits, derived in `names`; then its gradient."""
        shape = (len(self.rows), len(points))
        upper = np.broadcast_to(observed, shape)
        lower = self._last_seen_working(upper)
        exact = lower == upper
        failed = np.isfinite(upper)
        chances = np.zeros((1 + points.shape[1], *shape))

        def add(sign: int, time: np.ndarray, cells: np.ndarray, *variables: str) -> None:
            if cells.any():
                lifetime = self.problem.model.lifetime
                chances[:, cells] += sign * lifetime.derivatives(self._at(points, cells), time[cells], *variables)

        add(1, upper, exact, TIME.name, *names)
        add(1, upper, ~exact & failed, *names)
        add(-1, lower, ~exact & (lower > 0), *names)
        if not names:
            chances[0] += ~failed
            small = ~exact & (chances[0] < _SMALL)
            failed_before, surviving_before = self._tails(points, lower, small)
            failed_after, surviving_after = self._tails(points, upper, small)
            late = failed_before > surviving_before
            chances[0, small] = np.where(late, surviving_before - surviving_after, failed_after - failed_before)
        return chances

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        chance, *gradient = self._chances(points, observed)
        count = self.sample.counts[:, None]
        score = [_relative(entry, chance) for entry in gradient]
        return summed(points, count * np.log(np.maximum(chance, _FLOOR)), [(count, score)], [Term(count, score)])

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        chance = self._chances(points, observed)[0]
        second = [
            self.sample.counts @ _relative(self._chances(points, observed, name)[1:], chance)
            for name in self.problem.parameters
        ]
        information = self.evaluate(points, observed).curvature - np.transpose(second, (2, 0, 1))
        return BreadAndMeat(information, information)

    def _shares_at_limits(self, point: np.ndarray) -> list[np.ndarray]:
        every = np.ones((len(self.rows), 1), bool)
        return [self._tails(point, time[:, None], every) for time in self.sample.life_limits]

    def score_limits(self, point: np.ndarray) -> list[np.ndarray]:
        """The normal scores of the sample's `life_limits`."""
        return [normal_score(*shares) for shares in self._shares_at_limits(point)]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Normal scores of the times. That of an interval is its median, and that of a survivor a lower limit."""
        lower, upper = self._shares_at_limits(point)
        return normal_score(*np.where(self.sample.in_interval, (lower + upper) / 2, lower))

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        time = self.problem.model.draw_lives(self.values(point, self.rows), generator, (len(self.rows), runs))
        if self.sample.inspections is not None:
            times = self.sample.inspections[:, None]
            return np.asarray(np.where(times >= time[..., None], times, np.inf).min(axis=-1))
        return np.where(time <= self.sample.time[:, None], time, np.inf)

    def informative(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(observed).any(axis=0))

    def check(self) -> None:
        if not self.problem.model.has_lifetime:
            raise InputError("model.threshold is missing; failure times need it")
        if obstacle := self.problem.model.life_test_obstacle:
            raise InputError(f"model.path: {obstacle}")
        if not self.informative(self.observed)[0]:
            raise InputError("no unit failed, so the data say only that lives are longer than the test")
        if not self.sample.life_limits[0].any():
            raise InputError("every unit had failed by its first inspection, so the data say only that lives are short")

    def check_edge(self) -> None:
        lower, upper = self.sample.life_limits
        one_stress = not any(np.ptp(column) for column in self.sample.stress.values())
        if one_stress and lower.max() <= upper.min() and (lower < upper).all():
            raise InputError(
                f"every life may have ended right around the time {upper.min():g}, so the inspections do not show how "
                "lives scatter; give narrower intervals, or move the parameter of the scatter to [constants]"
            )

    def misfits(self, point: np.ndarray) -> list[str]:
        lost = np.flatnonzero(~(self._chances(point, self.observed)[0, :, 0] > _FLOOR))
        warnings = [
            f"The fitted model gives {self.sample.place(row)} no chance at all, so the fit ignores it. "
            "Check that row, or start from other values."
            for row in lost[:3]
        ]
        if obstacle := self._obstacle(point):
            warnings.append(f"The fit is not valid, since at the estimates {obstacle}.")
        return warnings

    def _obstacle(self, point: np.ndarray) -> str | None:
        """Why the model gives no distribution of lives, up to the last time at each stress."""
        values = self.values(point, self.rows)
        *columns, time = (column[:, 0] for column in np.broadcast_arrays(*values.values(), self.sample.time[:, None]))
        latest = np.argsort(-time)
        rows = latest[np.unique(np.transpose(columns)[latest], axis=0, return_index=True)[1]]
        at = {name: column[rows] for name, column in zip(values, columns, strict=True)}
        return self.problem.model.lifetime.obstacle(at, time[rows])
