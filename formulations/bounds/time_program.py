"""Bounds for inspection times that are chosen one by one.

With independent increments the gain of a schedule is a sum over pairs of consecutive times, so a dynamic program
bounds all schedules of a box at once, and also shows which times cannot matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.gains import dual_rows, gain_of_terms, gathered
from adtopt.formulations.bounds.tangents import Enclosure, Tangents
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.program import add, multiply
from adtopt.symbolic.terms import Increment, Step

TIME_PRIORITY = 1e-4  # the program sees to the times, so they are split last

Chain = tuple[int, ...]  # the groups that share one schedule


class Cut(NamedTuple):
    """The range that is left of an axis, in some boxes."""

    row: int | None
    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray


class ChainBound(NamedTuple):
    plane: Affine  # above the gain of every schedule
    cuts: Callable[[np.ndarray], Iterator[Cut]]  # of the schedules that lie over so much below it, in each box


class TimeProgram(Tangents, ABC):
    method = "spatial branch and bound on the inequality of the equivalence theorem, with a dynamic program in time"

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self.observation = self.space.observation.additive_bound or self.space.observation
        groups = tuple(g for g in self.space.groups if self.space.designs[g].spacing)
        self._prescribed = [(g,) for g in self.space.groups if g not in groups]
        self.chains = [groups] if self.space.design.shared else [(g,) for g in groups]
        self.times = self.space.rows_of(groups, "time")
        ends = (own.last_row for own in self.space.timetables if self.space.problem.prices.time != 0)
        self.priced = [row for row in ends if row is not None]

    @abstractmethod
    def _batches(self, boxes: Boxes, columns: np.ndarray) -> list[np.ndarray]:
        """These boxes in sets that the program takes at once."""

    @abstractmethod
    def _longest(self, chain: Chain, boxes: Boxes, dual: np.ndarray) -> ChainBound: ...

    def start(self, boxes: Boxes, incumbent: np.ndarray | None) -> np.ndarray:
        points = super().start(boxes, incumbent)
        if incumbent is not None:
            points[self.times] = np.clip(incumbent[self.times, None], boxes.low[self.times], boxes.high[self.times])
        return self.arranged(points)

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Enclosure:
        sets = self._batches(boxes, np.flatnonzero(np.isfinite(dual).all(axis=(0, 1, 2))))
        bounds = [[(s, self._longest(chain, boxes[s], dual[..., s])) for s in sets] for chain in self.chains]

        def narrow(shrunk: Boxes, slack: np.ndarray) -> None:
            for columns, bound in (piece for pieces in bounds for piece in pieces):
                for row, which, low, high in bound.cuts(slack[columns]):
                    if row is not None:
                        shrunk.low[row, columns[which]] = np.fmax(shrunk.low[row, columns[which]], low)
                        shrunk.high[row, columns[which]] = np.fmin(shrunk.high[row, columns[which]], high)

        planes = (gathered([(s, bound.plane) for s, bound in pieces], len(boxes)) for pieces in bounds)
        if self._prescribed:
            return self._with_profiles(add(*planes), self._prescribed, boxes, dual)._replace(narrow=narrow)
        return Enclosure(add(*planes), np.zeros((len(self.space.profiles), len(boxes))), narrow)

    def _gain(self, chain: Chain, boxes: Boxes, dual: np.ndarray, box: np.ndarray, gap: Increment) -> Affine:
        """Of one increment of all the chain's units, in the boxes numbered `box`."""
        if not len(box):
            return Affine.of(np.zeros(0))
        if len(boxes) > 1:
            boxes = boxes[box]
            dual = dual[..., box]
        choices = self.space.at(boxes.variables())
        problem = self.space.problem
        parts = []
        for scenario, rows in zip(
            problem.scenarios, dual_rows(self.evaluator, chain[:1], dual, boxes.high), strict=True
        ):
            for g in chain:
                step = Step(choices.values(g, scenario.parameters, ENCLOSING), [gap], None, None)
                gains = gain_of_terms(self.observation.terms([step], ENCLOSING), rows)
                parts.append(multiply(choices["units", g], ENCLOSING.total(add(*gains))))
        return Affine.of(add(*parts)) + np.zeros(len(box))

    def priority(self, boxes: Boxes, shares: np.ndarray, errors: np.ndarray) -> np.ndarray:
        priority = super().priority(boxes, shares, errors)
        widths = self.widths(boxes)
        priority[self.times] = TIME_PRIORITY * widths[self.times] * (priority[self.times] > 0)
        priority[self.priced] += widths[self.priced] ** 2 / 16
        return priority
