"""The dynamic program over inspection times, on planes that lie above the gain of each pair of grid cells.

Each time is written as its slack: how much later it is than the minimum gaps force it to be, so the slacks must only
be in order. A sum of planes is largest at the ends of the cells, so a longest path through those ends bounds every
schedule, also between the grid points.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from adtopt.solvers.affine import Affine

START, END = -1, -2  # the axes of an increment's two times, beside those of the box
_MOST_VERTEX_AXES = 6  # the program is run for each vertex of the box in so many axes; further ones count as error


class Grid:
    """Cells of slack for a batch of boxes. `low` and `high` have a row for each time and a column for each box."""

    def __init__(self, low: np.ndarray, high: np.ndarray, gap: float, cells: int) -> None:
        self.low = low
        self.high = high
        self.gap = gap
        even = np.geomspace(low.min(axis=0) + gap, high.max(axis=0) + gap, cells + 1)[1:-1] - gap
        points = np.sort(np.concatenate([low, high, even]), axis=0)
        self.ends = left, right = np.array([points[:-1], points[1:]])
        # A time with a range takes the cells inside it. A fixed time takes the empty cell between its own two ends.
        fixed = low == high
        allowed = (left >= low[:, None]) & (right <= high[:, None]) & ((right > left) | fixed[:, None])
        # Two cells that only touch, in the wrong order, add nothing unless their times have nowhere else to be.
        pinched = ((low[:-1] == high[1:]) | fixed[:-1] | fixed[1:])[:, None, None]
        ordered = np.where(pinched, left[:, None] <= right, left[:, None] < right)
        # The pairs that an increment after the first can fall in; then the cells of the first.
        self.position, self.first, self.second, self.box = np.nonzero(
            allowed[:-1, :, None] & allowed[1:, None] & ordered
        )
        self.opening_cell, self.opening_box = np.nonzero(allowed[0])

    def _time(self, axis: int, position: np.ndarray | int, cell: np.ndarray, box: np.ndarray) -> Affine:
        return Affine.variable(axis, *self.ends[:, cell, box]) + self.gap * (position + 1.0)

    def opening_time(self) -> Affine:
        return self._time(END, 0, self.opening_cell, self.opening_box)

    def later_times(self) -> tuple[Affine, Affine]:
        start = self._time(START, self.position, self.first, self.box)
        return start, self._time(END, self.position + 1, self.second, self.box)


@dataclass(frozen=True, eq=False)
class Longest:
    plane: Affine  # above the gain of every schedule, in the axes of the box
    grid: Grid
    deficits: np.ndarray  # (time, cell, box): how far below the plane a schedule is if it has that time in that cell

    def slacks_within(self, deficit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ranges outside which every schedule is more than `deficit` below the plane."""
        kept = ~(self.deficits > deficit)
        left, right = self.grid.ends
        return np.where(kept, left, np.inf).min(axis=1), np.where(kept, right, -np.inf).max(axis=1)


def longest(grid: Grid, opening: Affine, later: Affine, last_axis: int | None) -> Longest:
    """From the gains on the grid's cells and pairs. With `last_axis`, the plane shows what a later end buys."""
    axes = vertex_axes(opening)
    vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=len(axes))))
    in_order = grid.ends[:, None, grid.first, grid.box] <= grid.ends[:, grid.second, grid.box]
    steps = np.where(in_order[:, :, None], _corners(later, axes, vertices), -np.inf)
    stages = [np.flatnonzero(grid.position == j) for j in range(len(grid.low) - 1)]
    # The longest paths to, and from, each state: (end of the cell, vertex, cell, box).
    to = [np.full((2, len(vertices), *grid.ends.shape[1:]), -np.inf)]
    to[0][..., grid.opening_cell, grid.opening_box] = _corners(opening, axes, vertices)[0]
    for own in stages:
        to.append(_extended(to[-1], steps[..., own], grid.first[own], grid.second[own], grid.box[own]))
    onward = [np.zeros_like(to[0])]
    along = {}
    if last_axis is not None:
        place = np.clip(
            np.nan_to_num((2 * grid.ends - grid.low[-1] - grid.high[-1]) / (grid.high - grid.low)[-1]), -1, 1
        )
        early, late = (
            np.where(sign * place > 0.999, to[-1].mean(axis=1), -np.inf).max(axis=(0, 1)) for sign in (-1, 1)
        )
        # The box may begin before the earliest end of so many inspections. A time's place in it is then higher than
        # its place here, and only a plane that does not fall stays a bound.
        along[last_axis] = np.where(np.isfinite(late - early), np.maximum(late - early, 0.0) / 2, 0.0)
        onward[0] -= place[:, None] * along[last_axis]
    for own in reversed(stages):
        back = steps[..., own].swapaxes(0, 1)
        onward.insert(0, _extended(onward[0], back, grid.second[own], grid.first[own], grid.box[own]))
    through = np.fmax(np.fmax.reduce(np.array(to) + np.array(onward), axis=1), -np.inf)
    tops = through[-1].max(axis=1)
    slopes = vertices.T @ tops / len(vertices)
    heights = (through - (vertices @ slopes)[:, None]).max(axis=1)
    level = heights[-1].max(axis=0)
    rounding = 1e-13 * np.abs(tops).max(axis=0)
    plane = Affine(level, dict(zip(axes, slopes, strict=True)) | along, rounding)
    return Longest(plane, grid, level - heights - rounding)


def _extended(
    paths: np.ndarray, steps: np.ndarray, source: np.ndarray, target: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """The longest paths that are one step longer."""
    result = np.full_like(paths, -np.inf)
    if len(box):
        order = np.argsort(state := target * paths.shape[-1] + box, kind="stable")
        reached, runs = np.unique(state[order], return_index=True)
        longer = np.fmax(*(paths[..., source, box][:, None] + steps))[..., order]
        result.reshape(*paths.shape[:2], -1)[..., reached] = np.fmax.reduceat(longer, runs, axis=-1)
    return result


def vertex_axes(opening: Affine) -> list[int]:
    """The axes of the box along which the gain of the first increment is the steepest."""
    axes = sorted(opening.slopes.keys() - {END}, key=lambda axis: -np.nansum(np.abs(opening.slopes[axis])))
    return axes[:_MOST_VERTEX_AXES]


def at_vertices(gain: Affine, axes: list[int], vertices: np.ndarray) -> np.ndarray:
    """The plane above `gain`, with a row for each vertex. It is level along the two times of an increment."""
    zero = np.zeros(np.shape(gain.centre))
    known = np.isfinite(gain.centre + gain.radius)
    slopes = {axis: np.where(known, slope, 0.0) for axis, slope in gain.slopes.items() if axis not in (START, END)}
    outer = np.array([slopes.pop(axis, zero) for axis in axes]).reshape(len(axes), len(zero))
    return sum(map(np.abs, slopes.values()), np.where(known, gain.centre + gain.error, gain.high)) + vertices @ outer


def _corners(gain: Affine, axes: list[int], vertices: np.ndarray) -> np.ndarray:
    """The plane above `gain`, with the shape (end of the first time, end of the second, vertex, pair of cells)."""
    signs = np.array([-1.0, 1.0]).reshape(2, 1, 1)
    known = np.isfinite(gain.centre + gain.radius)
    start, end = (np.where(known, gain.slopes.get(axis, 0.0), 0.0) for axis in (START, END))
    return at_vertices(gain, axes, vertices) + (signs[:, None] * start + signs * end)
