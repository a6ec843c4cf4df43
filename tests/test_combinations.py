"""Walks the table of docs/combinations.md: each "no" is refused for the stated reason, and the rest is solved."""

import itertools
import math
import re
from pathlib import Path

import pytest

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of

PAGE = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text(encoding="utf-8")
GAP = 0.3  # the table says what is solved with a valid bound, and not how fast the bound closes
BUDGET = 100


def process(family, **keys):
    model = {"family": family, "drift": "exp(a + b*x)", "dispersion": "phi", "threshold": 8, **keys}
    return {"model": model, "parameters": {"a": -0.5, "b": 1.5}, "constants": {"phi": 0.05}}


RATE = {"rate": {"distribution": "gamma", "shape": "12", "rate": "phi * 400"}}
COEFFICIENT = {"beta": {"distribution": "lognormal", "mu": "a + b*x", "sigma": "sqrt(phi)"}}
BY_CLOCK = {"drift": None, "dispersion": None, "clock": "exp(a + b*x) * t^1.2"}
BY_PATH = {"drift": None, "dispersion": None, "path": "beta * t^0.8", "measurement_variance": 0.01}
KINDS = {
    "Shares": {"kind": "approximate", "groups": None, "units": None, "total_units": 6, "inspections": 2},
    "Step stress": {"kind": "step-stress", "groups": None, "steps": [{"x": 0.5}, {"x": 1}]},
    "Life test": {"kind": "life-test", "inspections": None, "interval": None, "duration": 7},
}
COLUMNS = {
    "Wiener": process("wiener"),
    "Gamma": process("gamma"),
    "Inverse Gaussian": process("inverse-gaussian"),
    "Tweedie": process("tweedie", power=1.4),
    "Gauge noise": process("wiener", measurement_variance=0.01),
    "Random rate": process("gamma", random=RATE, **BY_CLOCK),
    "General path": process("general-path", random=COEFFICIENT, **BY_PATH),
    "Weibull": {
        "model": {"family": "weibull", "location": "2 - a - b*x", "scale": "10*phi"},
        "parameters": {"a": -0.5, "b": 1.5},
        "constants": {"phi": 0.05},
        "design": KINDS["Life test"],
    },
    **{kind: process("wiener") | {"design": design} for kind, design in KINDS.items()},
}
BASE = {
    "stress": {"x": {"use": 0, "min": 0.5, "max": 1}},
    "objective": {"criterion": "V", "target": "a"},
    "design": {"groups": [{"x": 0.5}, {"x": 1}], "units": {"max": 4}, "inspections": [2, 3], "interval": 1},
    "cost": {"budget": BUDGET, "unit": 10, "time": 2},
}
DOUBT = {"b": {"values": [1, 2]}}
ROWS = {
    "Constant stress": {"design": {"kind": "constant-stress"}},
    **{kind: {"design": design} for kind, design in KINDS.items()},
    "Stresses from a list": {"design": {"groups": 2}, "stress": {"x": {"use": 0, "values": [0.5, 0.75, 1]}}},
    "Stresses from a range": {"design": {"groups": 2}},
    "Free spacing": {
        "design": {"spacing": "free", "min_gap": 0.5, "inspections": 2, "interval": None, "duration": {"max": 7}}
    },
    "A purchase (`choose`)": {
        "design": {"choose": {"phi": [0.05, 0.1]}},
        "cost": {"unit": "9 + 0.1/phi"},
        "objective": {"criterion": "V", "target": "b"},
    },
    **{f"Criterion {name}": {"objective": {"criterion": name, "target": None}} for name in "DAE"},
    "V of a quantile": {"objective": {"target": "quantile", "p": 0.1}},
    "V of a reliability": {"objective": {"target": "reliability", "time": 9}},
    "V of the mean life": {"objective": {"target": "mean"}},
    "V of a formula": {"objective": {"target": "exp(a + 0.1*b)"}},
    "A price for each reading": {"cost": {"inspection": 1}},
    "Prices that depend on the stress": {"cost": {"unit": "8 + 4*x", "time": "3*x"}},
    "The cheapest plan (`at_most`)": {"objective": {"at_most": None}, "cost": {"budget": None}},
    "Robust on average": {"uncertainty": {**DOUBT, "robust": "average"}},
    "Robust in the worst case": {"uncertainty": {**DOUBT, "robust": "worst"}},
    "Worst case with `at_most`": {"uncertainty": {**DOUBT, "robust": "worst"}, "objective": {"at_most": 1}},
}


