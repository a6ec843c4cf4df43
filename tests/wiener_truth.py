"""A Wiener process with the drift exp(a + b x), worked out by hand and with SciPy alone."""

import itertools
from functools import cache

import numpy as np
from scipy import optimize, stats

PHI, THRESHOLD, INTERVAL = 0.02, 20, 4
LEVELS = (0.3, 0.6, 1.0)
UNIT, READING, TIME, BUDGET, MOST_INSPECTIONS = 10, 1, 0.5, 110, 3


def problem(criterion="V", groups=2, **tables):
    """Small enough to enumerate."""
    return {
        "model": {"family": "wiener", "drift": "exp(a + b*x)", "dispersion": "phi", "threshold": THRESHOLD},
        "parameters": {"a": -4, "b": 4, "phi": PHI},
        "stress": {"x": {"use": 0, "values": list(LEVELS)}},
        "objective": {"criterion": criterion, "target": "quantile", "p": 0.1},
        "design": {"groups": groups, "interval": INTERVAL, "inspections": {"max": MOST_INSPECTIONS}},
        "cost": {"budget": BUDGET, "unit": UNIT, "inspection": READING, "time": TIME},
    } | tables


@cache
def gradient(a):
    """Of the 0.1 quantile of the inverse Gaussian lifetime at x = 0."""

    def quantile(a, phi):
        shape = THRESHOLD**2 / phi
        return stats.invgauss.ppf(0.1, THRESHOLD / np.exp(a) / shape, scale=shape)

    h = 1e-4
    by_phi = (quantile(a, PHI * (1 + h)) - quantile(a, PHI * (1 - h))) / (2 * h * PHI)
    return np.array([(quantile(a + h, PHI) - quantile(a - h, PHI)) / (2 * h), 0, by_phi])


def criterion(plan, b=4, a=-4, letter="V"):
    """`plan` is a list of (x, units, inspections)."""
    if len({x for x, units, _ in plan if units > 0}) < 2:
        return np.inf
    information = np.zeros((3, 3))
    for x, units, inspections in plan:
        slope = np.exp(a + b * x) * np.array([1, x, 0])
        information += units * inspections * (np.outer(slope, slope) * INTERVAL / PHI + np.diag([0, 0, 0.5 / PHI**2]))
    if letter == "D":
        return np.linalg.det(information) ** (-1 / 3)
    return gradient(a) @ np.linalg.solve(information, gradient(a))


def cost(plan):
    return sum(UNIT * units + READING * units * count + TIME * INTERVAL * count for _, units, count in plan)


@cache
def plans(size=2, budget=BUDGET):
    """Every plan with so many groups at different levels."""
    choices = list(itertools.product(range(1, int(budget // UNIT)), range(1, MOST_INSPECTIONS + 1)))
    everything = (
        [(x, *choice) for x, choice in zip(levels, chosen, strict=True)]
        for levels in itertools.combinations(LEVELS, size)
        for chosen in itertools.product(choices, repeat=size)
    )
    return [plan for plan in everything if cost(plan) <= budget]


@cache
def best(b=4, a=-4, letter="V", budget=BUDGET):
    return min(criterion(plan, b, a, letter) for plan in plans(2, budget))


def as_rows(result):
    return [(group.stress["x"], group.units, group.inspections) for group in result.plan.groups]


def shares(x, share):
    """As in the bundled case wiener-interior."""
    return [(x, 100 * share, 10), (1.0, 100 * (1 - share), 10)]


def least(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-12}
    bounds = [(0.01, 0.99)] * len(start)
    return optimize.minimize(lambda z: function(*z), start, method="Nelder-Mead", bounds=bounds, options=options)


@cache
def best_shares(b):
    return least(lambda x, share: criterion(shares(x, share), b), [0.7, 0.8]).fun
