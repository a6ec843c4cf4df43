"""What spatial branch and bound is told about a compact formulation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from adtopt.formulations.bounds.enumeration import Enumeration
from adtopt.formulations.bounds.gains import Tabulated
from adtopt.formulations.bounds.listed_schedules import ListedSchedules
from adtopt.formulations.bounds.schedules import Schedules
from adtopt.formulations.bounds.tangents import Tangents
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import lattice
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.solution import Certificate
from adtopt.formulations.search.heuristic import Heuristic
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Axis, Boxes
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome
from adtopt.solvers.propagation import Constraints
from adtopt.solvers.relaxation import Estimate, Relaxation
from adtopt.symbolic.errors import NoPlanError
from adtopt.symbolic.terms import Step

_BY_PROPAGATION = (
    "minimum_gap",
    "budget",
    "count_increments",
    "rising_stress",
    "used_first",
    "shared_chamber",
    "empty_unless_used",
    "filled_if_used",
)
_SAMPLES = 32  # stresses of a group
_BATCH_WORK = 50_000  # increments in one batch, so that the clock is looked at every second or so


def _samples(space: Space) -> Iterator[Step]:
    """For each group and scenario, one step that has a lattice of the allowed stresses as its values."""
    problem = space.problem
    for ranges, scenario in product(space.group_ranges, problem.scenarios):
        points = lattice({**ranges.stress, **space.design.choose}, _SAMPLES)
        stress, chosen = ({name: points[name] for name in names} for names in (ranges.stress, space.design.choose))
        values = problem.values(stress, chosen, scenario.parameters)
        inside = np.all([excess <= 0 for excess in np.broadcast_arrays(*space.design.outside(values))], axis=0)
        if np.any(inside):
            if not np.all(inside):
                values = {name: value[inside] if np.ndim(value) else value for name, value in values.items()}
            duration = min(ranges.duration.high, max(ranges.duration.low, 1.0))
            yield Step(values, (), duration, duration)


def obstacle_to_bounds(evaluator: Evaluator) -> str | None:
    """Why some box would never get a bound, and the cure. Branching would then only use up the time."""
    space = evaluator.space
    observation = evaluator.space.observation
    enclosed = {row for profile in space.profiles for row in space.shape_rows(profile)}
    if observation.rises_with_duration:
        enclosed -= set(space.rows_of(tuple(space.groups), "duration"))
    continuous = not all(space.axes[row].discrete for row in enclosed)
    if continuous and (obstacle := observation.enclosure_obstacle or observation.obstacle_among(_samples(space))):
        return obstacle
    even = [space.group_ranges[g] for g in space.groups if space.designs[g].evenly_spaced]
    if observation.repeating or observation.sandwich:
        return None
    if observation.needs_least_gap and any(ranges.interval.low == 0 for ranges in even):
        return "under a curved clock, ever shorter intervals have no finite bound; give design.interval a min"
    most = evaluator.most_inspections
    crowded = [ranges for ranges in even if ranges.inspections.high > most and not ranges.inspections.fixed]
    if not crowded:
        return None
    interval = min(ranges.interval.low for ranges in crowded)
    cause = f"plans with over {most} inspections in a group were not examined"
    if interval == 0:
        return f"{cause}; give design.inspections a max"
    return (
        f"{cause}, and at a design.interval of {interval:g} so many last {most * interval:g}; lengthen the interval, "
        "or end the test by then with a max on design.inspections"
    )


class Structure(Relaxation):
    def __init__(self, formulation: Compact) -> None:
        self.formulation = formulation
        self.space = formulation.space
        model = formulation.model
        self.variables = [formulation.variables[key] for key in self.space.keys]
        self.axes = list(map(_as_restricted, self.space.axes, self.variables))
        self.heuristic = Heuristic(formulation.evaluator)
        self.worth_branching = obstacle_to_bounds(formulation.evaluator) is None
        self.unlinearised = {id(c) for name in _BY_PROPAGATION for c in (model.component(name) or {}).values()}
        self._restricted = formulation.restricted

    @cached_property
    def tangents(self) -> Tangents:
        """Built when spatial branching begins, since its tables take time."""
        evaluator = self.formulation.evaluator
        space = self.space
        if space.timetables and space.observation.additive:
            if space.design.free_spacing:
                return Schedules(evaluator)
            if not all(Tabulated.suits(evaluator, profile) for profile in space.profiles):
                return ListedSchedules(evaluator)
        return (Enumeration if Enumeration.suits(evaluator) else Tangents)(evaluator)

    @cached_property
    def method(self) -> str:  # type: ignore[override]
        return self.tangents.method

    @cached_property
    def batch(self) -> int:  # type: ignore[override]
        return int(np.clip(_BATCH_WORK / self.formulation.evaluator.effort, 8, self.tangents.batch))

    def constraints(self, model: Any) -> list[Any]:
        wanted = model.component("precise_enough")  # `objective` sees to it
        return [c for c in super().constraints(model) if not self.formulation.is_auxiliary(c) and c is not wanted]

    @property
    def looks_infeasible(self) -> bool:
        """It only ends the search early. The bound stays, and nothing is then called infeasible."""
        return self.heuristic.estimable is False

    def owns(self, variable: Any) -> bool:
        return self.formulation.is_auxiliary(variable)

    def implied(self, variable: Any, points: np.ndarray) -> np.ndarray:
        if variable not in self.formulation.duration_picks:
            return super().implied(variable, points)
        g, duration = self.formulation.duration_picks[variable]
        choices = self.space.at(points)
        picked = np.isclose(choices.duration(g), duration, rtol=FEASIBILITY, atol=0)
        return np.broadcast_to(choices["used", g] * picked, points.shape[1:])

    def bound(self, boxes: Boxes, rows: list[Affine], cutoff: float, incumbent: np.ndarray | None) -> Estimate:
        estimate = self.tangents.bound(boxes, rows, cutoff, incumbent)
        if not self._restricted:
            self._pin_unused(estimate.boxes)
        self.heuristic.completed(estimate.points)
        return estimate

    def _pin_unused(self, boxes: Boxes) -> None:
        """Keep one value of each choice of a group that a box leaves unused.

        The cost, the information and the limits see those choices only multiplied by the group's `used` or its units,
        which are 0. So every plan that is cut off has a twin of the same value that is kept, if the value kept breaks
        no constraint by itself. Units, increments and joins must be 0. Chosen times must be a schedule, as the fewest
        and earliest are. A region may be undefined at a corner, so there the stresses stay open. So may the formula of
        `design.failed`, and then an even schedule stays open too. Any other value will do.
        """
        for row, (name, g, *_) in enumerate(self.space.keys):
            used = self.space.row.get(("used", g))
            if used is None or name == "used" or (name == "stress" and self.space.design.region):
                continue
            axis = self.axes[row]
            unused = boxes.high[used] == 0
            if name in ("time", "inspections") and self.space.timetables:
                boxes.low[row, unused] = np.maximum(boxes.low[row, unused], self._earliest[row])
                boxes.high[row, unused] = np.minimum(boxes.high[row, unused], self._earliest[row])
            elif name in ("units", "increments", "joins"):
                boxes.high[row, unused] = np.minimum(boxes.high[row, unused], axis.low)
            elif not self.space.design.limits_failures:
                boxes.low[row, unused] = np.maximum(boxes.low[row, unused], axis.at_most(boxes.high[row, unused]))

    @cached_property
    def _earliest(self) -> np.ndarray:
        point = Boxes.whole(self.space.axes).low
        for timetable in self.space.timetables:
            timetable.arrange(point)
        return point[:, 0]

    def objective(self, points: np.ndarray) -> np.ndarray:
        return self.heuristic.objective(points)

    def is_no_solution(self, point: np.ndarray) -> bool:
        """Only the verdict itself may rule out a plan as singular."""
        return criterion_of(self.space.problem, self.space.plan(point)) == np.inf

    def repaired(self, points: np.ndarray, constraints: Constraints) -> np.ndarray:
        return self.heuristic.repaired(points, constraints)

    def explore(self, starts: np.ndarray, constraints: Constraints, limits: Limits) -> np.ndarray:
        return self.heuristic.explore(starts, constraints, limits)

    def without_model(self, limits: Limits) -> tuple[Outcome, Plan] | None:
        """The end of the solve, if that needs no search on the Pyomo model."""
        return None

    def certified(self, certificate: Certificate) -> Certificate:
        """With what the solve has shown beside its outcome."""
        return certificate

    def load(self, point: np.ndarray) -> bool:
        return self.formulation.load(point)


def _as_restricted(axis: Axis, variable: Any) -> Axis:
    """The axis, within any bounds that the analyst has put on its variable."""
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    low, high = float(axis.at_least(low)), float(axis.at_most(high))
    if low > high:
        raise NoPlanError(f"the bounds on {variable.name} in the Pyomo model leave none of its values")
    grid = None if axis.grid is None else axis.grid[(low <= axis.grid) & (axis.grid <= high)]
    return replace(axis, low=low, high=high, grid=grid)


def searchable(evaluator: Evaluator) -> Incumbent:
    """An empty incumbent on a compact model of its own."""
    formulation = Compact(evaluator, lazy=True)
    return Incumbent(formulation.model, Structure(formulation))


def any_point(evaluator: Evaluator, limits: Limits, random: bool = False) -> np.ndarray | None:
    """A point that meets the file's limits, though it may estimate nothing. With `random`, any such point."""
    incumbent = searchable(evaluator)
    heuristic = Heuristic(evaluator)
    with np.errstate(all="ignore"):
        start = Boxes.whole(incumbent.axes).high
        points = heuristic.explore(start, incumbent.constraints, limits.within(0.0) if random else limits)
        return points[:, 0] if incumbent.constraints.violation(points[:, :1])[0] == 0 else None
