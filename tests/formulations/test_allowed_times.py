"""Schedules whose times, and their number, are chosen: each search and bound against a list of all subsets."""

import itertools

import numpy as np
import pytest
from small_problems import OBJECTIVES, brute_force, document

import adtopt
from adtopt.formulations.bounds import gains
from adtopt.formulations.bounds.columns import candidates
from adtopt.formulations.bounds.columns.candidates import Demand
from adtopt.formulations.bounds.columns.generation import Columns
from adtopt.formulations.bounds.columns.pricing import Pricing
from adtopt.formulations.bounds.schedules import Schedules
from adtopt.formulations.decisions.options import combinations_on
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.search import route
from adtopt.formulations.search.structure import searchable
from adtopt.solvers.boxes import Boxes

TIMES = [20, 2, 7, 9, 7, 14]
LISTED = [{"x": 0.3}, {"x": 1}]
COST = {"budget": 130, "unit": 9, "inspection": 2, "time": 0.6}
FREE = {"allowed_times": None, "spacing": "free", "min_gap": 2, "duration": {"max": 20}, "inspections": {"max": 6}}
NOISELESS = {
    "family": "mixed-effects",
    "path": "(exp(a + b*x) + extra)*t",
    "random": {"extra": {"distribution": "normal", "mean": 0, "sd": "phi"}},
    "threshold": 12,
}


def source(model="power-clock", objective=OBJECTIVES[0], levels=None, **design):
    keys = {"groups": LISTED, "units": {"max": 5}, "allowed_times": TIMES, "inspections": {"max": 3}} | design
    return document(model, objective, {key: value for key, value in keys.items() if value is not None}, COST, levels)


def evaluator_of(problem):
    return formulation_of(adtopt.load(problem), lazy=True).evaluator


@pytest.fixture
def unlisted(monkeypatch):
    """As if the subsets were too many for any table."""
    monkeypatch.setattr(gains, "_MOST_OPTIONS", 0)
    monkeypatch.setattr(candidates, "_COMPLETE", 0)
    monkeypatch.setattr(route, "SEARCHES", [])


def boxes_around(points, axes, random):
    root = Boxes.whole(axes)
    below, above = (random.random(points.shape) * (random.random(points.shape) < 0.6) for _ in range(2))
    return Boxes.between(points - below * (points - root.low), points + above * (root.high - points)).snapped(axes)


@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        (source(inspections=None, min_gap=3), "auto"),
        (source(objective=OBJECTIVES[3], failed={"max": 0.2}, inspect_at_zero=True), "auto"),
        (source(schedule="shared", inspections=[2, 4], duration={"min": 9, "max": 15}), "spatial"),
    ],
)
def test_the_longest_path_proves_the_best_of_all_subsets(unlisted, problem, solver):
    result = adtopt.solve(problem, solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(problem), rel=1e-7)


def test_listed_subsets_are_proved_where_increments_do_not_add():
    problem = source("gauge", allowed_times=[2, 7, 14, 20])
    result = adtopt.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(brute_force(problem), rel=1e-7)


def test_the_options_are_the_subsets_that_keep_the_gaps():
    space = evaluator_of(source(inspections=[1, 3], min_gap=3, duration={"min": 9})).space
    timetable = space.timetable(0)
    found = [space.plan(point).groups[0].times for point in combinations_on(space, timetable.rows).T]
    subsets = (subset for size in (1, 3) for subset in itertools.combinations([7, 9, 14, 20], size))
    assert sorted(found) == sorted(subset for subset in subsets if subset[-1] >= 9 and not {7, 9} <= set(subset))
    assert timetable.size == len(found)


@pytest.mark.parametrize(
    "problem",
    [
        source(levels={"min": 0.3, "max": 1}, groups=[{}, {}], inspections=None),
        source(schedule="shared", inspect_at_zero=True, inspections={"max": 4}),
        source("random-rate", groups=[{}, {}]),
        source(**FREE),
        source("gauge", **FREE | {"inspections": {"max": 3}}),
    ],
)
@np.errstate(all="ignore")
def test_a_box_keeps_its_good_plans_and_is_bounded_below_them(unlisted, problem):
    incumbent = searchable(evaluator_of(problem))
    structure = incumbent.relaxation
    points = structure.heuristic.fresh(40, incumbent.constraints)
    points = points[:, (incumbent.constraints.violation(points) == 0) & np.isfinite(structure.objective(points))]
    values = structure.objective(points)
    cutoff = np.median(values)
    boxes = incumbent.constraints.shrink(boxes_around(points, incumbent.axes, np.random.default_rng(0)))
    left = structure.bound(boxes, [], cutoff, None).boxes
    good = values < cutoff
    assert good.sum() > 3
    assert np.all(left.bound[good] <= values[good])
    assert np.any(left.bound > 0)
    assert np.all(((left.low <= points * (1 + 1e-9)) & (points * (1 - 1e-9) <= left.high))[:, good])


