"""Each warning against a computation of its own, and the limits that bind."""

import re

import numpy as np
import pytest
import wiener_truth as truth
from pyomo.core import Constraint
from scipy import stats

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.advice import cautions
from adtopt.formulations.advice.binding import binding_limits
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.failures import failed_share
from adtopt.formulations.problem.information import steps_of
from adtopt.formulations.reading.read import revised
from adtopt.symbolic.laws.tweedie import MOST_VARIATION


def given(problem, *rows, **changes):
    problem = revised(adtopt.load(problem), {key.replace("__", "."): value for key, value in changes.items()})
    return problem, load_plan({"groups": [{"x": x, "units": n, "inspections": m} for x, n, m in rows]}, problem)


def warnings(problem, plan):
    return cautions.cautions_of(problem, plan, assess(problem, plan))


def figure(text, pattern):
    return float(re.search(pattern.replace("#", r"([\d.e+-]+)"), text)[1])


def test_a_sound_plan_gets_no_warning():
    assert adtopt.solve(revised(adtopt.load(truth.problem()), {"design.units.min": 2})).warnings == ()


def test_the_connector_test_runs_past_failure_and_is_otherwise_sound():
    (warning,) = adtopt.solve("connector-budget").warnings
    assert warning.startswith("100% of the units are expected to fail before the test ends")


def test_failures_match_the_first_passage_law():
    (warning,) = warnings(*given(truth.problem(), (0.6, 6, 5), (1, 2, 5)))
    shape = truth.THRESHOLD**2 / truth.PHI
    failed = stats.invgauss.cdf(20, truth.THRESHOLD / shape, scale=shape)  # the drift is 1 at x = 1
    assert figure(warning, "^#% of the units") == round(100 * failed * 2 / 8)
    assert figure(warning, r"\(#% of group 2\)") == round(100 * failed)


@pytest.mark.parametrize(
    ("model", "draw", "tolerance"),
    [
        ({"drift": "0.3", "clock": "exp(a + b*x)*t"}, lambda g, pace: g.gamma(pace * 20 / 0.5, 0.15, 10**5), 0.006),
        ({"drift": "0.3*exp(a + b*x)"}, lambda g, pace: g.gamma(20 / 0.5, 0.15 * pace, 10**5), 0.02),
    ],
)
def test_failures_under_step_stress_match_a_simulation(model, draw, tolerance):
    problem, plan = stepped({"family": "gamma", "dispersion": "phi", "threshold": 24, **model})
    generator = np.random.default_rng(0)
    simulated = np.mean(draw(generator, 1.0) + draw(generator, np.e) >= 24)
    assert 0.1 < simulated < 0.9
    assert failed_share(problem, plan, plan.groups) == pytest.approx(simulated, abs=tolerance)


def test_failures_with_a_random_rate_match_a_simulation():
    rate = {"rate": {"distribution": "gamma", "shape": 8, "rate": "phi*4"}}
    problem, plan = stepped({"family": "gamma", "clock": "exp(a + b*x)*t", "threshold": 24, "random": rate})
    generator = np.random.default_rng(0)
    simulated = np.mean(generator.gamma(20 + 20 * np.e, 1 / generator.gamma(8, 1 / 2, 10**5)) >= 24)
    assert 0.1 < simulated < 0.9
    assert failed_share(problem, plan, plan.groups) == pytest.approx(simulated, abs=0.006)


def stepped(model):
    design = {"kind": "step-stress", "steps": [{"x": 0}, {"x": 1}], "units": 10, "inspections": 5, "interval": 4}
    stress = {"x": {"use": -1, "min": 0, "max": 1}}
    parameters = {"a": 0, "b": 1, "phi": 0.5}
    problem = adtopt.load(truth.problem("D", model=model, parameters=parameters, stress=stress, design=design))
    return problem, load_plan({"steps": [{}, {}]}, problem)


def test_small_tweedie_increments_are_warned_of():
    rows = (0.46, 11, 5), (1, 5, 5)
    (warning,) = warnings(*given("connector-budget", *rows, design__interval=0.5))
    drift = np.exp(-1.95 + 1.83 * 0.46)
    assert figure(warning, "variation of #,") == pytest.approx(drift**1.4 / 2.2 * 0.5 / (drift * 0.5) ** 2, rel=3e-3)
    assert not warnings(*given("connector-budget", *rows, design__interval=0.5, model__power=3))  # an exact density


def test_the_smallest_increment_of_a_slowing_clock_counts():
    problem, plan = given("connector-budget", (0.46, 11, 5), (1, 5, 5), model__clock="t^0.5")
    expected = np.exp(-1.95 + 1.83 * 0.46) ** -0.6 / 2.2 / (20**0.5 - 16**0.5)
    assert problem.model.largest_variation(steps_of(problem, plan, plan.profiles[0])) == pytest.approx(expected)


