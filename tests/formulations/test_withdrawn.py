"""`after_failure = "withdrawn"`: the information against simulated scores, and searches against a list of all plans."""

import numpy as np
import pandas as pd
import pilot_tests
import pytest
from scipy import special, stats
from small_problems import OBJECTIVES, brute_force, document

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.advice.cautions import cautions_of
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.information import assembled, plan_terms
from adtopt.report.sheet import write_sheet
from adtopt.solvers.affine import Affine
from adtopt.symbolic.random_walk import staying_below
from adtopt.symbolic.rising_level import rising_level
from adtopt.symbolic.terms import Increment, Step

THRESHOLD = 5.0
ON_THE_CLOCK = {"drift": "exp(a)", "clock": "exp(b*x) * t"}
GROUPS = {"groups": [{"x": 0.3, "units": 40}, {"x": 1, "units": 40}], "inspections": 6, "interval": 4}
STEPS = {"units": 1, "steps": [{"x": 0.3, "inspections": 3, "interval": 4}, {"x": 1, "inspections": 3, "interval": 2}]}
COST = {"budget": 120, "unit": 9, "inspection": 0.3, "time": 0.2}


def withdrawn(family="gamma", model=None, cost=COST, **design):
    keys = {"units": {"max": 6}, "inspections": {"max": 5}, "interval": [2, 6], "after_failure": "withdrawn"}
    layout = {"kind": "step-stress"} if "steps" in design else {"groups": 2}
    source = document("gamma", OBJECTIVES[0], keys | layout | design, cost, {"values": [0.3, 0.7, 1]})
    return source | {"model": source["model"] | {"family": family, "threshold": THRESHOLD} | (model or {})}


def increment_law(family, on_clock, x, gap, a, b, phi):
    drift = np.exp(a) if on_clock else np.exp(a + b * x)
    advance = gap * np.exp(b * x) if on_clock else gap
    if family == "gamma":
        return stats.gamma(advance / phi, scale=drift * phi)
    return stats.norm(drift * advance, np.sqrt(phi * advance))


def taken(levels):
    """Of readings with a row for each unit: those that follow none past the threshold."""
    return np.pad(np.maximum.accumulate(levels, axis=1) < THRESHOLD, ((0, 0), (1, 0)), constant_values=True)[:, :-1]


@pytest.mark.parametrize(
    ("family", "stepped"), [("gamma", False), ("wiener", False), ("gamma", True), ("wiener", True)]
)
def test_the_information_is_the_covariance_of_the_scores_of_the_readings_taken(family, stepped):
    on_clock = stepped and family == "gamma"
    problem = adtopt.load(withdrawn(family, ON_THE_CLOCK if on_clock else {}, **({"steps": 2} if stepped else {})))
    plan = load_plan(STEPS if stepped else {"groups": [{"x": 1, "units": 1, "times": [2, 3, 5, 6, 9, 10]}]}, problem)
    x = np.array([group.stress["x"] for group in plan.groups for _ in group.times])
    gaps = np.diff([time for group in plan.groups for time in group.times], prepend=0)
    point = np.array([*problem.parameters.values()])
    rises = increment_law(family, on_clock, x, gaps, *point).rvs((40_000, len(x)), np.random.default_rng(0))
    read = taken(rises.cumsum(axis=1))

    def log_likelihood(at):
        return (increment_law(family, on_clock, x, gaps, *at).logpdf(rises) * read).sum(axis=1)

    scores = np.array([log_likelihood(point + step) - log_likelihood(point - step) for step in 1e-5 * np.eye(3)]) / 2e-5
    information = assembled(plan_terms(problem, plan), np.eye(3))[..., 0]
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    assert read.mean() < 0.8
    assert np.cov(scores) / scale == pytest.approx(information / scale, abs=0.05)


def test_a_long_walk_without_drift_follows_the_law_of_sparre_andersen():
    count = np.arange(1, 2001)
    shares = staying_below(np.array(0.0), np.zeros((len(count), 1)), np.ones((len(count), 1)))[:, 0]
    assert shares == pytest.approx(np.cumprod(1 - 0.5 / count), abs=1e-11)


def test_an_uneven_walk_has_the_probability_of_its_normal_law():
    means = np.array([1.0, -0.5, 0.0, 2.0])
    variances = np.array([2.0, 0.1, 0.0, 1.0])  # the third is no reading
    shares = staying_below(np.array(1.5), means[:, None], variances[:, None])[:, 0]
    total = variances.cumsum()[[0, 1, 3]]
    law = stats.multivariate_normal(means.cumsum()[[0, 1, 3]], np.minimum.outer(total, total), seed=0)
    assert shares[1] == shares[2]
    assert shares[3] == pytest.approx(law.cdf(np.full(3, 1.5)), abs=3e-5)


@pytest.mark.parametrize("age", [0.3, 8.0, 900.0])
def test_a_rising_process_has_its_exact_law(age):
    level = age + np.sqrt(age) / 2
    jumps = np.arange(1, 4000)
    of_jumps = np.exp(-2 * age) + stats.poisson.pmf(jumps, 2 * age) @ special.gammainc(jumps, 2 * level)
    truths = {
        1: stats.poisson.cdf(level - 1e-9, age),
        1.5: of_jumps,
        3: stats.invgauss.cdf(level, 1 / age, scale=age**2),
    }
    for power, truth in truths.items():
        assert rising_level(power).below(np.array(age), np.array(level)) == pytest.approx(truth, abs=1e-10)


