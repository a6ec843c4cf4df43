"""The arcs of the longest path: for each cell of a step, a plane over all that the step adds to a unit's totals.

The totals are the upper triangle of the whitened information in each scenario, and then the six below. The plane lies
above the information and below the costs, and is exact in the duration and the inspections.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adtopt.formulations.bounds.matrix_plane import CENTRE, EXCESS, SLOPES, parts_of, plane_above
from adtopt.formulations.bounds.steps.cells import (
    COUNT,
    INTERVAL,
    SAME_SUM,
    START,
    STRESSES,
    StepCells,
    shifts,
    values_in,
)
from adtopt.formulations.bounds.steps.exposure import Exposure
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, multiply
from adtopt.symbolic.terms import Increment, Step

READING_COST, TIME_COST, DURATION, INSPECTIONS, STEP_PRICE, UNIT_PRICE = range(-6, 0)
RESOURCES = 6
ONCE = STEP_PRICE  # the totals from this one on count once, however often an arc is repeated

_MOST_NUMBERS = 20_000_000  # in the planes, 160 MB
_CHUNK = 400_000  # numbers in the planes of the increments that are worked out together
_LISTED_WORK = 500_000  # increments × scenarios, up to which all ways to run the steps are listed at once
_LISTED_REPEATED = 3000  # the same for cells that are repeated
_COARSE_CELLS = 128  # of each step, otherwise
_COARSE_REPEATED = 1024  # × scenarios, where a cell is a single increment
_HALVINGS = 2  # in one refinement
_LOOSE_LINK = 0.3  # about the share of a step's gain that a path wins by moving a time by its own size


class NoRoomError(Exception):
    """The search has used up its memory or its time."""


class Arcs:
    """All arcs that were ever worked out, so that the branches of a search share them. An arc is its number."""

    def __init__(self, evaluator: Evaluator, observation: Observation, limits: Limits) -> None:
        """`observation` is additive."""
        self.evaluator = evaluator
        self.observation = observation
        self.limits = limits
        self.space = space = evaluator.space
        self.repeated = observation.stationary
        self.exposure = Exposure(space) if shifts(space) else None
        self.steps: list[StepCells] = []  # alike steps share one
        for g in space.groups:
            before = self.steps[-1] if g else None
            shared = before if before and self.repeated and _are_alike(space, g - 1, g) else None
            self.steps.append(shared or StepCells(space, g, self.repeated, before, self.exposure))
        size = len(space.problem.parameters)
        self.totals = len(space.problem.scenarios) * size * (size + 1) // 2 + RESOURCES
        self._first_cells = self._covering()
        wide = np.any([(cells.low < cells.high).any(axis=1) for cells in self._first_cells.values()], axis=0)
        self.wide_rows = [int(row) for row in np.flatnonzero(wide) if row != COUNT]
        self.capacity = _MOST_NUMBERS // ((SLOPES + len(self.wide_rows)) * self.totals + 2 * len(wide))
        self.planes = np.empty((self.capacity, SLOPES + len(self.wide_rows), self.totals))
        self.low, self.high = np.empty((2, self.capacity, len(wide)))
        self.ends = np.empty((2, self.capacity))
        self.known = np.empty(self.capacity, bool)  # its plane is finite
        self.splittable = np.empty(self.capacity, bool)
        self.roughness = np.empty(self.capacity)  # the share of its gain that may be owed to errors of the first order
        self._parts = np.empty((self.capacity, 2), int)  # the numbers of its parts run from the first up to the second
        self.count = 0

    def _covering(self) -> dict[StepCells, Boxes]:
        steps = list(dict.fromkeys(self.steps))
        possible = [step for step in steps if len(step.whole)]
        work = sum(step.size * (1 if self.repeated else step.whole.low[COUNT].mean()) for step in possible)
        work *= 1 if self.repeated else len(self.space.problem.scenarios)
        fits = sum(step.size for step in steps) * (SLOPES + 1) * self.totals <= _MOST_NUMBERS / 2
        listed = fits and work <= (_LISTED_REPEATED if self.repeated else _LISTED_WORK)
        coarse = max(_COARSE_CELLS, self.repeated * _COARSE_REPEATED / len(self.space.problem.scenarios))
        return {step: step.covering(math.inf if listed else coarse) for step in steps}

    def first(self) -> list[np.ndarray]:
        """For each step, arcs that hold all ways to run it."""
        numbers = self._added(self._first_cells)
        return [numbers[step] for step in self.steps]

    def cells(self, arcs: np.ndarray) -> Boxes:
        """Each is labelled with its arc."""
        return Boxes(self.low[arcs].T, self.high[arcs].T, arcs)

    def increments(self, arcs: np.ndarray) -> np.ndarray:
        return np.ones(len(arcs), int) if self.repeated else self.low[arcs, COUNT].astype(int)

    def parts(self, wanted: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For some arcs of each step: smaller arcs that hold all that they do, and the index of each one's parent."""
        fresh = {}
        for step in dict.fromkeys(self.steps):
            arcs = np.unique(np.concatenate([own for own, s in zip(wanted, self.steps, strict=True) if s is step]))
            if len(arcs := arcs[self._parts[arcs, 0] < 0]):
                cells = self.cells(arcs)
                for _ in range(_HALVINGS):
                    cells = step.halved(cells)
                fresh[step] = arcs, step.allowed(cells[np.argsort(cells.bound, kind="stable")])
        first = self.count
        self._added({step: cells for step, (_, cells) in fresh.items()})
        for arcs, cells in fresh.values():
            self._parts[arcs] = first + np.array([np.searchsorted(cells.bound, arcs, s) for s in ("left", "right")]).T
            first += len(cells)
        return [runs(*self._parts[arcs].T) for arcs in wanted]

    def _added(self, cells_of: dict[StepCells, Boxes]) -> dict[StepCells, np.ndarray]:
        first = self.count
        numbers = {}
        if first + sum(map(len, cells_of.values())) > self.capacity:
            raise NoRoomError
        for step, cells in cells_of.items():
            numbers[step] = arcs = np.arange(self.count, self.count + len(cells))
            self.count += len(cells)
            self.low[arcs] = cells.low.T
            self.high[arcs] = cells.high.T
            self.ends[:, arcs] = step.end_ranges(cells)
            widths = step.widths(cells)
            self.splittable[arcs] = widths.any(axis=0)
            # A cell on the region's edge counts its part outside, and a range of times joins any other that it meets.
            on_edge = ~(step.excess(cells)[1] <= FEASIBILITY)
            self.roughness[arcs] = on_edge * widths[STRESSES:].max(axis=0, initial=0.0)
            if not self.repeated:
                spread = np.abs(np.log(self.ends[1, arcs] / self.ends[0, arcs])) if self.exposure else widths[INTERVAL]
                self.roughness[arcs] += _LOOSE_LINK * (widths[START] + spread * (step is not self.steps[-1]))
        arcs = np.arange(first, self.count)
        self._parts[arcs] = -1
        self.planes[arcs] = 0.0
        exact = (self.low[arcs] == self.high[arcs])[:, self.wide_rows].all(axis=1)
        for which, algebra in ((arcs[exact], NUMPY), (arcs[~exact], ENCLOSING)):
            for chunk in self._chunks(which):
                if self.limits.reached:
                    raise NoRoomError
                self._add_resources(chunk, algebra)
                self._add_information(chunk, algebra)
        self.known[arcs] = np.isfinite(self.planes[arcs]).all(axis=(1, 2)) & np.isfinite(self.ends[:, arcs]).all(axis=0)
        return numbers

    def _chunks(self, arcs: np.ndarray) -> Iterator[np.ndarray]:
        chunk = np.cumsum(self.increments(arcs)) * self.planes[0].size // (_CHUNK * len(self.space.problem.scenarios))
        return (part for part in np.split(arcs, np.flatnonzero(np.diff(chunk)) + 1) if len(part))

    def _variables(self, arcs: np.ndarray) -> list[Value]:
        cells = self.cells(arcs)
        high = cells.high.copy()
        high[COUNT] = cells.low[COUNT]
        return replace(cells, high=high).variables()

    def _add_resources(self, arcs: np.ndarray, algebra: Algebra) -> None:
        problem = self.space.problem
        variables = self._variables(arcs)
        count = self.increments(arcs).astype(float)
        values = values_in(self.space, variables, algebra)
        prices = problem.prices.at(values, algebra)
        duration = multiply(variables[INTERVAL], count)
        of_time = multiply(prices.time, duration)
        amounts = multiply(prices.reading, count), of_time, duration, count, prices.group, prices.unit
        for total, amount in enumerate(amounts, -RESOURCES):
            parts = parts_of(amount, self.wide_rows, len(arcs))
            parts[EXCESS] *= -1
            parts[CENTRE] += parts[EXCESS]
            self.planes[arcs, :, total] = parts.T

    def _add_information(self, arcs: np.ndarray, algebra: Algebra) -> None:
        number, owner = runs(np.zeros(len(arcs), int), self.increments(arcs))
        opening = (number == 0) & (self.high[arcs[owner], START] == 0)
        for which, at_zero in ((opening, True), (~opening, False)):
            if not which.any():
                continue
            own = arcs[owner[which]]
            variables = self._variables(own)
            summed, firsts = np.unique(own, return_index=True)
            planes = []
            for part in self.evaluator.precision.parts:
                values = values_in(self.space, variables, algebra, part.scenario.parameters)
                step = self._step(variables, values, None if at_zero else number[which].astype(float), algebra)
                terms = self.observation.terms([step], algebra)
                planes.append(np.add.reduceat(plane_above(terms, part.basis, self.wide_rows, len(own)), firsts, axis=2))
            self.planes[summed, :, :-RESOURCES] += np.concatenate(planes, axis=1).transpose(2, 0, 1)

    def _step(self, rows: list[Value], values: Values, number: np.ndarray | None, algebra: Algebra) -> Step:
        """With only the increment of this number, counted from 0. None is the first of the whole test."""
        interval = rows[INTERVAL]
        if number is None:
            return Step(values, [Increment(None, interval)], interval, interval)
        start = multiply(interval, number)
        resumed = None
        if self.exposure:
            earlier = rows[STRESSES + len(self.steps[0].levels) :]
            resumed = self.exposure.moment(values, rows[START], earlier, algebra)
        else:
            start = start + rows[START]
        return Step(values, [Increment(start, interval)], start + interval, start + interval, resumed)


def runs(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All whole numbers from each `first` up to its `stop`, and the index of the run that each belongs to."""
    sizes = stop - first
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return np.arange(len(owner)) + (stop - np.cumsum(sizes))[owner], owner


def _are_alike(space: Space, g: int, h: int) -> bool:
    """Whether two steps have the same ranges. The limits that the budget sets may differ in their rounding."""
    first = space.group_ranges[g]
    second = space.group_ranges[h]
    ends = np.array([[ranges.interval.high, ranges.duration.high] for ranges in (first, second)])
    same_times = np.allclose(ends[0], ends[1], rtol=SAME_SUM, atol=0)
    same_keys = space.design.group_ranges[g] == space.design.group_ranges[h]
    return same_keys and same_times and first.inspections == second.inspections
