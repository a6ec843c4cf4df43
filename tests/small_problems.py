"""Seeded small problems, and their optimum by listing every plan."""

import itertools
import math
from dataclasses import replace

import numpy as np

import adtopt
from adtopt.formulations.designs.plan import Group, even_times
from adtopt.formulations.problem.assess import target_of
from adtopt.formulations.problem.information import assembled, plan_terms
from adtopt.symbolic.program import evaluate

DRIFT = {"drift": "exp(a + b*x)", "dispersion": "phi", "threshold": 12}
RATE = {"rate": {"distribution": "gamma", "shape": "delta", "rate": 3}}
SCALE = {"beta": {"distribution": "exponential", "mean": "phi"}}
MODELS = {  # name: (model, further parameters)
    "wiener": ({"family": "wiener", **DRIFT}, {}),
    "gamma": ({"family": "gamma", **DRIFT}, {}),
    "inverse-gaussian": ({"family": "inverse-gaussian", **DRIFT}, {}),
    "tweedie": ({"family": "tweedie", "power": 1.4, **DRIFT}, {}),
    "power-clock": ({"family": "wiener", "clock": "t^q", **DRIFT}, {"q": 0.7}),
    "stress-in-clock": ({"family": "gamma", **DRIFT, "drift": "exp(a)", "clock": "(t*exp(b*x))^q"}, {"q": 1.3}),
    "gauge": ({"family": "wiener", "measurement_variance": "r", **DRIFT}, {"r": 0.3}),
    "random-rate": (
        {"family": "gamma", "clock": "exp(a + b*x) * t^phi", "threshold": 12, "random": RATE},
        {"delta": 6},
    ),
    "path": (
        {
            "family": "general-path",
            "path": "beta * exp(b*x) * t^(a + 2.5)",
            "measurement_variance": 0.5,
            "threshold": 12,
            "random": SCALE,
        },
        {},
    ),
}
OBJECTIVES = [
    {"criterion": "D"},
    {"criterion": "A"},
    {"criterion": "E"},
    {"criterion": "V", "target": "quantile", "p": 0.1},
    {"criterion": "V", "target": "a + b/3"},
]


def document(model, objective, design, cost=None, stress=None, **parameters):
    table, more = MODELS[model]
    return {
        "model": table,
        "parameters": {"a": -1.7, "b": 1.8, "phi": 0.6, **more, **parameters},
        "stress": {"x": {"use": 0, **(stress or {"min": 0.3, "max": 1})}},
        "objective": objective,
        "design": design,
        **({"cost": cost} if cost else {}),
    }


