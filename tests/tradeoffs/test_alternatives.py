"""The plan in round numbers, and the cost of having no group with a single unit."""

import csv
import json
import math

import pyomo.core as pyo
import pytest

import adtopt
from adtopt.cli import main
from adtopt.formulations.advice.round_numbers import FreeNumber
from adtopt.formulations.advice.single_units import least_units_of
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.reading.read_plan import read_plan
from adtopt.formulations.search.optimise import faults_of, objective_of
from adtopt.solvers.outcome import Limits


def wiener(design=(), **tables):
    """Its best lower stress lies inside the range."""
    return {
        "model": {"family": "wiener", "drift": "exp(a + b * x)", "dispersion": "v", "threshold": 30.0},
        "parameters": {"a": -5.0, "b": 4.0, "v": 0.01},
        "stress": {"x": {"use": 0.0, "min": 0.1, "max": 1.0}},
        "objective": {"criterion": "V", "target": "mean"},
        "design": {"groups": 2, "inspections": 10, "interval": 4.0, "total_units": 12, **dict(design)},
        **tables,
    }


def is_multiple(value, step):
    return math.isclose(value / step, round(value / step), abs_tol=1e-9)


def checked(result):
    """The round plan, read back from the JSON and judged anew."""
    content = json.loads(json.dumps(result.to_dict()))["rounded"]
    unused = []
    plan = read_plan(content, result.problem, unused)
    assert not unused
    assert not faults_of(result.problem, plan)
    assert content["efficiency"] == pytest.approx(min(result.objective / objective_of(result.problem, plan), 1.0))
    return plan


@pytest.mark.parametrize(
    ("number", "roundest"),
    [
        (FreeNumber(54.76, Range(50, 70)), {50, 55, 60}),
        (FreeNumber(0.6804, Range(0, 1)), {0.5, 0.6, 0.7, 0.8}),
        (FreeNumber(-12.3, Range(-40, 0)), {-30, -20, -10, 0}),
        (FreeNumber(47.31, Range(1, 500), is_time=True, period=24), {24, 30, 40, 48, 50, 60, 72, 1}),
        (FreeNumber(3.4, Range(0.5), is_time=True, period=24), {2, 3, 4, 5, 0.5, 24, 48}),
    ],
)
def test_the_roundest_numbers_depend_on_the_range_and_the_unit(number, roundest):
    assert not number.is_round
    assert {value for value, grade in number.nearby().items() if grade == 0} == roundest


def test_evaluate_confirms_the_round_plan():
    result = adtopt.solve(wiener())
    assert not is_multiple(result.plan.groups[0].stress["x"], 0.005)
    assert is_multiple(checked(result).groups[0].stress["x"], 0.05)
    judged = adtopt.evaluate(wiener(), result.to_dict()["rounded"])
    assert not judged.violations
    assert 0.98 < judged.efficiency == pytest.approx(result.rounded.efficiency, rel=1e-4)
    assert "In round numbers" in str(result)


def test_nothing_is_offered_for_listed_values_or_without_comparisons():
    listed = adtopt.solve(wiener(stress={"x": {"use": 0.0, "values": [0.6123, 0.9876]}}))
    assert "rounded" not in listed.to_dict()
    assert listed.in_round_numbers() is listed
    assert "rounded" not in adtopt.solve(wiener(), comparisons=False).to_dict()


@pytest.mark.parametrize(
    ("key", "problem"),
    [
        ("design.region", wiener({"region": "x <= 0.9987"})),
        ("design.failed", wiener({"failed": {"max": 0.01}, "interval": 9.0})),
        (
            "cost.budget",
            wiener({"interval": {"min": 1, "max": 9}, "schedule": "shared"}, cost={"time": 1, "budget": 79.7}),
        ),
    ],
)
def test_a_limit_that_plain_rounding_breaks_is_kept(key, problem):
    result = adtopt.solve(problem, gap=0.01)
    groups = [
        {"x": round(group.stress["x"], 2), "units": round(group.units), "interval": round(group.interval, 1)}
        for group in result.plan.groups
    ]
    plain = read_plan({"groups": groups}, result.problem)
    assert key in {limit.key for limit in limits_of(result.problem, plain) if not limit.holds}
    for group in checked(result).groups:
        assert is_multiple(group.stress["x"], 0.005)
        assert is_multiple(group.interval, 0.01)
    assert result.rounded.efficiency > 0.9


