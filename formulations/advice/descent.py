"""A descent from a plan, over the round neighbours of each of its numbers.

A move changes one number, or all that are alike, and may then take the units, the inspections or a time to the
nearest limit. A finer grade of roundness counts as a loss. Nothing is proven.
"""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from adtopt.formulations.advice.round_numbers import counts_for_round_intervals, free_numbers
from adtopt.formulations.decisions.decisions import Key
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.search.heuristic import Heuristic
from adtopt.formulations.search.structure import Structure
from adtopt.solvers.boxes import Axis
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import NoPlanError

_LOSS_BY_GRADE = np.array([0.0, 0.01, 0.02, 0.05])  # that is borne to avoid it in all the unround numbers together
_LEAST_GAIN = 1e-4  # for which a move is made
_SHARE_MOVED = 0.04  # of a group's units, in one move
_MOST_MOVES = 40
_MOVE_WORK = 100_000  # increments that are worked out for one move,
_PLANS_FOR_A_MOVE = (4, 1500)  # within so many plans
_MOST_NUMBERS = 1_500_000  # in the plans of all moves together
_MOST_JUDGED = 30  # plans, by the verdict and the analyst's constraints


def _distinct(points: np.ndarray) -> np.ndarray:
    """A column for each different point."""
    return np.fromiter({point.tobytes(): column for column, point in enumerate(points.T)}.values(), int)


