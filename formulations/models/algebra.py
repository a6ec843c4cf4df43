"""The model's formulas as Pyomo expressions."""

from typing import Any

import pyomo.core as pyo

from adtopt.symbolic.program import Algebra, Value


class PyomoAlgebra(Algebra):
    def __init__(self, block: Any) -> None:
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
