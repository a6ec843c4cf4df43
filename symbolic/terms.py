"""The words in which a test is described to a model, and in which the model answers."""

from collections.abc import Sequence
from dataclasses import dataclass

from adtopt.symbolic.program import Value, Values


@dataclass(frozen=True)
class Increment:
    """The time between two inspections. With arrays, a row for each inspection and a column for each plan."""

    start: Value | None  # since the step began; None at its very beginning
    gap: Value
    count: Value = 1.0  # how often it counts: 0 or 1, or any number in a stationary model


@dataclass(frozen=True)
class Step:
    """A time at one stress. A constant-stress test has one step."""

    values: Values  # of all names: parameters, constants and stresses
    increments: Sequence[Increment]
    length: Value  # until the next step begins
    observed: Value  # until the last increment that counts; `length`, except in a relaxation


@dataclass(frozen=True)
class Term:
    """weight × vector vector', or weight × (vector partner' + partner vector') / 2."""

    weight: Value
    vector: Sequence[Value]
    partner: Sequence[Value] | None = None
