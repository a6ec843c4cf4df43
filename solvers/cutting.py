"""A linear model with whole numbers, of which one family of rows is too large to write down.

The caller states those rows on demand, as cuts at a point. Each holds for every solution, so HiGHS always solves a
relaxation, and each of its bounds is valid. The cuts of the linear relaxation come first, since they are cheap. This is
the extended cutting-plane method of Westerlund and Pettersson.

Wholeness is stated on demand too, for variables with a long range. HiGHS spends time on each of their values at its
root, and does not look at the clock there.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adtopt.solvers.compiled import CompiledModel
from adtopt.solvers.highs import LinearProgram, units_for
from adtopt.solvers.linear import Linearisation, LinearRows
from adtopt.solvers.outcome import Limits, UnsupportedModelError
from adtopt.solvers.tolerance import INTEGRALITY

_RELAXED_ROUNDS = 12
_LONG_RANGE = 100
_TOLERANCE = 1e-7  # of HiGHS's branch and bound, among cuts that are nearly parallel


class CutRows(NamedTuple):
    """matrix @ y ≤ high, for the values y of the caller's variables."""

    matrix: np.ndarray
    high: np.ndarray


class Round(NamedTuple):
    bound: float  # on the objective, which is minimised; ∞ if there is no solution
    points: list[np.ndarray]  # with whole numbers, the best one last. They may break cuts that were not yet known


class CuttingPlanes:
    def __init__(self, model: Any, variables: Sequence[Any], limits: Limits) -> None:
        """`variables` are those that cuts may have. The caller scales the cuts so that their terms are near 1."""
        self.model = compiled = CompiledModel(model)
        self.limits = limits
        column_of = {id(variable): column for column, variable in enumerate(compiled.variables)}
        if not compiled.linear.all() or compiled.sense < 0 or any(id(v) not in column_of for v in variables):
            raise UnsupportedModelError("cutting planes need a linear model to minimise, with all the cuts' variables")
        self.columns = np.array([column_of[id(variable)] for variable in variables])
        self._deferred = np.zeros(len(compiled.variables), bool)
        self._deferred[self.columns] = (compiled.integer & (compiled.upper - compiled.lower > _LONG_RANGE))[
            self.columns
        ]
        planes = Linearisation(compiled, curved=False)
        costs, self._constant, rows = planes.at()
        implied = planes.implied_bounds()
        as_given = compiled.integer.copy()
        as_given[self.columns] = True
        units = units_for(rows, implied, as_given) if not as_given.all() else np.ones(len(costs))
        self._program = LinearProgram(costs, (compiled.lower, compiled.upper), implied, units, limits, _TOLERANCE)
        self._program.set_constant(self._constant)
        self._program.prefer_branching()
        self._program.add(rows)

    def add(self, cuts: CutRows) -> None:
        rows, places = np.nonzero(cuts.matrix)
        shape = len(cuts.high), len(self.model.variables)
        matrix = csr_array((cuts.matrix[rows, places], (rows, self.columns[places])), shape)
        self._program.add(LinearRows(matrix, np.full(len(cuts.high), -np.inf), cuts.high))

    def rounds(self, cuts_at: Callable[[np.ndarray], CutRows]) -> Iterator[Round]:
        """Until the time ends, or the best point breaks no cut."""
        if self.model.contradictory:
            yield Round(np.inf, [])
            return
        model = self.model
        program = self._program
        relaxed = _RELAXED_ROUNDS
        seen: set[bytes] = set()
        while not self.limits.reached:
            bound, found = program.solve()
            whole = program.integer or not model.integer.any()
            points = [np.clip(model.rounded(x), model.lower, model.upper) for x in found] if whole else []
            yield Round(bound + self._constant, points)
            broken = False
            earlier = seen.copy()  # a round may list its best point twice, and its cut is new both times
            for x in found:
                y = x[self.columns].round(9)
                cuts = cuts_at(y)
                broken = y.tobytes() not in earlier and bool(np.any(cuts.matrix @ y > cuts.high + _TOLERANCE))
                if broken and y.tobytes() not in seen:
                    self.add(cuts)
                seen.add(y.tobytes())
                if whole and (fractional := self._deferred & (np.abs(x - x.round()) > INTEGRALITY)).any():
                    self._deferred &= ~fractional
                    program.require_integers(fractional)
                    broken = True
            relaxed -= 1
            if not whole and not (broken and relaxed):
                seen.clear()
                program.require_integers(model.integer & ~self._deferred)
            elif not broken:
                return
