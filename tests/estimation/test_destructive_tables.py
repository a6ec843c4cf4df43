"""Tables with one reading of each unit, and readings that are only limits."""

import numpy as np
import pandas as pd
import pytest
from pilot_tests import STRESS, problem
from scipy import optimize, stats
from tables import csv, read, said

import adtopt
from adtopt.estimation.pilot import read_data
from adtopt.report.sheet import write_sheet

PARAMETERS = {"b0": 4.0, "slope": 0.2, "b": 1.0, "sigma": 0.15}
MODEL = {
    "family": "mixed-effects",
    "path": "b0 - slope*exp(b*x)*sqrt(t) + e",
    "threshold": 2,
    "fails": "below",
    "random": {"e": {"distribution": "normal", "mean": 0, "sd": "sigma"}},
}
STRENGTH = {"model": MODEL, "parameters": PARAMETERS, "stress": STRESS}
MARKED = {"destructive": True, "censored": "state"}


def sample(tmp_path, *rows, model=None, **keys):
    (tmp_path / "t.csv").write_text(csv(*rows), encoding="utf-8")
    document = STRENGTH | {"model": MODEL | (model or {}), "data": {"destructive": True} | keys}
    return read_data(adtopt.load(document), tmp_path / "t.csv").sample


def mean_of(frame, b0, slope, b):
    return b0 - slope * np.exp(b * frame.x) * np.sqrt(frame.time)


def test_a_censored_fit_is_the_maximum_of_the_likelihood_written_out():
    frame = pd.DataFrame({"x": np.tile([0.2, 1.0], 20), "time": np.repeat([0.0, 1, 4, 9], 10)})
    level = mean_of(frame, 4, 0.2, 1) + 0.15 * np.random.default_rng(0).standard_normal(40)
    state = np.select([level > 4, level < 2.4], ["Right", "Left"], "Exact")
    frame = frame.assign(degradation=level.clip(2.4, 4), state=state)

    def minus_log_likelihood(p):
        law = stats.norm(mean_of(frame, *p[:3]), p[3])
        y = frame.degradation
        return -np.select([state == "Right", state == "Left"], [law.logsf(y), law.logcdf(y)], law.logpdf(y)).sum()

    answer = adtopt.fit(STRENGTH | {"data": MARKED}, data=frame)
    point = np.array([*answer.parameters.values()])
    hessian = optimize.approx_fprime(point, lambda p: optimize.approx_fprime(p, minus_log_likelihood, 1e-6), 1e-5)
    assert answer.log_likelihood == pytest.approx(-minus_log_likelihood(point))
    assert optimize.approx_fprime(point, minus_log_likelihood) == pytest.approx(0, abs=5e-3)
    assert answer.fit.covariance == pytest.approx(np.linalg.inv(hessian), rel=0.02, abs=1e-7)
    assert f"Censored readings: {(state != 'Exact').sum()}" in " ".join(str(answer).split())
    assert "triangle" in answer.figures()["data"].caption


@pytest.mark.parametrize(
    ("formula", "turn"), [("y", 1), ("log(y)", 1), ("1/y", -1), ("100 - y", -1), ("-y/time", -1), ("y^2", 1)]
)
def test_a_falling_formula_swaps_the_sides(tmp_path, formula, turn):
    rows = [(1, 1, 3, "EXACT"), (1, 2, 4, "right-censored"), (1, 3, 2, "l"), (1, 4, "< 0.5", ""), (1, 5, "≥7", "Right")]
    found = sample(tmp_path, ("x", "time", "y", "state"), *rows, degradation=formula, censored="state")
    assert found.units == 5
    assert list(turn * found.sides) == [0, 1, -1, -1, 1]


def test_a_limit_in_one_of_two_columns_acts_as_that_column_does(tmp_path):
    found = sample(tmp_path, ("x", "time", "y", "area"), (1, 1, ">3", 2), (1, 2, 3, ">2"), degradation="y/area")
    assert list(found.sides) == [1, -1]


