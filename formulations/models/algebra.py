"""The model's formulas as Pyomo expressions."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from adtopt.symbolic.program import Algebra, Value, is_plain

_STEP = 1e-6  # of a central difference, relative


class PyomoAlgebra(Algebra):
    def __init__(self, block: Any) -> None:
        self._block = block
        self._shared = block.shared = pyo.Expression(pyo.NonNegativeIntegers)

    def exp(self, x: Value) -> Value:
        return pyo.exp(x)

    def log(self, x: Value) -> Value:
        return pyo.log(x)

    def power(self, base: Value, exponent: Value) -> Value:
        return base**exponent

    def positive_part(self, x: Value) -> Value:
        return (x + abs(x)) / 2

    def step(self, x: Value) -> Value:
        return pyo.Expr_if(x >= 0, 1, 0)

    def shape_weight(self, k: Value) -> Value:
        return self.shared(super().shape_weight(self.shared(k)))

    def jump_weight(self, jumps: Value, power: float) -> Value:
        return self.shared(super().jump_weight(self.shared(jumps), power))

    def partial_totals(self, x: Value, later: bool = False) -> Value:
        return 0.0

    def computed(self, function: Callable[..., np.ndarray], arguments: list[Value], size: int) -> list[Value]:
        """As external functions, with central differences for their gradients. They only guide local solvers."""
        free = [i for i, argument in enumerate(arguments) if not is_plain(argument)]
        if not free:
            return super().computed(function, arguments, size)

        def at(point: Iterable[Value]) -> np.ndarray:
            moved = dict(zip(free, point, strict=True))
            return function(*(moved.get(i, argument) for i, argument in enumerate(arguments)))

        values = lru_cache(maxsize=8)(at)

        @lru_cache(maxsize=8)
        def slopes(point: tuple[float, ...]) -> np.ndarray:
            steps = _STEP * np.array([abs(x) or 1.0 for x in point])
            above, below = np.split(at(np.array(point)[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])), 2, 1)
            return (above - below) / (2 * steps)

        def result(k: int) -> Value:
            external = pyo.ExternalFunction(
                lambda *point: float(values(point)[k]), lambda point, _: slopes(tuple(point))[k].tolist()
            )
            self._block.add_component(f"computed_{id(external)}", external)
            return external(*(arguments[i] for i in free))

        return list(map(result, range(size)))

    def total(self, x: Value) -> Value:
        return x

    def approximate(self, values: list[Value]) -> list[Value]:
        """They guide a local solver. `Formulation.complete` keeps any bound on them out of the result."""
        return values

    def shared(self, x: Value) -> Value:
        if isinstance(x, float):
            return float(x)
        if not x.is_expression_type() or x.is_named_expression_type():
            return x
        self._shared[len(self._shared)] = x
        return self._shared[len(self._shared) - 1]
