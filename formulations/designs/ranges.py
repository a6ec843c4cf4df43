"""The values that a choice may take, and a plan's value compared with them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from adtopt.formulations import tolerances
from adtopt.solvers.boxes import Axis
from adtopt.symbolic.errors import InputError

MAX_GRID = 100_000  # values in a range with a step


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`: all of them, those `step` apart, or only the listed `values`."""

    low: float = 0.0
    high: float = math.inf
    step: float | None = None
    values: tuple[float, ...] | None = None

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    @property
    def discrete(self) -> bool:
        return self.fixed or self.step is not None or self.values is not None

    @property
    def whole(self) -> bool:
        return self.step == 1 and self.low == round(self.low)

    @property
    def count(self) -> float:
        """How many values it has."""
        if self.values is not None or self.fixed:
            return len(self.values or (self.low,))
        return (self.high - self.low) / self.step + 1 if self.step else math.inf

    def grid(self) -> np.ndarray:
        """All values of a bounded discrete range."""
        if self.values is not None or self.step is None:
            return np.array(self.values or (self.low,), float)
        if self.count > MAX_GRID + 1:
            raise InputError(f"design: the range {self} has over {MAX_GRID} values; give it a smaller max")
        return np.array([self._stepped(steps) for steps in range(round(self.count))])

    def _stepped(self, steps: int) -> float:
        """low + steps × step, as it would be typed: 0.3, and not 0.30000000000000004."""
        return float(Decimal(repr(float(self.low))) + steps * Decimal(repr(float(self.step or 0))))

    def within(self, low: float = -math.inf, high: float = math.inf) -> "Range":
        """The part between `low` and `high`. It is empty, with low > high, if there is none."""
        low, high = max(low, self.low), min(high, self.high)
        if self.values is not None:
            slack = tolerances.BUDGET
            kept = tuple(v for v in self.values if low - slack * abs(v) <= v <= high + slack * abs(v))
            return Range(kept[0], kept[-1], values=kept) if kept else Range(math.inf, -math.inf)
        if self.step is not None and low < math.inf:
            low = self._stepped(math.ceil((low - self.low) / self.step - tolerances.FEASIBILITY))
            if high < math.inf:
                high = self._stepped(math.floor((high - self.low) / self.step + tolerances.FEASIBILITY))
        elif 0 < low - high <= tolerances.BUDGET * abs(low) < math.inf:
            high = low
        return replace(self, low=low, high=high)

    def __contains__(self, value: float) -> bool:
        """To a share of the value itself. A value that is negligible beside all the range's numbers counts as 0."""
        numbers = [abs(number) for number in (self.low, self.high, self.step, *(self.values or ())) if number]
        if abs(value) <= tolerances.FEASIBILITY * min(numbers, default=0.0) < math.inf:
            value = 0.0
        slack = tolerances.FEASIBILITY * abs(value)
        part = self.within(value - slack, value + slack)
        return part.low <= part.high

    def __str__(self) -> str:
        if self.fixed or self.values is not None:
            return ", ".join(f"{value:g}" for value in self.grid()[:12]) + (", ..." * (len(self.values or ()) > 12))
        text = f"{self.low:g} or more" if self.high == math.inf else f"{self.low:g} to {self.high:g}"
        return text + (f" in steps of {self.step:g}" if self.step not in (None, 1) else "")


def only(value: float) -> Range:
    return Range(value, value)


def axis_of(allowed: Range) -> Axis:
    if allowed.whole:
        return Axis(allowed.low, allowed.high, whole=True)
    grid = allowed.grid() if allowed.discrete else None
    return Axis(allowed.low, allowed.high) if grid is None else Axis(grid[0], grid[-1], grid=grid)


def lattice(ranges: Mapping[str, Range], points: int) -> dict[str, np.ndarray]:
    """About so many points that fill a box evenly, corners included."""
    count = max(2, int(points ** (1 / max(1, sum(not r.fixed for r in ranges.values())))))
    axes = []
    for levels in ranges.values():
        grid = levels.grid() if levels.discrete else np.linspace(levels.low, levels.high, count)
        axes.append(grid[np.unique(np.linspace(0, len(grid) - 1, count).round().astype(int))])
    return dict(zip(ranges, np.array(list(itertools.product(*axes))).T, strict=True))


@dataclass(frozen=True)
class GroupRanges:
    """What one group or step may be."""

    stress: Mapping[str, Range]
    units: Range
    weight: Range
    inspections: Range
    interval: Range
    duration: Range
    failed: Range = Range()  # the share of its units that is expected to fail before their test ends
    times: tuple[float, ...] | None = None  # its own fixed schedule, in place of the design's: see `Design.of_group`

    @property
    def limits_failures(self) -> bool:
        return self.failed != Range()


@dataclass(frozen=True)
class Limit:
    key: str  # in the problem file
    subject: str
    value: float
    allowed: Range
    scale: float | None = None  # of a value that is compared with 0
    slack: float = 0.0  # by which the value may lie outside a continuous range

    @property
    def holds(self) -> bool:
        if self.key == "cost.budget":
            return self.value <= self.allowed.high * (1 + tolerances.BUDGET)
        if self.scale is not None:
            return self.value <= tolerances.FEASIBILITY * self.scale
        if self.slack:
            return self.allowed.low - self.slack <= self.value <= self.allowed.high + self.slack
        return self.value in self.allowed

    @property
    def upper_only(self) -> bool:
        return self.allowed.low in (0, -np.inf) and not self.allowed.discrete

    def worded(self, value: str, allowed: str) -> str:
        return f"{self.subject} is {value}, and {self.key} allows {allowed}"

    def __str__(self) -> str:
        allowed = f"at most {self.allowed.high:g}" if self.upper_only else str(self.allowed)
        return self.worded(f"{self.value:.10g}", allowed)


class MissingValueError(InputError):
    """A plan leaves open what the problem does not fix."""


def given(value: float | None, allowed: Range, key: str) -> float:
    """A plan's value, which it may leave out where the problem allows only one."""
    if value is None and not allowed.fixed:
        raise MissingValueError(f"the plan lacks {key}, and the problem does not fix it")
    return allowed.low if value is None else value
