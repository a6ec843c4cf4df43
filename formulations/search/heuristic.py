"""Good plans, fast: a seeded evolutionary search whose every move ends on the limit of some resource."""

from collections.abc import Sequence

import numpy as np

from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.boxes import Axis, Boxes
from adtopt.solvers.outcome import Limits
from adtopt.solvers.propagation import Constraints

_LINEAGES = 8
_CHILDREN = 40  # of each lineage in a generation; fewer where they would take more than:
_GENERATION_WORK = 200_000
_MOST_GENERATIONS = 200
_AT_MOST_SLACK = 0.9 * FEASIBILITY  # nearly all that the final check lets pass


class Heuristic:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.space = space = evaluator.space
        self.at_most = space.problem.objective.at_most
        self.random = np.random.default_rng(0)
        self.children = int(np.clip(_GENERATION_WORK / _LINEAGES / evaluator.effort, 3, _CHILDREN))
        self.estimable: bool | None = None  # whether any feasible point so far had a finite criterion
        self.rounds = 0
        everything = tuple(space.groups)
        # Each constraint of the file is linear in any one of these axes, and more of it is usually better.
        self.resources = space.rows_of(everything, "units", "inspections", "interval", "duration")
        self.movable = [row for row, key in enumerate(space.keys) if key[0] != "increments"]

    def objective(self, points: np.ndarray) -> np.ndarray:
        """NaN where rounding may be why a plan looks singular or not precise enough: this does not rule it out."""
        low, high = self.evaluator.criterion_range(self.evaluator.information(points))
        low[low == np.inf] = np.nan
        if self.at_most is None:
            return low
        ruled_out = np.where(low > self.at_most * (1 + _AT_MOST_SLACK), np.inf, np.nan)
        return np.where(high <= self.at_most * (1 + _AT_MOST_SLACK), self.evaluator.cost(points), ruled_out)

    def completed(self, points: np.ndarray) -> np.ndarray:
        """Sets, in place, what follows from other choices."""
        space = self.space
        choices = self.space.at(points)
        for g in space.groups:
            if ("used", g) in space.row and ("units", g) in space.row:
                units = points[space.row["units", g]]
                units[:] = np.maximum(units, space.group_ranges[g].units.low) * choices["used", g]
            if ("increments", g) in space.row:
                points[space.row["increments", g]] = choices["units", g] * choices.gaps(g)
        for timetable in space.timetables:
            if timetable.count_row is not None:
                timetable.arrange(points)
        return space.joined(points)

    def _move_in(self, points: np.ndarray) -> None:
        """A group that is to join a chamber takes its continuous stresses, which chance would never make equal."""
        space = self.space
        for g, h in space.guests:
            joins = points[space.row["joins", g, h]] > 0.5
            for row in space.rows_of((g,), "stress"):
                if not (axis := space.axes[row]).discrete:
                    level = np.clip(space.at(points)["stress", h, space.keys[row][2]], axis.low, axis.high)
                    points[row] = np.where(joins, level, points[row])

    def ordered(self, points: np.ndarray) -> np.ndarray:
        """Sorts, in place, chosen times and alike groups as the model wants them."""
        space = self.space
        for timetable in space.timetables:
            if timetable.count_row is None:  # `completed` sees to the others
                timetable.arrange(points)
        self._move_in(points)
        if space.design.listed or len(space.group_ranges) == 1:
            return self.completed(points)
        choices = space.at(points)
        zero = np.zeros(points.shape[1])
        keys = [sum((w * choices["stress", g, name] for name, w in space.ordering.items()), zero) for g in space.groups]
        ranks = [keys, [zero - choices["used", g] for g in space.groups]]
        if space.guests:  # the longest first in each chamber
            ranks.insert(0, [zero - choices.duration(g) for g in space.groups])
        order = np.lexsort(np.array(ranks), axis=0)
        for name, _, *index in [key for key in space.keys if key[0] not in ("chosen", "joins") and key[1] == 1]:
            column = np.take_along_axis(
                np.array([zero + choices[name, g, *index] for g in space.groups]), order, axis=0
            )
            for g in space.groups:
                if (name, g, *index) in space.row:
                    points[space.row[name, g, *index]] = column[g]
        return self.completed(points)

    def moved_to_limit(self, points: np.ndarray, rows: np.ndarray, constraints: Constraints) -> np.ndarray:
        """Each point moved along its axis in `rows`: as far up as is allowed or, under at_most, as far down."""
        columns = np.arange(points.shape[1])
        here = points[rows, columns]
        probe = points.copy()
        step = np.where(np.array([axis.discrete for axis in constraints.axes])[rows], 1.0, 1e-3 * np.abs(here) + 1e-300)
        probe[rows, columns] += step
        both = np.concatenate([points, self.completed(probe)], axis=1)
        values = constraints.values(both)
        lower = constraints.lower
        upper = constraints.upper
        if self.at_most is not None:
            values = np.vstack([values, 1 / self.evaluator.criterion_range(self.evaluator.information(both))[1]])
            lower, upper = np.vstack([lower, 1 / self.at_most]), np.vstack([upper, np.inf])
        before, after = np.split(values, 2, axis=1)
        slope = (after - before) / step
        upward = self.at_most is None
        reach = here + (np.where((slope > 0) == upward, upper, lower) - before) / slope
        reach = np.where(np.abs(after - before) > 1e-12 * np.abs(before), reach, np.nan)
        wanted = np.fmin.reduce(reach, initial=np.inf) if upward else np.fmax.reduce(reach, initial=-np.inf)
        for row in np.unique(rows):
            axis = constraints.axes[row]
            which = rows == row
            inside = np.clip(wanted[which], axis.low, axis.high)
            points[row, which] = axis.at_most(inside) if upward else axis.at_least(inside)
        return self.completed(points)

    def repaired(self, points: np.ndarray, constraints: Constraints) -> np.ndarray:
        """The points, and for each resource a copy that is moved to its limit and then to another's."""
        points = self.ordered(points[:, : self.children].copy())
        if not self.resources or not points.shape[1]:
            return points
        rows = np.repeat(self.random.permutation(self.resources)[:6], points.shape[1])
        moved = self.moved_to_limit(np.tile(points, len(rows) // points.shape[1]), rows, constraints)
        return np.concatenate([points, self._moved_at_random(moved, constraints)], axis=1)

    def _moved_at_random(self, points: np.ndarray, constraints: Constraints, share: float = 1.0) -> np.ndarray:
        if self.resources:
            count = round(share * points.shape[1])
            which = self.random.permutation(points.shape[1])[:count]
            points[:, which] = self.moved_to_limit(
                points[:, which], self.random.choice(self.resources, count), constraints
            )
        return points

    def merit(self, points: np.ndarray, constraints: Constraints) -> np.ndarray:
        """The logarithm of the objective; an infeasible point ranks below all feasible ones."""
        violation = constraints.violation(points)
        merit = 1e4 + np.log1p(violation)
        if np.any(allowed := violation == 0):
            total = self.evaluator.information(points[:, allowed])
            value = np.log(self.evaluator.criterion_range(total)[1])
            self.estimable = self.estimable or bool(np.any(value < np.inf))
            if not self.estimable:  # the ridge shows which singular plans are nearest to estimating what is asked
                value = 500 + np.log(self.evaluator.criterion_of(total, lenient=True))
            value = np.nan_to_num(value, nan=1e3, posinf=1e3)
            if self.at_most is not None:
                short = value - np.log(self.at_most) - _AT_MOST_SLACK
                cost = np.log(self.evaluator.cost(points[:, allowed]) + 1e-300)
                value = np.where(short <= 0, cost, 1e3 + short)
            merit[allowed] = value
        return merit

    def _drawn(self, axis: Axis, name: str, count: int) -> np.ndarray:
        share = np.clip(self.random.uniform(-0.15, 1.15, count), 0, 1)  # the ends are likely places
        if name == "duration" and self.space.design.read_once:  # it is chosen like a stress
            name = "stress"
        if axis.grid is not None and name == "stress":
            return self.random.choice(axis.grid, count)
        if name in ("stress", "used", "joins") or axis.low < 0 or axis.high <= 0:
            return axis.nearest(axis.low + share ** (0.5 if name == "used" else 1) * (axis.high - axis.low))
        low = axis.low or min(axis.high / 1e4, 1.0 if axis.discrete else np.inf)
        high = (
            min(axis.high, max(low, 100.0))
            if name == "inspections" and not self.space.observation.repeating
            else axis.high
        )
        return axis.nearest(low * (high / low) ** share)

    def fresh(self, count: int, constraints: Constraints) -> np.ndarray:
        """Random points, with their resources scaled back together until no upper limit is passed."""
        axes = constraints.axes
        rows = self.resources
        points = np.repeat(np.clip(0.0, *(getattr(Boxes.whole(axes), end) for end in ("low", "high"))), count, axis=1)
        for row, key in enumerate(self.space.keys):
            points[row] = self._drawn(axes[row], key[0], count)
        top = self.ordered(points)[rows]
        bottom = np.minimum(
            top, [[axes[row].low or (1.0 if axes[row].discrete else 1e-6 * axes[row].high)] for row in rows] or 0.0
        )
        share = np.zeros(count)
        upper = constraints.upper + 1e-9 * np.where(constraints.upper == 0, 1.0, np.abs(constraints.upper))
        for step in (1.0, *0.5 ** np.arange(1, 7), 0.0):
            trial = np.minimum(share + step, 1.0)
            for row, low, high in zip(rows, bottom, top, strict=True):
                points[row] = axes[row].nearest(np.where(low > 0, low * (high / low) ** trial, high))
            fits = np.all(constraints.values(self.completed(points)) <= upper, axis=0)
            share = np.where(fits, trial, share)
        return self._moved_at_random(points, constraints)

    def _mutated(self, points: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
        count = points.shape[1]
        names = [key[0] for key in self.space.keys]
        rows = [*self.movable, *range(len(names), len(axes))]
        picked = self.random.random((len(rows), count)) < 1.2 / len(rows)
        picked[self.random.integers(len(rows), size=count), np.arange(count)] = True
        for row, which in zip(rows, picked, strict=True):
            axis = axes[row]
            old = points[row, which]
            name = names[row] if row < len(names) else "added"
            size = self.random.standard_normal(len(old)) * 10 ** self.random.uniform(-2.5, 0, len(old))
            span = axis.high - axis.low if axis.high - axis.low < np.inf else 1e3
            width = span if name in ("stress", "added") or axis.low < 0 else None
            new = axis.nearest(old * np.exp(size) if width is None else old + size * width)
            if axis.discrete:
                above, below = (old + sign * (1e-6 * min(span, 1.0) + 1e-8 * np.abs(old)) for sign in (1, -1))
                new = np.where(new != old, new, np.where(size > 0, axis.at_least(above), axis.at_most(below)))
            if name != "added":
                new = np.where(self.random.random(len(old)) < 0.15, self._drawn(axis, name, len(old)), new)
            points[row, which] = np.clip(new, axis.low, axis.high)
        return self.ordered(points)

    def explore(self, starts: np.ndarray, constraints: Constraints, limits: Limits) -> np.ndarray:
        """The best points found, the best first."""
        if not self.movable:
            return starts
        self.rounds += 1  # the first is short, since branching soon settles most problems
        # Half the lineages begin afresh, or all would end in the incumbent's valley.
        fresh = self.fresh(_LINEAGES * self.children, constraints)
        pools = [np.concatenate([self.repaired(starts, constraints), fresh], axis=1), fresh[:, ::2]]
        ranked = (np.unique(self.merit(pool, constraints), return_index=True)[1] for pool in pools)
        parents = np.concatenate(
            [p[:, np.resize(best, _LINEAGES // 2)] for p, best in zip(pools, ranked, strict=True)], axis=1
        )
        merit = self.merit(parents, constraints)
        stalled = 0
        for _ in range(_MOST_GENERATIONS * self.children // _CHILDREN):
            if limits.reached or stalled > 1 + len(self.movable) * (0.5 if self.rounds > 1 else 0.15):
                break
            children = self._mutated(np.repeat(parents, self.children, axis=1), constraints.axes)
            children = self._moved_at_random(self._moved_at_random(children, constraints, 0.8), constraints, 0.6)
            scores = self.merit(children, constraints).reshape(_LINEAGES, -1)
            gains = merit - scores.min(axis=1) if self.rounds > 1 else 10 * (merit.min() - scores.min())
            stalled = 0 if np.max(gains) > 1e-3 else stalled + 1
            better = scores.min(axis=1) <= merit
            parents[:, better] = children[:, np.arange(_LINEAGES) * self.children + scores.argmin(axis=1)][:, better]
            merit = np.minimum(merit, scores.min(axis=1))
        return parents[:, np.argsort(merit)]
