"""Bounds on the prices over a group's stresses and the chosen values, by interval subdivision."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.designs.ranges import GroupRanges, Range, axis_of
from adtopt.formulations.problem.problem import Prices, PriceValues, Problem
from adtopt.formulations.tolerances import FEASIBILITY, PRICE_ROUNDING
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.subdivision import subdivide
from adtopt.symbolic.errors import InputError, NoPlanError
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value

_CLOSE = 0.02  # of a price that is seen: a bound this near will do, since it only sets how far the search looks
_MOST_BOXES = 20_000


class _PriceSearch:
    def __init__(self, problem: Problem, stress: Mapping[str, Range]) -> None:
        self.problem = problem
        self.ranges = {**stress, **problem.design.choose}
        self.axes = [axis_of(allowed) for allowed in self.ranges.values()]
        self.root = Boxes.whole(self.axes)

    def at(self, rows: Sequence[Value] | np.ndarray, algebra: Algebra = NUMPY) -> tuple[PriceValues, list[Value]]:
        """The prices, and the excesses over the region."""
        given = dict(zip(self.ranges, rows, strict=True))
        chosen = {name: given.pop(name) for name in self.problem.design.choose}
        values = self.problem.values(given, chosen, algebra=algebra)
        return self.problem.prices.at(values, algebra), self.problem.design.outside(values, algebra)

    def enclosed(self, k: int, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The range of one price on each box; it is empty where the whole box lies outside the region."""
        prices, excesses = self.at(boxes.variables(), ENCLOSING)
        outside = np.zeros(len(boxes), bool)
        for excess in excesses:
            outside |= Affine.of(excess).low > FEASIBILITY
        price = Affine.of(prices[k])
        return np.where(outside, np.inf, price.low), np.where(outside, -np.inf, price.high)

    def seen(self, k: int, boxes: Boxes) -> np.ndarray:
        """One price at two corners of each box, as far as they are in the region."""
        prices, excesses = self.at(np.concatenate([boxes.low, boxes.high], axis=1))
        inside = np.ones(2 * len(boxes), bool)
        for excess in excesses:
            inside &= excess <= 0
        return np.broadcast_to(prices[k], inside.shape)[inside & np.isfinite(prices[k])]

    def size(self, k: int) -> float:
        """The largest of a price's terms at the two ends of the ranges; they may cancel."""
        given = dict(zip(self.ranges, np.concatenate([self.root.low, self.root.high], axis=1), strict=True))
        chosen = {name: given.pop(name) for name in self.problem.design.choose}
        terms = Program(sp.Add.make_args(self.problem.prices.formulas[k]))(self.problem.values(given, chosen))
        return max(float(np.max(np.abs(term), initial=0.0, where=np.isfinite(term))) for term in terms)

    def least(self, k: int) -> float:
        """The boxes always cover the ranges, so the least of their lower ends is a bound whenever subdivision stops."""
        cheapest, dearest = np.inf, 0.0  # of the prices seen
        least_done = np.inf  # no price is lower in the boxes that are done

        def undecided(boxes: Boxes) -> Boxes:
            nonlocal cheapest, dearest, least_done
            seen = self.seen(k, boxes)
            cheapest, dearest = seen.min(initial=cheapest), seen.max(initial=dearest)
            if cheapest < 0 and cheapest < -PRICE_ROUNDING * max(dearest, self.size(k)):
                raise InputError(f"cost.{Prices.keys[k]} is {cheapest:g} within the ranges: a price cannot be negative")
            lows = np.maximum(self.enclosed(k, boxes)[0], 0.0)
            done = (lows >= (1 - _CLOSE) * cheapest) | ~boxes.splittable | (len(boxes) > _MOST_BOXES)
            least_done = lows[done].min(initial=least_done)
            return replace(boxes, bound=lows)[~done]

        left = subdivide(self.root, undecided, lambda boxes: boxes.split_widest(self.axes, self.root))
        least = float(left.bound.min(initial=least_done))
        if least == np.inf:
            raise NoPlanError("design.region: none of the stresses that a group may have meets all its inequalities")
        return least


def least_prices(problem: Problem, ranges: GroupRanges) -> PriceValues:
    """Prices that no allowed choice in the ranges can undercut."""
    if problem.uniform_prices:
        return PriceValues(*map(float, problem.prices.at(problem.constants)))
    prices = _PriceSearch(problem, ranges.stress)
    with np.errstate(all="ignore"):
        return PriceValues(*map(prices.least, range(len(Prices.keys))))


def greatest_prices(problem: Problem, ranges: GroupRanges) -> PriceValues:
    """Prices that no allowed choice in the ranges can exceed; they may be far too high."""
    prices = _PriceSearch(problem, ranges.stress)
    with np.errstate(all="ignore"):
        return PriceValues(*(max(float(prices.enclosed(k, prices.root)[1][0]), 0.0) for k in range(len(Prices.keys))))


def least_running_cost(problem: Problem, group_ranges: Sequence[GroupRanges]) -> float:
    """What a plan with all these groups spends at least, whatever its units. They may all share one chamber."""
    prices = [least_prices(problem, ranges) for ranges in group_ranges]
    of_time = [own.time * ranges.duration.low for own, ranges in zip(prices, group_ranges, strict=True)]
    return sum(own.group for own in prices) + (max(of_time) if problem.design.shares_chambers else sum(of_time))