def table():
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in PAGE.splitlines() if line.startswith("|")
    )
    return {(row[0], column): cell for row in rows for column, cell in zip(header[1:], row[1:], strict=True)}


CELLS = table()
REASONS = dict(re.findall(r"^(\d+)\. .*?“(.+?)”", PAGE, flags=re.MULTILINE | re.DOTALL))


def document_of(row, column):
    document = {}
    model = COLUMNS[column]
    if "kind" in ROWS[row].get("design", {}):  # the row's kind of design replaces the column's
        model = {name: keys for name, keys in model.items() if name != "design"}
    for part in (BASE, model, ROWS[row]):
        for name, keys in part.items():
            document[name] = document.get(name, {}) | keys
    design = document["design"]
    if "steps" in design and design["groups"]:
        design["steps"], design["groups"] = design["groups"], None
    return {name: {key: value for key, value in keys.items() if value is not None} for name, keys in document.items()}


def rivals(problem):
    """Plans that the problem's ranges allow, with the first and the last listed stress."""
    design = problem.document["design"]
    kind = design.get("kind")
    if kind == "approximate":
        entries = [[{"weight": share}, {"weight": 1 - share}] for share in (0.3, 0.5, 0.7)]
    elif kind == "step-stress":
        entries = [[{"inspections": m}, {"inspections": n}] for m, n in itertools.product((2, 3), repeat=2)]
    else:
        schedule = {"inspections": 3}
        if kind == "life-test" and "min_gap" not in design:
            schedule = {"duration": 7}
        elif "min_gap" in design:
            schedule = {"times": [3, 7]}
        entries = [[{"units": m, **schedule}, {"units": n, **schedule}] for m, n in ((4, 1), (4, 2), (3, 3), (4, 3))]
    for low, high in entries:
        plan = {"steps" if kind == "step-stress" else "groups": [low | {"x": 0.5}, high | {"x": 1}]}
        plan |= {"units": 4} if kind == "step-stress" else {}
        yield load_plan(plan | ({"chosen": {"phi": 0.05}} if "choose" in design else {}), problem)


def test_the_table_has_every_row_and_column_and_reason():
    assert set(CELLS) == set(itertools.product(ROWS, COLUMNS))
    assert set(CELLS.values()) == {"yes", "–", *(f"no ({key})" for key in REASONS)}
    kinds = {"Constant stress", *KINDS}
    assert {key for key, cell in CELLS.items() if cell == "–"} == set(itertools.product(kinds, KINDS))


@pytest.mark.parametrize(("row", "column"), [key for key, cell in CELLS.items() if cell.startswith("no")])
def test_what_does_not_combine_is_refused_with_the_reason(row, column):
    reason = " ".join(REASONS[CELLS[row, column].strip("no ()")].split())
    with pytest.raises(adtopt.InputError, match=re.escape(reason)):
        adtopt.solve(document_of(row, column))


@pytest.mark.parametrize(("row", "column"), [key for key, cell in CELLS.items() if cell == "yes"])
def test_what_combines_gives_an_allowed_plan_and_a_bound_that_no_rival_beats(row, column):
    document, at_most = document_of(row, column), math.inf
    if "at_most" in ROWS[row].get("objective", {}):
        problem = adtopt.load(document)
        at_most = document["objective"]["at_most"] = 1.1 * min(criterion_of(problem, plan) for plan in rivals(problem))
        if "total_units" in document["design"]:
            document["design"]["total_units"] = {"max": 6}
    compared = row == "Robust on average"  # once for each column is enough
    result = adtopt.solve(document, gap=GAP, time_limit=60, comparisons=compared)
    problem = result.problem

    assert result.violations == ()
    assert result.gap <= GAP
    assert result.cost <= document["cost"].get("budget", math.inf) * (1 + 1e-9)
    assert result.criterion_value <= at_most * (1 + 1e-8)
    scores = [(criterion_of(problem, plan), cost_of(problem, plan).total) for plan in rivals(problem)]
    if at_most < math.inf:
        best = min(cost for value, cost in scores if value <= at_most)
    else:
        best = min(value for value, cost in scores if cost <= BUDGET)
    assert best < math.inf
    assert result.bound is not None
    assert 0 < result.bound <= best * (1 + 1e-7)
