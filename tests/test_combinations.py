"""Walks docs/combinations.md: each refusal gives the stated reason, and the rest is solved."""

import itertools
import math
import re
from pathlib import Path

import pytest
from scipy.stats import norm

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.limits import limits_of

PAGE = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text(encoding="utf-8")
GAP = 0.3  # the table says what is solved with a valid bound, and not how fast the bound closes
BUDGET = 100


def model(**keys):
    return {"model": keys, "parameters": {"a": -0.5, "b": 1.5}, "constants": {"phi": 0.05}}


def process(family, **keys):
    return model(**{"family": family, "drift": "exp(a + b*x)", "dispersion": "phi", "threshold": 8, **keys})


def path(family, formula, random):
    return model(family=family, path=formula, random=random, measurement_variance=0.01, threshold=8)


def life_law(family, scale="10*phi"):
    law = model(family=family, location="2 - a - b*x", scale=scale)
    return law | {"design": KINDS["Life test"]}


KINDS = {
    "Shares": {"kind": "approximate", "groups": None, "units": None, "total_units": 6, "inspections": 2},
    "Step stress": {"kind": "step-stress", "groups": None, "steps": [{"x": 0.5}, {"x": 1}]},
    "Life test": {"kind": "life-test", "inspections": None, "interval": None, "duration": 7},
    "Destructive": {"destructive": True, "inspections": None, "interval": None, "duration": [2, 3]},
}
RATE = {"rate": {"distribution": "gamma", "shape": "12", "rate": "phi * 400"}}
DRIFT = {"own": {"distribution": "normal", "mean": "exp(a)", "sd": 0.05}}
FACTOR = {"beta": {"distribution": "lognormal", "mu": "a + b*x", "sigma": "sqrt(phi)"}}
START = {"start": {"distribution": "normal", "mean": 0, "sd": "5*sqrt(phi)"}}
# Where a column stands for several models, the rows take them in turn.
COLUMNS = {
    "Process": [
        process("wiener"),
        process("gamma"),
        process("inverse-gaussian"),
        process("tweedie", power=1.4),
        process("tweedie", power=1.4, information="exact"),
    ],
    "Gauge noise": [process("wiener", measurement_variance=0.01)],
    "Random rate": [process("gamma", random=RATE, drift=None, dispersion=None, clock="exp(a + b*x) * t^1.2")],
    "Random drift": [process("wiener", drift="own*exp(b*x)", random=DRIFT)],
    "General path": [path("general-path", "beta * t^0.8", FACTOR)],
    "Mixed effects": [path("mixed-effects", "start + exp(a + b*x)*t", START)],
    "Life law": [*map(life_law, ("weibull", "lognormal", "loglogistic")), life_law("exponential", scale=None)],
    **{kind: [process("wiener") | {"design": design}] for kind, design in KINDS.items()},
}
BASE = {
    "stress": {"x": {"use": 0, "min": 0.5, "max": 1}},
    "objective": {"criterion": "V", "target": "a"},
    "design": {"groups": [{"x": 0.5}, {"x": 1}], "units": {"max": 4}, "inspections": [2, 3], "interval": 1},
    "cost": {"budget": BUDGET, "unit": 10, "time": 2},
}
ROWS = {
    "Constant stress": {"design": {"kind": "constant-stress"}},
    **{kind: {"design": design} for kind, design in KINDS.items()},
    "Life test with inspections": {"design": KINDS["Life test"] | {"times": [3, 7], "duration": None}},
    "Free spacing": {
        "design": {"spacing": "free", "min_gap": 0.5, "inspections": 2, "interval": None, "duration": {"max": 7}}
    },
    "`allowed_times`": {"design": {"allowed_times": [2, 3, 7], "interval": None, "duration": None}},
    "A group's own `times`": {"design": {"groups": [{"x": 0.5, "times": [3, 7]}, {"x": 1, "times": [2, 3]}]}},
    "Withdrawal": {"design": {"after_failure": "withdrawn"}},
    "A purchase (`choose`)": {
        "design": {"choose": {"phi": [0.05, 0.1]}},
        "cost": {"unit": "9 + 0.1/phi"},
        "objective": {"criterion": "V", "target": "b"},
    },
    "V of the mean life": {"objective": {"target": "mean"}},
}
DOUBT = {"b": {"values": [1, 2]}}
# What goes with everything, several to a problem.
ALWAYS = {
    "D, a list, a price for each group": {
        "cost": {"group": 1},
        "objective": {"criterion": "D", "target": None},
        "design": {"groups": 2},
        "stress": {"x": {"use": 0, "values": [0.5, 0.75, 1]}},
    },
    "A, a range, prices that depend on the stress": {
        "objective": {"criterion": "A", "target": None},
        "design": {"groups": 2},
        "cost": {"unit": "8 + 4*x", "time": "3*x"},
    },
    "E, the worst case": {"objective": {"criterion": "E", "target": None}, "uncertainty": {**DOUBT, "robust": "worst"}},
    "a quantile, the cheapest plan": {
        "objective": {"target": "quantile", "p": 0.1, "at_most": None},
        "cost": {"budget": None},
    },
    "a wanted factor, earlier groups": {
        "objective": {"target": "exp(b)", "within": None},
        "design": {"done": [{"x": 1, "units": 1, "times": [2, 3]}]},
    },
    "a reliability, a limit on failures": {
        "objective": {"target": "reliability", "time": 9},
        "design": {"failed": {"max": 0.999}},
    },
    "a formula, robust on average": {
        "objective": {"target": "exp(a + 0.1*b)"},
        "uncertainty": {**DOUBT, "robust": "average"},
    },
}
CHANGES = ROWS | ALWAYS


