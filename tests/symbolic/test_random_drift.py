"""The Wiener process with a random drift, against dense matrices, integrals and simulated paths."""

from itertools import product

import numpy as np
import pytest
from pilot_tests import NOISY_DRIFT, RANDOM_DRIFT, TIMES, exposure, problem, readings
from scipy import integrate, stats

import adtopt
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.information import assembled
from adtopt.solvers.affine import Affine
from adtopt.symbolic.mills import LogMills, MillsQuotient
from adtopt.symbolic.program import NUMPY
from adtopt.symbolic.terms import Increment, Step

GAPS = np.array([1.0, 2.5, 0.5, 3.0, 1.0, 2.0])
STEPS = np.array([0.0, 0.0, 0.6, 0.6, 0.6, 1.0])  # nothing is random in the first step of the drift a + own x
VALUES = {"a": 0.2, "m": 0.6, "tau": 0.3, "b": 0.7, "phi": 0.1, "q": 0.8, "r": 0.15}


def changed(document, **keys):
    return document | {"model": document["model"] | keys}


def moments(p, noise, x):
    """Of the increments, under cumulative exposure."""
    delta = np.diff(exposure(x[None], np.cumsum(GAPS)[None], 0, p["b"], p["q"])[0], prepend=0)
    loading = p["tau"] * x * delta
    differences = np.diff(np.eye(len(x) + 1), axis=0)
    errors = p["r"] * (1 + np.r_[x[0], x]) * np.r_[noise == "baseline", np.full(len(x), noise != "none")]
    covariance = np.diag(p["phi"] * delta) + np.outer(loading, loading) + differences * errors @ differences.T
    return (p["a"] + p["m"] * x) * delta, covariance


