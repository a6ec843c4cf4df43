"""`design.failed`: its formula against each law's lifetime, and each search against a list of every plan."""

import numpy as np
import pytest
from pilot_tests import EXAMPLES, WEIBULL
from pilot_tests import problem as problem_of
from scipy import stats
from small_problems import OBJECTIVES, brute_force, document

import adtopt
from adtopt.formulations.decisions import failures
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.designs.plan import Group
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.search.counts.tree import Counts
from adtopt.formulations.search.planning import at_values
from adtopt.formulations.search.route import Route
from adtopt.formulations.search.steps.tree import StepSearch
from adtopt.formulations.search.structure import searchable
from adtopt.formulations.search.supports.screening import SupportSearch
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits

SLOPE = {"slope": {"distribution": "normal", "mean": "m", "sd": "s"}}
FALLING = {"family": "mixed-effects", "path": "30 - slope * exp(b*x) * t", "fails": "below", "random": SLOPE}
NAMES = ("Wiener", "RandomDrift", "Gamma", "RandomRate", "InverseGaussian", "Tweedie", "GeneralPath", "LogLogistic")
FORMULAS = {name: EXAMPLES[name] for name in NAMES} | {
    "MixedEffects": problem_of(FALLING | {"measurement_variance": 0.1}, {"m": 0.6, "s": 0.1, "b": 1.2})
}
LEVELS = {"values": [0.3, 0.7, 1]}
COST = {"budget": 120, "unit": 9, "inspection": 0.3, "time": 0.2}


def listed(model="gamma", **design):
    keys = {"groups": 2, "units": {"max": 6}, "inspections": {"max": 4}, "interval": 4, "failed": {"max": 0.05}}
    return document(model, OBJECTIVES[0], {k: v for k, v in (keys | design).items() if v is not None}, COST, LEVELS)


def life_test(**design):
    keys = {"kind": "life-test", "groups": 2, "total_units": 20, "duration": 6}
    return WEIBULL | {"objective": OBJECTIVES[3], "design": keys | design}


def best_where_it_binds(source):
    best = brute_force(source)
    assert brute_force(source | {"design": source["design"] | {"failed": {}}}) < 0.99 * best < np.inf
    return best


@pytest.mark.parametrize("law", FORMULAS)
@np.errstate(all="ignore")
def test_the_formula_follows_the_lifetime_and_its_enclosures_hold(law):
    problem = adtopt.load(FORMULAS[law] | {"design": life_test(failed={"max": 0.07})["design"]})
    ranges = problem.design.group_ranges[0]

    def excess(x, time, *algebra):
        return failures.failure_excesses(problem, [ranges], [({"x": x}, time)], *algebra)[0]

    x = np.linspace(0.2, 1, 7)
    quantile = problem.model.lifetime.quantile(problem.values({"x": x}), 0.07)
    assert np.all(excess(x, quantile) <= 0)  # a plan on the limit is kept
    assert np.all(excess(x, quantile * (1 + 1e-8)) > 0)
    shares = np.random.default_rng(0).random((2, 200, 1))
    boxes = Affine.variable(0, x[:-1], x[1:]), Affine.variable(1, quantile[1:] / 2, quantile[1:] * 2)
    enclosure = excess(*boxes, ENCLOSING)
    samples = excess(*(box.low + share * (box.high - box.low) for box, share in zip(boxes, shares, strict=True)))
    assert np.all((enclosure.low <= samples) & (samples <= enclosure.high))
    assert np.isfinite(enclosure.bounds).all()
    assert min(quantile.max(), 6) <= failures.longest_duration(problem, ranges) <= 1.1 * quantile.max()


@pytest.mark.parametrize(
    ("source", "solver"),
    [(listed(), "oa"), (listed("wiener", groups=[{"x": 0.3}, {"x": 1}], failed={"max": 0.6}), "spatial")],
    ids=["oa", "spatial"],
)
def test_the_best_plan_is_the_best_that_keeps_the_limit(source, solver):
    result = adtopt.solve(source, solver=solver, comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_where_it_binds(source), rel=1e-5)


@pytest.mark.parametrize("searches", [[Counts], []], ids=["counts", "price"])
@np.errstate(all="ignore")
def test_the_searches_of_the_route_keep_it(searches, monkeypatch):
    monkeypatch.setattr(Route, "_suits_spatial", False)
    formulation = formulation_of(adtopt.load(listed()), lazy=True)
    route = Route(formulation)
    route.searches = searches
    outcome = route.solve(Incumbent(formulation.model, route), Limits(gap=1e-7))
    assert route.proven.solver == ("counts" if searches else "price")
    assert [outcome.bound, outcome.objective] == pytest.approx([best_where_it_binds(listed())] * 2, rel=1e-6)
    assert not SupportSearch.suits(formulation.evaluator)


def test_steps_are_limited_at_the_end_of_the_test():
    source = listed(groups=None, kind="step-stress", steps=[{"x": 0.3}, {"x": 1}], failed={"max": 0.3})
    result = adtopt.solve(source, solver="spatial", comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_where_it_binds(source), rel=1e-6)
    assert not StepSearch.suits(formulation_of(adtopt.load(source), lazy=True).evaluator)


def test_a_law_without_a_formula_needs_listed_stresses(monkeypatch):
    monkeypatch.setattr(failures, "_by_formula", lambda *_: None)
    result = adtopt.solve(listed(), solver="spatial", comparisons=False)
    assert result.objective == pytest.approx(best_where_it_binds(listed()), rel=1e-6)
    with pytest.raises(adtopt.InputError, match="has no formula in x; give values or a step"):
        adtopt.solve(life_test(failed={"min": 0.3}))