def table():
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in PAGE.splitlines() if line.startswith("|")
    )
    return {(row[0], column): cell for row in rows for column, cell in zip(header[1:], row[1:], strict=True)}


CELLS = table()
REASONS = dict(re.findall(r"^(\d+)\. .*?“(.+?)”", PAGE, flags=re.MULTILINE | re.DOTALL))
SOLVED = [*(key for key, cell in CELLS.items() if cell == "yes"), *itertools.product(ALWAYS, COLUMNS)]


def document_of(row, column):
    members = COLUMNS[column]
    member = members[list(CHANGES).index(row) % len(members)]
    if column == "Life law" and row in ("Constant stress", *KINDS):  # the row's kind of design replaces the life test
        member = {name: keys for name, keys in member.items() if name != "design"}
    document = {}
    for part in (BASE, member, CHANGES[row]):
        for name, keys in part.items():
            document[name] = document.get(name, {}) | keys
    design = document["design"]
    if "steps" in design and design["groups"]:
        design["steps"], design["groups"] = design["groups"], None
    if "failed" in design and design.get("kind") == "life-test":
        design["failed"] = {"min": 0.01}
    if "done" in design and design.get("duration"):
        design["done"] = [{"x": 1, "units": 1, "duration": 2}]
    return {name: {key: value for key, value in keys.items() if value is not None} for name, keys in document.items()}


def rival_schedules(design):
    if design.get("destructive"):
        return [{"duration": 2}, {"duration": 3}]
    if "min_gap" in design or "allowed_times" in design:
        return [{"times": [3, 7]}]
    own_times = isinstance(design.get("groups"), list) and "times" in design["groups"][0]
    if own_times or design.get("kind") in ("approximate", "life-test"):
        return [{}]
    return [{"inspections": 2}, {"inspections": 3}]


def rivals(problem):
    """Plans that keep the problem's limits, with the first and the last listed stress."""
    design = problem.document["design"]
    noun, extra = ("steps", {"units": 4}) if "steps" in design else ("groups", {})
    amounts = [({"units": m}, {"units": n}) for m, n in ((4, 1), (4, 2), (3, 3), (4, 3))]
    if design.get("kind") == "approximate":
        amounts = [({"weight": share}, {"weight": 1 - share}) for share in (0.3, 0.5, 0.7)]
    extra |= {"chosen": {"phi": 0.05}} if "choose" in design else {}
    for (low, high), schedule in itertools.product([({}, {})] if noun == "steps" else amounts, rival_schedules(design)):
        plan = load_plan({noun: [{"x": 0.5, **low, **schedule}, {"x": 1, **high, **schedule}], **extra}, problem)
        if all(limit.holds for limit in limits_of(problem, plan)):
            yield plan


def test_the_table_has_every_row_and_column_and_reason():
    assert set(CELLS) == set(itertools.product(ROWS, COLUMNS))
    assert set(CELLS.values()) == {"yes", "–", *REASONS}
    kinds = {"Constant stress", "Life test with inspections", *KINDS}
    assert {key for key, cell in CELLS.items() if cell == "–"} <= set(itertools.product(kinds, KINDS))


@pytest.mark.parametrize(("row", "column"), [key for key, cell in CELLS.items() if cell in REASONS])
def test_what_does_not_combine_is_refused_with_the_reason(row, column):
    reason = " ".join(REASONS[CELLS[row, column]].split())
    with pytest.raises(adtopt.InputError, match=re.escape(reason)):
        adtopt.solve(document_of(row, column))


def test_the_worst_case_does_not_go_with_the_cheapest_plan():
    document = document_of("E, the worst case", "Process")
    document["objective"]["at_most"] = 1
    with pytest.raises(adtopt.InputError, match="compares plans of one budget"):
        adtopt.solve(document)


@pytest.mark.parametrize(("row", "column"), SOLVED)
def test_what_combines_gives_an_allowed_plan_and_a_bound_that_no_rival_beats(row, column):
    document, at_most = document_of(row, column), math.inf
    for key in {"at_most", "within"} & CHANGES[row].get("objective", {}).keys():
        problem = adtopt.load(document)
        at_most = 1.1 * min(criterion_of(problem, plan) for plan in rivals(problem))
        factor = math.exp(norm.ppf(0.975) * math.sqrt(at_most) / math.exp(problem.parameters["b"]))
        document["objective"][key] = at_most if key == "at_most" else factor
        if "total_units" in document["design"]:
            document["design"]["total_units"] = {"max": 6}
    compared = row == "a formula, robust on average"  # once for each column is enough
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
        best = min(value for value, _ in scores)
    assert best < math.inf
    assert result.bound is not None
    assert 0 < result.bound <= best * (1 + 1e-7)
