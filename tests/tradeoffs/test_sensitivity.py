"""The sensitivity and the cost of a compromise, against enumeration."""

import numpy as np
import pytest
import wiener_truth as truth
from scipy import stats

import adtopt
from adtopt.answers.result import Result
from adtopt.api.load import load_plan
from adtopt.api.solve import prepared
from adtopt.formulations.advice import sensitivity
from adtopt.formulations.advice.appraisal import with_comparisons
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.reading.read import revised
from adtopt.formulations.search import planning
from adtopt.solvers.outcome import Limits

DOUBTS = {"a": {"values": [-4.5, -4]}, "b": {"values": [0.5, 4]}}


def words(answer):
    return " ".join(str(answer).split())


def true_efficiency(plan, values, budget=truth.BUDGET):
    return truth.best(values["b"], values["a"], budget=budget) / truth.criterion(plan, values["b"], values["a"])


@pytest.mark.parametrize("proofs", [True, False])
def test_efficiencies_match_enumeration(proofs, monkeypatch):
    monkeypatch.setattr(sensitivity, "_SECONDS_FOR_ONE_PROOF", 60.0)
    monkeypatch.setattr(sensitivity, "_SECONDS_FOR_ALL_PROOFS", 60.0 * proofs)
    result = adtopt.solve(truth.problem(uncertainty=DOUBTS))
    found = result.to_dict()["sensitivity"]
    expected = [true_efficiency(truth.as_rows(result), one["parameters"]) for one in found["scenarios"]]
    assert len(expected) == 4
    assert min(expected) < 0.6
    assert [one["efficiency"] for one in found["scenarios"]] == pytest.approx(expected, rel=1e-3)
    assert found["least_efficiency"] == pytest.approx(min(expected), rel=1e-3)
    assert found["mean_efficiency"] == pytest.approx(stats.gmean(expected), rel=1e-3)
    assert found["matters_most"] == "b"
    if proofs:
        assert min(expected) * 0.998 <= found["proven_efficiency"] <= min(expected) * (1 + 1e-6)
    else:
        assert found["proven_efficiency"] is None
    assert ("true efficiencies may be lower" in words(result)) != proofs


def test_a_cheapest_plan_is_compared_at_its_own_cost():
    problem = truth.problem(uncertainty={"b": {"values": [2, 4]}})
    problem["objective"]["at_most"] = truth.best(budget=80) * 1.0001
    result = adtopt.solve(problem)
    plan = truth.as_rows(result)
    expected = [true_efficiency(plan, one.parameters, result.cost) for one in result.sensitivity.scenarios]
    assert result.cost <= 80
    assert [one.efficiency for one in result.sensitivity.scenarios] == pytest.approx(expected, rel=1e-3)
    assert "In 1 the criterion exceeds at_most" in words(result)


def test_a_fit_gives_the_plausible_values():
    schedule = {"groups": [{"current": 30}, {"current": 50}], "total_units": 12, "times": [50, 100, 200]}
    problem, fit = prepared(revised(adtopt.load("led-fit"), {"design": schedule}))
    slopes = [scenario.parameters["beta"] for scenario in problem.plausible]
    assert np.std(slopes) == pytest.approx(fit.to_dict()["standard_errors"]["beta"], rel=0.1)
    plan = planning.plan_for(problem, "auto", Limits().within(60)).plan
    found = sensitivity.sensitivity_of(problem, plan, Limits().within(120), took=60.0)
    assert (len(found.scenarios), set(found.moved)) == (32, set(problem.parameters))
    logarithms = np.log([[scenario.parameters[name] for scenario in problem.plausible] for name in ("mu", "sigma")])
    low, high = (np.log([end.parameters["mu"], end.parameters["sigma"]]) for end in found.moved["mu"])
    assert (high - low)[1] / (high - low)[0] == pytest.approx(np.polyfit(*logarithms, 1)[0], rel=0.25)
    for one in (found.worst, found.scenarios[0]):
        at = planning.at_values(problem, one.parameters)
        splits = ({"groups": [{"units": n}, {"units": 12 - n}]} for n in range(1, 12))
        best = min(criterion_of(at, load_plan(split, at)) for split in splits)
        assert one.best == pytest.approx(best, rel=1e-3)


def test_what_there_was_no_time_for_is_said():
    problem = adtopt.load(truth.problem(groups=[{"x": 0.6, "units": {"min": 2}}, {"x": 1}], uncertainty=DOUBTS))
    solution = planning.plan_for(problem, "auto", Limits().within(60))
    result = with_comparisons(Result.of(solution, solution.plan), Limits().within(0))
    assert result.sensitivity is result.compromise is None
    assert result.notes == (
        "the cost of the compromise could not be worked out (time limit)",
        "the sensitivity could not be worked out (time limit)",
    )