@np.errstate(all="ignore")
def test_pricing_finds_the_best_subset_of_each_set(unlisted):
    columns = Columns(evaluator_of(source(levels={"values": [0.3, 0.6, 1]}, groups=2, inspections=None)))
    (table,) = columns.distinct
    options = combinations_on(table.space, range(len(table.space.axes)))
    random = np.random.default_rng(0)
    points = np.vstack([options[:, random.choice(options.shape[1], 12)], np.full(12, 3.0)])
    boxes = boxes_around(points, table.axes, random)
    dual = random.standard_normal((*columns.root().multipliers.dual.shape, 12))
    demand = Demand(boxes.low, boxes.high, np.tile([[0.0], [90.0]], 12), dual, random.random((3, 12)) * 0.1)
    found, worths = columns.subsets[table].best(points[:-1], demand)
    assert table.worths(found, demand) == pytest.approx(worths)
    for i, worth in enumerate(worths):
        rivals = options[:, options[0] == points[0, i]]
        assert worth == pytest.approx(table.worths(rivals, demand[np.full(rivals.shape[1], i)]).max())


@pytest.mark.parametrize(
    "problem",
    [
        source("gauge"),
        source("wiener", groups=LISTED[::-1], after_failure="withdrawn"),
        source("wiener", inspections=1) | {"model": NOISELESS},  # a second reading would have no information matrix
    ],
)
@np.errstate(all="ignore")
def test_increments_that_do_not_add_gain_no_more_than_their_bounds(unlisted, problem):
    columns = Columns(evaluator_of(problem))
    table = columns.distinct[0]
    options = combinations_on(table.space, range(len(table.space.axes)))
    random = np.random.default_rng(0)
    boxes = boxes_around(options, table.space.axes, random)
    dual = random.standard_normal((*columns.root().multipliers.dual.shape, len(boxes)))
    bound = Pricing(columns).gains[table].enclose(boxes, dual)
    assert np.isfinite(bound.high).all()
    assert np.all(gains_at(table.information(options), dual) <= bound.high * (1 + 1e-12))


def test_a_range_of_free_inspections_is_no_worse_than_any_fixed_number():
    shared = FREE | {"schedule": "shared", "total_units": 6}
    chosen = adtopt.solve(source(**shared | {"inspections": {"min": 2, "max": 3}}))
    best = min(adtopt.solve(source(**shared | {"inspections": count})).objective for count in (2, 3))
    assert chosen.bound <= best
    assert chosen.objective <= best / 0.98


def test_a_destructive_test_chooses_its_durations_out_of_the_list():
    problem = adtopt.load(source(destructive=True, inspections=None, duration={"max": 10}))
    assert problem.design.group_ranges[0].duration.values == (2, 7, 9)


def test_a_time_that_is_not_allowed_is_named():
    groups = [{"x": 0.3, "units": 3, "times": [2, 8]}, {"x": 1, "units": 3, "times": [7, 14]}]
    text = " ".join(str(adtopt.evaluate(source(), {"groups": groups})).split())
    assert "an inspection time of group 1 is 8, and design.allowed_times allows 2, 7, 9, 14, 20" in text


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (source(times=[1, 2], inspections=None), "give one"),
        (source(allowed_times=[-1, 2]), "none is below 0"),
        (source(allowed_times=[2, 2 + 1e-9]), "all but the same"),
        (source(interval=2), "no interval"),
        (source(inspections=4, min_gap=5), "room for 3 inspections"),
        (source(duration={"max": 1}), "no time at which to end"),
        (source("gauge", allowed_times=[0, 2, 4]), "set inspect_at_zero"),
    ],
)
def test_what_cannot_work_is_refused(problem, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.load(problem)


@np.errstate(all="ignore")
def test_a_plane_holds_where_a_later_end_gains_less_and_the_most_inspections_end_late():
    """The longer an increment of a gamma process, the less it tells of the dispersion."""
    evaluator = evaluator_of(source("gamma", groups=[{"x": 1}], units=1, **FREE | {"inspections": {"max": 3}}))
    part = evaluator.precision.parts[0]
    dual = np.linalg.inv(part.basis)[None, :, 2:, None]
    boxes = Boxes.whole(evaluator.space.axes)
    tight = np.array([[3.0], [2.0], [4.0], [6.0]])
    boxes.high[-1] = 7.0
    program = Schedules(evaluator)
    program.cells = 48
    plane = program.enclose(boxes, dual).gain
    place = (2 * tight - boxes.low - boxes.high) / (boxes.high - boxes.low)
    top = plane.centre + plane.error + sum(slope * place[row] for row, slope in plane.slopes.items())
    assert gains_at(evaluator.bounding((0,), tight), dual) <= top


@np.errstate(all="ignore")
def test_a_box_has_a_bound_where_the_most_inspections_just_fill_the_duration():
    full = FREE | {"duration": {"max": 6}, "inspections": {"max": 3}}
    evaluator = evaluator_of(source("gamma", groups=[{"x": 1}], units=1, **full))
    dual = np.ones((1, 3, 1, 1))
    tight = np.array([[3.0], [2.0], [4.0], [6.0]])
    boxes = Boxes.between(tight.copy(), tight.copy())
    boxes.low[1] += 1e-12  # so the first gap is longer than the least, and a later one shorter
    boxes.high[1:3] += 2e-12
    top = Schedules(evaluator).enclose(boxes, dual).gain.high
    assert top == pytest.approx(gains_at(evaluator.bounding((0,), tight), dual))


def test_branching_closes_where_the_most_inspections_just_fill_the_duration():
    full = FREE | {"min_gap": 0.1, "duration": {"max": 0.3}, "inspections": {"min": 2}}
    problem = source("gamma", levels={"values": [0.3, 0.6, 1]}, groups=3, units={"max": 2}, **full)
    result = adtopt.solve(problem, solver="spatial")
    assert result.gap <= 0.02
    assert [group.inspections for group in result.plan.groups] == [3, 3, 3]