class RoundingDescent:
    def __init__(self, formulation: Compact, plan: Plan) -> None:
        space = self.space = formulation.space
        self.heuristic = Heuristic(formulation.evaluator)
        incumbent = Incumbent(formulation.model, Structure(formulation))
        added = [variable.value or 0.0 for variable in incumbent.variables[len(space.keys) :]]
        self.origin = np.append(space.point(plan), added)
        numbers = {self._decision(key, plan): number for key, number in free_numbers(space.problem, plan).items()}
        counts = counts_for_round_intervals(space.problem, plan)
        self.unround = len(counts) + sum(not number.is_round for number in numbers.values())
        self.constraints = copy(incumbent.constraints)
        self.axes = self.constraints.axes = list(incumbent.axes)
        self.losses: dict[int, np.ndarray] = {}  # for each value of an axis that holds round numbers
        self._keep_to({key: number.nearby() for key, number in numbers.items()} | counts)
        groups = tuple(range(len(plan.groups)))
        held = {space.row.get(space.key("duration", g)) for _, g in counts}
        held |= {timetable.count_row for timetable in space.timetables}  # a further time would not be round
        resources = space.rows_of(groups, "units", "inspections", "interval", "duration")
        self.resources = [row for row in resources if row not in held]
        self.shares = [] if space.design.whole_units else space.rows_of(groups, "units")
        increments = 0 if space.observation.repeating else sum(group.inspections for group in plan.groups)
        work = max(formulation.evaluator.effort, increments * len(space.problem.scenarios))
        self.batch = int(np.clip(_MOVE_WORK / work, *_PLANS_FOR_A_MOVE))
        self.random = np.random.default_rng(0)

    def _decision(self, key: Key, plan: Plan) -> Key:
        """A group's last time is the final one of the space, which may have room for more."""
        if key[0] == "time" and key[2] + 1 == plan.groups[key[1]].inspections - self.space.design.inspect_at_zero:
            return self.space.time_keys(key[1])[-1]
        return key

    def _keep_to(self, graded: Mapping[Key, Mapping[float, int]]) -> None:
        for key, grades in graded.items():
            if (row := self.space.row.get(key)) is not None:
                axis = self.axes[row]
                if values := sorted(value for value in grades if axis.low <= value <= axis.high):
                    self.axes[row] = Axis(values[0], values[-1], grid=np.array(values))
                    self.losses[row] = _LOSS_BY_GRADE[[grades[value] for value in values]] / self.unround
                elif axis.low < axis.high:  # otherwise the analyst has fixed it
                    raise NoPlanError(f"no round number is near {key}")

    def _starts(self) -> np.ndarray:
        """All numbers rounded to each grade: to the nearest, down, and up."""
        starts = []
        for most in _LOSS_BY_GRADE / self.unround:
            points = np.repeat(self.origin[:, None], 3, axis=1)
            for row, losses in self.losses.items():
                grid = self._grid(row)[losses <= max(most, losses.min())]
                axis = Axis(grid[0], grid[-1], grid=grid)
                value = np.clip(self.origin[row], axis.low, axis.high)
                points[row] = axis.nearest(value), axis.at_most(value), axis.at_least(value)
            starts.append(points)
        return np.hstack(starts)

    def _grid(self, row: int) -> np.ndarray:
        return np.asarray(self.axes[row].grid)

    def _neighbours(self, point: np.ndarray) -> np.ndarray:
        keys = self.space.keys
        moves: list[tuple[list[int], float]] = []
        for row in self.losses:
            alike = [r for r in self.losses if keys[r][::2] == keys[row][::2] and point[r] == point[row]]
            for value in self._grid(row):
                moves.append(([row], value))
                if len(alike) > 1 and row == alike[0] and all(value in self._grid(r) for r in alike):
                    moves.append((alike, value))
        for row in set(self.resources) - self.losses.keys():
            axis = self.axes[row]
            for share in (_SHARE_MOVED / 8, _SHARE_MOVED, 4 * _SHARE_MOVED):
                beside = axis.at_most(point[row] * (1 - share)), axis.at_least(point[row] * (1 + share))
                moves += [([row], float(value)) for value in beside if axis.low <= value <= axis.high]
        moves = [moves[i] for i in self.random.permutation(len(moves))[: self.batch]]
        points = np.repeat(point[:, None], len(moves) + 1, axis=1)
        for column, (rows, value) in enumerate(moves):
            points[rows, column] = value
        return points[:, _distinct(points)]

    def _with_limits_met(self, points: np.ndarray) -> np.ndarray:
        """The points, and copies in which one resource is at its limit: as many as a batch holds."""
        points = self.heuristic.completed(points)
        pairs = self.random.permutation(points.shape[1] * len(self.resources))[: self.batch]
        if len(pairs):
            columns, which = np.divmod(pairs, len(self.resources))
            moved = self.heuristic.moved_to_limit(points[:, columns], np.array(self.resources)[which], self.constraints)
            points = np.hstack([points, moved[:, np.isfinite(moved).all(axis=0)]])
        points = np.hstack([points, self._scaled(points)]) if self.shares else points
        return points[:, _distinct(points)]

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        """The same shares, of as many units as the budget pays for, or as at_most needs."""
        problem = self.space.problem
        evaluator = self.heuristic.evaluator
        scaled = points.copy()
        if problem.objective.at_most is not None:
            scaled[self.shares] *= evaluator.criterion(points) / problem.objective.at_most
        else:
            scaled[self.shares] = 0.0
            fixed = evaluator.cost(scaled)
            factor = (self.space.budget - fixed) / (evaluator.cost(points) - fixed)
            most = problem.design.total_units.high / points[self.shares].sum(axis=0)
            scaled[self.shares] = points[self.shares] * np.fmin(factor, most)
        return scaled[:, np.isfinite(scaled).all(axis=0) & (scaled[self.shares] >= 0).all(axis=0)]

    def _merit(self, points: np.ndarray) -> np.ndarray:
        merit = self.heuristic.merit(points, self.constraints)
        # Among plans that break a limit, only coming nearer to it counts.
        allowed = merit < 1e3
        for row, losses in self.losses.items():
            merit += allowed * losses[np.abs(self._grid(row)[:, None] - points[row]).argmin(axis=0)]
        return merit

    def ranked(self, limits: Limits) -> Iterator[np.ndarray]:
        """The best of the points that were seen, the best first."""
        seen = []
        merits = []
        points = self._starts()
        best = np.inf
        for _ in range(_MOST_MOVES):
            points = self._with_limits_met(points)
            merit = self._merit(points)
            # Of equals, the nearest: a stress that does not matter stays where it is.
            merit += 1e-9 * np.sum(
                np.abs(points.T - self.origin) / (np.abs(points.T) + np.abs(self.origin) + 1e-300), 1
            )
            seen.append(points)
            merits.append(merit)
            spent = limits.reached or sum(one.size for one in seen) > _MOST_NUMBERS
            if spent or not merit.min() < best - (_LEAST_GAIN if best < 1e3 else 1e-8):
                break
            best = merit.min()
            points = self._neighbours(points[:, merit.argmin()])
        points = np.hstack(seen)
        distinct = _distinct(points)
        for column in distinct[np.argsort(np.concatenate(merits)[distinct], kind="stable")[:_MOST_JUDGED]]:
            yield points[: len(self.space.keys), column]
