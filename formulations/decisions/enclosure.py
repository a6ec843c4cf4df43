"""The model's formulas on boxes: affine arithmetic as an algebra."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adtopt.formulations.decisions.interval_enclosure import interval_weights, tabulated_weights
from adtopt.formulations.decisions.survival_enclosure import any_walk, below_level, log_concave_walk
from adtopt.solvers import interval
from adtopt.solvers.affine import Affine
from adtopt.symbolic.hazard import Hazard
from adtopt.symbolic.jump_weight import WEIGHT_ERROR, jump_curve
from adtopt.symbolic.life_table import LifeTable
from adtopt.symbolic.program import NUMPY, Algebra, Value, is_plain
from adtopt.symbolic.rising_level import RisingLevel
from adtopt.symbolic.share_table import ShareTable
from adtopt.symbolic.tiles import Planes

_SERIES_ERROR = 1e-14  # of `shape_weight`; also more than that of a power times a logarithm
_AFTER_ALL = 999.0  # a z by which all units that ever fail have done so
_ALONG = -9  # the axis on which time runs through a gap; no box has it


class Enclosing(Algebra):
    encloses = True

    def exp(self, x: Value) -> Value:
        return x.exp()

    def log(self, x: Value) -> Value:
        return x.log()

    def power(self, base: Value, exponent: Value) -> Value:
        return Affine.of(base) ** exponent

    def power_log(self, x: Value, c: Value) -> Value:
        """For c > 0 it falls from 0 at x = 0 to its least value at x = exp(−1/c), and rises from there."""
        product = super().power_log(x, c)
        if isinstance(c, Affine) or not np.any(at_zero := (x.low == 0) & (c > 0)):
            return product
        end = NUMPY.power_log(x.high, c)
        least = np.where(x.high < np.exp(-1 / c), end, -1 / (np.e * c))
        near = Affine.between(least, np.maximum(end, 0.0)).widened(_SERIES_ERROR)
        low = np.where(at_zero, near.low, product.low)
        high = np.where(at_zero, near.high, product.high)
        ranges = Affine.between(low, high)
        return Affine(product.centre, product.slopes, product.error, (low, high)).where(~at_zero, ranges)

    def positive_part(self, x: Value) -> Value:
        return x.positive_part()

    def step(self, x: Value) -> Value:
        return x.step()

    def shape_weight(self, k: Value) -> Value:
        k = k.clipped(low=0.0)  # it is a gamma shape
        bounds = interval.outward(NUMPY.shape_weight(k.high), NUMPY.shape_weight(k.low))
        return k.curved(NUMPY.shape_weight, bounds) + Affine.between(-_SERIES_ERROR, _SERIES_ERROR)

    def jump_weight(self, jumps: Value, power: float) -> Value:
        logarithm = jumps.clipped(low=0.0).log()  # it is the mean of a count
        chord = jump_curve(power).chord(*logarithm.bounds)
        line = logarithm * chord.slope + chord.level
        ranges = Affine.between(chord.low, chord.high)
        error = line.error + chord.error
        weight = Affine(line.centre, line.slopes, error, ranges.bounds).where(error <= ranges.error, ranges)
        return weight.widened(WEIGHT_ERROR)

    def looked_up(self, table: LifeTable, z: Value, shape: Value, rate: Value) -> list[Value]:
        z, shape, rate = map(Affine.of, (z, shape, rate))
        *ends, holds = np.broadcast_arrays(*z.bounds, *shape.bounds, np.atleast_1d((rate.low > 0) & (z.high < np.inf)))
        low, high = np.array(ends[::2]), np.array(ends[1::2])
        low[1, ~holds] = -np.inf
        flat = table.planes(low.reshape(2, -1), high.reshape(2, -1))
        planes = Planes(*(part.reshape(*part.shape[:-1], *holds.shape) for part in flat))
        centre = (low + high) / 2
        forms = (z - centre[0]) * planes.slopes[0] + (shape - centre[1]) * planes.slopes[1] + planes.level
        ranges = Affine.between(planes.low, planes.high)
        error = forms.error + planes.error
        forms = Affine(forms.centre, forms.slopes, error, ranges.bounds).where(error <= ranges.error, ranges)
        return [
            Affine(forms.centre[i], {axis: x[i] for axis, x in forms.slopes.items()}, forms.error[i], (least, most))
            for i, (least, most) in enumerate(zip(*ranges.bounds, strict=True))
        ]

    def computed(self, function: Callable[..., np.ndarray], arguments: list[Value], size: int) -> list[Value]:
        if all(map(is_plain, arguments)):
            return super().computed(function, arguments, size)
        shape = np.broadcast_shapes(*(np.shape(Affine.of(argument).low) for argument in arguments))
        return [Affine.between(np.full(shape, -np.inf), np.inf)] * size

    def tabulated_weights(
        self, table: ShareTable, start: Value | None, end: Value, shape: Value, rate: Value
    ) -> list[Value]:
        before = None if start is None else self.looked_up(table, start, shape, rate)
        whole = self.looked_up(table, _AFTER_ALL, shape, rate)
        return tabulated_weights(table.columns, before, self.looked_up(table, end, shape, rate), whole)

    def interval_weights(self, hazard: Hazard, start: Value | None, end: Value, width: Value | None) -> list[Value]:
        if start is None:
            return interval_weights(hazard, None, Affine.of(end), None)
        return interval_weights(hazard, Affine.of(start), Affine.of(end), Affine.of(width))

    def below_level(self, process: RisingLevel, age: Value, level: Value) -> Value:
        return below_level(process, Affine.of(age), Affine.of(level))

    def log_concave_walk(self, walk: Callable[..., np.ndarray], level: Value, mean: Value, places: Any) -> list[Value]:
        return log_concave_walk(walk, Affine.of(level), Affine.of(mean), places)

    def any_walk(self, walk: Callable[..., np.ndarray], moments: list[Value], stacked: Any, places: Any) -> list[Value]:
        level, *rest = map(Affine.of, moments)
        return any_walk(walk, level, rest[::2], rest[1::2], stacked, places)

    def total(self, x: Value) -> Value:
        return x.sum() if isinstance(x, Affine) else super().total(x)

    def partial_totals(self, x: Value, later: bool = False) -> Value:
        if not isinstance(x, Affine):
            return super().partial_totals(x, later)
        return x.sum(lambda rows: NUMPY.partial_totals(rows, later)) if np.ndim(x.low + x.high) == 2 else 0.0

    def approximate(self, values: list[Value]) -> list[Value]:
        return [Affine.between(-np.inf, np.inf) for _ in values]

    def sharpened(
        self, advance: list[Value], rates: Callable[[Value], list[Value]], start: Value, gap: Value
    ) -> list[Value]:
        """A short gap's advance is a difference of nearly equal numbers, but also the gap times the mean rate.

        The time runs along an axis of its own, symmetric about the middle of the gap, so a mean over it only drops
        that axis's slope. The log-gradient of the advance is the mean of the rate's, weighted by the rate.
        """
        if not any(isinstance(value, Affine) for value in advance):
            return advance
        start = Affine.of(start)
        gap = Affine.of(gap)
        time = start + gap * 0.5 + Affine.variable(_ALONG, -gap.high / 2, gap.high / 2)
        rate, *slopes = map(Affine.of, rates(time.clipped(start.low, (start + gap).high)))
        mean_rate, tilt = _averaged(rate)
        # On the axis, the time is uniform within ± gap / gap.high: its mean square is at most 1/3, its mean size 1/2.
        square = Affine.between((np.maximum(gap.low, 0) / gap.high) ** 2 / 3.000001, 1 / 2.999999)
        lean = (square * tilt + Affine.between(-rate.error / 2, rate.error / 2)) / Affine.between(*mean_rate.bounds)
        lean = Affine.between(np.fmax(lean.low, -1.0), np.fmin(lean.high, 1.0))
        others = [gap * mean_rate]
        for slope in slopes:
            mean, along = _averaged(slope)
            others.append((Affine(mean.centre, mean.slopes, mean.error) + lean * along).clipped(*slope.bounds))
        return [
            value.where(value.error <= np.fmin(other.error, np.inf), other) if isinstance(value, Affine) else value
            for value, other in zip(advance, others, strict=True)
        ]


def _averaged(x: Affine) -> tuple[Affine, Value]:
    """The mean along the gap, and the slope along it."""
    slopes = dict(x.slopes)
    along = slopes.pop(_ALONG, 0.0)
    return Affine(x.centre, slopes, x.error, x.bounds), along


ENCLOSING = Enclosing()
