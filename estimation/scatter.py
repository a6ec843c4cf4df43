"""How far the readings of like units lie apart, from the sampler that simulations use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.sample import planned
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.step_stress import StepPlan
from adtopt.formulations.problem.problem import Problem

UNITS = 4000  # that are drawn: a 5% quantile is then good to about 2% of its distance from the median


@np.errstate(all="ignore")
def reading_quantiles(problem: Problem, profile: Sequence[Group], shares: Sequence[float]) -> np.ndarray:
    """Of the degradation that is read on units that go through these steps: a row for each share, and a column for
    each of the steps' times, which are positive. It is the same at each call, and NaN where a path may have ended.
    """
    kind = StepPlan if profile[1:] else Plan
    likelihood = likelihood_of(problem, planned(kind(tuple(replace(group, units=1) for group in profile))))
    drawn = likelihood.draw(np.array([[*problem.parameters.values()]]), np.random.default_rng(0), UNITS)
    readings = drawn.cumsum(axis=0) if problem.model.has_increments else drawn
    lost = np.isnan(readings).mean(axis=1)
    quantiles = np.nanquantile(np.where(lost[:, None] < 1, readings, 0.0), shares, axis=1)
    return np.where(lost < min(shares) / 5, quantiles, np.nan)