def test_a_plain_problem_is_solved_once(monkeypatch):
    calls, optimise = [], planning.optimise
    monkeypatch.setattr(planning, "optimise", lambda *arguments: calls.append(1) or optimise(*arguments))
    result = adtopt.solve(truth.problem(groups=[{"x": 0.6, "units": 5}, {"x": 1, "units": 2}]))
    assert len(calls) == 1
    assert not {"sensitivity", "compromise"} & result.to_dict().keys()


@pytest.mark.parametrize(
    ("demand", "holds"),
    [
        ({"units": {"min": 3}}, lambda units, total: units >= 3),
        ({"units": 2}, lambda units, total: units == 2),
        ({"weight": {"min": 0.3}}, lambda units, total: units >= 0.3 * total),
    ],
)
def test_a_compromise_in_whole_units_matches_enumeration(demand, holds):
    result = adtopt.solve(truth.problem(groups=[{"x": 0.3, **demand}, {"x": 0.6}, {"x": 1}]))
    least = min(truth.criterion(p) for p in truth.plans(3) if holds(p[0][1], sum(units for _, units, _ in p)))
    free = min(map(truth.criterion, [*truth.plans(3), *(plan for plan in truth.plans(2) if plan[0][0] == 0.6)]))
    found = result.to_dict()["compromise"]
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6))
    assert (found["groups"], found["left_out"]) == ([0], [0])
    assert (found["efficiency"], found["proven_efficiency"]) == pytest.approx((free / least,) * 2, rel=1e-5)
    assert f"The compromise costs {100 * (1 - free / least):.3g}%" in words(result)


def test_a_group_that_is_needed_is_not_left_out():
    result = adtopt.solve(truth.problem(groups=[{"x": 0.6}, {"x": 1, "units": {"min": 4}}]))
    plans = [plan for plan in truth.plans(2) if plan[0][0] == 0.6]
    least = min(truth.criterion(plan) for plan in plans if plan[1][1] >= 4)
    assert result.compromise.left_out == ()
    assert result.compromise.efficiency == pytest.approx(min(map(truth.criterion, plans)) / least, rel=1e-6)
    assert result.compromise.proven == pytest.approx(result.compromise.efficiency, rel=1e-5)


def test_one_free_stress_level_is_no_rival():
    result = adtopt.solve(revised(adtopt.load("wiener-interior"), {"design.groups": [{}, {"x": 1, "weight": 0.3}]}))
    least = truth.least(lambda x: truth.criterion(truth.shares(x, 0.7)), [0.7]).fun
    assert result.compromise.proven == pytest.approx(truth.best_shares(4) / least, rel=1e-4)


def test_a_compromise_in_shares_matches_an_optimisation_of_its_own():
    groups = [{}, {"x": 0.85, "weight": {"min": 0.2}}, {"x": 1}]
    result = adtopt.solve(revised(adtopt.load("wiener-interior"), {"design.groups": groups}))
    own = truth.least(lambda x, w: truth.criterion([(x, 80 * w, 10), (0.85, 20, 10), (1, 80 - 80 * w, 10)]), [0.7, 0.8])
    assert (result.status, result.objective) == ("optimal", pytest.approx(own.fun, rel=1e-6))
    assert result.plan.groups[1].weight == pytest.approx(0.2, abs=1e-6)
    assert result.compromise.efficiency == pytest.approx(truth.best_shares(4) / own.fun, rel=1e-5)
    assert ("weight", 0.2, False) in {(one.key, one.limit, one.upper) for one in result.binding}


@pytest.mark.parametrize("robust", ["average", "worst"])
def test_a_compromise_can_be_robust_too(robust):
    slopes = [1, 4]
    groups = [{"x": 0.3}, {"x": 0.6, "units": {"min": 3}}, {"x": 1}]
    result = adtopt.solve(truth.problem(groups=groups, uncertainty={"robust": robust, "b": {"values": slopes}}))
    plans = [*truth.plans(3), *(plan for plan in truth.plans(2) if 0.6 not in (plan[0][0], plan[1][0]))]
    values = np.array([[truth.criterion(plan, b) for b in slopes] for plan in plans])
    allowed = np.array([len(plan) == 3 and plan[1][1] >= 3 for plan in plans])
    objective = (values / values[allowed].min(axis=0)).max(axis=1) if robust == "worst" else stats.gmean(values, axis=1)
    assert result.objective == pytest.approx(objective[allowed].min(), rel=1e-6)
    assert result.compromise.best == pytest.approx(objective.min(), rel=1e-6)
