"""The dynamic program over inspections that are chosen out of a list.

With a gain g(s, t) for the increment from s to t, the best schedule whose j-th inspection is at t has the gain

    G(j, t) = max over s of G(j − 1, s) + g(s, t),    G(1, t) = g(0, t),

which is Bellman's recursion for a longest path. A state is one listed time in one box. Gains have a first axis over
any variants of them, and then one over `openings` or over the pairs.
"""

import numpy as np

from adtopt.formulations.decisions.timetable import Timetable
from adtopt.solvers.boxes import Boxes


class ListedPaths:
    """The schedules in a batch of boxes."""

    def __init__(self, timetable: Timetable, boxes: Boxes) -> None:
        self.grid = grid = timetable.grid
        self.size = len(grid)
        inside = timetable.inside(boxes)
        reached = (timetable.numbers <= timetable.count(boxes.high))[..., None]
        enough = (timetable.numbers >= timetable.count(boxes.low))[..., None]
        repeatable = np.logical_and.accumulate(inside[::-1])[::-1]
        ends = repeatable & reached & enough & timetable.endings[:, None]
        inside &= reached
        self.ends = ends.reshape(len(ends), -1)  # for each number of inspections, the states in which they may end
        self.inside = inside.reshape(len(inside), -1)
        self.openings = np.flatnonzero(self.inside[0])
        stages = inside.astype(np.float32)
        linked = np.matmul(stages[1:].transpose(1, 2, 0), stages[:-1].transpose(1, 0, 2)) > 0
        self.box, self.second, self.first = np.nonzero(linked & timetable.follows.T)
        self.source = self.box * self.size + self.first
        self.target = self.box * self.size + self.second

    def forward(self, opening: np.ndarray, later: np.ndarray) -> np.ndarray:
        """G, with the shape (number of the inspection, variant, state). It is −∞ where no schedule comes."""
        gains = np.full((len(self.inside), len(opening), self.inside.shape[1]), -np.inf)
        gains[0][:, self.openings] = opening
        self._extend(gains, self.inside, later, self.source, self.target)
        return gains

    def backward(self, final: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The most that a schedule gains after each state, if it gets `final` where it ends."""
        gains = np.where(self.ends[:, None], final, -np.inf) + np.zeros((len(later), 1))
        order = np.argsort(self.source, kind="stable")
        self._extend(gains[::-1], self.inside[::-1], later[:, order], self.target[order], self.source[order])
        return gains

    @staticmethod
    def _extend(gains: np.ndarray, inside: np.ndarray, steps: np.ndarray, old: np.ndarray, new: np.ndarray) -> None:
        """In place, stage by stage. `new` is sorted. An unknown step from an unreached state counts nothing."""
        starts = np.flatnonzero(np.diff(new, prepend=-1))
        states = new[starts]
        for j in range(1, len(gains) if len(new) else 0):
            if inside[j - 1].any():
                longer = np.fmax.reduceat(gains[j - 1].take(old, axis=1) + steps, starts, axis=1)
                gains[j][:, states] = np.fmax(gains[j][:, states], np.where(inside[j, states], longer, -np.inf))

    def times(self, gains: np.ndarray, later: np.ndarray, count: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Of the best schedules that end in these states after so many inspections, from one variant's `forward`."""
        states = np.repeat(state[None], len(gains), axis=0)
        for j in reversed(range(1, count.max(initial=0))):
            begin = np.searchsorted(self.target, states[j])
            end = np.searchsorted(self.target, states[j], "right")
            pairs = np.clip(begin + np.arange(self.size)[:, None], 0, np.maximum(end - 1, 0))
            best = np.argmax(gains[j - 1, self.source[pairs]] + later[pairs], axis=0)
            states[j - 1] = np.where(j < count, self.source[pairs[best, np.arange(len(state))]], state)
        return self.grid[states % self.size]
