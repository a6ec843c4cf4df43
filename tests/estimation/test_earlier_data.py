"""`design.done` and `data.keep`: earlier data count towards the precision, exactly as they were read."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from small_problems import brute_force, document

import adtopt
from adtopt.api.solve import prepared
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.before import before_of

B10 = {"criterion": "V", "target": "quantile", "p": 0.1}
DESIGN = {"groups": [{"x": 0.3}], "units": {"max": 5}, "inspections": {"max": 4}, "interval": [2, 4]}
PRICES = {"unit": 10, "inspection": 1, "time": 0.5}
DONE = [{"x": 1.2, "units": 9, "times": [1, 3, 4]}, {"x": 0.6, "units": 6, "inspections": 2, "interval": 7}]
GROUPS = (Group({"x": 1.2}, 9, 4.0, (1.0, 3.0, 4.0)), Group({"x": 0.6}, 6, 14.0, (7.0, 14.0)))
WEIBULL = {
    "model": {"family": "weibull", "location": "a - b*x", "scale": "s"},
    "parameters": {"a": 3.0, "b": 1.2, "s": 0.6},
    "stress": {"x": {"use": 0, "min": 0.2, "max": 1}},
    "objective": B10,
    "design": {"kind": "life-test", "groups": [{"x": 0.2}], "units": 5, "duration": 20},
}


def readings(histories):
    """Of the Wiener process in `small_problems`. A unit's history has the stress up to each time."""
    random = np.random.default_rng(1)
    rows = []
    for unit, history in enumerate(histories, start=1):
        x, time = np.transpose(history)
        gaps = np.diff(time, prepend=0)
        level = np.cumsum(random.normal(np.exp(-1.7 + 1.8 * x) * gaps, np.sqrt(0.05 * gaps)))
        rows.append(pd.DataFrame({"unit": unit, "x": x, "time": time, "degradation": level}))
    return pd.concat(rows, ignore_index=True)


def histories_of(groups):
    return [[(group.stress["x"], time) for time in group.times] for group in groups for _ in range(group.units)]


def keeping(source, table, folder):
    table.to_csv(folder / "pilot.csv", index=False)
    return source | {"data": {"file": str(folder / "pilot.csv"), "keep": True}}


def test_the_best_second_stage_is_the_best_of_all():
    source = document("gamma", B10, DESIGN, PRICES | {"budget": 60})
    result = adtopt.solve(source | {"design": DESIGN | {"done": DONE}})
    fresh = adtopt.load(source)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(replace(fresh, done=Plan(GROUPS))))
    assert result.objective == pytest.approx(assess(fresh, Plan(GROUPS + result.plan.groups)).criterion)
    assert result.to_dict()["before"]["criterion_value"] == pytest.approx(assess(fresh, Plan(GROUPS)).criterion)
    assert "fresh units" in " ".join(str(result).split())


def test_a_result_says_when_earlier_data_suffice():
    result = adtopt.solve(document("gamma", B10 | {"within": 20}, DESIGN | {"done": DONE}, PRICES))
    assert (result.status, result.cost, result.before.suffices) == ("optimal", 12, True)
    assert result.warnings[0].startswith("no further test is needed for objective.within = 20")


@pytest.mark.parametrize("design", [{"kind": "approximate", "times": [3, 6]}, {"groups": 1}])
def test_no_plan_is_cheapest_if_earlier_data_suffice_and_plans_may_vanish(design):
    with pytest.raises(adtopt.NoPlanError, match="no further test is needed"):
        adtopt.solve(document("gamma", B10 | {"within": 20}, design | {"done": DONE}, PRICES))


def test_a_group_that_is_best_given_no_time_is_named():
    design = {"groups": [{"x": 0.3}, {"x": 1}], "done": DONE}
    with pytest.raises(adtopt.InputError, match="group 2 no time at all"):
        adtopt.solve(document("gamma", B10, design, PRICES | {"budget": 60}))


def test_the_cheapest_shares_on_top_of_earlier_data():
    """No split of a little less money reaches the factor, and the optimum uses both levels."""
    design = {"kind": "approximate", "times": [3, 6, 9], "done": DONE}
    problem = adtopt.load(document("gamma", B10 | {"within": 1.1}, design, {"unit": "1 + x"}, {"values": [0.3, 1]}))
    result = adtopt.solve(problem)

    def variance(share):
        pairs = ((0.3, share), (1, 1 - share))
        groups = (Group({"x": x}, part * 0.9999 * result.bound / (1 + x), 9.0, (3.0, 6.0, 9.0)) for x, part in pairs)
        return assess(problem, Plan(tuple(groups))).criterion

    assert (result.status, len(result.plan.groups)) == ("optimal", 2)
    assert 1 < minimize_scalar(variance, bounds=(0, 1)).fun / problem.objective.at_most < 1.0002


