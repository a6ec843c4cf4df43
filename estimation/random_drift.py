"""The likelihood of a Wiener process with a normal random drift.

Were a unit's standard score known, its innovations e would have the means score × u and the variances S. After some
readings the score has the variance k = 1 / (1 + Σ u² / S) and the mean k Σ u e / S, which predict the next one.
"""

from functools import cached_property
from typing import cast

import numpy as np

from adtopt.estimation.gauge import NoisyIncrements
from adtopt.estimation.innovations import NormalIncrements, carried
from adtopt.symbolic.laws.random_drift import RandomDrift


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two quantities that are followed by their gradients."""
    return np.concatenate([a[:1] * b[:1], a[0] * b[1:] + b[0] * a[1:]])


def _inverse(a: np.ndarray) -> np.ndarray:
    return np.concatenate([1 / a[:1], -a[1:] / a[0] ** 2])


class RandomDriftIncrements(NormalIncrements):
    @property
    def method(self) -> str:
        return "maximum likelihood with the exact joint density of a Wiener process with a random drift"

    @cached_property
    def _continues(self) -> np.ndarray:
        """Whether an increment is of the same unit as the one before it."""
        return np.diff(self.sample.unit[self.rows], prepend=-1) == 0

    def _loadings(self, points: np.ndarray) -> np.ndarray:
        blank = np.zeros((len(self.rows), len(points)))
        return np.array([entry + blank for entry in cast(RandomDrift, self.model).loading(self.advanced(points))])

    def _before(self, parts: np.ndarray) -> np.ndarray:
        """For each increment, the sum over the earlier ones of its unit."""
        by_member = np.where(self._continues, np.roll(parts.transpose(0, 2, 1), 1, axis=2), 0.0)
        sums = carried(self._continues.astype(float), by_member.reshape(-1, len(self.rows)))
        return sums.reshape(by_member.shape).transpose(0, 2, 1)

    def _innovations(self, points: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors, variances = self._deviations(points, observed)
        (errors, loadings), variances = self._through_gauge(points, [errors, self._loadings(points)], variances)
        pulls = _product(loadings, _inverse(variances))
        precision = self._before(_product(pulls, loadings))
        precision[0] += 1
        gains = _product(loadings, _inverse(precision))
        return errors - _product(gains, self._before(_product(pulls, errors))), variances + _product(gains, loadings)

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        unit = np.cumsum(~self._continues) - 1
        scores = generator.standard_normal((unit[-1] + 1, runs))
        return super().draw(point, generator, runs) + self._loadings(point)[0] * scores[unit]


class NoisyRandomDriftIncrements(RandomDriftIncrements, NoisyIncrements):
    @property
    def method(self) -> str:
        return f"{super().method} and gauge noise"
