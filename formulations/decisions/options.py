"""The options of a profile whose choices are discrete."""

import math
from collections.abc import Sequence

import numpy as np

from adtopt.formulations.decisions.space import Space
from adtopt.formulations.decisions.timetable import Timetable
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.errors import NoPlanError

MOST_OPTIONS = 5000  # in a model for an outside solver, which would take longer to read more than we to solve it


def options_of(space: Space, profile: Profile, rows: Sequence[int], first: int = 0) -> np.ndarray:
    """Points that take all combinations of values on these discrete axes, within the region.

    Where these axes settle the share that fails, the points keep `design.failed` too.
    Only points at which an inequality is broken, or undefined, are left out. So if none remains, there is no plan.
    The space's groups are the file's entries from the index `first` on.
    """
    points = combinations_on(space, rows)
    choices = space.at(points)
    entry = first + profile[0] + 1
    inside = np.ones(points.shape[1], bool)
    for g in profile:
        for excess in space.design.outside(choices.values(g)):
            inside &= excess <= FEASIBILITY
    if not inside.any():
        raise NoPlanError(f"design.region: none of the stresses of entry {entry} meets all its inequalities")
    if set(space.rows_of(profile, "chosen", "stress", "inspections", "interval", "duration", "time")) <= set(rows):
        for excess in choices.failure_excesses(profile[-1]):
            inside &= excess <= FEASIBILITY
    if not inside.any():
        raise NoPlanError(f"design.failed: no stress and schedule of entry {entry} keeps it")
    return points[:, inside]


def combinations_on(space: Space, rows: Sequence[int]) -> np.ndarray:
    """Of the values on these discrete axes. Those of a schedule out of a list combine only to its schedules."""
    timetables, others = _factors(space, rows)
    factors = [([row], space.ranges[space.keys[row]].grid()[None]) for row in others]
    factors += [(own.rows, own.schedules(len(space.axes))[own.rows]) for own in timetables]
    sizes = [values.shape[1] for _, values in factors]
    points = np.repeat(Boxes.whole(space.axes).high, math.prod(sizes), axis=1)
    for (own, values), numbers in zip(factors, np.indices(sizes), strict=True):
        points[own] = values[:, numbers.ravel()]
    return points


def option_count(space: Space, rows: Sequence[int]) -> float:
    timetables, others = _factors(space, rows)
    return math.prod([*(own.size for own in timetables), *(space.ranges[space.keys[row]].count for row in others)])


def _factors(space: Space, rows: Sequence[int]) -> tuple[list[Timetable], list[int]]:
    """The schedules out of a list that these axes settle, and the other axes."""
    timetables = [own for own in space.timetables if own.spacing.listed and own.rows and set(own.rows) <= set(rows)]
    taken = {row for own in timetables for row in own.rows}
    return timetables, [row for row in rows if row not in taken]
