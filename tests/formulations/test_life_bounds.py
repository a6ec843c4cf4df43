"""Bounds on life tests over continuous stresses and durations."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp
from life_tests import MODELS, life_test

import adtopt
from adtopt.formulations.bounds.gains import gain_bound
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.search.structure import obstacle_to_bounds
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.formula import symbol
from adtopt.symbolic.laws.location_scale import LogLocationScale
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.terms import Step

COUNT = 400


class Gains:
    """Of the first group under random duals, on boxes of its stress and its duration."""

    def __init__(self, model):
        self.evaluator = formulation_of(adtopt.load(life_test(model)), lazy=True).evaluator
        space = self.evaluator.space
        self.rows = [space.row["stress", 0, "x"], space.row["duration", 0]]
        self.random = np.random.default_rng(0)
        self.dual = self.random.normal(size=(1, len(space.problem.parameters), 2, COUNT))

    def points(self, own):
        points = np.ones((len(self.evaluator.space.axes), COUNT))
        points[self.rows] = own
        return points

    def enclosed(self, low, high):
        boxes = Boxes.between(self.points(low), self.points(high))
        return gain_bound(self.evaluator, (0,)).enclose(boxes, self.dual)

    def at(self, own):
        return gains_at(self.evaluator.bounding((0,), self.points(own)), self.dual)


@pytest.mark.parametrize("model", MODELS)
@np.errstate(all="ignore")
def test_the_enclosure_holds_in_random_boxes_far_into_both_tails(model):
    gains = Gains(model)
    random = gains.random
    decades = np.where(random.random(COUNT) < 0.5, random.uniform(0.5, 2.5, COUNT), random.uniform(-14, 7, COUNT))
    centre = np.array([random.uniform(0.1, 1, COUNT), 10**decades])
    width = 10 ** random.uniform(-4, 0.5, centre.shape) * (random.random(centre.shape) < 0.85)
    low = np.maximum([centre[0] - width[0], centre[1] * (1 - width[1])], [[0.1], [0.0]])
    high = np.array([np.minimum(centre[0] + width[0], 1), centre[1] * (1 + width[1]) ** 3])
    gain = gains.enclosed(low, high)
    assert np.isfinite(gain.high).mean() > 0.98
    for _ in range(15):
        place = np.clip(random.uniform(-1.3, 1.3, centre.shape), [[-1], [-0.999]], 1)
        value = gains.at((low + high) / 2 + place * (high - low) / 2)
        plane = gain.centre + sum(gain.slopes[row] * own for row, own in zip(gains.rows, place, strict=True))
        assert np.all(value <= gain.high * (1 + 1e-10) + 1e-100)
        assert not np.any(value > plane + gain.error + 1e-10 * value + 1e-100)


@pytest.mark.parametrize("model", ["weibull, scale by stress", "wiener, power clock", "gamma"])
@np.errstate(all="ignore")
def test_its_error_falls_with_the_square_of_the_width(model):
    gains = Gains(model)
    low = np.array([gains.random.uniform(0.3, 0.9, COUNT), gains.random.uniform(20, 100, COUNT)])
    wide, narrow = (gains.enclosed(low, low * (1 + width)).error for width in (1e-2, 1e-3))
    assert np.median(wide / narrow) > 80


@pytest.mark.parametrize(
    ("model", "criterion"), [("weibull", "V"), ("wiener", "D"), ("gamma", "A"), ("lognormal path", "V")]
)
def test_the_bound_is_below_every_plan_on_a_grid_and_the_plan_is_as_good(model, criterion):
    objective = None if criterion == "V" else {"criterion": criterion}
    document = life_test(model, objective, total_units=6, schedule="shared")
    document["cost"] = {"budget": 300, "unit": "10 + 20*x", "time": 1}
    result = adtopt.solve(document, gap=0.02, comparisons=False)
    evaluator = formulation_of(result.problem, lazy=True).evaluator
    space = evaluator.space
    stresses = np.linspace(0.1, 1, 19)
    first, second, units = np.array(list(itertools.product(stresses, stresses, range(1, 6)))).T
    duration = (300 - units * (10 + 20 * first) - (6 - units) * (10 + 20 * second)) / 2
    groups = [{"stress": first, "units": units}, {"stress": second, "units": 6 - units}]
    points = np.array(
        [(groups[g] | {"duration": duration, "used": np.ones(len(units))})[name] for name, g, *_ in space.keys]
    )
    with np.errstate(all="ignore"):
        assert evaluator.cost(points) == pytest.approx(300)
        best = np.nanmin(evaluator.criterion(points))
    assert 0.97 * result.objective <= result.bound <= best
    assert result.objective <= 1.02 * best


@pytest.mark.parametrize(
    ("changes", "region", "words"),
    [
        ({"clock": "t + c*t^2"}, None, "unless its clock or path is a power"),
        ({"drift": "b*(x - 0.2)/20"}, None, "a drift is not positive"),
        ({"drift": "b*(x - 0.2)/20"}, "x >= 0.3", None),
        ({}, None, None),
    ],
)
def test_the_cause_of_a_missing_bound_is_named(changes, region, words):
    document = life_test(MODELS["wiener"] | changes, {"criterion": "D"}, **({"region": region} if region else {}))
    obstacle = obstacle_to_bounds(formulation_of(adtopt.load(document), lazy=True).evaluator)
    assert words in obstacle if words else obstacle is None


@dataclass(frozen=True, kw_only=True)
class LogLogistic(LogLocationScale):
    family_name = "log-logistic by a test"

    @staticmethod
    def log_survival(z):
        return -sp.log(1 + sp.exp(z))

    @staticmethod
    def log_moment(scale):
        return sp.log(sp.pi * scale / sp.sin(sp.pi * scale))

    @staticmethod
    def draw_standard(generator, shape):
        return generator.logistic(size=shape)


@np.errstate(all="ignore")
def test_a_new_log_location_scale_law_is_enclosed_with_no_more_code():
    """Up to the median, the failures of a logistic law give half of their information of 1/3 on the location."""
    observation = FailureTime(LogLogistic(names=("a",), location=symbol("a") - symbol("x"), scale=sp.S(1)))
    values = {"a": 0.5, "x": Affine.variable(0, np.array([0.499]), np.array([0.501]))}
    (term,) = observation.factored([Step(values, (), 1.0, 1.0)], ENCLOSING).terms
    information = term.vector[0] ** 2
    expected = 1 / 6 + 0.25**2 / 0.5  # with the survivors' term
    assert expected - 1e-3 < information.low < expected < information.high < expected + 1e-3
