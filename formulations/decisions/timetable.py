"""The decisions of a schedule whose times are chosen one by one, on a continuum or out of a list.

There is a decision for the number m of inspections after time 0, and one for each time up to the most there can be.
The first m times rise by the least gap or more, and the others repeat the last of them. So each schedule is one point,
and the final decision is always the duration.
"""

from functools import cached_property

import numpy as np

from adtopt.formulations.decisions.decisions import Decisions, Key
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.solvers.boxes import Boxes


class Timetable:
    """Of group g, and of those that share its schedule. Arrays have a row for each time and a column for each point."""

    def __init__(self, space: Decisions, row: dict[Key, int], g: int) -> None:
        assert space.design.spacing is not None
        self.spacing = space.design.spacing
        self._at_zero = space.design.inspect_at_zero
        keys = space.time_keys(g)
        self._ranges = [space.ranges[key] for key in keys]
        self._counts = space.ranges[space.key("inspections", g)]
        self.time_rows = [row.get(key) for key in keys]  # None where only one value is left
        self.count_row = row.get(space.key("inspections", g))
        self.last_row = self.time_rows[-1]
        self.rows = [row for row in (self.count_row, *self.time_rows) if row is not None]
        self.numbers = np.arange(1, len(keys) + 1)[:, None]

    def count(self, points: np.ndarray) -> np.ndarray:
        """Of the inspections after time 0."""
        inspections = self._counts.low if self.count_row is None else points[self.count_row]
        return np.broadcast_to(np.rint(inspections) - self._at_zero, points.shape[1]).astype(int)

    def times(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.time_rows, self._ranges, strict=True)
        return np.array([np.full(points.shape[1], own.low) if row is None else points[row] for row, own in pairs])

    def put(self, points: np.ndarray, count: np.ndarray | int, times: np.ndarray) -> None:
        if self.count_row is not None:
            points[self.count_row] = count + self._at_zero
        for row, values in zip(self.time_rows, times, strict=True):
            if row is not None:
                points[row] = values

    def arrange(self, points: np.ndarray) -> None:
        """Moves, in place, the times of each point to a schedule with its number of inspections."""
        count = np.clip(self.count(points), 1, len(self.numbers))
        times = self.times(points)
        earlier = self.numbers < count
        for j in range(self._fewest - 1, len(times) - 1):  # an added inspection goes halfway to the end
            halfway = self.spacing.after((times[-1] + (times[j - 1] if j else 0.0)) / 2 - self.spacing.gap)
            times[j] = np.where(times[j] == times[-1], np.minimum(halfway, times[j]), times[j])
        times = np.sort(np.where(earlier, times, np.where(self.numbers == count, times[-1], np.inf)), axis=0)
        latest = self._latest[np.maximum(count - self.numbers, 0)]
        before = np.zeros(len(count))
        for j, own in enumerate(times):
            own[:] = before = np.where(j < count, np.clip(own, self.spacing.after(before), latest[j]), before)
        self.put(points, count, times)

    @property
    def _fewest(self) -> int:
        return round(self._counts.low) - self._at_zero

    @cached_property
    def _latest(self) -> np.ndarray:
        """Of a time after which there are 0, 1, 2, ... more."""
        return np.array(self.spacing.latest(self._ranges[-1].high, len(self.numbers)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which points are schedules."""
        times = self.times(points)
        apart = np.diff(times, axis=0) >= self.spacing.gap * (1 - 2 * FEASIBILITY)
        kept = np.where(self.numbers[1:] <= self.count(points), apart, times[1:] == times[:-1])
        return np.asarray(kept.all(axis=0))

    def with_count(self, boxes: Boxes, count: int) -> np.ndarray:
        """Which boxes may hold a schedule of so many inspections. The earliest that they allow is tried."""
        low = self.times(boxes.low)
        high = self.times(boxes.high)
        low[count - 1] = low[count - 1 :].max(axis=0)
        high[count - 1] = high[count - 1 :].min(axis=0)
        possible = (self.count(boxes.low) <= count) & (count <= self.count(boxes.high))
        time = np.zeros(len(boxes))
        for first, last in zip(low[:count], high[:count], strict=True):
            time = np.maximum(self.spacing.after(time), first)
            possible &= self.spacing.is_by(time, last)
        return possible & (count + self._at_zero in self._counts)

    def tightened(self, boxes: Boxes) -> Boxes:
        """The boxes without counts that they have no schedule of, and with repeated times like the last."""
        possible = np.array([self.with_count(boxes, count) for count in self.numbers[:, 0].tolist()])
        boxes = boxes[possible.any(axis=0)]
        possible = possible[:, possible.any(axis=0)]
        most = len(possible) - possible[::-1].argmax(axis=0)
        repeated = self.numbers >= most
        low = self.times(boxes.low)
        high = self.times(boxes.high)
        low = np.maximum.accumulate(np.where(repeated, low.max(axis=0), low))
        high = np.where(repeated, np.where(repeated, high, np.inf).min(axis=0), high)
        self.put(boxes.low, possible.argmax(axis=0) + 1, low)
        self.put(boxes.high, most, np.maximum(np.minimum.accumulate(high[::-1])[::-1], low))
        return boxes

    def idle(self, boxes: Boxes) -> np.ndarray:
        """For each axis and box, whether it is a time that only repeats the last one there."""
        idle = np.zeros(boxes.low.shape, bool)
        for number, row in enumerate(self.time_rows[:-1], start=1):
            if row is not None:
                idle[row] = number >= self.count(boxes.high)
        return idle

    # Of listed times

    @cached_property
    def grid(self) -> np.ndarray:
        assert self.spacing.listed is not None
        listed = np.array(self.spacing.listed)
        return listed[(listed >= self.spacing.after(0.0)) & (listed <= self._ranges[-1].high)]

    def inside(self, boxes: Boxes) -> np.ndarray:
        """For each decided time, box and listed time: whether the box lets the one be the other."""
        return (self.times(boxes.low)[..., None] <= self.grid) & (self.grid <= self.times(boxes.high)[..., None])

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether the time of a column may be the next inspection after that of a row."""
        return self.grid >= self.spacing.after(self.grid)[:, None]

    @cached_property
    def endings(self) -> np.ndarray:
        """Whether a schedule may end with the inspection of a row's number, at the time of a column."""
        allowed = [number + self._at_zero in self._counts for number in self.numbers[:, 0].tolist()]
        return np.array(allowed)[:, None] & (self.grid >= self._ranges[-1].low)

    @cached_property
    def size(self) -> float:
        """How many schedules there are."""
        ways = np.ones(len(self.grid))
        total = 0.0
        for ends in self.endings:
            total += ways @ ends
            ways = ways @ self.follows
        return float(total)

    def schedules(self, axes: int) -> np.ndarray:
        """Each as a point with so many axes, of which only its own are set."""
        leads_on = self.endings.copy()  # so that no schedule is begun in vain
        for j in reversed(range(len(leads_on) - 1)):
            leads_on[j] |= self.follows @ leads_on[j + 1]
        begun = np.flatnonzero(leads_on[0])[None]
        parts = []
        for count, ends in enumerate(self.endings, start=1):
            if count > 1:
                path, time = np.nonzero((self.follows & leads_on[count - 1])[begun[-1]])
                begun = np.vstack([begun[:, path], time])
            ended = begun[:, ends[begun[-1]]]
            parts.append(np.zeros((axes, ended.shape[1])))
            self.put(parts[-1], count, self.grid[ended[np.minimum(self.numbers[:, 0], count) - 1]])
        return np.hstack(parts)
