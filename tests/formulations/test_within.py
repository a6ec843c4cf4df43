"""`objective.within`, and the interval that every result expects for its target."""

import math

import pytest
from small_problems import brute_force, document

import adtopt
from adtopt.formulations.problem.assess import assess

Z = {0.95: 1.959963984540054, 0.9: 1.6448536269514722}
B10 = {"criterion": "V", "target": "quantile", "p": 0.1}
DESIGN = {"groups": [{"x": 0.3}, {"x": 1}], "units": {"max": 9}, "inspections": {"max": 3}, "interval": 4}
PRICES = {"unit": 10, "inspection": 1, "time": 0.5}


def slope(**objective):
    """The mean of n Wiener readings at time 4 has the variance phi / (4 n)."""
    return {
        "model": {"family": "wiener", "drift": "mu", "dispersion": "phi"},
        "parameters": {"mu": 2, "phi": 9},
        "objective": {"criterion": "V", "target": "mu", **objective},
        "design": {"times": [4], "units": {"max": 100}},
    }


@pytest.mark.parametrize(("target", "sign", "confidence"), [("mu", 1, 0.95), ("-mu", -1, 0.9)])
def test_without_prices_the_fewest_units_are_those_of_the_closed_form(target, sign, confidence):
    result = adtopt.solve(slope(target=target, within=1.5, confidence=confidence))
    units = math.ceil(9 / 4 * (Z[confidence] / (2 * math.log(1.5))) ** 2)
    factor = math.exp(Z[confidence] * math.sqrt(9 / 4 / units) / 2)
    shown = result.to_dict()["target"]
    assert (result.status, result.plan.units) == ("optimal", units)
    assert shown["factor"] == pytest.approx(factor)
    assert shown["interval"] == pytest.approx(sorted([2 * sign / factor, 2 * sign * factor]))
    assert shown["confidence"] == confidence
    assert (result.binding[0].key, result.binding[0].limit) == ("objective.within", 1.5)
    assert result.binding[0].value == pytest.approx(factor)
    assert "has fewer than" in " ".join(str(result).split())


def test_the_factor_of_a_reliability_is_on_the_odds():
    objective = {"criterion": "V", "target": "reliability", "time": 60, "within": 60}
    problem = adtopt.load(document("gamma", objective, DESIGN, PRICES))
    result = adtopt.solve(problem)
    value = result.assessment.target
    interval = result.interval
    odds = value / (1 - value)
    assert result.objective == pytest.approx(brute_force(problem))
    assert interval.high / (1 - interval.high) == pytest.approx(odds * interval.factor)
    assert interval.low / (1 - interval.low) == pytest.approx(odds / interval.factor)
    assert problem.objective.at_most == pytest.approx((value * (1 - value) * math.log(60) / Z[0.95]) ** 2)


def test_a_robust_plan_keeps_the_average_factor():
    source = document("gamma", B10 | {"within": 2}, DESIGN, PRICES)
    problem = adtopt.load(source | {"uncertainty": {"robust": "average", "a": {"values": [-2.2, -1.5]}}})
    result = adtopt.solve(problem, comparisons=False)
    each = [assess(problem, result.plan, scenario.parameters) for scenario in problem.scenarios]
    average = math.exp(math.sqrt(math.prod(Z[0.95] * one.target_standard_error / one.target for one in each)))
    assert result.binding[0].value == pytest.approx(average)
    assert average <= 2


def test_messages_name_the_key_of_the_file():
    with pytest.raises(adtopt.NoPlanError, match=r"objective.within = 1.05 is out of reach.* a factor of 1.158"):
        adtopt.solve(slope(within=1.05))
    judged = adtopt.evaluate(slope(within=1.5), {"groups": [{"units": 4}]})
    assert "objective.within allows at most 1.5" in judged.violations[0]


def test_a_sweep_of_within_takes_the_place_of_at_most():
    sweep = adtopt.sweep(slope(at_most=1), "within", [1.5, 2])
    assert [point.plan.units for point in sweep.points] == [14, 5]
    assert all(point.interval.factor <= point.value for point in sweep.points)
    assert "number of units" in str(sweep)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ({"within": 1.5, "at_most": 1}, "give one"),
        ({"within": 0.2}, "write 1.2"),
        ({"confidence": 95}, "for 95% write 0.95"),
        ({"confidence": 0.05}, "for 95% write 0.95"),
        ({"within": 1.5, "criterion": "D"}, 'needs criterion = "V"'),
        ({"within": 1.5, "target": "mu - 2"}, "is 0, so no factor"),
    ],
)
def test_what_cannot_be_meant_is_refused(objective, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(slope(**objective))
