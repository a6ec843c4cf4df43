"""The options of a profile whose choices are discrete."""

import math
from collections.abc import Sequence

import numpy as np

from adtopt.formulations.decisions.space import Space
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
    grids = np.meshgrid(*(space.ranges[space.keys[row]].grid() for row in rows), indexing="ij")
    points = np.repeat(Boxes.whole(space.axes).high, math.prod(grid.size for grid in grids[:1]), axis=1)
    points[list(rows)] = np.reshape(grids, (len(rows), points.shape[1]))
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


def option_count(space: Space, rows: Sequence[int]) -> float:
    return math.prod(space.ranges[space.keys[row]].count for row in rows)
