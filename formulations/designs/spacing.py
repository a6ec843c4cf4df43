"""Where inspections may lie whose times are chosen one by one: anywhere, or only at listed times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.keys import MAX_INSPECTIONS
from adtopt.formulations.designs.ranges import GroupRanges, Range


@dataclass(frozen=True)
class Spacing:
    gap: float  # the least between two inspections, and before the first
    listed: tuple[float, ...] | None = None

    @staticmethod
    def among(times: Sequence[float], min_gap: float | None) -> "Spacing":
        """Its gap is the shortest that these times can have, so that a gap alone tells two of them apart."""
        listed = tuple(time for time in times if time > 0)
        gaps = np.subtract.outer(listed, (0.0, *listed))
        gaps = gaps[gaps > (min_gap or 0.0) * (1 - tolerances.FEASIBILITY)]
        return Spacing(float(gaps.min()) if len(gaps) else min_gap or 0.0, listed)

    @cached_property
    def _grid(self) -> np.ndarray:
        return np.array([-np.inf, *(self.listed or ()), np.inf])

    def after(self, time: Any) -> Any:
        """The earliest inspection that may follow one at this time; ∞ if there is none."""
        if self.listed is None:
            return time + self.gap
        return self._grid[np.searchsorted(self._grid, time + self.gap * (1 - tolerances.FEASIBILITY))]

    def _before(self, time: float) -> float:
        if self.listed is None:
            return time - self.gap
        return self._grid[np.searchsorted(self._grid, time - self.gap * (1 - tolerances.FEASIBILITY), "right") - 1]

    def is_by(self, time: Any, end: Any) -> Any:
        """Whether a time that is a sum of gaps lies no later than `end`, as far as the verdict can tell."""
        return time <= end * (1 + 2 * tolerances.FEASIBILITY)

    def earliest(self, count: int) -> list[float]:
        """Of the first inspection, the second, and so on."""
        if self.listed is None:
            return (self.gap * np.arange(1, count + 1)).tolist()
        times = [0.0]
        for _ in range(count):
            times.append(float(self.after(times[-1])))
        return times[1:]

    def latest(self, end: float, count: int) -> list[float]:
        """Of the last inspection, the one before it, and so on."""
        times = [end]
        for _ in range(count - 1):
            times.append(float(self._before(times[-1])))
        return times

    def within(self, low: float, high: float) -> Range:
        """The times from `low` to `high`."""
        allowed = Range() if self.listed is None else Range(self.listed[0], self.listed[-1], values=self.listed)
        return allowed.within(low, high)

    def consistent(self, ranges: GroupRanges, at_zero: bool) -> GroupRanges:
        """The ranges with the duration cut to what the fewest inspections take, and those to what it has room for."""
        fewest = min(ranges.inspections.low - at_zero, MAX_INSPECTIONS)
        shortest = self.earliest(max(round(fewest), 1))[-1]
        duration = self.within(max(ranges.duration.low, shortest), ranges.duration.high)
        if duration.low > duration.high:
            return replace(ranges, duration=duration)
        if self.listed is None:
            room = duration.high / self.gap
        else:
            room = sum(time <= duration.high for time in self.earliest(len(self.listed)))
        return replace(ranges, inspections=ranges.inspections.within(high=room + at_zero), duration=duration)

    def decisions(self, ranges: GroupRanges, at_zero: bool) -> list[Range]:
        """A range for each time up to the most there can be. Those that a schedule lacks repeat its last one."""
        fewest = round(ranges.inspections.low) - at_zero
        most = round(ranges.inspections.high) - at_zero
        earliest = self.earliest(fewest)
        latest = self.latest(ranges.duration.high, fewest)
        required = (min(j, fewest - 1) for j in range(most - 1))
        return [*(self.within(earliest[j], latest[fewest - 1 - j]) for j in required), ranges.duration]