def test_jumps_of_one_size_reach_a_threshold_that_they_land_on():
    level = np.array(2.1 / 0.3)  # just above 7
    assert rising_level(1.0).below(np.array(7.0), level) == pytest.approx(stats.poisson.cdf(6, 7.0))


def test_many_values_of_a_process_of_jumps_agree_with_single_ones():
    ages = np.geomspace(0.05, 200, 1500)
    process = rising_level(1.5)
    single = [float(process.below(age, np.array(20.0))) for age in ages[::50]]
    assert process.below(ages, np.array(20.0))[::50] == pytest.approx(single, abs=1e-10)


@pytest.mark.parametrize(("family", "even"), [("gamma", True), ("wiener", True), ("wiener", False)])
@np.errstate(all="ignore")
def test_enclosures_hold_and_close_in(family, even):
    problem = adtopt.load(withdrawn(family))

    def shares(x, gap, *algebra):
        later = Increment(np.arange(1.0, 6)[:, None] * gap, gap if even else gap + 0.0)
        step = Step(problem.values({"x": x}), [Increment(None, gap), later], None, None)
        return problem.observation.on_test([step], *algebra)[1]

    width = np.array([0.3, 0.03, 0.003])
    x = Affine.variable(0, 0.7 - width, 0.7 + width)
    gap = Affine.variable(1, 3 - 3 * width, 3 + 3 * width)
    enclosure = shares(x, gap, ENCLOSING)
    for one, other in [(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0), (0.3, -0.6)]:
        truth = shares(0.7 + one * width, 3 + 3 * other * width)
        plane = enclosure.centre + one * enclosure.slopes.get(0, 0) + other * enclosure.slopes.get(1, 0)
        assert np.all((np.abs(truth - plane) <= enclosure.error) & (enclosure.low <= truth) & (truth <= enclosure.high))
    assert enclosure.error[:, -1].max() < (1e-3 if even else 0.02)


@pytest.mark.parametrize(
    "source",
    [withdrawn("gamma"), withdrawn("wiener"), withdrawn("wiener", steps=[{"x": 0.7}, {}], inspections={"max": 3})],
    ids=["gamma", "wiener", "steps"],
)
def test_the_optimum_is_that_of_all_plans(source):
    result = adtopt.solve(source, comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(source), rel=1e-6)
    assert "Take a unit off test as soon as a reading of it reaches 5 or more" in " ".join(str(result).split())
    assert not any("expected to fail" in warning for warning in result.warnings)


def test_a_simulation_confirms_the_promised_precision_and_the_warning_gives_it():
    simulation = adtopt.simulate(withdrawn(), GROUPS, runs=600)
    plain = adtopt.load(withdrawn(after_failure="read"))
    plan = load_plan(GROUPS, plain)
    assessment = assess(plain, plan)
    assert simulation.empirical == pytest.approx(simulation.asymptotic, rel=0.12)
    assert simulation.asymptotic > 1.4 * assessment.criterion
    (warning,) = (text for text in cautions_of(plain, plan, assessment) if "expected to fail" in text)
    assert f"= {simulation.asymptotic:.4g}, not {assessment.criterion:.4g}" in warning
    assert "design.failed" in warning
    assert "design.after_failure" in warning


def test_a_sheet_with_blanks_after_failures_is_fitted_with_the_promised_errors(tmp_path):
    problem = adtopt.load(withdrawn())
    plan = load_plan(GROUPS, problem)
    write_sheet(problem, plan, tmp_path / "sheet.csv")
    sheet = pd.read_csv(tmp_path / "sheet.csv")
    assert set(sheet["take off test once it reaches"]) == {THRESHOLD}
    law = increment_law("gamma", False, sheet.x.to_numpy().reshape(80, 6), 4.0, **problem.parameters)
    levels = law.rvs(random_state=np.random.default_rng(0)).cumsum(axis=1)
    sheet["degradation"] = np.where(taken(levels), levels, np.nan).ravel()
    fit = adtopt.fit(problem, data=sheet)
    assert fit.warnings == []
    assert fit.standard_errors == pytest.approx(assess(problem, plan).standard_errors, rel=0.15)
    sheet.loc[sheet.degradation >= THRESHOLD, "degradation"] = np.nan
    assert "If a unit was found failed then, enter that reading" in adtopt.fit(problem, data=sheet).warnings[0]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (withdrawn(model={"threshold": None}), "without model.threshold"),
        (withdrawn(kind="life-test"), "a life test is over"),
        (withdrawn(destructive=True, inspections=None, interval=None, duration=5), "reads each unit once"),
        (withdrawn(steps=2), "put the stress in model.clock"),
        (withdrawn("wiener", {"threshold": "5 + x"}, steps=2), "a threshold without a stress"),
        (withdrawn("wiener", {"measurement_variance": 0.1}), "independent increments"),
        (pilot_tests.RANDOM_RATE | {"design": withdrawn()["design"]}, "independent increments"),
        (pilot_tests.MIXED | {"design": withdrawn()["design"]}, "independent increments"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(adtopt.InputError, match=f'after_failure = "withdrawn": .*{words}'):
        adtopt.load(source)


def test_a_clock_that_all_but_stops_is_named_as_the_cause():
    problem = adtopt.load(withdrawn("wiener", {"clock": "9 * (1 - exp(-t))"}) | {"objective": {"criterion": "D"}})
    with pytest.raises(adtopt.InputError, match="the clock all but stands still"):
        assess(problem, load_plan(GROUPS, problem))
