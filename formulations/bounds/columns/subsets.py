"""Pricing where inspections are chosen out of a list, and their subsets are too many for a table.

What a group costs, and whether it keeps its limits, depends on its schedule only through the number of inspections and
the last time. For each of these a longest path has the most gain, and so the most worth. At listed settings the best
group of a set is thus found exactly, and a table that is given it proves as much as one with all options.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.columns.candidates import Candidates, Demand, best_worth
from adtopt.formulations.bounds.listed_paths import ListedPaths
from adtopt.formulations.decisions.options import combinations_on, option_count
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.terms import Increment, Step

_MOST_NUMBERS = 10_000_000  # in the matrices of all listed settings: 80 MB
_MOST_CELLS = 400_000  # pairs of times in one run of the program
_BEST_SETTINGS = 3  # of a set, whose options join the table


class _AtSetting(NamedTuple):
    """The last axis of each array runs over the time at which an increment, or the schedule, ends."""

    matrices: np.ndarray  # flattened, for each start: the listed times, and then time 0
    use: np.ndarray  # for each number of inspections
    allowed: np.ndarray


class Subsets:
    def __init__(self, table: Candidates) -> None:
        self.table = table
        self.timetable = table.space.timetable(0)
        self.rows = table.space.rows_of((0,), "stress", "chosen")
        self._cells = (len(self.timetable.grid) + 1) ** 2
        self._known: dict[bytes, _AtSetting] = {}
        self._added: set[bytes] = set()
        self.settings = None  # all of them, if they can be listed
        if option_count(table.space, self.rows) * self._cells * len(table.matrices) <= _MOST_NUMBERS:
            settings = combinations_on(table.space, self.rows)
            for some in self._batches(settings.shape[1]):
                names = (setting.tobytes() for setting in settings[self.rows][:, some].T)
                self._known |= zip(names, self._worked_out(settings[:, some]), strict=True)
            parts = [(own.matrices, own.use) for own in self._known.values() if own.allowed.any()]
            if all(np.isfinite(matrices).all() and np.isfinite(use).all() for matrices, use in parts):
                self.settings = settings[:, [bool(own.allowed.any()) for own in self._known.values()]]

    @staticmethod
    def suits(table: Candidates) -> bool:
        spacing = table.space.design.spacing
        return bool(spacing and spacing.listed) and table.space.observation.additive and not table.complete

    def _at_settings(self, points: np.ndarray) -> list[_AtSetting]:
        """Of each point. Those that are not known yet are worked out together."""
        names = [setting.tobytes() for setting in points[self.rows].T]
        new = {name: i for i, name in enumerate(names) if name not in self._known}
        found = dict(zip(new, self._worked_out(points[:, list(new.values())]), strict=True)) if new else {}
        return [self._known.get(name) or found[name] for name in names]

    def _worked_out(self, points: np.ndarray) -> Iterator[_AtSetting]:
        table = self.table
        timetable = self.timetable
        grid = timetable.grid
        settings = points.shape[1]
        endings = np.repeat(points, len(timetable.numbers) * len(grid), axis=1)
        count, last = (np.tile(values.ravel(), settings) for values in np.broadcast_arrays(timetable.numbers, grid))
        timetable.put(endings, count, np.broadcast_to(last, (len(timetable.numbers), len(last))))
        use = table.uses(endings).reshape(-1, settings, len(timetable.numbers), len(grid))
        allowed = np.ones(settings * len(grid), bool)
        for excess in table.space.at(endings[:, count == 1]).excesses(0):
            allowed &= excess - 2 * FEASIBILITY <= 0
        first, second = np.nonzero(timetable.follows)
        matrices = np.zeros((settings, len(table.matrices), len(grid) + 1, len(grid)))
        matrices[:, :, -1] = self._information(points, None, grid)
        if len(first) and len(timetable.numbers) > 1:
            matrices[:, :, first, second] = self._information(points, grid[first], grid[second] - grid[first])
        flat = matrices.reshape(*matrices.shape[:2], -1)
        return map(_AtSetting, flat, use.swapaxes(0, 1), allowed.reshape(settings, -1))

    def _information(self, points: np.ndarray, starts: np.ndarray | None, gaps: np.ndarray) -> np.ndarray:
        """Of these increments, with the shape (point, entry of the matrices, increment)."""
        evaluator = self.table.evaluator
        count = points.shape[1]
        space = self.table.space
        choices = space.at([]).replaced({space.keys[row]: np.repeat(points[row], len(gaps)) for row in self.rows})
        increment = Increment(None if starts is None else np.tile(starts, count), np.tile(gaps, count))
        matrices = []
        for part in evaluator.precision.parts:
            step = Step(choices.values(0, part.scenario.parameters), [increment], None, None)
            matrices.append(assembled(evaluator.problem.observation.terms([step]), part.basis, count * len(gaps)))
        return evaluator.precision.bounding(np.array(matrices)).reshape(-1, count, len(gaps)).swapaxes(0, 1)

    def best(self, points: np.ndarray, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
        """At the setting of each point, the best option in its own set of the demand, and its worth; −∞ if none."""
        pieces = [self._best(points[:, some], demand[some]) for some in self._batches(points.shape[1])]
        return np.hstack([options for options, _ in pieces]), np.concatenate([worths for _, worths in pieces])

    def _batches(self, count: int) -> Iterator[np.ndarray]:
        size = max(_MOST_CELLS // self._cells, 1)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def _best(self, points: np.ndarray, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
        count = points.shape[1]
        settings = self._at_settings(points)
        slopes = np.einsum("sirn,sjrn->nsij", demand.duals, demand.duals).reshape(count, -1)
        paths = ListedPaths(self.timetable, Boxes.between(demand.low, demand.high))
        pairs = np.array([own @ at.matrices for own, at in zip(slopes, settings, strict=True)])
        pairs = np.nan_to_num(pairs, nan=-np.inf, neginf=-np.inf).reshape(count, -1, paths.size)
        later = pairs[paths.box, paths.first, paths.second]
        gains = paths.forward(pairs[:, -1].reshape(1, -1)[:, paths.openings], later[None])[:, 0]

        allowed = np.concatenate([own.allowed for own in settings])
        number, state = np.nonzero(paths.ends & allowed & (gains > -np.inf))
        box = state // paths.size
        use = np.concatenate([own.use for own in settings], axis=2)[:, number, state]
        spending = tuple(demand.spending[:, box])
        fewest, most = self.table.units_within(use, demand.low[-1, box], demand.high[-1, box], spending)
        worth = best_worth(gains[number, state], use, demand.prices[:, box], fewest, most)[0]
        worths = np.full((count, len(gains) * paths.size), -np.inf)
        worths[box, number * paths.size + state % paths.size] = np.where(fewest <= most, worth, -np.inf)

        number, time = np.divmod(worths.argmax(axis=1), paths.size)
        options = points.copy()
        times = paths.times(gains, later, number + 1, np.arange(count) * paths.size + time)
        self.timetable.put(options, number + 1, times)
        return options, worths.max(axis=1)

    def add_best(self, demand: Demand) -> bool:
        """Give the table the best options of each set, at the listed settings. Returns whether it lacked any."""
        assert self.settings is not None
        levels = self.settings[self.rows, None]
        inside = (demand.low[self.rows, :, None] <= levels) & (levels <= demand.high[self.rows, :, None])
        owner, setting = np.nonzero(inside.all(axis=0))
        if not len(owner):
            return False
        options, worths = self.best(self.settings[:, setting], demand[owner])
        order = np.lexsort((-worths, owner))
        best = order[np.arange(len(order)) - np.searchsorted(owner, owner[order]) < _BEST_SETTINGS]
        new = {option.tobytes(): option for option in options[:, best[worths[best] > -np.inf]].T}
        if lacking := [option for name, option in new.items() if name not in self._added]:
            self._added |= new.keys()
            self.table.add(np.array(lacking).T)
        return bool(lacking)
