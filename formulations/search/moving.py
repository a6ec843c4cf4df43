"""Ipopt moves the support points of an approximate design, with their shares, to a local optimum.

With M = Σ wᵢ A(xᵢ), the slopes of M are A(xᵢ) and wᵢ ∂A(xᵢ). The criterion's own expansion gives its Hessian along
these, and the second derivatives of M add their gains. A is differenced centrally. No bound rests on any of this.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.equivalence import Region, share_limits
from adtopt.formulations.decisions.precision import Precision
from adtopt.formulations.search.newton import Smoothed, factors_of
from adtopt.formulations.search.support import Support
from adtopt.solvers.ipopt import Derivatives, polish_dense
from adtopt.solvers.outcome import Limits

_STEP = 1e-4  # of a range: second differences then lose as much to rounding as to truncation
_SOFTNESS = 1e-6  # of kinks. It shifts the points by about as much, and the criterion by its square
_AT_END = 1e-7  # of a range: an interior-point method stops short of a bound


class _SecondOrder(NamedTuple):
    """Of the entries of A, and then the region's excesses, at one point. Those run along the last axis."""

    value: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


def _expansions(region: Region, points: np.ndarray, free: np.ndarray) -> Iterator[_SecondOrder]:
    """At each point, along its `free` axes, in shares of their ranges. No difference reaches outside a range."""
    axes = np.flatnonzero(free.any(axis=1))
    low, high = region.root.low, region.root.high
    step = _STEP * (high - low) * free.any(axis=1, keepdims=True)
    centres = np.clip(points, low + step, high - step)
    pairs = list(combinations(range(len(axes)), 2))
    single = list(np.eye(len(points))[axes, :, None] * step)
    moves = [*single, *(single[i] + single[j] for i, j in pairs)]
    trial = np.hstack([points, centres, *(centres + move for move in moves), *(centres - move for move in moves)])
    values = np.vstack([region.matrices(trial).reshape(-1, trial.shape[1]), region.excesses(trial)])
    values = values.T.reshape(-1, points.shape[1], len(values))
    up, down = np.split(values[2:], 2)
    bends = (up + down - 2 * values[1]) / _STEP**2
    curvatures = np.empty((len(axes), len(axes), *values.shape[1:]))
    curvatures[range(len(axes)), range(len(axes))] = bends[: len(axes)]
    for bend, (i, j) in zip(bends[len(axes) :], pairs, strict=True):
        curvatures[i, j] = curvatures[j, i] = (bend - bends[i] - bends[j]) / 2
    shifts = ((points - centres) / (high - low))[axes]
    slopes = (up - down)[: len(axes)] / (2 * _STEP) + np.einsum("ijnm,jn->inm", curvatures, shifts)
    for n, own in enumerate(free[axes].T):
        yield _SecondOrder(values[0, n], slopes[own, n], curvatures[:, :, n][own][:, own])


class _MovingProgram:
    """The variables are all shares, and then the free stresses of each point in turn, as shares of their ranges.

    Stresses at an end of their range stay. Where optima are not unique, Ipopt's barrier would push them together.
    """

    def __init__(self, precision: Precision, regions: Sequence[Region], support: Support) -> None:
        self.precision = precision
        self.regions = regions
        self.support = support
        self.free = []
        places = []
        for region, (points, _) in zip(regions, support, strict=True):
            low, high = region.root.low, region.root.high
            continuous = np.array([not axis.discrete for axis in region.axes], bool)[:, None]
            self.free.append(continuous & (low < points) & (points < high))
            places.append(((points - low) / (high - low)).T[self.free[-1].T])
        self.owners = np.repeat(np.arange(len(regions)), [len(shares) for _, shares in support])
        self.start = np.concatenate([*(shares for _, shares in support), *places])
        low, high = share_limits(regions)
        self.sums = (self.owners == np.arange(len(regions))[:, None]).astype(float)
        if np.any(low < high):
            self.sums = np.vstack([self.sums, np.ones(len(self.owners))])
            low, high = np.append(low, 1.0), np.append(high, 1.0)
        pairs = zip(regions, self.free, strict=True)
        inequalities = sum(int(free.any(axis=0).sum()) * len(one.excesses(one.root.low)) for one, free in pairs)
        self.row_limits = np.append(low, np.full(inequalities, -np.inf)), np.append(high, np.zeros(inequalities))

    def support_at(self, variables: np.ndarray) -> Support:
        shares, places = np.split(variables, [len(self.owners)])
        support = []
        for r, (region, free) in enumerate(zip(self.regions, self.free, strict=True)):
            own, places = np.split(places, [free.sum()])
            spread = np.zeros(free.shape)
            spread.T[free.T] = own
            points = region.root.low * (1 - spread) + region.root.high * spread
            support.append((np.where(free, points, self.support[r][0]), shares[self.owners == r]))
        return support

    def derivatives(self, variables: np.ndarray) -> Derivatives:
        shares = variables[: len(self.owners)]
        triples = zip(self.regions, self.support_at(variables), self.free, strict=True)
        expansions = [one for region, (points, _), free in triples for one in _expansions(region, points, free)]
        shape = self.precision.known_bounding.shape[:3]
        entries = int(np.prod(shape))
        ends = len(shares) + np.cumsum([len(one.slopes) for one in expansions])
        columns = [slice(end - len(one.slopes), end) for one, end in zip(expansions, ends, strict=True)]
        moving = [(i, one, columns[i]) for i, one in enumerate(expansions) if len(one.slopes)]

        parts = [*(one.value for one in expansions), *(shares[i] * one.slopes for i, one, _ in moving)]
        slopes = np.vstack([part[..., :entries] for part in parts])  # regions differ in their number of excesses
        directions = slopes.reshape(-1, *shape).transpose(1, 0, 2, 3)
        information = (shares @ slopes[: len(shares)]).reshape(shape)
        criterion = Smoothed(self.precision, factors_of(information), _SOFTNESS)
        descents = criterion.descents(directions)

        rows = [self.sums @ shares]
        jacobian = [np.pad(self.sums, ((0, 0), (0, len(variables) - len(shares))))]
        for _, one, own in moving:
            rows.append(one.value[entries:])
            jacobian.append(np.zeros((len(rows[-1]), len(variables))))
            jacobian[-1][:, own] = one.slopes[:, entries:].T

        def hessian(factor: float, multipliers: np.ndarray) -> np.ndarray:
            total = factor * criterion.hessian(directions, descents)
            gradient = -factor * (criterion.weights[:, None] * criterion.products).ravel()  # in the entries of M
            of_points = np.split(multipliers, np.cumsum(list(map(len, rows))))[1:-1]
            for (i, one, own), of_point in zip(moving, of_points, strict=True):
                total[own, i] += one.slopes[:, :entries] @ gradient
                total[own, own] += one.curvatures @ np.concatenate([shares[i] * gradient, of_point])
            return total

        gradient = -criterion.weights @ descents
        return Derivatives(criterion.logarithm, gradient, np.concatenate(rows), np.vstack(jacobian), hessian)


def moved(precision: Precision, regions: Sequence[Region], support: Support, limits: Limits) -> Support:
    """Where Ipopt ends, which need not be better than `support`."""
    program = _MovingProgram(precision, regions, support)
    if len(program.start) == len(program.owners):
        return support
    variables = polish_dense(program.derivatives, program.start, program.row_limits, limits)
    places = variables[len(program.owners) :]
    places[:] = np.where(np.minimum(places, 1 - places) < _AT_END, places.round(), places)
    return program.support_at(variables)
