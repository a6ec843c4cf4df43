"""The exact Tweedie law against plain sums and simulation, and the plans and fits that rest on it."""

import itertools
import re

import numpy as np
import pytest
from pilot_tests import TIMES, frame, layout, problem, process
from scipy import special, stats

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.information import steps_of
from adtopt.solvers.affine import Affine
from adtopt.symbolic import compound_poisson
from adtopt.symbolic.program import NUMPY

CLOCKED = problem(
    {"family": "tweedie", "power": 1.4, "drift": "u", "dispersion": "phi", "clock": "exp(b*x) * t^q"},
    {"u": 0.5, "phi": 2.0, "b": 1.2, "q": 0.8},
)


def exact(document, **keys):
    return document | {"model": document["model"] | {"information": "exact", **keys}}


def plain_log_density(y, mean, spread, power):
    n = np.arange(1, 600)[:, None]
    rate = mean ** (2 - power) / ((2 - power) * spread)
    sizes = stats.gamma.logpdf(y, n * (2 - power) / (power - 1), scale=spread * (power - 1) * mean ** (power - 1))
    return np.where(y == 0, -rate, special.logsumexp(stats.poisson.logpmf(n, rate) + sizes, axis=0))


def test_known_weights():
    weights = NUMPY.jump_weight(np.exp([-5.0, 0.0, 3.0, -np.inf, np.inf]), 1.54458)
    assert weights == pytest.approx([0.0123, 0.809, 0.522, 0, 0.5], rel=1e-3)


def test_the_weight_nears_that_of_the_gamma_process():
    shapes = np.array([0.1, 1.0, 10.0])
    assert NUMPY.jump_weight(shapes / 0.001, 1.999) == pytest.approx(NUMPY.shape_weight(shapes), rel=3e-3)


@pytest.mark.parametrize(("power", "jumps"), [(1.1, 0.3), (1.1, 5.0), (1.4, 1.0), (1.4, 60.0), (1.9, 20.0)])
def test_the_density_and_the_information_against_plain_sums_and_simulated_scores(power, jumps):
    spread = 1 / ((2 - power) * jumps)
    generator = np.random.default_rng(0)
    y = generator.gamma(generator.poisson(jumps, 20_000) * (2 - power) / (power - 1), spread * (power - 1))
    with np.errstate(all="ignore"):
        log_ratio = np.log(y)
        value, score = compound_poisson.log_density(log_ratio, np.array(jumps), power)
        in_power = compound_poisson.power_score(log_ratio, np.array(jumps), power)
        few = y[:30]
        plain = plain_log_density(few, 1.0, spread, power)
        assert (value - np.where(y == 0, 0, log_ratio))[:30] == pytest.approx(plain, abs=1e-10)
        assert score[:30] == pytest.approx(
            (plain_log_density(few, 1.0, spread * np.exp(1e-7), power) - plain) / 1e-7, abs=1e-4
        )
        assert in_power[:30] == pytest.approx(
            (plain_log_density(few, 1.0, spread, power + 1e-7) - plain) / 1e-7, rel=1e-3, abs=1e-3
        )
    products = np.array([score**2, score * in_power, in_power**2])
    expected = compound_poisson.joint_information(np.array([jumps]), power)[:, 0]
    assert np.all(np.abs(products.mean(axis=1) - expected) < 4 * products.std(axis=1) / len(y) ** 0.5)
    assert NUMPY.jump_weight(jumps, power) == pytest.approx(expected[0], rel=1e-6)


@pytest.mark.parametrize("power", [1.03, 1.4, 1.999])
def test_the_enclosure_holds_dense_samples_and_is_tight(power):
    generator = np.random.default_rng(1)
    low = np.exp(np.append(generator.uniform(-6, 10, 500), generator.uniform(-60, 60, 100)))
    high = low * np.exp(10 ** generator.uniform(-12, 1.5, 600))
    low[:20] = 0
    along = np.linspace(-1, 1, 201)[:, None]
    with np.errstate(all="ignore"):
        found = ENCLOSING.jump_weight(Affine.variable(0, low, high), power)
        narrow = ENCLOSING.jump_weight(Affine.variable(0, high, high * 1.001), power)
        endless = ENCLOSING.jump_weight(Affine.between(0.0, np.inf), power)
    weights = NUMPY.jump_weight(low + (high - low) * (1 + along) / 2, power)
    assert np.all((found.low <= weights) & (weights <= found.high))
    assert np.all(np.abs(weights - found.centre - found.slopes[0] * along) <= found.error)
    assert np.all((narrow.error < 1e-5 * narrow.centre)[:500][high[:500] < 1e15])
    assert weights.max() <= endless.high < 1.01 * weights.max()


STEPS = {
    "objective": {"criterion": "D"},
    "design": {
        "kind": "step-stress",
        "steps": [{"x": 0.2}, {"x": 1}],
        "units": 4,
        "interval": {"min": 0.25, "max": 1.25, "step": 0.5},
        "inspections": {"min": 1, "max": 3},
    },
    "cost": {"budget": 6, "inspection": 0.2, "time": 1},
}