@pytest.mark.parametrize(
    ("cells", "keys", "words"),
    [
        ((3, "maybe"), {}, "line 3, column 'state': 'maybe' does not say on which side"),
        ((3, "1"), {}, "does not say on which side"),
        (("<3", "Exact"), {}, "contradicts the sign"),
        (("n.d.", ""), {}, "write it like <0.05"),
        ((3, "Right"), {"degradation": "(y - 5)^2"}, "line 3: the reading is a limit.*does not run one way"),
        ((3, "Right"), {"degradation": "y/area"}, "may speak of either column"),
        ((3, "Right"), {"censored": "status"}, "data.censored = 'status': the table has no such column"),
        ((3, "Right"), {"failed": "state"}, "leave one out"),
        ((3, "Exact"), {"destructive": False}, "set data.destructive = true"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, cells, keys, words):
    rows = [("x", "time", "area", "y", "state"), (1, 1, 2, 9, "Exact"), (1, 1, 2, *cells)]
    with pytest.raises(adtopt.InputError, match=words):
        sample(tmp_path, *rows, **{"degradation": "y", "censored": "state"} | keys)


def test_each_cell_of_a_wide_table_is_a_unit(tmp_path):
    found = sample(tmp_path, ("x", "unaged", "4", "9"), (1, 4.1, 3.0, "<2.5"), (0.2, ">4.2", "", 3.3))
    rows = sorted(zip(found.time, found.degradation, found.sides, strict=True))
    assert found.units == 5
    assert rows == [(0, 4.1, 0), (0, 4.2, 1), (4, 3, 0), (9, 2.5, -1), (9, 3.3, 0)]


def test_an_unaged_unit_needs_a_stress_only_if_the_start_depends_on_it(tmp_path):
    rows = [("x", "time", "degradation"), ("", 0, 4.1), (1, 4, 3.0)]
    assert sample(tmp_path, *rows).units == 2
    with pytest.raises(adtopt.InputError, match="line 2 at time 0 has no x"):
        sample(tmp_path, *rows, model={"path": "b0 + b*x - slope*t + e"})


@pytest.mark.parametrize("family", ["wiener", "gamma", "inverse-gaussian"])
def test_a_process_gives_one_increment_from_its_start(family):
    model = {"family": family, "drift": "exp(a + b*x)", "dispersion": "phi", "start": 30}
    frame = pd.DataFrame({"x": [0.2, 1] * 4, "time": [2.0] * 4 + [5.0] * 4})
    loss = np.array([1.4, 4.4, 1.9, 3.1, 4.2, 9.0, 3.0, 11.5])
    frame = frame.assign(degradation=30 - loss, state=["Right", *["Exact"] * 4, "Left", "Exact", "Exact"])

    def log_likelihood(point):
        drift = np.exp(point[0] + point[1] * frame.x)
        time = frame.time
        phi = point[2]
        law = {
            "wiener": stats.norm(drift * time, np.sqrt(phi * time)),
            "gamma": stats.gamma(time / phi, scale=phi * drift),
            "inverse-gaussian": stats.invgauss(phi * drift / time, scale=time**2 / phi),
        }[family]
        return law.logcdf(loss)[0] + law.logsf(loss)[5] + law.logpdf(loss)[[1, 2, 3, 4, 6, 7]].sum()

    answer = adtopt.fit(problem(model, {"a": 0, "b": 1, "phi": 1}, data=MARKED), data=frame)
    point = np.array([*answer.parameters.values()])
    assert answer.log_likelihood == pytest.approx(log_likelihood(point))
    assert optimize.approx_fprime(point, log_likelihood) == pytest.approx(0, abs=2e-3)


def test_unaged_units_tell_a_process_only_where_it_starts():
    text = csv(("temperature", "time", "degradation"), ("", 0, 99), ("", 0, 101), (85, 96, 97), (125, 96, 93))
    reading = read(text, {"destructive": True}, {"start": 100})
    assert list(reading.sample.degradation) == [3, 7]
    assert "were left out (2)" in said(reading)
    with pytest.raises(adtopt.InputError, match=r"unaged units read about 100.*set \[model\] start"):
        read(text, {"destructive": True})


@pytest.mark.parametrize("keys", [{}, {"data": MARKED}])
def test_a_filled_sheet_of_a_destructive_plan_reads_back(tmp_path, keys):
    design = {"groups": 3, "destructive": True, "duration": [0, 4, 9], "total_units": 12}
    loaded = adtopt.load(STRENGTH | {"objective": {"criterion": "D"}, "design": design} | keys)
    groups = [{"stress": {"x": x}, "duration": time, "units": 4} for x, time in ((0.2, 0), (0.2, 9), (1, 4))]
    write_sheet(loaded, adtopt.evaluate(loaded, {"groups": groups}).plan, tmp_path / "sheet.csv")
    sheet = pd.read_csv(tmp_path / "sheet.csv")
    sheet["degradation"] = mean_of(sheet, 4, 0.2, 1) + np.tile([-0.1, 0.1], 6)
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    answer = adtopt.fit(loaded, data=tmp_path / "sheet.csv")
    assert answer.parameters == pytest.approx(PARAMETERS | {"sigma": 0.1}, rel=1e-4)
    assert not answer.warnings
