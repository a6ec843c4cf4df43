"""Mixed-effects paths: the information against the dense formula and simulated scores, and the lifetime."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from pilot_tests import PATH
from scipy import linalg

import adtopt
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.assess import target_of
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.reading.read import revised
from adtopt.solvers.affine import Affine
from adtopt.symbolic.notation import NormalDensity, names_of
from adtopt.symbolic.observations.mixed_readings import MixedReadings
from adtopt.symbolic.program import Program
from adtopt.symbolic.terms import Increment, Step

X = 0.7


def normal(mean, sd, **correlation):
    return {"distribution": "normal", "mean": mean, "sd": sd} | ({"correlation": correlation} if correlation else {})


def document(path, random, parameters, **keys):
    return {
        "model": {"family": "mixed-effects", "path": path, "random": random, **keys},
        "parameters": parameters,
        "stress": {"x": {"use": 0, "min": 0.2, "max": 1}},
    }


def covariance(deviations, correlations):
    matrix = np.eye(len(deviations), dtype=complex)
    for (i, k), value in correlations.items():
        matrix[i, k] = matrix[k, i] = value
    return matrix * np.outer(deviations, deviations)


# Each document comes with its mean, loadings, covariance and noise, written out apart from the product.
def line(t, a, b, c, s0, s1, rho, r):
    pace = np.exp(c * X)
    return a + b * pace * t, [t**0, pace * t], covariance([s0, s1], {(0, 1): rho}), r


def curve(t, a, b, q, s0, s1, rho, r):
    shape = np.where(t > 0, np.fmax(t, 1e-9) ** q, 0)
    spread = covariance([s0 * (1 + X), s1, 0.2], {(0, 1): rho * X, (1, 2): -0.3})
    return a * X - b * shape, [t**0, -shape, np.exp(-b * t)], spread, r**2 * np.exp(b * X)


def exact_gauge(t, *parameters):
    return *curve(t, *parameters, 0.0)[:3], 0.0


def growth(t, a, b, s0, s1, r):
    """It is not linear, so its loadings stay at the planning values."""
    loadings = [np.exp(b.real * t), a.real * t * np.exp(b.real * t)]
    return a * np.exp(b * t), loadings, covariance([s0, s1], {}), r


def exact_growth(t, *parameters):
    return growth(t, *parameters, 0.0)


LINE = document(
    "u + v*exp(c*x)*t",
    {"u": normal("a", "s0"), "v": normal("b", "s1", u="rho")},
    {"a": 1.0, "b": 0.5, "c": 1.1, "s0": 0.4, "s1": 0.1, "rho": 0.3, "r": 0.05},
    measurement_variance="r",
    threshold=5,
)
CURVE_PARTS = (
    "u - v*t^q + w*exp(-b*t)",
    {"u": normal("a*x", "s0*(1 + x)", v="rho*x"), "v": normal("b", "s1"), "w": normal(0, 0.2, v=-0.3)},
)
CURVE_VALUES = {"a": 2.0, "b": 0.5, "q": 0.6, "s0": 0.3, "s1": 0.15, "rho": 0.5}
GROWTH_PARTS = ("u*exp(v*t)", {"u": normal("a", "s0"), "v": normal("b", "s1")})
GROWTH_VALUES = {"a": 1.0, "b": 0.2, "s0": 0.1, "s1": 0.02}
MODELS = {
    line: LINE,
    curve: document(*CURVE_PARTS, CURVE_VALUES | {"r": 0.2}, measurement_variance="r^2*exp(b*x)"),
    exact_gauge: document(*CURVE_PARTS, CURVE_VALUES),
    growth: document(*GROWTH_PARTS, GROWTH_VALUES | {"r": 0.01}, measurement_variance="r"),
    exact_growth: document(*GROWTH_PARTS, GROWTH_VALUES),
}
SCHEDULES = [(0.0,), (2.0,), (0.0, 3.0), (0.0, 1.0, 4.0), (0.5, 1.0, 2.0, 3.0, 5.0, 8.0)]
MOST_READINGS = {exact_gauge: 3, exact_growth: 2}
CASES = [(truth, times) for truth in MODELS for times in SCHEDULES if len(times) <= MOST_READINGS.get(truth, 6)]


@cache
def observation(truth):
    problem = adtopt.load(MODELS[truth])
    return problem, MixedReadings(problem.model)


def terms(truth, times, x=X, algebra=None):
    baseline = len(times) > 1 and times[0] == 0
    problem, readings = observation(truth)
    later = times[baseline:]
    increments = [Increment(None, later[0]), *(Increment(a, b - a) for a, b in pairwise(later))]
    algebras = {} if algebra is None else {"algebra": algebra}
    step = Step(problem.values({"x": x}, **algebras), increments, later[-1], later[-1], baseline=baseline)
    return readings.terms([step], **algebras)


def information(truth, times, x=X):
    return assembled(terms(truth, times, x), np.eye(len(MODELS[truth]["parameters"])))[..., 0]


def moments(truth, times, point):
    mean, loadings, spread, noise = truth(np.array(times), *point)
    return mean, np.transpose(loadings) @ spread @ np.array(loadings) + noise * np.eye(len(times))


def planning_values(truth):
    return np.array([*MODELS[truth]["parameters"].values()])


@pytest.mark.parametrize(("truth", "times"), CASES)
def test_the_information_is_that_of_the_dense_formula(truth, times):
    point = planning_values(truth)
    inverse = np.linalg.inv(moments(truth, times, point)[1].real)
    moved = [moments(truth, times, point + 1e-30j * row) for row in np.eye(len(point))]
    means, covariances = (np.imag(part) * 1e30 for part in zip(*moved, strict=True))
    dense = means @ inverse @ means.T + np.einsum("aij,bji->ab", inverse @ covariances, inverse @ covariances) / 2
    assert information(truth, times) == pytest.approx(dense, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("gauge", [1e-3, 1e-6])
def test_a_fine_gauge_keeps_its_digits_where_readings_are_fewer_than_coefficients(gauge):
    problem, readings = observation(curve)
    point = problem.parameters | {"r": gauge}
    times = np.array([[1.0], [3.0], [4.0]])
    counts = np.triu(np.ones((3, 3)))  # the plans have 1, 2 and 3 readings
    increments = [Increment(None, 1.0), Increment(times[:-1], np.diff(times, axis=0), counts[1:])]
    step = Step(problem.values({"x": X}, {}, point), increments, 4.0, 4.0)
    found = assembled(readings.terms([step]), np.eye(len(point)), 3)[-1, -1]
    for count, information in enumerate(found, start=1):
        spread = moments(curve, times[:count, 0], point.values())[1]
        slope = 2 * gauge * np.exp(point["b"] * X) * np.linalg.inv(spread)
        assert information == pytest.approx(np.trace(slope @ slope) / 2, rel=1e-4, abs=0)


@pytest.mark.parametrize(("truth", "times"), [(growth, SCHEDULES[4]), (exact_growth, SCHEDULES[2])])
def test_a_linearised_path_tells_no_more_of_the_means_than_its_coefficients_would(truth, times):
    assert np.all(np.diag(information(truth, times))[:2] <= np.array([0.1, 0.02]) ** -2 * (1 + 1e-9))


@pytest.mark.parametrize(("truth", "times"), [(line, SCHEDULES[3]), (curve, SCHEDULES[4])])
def test_the_information_is_the_covariance_of_simulated_scores(truth, times):
    point = planning_values(truth)
    drawn = np.random.default_rng(0).multivariate_normal(*map(np.real, moments(truth, times, point)), 40_000)

    def log_density(point):
        mean, spread = map(np.real, moments(truth, times, point))
        return -(((drawn - mean) @ np.linalg.inv(spread) * (drawn - mean)).sum(axis=1) + np.log(linalg.det(spread))) / 2

    scores = [(log_density(point + step) - log_density(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    expected = information(truth, times)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.cov(scores) / scale == pytest.approx(expected / scale, abs=0.05)


@pytest.mark.parametrize(
    ("truth", "times"), [(line, SCHEDULES[3]), (curve, (2.0,)), (curve, SCHEDULES[4]), (exact_gauge, SCHEDULES[3])]
)
def test_an_enclosure_holds_the_information_and_is_narrow(truth, times):
    with np.errstate(all="ignore"):
        enclosed = terms(truth, times, Affine.variable(0, np.array([0.699]), np.array([0.701])), ENCLOSING)
        low, high = Affine.of(sum(term.weight * sum(term.vector) ** 2 for term in enclosed)).bounds
    inside = [information(truth, times, x).sum() for x in (0.699, 0.7, 0.701)]
    assert low <= min(inside) <= max(inside) <= high < 1.1 * low


def lamps(**changes):
    return revised(adtopt.load("lamps-mixed"), {key.replace("__", "."): value for key, value in changes.items()})


def test_the_lifetime_is_that_of_simulated_units():
    problem = adtopt.load(LINE)
    start, slope = np.random.default_rng(0).multivariate_normal([1, 0.5], [[0.16, 0.012], [0.012, 0.01]], 100_000).T
    lives = np.where(slope > 0, (5 - start) / (slope * np.exp(1.1 * X)), np.inf)
    shares = np.array([0.05, 0.5, 0.9])
    assert problem.model.lifetime.cdf(problem.values({"x": X}), np.quantile(lives, shares)) == pytest.approx(
        shares, abs=0.005
    )


def test_a_falling_path_has_the_lives_of_its_mirror_image():
    rising = lamps(model__path="(rate*exp(b*x) + extra)*t - start", model__threshold=-70, model__fails="above")
    for mirrored, own in zip(target_of(rising), target_of(lamps()), strict=True):
        assert mirrored == pytest.approx(own)


def test_a_line_in_log_time_has_the_life_test_of_a_lognormal_law():
    values = {"a": 100.0, "b": 1.2, "k": 8.0, "s": 3.0}
    mixed = document("u - k*log(t*exp(b*x))", {"u": normal("a", "s")}, values, threshold=80, fails="below")
    named = mixed | {"model": {"family": "lognormal", "location": "(a - 80)/k - b*x", "scale": "s/k"}}
    found = []
    for stated in (mixed, named):
        problem = adtopt.load(stated | {"design": {"kind": "life-test", "groups": 2}})
        assert problem.observation.enclosure_obstacle is None
        found.append(assembled(problem.observation.terms([Step(problem.values({"x": X}), (), 6.0, 6.0)]), np.eye(4)))
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize("per_density", [False, True])
def test_the_printed_gradient_is_the_computed_one(per_density):
    problem = lamps()
    values = problem.use_values() | {"t": 50.0}
    printed = problem.model.failure_gradient(per_density=per_density)
    while names := names_of(printed):
        printed = printed.xreplace({name: name.definition for name in names})
    printed = printed.replace(NormalDensity, lambda z: sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi))
    density = problem.model.lifetime.derivatives(values, 50.0, "t")[0] if per_density else 1.0
    assert Program(printed)(values) == pytest.approx(
        problem.model.lifetime.cdf_with_gradient(values, 50.0)[1] / density
    )


def test_a_few_units_that_begin_past_the_threshold_get_a_warning_and_no_refusal():
    """With this correlation they also move back, so the share past the threshold dips."""
    problem = lamps(model__threshold=96.5, parameters__rho=0.9, parameters__s1=0.3, objective__p=0.5)
    first, soon = problem.model.lifetime.cdf(problem.use_values(), np.array([1e-9, 1.0]))
    assert soon < 0.9 * first
    assert target_of(problem)[0] == pytest.approx(7)
    plan = {"groups": [{"temperature": level, "units": 5, "inspections": 4, "interval": 1} for level in (55, 105)]}
    assert any("past the threshold at time 0" in warning for warning in adtopt.evaluate(problem, plan).warnings)


def test_a_linearised_plan_says_so():
    problem = lamps(model__path="start*exp(-(rate*exp(b*x) + extra)*t/100)", objective={"criterion": "D"})
    problem = revised(problem, {"model.threshold": None})
    plan = {"groups": [{"temperature": level, "units": 5, "inspections": 4, "interval": 1} for level in (55, 105)]}
    assert any("linearised" in warning for warning in adtopt.evaluate(problem, plan).to_dict()["warnings"])
    assert "linearised" in str(adtopt.derive(problem))


def test_the_bundled_plan_is_proved():
    result = adtopt.solve("lamps-mixed")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(6.75530244, rel=1e-7)  # by enumeration, with numerical derivatives
    assert not result.warnings


NO_NOISE = {"model__measurement_variance": None, "parameters__gauge": None}
FIVE = {name: normal(0, 1) for name in ("start", "extra", "u", "v", "w")}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__fails": None}, 'begins at 100 .* write fails = "below"'),
        ({"model__start": 100}, "the reading itself"),
        ({"parameters__rate": -0.5}, "at most .* of the units ever reach the threshold"),
        ({"model__threshold": 99}, "is 0, since 20.2% of the units are past the threshold at time 0"),
        ({"objective__target": "mean", "objective__p": None}, "a share of 1.4e-08 of the units never fails"),
        ({"design": {"kind": "step-stress", "steps": 2}}, "change of stress"),
        ({"model__path": "start - rate*exp(b*x)*log(t) - extra*t"}, "no finite value at t = 0"),
        ({"model__path": "start - rate*exp(b*x)*t"}, "does not hold its random coefficient 'extra'"),
        (NO_NOISE, "2 readings fix a unit's whole path"),
        (
            NO_NOISE | {"model__path": "start + extra - rate*exp(b*x)*t", "design__inspections": 2},
            "1 reading fixes a unit's whole path",
        ),
        (NO_NOISE | {"model__path": "100 - (start*rate*exp(b*x) + extra)*t"}, "all units read alike at t = 0"),
        ({"parameters__gauge": 0}, "a variance must be positive"),
        ({"parameters__s1": -1}, "a standard deviation must be positive"),
        ({"parameters__rho": 1}, "correlations must lie between -1 and 1"),
        ({"model__random": FIVE}, "between 1 and 4"),
        ({"model__random__rate": normal(0, 1)}, "a name of its own"),
        ({"model__random__extra": {"distribution": "exponential", "mean": 1}}, "it must be normal"),
        ({"model__random__extra__sd": None}, "takes mean and sd"),
        ({"model__random__extra__correlation": {"strat": "rho"}}, "must name another random coefficient.*start"),
        ({"model__random__start__correlation": {"extra": 0.5}}, "give only one of them"),
        ({"model__family": "general-path", "model__fails": None}, 'family = "mixed-effects"'),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(adtopt.InputError, match=words):
        target_of(lamps(**changes))


def test_correlations_that_contradict_each_other_are_refused():
    random = {"u": normal("a", 1, v=0.9, w=0.9), "v": normal(0, 1, w=-0.9), "w": normal(0, 1)}
    with pytest.raises(adtopt.InputError, match="contradict"):
        adtopt.load(document("u + v*t + w*t^2", random, {"a": 1}))


@pytest.mark.parametrize(
    ("changes", "extra"),
    [
        ({"measurement_variance": "r"}, {"r": 0.1}),
        ({"random": {"beta": {"distribution": "lognormal", "mu": "m", "sigma": "k"}}}, {"k": 0.3}),
    ],
)
def test_what_least_squares_cannot_estimate_points_to_mixed_effects(changes, extra):
    design = {"groups": 2, "units": 5, "inspections": 4, "interval": 1}
    stated = {"model": PATH["model"] | changes, "parameters": PATH["parameters"] | extra}
    with pytest.raises((adtopt.InputError, adtopt.NoPlanError), match='family = "mixed-effects"'):
        adtopt.solve(PATH | stated | {"design": design, "objective": {"criterion": "D"}})
