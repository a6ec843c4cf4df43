"""The longest path for step stress, against a list of every plan and against the information itself."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from small_problems import OBJECTIVES, document

import adtopt
from adtopt.formulations.bounds.gains import Enclosed
from adtopt.formulations.bounds.steps import arcs as arcs_module
from adtopt.formulations.bounds.steps.arcs import RESOURCES, Arcs
from adtopt.formulations.bounds.steps.links import Timed
from adtopt.formulations.bounds.steps.mixture import Triangles, rows_of
from adtopt.formulations.bounds.steps.network import Network
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.search.steps import tree
from adtopt.formulations.search.steps.tree import StepSearch
from adtopt.formulations.search.structure import searchable
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.outcome import Limits, Stop


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


MODELS = ("gamma", "power-clock", "tweedie", "power-clock", "gauge")
TIMED = [
    {"duration": [6, 12], "interval": {"min": 1, "max": 5}},
    {"x": 1, "duration": 12, "interval": [2, 3, 4]},
    {"duration": {"max": 9}},
]
LIMITS = [
    {},
    {"duration": {"max": 30}},
    {"duration": {"min": 24, "max": 40}},
    {"total_measurements": {"max": 30}},
    {"total_measurements": {"min": 24, "max": 40}},
    {"total_units": {"min": 3, "max": 5}},
    {"region": "abs(x - 0.65) >= 0.2"},
]


def step_problem(seed, continuous=False):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    interval = pick([2, 4], [2, 3.14159], 3, {"min": 2, "max": 6, "step": 4})
    stress = {"values": [0.3, round(random.uniform(0.4, 0.9), 2), 1]}
    if continuous:
        interval, stress = pick((interval, None), ({"min": 2, "max": 5}, stress), ({"min": 2, "max": 5}, None))
    entries = pick(3, 3, 2, [{"x": 0.3}, {}, {}], TIMED)
    design = {"kind": "step-stress", "steps": 2 if continuous else entries, "interval": interval}
    design |= {"units": pick({"max": 6}, [2, 3, 7]), "inspections": pick({"min": 2, "max": 4}, [1, 3, 6])}
    unit, reading, time = random.uniform(4, 20), pick(0, random.uniform(0.2, 2)), random.uniform(0.2, 2)
    cost = {"unit": unit, "inspection": reading, "time": time, "budget": 4 * (unit + 8 * reading) + 30 * time}
    for key in pick((), ("time",), ("unit", "inspection")):
        cost[key] = f"{cost[key]} * (0.3 + x^2)"
    design |= LIMITS[seed % len(LIMITS)]
    source = document(MODELS[seed % len(MODELS)], pick(*OBJECTIVES), design, cost, stress, b=random.uniform(0.5, 3))
    if seed % 4 == 0:
        source["uncertainty"] = {"b": {"values": [1, 2.5]}, "robust": pick("average", "worst")}
    return source


def evaluator_of(source):
    return formulation_of(adtopt.load(source), lazy=True).evaluator


def listed_plans(evaluator):
    """Every plan that the Pyomo model allows, with five values on each continuous axis, and its objective."""
    space, judge = evaluator.space, searchable(evaluator)
    ranges = [space.ranges[key] for key in space.keys]
    grids = [r.grid() if r.discrete else np.linspace(r.low, r.high, 5) for r in ranges]
    points = np.array(list(itertools.product(*grids))).T
    points = points[:, judge.constraints.violation(points) == 0]
    return points, np.nan_to_num(judge.relaxation.objective(points), nan=np.inf, posinf=np.inf)


def searched(evaluator, gap):
    """From no plan at all."""
    assert StepSearch.suits(evaluator)
    return StepSearch(evaluator).run(searchable(evaluator), Limits(gap=gap).within(60))


@pytest.mark.parametrize("seed", range(21))
def test_the_search_proves_the_best_of_all_plans(seed, monkeypatch):
    source = step_problem(seed)
    if seed % 3 == 1 and "uncertainty" not in source:
        values = listed_plans(evaluator_of(source))[1]
        source["objective"] = source["objective"] | {"at_most": 1.001 * np.quantile(values[values < np.inf], 0.2)}
    if seed % 2 and MODELS[seed % len(MODELS)] != "gauge":  # so that cells are split and steps are parted
        monkeypatch.setattr(tree, "_MOST_LISTED", 100)
        for name in ("_LISTED_WORK", "_LISTED_REPEATED", "_COARSE_CELLS", "_COARSE_REPEATED"):
            monkeypatch.setattr(arcs_module, name, 0)
    evaluator = evaluator_of(source)
    best, outcome = listed_plans(evaluator)[1].min(), searched(evaluator, 1e-6)
    assert outcome.stop is Stop.CLOSED
    assert outcome.objective == pytest.approx(best, rel=1e-8)
    assert outcome.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("model", ["gamma", "power-clock", "gauge"])
def test_a_value_that_is_chosen_for_the_whole_test_is_the_same_in_all_steps(model):
    design = {"kind": "step-stress", "steps": 2, "units": {"max": 6}, "inspections": [1, 2, 4], "interval": [2, 3]}
    cost = {"unit": 8, "inspection": "0.2 + 0.6 / phi", "time": 0.5, "budget": 70}
    source = document(
        model, {"criterion": "D"}, design | {"choose": {"phi": [0.2, 0.5, 1.5]}}, cost, {"values": [0.3, 1]}
    )
    source["constants"] = {"phi": source["parameters"].pop("phi")}
    evaluator = evaluator_of(source)
    best = listed_plans(evaluator)[1].min()
    outcome = searched(evaluator, 1e-6)
    assert outcome.stop is Stop.CLOSED
    assert outcome.objective == pytest.approx(best, rel=1e-8)
    assert outcome.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("model", ["gamma", "power-clock"])
def test_the_bound_is_valid_wherever_the_search_is_stopped(model):
    design = {"kind": "step-stress", "steps": 2, "units": {"max": 9}, "inspections": {"max": 4}, "interval": [2, 3]}
    cost = {"unit": 8, "inspection": 1, "time": 0.5, "budget": 90}
    evaluator = evaluator_of(document(model, {"criterion": "A"}, design, cost))
    best = listed_plans(evaluator)[1].min()
    bounds = [
        StepSearch(evaluator).run(searchable(evaluator), Limits(interrupt=After(n))).bound for n in (2, 9, 25, 60)
    ]
    assert bounds[0] is None
    assert bounds[-1] > 0
    assert all(bound is None or bound <= best for bound in bounds)


class After(threading.Event):
    """An interrupt that comes once it has been asked for so many times."""

    def __init__(self, calls):
        super().__init__()
        self.calls = calls

    def is_set(self):
        self.calls -= 1
        return self.calls < 0


@pytest.mark.parametrize("seed", [100, 102, 103, 105])
def test_over_ranges_no_plan_is_below_the_bound(seed):
    evaluator = evaluator_of(step_problem(seed, continuous=True))
    outcome = searched(evaluator, 0.03)
    assert outcome.stop is Stop.CLOSED
    assert outcome.bound <= listed_plans(evaluator)[1].min() * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(100, 110))
def test_every_plan_survives_screening_at_its_own_gain(seed, monkeypatch):
    monkeypatch.setattr(arcs_module, "_COARSE_CELLS", 16)
    monkeypatch.setattr(arcs_module, "_COARSE_REPEATED", 16)
    evaluator, random = evaluator_of(step_problem(seed, continuous=True)), np.random.default_rng(seed)
    space, triangles = evaluator.space, Triangles(evaluator.precision)
    arcs = Arcs(evaluator, space.observation.additive_bound, Limits())
    whole = Network.whole(arcs)
    points = listed_plans(evaluator)[0]
    for point in points[:, random.integers(points.shape[1], size=12)].T:
        choices, network = space.at(point), whole
        units = choices["units", 0]
        triangle = evaluator.matrices(space.profiles[0], point[:, None])[:, triangles.left, triangles.right].ravel()
        tangent = triangles.tangents(triangle[None])[0]
        rows = rows_of(evaluator, arcs.totals, (units, units), space.budget)
        price = random.uniform(0, 2) * tangent @ triangle
        weights = np.append(tangent, np.zeros(RESOURCES)) - price * rows.matrix[0]
        own = tangent @ triangle - price * evaluator.cost(point[:, None])[0] / space.budget
        network = network.refined([random.random(len(step)) < 0.3 for step in network.steps])
        for row, end in zip(*rows, strict=True):
            network = network.screened(-row, -end)
        network = network.screened(weights, own - 1e-10 * tangent @ triangle)
        orders = [(0, 1), (1, 0)] if space.observation.stationary else [(0, 1)]
        assert any(holds(network, choices, order) for order in orders)


def holds(network, choices, order):
    arcs, start, found = network.arcs, 0.0, []
    for step, g in zip(network.steps, order, strict=True):
        count = choices.gaps(g)
        place = np.array([start, count, choices.interval(g), choices.stress(g)["x"]])
        inside = (arcs.low[step.arcs] <= place + 1e-9) & (place - 1e-9 <= arcs.high[step.arcs])
        repeats = count if arcs.repeated else 1
        found.append(np.any(inside.all(axis=1) & (step.fewest <= repeats) & (repeats <= step.most)))
        start += 0.0 if arcs.repeated else choices.duration(g)
    return all(found)


@pytest.mark.parametrize("seed", range(5))
def test_arcs_are_linked_where_their_times_meet(seed):
    random = np.random.default_rng(seed)
    ends, starts = (np.cumsum([random.integers(1, 40, 15), random.choice([0, 0, 1, 9], 15)], axis=0) for _ in range(2))
    meet = (ends[0][:, None] <= starts[1]) & (ends[1][:, None] >= starts[0])
    link, values = Timed(tuple(ends * 0.1), tuple(starts / 10)), random.normal(size=15)
    assert np.array_equal(link.forward(values), np.where(meet, values[:, None], -np.inf).max(axis=0))
    assert np.array_equal(link.backward(values), np.where(meet, values, -np.inf).max(axis=1))
    assert np.array_equal([link.followers(i) for i in range(15)], meet)


def test_the_search_keeps_the_best_plan_under_a_random_drift():
    design = {"kind": "step-stress", "steps": 2, "units": {"max": 6}, "inspections": [1, 2, 4], "interval": [2, 3]}
    cost = {"unit": 8, "inspection": 1, "time": 0.5, "budget": 70}
    source = document("wiener", {"criterion": "D"}, design, cost, {"values": [0.3, 0.6, 1]})
    random = {"own": {"distribution": "normal", "mean": 1, "sd": "tau"}}
    source["model"] = source["model"] | {"drift": "own * exp(a + b*x)", "random": random}
    source["parameters"] = source["parameters"] | {"tau": 0.4}
    evaluator = evaluator_of(source)
    best = listed_plans(evaluator)[1].min()
    outcome = searched(evaluator, 1e-6)
    assert outcome.objective == pytest.approx(best, rel=1e-8)
    assert best * (1 - 1e-5) <= outcome.bound <= best * (1 + 1e-9)


def test_the_search_does_not_suit_a_random_rate():
    design = {"kind": "step-stress", "steps": 4, "units": {"max": 5}, "inspections": 3, "interval": 2}
    assert not StepSearch.suits(evaluator_of(document("random-rate", OBJECTIVES[0], design)))


@pytest.mark.parametrize("clock", ["(t*exp(b*x))^q", "exp(b*x) * t^q"])
def test_under_cumulative_exposure_every_plan_lies_on_a_path_above_it(clock, monkeypatch):
    """The exposure and its gradient are worked out here by finite differences."""
    monkeypatch.setattr(tree, "_FEW_SCHEDULES", 0)
    design = {"kind": "step-stress", "steps": 3, "units": 4, "inspections": [1, 3], "interval": [2, 5]}
    source = document("stress-in-clock", {"criterion": "D"}, design, None, {"values": [0.3, 0.6, 1]})
    source["model"] = source["model"] | {"clock": clock}
    evaluator = evaluator_of(source)
    space = evaluator.space
    triangles = Triangles(evaluator.precision)
    points, values = listed_plans(evaluator)
    assert 0.5 * values.min() < searched(evaluator, 0.4).bound <= values.min()
    arcs = Arcs(evaluator, space.observation, Limits())
    whole = Network.whole(arcs)

    def log_exposure(choices, steps, b, q):
        power = 1.0 if clock.startswith("(") else 1 / q
        return np.log(sum(choices.duration(g) * np.exp(power * b * choices.stress(g)["x"]) for g in range(steps)))

    for point in points[:, ::211].T:
        choices = space.at(point)
        places = []
        for g in space.groups:
            place = np.zeros(arcs.low.shape[1])
            place[1:4] = choices.gaps(g), choices.interval(g), choices.stress(g)["x"]
            if g:
                at = np.array([1.8, 1.3])
                place[0] = np.exp(log_exposure(choices, g, *at))
                slopes = [
                    log_exposure(choices, g, *at + h) - log_exposure(choices, g, *at - h) for h in 1e-5 * np.eye(2)
                ]
                place[4:] = np.array(slopes[: len(place) - 4]) / 2e-5
            places.append(place)
        true = evaluator.matrices(space.profiles[0], point[:, None])[0, triangles.left, triangles.right, 0]
        tangent = triangles.tangents(true[None])[0]
        network = whole.screened(np.append(tangent, np.zeros(RESOURCES)), tangent @ true * (1 - 1e-10))
        for step, place in zip(network.steps, places, strict=True):
            assert np.all((arcs.low[step.arcs] <= place + 1e-7) & (place - 1e-7 <= arcs.high[step.arcs]), axis=1).any()
        singles = [
            arcs._added({cells: Boxes(p[:, None], p[:, None], np.zeros(1))})[cells]
            for cells, p in zip(arcs.steps, places, strict=True)
        ]
        assert arcs.planes[np.concatenate(singles), 0, :-RESOURCES].sum(axis=0) == pytest.approx(
            true, rel=1e-6, abs=1e-7
        )


@pytest.mark.parametrize("seed", [1, 2, 5, 6])
def test_earlier_data_count(seed):
    earlier = Plan((Group({"x": 0.5}, 3, 6.0, (2.0, 4.0, 6.0), 2.0),))
    evaluator = formulation_of(replace(adtopt.load(step_problem(seed)), done=earlier), lazy=True).evaluator
    best = listed_plans(evaluator)[1].min()
    outcome = searched(evaluator, 1e-6)
    assert outcome.objective == pytest.approx(best, rel=1e-8)
    assert best * (1 - 1e-5) <= outcome.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("noise", ["r", "r^(1 + x)"])
@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("clock", ["t", "(t*exp(b*x))^0.7"])
def test_gauge_noise_has_an_additive_bound_over_early_inspections(noise, baseline, clock):
    design = {"kind": "step-stress", "steps": [{"x": 0.3}, {"x": 1}], "units": 3, "inspections": {"max": 4}}
    source = document("gauge", OBJECTIVES[0], design | {"interval": [0.01, 3]}, r=5.0)
    source["model"] = source["model"] | {"measurement_variance": noise, "noisy_baseline": baseline, "clock": clock}
    evaluator = evaluator_of(source)
    space, (points, _) = evaluator.space, listed_plans(evaluator)
    profile, choices, above = space.profiles[0], space.at(points), space.observation.additive_bound
    true = evaluator.matrices(profile, points)
    terms = above.terms(choices.steps(profile, choices.switches))
    upper = assembled(terms, evaluator.precision.parts[0].basis, points.shape[1])
    assert above.additive
    assert np.linalg.eigvalsh((upper - true[0]).transpose(2, 0, 1)).min() >= -1e-12 * np.abs(upper).max()
    box, dual = Boxes.whole(space.axes), evaluator.precision.tangent(true.mean(axis=-1, keepdims=True))
    intervals = space.rows_of(profile, "interval")
    box.low[intervals] = 3
    inside = (points[intervals] == 3).all(axis=0)
    assert gains_at(true[..., inside], dual).max() <= Enclosed(evaluator, profile).enclose(box, dual).high[0] < np.inf


def test_a_step_where_the_region_is_undefined_does_not_stand_in_for_its_mirror_image():
    design = {"kind": "step-stress", "steps": 2, "units": 4, "inspections": {"max": 4}, "interval": [1, 3]}
    cost = {"budget": 90, "unit": 10, "inspection": 1, "time": 1}
    source = document("gamma", OBJECTIVES[0], design | {"region": "log(x + 0.5) <= 3"}, cost, {"values": [-1, 0.3, 1]})
    source["model"] = source["model"] | {"drift": "exp(a + b*x^2)"}
    evaluator = evaluator_of(source)
    outcome = searched(evaluator, 1e-6)
    assert outcome.stop is Stop.CLOSED
    assert outcome.objective == pytest.approx(listed_plans(evaluator)[1].min(), rel=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["stress-in-clock", "power-clock"])
def test_a_step_whose_duration_no_schedule_meets_leaves_no_plan(model):
    design = {"kind": "step-stress", "steps": [{"duration": 70}, {}], "units": 3, "inspections": {"max": 40}}
    design["interval"] = {"min": 0.3, "max": 90, "step": 0.3}
    assert searched(evaluator_of(document(model, OBJECTIVES[0], design)), 1e-6).infeasible