def running_off(levels, **design):
    """The path is infinite, and then undefined, about ten times as late as it reaches the threshold."""
    model = {"family": "general-path", "path": "-log(1 - beta*exp(a + b*x)*t)", "threshold": 0.1}
    model |= {"measurement_variance": 1e-4, "random": {"beta": {"distribution": "lognormal", "mu": 0, "sigma": 0.5}}}
    stress = {"x": {"use": 0, "values": levels}}
    return life_test(**design) | {"model": model, "parameters": {"a": -3.0, "b": 3.0}, "stress": stress}


def test_a_lower_limit_is_kept_long_after_a_path_has_run_off_to_infinity():
    source = running_off([0.2, 0.3, 1], duration=[3, 6], schedule="shared", failed={"min": 0.1})
    result = adtopt.solve(source | {"objective": {"criterion": "V", "target": "quantile", "p": 0.1}}, comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.02858717, rel=1e-6)  # as without the limit: 17 units at 0.2, and 3 at 1


@np.errstate(all="ignore")
def test_an_unused_group_is_not_pinned_where_the_formula_is_undefined():
    problem = adtopt.load(running_off([0, 1], duration=[0.1, 1.5], failed={"max": 0.4}))
    formulation = formulation_of(problem, lazy=True)
    incumbent = searchable(formulation.evaluator)
    point = formulation.space.point(problem.design.plan_type((Group({"x": 0.0}, 20, 1.5, ()),)))[:, None]
    box = Boxes.whole(incumbent.axes)
    box.high[formulation.space.row["used", 1]] = 0
    incumbent.relaxation._pin_unused(box)
    assert incumbent.constraints.violation(np.clip(point, box.low, box.high)) == 0


def test_a_lower_limit_raises_the_mild_stress_of_a_life_test_and_binds():
    result = adtopt.solve(life_test(groups=[{"failed": {"min": 0.4}}, {"x": 1}]), comparisons=False)
    mild = result.plan.groups[0].stress["x"]
    assert result.status == "optimal"
    assert stats.weibull_min.cdf(6, 1 / 0.6, scale=np.exp(3 - 1.2 * mild)) == pytest.approx(0.4, rel=1e-6)
    assert "design.failed" in {binding.key for binding in result.binding}


def test_shares_are_proved_on_the_stresses_that_keep_it():
    design = {"kind": "approximate", "inspections": 3, "interval": 5, "total_units": 10}
    source = document("gamma", OBJECTIVES[0], design | {"failed": {"max": 0.05}})
    result = adtopt.solve(source, comparisons=False)
    harshest = max(group.stress["x"] for group in result.plan.groups)
    assert result.status == "optimal"
    assert stats.gamma.sf(12, 15 / 0.6, scale=0.6 * np.exp(-1.7 + 1.8 * harshest)) == pytest.approx(0.05, rel=1e-5)
    narrowed = document("gamma", OBJECTIVES[0], design, stress={"min": 0.3, "max": harshest})
    assert result.objective == pytest.approx(adtopt.solve(narrowed, comparisons=False).objective, rel=1e-5)
    groups = [{"x": 0.3}, {"failed": {"max": 0.05}}]  # a limit that only one group has
    own = adtopt.solve(document("gamma", OBJECTIVES[0], design | {"groups": groups}), comparisons=False)
    assert own.objective == pytest.approx(result.objective, rel=1e-5)


def test_it_ends_a_test_that_nothing_else_ends_and_holds_at_the_planning_values():
    problem = adtopt.load(life_test(duration={"min": 1}, failed={"max": 0.5}))
    median = stats.weibull_min.median(1 / 0.6, scale=np.exp(3 - 1.2 * 0.2))
    for one in (problem, at_values(problem, {"a": 1.0, "b": 1.2, "s": 0.6})):
        assert median <= formulation_of(one, lazy=True).space.group_ranges[0].duration.high < 1.01 * median


@pytest.mark.parametrize(("factor", "holds"), [(1, True), (1 + 5e-9, True), (1 + 1e-6, False)])
def test_the_verdict_allows_only_rounding(factor, holds):
    end = factor * stats.weibull_min.ppf(0.2, 1 / 0.6, scale=np.exp(3 - 1.2))
    problem = adtopt.load(life_test(duration={"max": 50}, failed={"max": 0.2}))
    plan = problem.design.plan_type((Group({"x": 1.0}, 20, end, ()),))
    assert all(limit.holds for limit in limits_of(problem, plan)) == holds


def test_listed_durations_that_are_all_too_long_leave_no_plan():
    with pytest.raises(adtopt.NoPlanError, match=r"design\.failed leaves no plan"):
        adtopt.solve(listed(interval=None, duration=[200, 300]))


def test_a_problem_without_a_plan_names_the_key():
    with pytest.raises(adtopt.NoPlanError, match=r"design.failed leaves no plan.*shorter tests or milder stresses"):
        adtopt.solve(listed(interval=60))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (listed(failed={"max": 5}), "for 5% write 0.05"),
        (listed(failed=0.05), "such as failed = { max = 0.05 }"),
        (listed(failed={"max": 0}), "some units are always expected to fail"),
        (listed(groups=None, kind="step-stress", steps=[{"failed": {"max": 0.1}}]), "cannot have its own failed"),
        (listed() | {"model": {"family": "gamma", "drift": "exp(a + b*x)", "dispersion": "phi"}}, "model.threshold"),
    ],
)
def test_a_wrong_limit_is_refused(source, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(source)
