"""Wald intervals, g(estimate) ± z g′(estimate) × standard error, on a scale g that keeps a quantity within its range.

A fit's intervals and those that a plan expects both come from here.
"""

from enum import StrEnum

import numpy as np
from scipy import special

from adtopt.symbolic.program import Value

CONFIDENCE = 0.95


def normal_width(confidence: float = CONFIDENCE) -> float:
    """z: how many standard errors an interval reaches to each side."""
    return float(special.ndtri((1 + confidence) / 2))


class IntervalScale(StrEnum):
    LINEAR = "linear"
    LOG = "log"  # for a quantity that keeps its sign
    LOGIT = "logit"  # for a probability

    def size(self, value: Value) -> Value:
        """A standard error divided by this is that of the logarithm; for a probability, of its odds."""
        return value * (1 - value) if self is IntervalScale.LOGIT else np.abs(value)

    @np.errstate(all="ignore")
    def factor(self, value: Value, error: Value, confidence: float = CONFIDENCE) -> Value:
        """The interval of the value, or of its odds, runs from 1 / factor to factor times the estimate."""
        return np.exp(np.divide(normal_width(confidence) * error, self.size(value)))

    @np.errstate(all="ignore")
    def interval(self, value: Value, error: Value, confidence: float = CONFIDENCE) -> tuple[Value, Value]:
        margin = normal_width(confidence) * error
        if self is IntervalScale.LINEAR:
            return value - margin, value + margin
        if self is IntervalScale.LOG:
            ratio = np.divide(margin, value)
            return value * np.exp(-ratio), value * np.exp(ratio)
        shift = np.divide(margin, self.size(value))
        return special.expit(special.logit(value) - shift), special.expit(special.logit(value) + shift)
