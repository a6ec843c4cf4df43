"""The answer that a result leads with: its words are true, and its colour is earned."""

import html
import pickle
import sys
from dataclasses import replace
from functools import cache

import pytest
from answers import MARKUP, answer

import adtopt
from adtopt.cli import main
from adtopt.formulations.advice.rounding import is_round
from adtopt.formulations.problem.solution import checked_bound
from adtopt.show.document import grouped, printable
from adtopt.show.labels import money, unit_of
from adtopt.show.standing import standing
from adtopt.symbolic.errors import Serious


@cache
def demo():
    return adtopt.solve("seal-ageing")


def flat(text):
    return " ".join(str(text).split())


def restated(result, **keys):
    problem = result.problem
    return replace(result, problem=replace(problem, file=problem.file.model_copy(update=keys)))


def test_the_demo_is_proven_round_and_free_of_warnings():
    result = demo()
    assert (result.status, result.warnings, result.tone) == ("optimal", (), "proven")
    assert is_round(result.problem, result.plan)
    assert min(group.units for group in result.plan.groups) >= 5


def test_the_answer_comes_first_in_the_files_units():
    result = demo()
    first, rest = flat(result).split("Protocol")
    low, value, high = (
        f"{round(one, -2):,.0f}" for one in (result.interval.low, result.assessment.target, result.interval.high)
    )
    assert f"Test {result.plan.units:.0f} units at 60 and 100 °C" in first
    assert f"That costs {result.cost:,.0f} EUR (budget 10,000 EUR)." in first
    assert f"B10 life {value} h, expected 95% interval {low} to {high} h. No plan within your limits is more" in first
    assert f"Activation energy {4.2 * 8.617333e-5 / (1 / 313.15 - 1 / 373.15):.2f}"[:-1] in first
    assert "criterion" not in first and "Proven optimal" in rest.split("For the analyst")[1]


@pytest.mark.parametrize(
    ("objective", "robust", "bound", "best", "words"),
    [
        ({}, None, 1, None, "No plan within your limits is more precise."),
        ({}, None, 0.81, None, "may exist within your limits; if so, it has a standard error at most 10% smaller."),
        ({}, None, 0.8, None, "a standard error at most 11% smaller."),
        ({}, None, None, None, "nothing is proven"),
        ({}, None, 0.64, 0.64, "The best plan within your limits has a standard error 20% smaller."),
        ({}, None, 0.64, 0.81, "error 10% smaller. The best one has a standard error at most 20% smaller."),
        ({}, None, None, 0.81, "error 10% smaller. Nothing is proven"),
        ({"criterion": "D"}, None, 1, None, "is more precise by the D criterion."),
        ({"criterion": "D"}, None, 0.81, None, "at most 19% lower in the D criterion."),
        ({}, "average", 1, None, "is more precise on average over"),
        ({}, "worst", 0.8, None, "at most 25% more efficient in the worst of"),
        ({"at_most": 1e9}, None, 1, None, "No plan that precise within your limits is cheaper."),
        ({"at_most": 1e9, "within": 1.5}, None, 0.81, None, "costs at most 19% less."),
    ],
)
def test_each_status_claims_only_what_is_proven(objective, robust, bound, best, words, monkeypatch):
    """`bound` and `best` are shares of the plan's objective."""
    result = demo()
    problem = replace(result.problem, stated_objective=replace(result.problem.objective, **objective))
    monkeypatch.setattr(type(problem), "robust", property(lambda _: robust), raising=False)
    size = result.objective
    result = replace(result, problem=problem, bound=bound and bound * size, best=best and best * size)
    assert words in standing(result)
    assert ("No plan" in standing(result)) == (result.status == "optimal")


def test_a_broken_limit_comes_before_all_else():
    result = replace(demo(), violations=("the cost is too high",))
    for _title, first, *_ in (result.blocks(), result.layout([])):
        assert (first.text, first.style) == ("This plan will not do: the cost is too high.", "verdict")


def test_only_a_serious_warning_stands_beside_the_verdict_and_colours_it():
    noted = replace(demo(), notes=("a remark",))
    doubted = replace(noted, cautions=pickle.loads(pickle.dumps((Serious("a doubt"),))))
    assert (noted.tone, doubted.tone) == ("proven", "doubtful")
    first, rest = flat(doubted).split("Protocol")
    assert "more precise. Warning: a doubt." in first and "Note: a remark." in rest
    content = doubted.to_dict()
    assert (content["warnings"], content["serious_warnings"]) == (["a doubt", "a remark"], ["a doubt"])


def test_early_failures_and_a_withheld_bound_are_serious():
    assert answer("whole units").tone == "doubtful"
    assert isinstance(checked_bound(2.0, 1.0)[1][0], Serious)


@pytest.mark.parametrize(
    ("terminal", "environment", "flags", "coloured"),
    [
        (True, {}, [], True),
        (False, {}, [], False),
        (True, {"NO_COLOR": "1"}, [], False),
        (True, {"TERM": "dumb"}, [], False),
        (True, {}, ["--json"], False),
    ],
)
def test_colour_goes_only_to_a_terminal_that_wants_it(terminal, environment, flags, coloured, capsys, monkeypatch):
    result = replace(demo(), cautions=(Serious("a doubt"),))
    monkeypatch.setattr("adtopt.api.solve.solve", lambda *_, **__: result)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    for name, value in ({"NO_COLOR": "", "TERM": "xterm", "WT_SESSION": "1"} | environment).items():
        monkeypatch.setenv(name, value)
    assert main(["solve", "seal-ageing", *flags]) == 0
    printed = capsys.readouterr().out
    assert ("\x1b" in printed) == ("\x1b[1;33mB10 life" in printed) == coloured


def test_users_units_stay_text(monkeypatch):
    text = "<b>{0}\x1b[31m"
    result = restated(demo(), currency=text, time_unit=text, title=MARKUP)
    monkeypatch.setattr(type(result), "figures", lambda _: {})
    assert "\x1b" not in str(result) and f"2,016 {printable(text)}" in str(result)
    assert "<b>" not in result.page() and html.escape(printable(text)) in result.page()


def test_numbers_and_units_as_an_engineer_writes_them():
    assert [*map(grouped, (34_149.0, 999.7, -0.012345, 0.0, 2.5e15))] == ["34,100", "1,000", "-0.0123", "0", "2.5e+15"]
    prices = [money(restated(demo(), currency=currency).problem, 1729.6) for currency in ("$", "EUR", None)]
    assert [*map(flat, prices)] == ["$1,729.60", "1,729.60 EUR", "1,729.60"]
    (temperature,) = demo().problem.stresses
    assert unit_of(temperature) == "°C"
    assert unit_of(replace(temperature, name="charge", scale="log")) == "C"
