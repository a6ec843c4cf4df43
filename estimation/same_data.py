"""Whether two fits are of the same data, as they must be for AIC to compare them."""

import numpy as np

from adtopt.estimation.fitting import Fit

_ROUNDING = 1e-9  # relative: what converting a table's units may change


def _observations(fit: Fit) -> np.ndarray:
    """What the likelihood is a density of, whatever the order and the grouping of the table's rows."""
    sample = fit.sample
    used = ~np.isnan(fit.residuals)
    if sample.failed is None:
        return np.sort([sample.time[used], sample.degradation[used], sample.sides[used]])
    limits, kind = np.unique(np.column_stack(sample.life_limits), axis=0, return_inverse=True)
    return np.vstack([limits.T, np.bincount(kind.ravel(), sample.counts)])


def have_same_data(one: Fit, other: Fit) -> bool:
    first, second = _observations(one), _observations(other)
    return first.shape == second.shape and np.allclose(first, second, rtol=_ROUNDING, atol=0)
