"""The words in which a test is described to a model, and in which the model answers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.symbolic.clock import Moment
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
    resumed: Moment | None = None  # in a relaxation, a first step may stand for a later one that begins here
    baseline: bool = False  # the unit is also read at time 0


@dataclass(frozen=True)
class Probe:
    """A sample of what one group may go through, on which a model is checked."""

    values: Values  # with an entry for each sampled setting
    duration: float  # the longest; it may be infinite
    first: float  # the earliest reading after time 0
    last: float  # the latest reading
    endless: bool  # nothing ends the test, and `last` is only some very late time
    fixed_times: Sequence[float] | None
    inspections: float = 1  # the most of one unit, with any at time 0
    baseline: bool = False  # a unit may be read at time 0

    @property
    def times(self) -> np.ndarray:
        """At which readings may be taken."""
        if self.fixed_times:
            return np.array(self.fixed_times)
        return np.union1d(np.geomspace(self.first, self.last, 30), np.linspace(self.first, self.last, 30))


@dataclass(frozen=True)
class Term:
    """weight × vector vector', or weight × (vector partner' + partner vector') / 2."""

    weight: Value
    vector: Sequence[Value]
    partner: Sequence[Value] | None = None


@dataclass(frozen=True)
class Factored:
    """The information B' J B, where J is the sum of `terms` on a few numbers, and B has their `gradients` as rows."""

    terms: Sequence[Term]
    gradients: Sequence[Sequence[Value]]
