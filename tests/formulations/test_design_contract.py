"""What every member of DESIGNS must meet: its decisions, its limits and its plans say the same."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from small_problems import OBJECTIVES, document

import adtopt
from adtopt.api.load import load_plan
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs import DESIGNS, DESTRUCTIVE_DESIGNS
from adtopt.formulations.designs.keys import DesignKeys
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.limits import limits_of
from adtopt.solvers.boxes import Boxes

UNITS = {"units": {"min": 2, "max": 6}}
EVEN = {"inspections": {"min": 2, "max": 5}, "interval": {"min": 1, "max": 4}}
FREE = {"spacing": "free", "min_gap": 1, "inspections": {"max": 4}, "duration": {"max": 9}}
LOW_AND_HIGH = [{"x": {"min": 0.3, "max": 0.5}}, {"x": {"min": 0.8, "max": 1}}]
EXAMPLES = {  # for each kind, its ways of timing a group. No limit ties two decisions together.
    "constant-stress": {
        "even": {"groups": LOW_AND_HIGH, **UNITS, **EVEN},
        "shared": {"groups": LOW_AND_HIGH, **UNITS, **EVEN, "schedule": "shared", "inspect_at_zero": True},
        "by duration": {"groups": LOW_AND_HIGH, **UNITS, "inspections": {"min": 2, "max": 5}, "duration": [6, 12]},
        "fixed times": {"groups": LOW_AND_HIGH, **UNITS, "times": [1, 3, 8]},
        "allowed times": {"groups": LOW_AND_HIGH, **UNITS, "allowed_times": [8, 1, 3, 4], "inspect_at_zero": True},
        "free": {"groups": LOW_AND_HIGH, **UNITS, **FREE, "schedule": "shared"},
    },
    "approximate": {"fixed times": {"groups": LOW_AND_HIGH, "times": [1, 3, 8], "total_units": 20}},
    "step-stress": {"even": {"steps": LOW_AND_HIGH, **UNITS, **EVEN}},
    "life-test": {
        "separate": {"groups": LOW_AND_HIGH, **UNITS, "duration": {"min": 40, "max": 90}},
        "inspected": {"groups": LOW_AND_HIGH, **UNITS, **EVEN, "interval": {"min": 20, "max": 40}},
        "shared": {"groups": LOW_AND_HIGH, **UNITS, "duration": {"min": 40, "max": 90}, "schedule": "shared"},
    },
    "destructive constant-stress": {
        "listed times": {"groups": LOW_AND_HIGH, **UNITS, "duration": [0, 6, 12]},
        "shared": {"groups": LOW_AND_HIGH, **UNITS, "duration": {"min": 4, "max": 9}, "schedule": "shared"},
    },
    "destructive approximate": {"any time": {"groups": LOW_AND_HIGH, "duration": [0, 3, 9], "total_units": 20}},
}
KINDS = DESIGNS | {f"destructive {kind}": design for kind, design in DESTRUCTIVE_DESIGNS.items()}
A_VALUE_OF = {  # each key that some kind refuses
    "groups": 2,
    "steps": 2,
    "units": 3,
    "inspections": 3,
    "interval": 2,
    "times": [1, 2],
    "inspect_at_zero": True,
    "total_measurements": 50,
    "allowed_times": [1, 2],
    "min_gap": 1,
    "choose": {"gauge": [1, 2]},
}
PRICES = {"unit": 10, "inspection": 0.7, "time": "1 + x"}

every_kind = pytest.mark.parametrize("kind", KINDS)
every_example = pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in KINDS for name in EXAMPLES[kind]])


def source(kind, name, **keys):
    design = {"kind": KINDS[kind].kind, "destructive": KINDS[kind].read_once, **EXAMPLES[kind][name], **keys}
    prices = PRICES if KINDS[kind].inspected or "interval" in design else PRICES | {"inspection": 0}
    return document("power-clock", OBJECTIVES[0], design, prices)


@cache
def sampled(kind, name):
    """The problem, its space, and random points of that as columns."""
    problem = adtopt.load(source(kind, name))
    space = Space(problem, np.inf)
    random = np.random.default_rng(0)
    points = np.array([axis.nearest(random.uniform(axis.low, axis.high, 4)) for axis in space.axes])
    for timetable in space.timetables:
        timetable.arrange(points)
    if not problem.design.whole_units:
        rows = space.rows_of(tuple(space.groups), "units")
        points[rows] *= problem.design.total_units.high / points[rows].sum(axis=0)
    return problem, space, points


def broken(problem, plan):
    return {limit.key for limit in limits_of(problem, plan) if not limit.holds}


def with_last(plan, **changes):
    return replace(plan, groups=(*plan.groups[:-1], replace(plan.groups[-1], **changes)))


@every_kind
def test_a_kind_is_read_by_its_name_and_gives_a_reason_for_each_key_that_it_refuses(kind):
    design = KINDS[kind]
    name = next(iter(EXAMPLES[kind]))
    assert type(sampled(kind, name)[0].design) is design
    assert {*design.refused_keys, *design.total_keys, *design.schedule_keys} <= DesignKeys.model_fields.keys()
    for key, reason in design.refused_keys.items():
        partner = {"spacing": "free"} if key == "min_gap" else {}
        with pytest.raises(adtopt.InputError) as refusal:
            adtopt.load(source(kind, name, **{key: A_VALUE_OF[key]}, **partner))
        assert reason in str(refusal.value)


@every_example
def test_the_decisions_give_plans_that_meet_the_limits(kind, name):
    problem, space, points = sampled(kind, name)
    for point in points.T:
        plan = space.plan(point)
        assert type(plan) is problem.design.plan_type
        assert broken(problem, plan) == set()
        assert space.point(plan) == pytest.approx(point)


@every_example
def test_the_search_and_the_verdict_give_a_plan_the_same_cost_and_criterion(kind, name):
    problem, space, points = sampled(kind, name)
    evaluator = Evaluator(space)
    plans = list(map(space.plan, points.T))
    assert evaluator.cost(points) == pytest.approx([cost_of(problem, plan).total for plan in plans], rel=1e-12)
    assert evaluator.criterion(points) == pytest.approx([criterion_of(problem, plan) for plan in plans], rel=1e-6)


@every_example
def test_a_decision_outside_its_range_breaks_a_limit(kind, name):
    problem, space, points = sampled(kind, name)
    for row, axis in enumerate(space.axes):
        point = points[:, 0].copy()
        point[row] = axis.high + 1
        repeats = any(own.idle(Boxes.between(points, points))[row, 0] for own in space.timetables)
        assert repeats or broken(problem, space.plan(point)), space.keys[row]


@every_example
def test_a_plan_is_read_back_as_it_was_written(kind, name):
    problem, space, points = sampled(kind, name)
    for plan in map(space.plan, points.T):
        notes = []
        again = load_plan(plan.to_dict(), problem, notes)
        assert type(again) is type(plan)
        assert notes == []
        assert space.point(again) == pytest.approx(space.point(plan))
        assert [group.times for group in again.groups] == [group.times for group in plan.groups]


@every_example
def test_the_declared_facts_are_those_of_the_plans(kind, name):
    problem, space, points = sampled(kind, name)
    design = problem.design
    plan = space.plan(points[:, 0])
    assert design.whole_units == all(group.units == round(group.units) for group in plan.groups)
    assert design.whole_units == ("design.units" in broken(problem, with_last(plan, units=2.5)))
    assert design.inspected == plan.inspected
    assert design.sees_failures == plan.sees_failures == problem.observation.sees_failures
    assert design.changes_stress == any(len(profile) > 1 for profile in plan.profiles)
    assert [tuple(plan.groups[g] for g in profile) for profile in design.profiles(len(plan.groups))] == plan.profiles
    assert all(isinstance(sentence, str) for sentence in design.instructions(plan))


@every_example
def test_a_decision_is_common_if_and_only_if_all_groups_must_share_it(kind, name):
    problem, space, points = sampled(kind, name)
    plans = list(map(space.plan, points.T))
    for decision in {key[0] for key in space.keys} & {"units", "inspections", "interval", "duration"}:
        shared = all(len({getattr(group, decision) for group in plan.groups}) == 1 for plan in plans)
        assert shared == problem.design.is_common(decision), decision
    if problem.design.shared and not problem.design.times:
        mixed = replace(plans[0], groups=(plans[0].groups[0], plans[1].groups[1]))
        assert broken(problem, mixed) == {"design.schedule"}


@every_example
def test_the_totals_are_limited(kind, name):
    problem, space, points = sampled(kind, name)
    plan = space.plan(points[:, 0])
    fewer = adtopt.load(source(kind, name, total_units=round(plan.units) - 1 if plan.units > 4 else 5))
    assert broken(fewer, plan) == {"design.total_units"}
    assert plan.with_more_units(0, 3).units == pytest.approx(plan.units + 3)
    assert plan.in_whole_units().units == round(plan.units)
    assert broken(problem, replace(plan, groups=plan.groups[:1])) >= {f"design.{plan.noun}s"}
