"""The likelihood of normal increments that depend on each other.

Their innovations (what each adds to those before it) are independent, so the Wiener log-density applies to them.
"""

import numpy as np
from scipy.linalg import lapack

from adtopt.estimation.increments import Increments, density
from adtopt.estimation.likelihood import Evaluation, summed
from adtopt.symbolic.laws.families import MEAN, SPREAD, Y
from adtopt.symbolic.terms import Term


def carried(factor: np.ndarray, source: np.ndarray) -> np.ndarray:
    """x with x[j] = source[j] + factor[j] × x[j − 1] along the last of two axes."""
    band = np.stack([np.ones(len(factor)), -np.roll(factor, -1)])
    return lapack.dtbtrs(band, source.T, uplo="L", diag="U")[0].T


class NormalIncrements(Increments):
    """In its arrays a quantity is followed by its gradient, and each has a row for each increment."""

    def _deviations(self, points: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The increments less their means, and the variances of the Wiener process alone."""
        mean, spread, of_mean, of_spread = self.moments(points)
        error = np.array(np.broadcast_arrays(observed - mean, *(-entry for entry in of_mean)))
        return error, np.array([spread, *(spread * entry for entry in of_spread)])

    def _through_gauge(
        self, points: np.ndarray, series: list[np.ndarray], variances: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Each series as innovations under the gauge's noise, and their variances. Here there is no noise."""
        return series, variances

    def _innovations(self, points: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their variances."""
        errors, variances = self._deviations(points, observed)
        (innovations,), variances = self._through_gauge(points, [errors], variances)
        return innovations, variances

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        (innovation, *of_innovation), (variance, *of_variance) = self._innovations(points, observed)
        at = {Y.name: innovation, MEAN.name: 0.0, SPREAD.name: variance}
        log_density, in_mean, in_spread, _, on_mean, on_spread = density(self.model.family)(at)
        of_spread = [entry / variance for entry in of_variance]
        terms = [Term(on_mean, of_innovation), Term(on_spread, of_spread)]
        return summed(points, log_density, [(-in_mean, of_innovation), (in_spread, of_spread)], terms)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        innovations, variances = self._innovations(point, self.observed)
        return innovations[0, :, 0] / np.sqrt(variances[0, :, 0])
