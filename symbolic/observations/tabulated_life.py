"""The information of a censored standard life, B' R' R B, from the formulas for B and the table of R."""

from collections.abc import Callable
from itertools import combinations_with_replacement, islice

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME, symbol
from adtopt.symbolic.life_table import LifeTable, life_table
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, is_plain, multiply
from adtopt.symbolic.share_table import share_table
from adtopt.symbolic.standard_life import StandardLife
from adtopt.symbolic.terms import Factored, Increment, Step, Term


class TabulatedLife:
    def __init__(self, life: StandardLife) -> None:
        self._probability = life.probability
        self._size = len(life.gradients[0])
        self._columns = tuple(c for c, row in enumerate(life.gradients) if c == 0 or any(x != 0 for x in row))
        gradients = [entry for c in self._columns for entry in life.gradients[c]]
        self._formulas = sp.Tuple(life.z, life.rate, *(*life.shapes, 0, 0)[:2], *gradients)
        self._program = Program(self._formulas)
        self._derivatives: dict[str, Program] = {}

    def _table(self, second_shape: Value, kind: Callable[..., LifeTable] = life_table) -> LifeTable | None:
        if not is_plain(second_shape) or np.ptp(second_shape) != 0:
            return None
        return kind(self._probability, self._columns, float(np.ravel(second_shape)[0]))

    def factored(self, step: Step, algebra: Algebra) -> Factored | None:
        """Its entries are unknown where the form does not hold, or has no table. None if the second shape varies."""
        z, rate, shape, second_shape, *gradients = self._program({**step.values, TIME.name: step.length}, algebra)
        if (table := self._table(second_shape)) is None:
            return None
        entries = iter(algebra.looked_up(table, z, shape, rate))
        count = len(self._columns)
        return Factored(
            [Term(1.0, [*[0.0] * row, *islice(entries, count - row)]) for row in range(count)],
            [gradients[row * self._size : (row + 1) * self._size] for row in range(count)],
        )

    def interval_terms(self, values: Values, interval: Increment, algebra: Algebra) -> list[Term] | None:
        """Enclosures of the information from seeing whether a unit fails in the interval. None without a table."""
        first = interval.start is None
        time = interval.gap if first else interval.start + interval.gap
        end, rate, shape, second_shape, *gradients = self._program({**values, TIME.name: time}, algebra)
        if (table := self._table(second_shape, share_table)) is None:
            return None
        start = None if first else self._program({**values, TIME.name: interval.start}, algebra)[0]
        weights = algebra.tabulated_weights(table, start, end, shape, rate)
        rows = [gradients[row * self._size : (row + 1) * self._size] for row in range(table.columns)]
        pairs = combinations_with_replacement(range(table.columns), 2)
        return [
            Term(multiply(1.0 + (i != j), interval.count, weight), rows[i], None if i == j else rows[j])
            for (i, j), weight in zip(pairs, weights, strict=True)
        ]

    def slopes(self, step: Step, name: str) -> list[Term] | None:
        """For one plan, the derivative of the information in a value or in t. None where the table cannot give it."""
        if name not in self._derivatives:
            self._derivatives[name] = Program(formula.diff(symbol(name)) for formula in self._formulas)
        values = {**step.values, TIME.name: step.length}
        at, moved = (np.array(program(values, NUMPY), float) for program in (self._program, self._derivatives[name]))
        z, rate, shape, second_shape = at[:4]
        table = self._table(second_shape)
        if table is None or moved[3] != 0 or not rate > 0 or not np.isfinite([at, moved]).all():
            return None
        entries = table.at(np.array([z]), np.array([shape]), order=1)[..., 0]
        root, root_moved = np.zeros((2, len(self._columns), len(self._columns)))
        upper = ~np.tri(len(root), k=-1, dtype=bool)
        root[upper] = entries[0, 0]
        root_moved[upper] = moved[0] * entries[1, 0] + moved[2] * entries[0, 1]
        if np.isnan(root).any():
            return None
        gradients, gradients_moved = (row[4:].reshape(len(root), -1) for row in (at, moved))
        pairs = zip(root @ gradients, root_moved @ gradients + root @ gradients_moved, strict=True)
        return [Term(2.0, list(vector), list(partner)) for vector, partner in pairs]