def test_a_kept_pilot_test_equals_the_same_groups_under_done(tmp_path):
    source = document("wiener", B10, DESIGN)
    kept, _ = prepared(keeping(source, readings(histories_of(GROUPS)), tmp_path))
    done = adtopt.load(source | {"parameters": dict(kept.parameters), "design": DESIGN | {"done": DONE}})
    plan = Plan((Group({"x": 0.3}, 2, 4.0, (2.0, 4.0)),))
    assert assess(kept, plan).covariance.matrix == pytest.approx(assess(done, plan).covariance.matrix)


def test_uneven_missing_and_stepped_readings_are_as_precise_as_their_fit(tmp_path):
    random = np.random.default_rng(0)
    levels = [(0.3, 0.3, 1, 1) if unit % 2 else (random.uniform(0.3, 1),) * 4 for unit in range(30)]
    table = readings([list(zip(own, np.cumsum(random.uniform(1, 3, 4)), strict=True)) for own in levels])
    table.loc[[1, 3, 4, 6, 15], "degradation"] = np.nan
    problem, fit = prepared(keeping(document("wiener", B10, DESIGN), table, tmp_path))
    assert before_of(problem).assessment.covariance.matrix == pytest.approx(fit.fit.covariance, abs=1e-12)


def test_no_reading_counts_after_a_step_that_ended_unread(tmp_path):
    table = readings([[(0.3, 2), (0.3, 4), (1, 6)]] * 6)
    table.loc[1, "degradation"] = np.nan
    (kept,) = prepared(keeping(document("wiener", B10, DESIGN), table, tmp_path))[0].kept
    assert [[step.times for step in profile] for profile in kept.profiles] == [[(2,)], [(2, 4), (6,)]]
    assert kept.remarks[0].startswith("1 of the readings")


def test_failed_units_share_the_ends_of_those_that_outlasted_them(tmp_path):
    rows = [(1, 2, 1, 2), (1, 3, 1, 2), (1, 5, 0, 4), (1, 7, 1, 1), (1, 9, 0, 3), (0.5, 8, 1, 1), (0.5, 12, 0, 5)]
    table = pd.DataFrame(rows, columns=["x", "time", "failed", "count"])
    (kept,) = prepared(keeping(WEIBULL, table, tmp_path))[0].kept
    assert {(g.stress["x"], g.duration, g.units) for g in kept.groups} == {(1, 5, 6), (1, 9, 6), (0.5, 12, 6)}


def test_inspected_lives_keep_their_inspections(tmp_path):
    rows = [(1, 0, 3, 2), (1, 3, 6, 4), (1, 6, 9, 2), (1, 9, None, 2), (0.5, 6, 12, 3), (0.5, 12, None, 5)]
    table = pd.DataFrame(rows, columns=["x", "lower", "upper", "count"])
    (kept,) = prepared(keeping(WEIBULL, table, tmp_path))[0].kept
    assert {(group.times, group.units) for group in kept.groups} == {((3, 6, 9), 10), ((6, 12), 8)}
    table.loc[0, "upper"] = 4
    with pytest.raises(adtopt.InputError, match="overlap"):
        prepared(keeping(WEIBULL, table, tmp_path))


def test_a_simulation_confirms_the_variance_with_a_kept_pilot_test(tmp_path):
    source = keeping(document("wiener", B10, DESIGN), readings(histories_of(GROUPS) * 2), tmp_path)
    plan = {"groups": [{"units": 5, "inspections": 4, "interval": 4}]}
    comparison = adtopt.simulate(source, plan, runs=1500, seed=1).comparison
    assert abs(comparison.empirical.value - comparison.asymptotic) < 3 * comparison.empirical.error
    assert before_of(prepared(source)[0]).criterion_value > comparison.asymptotic + 6 * comparison.empirical.error


def test_a_half_filled_sheet_is_planned_from_again(tmp_path):
    design = {"groups": [{"x": 0.3}, {"x": 1}], "units": 4, "times": [2, 4, 6, 8]}
    source = document("wiener", B10, design) | {"uncertainty": {"a": {"values": [-1.7]}}}
    first = adtopt.solve(source, comparisons=False)
    first.sheet(tmp_path / "first.csv")
    sheet = pd.read_csv(tmp_path / "first.csv")
    sheet["degradation"] = readings(histories_of(replace(g, units=4) for g in first.plan.groups))["degradation"]
    sheet.loc[sheet["time"] > 4, "degradation"] = np.nan
    second = adtopt.solve(keeping(source, sheet, tmp_path), comparisons=False)
    assert {(group.times, group.units) for group in second.problem.kept[0].groups} == {((2, 4), 4)}
    second.sheet(tmp_path / "second.csv")
    assert pd.read_csv(tmp_path / "second.csv")["unit"].min() == 9


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"units": 3, "times": [1]}, r"done\[0\].x is missing"),
        ({"x": 1, "times": [1]}, "give units"),
        ({"x": 1, "units": 3, "duration": 5}, "say when the group was inspected"),
        ({"x": 1, "units": 3, "times": [2, 1]}, "must rise"),
        ({"x": 1e4, "units": 3, "times": [1]}, "design.done: "),
    ],
)
def test_an_unclear_group_is_refused(entry, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(document("gamma", B10, DESIGN | {"done": [entry]}))