def test_the_cheapest_shares_stay_precise_enough():
    problem = wiener(cost={"unit": 10.0})
    problem["design"] = {"kind": "approximate", "inspections": 10, "interval": 4.0}
    problem["objective"]["at_most"] = 1e5
    result = adtopt.solve(problem)
    assert is_multiple(checked(result).groups[0].stress["x"], 0.05)
    assert 0 < result.to_dict()["rounded"]["extra_cost"] < 0.02 * result.cost


def test_a_fixed_duration_gets_inspections_that_divide_it():
    problem = wiener({"duration": 100.0, "inspections": {"max": 7}})
    del problem["design"]["interval"]
    assert {group.interval for group in checked(adtopt.solve(problem, gap=0.01)).groups} <= {20.0, 25.0, 50.0, 100.0}


def test_added_constraints_are_kept_and_the_model_keeps_its_solution():
    formulation = adtopt.formulate(wiener({"total_units": 4}))
    model = formulation.model
    model.apart = pyo.Constraint(expr=model.stress[1, "x"] - model.stress[0, "x"] >= 0.5013)
    result = adtopt.solve(formulation, gap=0.01)
    for plan in (checked(result), least_units_of(result, Limits(), math.inf, formulation).alternative.plan):
        assert plan.groups[1].stress["x"] - plan.groups[0].stress["x"] >= 0.5012
    assert [group.units for group in plan.groups] == [2, 2]
    assert formulation.plan() == result.plan
    assert len(formulation.added_constraints()) == 1


def test_the_sheet_of_the_round_plan(tmp_path, capsys):
    assert main(["solve", "bond-destructive", "--round", "--sheet", str(tmp_path / "sheet.csv")]) == 0
    assert "54.76" not in capsys.readouterr().out
    cells = {cell for row in csv.reader((tmp_path / "sheet.csv").read_text("utf-8-sig").splitlines()) for cell in row}
    assert "55" in cells


def test_a_least_number_costs_what_a_solve_with_its_key_says():
    stress = {"x": {"use": 0.0, "values": [0.6, 1.0]}}
    result = adtopt.solve(wiener({"total_units": 5}, stress=stress), comparisons=False)
    assert any("group 2 has a single unit" in one and "design.units.min" in one for one in result.warnings)
    least = least_units_of(result, Limits(), took=math.inf)
    raised = adtopt.solve(wiener({"total_units": 5, "units": {"min": 2}}, stress=stress))
    assert least.settled
    assert 1 > least.alternative.efficiency == pytest.approx(result.objective / raised.objective, rel=1e-3)
    assert not any("single unit" in one for one in raised.warnings)


def test_no_warning_where_the_file_asks_for_one_unit():
    stress = {"x": {"use": 0.0, "values": [0.6, 1.0]}}
    result = adtopt.solve(wiener({"total_units": 5, "groups": [{"x": 0.6}, {"x": 1.0, "units": 1}]}, stress=stress))
    assert not any("single unit" in one for one in result.warnings)
    assert result.least_units is None


def test_a_singular_plan_is_split_between_round_stresses():
    problem = wiener(objective={"criterion": "V", "target": "a + 0.6123 * b"})
    problem["parameters"]["b"] = 0.1
    problem["design"] = {"kind": "approximate", "total_units": 12, "inspections": 10, "interval": 4.0}
    result = adtopt.solve(problem)
    assert len(result.plan.groups) == 1
    assert all(is_multiple(group.stress["x"], 0.005) for group in checked(result).groups)
    assert result.rounded.efficiency > 0.98