@pytest.mark.parametrize(("power", "error"), [(1.2, 0.12), (1.4, 0.08), (1.8, 0.06)])
def test_the_saddlepoint_errs_by_about_a_tenth_at_the_threshold(power, error):
    """The exact information on the log dispersion, from the compound Poisson law with the mean 1, beside 1/2."""
    logarithm, jumps, step = np.linspace(-25, 3.5, 2000), np.arange(1, 60)[:, None], 1e-4

    def density(spread):
        sizes = stats.gamma.pdf(np.exp(logarithm), jumps * (2 - power) / (power - 1), scale=spread * (power - 1))
        return (stats.poisson.pmf(jumps, 1 / ((2 - power) * spread)) * sizes).sum(axis=0) + 1e-300

    spread = MOST_VARIATION
    score = np.log(density(spread * np.exp(step)) / density(spread * np.exp(-step))) / (2 * step)
    rate = 1 / ((2 - power) * spread)
    exact = np.trapezoid(score**2 * density(spread) * np.exp(logarithm), logarithm) + rate**2 * np.exp(-rate)
    assert (exact / 0.5) ** 0.5 - 1 == pytest.approx(error, abs=0.005)


def test_a_standard_error_as_large_as_the_target():
    rows = (0.3, 1, 1), (0.6, 1, 1)
    single, warning = warnings(*given(truth.problem(), *rows))
    assert single.startswith("groups 1 and 2 each have a single unit")
    shape = truth.THRESHOLD**2 / truth.PHI
    quantile = stats.invgauss.ppf(0.1, truth.THRESHOLD / np.exp(-4) / shape, scale=shape)
    assert figure(warning, "is # times its value") == pytest.approx(truth.criterion(rows) ** 0.5 / quantile, rel=3e-3)
    assert not warnings(*given(truth.problem(), (0.3, 6, 1), (0.6, 6, 1)))


def test_a_reliability_is_compared_with_the_probability_of_failure():
    objective = {"criterion": "V", "target": "reliability", "time": 600}
    problem, plan = given(truth.problem(objective=objective), (0.6, 5, 3), (1, 2, 3))
    found = assess(problem, plan)
    assert 1 - found.target < found.target_standard_error < found.target
    assert "times the probability of failure" in warnings(problem, plan)[0]


def test_parameters_that_cannot_be_estimated_are_named():
    objective = {"criterion": "V", "target": "a + b"}
    result = adtopt.solve(truth.problem(groups=[{"x": 1}], objective=objective))
    assert result.status == "optimal"
    assert any("cannot estimate 2 of the 3 parameters (a, b)" in warning for warning in result.warnings)


LISTED = [{"x": 0.6}, {"x": 1}]
ROWS = (0.6, 4, 2), (1, 2, 1)  # it costs 76; one more unit costs 12 or 11, and one more inspection 6 or 4


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"cost__budget": 88}, set()),
        ({"cost__budget": 87.9}, {"cost.budget"}),
        ({"design__total_units": {"max": 7}}, set()),
        ({"design__total_units": {"max": 6}}, {"design.total_units"}),
        ({"design__total_measurements": {"max": 14}}, set()),
        ({"design__total_measurements": {"max": 13}}, {"design.total_measurements"}),
        ({"design__duration": {"max": 12}}, set()),
        ({"design__duration": {"max": 11}}, {"design.duration"}),
        ({"design__inspections": {"max": 2}}, {"design.inspections"}),
        ({"design__units": {"min": 2}}, {"design.units"}),
        ({"design__groups": [LISTED[0], {"x": 1, "weight": {"min": 0.3}}]}, {"weight"}),
        ({"design__groups": [LISTED[0], {"x": 1, "weight": {"min": 0.2}}]}, set()),
        ({"design__groups": [{}, {}]}, {"stress.x"}),
        ({"objective__at_most": truth.criterion(ROWS) * 1.01}, {"objective.at_most"}),
        ({"objective__at_most": truth.criterion(ROWS) * 3}, set()),
    ],
)
def test_a_limit_binds_if_one_more_would_break_it(changes, keys):
    assert truth.cost(ROWS) == 76
    assert {one.key for one in binding_limits(*given(truth.problem(groups=LISTED), *ROWS, **changes))} == keys


def test_added_constraints_bind_too():
    formulation = adtopt.formulate(truth.problem(groups=LISTED))
    model = formulation.model
    model.tight, model.loose = Constraint(expr=2 * model.units[0] <= 7), Constraint(expr=model.units[1] <= 50)
    result = adtopt.solve(formulation)
    assert [(one.key, one.value) for one in result.binding if one.key in ("tight", "loose")] == [("tight", 6)]
