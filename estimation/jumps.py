"""The exact likelihood of a Tweedie process with a power between 1 and 2, whose increments may be zero."""

import numpy as np

from adtopt.estimation.increments import Increments
from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, matrix_of, summed
from adtopt.symbolic import compound_poisson
from adtopt.symbolic.compound_poisson import LEAST_POWER, MOST_POWER
from adtopt.symbolic.program import NUMPY, Value, multiply
from adtopt.symbolic.terms import Term

_AT_LIMIT = 1e-3  # a power that is so near an end of its range has run into it
_DENSITY = 8  # of the nodes in log L between which the information on an estimated power is interpolated


class JumpIncrements(Increments):
    """An estimated power is the last parameter. The mean is orthogonal to it and to the variance."""

    def _parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Value, Term, list[Value]]:
        """The means, the mean numbers of jumps, the power, the term of the mean, and the log variance's gradient.

        That gradient is at a fixed mean. The numbers of jumps are NaN where the model is not valid.
        """
        mean, spread, of_mean, of_spread = self.moments(points)
        power = self._power(points)
        jumps = compound_poisson.mean_jumps(mean, spread, power)
        jumps = np.where((power >= LEAST_POWER) & (power <= MOST_POWER), jumps, np.nan)
        of_variance = [a + multiply(b, np.log(mean)) for a, b in zip(of_spread, self._of_power, strict=True)]
        return mean, jumps, power, Term(1 / (spread * mean**power), of_mean), of_variance

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        mean, jumps, power, on_mean, of_variance = self._parts(points)
        with np.errstate(all="ignore"):
            logarithm = np.log(observed)
            log_ratio = logarithm - np.log(mean)
            log_density, in_variance = compound_poisson.log_density(log_ratio, jumps, power)
        log_density = log_density - np.where(observed == 0, 0.0, logarithm)
        scores = [((observed - mean) * on_mean.weight, on_mean.vector), (in_variance, of_variance)]
        if not self.model.family.power.is_Symbol:
            terms = [on_mean, Term(NUMPY.jump_weight(jumps, power), of_variance)]
            return summed(points, log_density, scores, terms, np.isnan(observed))
        # The expected information takes integrals for every power, so the search goes by the squared scores.
        in_power = compound_poisson.power_score(log_ratio, jumps, power)
        both = [in_variance * a + in_power * b for a, b in zip(of_variance, self._of_power, strict=True)]
        return summed(points, log_density, [scores[0], (1.0, both)], [on_mean, Term(1.0, both)])

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        if not self.model.family.power.is_Symbol:
            return super().sandwich(points, observed)
        _, jumps, powers, on_mean, of_variance = self._parts(points)
        first, mixed, second = np.stack(list(map(_joint_information, jumps.T, powers)), axis=-1)
        lean = mixed / first
        along = [a + lean * b for a, b in zip(of_variance, self._of_power, strict=True)]
        information = matrix_of(points, [on_mean, Term(first, along), Term(second - lean * mixed, self._of_power)])
        return BreadAndMeat(information, information)

    def obstacle_at(self, point: np.ndarray) -> str | None:
        power = point[0, -1]
        if not self.model.family.power.is_Symbol or LEAST_POWER + _AT_LIMIT < power < MOST_POWER - _AT_LIMIT:
            return None
        if power > 1.5:
            return (
                "the likeliest power is 2 or more, beyond the exact Tweedie density; "
                'fit family = "gamma" and "inverse-gaussian", and compare their AIC'
            )
        return (
            f"the likeliest power is {LEAST_POWER:g} or less, beyond the exact Tweedie density. Coarsely rounded "
            'readings do that; leave out data.estimate_power, or try family = "wiener"'
        )


def _joint_information(jumps: np.ndarray, power: float) -> np.ndarray:
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    if not np.isfinite(jumps).all():
        return np.full((3, len(jumps)), np.nan)
    distinct, which = np.unique(jumps, return_inverse=True)
    logarithms = np.log(distinct)
    nodes = np.linspace(logarithms[0] - 0.1, logarithms[-1] + 0.1, 8 + int(_DENSITY * np.ptp(logarithms)))
    if len(distinct) <= len(nodes):
        return compound_poisson.joint_information(distinct, power)[:, which]
    table = compound_poisson.joint_information(np.exp(nodes), power)
    return make_interp_spline(nodes, table, axis=1, check_finite=False)(logarithms)[:, which]
