"""Life tests with inspections, from the problem to the fit of the filled sheet, and what their results show."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pilot_tests import WEIBULL
from scipy import stats

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.bounds.gains import gain_bound
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.problem.assess import criterion_of
from adtopt.solvers.boxes import Boxes


def document(**design):
    return WEIBULL | {
        "objective": {"criterion": "V", "target": "quantile", "p": 0.1},
        "design": {"kind": "life-test", "groups": [{"x": {"max": 0.6}}, {"x": 1}], **design},
    }


@pytest.fixture(scope="module")
def result():
    return adtopt.solve(document(times=[2, 5, 12], total_units=400) | {"time_unit": "h"}, comparisons=False)


def test_the_bound_is_below_every_plan_and_each_inspection_is_paid():
    source = document(units=[2, 5], inspections={"max": 2}, interval=4)
    source["cost"] = {"unit": 2, "inspection": 1, "budget": 30}
    found = adtopt.solve(source, comparisons=False)
    values = []
    for x, m, n, j, k in itertools.product(np.linspace(0.2, 0.6, 5), [2, 5], [2, 5], [1, 2], [1, 2]):
        if m * (2 + j) + n * (2 + k) <= 30:
            groups = [{"x": x, "units": m, "inspections": j}, {"units": n, "inspections": k}]
            values.append(criterion_of(found.problem, load_plan({"groups": groups}, found.problem)))
    assert found.status == "optimal"
    assert 0.95 * min(values) < found.bound <= min(values)
    assert found.costs.inspections == sum(group["units"] * len(group["times"]) for group in found.to_dict()["groups"])


@np.errstate(all="ignore")
def test_no_free_schedule_in_a_box_gains_more_than_its_bound():
    source = document(units=3, inspections=3, spacing="free", min_gap=1, duration={"max": 12})
    evaluator = Evaluator(Space(adtopt.load(source), np.inf))
    space = evaluator.space
    box = Boxes.whole(space.axes)
    random = np.random.default_rng(0)
    dual = random.normal(size=(1, 3, 3, 1))
    points = random.uniform(box.low, box.high, (len(space.axes), 500))
    points = points[:, np.all(np.diff(points[space.rows_of((0,), "time")], axis=0) >= 1, axis=0)]
    best = gains_at(evaluator.bounding((0,), points), np.repeat(dual, points.shape[1], axis=-1)).max()
    assert best <= gain_bound(evaluator, (0,)).enclose(box, dual).high[0] < 10 * best


def test_a_result_gives_the_expected_failures_and_the_weibull_shape(result):
    content = result.to_dict()
    shares = [stats.weibull_min.cdf(12, 1 / 0.6, scale=np.exp(3 - 1.2 * g.stress["x"])) for g in result.plan.groups]
    assert content["expected_failures"] == pytest.approx(np.multiply(shares, [g.units for g in result.plan.groups]))
    errors = content["standard_errors"]
    assert content["at_use"] == {
        "shape": pytest.approx({"value": 1 / 0.6, "standard_error": errors["s"] / 0.36}),
        "characteristic_life": pytest.approx({"value": np.exp(3), "standard_error": errors["a"] * np.exp(3)}),
    }
    assert all(words in str(result) for words in ("expected failures", "shape in use", "characteristic life in use"))


def test_the_filled_sheet_is_fitted_with_the_planned_precision(result, tmp_path):
    path = tmp_path / "sheet.csv"
    result.sheet(path)
    result.sheet(path)  # a blank sheet may be replaced
    sheet = pd.read_csv(path)
    lives = np.exp(3 - 1.2 * sheet["x"]) * np.random.default_rng(0).weibull(1 / 0.6, 400)
    passed = np.searchsorted([2, 5, 12], lives)
    sheet["lower (h)"] = np.array([0, 2, 5, 12])[passed]
    sheet["upper (h)"] = np.array([2, 5, 12, np.nan])[passed]
    sheet.to_csv(path, index=False)
    with pytest.raises(adtopt.InputError):
        result.sheet(path)
    fit = adtopt.fit(result.problem, data=path)
    assert fit.warnings == []
    for name, error in result.assessment.standard_errors.items():
        assert fit.parameters[name] == pytest.approx(WEIBULL["parameters"][name], abs=3 * error)
        assert fit.standard_errors[name] == pytest.approx(error, rel=0.2)
    content = fit.to_dict()
    assert content["at_use"]["shape"]["interval"] == pytest.approx(1 / np.array(content["intervals"]["s"][::-1]))
    assert content["at_use"]["characteristic_life"]["value"] == pytest.approx(np.exp(fit.parameters["a"]))


def test_listed_stresses_are_exported(tmp_path):
    source = document(times=[2, 5], total_units=9, groups=[{"x": 0.2}, {"x": [0.8, 1]}])
    adtopt.export(source, tmp_path / "model.nl")
    assert (tmp_path / "model.nl").stat().st_size > 0


def test_an_inspection_at_time_zero_is_refused():
    with pytest.raises(adtopt.InputError, match="every unit begins working"):
        adtopt.load(document(times=[0, 5]))
