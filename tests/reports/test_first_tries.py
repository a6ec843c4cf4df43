"""What a first problem file and a first filled-in sheet run into."""

import numpy as np
import pandas as pd
import pytest
from tables import read, said

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.advice.cautions import cautions_of
from adtopt.formulations.problem.assess import assess
from adtopt.report.sheet import SheetNote
from adtopt.symbolic.errors import InputError

CELLS = {
    "time_unit": "month",
    "currency": "$",
    "model": {"family": "wiener", "drift": "exp(a + b*x)", "dispersion": "s2", "threshold": 1000},
    "parameters": {"a": -1, "b": 2},
    "constants": {"s2": 0.1},
    "stress": {"temperature": {"unit": "C", "use": 25, "values": [25, 60], "scale": "arrhenius", "symbol": "x"}},
    "objective": {"criterion": "V", "target": "quantile", "p": 0.1},
    "design": {"groups": 2, "interval": 1, "duration": {"max": 3}, "units": {"min": 2}},
    "cost": {"budget": 2000, "unit": 200},
}


def words(answer):
    return " ".join(str(answer).split())


def test_a_plan_at_the_use_level_is_told_how_to_demand_another():
    result = adtopt.solve(CELLS)
    assert "groups = [{}, { temperature = 60 }]" in result.warnings[0]
    assert "for 3 months." in words(result)
    assert "the cost $2,000 at most $2,000" in words(result)
    assert "3 months at most 3 months" in words(result)
    cured = adtopt.solve(CELLS | {"design": CELLS["design"] | {"groups": [{}, {"temperature": 60}]}})
    assert not cured.warnings


def test_an_unround_sheet_points_to_the_round_plan(tmp_path):
    temperature = {"unit": "C", "use": 25, "min": 30.4321, "max": 60, "scale": "arrhenius", "symbol": "x"}
    result = adtopt.solve(CELLS | {"stress": {"temperature": temperature}})
    with pytest.warns(SheetNote, match="--round"):
        result.sheet(tmp_path / "sheet.csv")


def test_broken_limits_have_their_units():
    text = words(adtopt.evaluate(CELLS, {"groups": [{"temperature": t, "units": 6, "duration": 4} for t in (25, 70)]}))
    assert "is 70 °C, and stress.temperature allows 25, 60 °C" in text
    assert "is 4 months, and design.duration allows" in text
    assert "the cost is $2,400, and cost.budget allows at most $2,000" in text


@pytest.mark.parametrize(
    ("threshold", "expected"), [(8.1, "the same precision to within 1%"), (2, " months, for the B10 life")]
)
def test_withdrawal_is_compared_in_the_words_of_the_headline(threshold, expected):
    problem = adtopt.load(CELLS | {"model": CELLS["model"] | {"threshold": threshold}})
    plan = load_plan({"groups": [{"temperature": t, "units": 5, "duration": 3} for t in (45, 60)]}, problem)
    assert expected in cautions_of(problem, plan, assess(problem, plan))[0]


@pytest.mark.parametrize(
    "table", ["temperature,time,failed\n85,9,1\n85,,", "temperature,lower,upper,failed\n85,5,9,1\n85,,,"]
)
def test_survivors_without_a_time_are_not_dropped_silently(table):
    with pytest.raises(InputError, match="last seen working"):
        read(table + "no\n")
    assert "lives come out too short" in said(read(table + "\n"))


@pytest.mark.parametrize(
    ("reading", "cells", "warned"),
    [("degradation", np.exp, True), ("log(degradation)", np.exp, False), ("degradation", np.array, False)],
)
def test_a_logarithmic_path_warns_of_plain_readings(reading, cells, warned):
    strength = {"distribution": "normal", "mean": "level", "sd": "sigma"}
    model = {"family": "mixed-effects", "path": "s - pace*t", "threshold": "log(12)", "fails": "below"}
    document = {
        "model": model | {"random": {"s": strength}},
        "parameters": {"level": 3, "sigma": 0.1, "pace": 0.1},
        "data": {"degradation": reading},
    }
    times = np.repeat([0, 2, 4], 6)
    logarithms = np.random.default_rng(1).normal(3.2 - 0.1 * times, 0.1)
    table = pd.DataFrame({"unit": range(18), "time": times, "degradation": cells(logarithms)})
    fit = adtopt.fit(document, data=table)
    assert any('degradation = "log(degradation)"' in warning for warning in fit.warnings) == warned
