"""Groups with a fixed schedule of their own, beside others."""

import itertools
import re

import numpy as np
import pytest
from small_problems import OBJECTIVES, document

import adtopt
from adtopt.formulations.designs.plan import Group, even_times
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
OWN = {"x": 0.3, "times": [0, 2, 7]}
COST = {"budget": 75, "unit": 9, "inspection": 1.5, "time": 0.5, "group": 2}
EVEN = {"interval": [2, 3], "inspections": {"min": 2, "max": 4}}
EVEN_SCHEDULES = [even_times(count, interval) for count in (2, 3, 4) for interval in (2, 3)]
PICKED = {"allowed_times": [1, 3, 4, 9], "inspections": 2}


def beside(model, design, first=OWN, cost=COST):
    design = {"groups": [first, {"x": 1}], "units": {"max": 4}} | design
    return document(model, OBJECTIVES[3], design, cost)


def best_of_all(source, schedules):
    """With the second group on each of these schedules."""
    problem = adtopt.load(source)
    own = tuple(source["design"]["groups"][0]["times"])
    plans = (
        problem.design.plan_type((Group({"x": 0.3}, n, own[-1], own), Group({"x": 1}, m, times[-1], times)))
        for n, m, times in itertools.product(range(1, 5), range(1, 5), schedules)
    )
    return min(criterion_of(problem, plan) for plan in plans if cost_of(problem, plan).total <= COST["budget"])


@pytest.mark.parametrize(
    ("model", "design", "schedules", "solver"),
    [
        ("gamma", EVEN, EVEN_SCHEDULES, "oa"),
        ("power-clock", EVEN, EVEN_SCHEDULES, "spatial"),
        ("path", EVEN, EVEN_SCHEDULES, "auto"),
        ("gamma", {"times": [1, 5]}, [(1, 5)], "auto"),
        ("power-clock", PICKED, list(itertools.combinations(PICKED["allowed_times"], 2)), "auto"),
    ],
)
def test_the_best_of_all_plans_is_proved(model, design, schedules, solver):
    source = beside(model, design)
    result = adtopt.solve(source, solver=solver, comparisons=False)
    best = best_of_all(source, schedules)
    assert result.status == "optimal"
    assert result.plan.groups[0].times == (0, 2, 7)
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.bound <= best * (1 + 1e-9)


def test_free_times_beside_own_ones_beat_a_lattice():
    source = beside("power-clock", {"spacing": "free", "min_gap": 1, "inspections": 2, "duration": {"max": 6}})
    result = adtopt.solve(source, solver="spatial", comparisons=False)
    assert result.gap <= 0.02
    assert result.plan.groups[0].times == (0, 2, 7)
    assert result.bound <= best_of_all(source, list(itertools.combinations((1, 2, 4, 6), 2))) * (1 + 1e-9)


def test_advice_moves_no_own_time():
    source = beside("path", {"interval": {"min": 1, "max": 9}, "inspections": [2, 3]}, cost=COST | {"budget": 61.3})
    result = adtopt.solve(source)
    assert "cost.budget" in [binding.key for binding in result.binding]
    assert (result.rounded or result).plan.groups[0].times == (0, 2, 7)


def test_an_inspected_life_test_needs_no_other_schedule():
    groups = [{"x": 0.3, "times": [20, 45]}, {"x": 1, "times": [6, 10, 14]}]
    source = document("wiener", OBJECTIVES[3], {"kind": "life-test", "groups": groups, "units": {"max": 4}})
    source["cost"] = COST | {"time": 0.1}
    result = adtopt.solve(source, comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_of_all(source, [(6, 10, 14)]), rel=1e-6)


