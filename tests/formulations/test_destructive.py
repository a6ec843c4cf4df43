"""Destructive tests: one reading of each unit, unaged units, and chambers that groups share."""

import itertools
from functools import cache

import numpy as np
import pyomo.core as pyo
import pytest
from small_problems import OBJECTIVES, document

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.bounds.gains import Enclosed
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.search.tidying import tidied
from adtopt.solvers.boxes import Boxes

A = 1.0
B = 0.5
SD = 0.3
LEVELS = [0.4, 1.0]
TIMES = [0, 1, 2]
PRICES = {"unit": 2, "inspection": 1, "time": "1 + x"}


def source(design, cost=None, stress=None, clock="sqrt(t)", **objective):
    return {
        "model": {
            "family": "mixed-effects",
            "path": f"start + a*exp(b*x)*{clock} + e",
            "random": {"e": {"distribution": "normal", "mean": 0, "sd": SD}},
        },
        "parameters": {"start": 2.0, "a": A, "b": B} | ({"q": 0.4} if "q" in clock.replace("sqrt", "") else {}),
        "stress": {"x": {"use": 0, **(stress or {"values": LEVELS})}},
        "objective": {"criterion": "A", **objective},
        "design": {"destructive": True, **design},
        **({"cost": cost} if cost else {}),
    }


def information(x, t):
    """Of one reading, by hand."""
    slope = np.exp(B * x) * np.sqrt(t)
    gradient = np.array([1.0, slope, A * x * slope])
    return np.outer(gradient, gradient) / SD**2


@cache
def all_plans(groups, most_units):
    """The A criterion and the cost of every plan, by hand, with the time of each chamber paid once."""
    units = np.array(list(itertools.product(range(1, most_units + 1), repeat=groups)))
    values = []
    costs = []
    for options in itertools.combinations_with_replacement(itertools.product(LEVELS, TIMES), groups):
        totals = np.einsum("ng,gij->nij", units, [information(*option) for option in options])
        if np.linalg.matrix_rank(totals[0], tol=1e-7) == 3:
            running = sum((1 + x) * max((t for own, t in options if own == x), default=0) for x in LEVELS)
            values += np.linalg.inv(totals).trace(axis1=1, axis2=2).tolist()
            costs += (3 * units.sum(axis=1) + running).tolist()
    return np.array(values), np.array(costs)


def best_within(budget):
    return min(values[costs <= budget].min() for values, costs in (all_plans(3, 3), all_plans(4, 3)))


FOUR_GROUPS = {"groups": 4, "units": {"max": 3}, "duration": TIMES}


@pytest.mark.parametrize("solver", ["auto", "spatial"])
def test_the_proved_optimum_is_that_of_enumeration(solver, budget=37):
    result = adtopt.solve(source(FOUR_GROUPS, PRICES | {"budget": budget}), solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_within(budget), rel=1e-7)
    assert result.bound <= best_within(budget) * (1 + 1e-9)
    assert result.certificate.equivalence_bound <= best_within(budget) * (1 + 1e-9)
    assert result.certificate.solver == {"auto": "oa"}.get(solver, solver)
    # The plan could not be afforded if each group paid for its own time.
    assert 3 * result.plan.units + sum((1 + g.stress["x"]) * g.duration for g in result.plan.groups) > budget


def test_listed_groups_share_a_chamber_in_the_cheapest_plan():
    values, costs = all_plans(4, 3)
    at_most = best_within(37) * 1.001
    result = adtopt.solve(
        source(
            {**FOUR_GROUPS, "groups": [{"x": 0.4}, {"duration": 2}, {"x": 1}, {"x": 0.4, "duration": 0}]},
            PRICES,
            at_most=at_most,
        ),
        solver="spatial",
    )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(costs[values <= at_most].min())


@pytest.mark.parametrize("form", ["compact", "convex"])
@pytest.mark.parametrize("groups", [3, [{}, {}, {}]])
def test_the_models_pay_for_a_chamber_once(form, groups):
    problem = adtopt.load(source({**FOUR_GROUPS, "groups": groups}, PRICES | {"budget": 99}))
    formulation = formulation_of(problem, form)
    for durations, running in (((2, 1, 0), 1.4 * 2), ((2, 2, 1), 1.4 * 2 + 2 * 1)):
        entries = [{"x": x, "duration": t, "units": 2} for x, t in zip((0.4, 0.4, 1), durations, strict=True)]
        plan = load_plan({"groups": entries}, problem)
        formulation.load(formulation.space.point(plan))
        assert pyo.value(formulation.model.cost) == pytest.approx(18 + running) == cost_of(problem, plan).total
        for row in formulation.model.component_data_objects(pyo.Constraint):
            assert min(row.lslack(), row.uslack()) > -1e-7, row.name


def test_a_plan_saves_money_by_making_continuous_stresses_equal():
    groups = [{"x": 1, "duration": 9}, {"x": {"min": 0.9}, "duration": 4}, {"x": 0.4, "duration": 4}]
    problem = source({"groups": groups}, PRICES | {"budget": 40}, {"min": 0.4, "max": 1})
    problem["cost"]["time"] = 2
    result = adtopt.solve(problem)
    assert result.status == "optimal"
    assert [group.stress["x"] for group in result.plan.groups] == [1, 1, 0.4]
    assert "One chamber holds groups 1 and 2." in str(result)


