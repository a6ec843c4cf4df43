"""A set of step-stress plans as the paths through a network, and the longest path under weights on the totals.

    onward(arc) = length(arc) + max onward(next arc), over the arcs of the next step that may follow it.

This is Bellman's recursion. An arc's length is the largest value of weights · plane over its cell and its repeats. The
weights on the information are those of a matrix K K', and those on the costs are negative. So no plan's weighted totals
exceed the length of its path.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from adtopt.formulations.bounds.matrix_plane import CENTRE, EXCESS, SLOPES
from adtopt.formulations.bounds.steps.arcs import ONCE, RESOURCES, UNIT_PRICE, Arcs
from adtopt.formulations.bounds.steps.cells import COUNT, INTERVAL, START, STRESSES
from adtopt.formulations.bounds.steps.links import Link, Ordered, Timed
from adtopt.symbolic.formula import names_in

ROUNDING = 1e-13  # of a length, as a share of the sizes of the products in it


@dataclass(frozen=True, eq=False)
class StepOptions:
    """Of one step: its arcs, and how few and how many times each may be repeated."""

    arcs: np.ndarray
    fewest: np.ndarray
    most: np.ndarray

    def __len__(self) -> int:
        return len(self.arcs)

    def __getitem__(self, which: Any) -> "StepOptions":
        return StepOptions(self.arcs[which], self.fewest[which], self.most[which])

    def equals(self, other: "StepOptions") -> bool:
        return all(map(np.array_equal, (self.arcs, self.fewest, self.most), (other.arcs, other.fewest, other.most)))

    def within(self, fewest: Any, most: Any) -> "StepOptions":
        cut = StepOptions(self.arcs, np.maximum(self.fewest, fewest), np.minimum(self.most, most))
        return cut[cut.fewest <= cut.most]


class StepPath(NamedTuple):
    """All have a row for each step."""

    arcs: np.ndarray
    repeats: np.ndarray
    corners: np.ndarray  # the place in each cell
    totals: np.ndarray


class Network:
    def __init__(self, arcs: Arcs, steps: list[StepOptions]) -> None:
        self.arcs = arcs
        self.steps = steps

    @staticmethod
    def whole(arcs: Arcs) -> "Network":
        pairs = zip(arcs.steps, arcs.first(), strict=True)
        return Network(
            arcs, [StepOptions(own, *step.repeats(arcs.cells(own))).within(1, np.inf) for step, own in pairs]
        )

    @property
    def empty(self) -> bool:
        return not all(map(len, self.steps))

    @cached_property
    def planes(self) -> list[np.ndarray]:
        """For each step: (the centre and then the slopes, arcs, totals). Only the first step pays for the unit."""
        rows = np.array([CENTRE, *range(SLOPES, self.arcs.planes.shape[1])])[:, None]
        planes = [self.arcs.planes[step.arcs, rows] for step in self.steps]
        for later in planes[1:]:
            later[..., UNIT_PRICE] = 0.0
        return planes

    @cached_property
    def sizes(self) -> np.ndarray:
        """No path has a total of a larger size."""
        pairs = zip(self.planes, self.steps, strict=True)
        return np.sum([(np.abs(planes) * step.most[:, None]).max(axis=1).sum(axis=0) for planes, step in pairs], axis=0)

    def key(self, g: int, corners: np.ndarray) -> np.ndarray:
        """It rises with each stress and with the interval, also as it is rounded."""
        axes = self.arcs.steps[g].axes
        rows = [row for row in (*range(STRESSES, len(axes)), INTERVAL) if axes[row].low < axes[row].high]
        weights = [(1e-3 if row == INTERVAL else 0.47**row) / (axes[row].high - axes[row].low) for row in rows]
        return sum((w * corners[:, row] for w, row in zip(weights, rows, strict=True)), np.zeros(len(corners)))

    def _may_swap(self, g: int) -> bool:
        """Whether steps g − 1 and g of any plan can change places, and leave its information and its cost as they are.

        Every plan then has a twin in which the key does not fall along a run of such steps.
        """
        space = self.arcs.space
        same_price = g > 1 or not names_in(space.problem.prices.unit) & space.problem.stress_names
        return space.observation.stationary and same_price and self.arcs.steps[g - 1] is self.arcs.steps[g]

    @cached_property
    def links(self) -> list[Link]:
        links: list[Link] = []
        for g in range(1, len(self.steps)):
            before = self.steps[g - 1].arcs
            after = self.steps[g].arcs
            low = self.arcs.low
            high = self.arcs.high
            if not self.arcs.repeated:
                first, last = self.arcs.ends[:, before]
                links.append(Timed((first, last), (low[after, START], high[after, START])))
            elif self._may_swap(g):
                links.append(Ordered(self.key(g, low[before]), self.key(g, high[after])))
            else:
                links.append(Ordered(np.zeros(len(before)), np.zeros(len(after))))
        return links

    def _lengths(self, g: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each arc, at its fewest and at its most repeats. In between, the length is convex."""
        planes = self.planes[g]
        step = self.steps[g]
        weighted = (planes.reshape(-1, len(weights)) @ weights).reshape(planes.shape[:2])
        if not self.arcs.repeated:
            return (length := _top(weighted)), length
        if g > 0 and self.arcs.space.problem.prices.group == 0:
            return step.fewest * (length := _top(weighted)), step.most * length
        once = planes[..., ONCE:] @ weights[ONCE:]
        each = planes[..., :ONCE] @ weights[:ONCE]
        return _top(once + step.fewest * each), _top(once + step.most * each)

    def _after(self, lengths: list[np.ndarray]) -> list[np.ndarray]:
        """For each arc, the longest way from its end."""
        after = [np.zeros(len(lengths[-1]))]
        for link, length in zip(self.links[::-1], lengths[::-1], strict=False):
            after.insert(0, link.backward(length + after[0]))
        return after

    def after(self, weights: np.ndarray) -> list[np.ndarray]:
        return self._after([np.maximum(*self._lengths(g, weights)) for g in range(len(self.steps))])

    def rounding(self, weights: np.ndarray) -> float:
        return ROUNDING * float(self.sizes @ np.abs(weights))

    def longest(self, weights: np.ndarray) -> tuple[float, StepPath | None]:
        """No plan's weighted totals exceed the length. There is no path if the steps do not join."""
        ends = [self._lengths(g, weights) for g in range(len(self.steps))]
        lengths = [np.maximum(*pair) for pair in ends]
        onward = [length + after for length, after in zip(lengths, self._after(lengths), strict=True)]
        chosen = [int(onward[0].argmax())]
        length = onward[0][chosen[0]]
        if not np.isfinite(length):
            return length, None
        for link, values in zip(self.links, onward[1:], strict=True):
            chosen.append(int(np.where(link.followers(chosen[-1]), values, -np.inf).argmax()))
        arcs = np.array([step.arcs[i] for step, i in zip(self.steps, chosen, strict=True)])
        triples = zip(self.steps, ends, chosen, strict=True)
        repeats = np.array(
            [step.most[i] if most[i] > fewest[i] else step.fewest[i] for step, (fewest, most), i in triples]
        )
        planes = np.array([planes[:, i] for planes, i in zip(self.planes, chosen, strict=True)])
        planes[..., :ONCE] *= repeats[:, None, None]
        signs = np.ones(planes.shape[:2])
        signs[:, 1:] = np.sign(planes[:, 1:] @ weights)
        corners = self.arcs.low[arcs]
        rows = self.arcs.wide_rows
        low = corners[:, rows]
        high = self.arcs.high[arcs][:, rows]
        corners[:, rows] = np.where(signs[:, 1:] > 0, high, low + (high - low) * (signs[:, 1:] == 0) / 2)
        if self.arcs.repeated:
            corners[:, COUNT] = repeats
        return length + self.rounding(weights), StepPath(arcs, repeats, corners, np.einsum("gr,grf->gf", signs, planes))

    def _through(self, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The longest path through each arc, at its fewest and at its most repeats."""
        ends = [self._lengths(g, weights) for g in range(len(self.steps))]
        lengths = [np.maximum(*pair) for pair in ends]
        before = [np.full(len(lengths[0]), self.rounding(weights))]
        for link, length in zip(self.links, lengths, strict=False):
            before.append(link.forward(before[-1] + length))
        rest = [a + b for a, b in zip(before, self._after(lengths), strict=True)]
        return [(fewest + other, most + other) for (fewest, most), other in zip(ends, rest, strict=True)]

    def screened(self, weights: np.ndarray, floor: float) -> "Network":
        """It keeps every plan whose weighted totals reach `floor`.

        The length is convex in the repeats, so it is below the floor wherever its chord is.
        """
        steps = []
        for cells, step, (first, last) in zip(self.arcs.steps, self.steps, self._through(weights), strict=True):
            kept = ~(np.maximum(first, last) < floor)
            step = step[kept]
            first = first[kept]
            last = last[kept]
            if self.arcs.repeated:
                crossing = step.fewest + (step.most - step.fewest) * (floor - first) / (last - first)
                fewest = np.where(first < floor, cells.counts.at_least(crossing), step.fewest)
                step = step.within(fewest, np.where(last < floor, cells.counts.at_most(crossing), step.most))
            steps.append(step)
        return self if all(map(StepOptions.equals, steps, self.steps)) else Network(self.arcs, steps)

    def looseness(self, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each arc: the longest path through it, and about how much of that is owed to its cell's width."""
        result = []
        for step, planes, (first, last) in zip(self.steps, self.planes, self._through(weights), strict=True):
            excess = self.arcs.planes[step.arcs, EXCESS] @ weights
            gain = planes[0, :, :-RESOURCES] @ weights[:-RESOURCES]
            repeats = np.where(last > first, step.most, step.fewest)
            result.append((np.maximum(first, last), repeats * (2 * excess + self.arcs.roughness[step.arcs] * gain)))
        return result

    def refined(self, wanted: list[np.ndarray]) -> "Network":
        """The same plans, with the arcs in each step's mask split."""
        steps = []
        parts = self.arcs.parts([step.arcs[mask] for step, mask in zip(self.steps, wanted, strict=True)])
        for cells, step, mask, (arcs, parent) in zip(self.arcs.steps, self.steps, wanted, parts, strict=True):
            old = step[~mask]
            split = step[mask][parent]
            new = StepOptions(arcs, split.fewest, split.most).within(*cells.repeats(self.arcs.cells(arcs)))
            steps.append(
                StepOptions(
                    np.append(old.arcs, new.arcs), np.append(old.fewest, new.fewest), np.append(old.most, new.most)
                )
            )
        return Network(self.arcs, steps)

    def holds(self, path: StepPath) -> bool:
        triples = zip(self.steps, path.arcs, path.repeats, strict=True)
        return all(np.any((step.arcs == arc) & (step.fewest <= n) & (n <= step.most)) for step, arc, n in triples)


def _top(planes: np.ndarray) -> np.ndarray:
    """The largest value on each cell, from a row of centres and rows of slopes."""
    return planes[0] + np.abs(planes[1:]).sum(axis=0) if len(planes) > 1 else planes[0]
