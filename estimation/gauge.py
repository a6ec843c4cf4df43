"""The likelihood of a Wiener process that is read with gauge noise.

The increments have a tridiagonal covariance L S L'. The innovations L⁻¹ (increments − means) are independent, with the
variances S, so the Wiener log-density applies to them. Their gradients follow recurrences, which are banded solves.
"""

from functools import cache, cached_property
from typing import cast

import numpy as np
from scipy.linalg import lapack

from adtopt.estimation.innovations import NormalIncrements, carried
from adtopt.symbolic.laws.gauge import NoisyWiener
from adtopt.symbolic.program import Program

_LARGEST = 1e60  # no product of such numbers overflows, so a wild member cannot spoil the others in a solve


@cache
def _noise(model: NoisyWiener) -> Program:
    return Program([model.measurement_variance, *(model.measurement_variance.diff(p) for p in model.parameters)])


class NoisyIncrements(NormalIncrements):
    @property
    def model(self) -> NoisyWiener:
        return cast(NoisyWiener, self.problem.model)

    @property
    def method(self) -> str:
        return "maximum likelihood with the exact joint density of a Wiener process and gauge noise"

    @cached_property
    def _linked(self) -> np.ndarray:
        """Whether an increment starts at the reading at which the one before it ends."""
        return (np.diff(self.rows, prepend=-2) == 1) & ~self.sample.first[self.rows]

    def _noises(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each increment's start and end: the noise variance, then its gradient, along the first axis."""
        blank = np.zeros((len(self.rows), len(points)))
        earlier = np.where(self.sample.first[self.rows], self.rows, self.rows - 1)
        start, end = (
            np.array([entry + blank for entry in _noise(self.model)(self.values(points, rows))])
            for rows in (earlier, self.rows)
        )
        return start * ((self._starts[self.rows, None] > 0) | self.model.noisy_baseline), end

    def _through_gauge(
        self, points: np.ndarray, series: list[np.ndarray], variances: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        start, end = self._noises(points)
        diagonal = variances + start + end
        valid = ((variances[0] > diagonal[0] * 1e-14) & (end[0] > 0) & (diagonal[0] > 1 / _LARGEST)).all(axis=0)
        valid &= (sum(map(np.abs, series), np.abs(diagonal)) < _LARGEST).all(axis=(0, 1))

        def joined(part: np.ndarray, harmless: float = 0.0) -> np.ndarray:
            """The members are laid end to end, as one long series in which no link joins two units."""
            return np.where(valid, part, harmless).transpose(0, 2, 1).reshape(len(part), -1)

        def parted(*parts: np.ndarray) -> np.ndarray:
            return np.where(valid, np.vstack(parts).reshape(len(start), len(points), -1).transpose(0, 2, 1), np.nan)

        diagonal = joined(diagonal, 1.0)
        link = joined(start * self._linked[:, None])
        variance = lapack.dpttrf(diagonal[0], link[0, 1:])[0] if diagonal.shape[1] > 1 else diagonal[0]
        share = link[0] / np.roll(variance, 1)
        of_variance = carried(share**2, diagonal[1:] - 2 * share * link[1:])
        of_share = (link[1:] - share * np.roll(of_variance, 1, axis=1)) / np.roll(variance, 1)
        filtered = []
        for one in map(joined, series):
            innovation = carried(share, one[:1])
            filtered.append(parted(innovation, carried(share, one[1:] + of_share * np.roll(innovation, 1))))
        return filtered, parted(variance, of_variance)

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        start, end = (generator.normal(0, np.sqrt(v[0]), (len(self.rows), runs)) for v in self._noises(point))
        start = np.where(self._linked[:, None], np.roll(end, 1, axis=0), start)
        return super().draw(point, generator, runs) + end - start