@pytest.mark.parametrize("x", [STEPS, np.full(6, 0.7)], ids=["steps", "constant"])
@pytest.mark.parametrize(
    ("noise", "power"), [("none", "q"), ("none", 1), ("none", 0.5), ("gauge", "q"), ("baseline", 1)]
)
def test_the_information_is_that_of_the_dense_normal_law(noise, power, x):
    values = VALUES if power == "q" else VALUES | {"q": power}
    absent = {"r": noise == "none", "q": power != "q"}
    given = {name: value for name, value in VALUES.items() if not absent.get(name)}
    keys = {"measurement_variance": "r*(1 + x)", "noisy_baseline": noise == "baseline"} if "r" in given else {}
    model = RANDOM_DRIFT["model"] | {"drift": "a + own*x", "clock": f"exp(b*x) * t^{power}"} | keys
    loaded = adtopt.load(problem(model, given))
    steps = []
    for level in np.unique(x):
        gaps = GAPS[level == x]
        increments = [Increment(None, gaps[0]), *map(Increment, np.cumsum(gaps), gaps[1:])]
        skipped = Increment(gaps.sum(), 1.0, 0.0)
        steps.append(Step(loaded.values({"x": level}), [*increments, skipped], gaps.sum(), gaps.sum()))
    terms = loaded.observation.terms(steps)
    assert min(term.weight for term in terms) >= 0
    slopes = [[part.imag / 1e-30 for part in moments(values | {k: v + 1e-30j}, noise, x)] for k, v in given.items()]
    inverse = np.linalg.inv(moments(values, noise, x)[1])
    dense = [[m @ inverse @ n + np.trace(inverse @ a @ inverse @ b) / 2 for n, b in slopes] for m, a in slopes]
    assert assembled(terms, np.eye(len(given)))[..., 0] == pytest.approx(np.array(dense), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("power", ["0.7", "b"])
@pytest.mark.parametrize("noise", [{}, {"measurement_variance": 0.15}], ids=["plain", "noisy"])
def test_where_a_power_of_the_stress_is_zero_the_process_is_plain(power, noise):
    given = {name: VALUES.get(name) for name in ("a", "m", "tau", "phi", *{power} & {"b"})}
    model = RANDOM_DRIFT["model"] | {"drift": f"a + own*x^{power}", "clock": "t"} | noise
    loaded = adtopt.load(problem(model, given))
    step = Step(loaded.values({"x": 0.0}), [Increment(None, 2.0)], 2.0, 2.0)
    variance = 2 * given["phi"] + noise.get("measurement_variance", 0)
    expected = {"a": 4 / variance, "phi": 2 / variance**2}
    information = assembled(loaded.observation.terms([step]), np.eye(len(given)))[..., 0]
    assert information == pytest.approx(np.diag([expected.get(name, 0.0) for name in given]))


def test_a_life_test_that_sees_next_to_nothing_is_told_what_it_cannot_estimate():
    """The fourth eigenvalue rests on a share of 1e-25 of the units. The search resolves it, the verdict not."""
    own = {"distribution": "normal", "mean": "exp(a)", "sd": "tau*exp(a)"}
    model = {"drift": "own*exp(b*x)", "dispersion": "phi", "clock": "t^0.7", "threshold": 30, "random": {"own": own}}
    document = {
        "model": {"family": "wiener", **model},
        "parameters": {"a": -1.17, "b": 2.07, "phi": 0.297, "tau": 0.0616},
        "stress": {"x": {"values": [0.0, 0.46346, 0.7529, 1.0], "use": 0.0}},
        "objective": {"criterion": "V", "target": "quantile", "p": 0.5},
        "design": {"kind": "life-test", "times": [6, 18, 48], "units": 5, "groups": [{}, {"x": 1.0}]},
    }
    with pytest.raises(adtopt.NoPlanError, match="cannot tell apart a, b, phi, tau"):
        adtopt.solve(document)


def test_rows_of_inspections_are_enclosed():
    loaded = adtopt.load(RANDOM_DRIFT)

    def diagonal(x, gap, algebra):
        later = Increment(np.arange(1.0, 5)[:, None] * gap, gap, np.array([[1.0], [1], [1], [0]]))
        step = Step(loaded.values({"x": x}, algebra=algebra), [Increment(None, gap), later], 4 * gap, 4 * gap)
        terms = loaded.observation.terms([step], algebra)
        return [sum(algebra.total(term.weight * term.vector[i] ** 2) for term in terms) for i in range(5)]

    x = Affine.variable(0, np.array([0.59]), np.array([0.61]))
    gap = Affine.variable(1, np.array([1.98]), np.array([2.02]))
    low, high = np.array([entry.bounds for entry in diagonal(x, gap, ENCLOSING)])[..., 0].T
    assert np.all(high < 1.3 * low)
    for point in product((0.59, 0.6, 0.61), (1.98, 2.0, 2.02)):
        exact = np.ravel(diagonal(*point, NUMPY))
        assert np.all((low <= exact) & (exact <= high))


@pytest.mark.parametrize(("mean", "phi"), [(0.6, 0.1), (0.6, 30), (-0.1, 5), (0.6, 1e-9)])
def test_the_lifetime_is_the_first_passage_averaged_over_the_drift(mean, phi):
    loaded = adtopt.load(RANDOM_DRIFT)
    clock = 60**0.8

    def given(drift):
        width = np.sqrt(phi * clock)
        mirrored = 40 * drift / phi + stats.norm.logcdf(-(drift * clock + 20) / width)
        return (stats.norm.cdf((drift * clock - 20) / width) + np.exp(mirrored)) * stats.norm.pdf(drift, mean, 0.15)

    drifts = np.linspace(mean - 1.2, mean + 1.2, 2001)
    expected = np.trapezoid(given(drifts), drifts) if phi > 1e-3 else stats.norm.sf(20 / clock, mean, 0.15)
    values = loaded.use_values() | {"m": mean, "phi": phi}
    assert loaded.model.lifetime.cdf(values, 60.0) == pytest.approx(expected, rel=1e-7)
    never = stats.norm.cdf(-mean / 0.15)  # of these, some are carried past the threshold all the same
    assert 0 < 1 - loaded.model.lifetime.cdf(values, 1e30) <= never * (1 + 1e-9)


def test_the_share_failed_under_steps_is_that_of_simulated_paths():
    loaded = adtopt.load(changed(RANDOM_DRIFT, dispersion="10 * phi * exp(b*x)"))
    generator = np.random.default_rng(0)
    time = np.linspace(0, 30, 31)[1:]
    pace = np.exp(1.2 * np.where(time > 12, 1.0, 0.2)) * np.diff(time**0.8, prepend=0)
    drifts = generator.normal(0.6, 0.15, (20_000, 1))
    distance = np.maximum(20 - np.cumsum(generator.normal(drifts * pace, np.sqrt(pace)), axis=1), 0)
    before = np.column_stack([np.full(len(drifts), 20), distance[:, :-1]])
    survives = np.prod(1 - np.exp(-2 * before * distance / pace), axis=1)  # a Brownian bridge between the times
    history = [(loaded.values({"x": 0.2}), 12.0), (loaded.values({"x": 1.0}), 18.0)]
    assert loaded.model.failed_share(history) == pytest.approx(1 - survives.mean(), abs=0.01)


@pytest.mark.parametrize("z", [-6.0, 0.3, 4.99, 5.01, 300.0])
def test_mills_ratio_and_its_quotients(z):
    end = 40 / max(z, 2)
    moment = [integrate.quad(lambda t, n: t**n * np.exp(-z * t - t**2 / 2), 0, end, n, 0, 0)[0] for n in range(4)]
    assert LogMills.numeric(z) == pytest.approx(np.log(moment[0]), rel=1e-10)
    assert [MillsQuotient.numeric(n, z) for n in range(3)] == pytest.approx(np.divide(moment[1:], moment[:-1]), 1e-9)


def test_a_fit_recovers_the_values_of_simulated_steps():
    table = readings(NOISY_DRIFT, 300, step=True)
    answer = adtopt.fit(NOISY_DRIFT, data=table)
    p = answer.parameters
    clock = TIMES ** p["q"]
    shape = np.cumsum(np.exp(p["b"] * table.x.to_numpy()[:6]) * np.diff(clock, prepend=0))
    covariance = p["tau"] ** 2 * np.outer(shape, shape) + p["phi"] * np.minimum.outer(clock, clock) + p["r"] * np.eye(6)
    dense = stats.multivariate_normal(p["m"] * shape, covariance).logpdf(table.degradation.to_numpy().reshape(-1, 6))
    assert answer.log_likelihood == pytest.approx(dense.sum(), rel=1e-10)
    for name, value in NOISY_DRIFT["parameters"].items():
        assert answer.parameters[name] == pytest.approx(value, abs=3.5 * answer.standard_errors[name])
    assert answer.standard_errors["tau"] < 0.02


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (changed(RANDOM_DRIFT, drift="exp(own + b*x)"), "must be linear in own"),
        (changed(RANDOM_DRIFT, drift="max(own, 0) * exp(b*x)"), "must be linear in own"),
        (changed(RANDOM_DRIFT, drift="exp(b*x)"), "is not in model.drift"),
        (changed(RANDOM_DRIFT, clock="own * t^q"), "model.clock holds own"),
        (changed(RANDOM_DRIFT, random={"own": {"distribution": "exponential", "mean": "m"}}), "must be normal"),
        (changed(RANDOM_DRIFT, noisy_baseline=True), "it needs a measurement_variance"),
        (RANDOM_DRIFT | {"objective": {"criterion": "V", "target": "mean"}}, "some units never fail"),
    ],
)
def test_refusals(document, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(document)
