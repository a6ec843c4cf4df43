"""The lifetime distributions that have a name, against SciPy's."""

import numpy as np
import pytest
from pilot_tests import EXAMPLES
from scipy import stats

import adtopt

TRUTH = {
    "Weibull": lambda a, b, s: stats.weibull_min(1 / s, scale=np.exp(a)),
    "Exponential": lambda a, b: stats.expon(scale=np.exp(a)),
    "Lognormal": lambda a, b, s: stats.lognorm(s, scale=np.exp(a)),
    "LogLogistic": lambda a, b, s: stats.fisk(1 / s, scale=np.exp(a)),
}


@pytest.mark.parametrize("name", TRUTH)
def test_the_distribution_and_the_mean_with_its_gradient(name):
    problem = adtopt.load(EXAMPLES[name])
    point = np.array([*problem.parameters.values()])
    times = np.geomspace(1e-3, 1e4, 9)
    assert problem.model.lifetime.cdf(problem.use_values(), times) == pytest.approx(
        TRUTH[name](*point).cdf(times), rel=1e-9, abs=0
    )
    mean, gradient = problem.model.mean_life(problem.use_values())
    assert mean == pytest.approx(TRUTH[name](*point).mean())
    rises = [TRUTH[name](*point + h).mean() - TRUTH[name](*point - h).mean() for h in 1e-5 * np.eye(len(point))]
    assert gradient == pytest.approx(np.array(rises) / 2e-5, rel=1e-6)


def test_a_mean_life_that_does_not_exist_is_refused():
    tables = {
        "parameters": {"a": 3, "b": 1, "s": 1},
        "objective": {"criterion": "V", "target": "mean"},
        "design": {"kind": "life-test", "groups": 2, "duration": 20, "total_units": 50},
    }
    with pytest.raises(adtopt.InputError, match="scale 1 has no mean lifetime"):
        adtopt.solve(EXAMPLES["LogLogistic"] | tables)


def test_an_exponential_law_has_no_scale():
    example = EXAMPLES["Exponential"]
    with pytest.raises(adtopt.InputError, match="has the scale 1"):
        adtopt.load(example | {"model": example["model"] | {"scale": 2}})
