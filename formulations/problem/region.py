"""The inequalities g ≤ 0 of a region, on a scale of their own.

Like any other limit, an inequality holds if moving the stresses by a tiny share of their values would meet it. So its
scale at a point is |g| + Σ |x ∂g/∂x| over the stresses x, which depends neither on units nor on how g is written.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from adtopt.formulations.designs.ranges import Range, lattice
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Values

Excesses = Callable[[Values], np.ndarray]  # at stresses, with a row for each inequality

_POINTS = 2000
_LISTED_POINTS = 20_000
_NEWTON_STEPS = 60
_REACHED = 1e-11  # an excess well within what the search lets pass
_STEP = 1e-6  # relative, of a difference quotient
_ROUNDING = 1e-14  # of a value that should be 0, as a share of what cancels in it
_LEAST_SCALE = 1e-4  # of the scale at a point on the boundary: its rounding must stay within the tolerances


def excesses(problem: Problem, stress: Values) -> np.ndarray:
    """`design.outside`, with a row for each inequality and a column for each point."""
    zero = np.zeros(max(map(np.size, stress.values()), default=1))
    rows = [excess + zero for excess in problem.design.outside(problem.values(stress))]
    return np.reshape(rows, (len(rows), len(zero)))


def _changes(
    excesses_at: Excesses, stress: Values, here: np.ndarray, name: str, step: float | np.ndarray
) -> np.ndarray:
    """How much the excesses `here` change when one stress moves; the lesser of both sides, or 0 if undefined."""
    with np.errstate(all="ignore"):
        up = excesses_at({**stress, name: stress[name] + step}) - here
        down = here - excesses_at({**stress, name: stress[name] - step})
    change = np.where(np.isnan(down) | (np.abs(up) <= np.abs(down)), up, down)
    return np.where(np.isfinite(change), change, 0.0)


def local_scales(problem: Problem, stress: Values) -> np.ndarray:
    here = excesses(problem, stress)
    excesses_at = partial(excesses, problem)
    changes = (np.abs(_changes(excesses_at, stress, here, name, _STEP * x)) / _STEP for name, x in stress.items())
    return sum(changes, np.abs(here))


def projected(
    at_points: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    ranges: Mapping[int, Range],
    steps: int = _NEWTON_STEPS,
) -> np.ndarray:
    """The points moved toward where no excess is positive, by Newton steps on the largest. Points inside stay.

    Only the rows with continuous `ranges` move, and they keep to them.
    """
    free = {str(row): allowed for row, allowed in ranges.items() if not allowed.discrete}
    stress = {str(row): values for row, values in enumerate(points)}

    def excesses_at(moved: Values) -> np.ndarray:
        return at_points(np.array([*moved.values()]))

    for _ in range(steps if free else 0):
        values = excesses_at(stress)
        if not values.size:
            break
        worst = values.argmax(axis=0), np.arange(values.shape[1])
        excess = np.where(values[worst] > _REACHED, values[worst], 0.0)
        if not excess.any():
            break
        gradient = {}  # in shares of the ranges
        for name, allowed in free.items():
            slope = _changes(excesses_at, stress, values, name, _STEP * (allowed.high - allowed.low))[worst] / _STEP
            blocked = stress[name] == np.where(slope > 0, allowed.low, allowed.high)
            gradient[name] = np.where(blocked, 0.0, slope)
        length = np.maximum(sum(slope**2 for slope in gradient.values()), 1e-300)
        for name, allowed in free.items():
            step = excess * gradient[name] / length * (allowed.high - allowed.low)
            stress[name] = np.clip(stress[name] - step, allowed.low, allowed.high)
    return np.reshape([*stress.values()], points.shape)


def with_scaled_region(problem: Problem) -> Problem:
    """The problem with one scale for each inequality: its least over the stresses, so that it is nowhere too lax."""
    if problem.stated_design is None or not problem.design.region:
        return problem
    points = _with_zeros(_trial_points(problem))
    scales = []
    strictest = []
    for excess, local in zip(excesses(problem, points), local_scales(problem, points), strict=True):
        known = (local > 0) & np.isfinite(local)
        on_boundary = known & (np.abs(excess) <= _ROUNDING * local)
        least = local[known].min() if known.any() else 1.0
        scales.append(float(max(least, _LEAST_SCALE * local[on_boundary].max(initial=0.0))))
        strictest.append(float(least))
    design = replace(problem.design, region_scales=tuple(scales), least_region_scales=tuple(strictest))
    return replace(problem, stated_design=design)


def _trial_points(problem: Problem) -> dict[str, np.ndarray]:
    """A lattice, and the levels on offer: one of those that lies on the boundary cannot step away from rounding."""
    whole = {stress.name: stress.range for stress in problem.stresses}
    offers = {tuple(ranges.stress.items()) for ranges in problem.design.group_ranges}
    listed = [dict(offer) for offer in offers if all(allowed.discrete for _, allowed in offer)]
    lattices = [lattice(whole, _POINTS), *(lattice(levels, _LISTED_POINTS // len(listed)) for levels in listed)]
    return {name: np.concatenate([points[name] for points in lattices]) for name in whole}


def _with_zeros(points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A product or a power has its least scale at 0, which a lattice across 0 may miss, or hold as 1e-17."""
    columns = {}
    for name, x in points.items():
        clean = np.where(np.abs(x) < _ROUNDING * -x.min(), 0.0, x)
        nearest = np.abs(clean).min() if x.min() < 0 < x.max() else 0.0
        columns[name] = np.concatenate([clean, np.where(np.abs(clean) == nearest, 0.0, clean)])
    return columns
