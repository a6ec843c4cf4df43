"""Least squares on the mean of a general path, with the sandwich covariance of Wu and Chang (2000)."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, PathReadings, matrix_of, summed
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.laws.path import MIXED_EFFECTS, GeneralPath
from adtopt.symbolic.observations.identifiability import scatter_names
from adtopt.symbolic.program import Value, evaluate
from adtopt.symbolic.terms import Term

_ROUNDING = 1e4  # the search scales the weighted squares to this mean: above its tolerance, and clear of rounding
_MISFIT = 3.0  # standard errors that differ by this factor are not down to chance with _ENOUGH_UNITS
_ENOUGH_UNITS = 8


class WeightedSquares(PathReadings):
    """Readings are weighted by the inverse of the noise variance, as in the plan's covariance."""

    is_likelihood = False

    @property
    def model(self) -> GeneralPath:
        return cast(GeneralPath, self.problem.model)

    @property
    def method(self) -> str:
        return "least squares on the mean path, with the sandwich covariance"

    def _moments(
        self, points: np.ndarray, with_deviations: bool = True
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray], Value]:
        """The mean path, its gradient, the deviations of the random coefficient, and the noise variance."""
        values = self.values(points, self.rows)
        time = self.sample.time[self.rows, None]
        moments = self.model.moments(values, time, with_deviations)
        entries = (moments.mean, *moments.gradient, *moments.deviations)
        mean, *rest = (np.broadcast_to(entry, (len(time), len(points))) for entry in entries)
        size = points.shape[1]
        return mean, rest[:size], rest[size:], evaluate(self.model.measurement_variance, values)

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        mean, gradient, _, noise = self._moments(points, with_deviations=False)
        weight = 1 / noise
        error = observed - mean
        return summed(points, -weight * error**2 / 2, [(weight * error, gradient)], [Term(weight, gradient)])

    def resolution(self, observed: np.ndarray) -> np.ndarray:
        noise = self._moments(np.array([[*self.problem.parameters.values()]]), with_deviations=False)[3]
        return np.maximum((observed**2 / noise).mean(axis=0) / _ROUNDING, 1e-100)

    def _scores(self, errors: np.ndarray, gradient: list[np.ndarray], noise: Value) -> Term:
        """What the errors of each unit add to the normal equations."""
        return Term(1.0, [np.add.reduceat(errors * entry / noise, self._heads) for entry in gradient])

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        _, gradient, deviations, noise = self._moments(points)
        bread = matrix_of(points, [Term(1 / noise, gradient)])
        return BreadAndMeat(bread, bread + matrix_of(points, [self._scores(d, gradient, noise) for d in deviations]))

    def residuals(self, point: np.ndarray) -> np.ndarray:
        mean, _, deviations, noise = self._moments(point)
        return ((self.observed - mean) / np.sqrt(noise + sum(d**2 for d in deviations)))[:, 0]

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        values = {**self.values(point, self.rows), TIME.name: self.sample.time[self.rows, None]}
        return self.model.draw(generator, values, self.sample.unit[self.rows], runs)

    def check(self) -> None:
        if hidden := self.sample.observation(self.model).unidentifiable(self.problem.stress_names):
            raise InputError(hidden[0].cause)
        if self.sample.changed.any():
            place = self.sample.place(int(self.sample.changed.argmax()))
            raise InputError(f"the stress changes for {place}, but {self.model.step_stress_obstacle(set())}")
        start = np.array([[*self.problem.parameters.values()]])
        values = self.values(start, self.rows)
        time = self.sample.time[self.rows, None]
        if np.any((time == 0) & ~self.model.starts_finite(values)):
            raise InputError("model.path has no finite value at t = 0, where the data have a reading")
        if not self.model.linear and not self.model.averaging.has_variance({**values, TIME.name: time}).all():
            raise InputError(
                "model.path has no finite mean and variance at the times of the data; change it, or start from other "
                "values of the parameters"
            )

    def mean_falls(self, point: np.ndarray) -> bool:
        mean = self._moments(point, with_deviations=False)[0]
        return bool(mean[np.roll(self._heads, -1) - 1].sum() < mean[self._heads].sum())

    def blind_spot(self, confounded: Sequence[str]) -> str | None:
        beta = self.model.coefficient
        only_scatter = scatter_names(self.model) & set(confounded)
        if not only_scatter:
            return None
        return (
            f"least squares sees only the mean path, which says little of the scatter of {beta.symbol.name}; "
            f"move {' and '.join(sorted(only_scatter))} to [constants], or use {MIXED_EFFECTS}"
        )

    def misfits(self, point: np.ndarray) -> list[str]:
        if len(self._heads) < _ENOUGH_UNITS:
            return []
        mean, gradient, _, noise = self._moments(point)
        (bread,), (meat,) = self.sandwich(point, self.observed)
        (seen,) = matrix_of(point, [self._scores(self.observed - mean, gradient, noise)])
        inverse = np.linalg.pinv(bread)
        ratios = np.sqrt(np.diag(inverse @ seen @ inverse) / np.diag(inverse @ meat @ inverse))
        return [
            f"The scatter of the units implies a standard error for {name} that is {ratio:.2g} times the one given. "
            "Check model.measurement_variance and the distribution of the random coefficient, or estimate both with "
            f"{MIXED_EFFECTS}."
            for name, ratio in zip(self.problem.parameters, ratios, strict=True)
            if ratio > _MISFIT
        ]