@pytest.mark.parametrize(
    ("limit", "cost"),
    [
        ({"total_units": {"max": 9}, "total_measurements": {"max": 30}}, None),
        ({}, COST),
    ],
)
def test_shares_beat_every_rival_with_their_bound(limit, cost):
    groups = [{"x": 0.3, "times": [1, 2, 4, 6, 9], "weight": {"max": 0.55}}, {"x": 1}]
    design = {"kind": "approximate", "groups": groups, "inspections": 2, "interval": 3} | limit
    problem = adtopt.load(document("gamma", OBJECTIVES[3], design, cost))
    result = adtopt.solve(problem, comparisons=False)
    rivals = [{"groups": [{"weight": share}, {"weight": 1 - share}]} for share in (0.3, 0.45, 0.5, 0.55)]
    best = min(adtopt.evaluate(problem, rival).objective for rival in rivals)
    assert result.status == "optimal"
    assert result.bound <= best * (1 + 1e-9)
    assert result.objective == pytest.approx(best, rel=0.01)


def test_the_reading_at_time_0_counts_for_its_group_alone():
    """Against the variance of a line's slope by generalised least squares, which the variances do not disturb."""
    schedules = ([0, 3, 6], [2, 9])
    source = {
        "model": {
            "family": "mixed-effects",
            "path": "start + rate*t",
            "measurement_variance": 0.25,
            "random": {"start": {"distribution": "normal", "mean": "level", "sd": "spread"}},
        },
        "parameters": {"level": 1, "rate": 0.2, "spread": 0.4},
        "objective": {"criterion": "V", "target": "rate"},
        "design": {"groups": [{"times": times} for times in schedules], "total_units": 5},
    }
    information = np.zeros((2, 2))
    for units, times in zip((2, 3), schedules, strict=True):
        regressors = np.vander(times, 2)
        information += units * regressors.T @ np.linalg.solve(0.16 + 0.25 * np.eye(len(times)), regressors)
    result = adtopt.evaluate(source, {"groups": [{"units": 2}, {"units": 3}]})
    assert result.objective == pytest.approx(np.linalg.inv(information)[0, 0], rel=1e-9)
    assert not result.violations


def test_the_prescribed_stability_study():
    result = adtopt.solve("drug-stability", comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(3.22060583, rel=1e-6)
    assert [group.units for group in result.plan.groups] == [21, 6, 3]


@pytest.mark.parametrize(
    ("design", "times"),
    [
        ({"inspect_at_zero": True, "times": [4]}, [(0, 2, 7), (0, 4)]),
        ({"times": [0, 4]}, [(2, 7), (0, 4)]),
    ],
)
def test_only_inspect_at_zero_adds_to_own_times(design, times):
    result = adtopt.evaluate(beside("gamma", design, {"x": 0.3, "times": [2, 7]}), {"units": 2, "groups": [{}, {}]})
    assert [group.times for group in result.plan.groups] == times
    assert not result.violations


def test_other_times_break_a_limit():
    plan = {"units": 2, "groups": [{"times": [0, 3, 7]}, {"inspections": 2, "interval": 3}]}
    (violation,) = adtopt.evaluate(beside("gamma", EVEN), plan).violations
    assert "an inspection time of group 1 is 3, and design.times allows" in str(violation)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (EVEN | {"schedule": "shared"}, 'groups[0].times: schedule = "shared" gives all groups the same times'),
        ({"groups": [OWN | {"interval": 2}]}, "groups[0].interval: the group's times fix"),
        ({"groups": [OWN, {"duration": 3}], "times": [1, 3]}, "groups[1].duration: design.times is the schedule"),
        ({"groups": [{"times": [3, 2]}]}, "groups[0].times must rise"),
        ({"groups": [{"times": [0]}]}, "and end after 0"),
        ({"destructive": True, "duration": [1, 2]}, "groups[0].times: a destructive test reads each unit once"),
        ({"kind": "life-test"} | EVEN, "groups[0].times: an inspection at time 0 tells nothing"),
        ({"kind": "step-stress", "groups": None, "steps": [OWN]}, "steps[0].times: each step is inspected at equal"),
    ],
)
def test_contradictions_are_refused(design, words):
    with pytest.raises(adtopt.InputError, match=re.escape(words)):
        adtopt.load(beside("gamma", design))
