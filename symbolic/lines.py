"""The share of standard normal vectors z with a margin ≥ 0, integrated along parallel lines.

With a unit vector d, z = w + s d splits into independent normal parts across and along it. On each line the share is
a sum of ±Φ(−s) over the points s at which the margin changes sign, and Gauss-Hermite rules of rising order average
that over w until two agree. Any d gives the same integral, so derivatives hold it fixed. It points to the failed units,
since the lines then meet their boundary squarely and the integrand is flat. Where that does not settle, a d in which
the margin only rises is tried. This is the line sampling of structural reliability, with a quadrature in place of
random lines.
"""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import special

from adtopt.symbolic.lifetime import NOISE
from adtopt.symbolic.margin import Margin
from adtopt.symbolic.program import Values
from adtopt.symbolic.roots import bisect

AGREEMENT = 1e-6  # of two rules, relative to the nearer tail. The finer one is used, and is far better
_SLOPE_AGREEMENT = 1e-5  # likewise for a derivative, relative to the sum of its terms' sizes
# Nodes on each axis, by the number of axes. Odd and even counts alternate, so that two rules share no blind spot.
ORDERS = {
    0: (1, 1, 1),
    1: (12, 17, 32, 101, 256, 641),
    2: (8, 11, 18, 31, 70, 131),
    3: (6, 9, 14, 21, 30),
    4: (6, 9, 14, 21),
}
_MOST_HERMITE = 40  # beyond it evenly spaced nodes resolve a sharp bend better
_LIGHTEST = 1e-18  # weight of a node that is kept
_REACH = 8.5  # along a line; a share of 1e-17 lies beyond
_HALVINGS = 40
_UPHILL_STEPS = 50
_SCOUTS_ERROR = 1e3  # the factor by which their estimate of a share may exceed it
_POINTS = 200_000  # in one pass

