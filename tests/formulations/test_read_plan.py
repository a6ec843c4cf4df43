"""Plan files: what is filled in from the problem, and what is refused."""

import json

import pytest

import adtopt
from adtopt.api.load import load_plan

HIGH = {"units": 5, "inspections": 39}


def read(name, **document):
    return load_plan(document, adtopt.load(name))


@pytest.mark.parametrize(
    "schedule",
    [{"inspections": 3}, {"duration": 12}, {"times": [4, 8, 12]}, {"inspections": 3, "interval": 4, "duration": 12}],
)
def test_the_problem_fills_in_what_it_fixes(schedule):
    low = read("connector-budget", groups=[{"units": 11} | schedule, HIGH]).groups[0]
    assert (low.stress, low.units, low.times, low.interval, low.duration) == ({"x": 0.46}, 11, (4, 8, 12), 4, 12)


def test_the_first_inspection_at_zero():
    (group,) = read("resistor-2000", groups=[{"units": 9, "inspections": 3, "duration": 1}]).groups
    assert (group.times, group.interval) == ((0, 0.5, 1), 0.5)


def test_steps_follow_each_other():
    plan = read(
        "step-stress-two", units=9, steps=[{"inspections": 2, "interval": 50}, {"inspections": 2, "duration": 20}]
    )
    assert ([step.times for step in plan.groups], plan.units) == ([(50, 100), (110, 120)], 9)


def test_rounded_shares_are_scaled_to_the_total():
    plan = read("connector-weights", groups=[{"temperature": s, "weight": 0.333} for s in (70, 80, 100)])
    assert [group.units for group in plan.groups] == pytest.approx([100 / 3] * 3)


@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("connector-weights", {"groups": [{"temperature": 70, "weight": 0.75}, {"temperature": 100, "weight": 0.25}]}),
        ("gauge-short-test", {"groups": [{"units": 42, "times": [0.125, 0.5, 1]}], "chosen": {"gauge": 0.2}}),
        ("life-test-budget", {"groups": [{"units": 40, "duration": 5}]}),
        ("resistor-2000", {"groups": [{"units": 9, "inspections": 3, "interval": 0.25}]}),
        ("step-stress-two", {"units": 9, "steps": [{"inspections": 2, "interval": 50}] * 2}),
    ],
)
def test_a_saved_plan_reads_back(tmp_path, name, document):
    plan, path = read(name, **document), tmp_path / "result.json"
    path.write_text(json.dumps({"format": 1, "status": "optimal", **plan.to_dict()}), encoding="utf-16")
    assert load_plan(path, adtopt.load(name)) == plan


@pytest.mark.parametrize(
    ("low", "words"),
    [
        ({"inspections": 3}, r"lacks groups\[0\].units"),
        ({"units": 3}, r"lacks groups\[0\].inspections"),
        ({"units": 2.5, "inspections": 3}, r"groups\[0\].units = 2.5"),
        ({"units": True, "inspections": 3}, r"groups\[0\].units = True"),
        ({"units": 3, "inspection": 3}, "did you mean 'inspections'"),
        ({"units": 3, "times": [8, 4]}, "must rise"),
        ({"units": 3, "times": [4, 8], "inspections": 3}, "disagree"),
        ({"units": 3, "inspections": 3, "duration": 20}, "last inspection is at 12"),
        ({"units": 3, "inspections": 3, "interval": 1e308}, "size"),
        ({"units": 3, "inspections": 3, "x": 0.5, "stress": {"x": 0.6}}, "twice"),
    ],
)
def test_a_wrong_plan_is_told_why(low, words):
    with pytest.raises(adtopt.InputError, match=words):
        read("connector-budget", groups=[low, HIGH])


@pytest.mark.parametrize(
    ("name", "document", "words"),
    [
        ("step-stress-two", {"groups": [HIGH]}, "no steps"),
        ("step-stress-two", {"steps": [{"units": n, "inspections": 2, "interval": 5} for n in (3, 4)]}, "units once"),
        ("connector-weights", {"groups": [{"temperature": 70, "weight": 0.5}]}, "add up to 0.5"),
        ("gauge-short-test", {"groups": [{"units": 42}]}, "lacks chosen.gauge"),
    ],
)
def test_a_plan_of_the_wrong_shape(name, document, words):
    with pytest.raises(adtopt.InputError, match=words):
        read(name, **document)
