"""Spatial branch and bound on batches of boxes. It needs no convexity.

Every feasible point lies in a box of the queue, or has an objective of at least `pruned_bound`. Points leave the queue
in four ways: propagation shows them infeasible; their box's bound reaches the cutoff, which then goes into
`pruned_bound`; a box of one point is evaluated; or a box cannot be split, and its bound goes into `pruned_bound`. So
the least of the queue's bounds and `pruned_bound` is valid whenever the search stops, and "infeasible" needs both to be
∞.

This is a second loop beside `subdivision`, since it must go best first and run heuristics to close a gap early.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.solvers.boxes import Boxes, Queue, middle
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, concluded
from adtopt.solvers.relaxation import AffineRelaxation, Estimate, Relaxation

_CANDIDATES = 48  # of the best boxes of a batch have their points repaired and tried
_POLISHED = 3  # of the best boxes of a batch in which only a local solve can find a point
_FIRST_RETRY = 8  # full batches, after which the heuristic runs again, and then ever more rarely
_DEPTH = 4
_RESTARTS = 2  # of the heuristic, where there is no branching to help it
_EXACT = 1e-9  # with discrete choices only, even near ties are decided: they cost little and the answer is then unique
_TIGHT = 1e-5  # a caller who allows a wider gap than this wants speed, and near ties are left
_SLIVER = 1e-12  # of a range, in choosing which point of a box to try
_FINEST = 1e-4  # of its range: an added continuous variable is split no further
_PATIENCE = 300  # batches without any bound, after which none is to be expected


class Search:
    def __init__(self, incumbent: Incumbent, limits: Limits, bound: float = -np.inf) -> None:
        """`bound` is one that is known already."""
        self.incumbent = incumbent
        self.relaxation = incumbent.relaxation
        self.axes = incumbent.axes
        self.limits = limits
        self.known = bound
        self._discrete = np.array([axis.discrete for axis in self.axes], bool)
        discrete = self._discrete.all()
        self._pruning = replace(limits, gap=_EXACT) if discrete and _EXACT < limits.gap <= _TIGHT else limits
        self._rows = incumbent.constraints.linearised(self.relaxation.unlinearised)
        self.queue = Queue()
        self.begun = False
        self.nodes = self._batches = 0
        self._retry = _FIRST_RETRY
        whole = Boxes.whole(self.axes)
        self._slivers = _SLIVER * np.minimum(whole.high - whole.low, 1.0)
        self.pruned_bound = np.inf  # the least bound of all that has left the search

    @property
    def bound(self) -> float:
        return max(min(self.pruned_bound, self.queue.bound), self.known) if self.begun else self.known

    @property
    def cutoff(self) -> float:
        return self._with_zero(self._pruning).cutoff(self.incumbent.value)

    def _with_zero(self, limits: Limits) -> Limits:
        return replace(limits, zero=self.incumbent.zero) if self.incumbent.zero else limits

    @cached_property
    def _root(self) -> Boxes:
        return self.incumbent.constraints.shrink(Boxes.whole(self.axes), sweeps=5)

    def root_bound(self) -> float:
        """What the relaxation shows without any branching."""
        if not len(root := self._root):
            return np.inf
        return float(self.relaxation.bound(root, self._rows(root.variables()), np.inf, None).boxes.bound[0])

    def run(self) -> Outcome:
        """To the end."""
        incumbent = self.incumbent
        limits = self.limits
        self.advance(np.inf, limits)
        incumbent.polish(incumbent.point, limits)
        if incumbent.point is not None:
            incumbent.load(incumbent.point)
        limits = self._with_zero(limits)
        return concluded(incumbent.value, self.bound, limits, self.relaxation.method, self.nodes, self.relaxation.sense)

    def advance(self, batches: float, limits: Limits) -> None:
        """By at most so many batches of boxes, and until the deadline of these limits."""
        incumbent = self.incumbent
        if not self.begun:
            self._begin()
        last = self._batches + batches
        while self.relaxation.worth_branching and self.queue and self.bound < self.cutoff and not limits.reached:
            if self._batches >= last or self._futile(self._batches):
                break
            boxes, choices = self.queue.pop(self.relaxation.batch // 2)
            alive = boxes.bound < self.cutoff
            self._prune(boxes.bound[~alive])
            if np.any(alive):
                self._hints = self._process(self._divided(boxes[alive], choices[:, alive]))
            self._batches += 1
            if (self._batches if incumbent.point is None else self.nodes / self.relaxation.batch) >= self._retry:
                self._retry *= 2
                self._improve(self._hints)
            limits.report(incumbent.value, self.bound)

    def _begin(self) -> None:
        self.begun = True
        if len(root := self._root):
            if self.incumbent.point is None:
                self._improve(middle(root.low, root.high))
            self._hints = self._process(root[[0]])  # a copy, since a relaxation may shrink boxes in place
            for _ in range(0 if self.relaxation.worth_branching or self.limits.reached else _RESTARTS):
                self._improve(self._hints)

    def _futile(self, batches: int) -> bool:
        if self.incumbent.point is None:
            return batches >= _FIRST_RETRY and self.relaxation.looks_infeasible
        return self.bound == -np.inf and (self.pruned_bound == -np.inf or batches > _PATIENCE)

    def _improve(self, hints: np.ndarray) -> None:
        incumbent = self.incumbent
        starts = incumbent.snapped(hints)
        if incumbent.point is not None:
            starts = np.column_stack([incumbent.point, starts])
        found = self.relaxation.explore(starts, incumbent.constraints, self.limits)
        incumbent.offer(found)
        incumbent.polish(incumbent.point, self.limits)
        if hints.size and (incumbent.point is None or self.nodes):
            incumbent.polish(found[:, 0] if incumbent.point is None else incumbent.snapped(hints)[:, 0], self.limits)

    def _divided(self, boxes: Boxes, choices: np.ndarray) -> Boxes:
        """A few boxes cost as much to bound as some hundreds, so they are split several times at once."""
        for depth in range(_DEPTH):
            which = boxes.open[choices[depth], np.arange(len(boxes))]
            boxes = Boxes.joined([boxes[~which], boxes[which].split(self.axes, choices[depth, which])])
            choices = np.concatenate([choices[:, ~which], choices[:, which], choices[:, which]], axis=1)
            if len(boxes) > self.relaxation.batch / 8:
                break
        return self.incumbent.constraints.shrink(boxes)

    def _prune(self, bounds: np.ndarray) -> None:
        self.pruned_bound = min(self.pruned_bound, bounds.min(initial=np.inf))

    def _process(self, boxes: Boxes) -> np.ndarray:
        """Bound the boxes, try their points, and queue what is left. Returns the points of the best boxes."""
        if not len(boxes):
            return boxes.low
        self.nodes += len(boxes)
        cutoff = self.cutoff
        came_wide = boxes.splittable
        estimate = self.relaxation.bound(boxes, self._rows(boxes.variables()), cutoff, self.incumbent.point)
        shrunk = replace(estimate.boxes, bound=np.fmax(estimate.boxes.bound, boxes.bound)).snapped(self.axes)
        alive = (shrunk.bound < cutoff) & shrunk.nonempty
        self.pruned_bound = min(self.pruned_bound, cutoff)  # all that was cut away lies at or above it
        estimate = Estimate(shrunk[alive], estimate.priority[:, alive], estimate.points[:, alive])
        boxes = estimate.boxes
        own = len(self.relaxation.axes)
        points = self.incumbent.snapped(np.clip(estimate.points, boxes.low, boxes.high))
        # A variable that the rows hold at 0 keeps a sliver of rounding, and only 0 itself meets such rows.
        points[(boxes.low <= 0) & (boxes.high >= 0) & (boxes.high - boxes.low <= self._slivers)] = 0.0
        hints = points[:, np.argsort(boxes.bound)[:_CANDIDATES]]
        self.incumbent.offer(self.relaxation.repaired(hints, self.incumbent.constraints))
        priority = np.where(boxes.open, np.nan_to_num(estimate.priority, nan=1e30, posinf=1e30), 0.0)
        decided = ~priority[:own].any(axis=0)
        values = self.incumbent.offer(points[:, decided])
        # A single point is worth its own objective; ∞ if it is infeasible or no better than the incumbent, which caps
        # the bound anyway. A box too narrow to split keeps its bound.
        bound = boxes.bound.copy()
        single = np.all(boxes.low == boxes.high, axis=0)
        bound[decided] = np.where(single[decided] & ~np.isnan(values), values, bound[decided])
        for index in np.flatnonzero(decided)[np.isnan(values) & single[decided]][:_CANDIDATES]:
            bound[index] = np.inf if self.relaxation.is_no_solution(points[:, index]) else bound[index]
        # One that has only now become so narrow has the bound of the wider box, and is bounded once more.
        again = came_wide[alive] & ~boxes.splittable & ~single
        splittable = boxes.open
        if own < len(self.axes):
            self._weigh_added(boxes, points, bound, splittable, priority)
        done = (bound >= self.cutoff) | ~(splittable.any(axis=0) | again)
        last = ~splittable[:own].any(axis=0) & ~splittable[self._discrete].any(axis=0)
        unsolved = np.flatnonzero(last & ~single)
        for index in unsolved[np.argsort(bound[unsolved])][:_POLISHED]:
            if bound[index] < self.cutoff:
                self.incumbent.polish(points[:, index], self.limits)
        self._prune(bound[done])
        if not done.all():
            self.queue.push(boxes[~done], _next_splits(np.where(splittable, priority, -1.0)[:, ~done]))
        return hints

    def _weigh_added(
        self, boxes: Boxes, points: np.ndarray, bound: np.ndarray, splittable: np.ndarray, priority: np.ndarray
    ) -> None:
        """For variables that someone added, sets `bound`, `splittable` and `priority` in place.

        Whole ones are split first. The objective does not depend on them, so it is known once all else is one point.
        Only then are the continuous ones split, to find a point that meets the constraints or to show there is none.
        """
        added = np.arange(len(self.axes)) >= len(self.relaxation.axes)
        continuous = added & ~self._discrete
        known = np.all((boxes.low == boxes.high)[~continuous], axis=0) & continuous.any()
        values = np.full(len(boxes), np.nan)
        if known.any():
            values[known] = self.relaxation.objective(points[:, known])
        bound[:] = boxes.bound[:] = np.fmax(bound, values)
        widths = (boxes.high - boxes.low)[continuous] / (self._root.high - self._root.low)[continuous]
        splittable[continuous] &= ~np.isnan(values) & (widths > _FINEST) & (widths < np.inf)
        priority[added] = 1e31
        priority[continuous] = widths


def _next_splits(priority: np.ndarray) -> np.ndarray:
    """The axes of each box's next splits. Halving an axis takes about two thirds of its priority."""
    choices = []
    columns = np.arange(priority.shape[1])
    for _ in range(_DEPTH):
        choices.append(np.argmax(priority, axis=0))
        priority[choices[-1], columns] /= 3
    return np.array(choices)


class Director(Relaxation):
    """A relaxation that runs the whole search itself, and calls on `Search` as it sees fit."""

    @abstractmethod
    def solve(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        """The best point is loaded in the model afterwards."""


@np.errstate(all="ignore")
def solve(model: Any, limits: Limits) -> Outcome:
    relaxation = getattr(model, "relaxation", None) or AffineRelaxation(model)
    incumbent = Incumbent(model, relaxation)
    if isinstance(relaxation, Director):
        return relaxation.solve(incumbent, limits)
    return Search(incumbent, limits).run()
