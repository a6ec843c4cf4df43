"""Failures that are seen only at inspections: the information against its definition, and its enclosures."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from life_tests import MODELS, life_test
from pilot_tests import EXAMPLES
from scipy import linalg

import adtopt
from adtopt.api.load import load_plan
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.sample import planned
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.information import assembled, plan_terms
from adtopt.solvers.affine import Affine
from adtopt.symbolic.hazard import ROOT_OF_MOMENT
from adtopt.symbolic.program import NUMPY, dot
from adtopt.symbolic.terms import Increment, Step

SURVIVAL = {
    "Weibull": lambda z: mp.exp(-mp.exp(z)),
    "Lognormal": lambda z: mp.ncdf(-z),
    "LogLogistic": lambda z: 1 / (1 + mp.exp(z)),
}


def inspected(name):
    return adtopt.load(EXAMPLES[name] | {"design": {"kind": "life-test", "groups": 2, "inspections": {"max": 5}}})


def information(problem, *groups):
    plan = load_plan({"groups": [{"units": 1, **group} for group in groups]}, problem)
    return plan, assembled(plan_terms(problem, plan), np.eye(len(problem.parameters)))[..., 0]


@pytest.mark.parametrize("name", SURVIVAL)
@pytest.mark.parametrize("times", [(3, 6, 20), (1e-3, 2e-3), (80, 90, 1e3)], ids=["usual", "early", "late"])
@mp.workdps(120)
def test_it_is_the_sum_over_the_intervals_and_the_survivors_even_in_the_tails(name, times):
    problem = inspected(name)

    def chances(a, b, s):
        surviving = [1, *(SURVIVAL[name]((mp.log(time) - a + b) / s) for time in times), 0]
        return np.array([early - late for early, late in pairwise(surviving)])

    point = np.array(list(map(mp.mpf, problem.parameters.values())))
    gradients = np.array([(chances(*point + h) - chances(*point - h)) / 2e-25 for h in 1e-25 * np.eye(3)])
    truth = (gradients / chances(*point)) @ gradients.T
    assert information(problem, {"x": 1, "times": times})[1] == pytest.approx(truth.astype(float), rel=1e-9, abs=0)


@pytest.mark.parametrize("name", [*SURVIVAL, "Exponential", "Wiener"])
def test_it_is_the_covariance_of_simulated_scores(name):
    problem = inspected(name)
    early, late = ([16, 18, 20], [50, 56, 62, 70]) if name == "Wiener" else ([2, 4, 9], [5, 12])
    plan, expected = information(problem, {"x": 1, "times": early}, {"x": 0.2, "times": late})
    likelihood = likelihood_of(problem, planned(plan))
    point = np.array([[*problem.parameters.values()]])
    runs = 3000 if name == "Wiener" else 20_000
    drawn = likelihood.draw(point, np.random.default_rng(0), runs)
    assert set(drawn[0]) <= {*early, np.inf}
    scores = likelihood.evaluate(np.repeat(point, runs, axis=0), drawn).gradient
    assert linalg.eigvalsh(np.cov(scores.T), expected) == pytest.approx(1, abs=8 / runs**0.5)


@pytest.mark.parametrize("name", SURVIVAL)
def test_a_hazard_has_the_facts_on_which_enclosures_rest(name):
    hazard = inspected(name).model.hazard
    z = np.linspace(-60, 30, 90_001)
    with np.errstate(all="ignore"):
        logarithm = hazard.log(z)
        total = hazard.log_cumulative(z)
    slope = hazard.log_slope(z)
    assert np.all(slope > 0)
    assert np.all(np.diff(slope) <= 0)
    assert np.allclose(np.gradient(logarithm, z)[1:-1], slope[1:-1], atol=1e-6)
    assert np.allclose(np.gradient(total, z)[1:-1], np.exp(logarithm - total)[1:-1], atol=1e-6)
    assert np.exp(-np.exp(total[60_000])) == pytest.approx(float(SURVIVAL[name](0)))
    shares = np.exp(logarithm - np.exp(total)) * (z[1] - z[0])
    assert max(shares @ slope**4, shares @ (1 + z * slope) ** 4) < ROOT_OF_MOMENT**2


BY_STRESS = MODELS["weibull, scale by stress"]


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "wiener", "lognormal path"])
@np.errstate(all="ignore")
def test_an_enclosure_holds_every_point_of_its_box_and_is_tight_on_a_small_one(family, first):
    model = family if family in ("wiener", "lognormal path") else BY_STRESS | {"family": family}
    problem = adtopt.load(life_test(model, inspections=3))
    random = np.random.default_rng(0)
    count = 400
    width = 10 ** random.uniform(-7, 0, count)
    start = 10 ** random.uniform(-2, 3, count)
    high = np.array([random.uniform(width, 1), start, start * 10 ** random.uniform(-3, 1.5, count)])
    low = high * (1 - width)
    low[2, :20] = 0
    dual = random.normal(size=(problem.observation.size, count))

    def gain(x, start, gap, algebra):
        step = Step(problem.values({"x": x}, algebra=algebra), [Increment(None if first else start, gap)], None, None)
        terms = problem.observation.terms([step], algebra)
        return sum(term.weight * dot(dual, term.vector) * dot(dual, term.partner or term.vector) for term in terms)

    enclosure = gain(*map(Affine.variable, range(3), low, high), ENCLOSING)
    assert np.isfinite(enclosure.high).all()
    for place in np.clip(random.uniform(-1.5, 1.5, (6, 3, count)), -0.999999, 1):
        value = gain(*(low + high + place * (high - low)) / 2, NUMPY)
        plane = enclosure.centre + sum(slope * place[axis] for axis, slope in enclosure.slopes.items())
        rounding = 1e-9 * value + 1e-17
        assert np.all((enclosure.low - rounding <= value) & (value <= enclosure.high + rounding))
        assert not np.any(np.abs(value - plane) > enclosure.error + rounding)
    small = (width < 1e-6) & (low[2] > 0)
    assert np.quantile((enclosure.high - value)[small] / (1 + value[small]), 0.8) < 1e-3
