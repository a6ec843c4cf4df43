"""What every member of LAWS must meet."""

import numpy as np
import pandas as pd
import pytest
from pilot_tests import EXAMPLES, WEIBULL
from scipy import linalg, stats

import adtopt
from adtopt.api.load import load_plan
from adtopt.estimation.kinds import LIKELIHOODS, likelihood_of
from adtopt.estimation.sample import planned
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.symbolic.laws import LAWS
from adtopt.symbolic.observations import OBSERVATIONS

every_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.__name__)


def experiment(name):
    """A problem, and a plan of two units under the first observation that suits the example."""
    example = EXAMPLES[name]
    degrades = adtopt.load(example).model.degrades
    problem = adtopt.load(example | {"design": {"kind": "constant-stress" if degrades else "life-test", "groups": 2}})
    schedule = {"times": [1, 3, 8]} if degrades else {"duration": 15}
    return problem, load_plan({"groups": [{"x": x, "units": 1, **schedule} for x in (0.2, 1)]}, problem)


@every_law
def test_a_law_is_read_from_its_keys_and_refuses_others(law):
    example = EXAMPLES[law.__name__]
    assert type(adtopt.load(example).model) is law
    for other in LAWS:
        assert all(key == law.keys.get(name, key) for name, key in other.keys.items())
    foreign = next(name for name in ("location", "drift") if name not in law.keys)
    with pytest.raises(adtopt.InputError, match=f"model.{foreign}: "):
        adtopt.load(example | {"model": example["model"] | {foreign: 1}})


def test_every_observation_has_an_example_and_an_estimator():
    observations = [experiment(name)[0].observation for name in EXAMPLES]
    observations.append(adtopt.load(WEIBULL | {"design": {"kind": "life-test", "groups": 2, "times": [9]}}).observation)
    for family in ("Wiener", "Gamma"):
        withdrawn = EXAMPLES[family] | {"design": {"groups": 2, "times": [9], "after_failure": "withdrawn"}}
        observations.append(adtopt.load(withdrawn).observation)
    assert set(map(type, observations)) == set(OBSERVATIONS)
    assert {one.estimator for one in observations} == set(LIKELIHOODS)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_sampler_the_likelihood_and_the_information_agree(name):
    problem, plan = experiment(name)
    likelihood = likelihood_of(problem, planned(plan))
    point = np.array([[*problem.parameters.values()]])
    runs = 20_000
    drawn = likelihood.draw(point, np.random.default_rng(0), runs)
    _, scores, curvature = likelihood.evaluate(np.repeat(point, runs, axis=0), drawn)
    assert np.all(np.abs(scores.mean(axis=0)) < 4.5 * scores.std(axis=0) / runs**0.5)
    covariance = covariance_of(problem, plan).matrix
    bread = curvature[0] if problem.observation.sandwich else np.linalg.inv(covariance)
    assert linalg.eigvalsh(np.cov(scores.T), bread @ covariance @ bread) == pytest.approx(1, abs=0.12)
    if problem.model.only_rises:
        assert drawn.min() >= 0


@every_law
def test_drawn_lives_follow_the_lifetime(law):
    problem = experiment(law.__name__)[0]
    values = problem.values({"x": 1.0})
    lives = problem.model.draw_lives(values, np.random.default_rng(0), (500,))
    assert stats.kstest(problem.model.lifetime.cdf(values, lives), "uniform").pvalue > 1e-3


def test_weibull_lives_against_scipy():
    x = np.repeat([0.2, 1.0], 200)
    lives = np.exp(3 - 1.2 * x) * np.random.default_rng(0).weibull(1 / 0.6, 400)
    table = pd.DataFrame({"x": x, "time": np.minimum(lives, 15), "failed": (lives < 15).astype(int)})
    answer = adtopt.fit(WEIBULL, data=table)
    a, b, s = answer.parameters.values()
    law = stats.weibull_min(1 / s, scale=np.exp(a - b * x))
    assert answer.log_likelihood == pytest.approx(np.where(lives < 15, law.logpdf(lives), law.logsf(15)).sum())
    assert [a, b, s] == pytest.approx([3, 1.2, 0.6], abs=0.2)


def test_a_lifetime_has_no_readings():
    with pytest.raises(adtopt.InputError, match="life-test"):
        adtopt.load(WEIBULL | {"design": {"groups": 2}})
    with pytest.raises(adtopt.InputError, match="fitted to lives"):
        adtopt.fit(WEIBULL, data=pd.DataFrame({"unit": 1, "x": 1, "time": [1, 2], "degradation": [1, 2]}))
