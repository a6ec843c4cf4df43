"""A price for each group, in the verdict and in each search."""

import numpy as np
import pytest
from small_problems import OBJECTIVES, all_plans, brute_force, document

import adtopt
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.search.counts.tree import Counts
from adtopt.formulations.search.listed import OuterApproximation
from adtopt.formulations.search.price.tree import BranchAndPrice
from adtopt.formulations.search.steps.tree import StepSearch
from adtopt.formulations.search.structure import searchable
from adtopt.formulations.search.supports.screening import SupportSearch
from adtopt.solvers.outcome import Limits

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LEVELS = {"values": [0.3, 0.6, 1]}
INSIDE = {"criterion": "V", "target": "a + 0.6*b"}  # one group at 0.6 estimates it, and so do two
DESIGN = {"groups": 2, "units": {"max": 5}, "inspections": {"max": 3}, "interval": 3}
COST = {"budget": 120, "unit": 9, "inspection": 0.4}
STEPS = {"kind": "step-stress", "steps": 2, "units": {"max": 6}, "inspections": {"max": 4}, "interval": 3}


def priced(group, design=DESIGN, objective=INSIDE, model="gamma"):
    return document(model, objective, design, COST | {"group": group}, LEVELS)


def cheapest(source):
    values = all_plans(source)[0]
    source["objective"] = source["objective"] | {"at_most": 1.001 * np.quantile(values[values < np.inf], 0.4)}
    return source


def alone(kind, source):
    evaluator = formulation_of(adtopt.load(source), lazy=True).evaluator
    return kind(evaluator).run(searchable(evaluator), Limits(gap=1e-7).within(60))


def test_the_verdict_charges_each_group_at_its_stress():
    groups = [{"x": x, "units": 2, "inspections": 3} for x in (0.3, 1)]
    result = adtopt.evaluate(priced("10 + 20*x"), {"groups": groups})
    assert result.to_dict()["cost_by_item"] == pytest.approx({"unit": 36, "inspection": 4.8, "time": 0, "group": 46})
    assert result.cost == pytest.approx(86.8)


def test_groups_in_one_chamber_each_pay_their_price():
    design = {"destructive": True, "groups": 3, "units": {"max": 3}, "duration": [0, 2, 5]}
    source = document("gauge", OBJECTIVES[0], design, {"time": 1, "group": 7}, LEVELS)
    groups = [{"x": 1, "units": 2, "duration": duration} for duration in (0, 2, 5)]
    assert adtopt.evaluate(source, {"groups": groups}).cost == 5 + 3 * 7


@pytest.mark.parametrize(("price", "groups"), [(2, 2), ("45 - 10*x", 1)])
def test_the_price_decides_the_number_of_groups(price, groups):
    source = priced(price)
    result = adtopt.solve(source, comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(source), rel=1e-6)
    assert len(result.plan.groups) == groups


@pytest.mark.parametrize("kind", [Counts, OuterApproximation])
@pytest.mark.parametrize("source", [priced("45 - 10*x"), cheapest(priced("20 - 10*x"))])
def test_a_special_search_alone_finds_the_best_of_all_plans(kind, source):
    best = brute_force(source)
    outcome = alone(kind, source)
    assert outcome.objective == pytest.approx(best, rel=1e-7)
    assert 0.9 * best < outcome.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("objective", [OBJECTIVES[0], OBJECTIVES[3]])
def test_supports_charge_each_group(objective):
    source = priced("30 - 10*x", DESIGN | {"units": {"max": 10}}, objective, "wiener")
    outcome = alone(SupportSearch, source)
    assert (outcome.objective, outcome.bound) == pytest.approx((brute_force(source),) * 2, rel=1e-6)


def test_a_step_pays_once_however_often_it_is_inspected():
    for source in (priced("5 + 30*x", STEPS, OBJECTIVES[3]), cheapest(priced("30*x", STEPS, INSIDE, "power-clock"))):
        outcome = alone(StepSearch, source)
        assert (outcome.objective, outcome.bound) == pytest.approx((brute_force(source),) * 2, rel=1e-6)


def test_columns_pay_the_price():
    source = priced("45 - 10*x")
    evaluator = formulation_of(adtopt.load(source), lazy=True).evaluator
    tree = BranchAndPrice(evaluator, searchable(evaluator))
    tree.relax(Limits())
    tree.grow(20, Limits())
    assert brute_force(priced(0)) < tree.bound <= brute_force(source) * (1 + 1e-7)


@pytest.mark.parametrize("source", [priced("45 - 10*x"), cheapest(priced(12, DESIGN, OBJECTIVES[0]))])
def test_spatial_branching_proves_the_best_of_all_plans(source):
    result = adtopt.solve(source, solver="spatial", comparisons=False)
    assert (result.objective, result.bound) == pytest.approx((brute_force(source),) * 2, rel=2e-4)


@pytest.mark.parametrize("groups", [{"groups": [{"x": 0.3}, {"x": 1}]}, {}])
def test_shares_divide_what_the_groups_leave(groups):
    design = {"kind": "approximate", "inspections": 3, "interval": 3} | groups
    free = adtopt.solve(priced(0, design, OBJECTIVES[3]), comparisons=False)
    result = adtopt.solve(priced(20, design, OBJECTIVES[3]), comparisons=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(free.objective * 120 / (120 - 2 * 20), rel=1e-5)


def test_a_budget_that_the_groups_use_up_is_explained():
    with pytest.raises(adtopt.NoPlanError, match=r"would do is 138\.8\. Of that, 120 is cost\.group"):
        adtopt.solve(priced(60, DESIGN, OBJECTIVES[0]))