def random_document(seed, models=tuple(MODELS), objectives=OBJECTIVES):
    """Every choice is discrete, with ranges small enough to list."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    model, levels = models[seed % len(models)], [0.3, round(random.uniform(0.4, 0.9), 2), 1]
    design = {
        "units": {"min": pick(1, 1, 2), "max": 7},
        "inspections": {"min": 2, "max": pick(4, 6)},
        "interval": pick(3, {"min": 2, "max": 8, "step": 3}, [1, 6]),
    }
    if model != "path" and random.random() < 0.2:
        design |= {"kind": "step-stress", "steps": [{"x": 0.3}, pick({"x": 1}, {})]}
    else:
        design |= {
            "groups": pick([{"x": 0.3}, {"x": 1}], [{"x": 0.3}, {}], 2),
            "inspect_at_zero": random.random() < 0.2,
        }
        design |= pick({}, {}, {"schedule": "shared"}, {"total_units": 8}, {"duration": {"max": 20}})
    design |= pick({}, {}, {"total_measurements": {"max": 30}})
    prices = {
        "unit": random.uniform(4, 20),
        "inspection": pick(0, random.uniform(0.2, 3)),
        "time": random.uniform(0, 2),
    }
    budget = 8 * (prices["unit"] + 3 * prices["inspection"]) + random.uniform(25, 70) * prices["time"]
    prices["time"] = pick(prices["time"], f"{prices['time']} * (0.3 + x)")
    values = {"a": random.uniform(-2, -1.2), "b": random.uniform(0.5, 3), "phi": random.uniform(0.3, 1.2)}
    return document(model, pick(*objectives), design, prices | {"budget": budget}, {"values": levels}, **values)


def _schedules(design, ranges):
    """The number of inspections, with an interval or with a subset of the allowed times."""
    if not design.allowed_times:
        return itertools.product(ranges.inspections.grid(), ranges.interval.grid(), [None])
    later = [time for time in design.allowed_times if time > 0]
    subsets = (subset for size in range(len(later)) for subset in itertools.combinations(later, size + 1))
    apart = (own for own in subsets if np.diff([0, *own]).min() >= (design.min_gap or 0) and own[-1] in ranges.duration)
    schedules = ((0.0,) * design.inspect_at_zero + subset for subset in apart)
    return [(len(times), None, times) for times in schedules if len(times) in ranges.inspections]


def _profiles(problem, group_ranges):
    """(groups of one unit, its summed terms, its price, the running cost) for every way to fill these group_ranges."""
    design, size = problem.design, problem.observation.size
    choices = [itertools.product(ranges.stress["x"].grid(), _schedules(design, ranges)) for ranges in group_ranges]
    for choice in itertools.product(*choices):
        groups, begun, price, running = [], 0.0, 0.0, 0.0
        for x, (count, interval, subset) in choice:
            times = subset or even_times(int(count), interval, design.inspect_at_zero, begun)
            groups.append(Group({"x": x}, 1, times[-1] - begun, times, interval))
            price += count * evaluate(problem.prices.inspection, {"x": x})
            running += groups[-1].duration * evaluate(problem.prices.time, {"x": x})
            running += evaluate(problem.prices.group, {"x": x})
            begun = times[-1]
        history = [(problem.values(group.stress), group.duration) for group in groups]
        if design.limits_failures and problem.model.failed_share(history) not in group_ranges[0].failed:
            continue
        if all(group.duration <= ranges.duration.high for group, ranges in zip(groups, group_ranges, strict=True)):
            matrix = assembled(plan_terms(problem, design.plan_type(tuple(groups))), np.eye(size))[..., 0]
            yield groups, matrix, price + float(problem.prices.unit), running


def _criterion(problem, totals):
    size = len(problem.parameters)
    bread, letter = totals[:, :size, :size], problem.objective.criterion
    scale = np.einsum("nii->ni", bread) ** -0.5
    scaled = np.nan_to_num(bread * scale[:, None] * scale[:, :, None])
    inverse = np.nan_to_num(np.linalg.pinv(scaled, 1e-11, hermitian=True) * scale[:, None] * scale[:, :, None])
    covariance = inverse @ totals[:, size:-1, size:-1] @ inverse if problem.observation.sandwich else inverse
    if letter == "V":
        gradient = target_of(problem)[1]
        reached = np.abs(bread @ inverse @ gradient - gradient).max(axis=1) < 1e-6 * np.abs(gradient).max()
        return np.where(reached, covariance @ gradient @ gradient, np.inf)
    eigenvalues = np.linalg.eigvalsh(covariance)
    value = {"D": np.abs(eigenvalues.prod(axis=1)) ** (1 / size), "A": eigenvalues.sum(axis=1), "E": eigenvalues[:, -1]}
    return np.where(np.linalg.matrix_rank(scaled, rtol=1e-11, hermitian=True) == size, value[letter], np.inf)


def all_plans(source):
    """Over every plan that meets the limits of the design: criterion, cost, and units and inspections by group."""
    problem = adtopt.load(source)
    design = problem.design
    earlier = np.zeros((problem.observation.size,) * 2)
    if problem.done:  # as the groups of a plan, so that nothing here relies on how the product adds them
        done = problem.done
        problem = replace(problem, done=None)
        earlier = assembled(plan_terms(problem, done), np.eye(len(earlier)))[..., 0]
    rows = []
    layouts = [[design.group_ranges]] if design.changes_stress else [[(ranges,) for ranges in design.group_ranges]]
    for layout in layouts + ([] if design.listed else [layouts[0][:1]]):
        units = np.array(list(itertools.product(*(group_ranges[0].units.grid() for group_ranges in layout))))
        for profiles in itertools.product(*(list(_profiles(problem, group_ranges)) for group_ranges in layout)):
            groups, matrices, prices, running = zip(*profiles, strict=True)
            if design.shared and len({profile[0].times for profile in groups}) > 1:
                continue
            counts = np.array([sum(group.inspections for group in profile) for profile in groups])
            total = units.sum(axis=1)
            fits = (design.total_units.low <= total) & (total <= design.total_units.high)
            kept = units[fits & (units @ counts <= design.total_measurements.high)]
            both = np.zeros((len(kept), 2, 2))
            both[:, 0, : len(layout)], both[:, 1, : len(layout)] = kept, counts
            rows.append((np.tensordot(kept, matrices, 1), kept @ prices + sum(running), both))
    totals, costs, choices = map(np.concatenate, zip(*rows, strict=True))
    with np.errstate(all="ignore"):
        return _criterion(problem, earlier + totals), costs, choices[:, 0], choices[:, 1]


def brute_force(source, allowed=lambda units, inspections: True):
    """The least objective, which is infinite if there is no plan."""
    problem = adtopt.load(source)
    values, costs, units, inspections = all_plans(problem)
    fits = (costs <= (problem.prices.budget or math.inf)) & allowed(units, inspections)
    at_most = problem.objective.at_most
    return (values[fits] if at_most is None else costs[fits & (values <= at_most)]).min(initial=math.inf)
