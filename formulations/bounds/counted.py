"""Bounds on boxes in which the number of chosen inspection times is open, from one bound for each number."""

from collections.abc import Callable

import numpy as np

from adtopt.formulations.decisions.timetable import Timetable
from adtopt.formulations.tolerances import BOUND_ROUNDING
from adtopt.solvers import knapsack
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes


def over_counts(timetable: Timetable, boxes: Boxes, enclose: Callable[[np.ndarray, Boxes], Affine]) -> Affine:
    """A plane above the gain in each box. `enclose` gets the numbers of some boxes, and their part with one count.

    The planes of all counts are tilted like that of the largest, each raised by as much as the tilt can lower it. A
    line in the count then passes above their levels. A box that holds no schedule gets 0.
    """
    assert timetable.count_row is not None
    levels = np.full((len(timetable.numbers), len(boxes)), -np.inf)
    tops = levels.copy()
    tilt = np.zeros(boxes.low.shape)
    for count in timetable.numbers[::-1, 0].tolist():
        if not len(columns := np.flatnonzero(timetable.with_count(boxes, count))):
            continue
        part = boxes[columns]
        for ends in (part.low, part.high):
            timetable.put(ends, count, timetable.times(ends))
        gain = enclose(columns, part) + np.zeros(len(columns))
        constant, slopes = knapsack.below(-gain, part.low.shape)
        largest = np.all(levels[:, columns] == -np.inf, axis=0)
        tilt[:, columns[largest]] = -slopes[:, largest]
        levels[count - 1, columns] = np.fmin(
            np.abs(slopes + tilt[:, columns]).sum(axis=0) - constant, gain.high + np.abs(tilt[:, columns]).sum(axis=0)
        )
        tops[count - 1, columns] = gain.high
    slope, place = chord(levels, timetable.numbers, timetable.count(boxes.low), timetable.count(boxes.high))
    level = np.nan_to_num((levels - slope * place).max(axis=0), nan=np.inf, posinf=np.inf, neginf=0.0)
    along = {row: own for row, own in enumerate(tilt) if own.any()} | {timetable.count_row: slope}
    return Affine(level, along, BOUND_ROUNDING * np.abs(level), (-np.inf, np.maximum(tops.max(axis=0), 0.0)))


def chord(heights: np.ndarray, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of heights at these values of an axis, with a column for each box: the slope between the outermost finite ones.

    Also the place of each value, from −1 to 1 in the box. A plane of any slope can be raised to be a bound.
    """
    place = np.where(high > low, (2 * values - low - high) / (high - low), 0.0)
    known = np.isfinite(heights)
    columns = np.arange(heights.shape[1])
    first = known.argmax(axis=0), columns
    last = len(known) - 1 - known[::-1].argmax(axis=0), columns
    slope = (heights[last] - heights[first]) / (place[last] - place[first])
    return np.where(np.isfinite(slope), slope, 0.0), place
