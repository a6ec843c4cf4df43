"""Mixed-effects paths: the information against the dense formula and simulated scores, and the lifetime."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import linalg

import adtopt
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.information import assembled
from adtopt.solvers.affine import Affine
from adtopt.symbolic.observations.mixed_readings import MixedReadings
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
    return a * np.exp(b * t), [np.exp(b * t), a * t * np.exp(b * t)], covariance([s0, s1], {}), r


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
MODELS = {
    line: LINE,
    curve: document(*CURVE_PARTS, CURVE_VALUES | {"r": 0.2}, measurement_variance="r^2*exp(b*x)"),
    exact_gauge: document(*CURVE_PARTS, CURVE_VALUES),
    growth: document(
        "u*exp(v*t)",
        {"u": normal("a", "s0"), "v": normal("b", "s1")},
        {"a": 1.0, "b": 0.2, "s0": 0.1, "s1": 0.02, "r": 0.01},
        measurement_variance="r",
    ),
}
SCHEDULES = [(0.0,), (2.0,), (0.0, 3.0), (0.0, 1.0, 4.0), (0.5, 1.0, 2.0, 3.0, 5.0, 8.0)]
CASES = [(truth, times) for truth in MODELS for times in SCHEDULES if truth is not exact_gauge or len(times) <= 3]


@cache
def observation(truth, baseline=False):
    problem = adtopt.load(MODELS[truth])
    return problem, MixedReadings(problem.model, baseline)


def terms(truth, times, x=X, algebra=None):
    baseline = len(times) > 1 and times[0] == 0
    problem, readings = observation(truth, baseline)
    later = times[baseline:]
    increments = [Increment(None, later[0]), *(Increment(a, b - a) for a, b in pairwise(later))]
    algebras = {} if algebra is None else {"algebra": algebra}
    return readings.terms([Step(problem.values({"x": x}, **algebras), increments, later[-1], later[-1])], **algebras)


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
