"""The general equivalence theorem: the largest gain tr(K' I K) at any stress, bounded by interval subdivision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.ageing import with_ageing
from adtopt.formulations.bounds.gains import Enclosed, Tabulated, gain_bound
from adtopt.formulations.bounds.table import MatrixTable, TermTable
from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import option_count, options_of
from adtopt.formulations.decisions.prices import least_prices, least_running_cost
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.ranges import Range, lattice
from adtopt.formulations.problem.information import factored
from adtopt.formulations.problem.region import projected
from adtopt.formulations.problem.solution import NotFoundError
from adtopt.formulations.tolerances import ON_BOUNDARY, OPTIMAL_GAP
from adtopt.solvers import knapsack
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.outcome import Limits
from adtopt.solvers.subdivision import subdivide
from adtopt.symbolic.errors import NoPlanError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.program import NUMPY, Algebra, Value, add, multiply

_BATCH = 4096
_ENCLOSURE_COST = 100  # a box takes about as long as so many points
_FEW = 128  # boxes; fewer are split again before they are bounded
_MANY = 5000  # boxes; beyond them, the peak is bounded no more closely than the gap needs
_MOST_BOXES = 4_000_000
_LATTICE = 1500  # points, where there are too many to take all
_CELLS = 10_000_000  # numbers that are worked out for the tables of all regions: a few tenths of a second
_THIN = 0.1  # a region that holds a smaller share of some points


@dataclass(frozen=True, eq=False)
class Peak:
    bound: float  # no point of the region has a larger gain
    value: float  # the largest gain seen
    point: np.ndarray
    boxes: int


class Region:
    """The stresses at which one group may be run, and the information if all units were run there.

    Points have a row for each stress that is not fixed, and then one for the time of a destructive reading.
    """

    def __init__(self, whole: Evaluator, g: int, funds: float = 1.0) -> None:
        """Under at_most, `funds` is the money that the shares are of."""
        ranges = whole.space.group_ranges[g]
        problem = whole.problem
        design = whole.space.design
        self.weight = ranges.weight if design.listed else Range(1.0, 1.0)
        self.space = Space(problem, whole.space.budget, (replace(ranges, units=Range(1.0, 1.0)),))
        self.evaluator = Evaluator(self.space, whole.precision)
        self.axes = self.space.axes
        self._entry = g
        keys = {"design.region": design.region, "design.failed": ranges.limits_failures}
        self._limited_by = " with ".join(key for key, given in keys.items() if given)
        self.root = Boxes.whole(self.axes)
        group_ranges = whole.space.group_ranges if design.listed else [ranges]
        self.running_cost = least_running_cost(problem, group_ranges)
        self._funds = funds if problem.objective.at_most else whole.space.budget - self.running_cost
        # Every plan spends at least the running cost, and shares out the rest, its units or its readings among
        # stresses. Each limit alone gives a valid bound. All regions must take the same: the one that looks tightest.
        counts = [own.inspections.low for own in group_ranges]
        units = design.total_units.high
        readings = design.total_measurements.high
        by_readings = readings / min(counts) < units
        self._most = readings / ranges.inspections.low if by_readings else units
        least = min(least_prices(problem, own).per_unit(own.inspections.low) for own in group_ranges)
        tighter = least > 0 and self._funds / least < min(units, readings / min(counts))
        self.by_funds = tighter or (least > 0 and bool(problem.objective.at_most))
        varying = names_in(problem.prices.unit, problem.prices.inspection) - problem.constants.keys()
        readings_count = problem.prices.inspection != 0 if self.by_funds else by_readings
        # Whether a share of the resource is the same share of the units everywhere.
        self.uniform = not (self.by_funds and varying) and not (readings_count and len(set(counts)) > 1)
        # The shares add up to 1, so each point can hold all earlier data.
        self._holds_known = bool(whole.precision.known_units)
        size = len(problem.parameters)
        self.term_count = int(problem.observation.integration_work or len(self.terms(self.root.high)[0][0]))
        self._by_terms = self.term_count <= size and not problem.observation.sandwich
        cells = len(problem.scenarios) * size * (max(self.term_count, 1) + (0 if self._by_terms else size))
        self.affordable_points = _CELLS // (cells * len(group_ranges))
        self.is_enumerated = option_count(self.space, range(len(self.axes))) <= max(self.affordable_points, 1)
        # An odd number of levels has the middle of each range, where a symmetric design has points.
        self._levels = max(int(min(_LATTICE, self.affordable_points) ** (1 / max(len(self.axes), 1))) - 1 | 1, 3)
        self.spacing = 1.01 / (self._levels - 1)

    @cached_property
    def gain(self) -> Enclosed | Tabulated:
        return gain_bound(self.evaluator, (0,))

    def capacity(self, choices: Choices, algebra: Algebra = NUMPY) -> Value:
        """How many units could be run at this stress; under at_most, for the `funds`."""
        if not self.by_funds:
            return self._most
        return self._funds / choices.prices(0, algebra).per_unit(choices["inspections", 0])

    def _scale(self, choices: Choices, algebra: Algebra = NUMPY) -> Value:
        return multiply(self.capacity(choices, algebra), choices.amount((0,)))

    def matrices(self, points: np.ndarray) -> np.ndarray:
        own = self._scale(self.space.at(points)) * self.evaluator.bounding((0,), points)
        return self.evaluator.precision.total_bounding([own]) if self._holds_known else own

    def terms(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each scenario, the weights and vectors whose squares `matrices` adds up."""
        choices = self.space.at(points)
        observation = self.space.observation
        scale = self._scale(choices)
        terms = []
        for part in self.evaluator.precision.parts:
            steps = choices.steps((0,), choices.switches, part.scenario.parameters)
            weights, vectors = factored(observation.terms(steps), part.basis, points.shape[1])
            terms.append((weights * scale, vectors))
        return terms

    def table(self, points: np.ndarray) -> MatrixTable | TermTable:
        if not self._by_terms:
            return MatrixTable(self.matrices(points))
        return TermTable(self.terms(points), self.evaluator.precision.known_bounding * self._holds_known)

    @cached_property
    def tabulated(self) -> tuple[np.ndarray, MatrixTable | TermTable]:
        """All points if the region `is_enumerated`, and otherwise a lattice; and their table."""
        if self.is_enumerated:
            points = options_of(self.space, (0,), range(len(self.axes)), self._entry)
        else:
            points = self.lattice(self._levels ** len(self.axes) + 1)
        return points, self.table(points)

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Those of the points that are in the region."""
        return points[:, self.holds(points)]

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.all(self.excesses(points) <= ON_BOUNDARY / 10, axis=0)

    def excesses(self, points: np.ndarray) -> np.ndarray:
        """Over the region's inequalities and the ends of `design.failed`, with a row for each."""
        rows = self.space.at(points).excesses(0) if self._limited_by else []
        return np.reshape([np.broadcast_to(row, points.shape[1:]) for row in rows], (len(rows), points.shape[1]))

    def near(self, points: np.ndarray) -> np.ndarray:
        """The same; but if few are inside, the others are moved there."""
        inside = self.inside(points)
        return inside if inside.shape[1] >= _THIN * points.shape[1] else self.inside(self.moved_inside(points))

    def snapped(self, points: np.ndarray) -> np.ndarray:
        return np.reshape([axis.nearest(row) for axis, row in zip(self.axes, points, strict=True)], points.shape)

    def moved_inside(self, points: np.ndarray) -> np.ndarray:
        """Each point moved along its continuous axes to the region; it may not get there."""
        return projected(self.excesses, points, {row: self.space.ranges[key] for key, row in self.space.row.items()})

    def lattice(self, count: int) -> np.ndarray:
        """About so many points of the region. One that is thin, or has no interior, gets them by projection."""
        columns = list(lattice({str(key): self.space.ranges[key] for key in self.space.keys}, count).values())
        points = np.array(columns) if columns else np.empty((0, 1))
        inside = self.inside(points)
        if inside.shape[1] >= _THIN * points.shape[1]:
            return inside
        centres = self._centres_near(count)
        found = np.concatenate([inside, self.inside(self.moved_inside(centres))], axis=1)
        if not found.shape[1]:
            raise NotFoundError(f"{self._limited_by}: no stress was found that meets all its inequalities")
        return found

    def _centres_near(self, count: int) -> np.ndarray:
        """Of small boxes that cover the region. A box is dropped only if an inequality is broken all over it."""

        def not_outside(boxes: Boxes) -> Boxes:
            for excess in self.space.at(boxes.variables()).excesses(0, ENCLOSING):
                boxes = replace(boxes, bound=np.fmax(boxes.bound, Affine.of(excess).low))
            return boxes[boxes.bound <= ON_BOUNDARY]

        def split(boxes: Boxes) -> Boxes:
            wide = boxes.splittable
            return Boxes.joined([boxes[~wide], boxes[wide].split_widest(self.axes, self.root)])

        def enough(boxes: Boxes, examined: int) -> bool:
            return len(boxes) >= count / 2 or not boxes.splittable.any()

        boxes = subdivide(self.root, not_outside, split, enough)
        if not len(boxes):
            raise NoPlanError(f"{self._limited_by}: no stress meets all its inequalities")
        return self.snapped(boxes.centres)

    def distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between each point of `a` and each of `b`, in shares of the ranges. Listed values are never close."""
        steps = np.abs(a[:, :, None] - b[:, None, :]) / (self.root.high - self.root.low)[..., None]
        listed = np.array([axis.discrete for axis in self.axes], bool).reshape(-1, 1, 1)
        return (steps + (listed & (steps > 0))).max(axis=0, initial=0.0)

    @property
    def method(self) -> str:
        if self.is_enumerated or isinstance(self.gain, Tabulated):
            return "enumeration of the listed stresses"
        return "interval subdivision in affine arithmetic, rounded outward"

    def peak(self, dual: np.ndarray, known: np.ndarray, limits: Limits) -> Peak:
        """The largest gain, closely enough for the gap. `known` are points where it is expected."""
        if self.is_enumerated:
            return self._enumerated_peak(dual)
        best, point = self._best_of(known, dual)
        pruned_bound = -np.inf  # no gain is larger in what has been dropped
        count = 0

        def undecided(boxes: Boxes) -> Boxes:
            nonlocal best, point, pruned_bound, count
            precision = min(limits.gap, OPTIMAL_GAP) / 30 if count < _MANY else limits.gap / 2
            count += len(boxes)
            boxes = self._bounded(boxes, dual, best * (1 + precision))
            if (inside := self.near(self.snapped(boxes.centres))).shape[1]:
                best, point = max((best, point), self._best_of(inside, dual), key=lambda pair: pair[0])
            level = best * (1 + precision)
            if not (wide := boxes.splittable).all():  # one that has shrunk to a point still has its box's bound
                boxes = Boxes.joined([boxes[wide], self._bounded(boxes[~wide], dual, level)])
            done = (boxes.bound <= level) | ~boxes.splittable
            pruned_bound = max(pruned_bound, level, boxes.bound[done].max(initial=-np.inf))
            return boxes[~done]

        def enough(boxes: Boxes, examined: int) -> bool:
            return examined >= _MOST_BOXES or bool(limits.reached)

        batch = int(np.clip(self.affordable_points // _ENCLOSURE_COST, 8, _BATCH))
        left = subdivide(replace(self.root, bound=np.array([np.inf])), undecided, self._divided, enough, batch)
        return Peak(max(pruned_bound, left.bound.max(initial=-np.inf)), best, point, count)

    def _enumerated_peak(self, dual: np.ndarray) -> Peak:
        """The table holds every point that the verdict allows. One whose gain is not known leaves no bound."""
        points, table = self.tabulated
        gains = table.gains(dual)
        known = np.isfinite(gains)
        bound = np.nan_to_num(gains + table.rounding(dual), nan=np.inf, posinf=np.inf).max()
        best = np.where(known, gains, -np.inf).argmax()
        return Peak(bound, gains[best], points[:, best], len(gains))

    def _best_of(self, points: np.ndarray, dual: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest gain at these points, and where it is."""
        gains = np.nan_to_num(self.table(points).gains(dual), nan=-np.inf)
        return gains.max(), points[:, gains.argmax()]

    def _bounded(self, boxes: Boxes, dual: np.ndarray, level: float) -> Boxes:
        """The parts of the boxes that may pass `level`. Here a box's `bound` is an upper one, on the gain.

        What is dropped lies outside the region or has a gain of at most `level`, and `peak` reports no less than that.
        """
        choices = self.space.at(boxes.variables())
        outside = choices.excesses(0, ENCLOSING)
        gain = self.gain.enclose(boxes, np.broadcast_to(dual, (*dual.shape[:3], len(boxes))))
        rows = [Affine.of(excess) - ON_BOUNDARY for excess in outside]
        known = self.evaluator.precision.known_gain(dual) if self._holds_known else 0.0
        minorant = knapsack.minimise(-add(gain * self._scale(choices, ENCLOSING), known), rows, boxes)
        shrunk = replace(minorant.shrunk(boxes, -level), bound=np.fmin(-minorant.least, boxes.bound)).snapped(self.axes)
        return shrunk[shrunk.nonempty & (shrunk.bound > level)]

    def _divided(self, boxes: Boxes) -> Boxes:
        """A few boxes cost as much to bound as a hundred, so they are split several times at once."""
        points = boxes[:0]
        while len(boxes):
            widths = with_ageing(self.space, boxes, (boxes.high - boxes.low) / (self.root.high - self.root.low), 1.0)
            boxes = boxes.split(self.axes, np.where(boxes.open, widths, -1.0).argmax(axis=0))
            if len(boxes) + len(points) >= _FEW:
                break
            wide = boxes.splittable
            points = Boxes.joined([points, boxes[~wide]])
            boxes = boxes[wide]
        return Boxes.joined([points, boxes])


def regions_of(evaluator: Evaluator, funds: float = 1.0) -> list[Region]:
    """One for each listed group, or one for all groups."""
    groups = evaluator.space.groups[: None if evaluator.space.design.listed else 1]
    return [Region(evaluator, g, funds) for g in groups]


class ShareLimits(NamedTuple):
    """On each region's share of the resource."""

    low: np.ndarray
    high: np.ndarray

    def most(self, gains: np.ndarray) -> float:
        """The largest Σ share × gain: each region gets its least share, and the best ones get the rest."""
        order = np.argsort(gains)[::-1]
        room = (self.high - self.low)[order]
        shares = self.low[order] + np.minimum(np.maximum(1 - self.low.sum() - (np.cumsum(room) - room), 0.0), room)
        return float(shares[shares > 0] @ gains[order][shares > 0])


def share_limits(regions: Sequence[Region]) -> ShareLimits:
    """Limits on shares of the units carry over to the resource only at a uniform price."""
    return ShareLimits(*np.array([(r.weight.low, r.weight.high) if r.uniform else (0.0, 1.0) for r in regions]).T)