def test_the_best_shares_are_those_of_a_grid():
    """The multiplicative algorithm for D, on a grid of stresses and times."""
    grid = np.array([information(x, t) for x in np.linspace(0.2, 1, 49) for t in (0, 0.1, 1, 4, 9)])
    shares = np.full(len(grid), 1 / len(grid))
    for _ in range(1500):
        total = np.tensordot(shares, grid, 1)
        gains = np.tensordot(grid, np.linalg.inv(total), 2) / 3
        shares *= gains
    on_grid = np.linalg.det(total) ** (-1 / 3)
    design = {"kind": "approximate", "duration": {"max": 9}, "total_units": 1}
    result = adtopt.solve(source(design, stress={"min": 0.2, "max": 1}, criterion="D"))
    assert result.status == "optimal"
    assert on_grid / gains.max() * (1 - 1e-4) <= result.bound <= result.objective <= on_grid * (1 + 1e-9)
    assert sorted(group.duration for group in result.plan.groups) == [0, 9, 9]


def test_of_equally_good_plans_the_one_farthest_from_singular_is_given():
    """Meeker and Escobar's values. On a grid of times the exchange ends at a twin without unaged units."""
    problem = adtopt.load("bond-destructive").document
    result = adtopt.solve({**problem, "design": {**problem["design"], "duration": {"min": 0, "max": 16, "step": 1}}})
    assert result.status == "optimal"
    assert [group.duration for group in result.plan.groups] == [0, 16, 16]
    assert [group.weight for group in result.plan.groups] == pytest.approx([0.20, 0.635, 0.16], abs=0.005)
    assert " any " in str(result)


ANY_TIME = {"groups": 1, "units": 1, "duration": {"max": 9}}


@pytest.mark.parametrize(
    "problem",
    [
        source(ANY_TIME, stress={"min": 0.2, "max": 1}, clock="t^q"),
        *(document(model, OBJECTIVES[0], {"destructive": True, **ANY_TIME}) for model in ("gamma", "gauge", "path")),
    ],
)
@np.errstate(all="ignore")
def test_the_gain_is_enclosed_on_boxes_that_reach_time_zero(problem):
    evaluator = Evaluator(Space(adtopt.load(problem), np.inf))
    ends = np.array([0.0, 1e-9, 0.01, 0.5, 9.0])
    boxes = Boxes.between(np.array([[0.5], [0.0]]) + 0 * ends, np.array([0.6 + 0 * ends, ends]))
    size = len(evaluator.problem.parameters)
    dual = np.random.default_rng(0).normal(size=(1, size, size, 1)) + 0 * ends
    high = Enclosed(evaluator, (0,)).enclose(boxes, dual).high
    assert np.isfinite(high[:3]).all()
    for share in (0.0, 1e-6, 0.1, 0.5, 1.0):
        points = boxes.low + share * (boxes.high - boxes.low)
        assert np.all(gains_at(evaluator.bounding((0,), points), dual) <= high)


@pytest.mark.parametrize(("model", "tells"), [("wiener", False), ("gauge", True)])
def test_an_unaged_process_tells_only_of_the_gauge(model, tells):
    problem = adtopt.load(document(model, OBJECTIVES[0], {"destructive": True, **ANY_TIME}))
    evaluator = Evaluator(Space(problem, np.inf))
    size = len(problem.parameters)
    (matrix,) = evaluator.matrices((0,), np.array([[0.5], [0.0]]), [np.eye(size)])[..., 0]
    assert matrix == pytest.approx(np.diag(np.eye(size)[-1] * tells / (2 * 0.3**2)))


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"kind": "life-test"}, 'which kind = "life-test" does not do'),
        ({"groups": [{"inspections": 2}]}, r"groups\[0\].inspections: a destructive test reads each unit once"),
        ({"duration": 0}, "some units must be aged"),
        ({"destructive": False}, "design.duration = 0: it must be positive"),
    ],
)
def test_a_contradiction_is_refused_with_its_reason(design, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(source(FOUR_GROUPS | design))


def test_a_plan_with_two_readings_of_a_unit_is_refused():
    with pytest.raises(adtopt.InputError, match="give each time a group of its own"):
        adtopt.evaluate(source(FOUR_GROUPS), {"groups": [{"x": 1, "units": 2, "times": [4, 9]}]})


def test_a_range_from_zero_is_refused_where_early_readings_have_no_bound():
    with pytest.raises(adtopt.InputError, match="the clock's q has no finite bound; give it a min above 0"):
        adtopt.solve(document("power-clock", OBJECTIVES[0], {"destructive": True, **ANY_TIME}))


def test_a_robust_plan_of_shares_has_unaged_units():
    problem = source({"kind": "approximate", "duration": TIMES, "total_units": 10})
    result = adtopt.solve(problem | {"uncertainty": {"robust": "average", "b": {"values": [0.3, 0.7]}}})
    assert result.status == "optimal"
    assert sorted(group.duration for group in result.plan.groups) == [0, 2, 2]


def test_whole_units_are_moved_to_the_twin_with_unaged_units():
    document = adtopt.load("bond-destructive").document
    design = {"destructive": True, "groups": 3, "duration": {"max": 16}, "total_units": 88}
    problem = adtopt.load({**document, "design": design})
    entries = [(54.764, 16, 56), (70, 2.207, 22), (70, 5.749, 10)]
    plan = load_plan({"groups": [{"temperature": x, "duration": t, "units": n} for x, t, n in entries]}, problem)
    value = criterion_of(problem, plan)
    twin = tidied(problem, plan, lambda other: criterion_of(problem, other) <= value * (1 + 5e-7))
    assert [group.units for group in twin.groups] == [17, 56, 15]
    assert twin.groups[0].duration == 0