def test_a_step_plan_against_enumeration():
    loaded = adtopt.load(exact(CLOCKED) | STEPS)
    steps = [{"interval": gap, "inspections": count} for gap in (0.25, 0.75, 1.25) for count in (1, 2, 3)]
    values = [
        assess(loaded, load_plan({"steps": [*pair]}, loaded)).criterion
        for pair in itertools.product(steps, steps)
        if sum(step["inspections"] * (0.8 + step["interval"]) for step in pair) <= 6
    ]
    result = adtopt.solve(loaded)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(values))


@pytest.mark.parametrize("power", [1.4, 2])
def test_the_warning_gives_the_exact_values(power):
    document = CLOCKED | STEPS | {"objective": {"criterion": "V", "target": "quantile", "p": 0.1}}
    document["model"] = document["model"] | {"power": power}
    plan = {"steps": [{"interval": 0.25, "inspections": 2}] * 2}
    (warning,) = (text for text in adtopt.evaluate(document, plan).warnings if "saddlepoint" in text)
    truth = adtopt.evaluate(exact(document), plan)
    found = re.search(r'standard error of (\S+), not .* model.information = "exact"', warning)
    assert float(found[1]) == pytest.approx(truth.objective**0.5, rel=5e-3)
    assert not any("saddlepoint" in text for text in truth.warnings)


def test_near_the_power_1_larger_increments_are_warned_of():
    document = process("tweedie", 0.15, power=1.05) | {"objective": {"criterion": "D"}, "design": {"groups": 2}}
    loaded = adtopt.load(document)
    plan = load_plan({"groups": [{"x": x, "units": 1, "times": [1, 2]} for x in (0.5, 1)]}, loaded)
    profiles = [steps_of(loaded, plan, profile) for profile in plan.profiles]
    variation = max(map(loaded.model.largest_variation, profiles))
    assert variation < 0.3
    assert NUMPY.jump_weight(1 / (0.95 * variation), 1.05) > 1
    assert loaded.observation.cautions(profiles)


def test_powers_that_are_exact_already_or_refused():
    def value(document):
        loaded = adtopt.load(document | STEPS)
        return assess(loaded, load_plan({"steps": [{"interval": 0.25, "inspections": 2}] * 2}, loaded)).criterion

    for power, family in ((0, "wiener"), (2, "gamma"), (3, "inverse-gaussian")):
        assert value(exact(process("tweedie", 2.0, power=power))) == pytest.approx(value(process(family, 2.0)))
    for power, reason in ((1, "whole multiples"), (1.01, "whole multiples"), (1.9999, "gamma"), (2.5, "only the sad")):
        with pytest.raises(adtopt.InputError, match=reason):
            adtopt.load(exact(CLOCKED, power=power))


def clocked_readings(power, units):
    x, time = layout(units)
    advance = np.exp(1.2 * x) * np.diff(TIMES**0.8, prepend=0)
    mean = 0.5 * advance
    spread = 2.0 * advance ** (1 - power)
    generator = np.random.default_rng(2)
    if power == 3:
        return frame(x, time, generator.wald(mean, 20 / spread).cumsum(axis=1))
    jumps = generator.poisson(mean ** (2 - power) / ((2 - power) * spread))
    rises = generator.gamma(jumps * (2 - power) / (power - 1), spread * (power - 1) * mean ** (power - 1))
    return frame(x, time, rises.cumsum(axis=1))


def test_the_power_is_estimated_where_the_stress_is_in_the_clock():
    table = clocked_readings(1.4, 40)
    answer = adtopt.fit(CLOCKED | {"data": {"estimate_power": True}}, data=table)
    assert "exact Tweedie" in answer.fit.method
    truth = np.array([*CLOCKED["parameters"].values(), 1.4])
    u, phi, b, q, power = estimates = np.array([*answer.parameters.values()])
    assert np.all(np.abs(estimates - truth) < 3 * np.sqrt(np.diag(answer.fit.covariance)))
    later = table[table["time"] > 0]
    rises = np.diff(later["degradation"].to_numpy().reshape(40, -1), prepend=0).ravel()
    advance = np.exp(b * later["x"].to_numpy()) * np.tile(np.diff(TIMES**q, prepend=0), 40)
    assert (rises == 0).sum() > 20
    with np.errstate(all="ignore"):
        plain = plain_log_density(rises, u * advance, phi * advance ** (1 - power), power)
    assert answer.log_likelihood == pytest.approx(plain.sum())
    fixed = adtopt.fit(exact(CLOCKED, power=power), data=table)
    assert [*fixed.parameters.values()] == pytest.approx(estimates[:4], rel=1e-4)


def test_a_power_beyond_the_exact_law_is_refused():
    with pytest.raises(adtopt.InputError, match="likeliest power is 2 or more"):
        adtopt.fit(exact(CLOCKED) | {"data": {"estimate_power": True}}, data=clocked_readings(3, 10))