Cells = dict[str, np.ndarray]  # each name's values, one for each integral
# Of the values, the line's w and d, the crossing s, and 1 if the failed units lie beyond it or else −1:
# the derivatives of ±Φ(−s), along the first axis.
Slopes = Callable[[Values, np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@cache
def normal_rule(axes: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, with a row for each axis, and weights for the mean over standard normal variables."""
    if axes == 0:
        return np.zeros((0, 1)), np.ones(1)
    if order <= _MOST_HERMITE:
        nodes, weights = special.roots_hermitenorm(order)
    else:
        nodes = np.linspace(-_REACH, _REACH, order)
        weights = np.exp(-(nodes**2) / 2)
    weights = reduce(np.multiply.outer, [weights / weights.sum()] * axes).ravel()
    kept = weights > _LIGHTEST
    return np.array(np.meshgrid(*[nodes] * axes, indexing="ij")).reshape(axes, -1)[:, kept], weights[kept]


def taken(cells: Cells, index: Any) -> Cells:
    return {name: value[index] for name, value in cells.items()}


def _count(cells: Cells) -> int:
    return len(next(iter(cells.values())))


def _in_passes(work: Callable[[np.ndarray], np.ndarray], index: np.ndarray, points_each: int) -> np.ndarray:
    passes = min(len(index), len(index) * points_each // _POINTS) or 1
    return np.concatenate([work(part) for part in np.array_split(index, passes)], axis=-1)


class Lines:
    def __init__(self, margin: Margin) -> None:
        self.margin = margin
        self._size = len(margin.variables)
        self._scouts = margin.units(256 * self._size, spread=2.5)

    @np.errstate(all="ignore")
    def integrals(self, cells: Cells, slopes: Slopes, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The share failed and the `slopes` in rows, and whether each column is accurate. `rough` tries one rule."""
        rows, accurate = self._along(self._toward_failures, cells, slopes, rough)
        if not (rough or accurate.all() or self._size == 1):
            again = ~accurate
            rows[:, again], accurate[again] = self._along(self._uphill, taken(cells, again), slopes, rough)
        return rows, accurate

    def _along(
        self, direction: Callable[[Cells], np.ndarray], cells: Cells, slopes: Slopes, rough: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        pending = np.arange(_count(cells))
        first = _in_passes(lambda part: direction(taken(cells, (part, None))), pending, len(self._scouts[1]))
        frames = np.linalg.qr(first.T[..., None], mode="complete")[0].transpose(1, 2, 0)  # (variable, vector, cell)
        accurate = np.zeros(len(pending), bool)
        scouted = _in_passes(lambda part: self._scouted(taken(cells, (part, None))), pending, len(self._scouts[1]))
        for level, order in enumerate(ORDERS[self._size - 1]):
            rule = normal_rule(self._size - 1, order)
            # The scan is refined with the rule, so that two rules differ if one steps over a narrow band of failures.
            scan = np.linspace(-_REACH, _REACH, (16 + 7 * level) * (16 if self._size == 1 else 1))

            def work(part: np.ndarray, rule: tuple = rule, scan: np.ndarray = scan) -> np.ndarray:
                return self._by_rule(taken(cells, part), frames[..., part], rule, scan, slopes)

            rows, sizes = _in_passes(work, pending, len(rule[1]) * len(scan))
            if level == 0:
                result = rows
                if rough:
                    break
                continue
            tail = np.maximum(np.minimum(rows[0], 1 - rows[0]), 0.0)
            allowed = _SLOPE_AGREEMENT * sizes
            allowed[0] = AGREEMENT * tail + NOISE
            agree = np.abs(rows - result[:, pending]) <= allowed
            # Far in a tail the derivatives are as negligible as the share.
            agree[1:] |= np.abs(rows - result[:, pending])[1:] * tail <= 100 * NOISE * sizes[1:]
            agree[1:] |= tail < NOISE
            # Two rules may both step over a narrow band in which scouts lie.
            agree[0] &= np.all(scouted[:, pending] <= _SCOUTS_ERROR * (np.array([rows[0], 1 - rows[0]]) + NOISE), 0)
            defined = sizes[0] <= allowed[0]
            result[:, pending] = rows
            accurate[pending] = agree.all(axis=0) & defined
            pending = pending[~agree.all(axis=0) & defined]
            if not len(pending):
                break
        return result, accurate

    def _scouted(self, cells: Cells) -> np.ndarray:
        """The scouts' rough estimates of the share that has failed, and of the share that works."""
        z, weights = self._scouts
        failed = self.margin.has_failed(cells, z[:, None])
        return np.array([failed @ weights, ~failed @ weights])

    def _toward_failures(self, cells: Cells) -> np.ndarray:
        """The mean z of the failed units, or of the working ones if they are fewer."""
        z, weights = self._scouts
        failed = self.margin.has_failed(cells, z[:, None])
        rarer = failed ^ (failed @ weights > 0.5)[:, None]
        return np.asarray(z @ (rarer * weights).T)

    def _uphill(self, cells: Cells) -> np.ndarray:
        """A direction in which the margin of all units rises, if there is one, so that no line grazes the boundary.

        It is the point nearest to 0 in the convex hull of the unit gradients, by the method of Frank and Wolfe.
        """
        normals = self.margin.gradients(cells, self._scouts[0][:, None])
        normals /= np.linalg.norm(normals, axis=0)
        known = np.isfinite(normals).all(axis=0)
        normals = np.where(known, normals, 0.0)
        direction = normals.mean(axis=-1)
        for step in range(2, _UPHILL_STEPS):
            worst = np.where(known, np.einsum("vcu,vc->cu", normals, direction), np.inf).argmin(axis=-1)
            direction += (normals[:, np.arange(len(worst)), worst] - direction) / step
        return np.asarray(direction)

    def _by_rule(self, cells: Cells, frames: np.ndarray, rule: tuple, scan: np.ndarray, slopes: Slopes) -> np.ndarray:
        """The rows, and the sums of their terms' sizes; for the share, in its place, that of units with no path."""
        nodes, weights = rule
        along = frames[:, 0]
        across = np.einsum("vac,an->vcn", frames[:, 1:], nodes)
        margins = self.margin.at(taken(cells, np.s_[:, None, None]), across[..., None] + along[..., None, None] * scan)
        failed = ~(margins < 0)
        cell, line, place = np.nonzero(failed[..., 1:] != failed[..., :-1])
        rising = failed[cell, line, place + 1]
        values = taken(cells, cell)
        offset = across[:, cell, line]
        direction = along[:, cell]

        def on_line(s: np.ndarray) -> np.ndarray:
            return np.array([w + s * d for w, d in zip(offset, direction, strict=True)])

        working = place + ~rising
        ends = scan[working], scan[place + rising]
        crossing = bisect(lambda s: self.margin.has_failed(values, on_line(s)), *ends, _HALVINGS)[0]
        sense = np.where(rising, 1.0, -1.0)
        true = self.margin.reaches_threshold(values, on_line(crossing), margins[cell, line, working])
        derivatives = np.where(true, slopes(values, offset, direction, crossing, sense), 0.0)

        def summed(terms: np.ndarray) -> np.ndarray:
            return np.bincount(cell, weights[line] * terms, len(failed))

        share = failed[..., 0] @ weights + summed(sense * special.ndtr(-crossing))
        undefined = (np.isnan(margins) * special.ndtr(-np.abs(scan))).max(axis=-1) @ weights
        undefined += summed(~true * special.ndtr(-np.abs(crossing)))
        rows = [np.clip(share, 0.0, 1.0), *map(summed, derivatives)]
        return np.array([rows, [undefined, *map(summed, np.abs(derivatives))]])
