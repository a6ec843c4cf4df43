"""Sweeps against enumeration, their files, and what they refuse."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import wiener_truth as truth

import adtopt
from adtopt.api import sweep as module
from adtopt.cli import main
from adtopt.formulations.advice.sweep import read_values
from adtopt.show.sweep import as_csv
from adtopt.symbolic.errors import Serious

BUDGETS = [20, 50, 80, 110]


@pytest.fixture(scope="module")
def along_the_budget():
    return adtopt.sweep(truth.problem(), "budget", "20:110:30")


def test_each_point_matches_enumeration(along_the_budget):
    content = along_the_budget.to_dict()
    none, *points = content["points"]
    best = np.array([truth.best(budget=budget) for budget in BUDGETS[1:]])
    assert content["key"] == "cost.budget"
    assert (none["status"], none["objective"]) == ("infeasible", None)
    assert f"the least that would do is {min(map(truth.cost, truth.plans())):g}" in none["reason"]
    assert [point["status"] for point in points] == ["optimal"] * 3
    assert [point["objective"] for point in points] == pytest.approx(best, rel=1e-6)
    assert [point["change"] for point in points[1:]] == pytest.approx(best[1:] / best[:-1] - 1, rel=1e-5)
    assert [point["slope"] for point in points[1:]] == pytest.approx(np.diff(best) / 30, rel=1e-5)
    assert f"50 to 110 lowers the V criterion by {100 * (1 - best[-1] / best[0]):.3g}%" in str(along_the_budget)


def test_the_csv_and_the_plot_hold_the_same_numbers(along_the_budget):
    rows = list(csv.DictReader(along_the_budget.to_csv().splitlines()))
    objectives = [point.objective for point in along_the_budget.points[1:]]
    assert [float(row["objective"]) for row in rows[1:]] == objectives
    assert (rows[0]["cost.budget"], rows[0]["objective"]) == ("20", "")
    assert rows[-1]["units"].split() == [f"{group.units:g}" for group in along_the_budget.points[-1].plan.groups]
    line, missing = along_the_budget.figures()["sweep"].axes[0].lines
    assert (list(line.get_ydata()[1:]), list(missing.get_xdata())) == ([float(row["factor"]) for row in rows[1:]], [20])


def test_each_plan_is_listed_with_its_stresses_and_warnings(along_the_budget):
    doubts = [(), ("few units",), ("few units", Serious("all fail")), ()]
    points = [replace(point, warnings=own) for point, own in zip(along_the_budget.points, doubts, strict=True)]
    problem = adtopt.load(truth.problem() | {"currency": "EUR"})
    answer = replace(along_the_budget, problem=problem, points=tuple(points))
    text = " ".join(str(answer).split())
    assert "Warning: at cost.budget = 80, all fail. Note: at cost.budget = 50 and 80, few units." in text
    for point in points[1:]:
        assert f"{point.value} " + ", ".join(f"{group.stress['x']:g}" for group in point.plan.groups) in text
    assert answer.figures()["sweep"].axes[0].get_xlabel() == "cost.budget (EUR)"


def test_a_point_is_a_plan(along_the_budget):
    point = along_the_budget.to_dict()["points"][-1]
    assert adtopt.evaluate(truth.problem(), point).objective == pytest.approx(point["objective"])


def test_it_says_where_relaxing_buys_nothing_more():
    problem = truth.problem(groups=[{"x": 0.6}, {"x": 1}])
    answer = adtopt.sweep(problem, "design.total_units.max", [4, 20, 30, -1])
    assert [point.status for point in answer.points] == ["optimal"] * 3 + ["invalid"]
    binds = [any(one.key == "design.total_units" for one in point.binding) for point in answer.points]
    assert binds == [True, False, False, False]
    assert "Nothing more is gained at 30" in " ".join(str(answer).split())


def test_the_command_writes_its_files_with_two_workers(tmp_path, capsys):
    (tmp_path / "p.json").write_text(json.dumps(truth.problem()))
    files = ["--csv", str(tmp_path / "t.csv"), "--plot", str(tmp_path / "t.svg")]
    assert main(["sweep", str(tmp_path / "p.json"), "b=2,4", "--workers", "2", "--json", *files]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["objective"] for point in points] == pytest.approx([truth.best(2), truth.best(4)], rel=1e-6)
    assert (tmp_path / "t.csv").read_text().startswith("parameters.b,status,")
    assert "<svg" in (tmp_path / "t.svg").read_text()


def test_an_interrupted_sweep_keeps_its_points(monkeypatch):
    def until_the_second(job):
        if job.value == 2:
            raise KeyboardInterrupt
        return module.SweepPoint(job.value, "infeasible", "=1+1")

    monkeypatch.setattr(module, "_solve", until_the_second)
    answer = adtopt.sweep(truth.problem(), "budget", "1:3")
    assert [point.status for point in answer.points] == ["infeasible", "not run", "not run"]
    assert as_csv(answer).splitlines()[1].endswith(",'=1+1")
    assert "No plan at 2 to 3: interrupted" in str(answer)
    assert answer.figures()["sweep"].axes


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("5, 1:3, 2", [5, 1, 2, 3]),
        ("10:0:4", [10, 6, 2]),
        ("-1e3,2.5", [-1000, 2.5]),
        (np.arange(2), [0, 1]),
    ],
)
def test_values(text, values):
    assert [(value, type(value)) for value in read_values(text)] == [(value, type(value)) for value in values]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["budget"], "write KEY=VALUES"),
        (["budget="], "is no number"),
        (["budget=1:2:0"], "is no range"),
        (["budget=0.5:2"], "is no range"),
        (["budget=nan"], "no finite number"),
        (["budget=1:1e300:1e-300"], "at most 1000 values"),
        (["budget=-1,0"], "greater than 0"),
        (["budgte=1"], "cost.budget"),
        (["cost.budgte=1"], "unknown key"),
        (["constants.k=1"], "no number of this problem"),
        (["x=1"], "could be design.groups[0].x or design.groups[1].x"),
        (["model.family=1"], "model.family"),
        (["design.groups[7].x=1"], "no such table or entry"),
        (["a b=1"], "is no key"),
        (["budget=900", "--solver", "cplx"], "cplx"),
        (["budget=900", "--plot", "p.txt"], "must end in"),
        (["budget=900", "--csv", "no/such/folder.csv"], "no such folder"),
    ],
)
def test_wrong_input_is_named(arguments, message, capsys):
    assert main(["sweep", "connector-budget", *arguments, "--workers", "1"]) == 2
    assert message in capsys.readouterr().err


def test_starting_values_are_not_swept():
    with pytest.raises(adtopt.InputError, match="only a starting value"):
        adtopt.sweep("led-fit", "beta", [0, 1])
