"""The equivalence function of a finished plan, at any stress.

    ψ(x) = criterion × Σ tr(K' I(x) K) × (what the plan spends on its units) / (the price of a unit at x)

I(x) is the information of one unit, the sum runs over the scenarios, and K is a dual as `Precision` scales it.
Earlier data add criterion × Σ tr(K' M K), with their information M, at every x.
No plan that spends as much on units with this schedule is more than max ψ times as efficient.

The trace is that of every bound, `gain_of_terms`. Only the schedule and the money differ from `equivalence.Region`:
they are those of a finished plan, which need not be one that the search could have chosen.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adtopt.formulations.bounds.gains import gain_of_terms
from adtopt.formulations.decisions.failures import failure_excesses
from adtopt.formulations.decisions.precision import Precision
from adtopt.formulations.decisions.whitening import rough_whitening
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.formulations.problem.information import assembled, plan_terms, steps_of, summed
from adtopt.formulations.problem.known import known
from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import NUMPY, Value, Values
from adtopt.symbolic.terms import Increment, Term

Points = Mapping[str, np.ndarray]  # for each stress that can vary, its level at each point
DURATION = "duration"  # among the `Points` of a destructive test; no stress may have this name

_BEYOND = 1.5  # times the plan's length, where only the budget limits the duration
_CELLS = 200_000  # inspections × points in one array
_QUADRATURE = 200  # about so many nodes stand for the inspections of a life test
_SLACK = 1e-6  # a limit this close binds, and a point this far outside the region is on its edge


def taken(points: Points, rows: np.ndarray | list[int]) -> Points:
    return {name: column[rows] for name, column in points.items()}


@dataclass(frozen=True, eq=False)
class Gain:
    problem: Problem
    plan: Plan
    dual: np.ndarray  # K for each scenario, in the parameters' own coordinates
    criterion: float

    @property
    def stresses(self) -> list[Stress]:
        return _coordinates(self.problem, self.plan)

    @cached_property
    def support(self) -> Points:
        places = [{**group.stress, DURATION: group.duration} for group in self.plan.groups]
        return {s.name: np.array([place[s.name] for place in places]) for s in self.stresses}

    @cached_property
    def schedules(self) -> list[int]:
        """For each group, the first one that has the same schedule."""
        if DURATION in self.support:
            return [0] * len(self.plan.groups)
        first: dict[tuple, int] = {}
        return [first.setdefault((group.times, group.duration), g) for g, group in enumerate(self.plan.groups)]

    @cached_property
    def by_money(self) -> bool:
        """Whether the price of units limits the plan, and not their number."""
        design = self.problem.design
        groups = self.plan.groups
        readings = sum(group.units * group.inspections for group in groups)
        used = max(self.plan.units / design.total_units.high, readings / design.total_measurements.high)
        return used < 1 - _SLACK and all(self._price(group) > 0 for group in groups)

    def _price(self, group: Group) -> Value:
        return self.problem.prices.at(self.problem.values(group.stress, self.plan.chosen)).per_unit(group.inspections)

    def _capacity(self, group: Group) -> Value:
        """How many units like those of `group` the plan's resources would give."""
        if not self.by_money:
            return self.plan.units
        return sum(own.units * self._price(own) for own in self.plan.groups) / self._price(group)

    def _terms(self, group: Group, times: np.ndarray | None, parameters: Values) -> list[Term]:
        """Of one unit. `times` are those of the one reading, if that is moved too."""
        (step,) = steps_of(self.problem, self.plan, (group,), parameters)
        if times is not None:  # where the increment is switched off, any length will do
            aged = (times > 0).astype(float)
            increment = Increment(None, times + (1 - aged) * self.support[DURATION].max(), aged)
            step = replace(step, increments=[increment], length=times, observed=times)
        if self._repeats(group):
            step = replace(step, increments=[Increment(None, group.interval, np.count_nonzero(group.times))])
        return self.problem.observation.terms([step])

    @cached_property
    def _of_earlier(self) -> float:
        pairs = zip(self.problem.scenarios, self.dual, strict=True)
        return sum(assembled(summed(known(self.problem, s.parameters)), dual).trace().item() for s, dual in pairs)

    def _repeats(self, group: Group) -> bool:
        """Whether one increment stands for all."""
        return self.problem.observation.stationary and group.interval is not None

    def _moved(self, g: int, points: Points) -> Iterator[tuple[int, Value, list[list[Term]]]]:
        """For so many of the points at a time: the capacity there, and each scenario's terms of a unit of group g."""
        group = self.plan.groups[g]
        levels = np.array([*points.values()])
        work = 1 if self._repeats(group) else group.inspections or _QUADRATURE
        for part in np.array_split(levels, min(levels.shape[1], 1 + work * levels.shape[1] // _CELLS), axis=1):
            stress = dict(zip(points, part, strict=True))
            times = stress.pop(DURATION, None)
            moved = replace(group, stress={**group.stress, **stress})
            terms = [self._terms(moved, times, scenario.parameters) for scenario in self.problem.scenarios]
            yield part.shape[1], self._capacity(moved), terms

    def on_schedule(self, g: int, points: Points) -> np.ndarray:
        """ψ for units that are inspected like those of group g."""
        parts = []
        for count, capacity, terms in self._moved(g, points):
            total = np.zeros(count)
            for own, dual in zip(terms, self.dual, strict=True):
                for part in gain_of_terms(own, list(dual[:, :, None, None])):
                    total += NUMPY.total(part)
            parts.append(capacity * total)
        return self.criterion * (np.concatenate(parts) + self._of_earlier)

    def information(self, g: int, points: Points, bases: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In parts: how many units like those of group g the plan could have at each point, and their information."""
        for count, capacity, terms in self._moved(g, points):
            of_unit = np.array([assembled(own, basis, count) for own, basis in zip(terms, bases, strict=True)])
            yield capacity + np.zeros(count), capacity * of_unit

    def nearest(self, points: Points) -> np.ndarray:
        """For each point, the first group with the schedule of the nearest one."""
        return np.array(self.schedules)[self._nearest_group(points)]

    def _nearest_group(self, points: Points) -> np.ndarray:
        steps = ((points[s.name][:, None] - self.support[s.name]) / (s.range.high - s.range.low) for s in self.stresses)
        return np.argmin(sum(step**2 for step in steps), axis=1)

    def __call__(self, points: Points) -> np.ndarray:
        """ψ, each point on the schedule of the nearest group."""
        owners = self.nearest(points)
        values = np.empty(len(owners))
        for g in np.unique(owners):
            values[owners == g] = self.on_schedule(g, taken(points, owners == g))
        return np.where(np.isfinite(values), values, np.nan)

    def at_support(self) -> np.ndarray:
        return np.concatenate([self.on_schedule(g, taken(self.support, [g])) for g in range(len(self.schedules))])

    def excess(self, points: Points) -> np.ndarray:
        """Positive outside the allowed region, and where the nearest group's duration breaks its `design.failed`."""
        stress = {**self.plan.groups[0].stress, **points}
        values = self.problem.values(stress, self.plan.chosen)
        inside = np.full(len(next(iter(points.values()))), -np.inf)
        owners = self._nearest_group(points)
        for g, group in enumerate(self.plan.groups):
            whole = {own.name: own.range for own in self.problem.stresses}
            ranges = replace(self.problem.design.ranges_of(g), stress=whole)
            with suppress(InputError):  # only the group's own stresses need to have a formula
                for row in failure_excesses(self.problem, [ranges], [({**stress, **self.plan.chosen}, group.duration)]):
                    inside = np.where(owners == g, np.maximum(inside, row), inside)
        return np.max(np.broadcast_arrays(inside, *self.problem.design.outside(values)), axis=0) - _SLACK


def _coordinates(problem: Problem, plan: Plan) -> list[Stress]:
    """The stresses that can vary, and the time of a single reading where that is chosen like one."""
    coordinates = list(problem.stresses)
    if problem.design.read_once:
        durations = [ranges.duration for ranges in problem.design.group_ranges]
        allowed = Range(min(one.low for one in durations), max(one.high for one in durations))
        if len(set(durations)) == 1:
            allowed = durations[0]
        elif all(one.fixed or one.values for one in durations):
            allowed = replace(
                allowed, values=tuple(sorted({time for one in durations for time in one.grid().tolist()}))
            )
        if allowed.high == math.inf:
            allowed = allowed.within(high=_BEYOND * max(allowed.low, *(group.duration for group in plan.groups)))
        coordinates.append(Stress(DURATION, 0.0, allowed, problem.file.time_unit or ""))
    return [one for one in coordinates if not one.range.fixed]


def obstacle(problem: Problem, plan: Plan) -> str | None:
    """Why plans of this kind have no equivalence function over the stresses, if they have none."""
    if not _coordinates(problem, plan):
        return "there is no stress to choose"
    if problem.design.changes_stress:
        return "all units go through the same steps, so none can be moved to another stress"
    if problem.observation.sandwich:
        return "the precision of least squares is not a sum over the units"
    return None


def precision_near(problem: Problem, plan: Plan) -> tuple[Precision, np.ndarray]:
    """In the coordinates that whiten the plan's information, with their basis for each scenario."""
    identity = np.eye(len(problem.parameters))
    matrices = [assembled(plan_terms(problem, plan, one.parameters), identity)[..., 0] for one in problem.scenarios]
    precision = Precision(problem, matrices, list(map(rough_whitening, matrices)))
    return precision, np.array([part.basis for part in precision.parts])


def _tangent(problem: Problem, plan: Plan) -> np.ndarray:
    terms = [plan_terms(problem, plan, scenario.parameters) for scenario in problem.scenarios]
    precision, bases = precision_near(problem, plan)
    return bases @ precision.tangent(np.array([*map(assembled, terms, bases)]))[..., 0]


def gain_of(problem: Problem, plan: Plan, dual: np.ndarray | None = None) -> Gain | None:
    """By default with the plan's own tangent. A singular plan has many, most of them misleading, so it needs `dual`."""
    if obstacle(problem, plan) or (criterion := criterion_of(problem, plan)) == math.inf:
        return None
    if dual is None and covariance_of(problem, plan).singular:
        return None
    dual = _tangent(problem, plan) if dual is None else dual
    return Gain(problem, plan, dual, criterion) if np.isfinite(dual).all() else None
