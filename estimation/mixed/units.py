"""Units of a mixed-effects path side by side: their readings, their coefficients' law, and the path's derivatives.

A unit's coefficients are b = means + factor z, with z standard normal. The first axis of each array runs over the units
of all members of a batch. Formulas run on the axes (unit, value of z, reading).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.origin import origin_of
from adtopt.symbolic.program import Program, Value, is_zero


class Order(Enum):
    """What follows the path and its slopes in the coefficients."""

    SLOPES = auto()  # nothing
    GRADIENT = auto()  # its gradient in the parameters
    BENDS = auto()  # that, then for each parameter and each coefficient the derivatives of the slopes in it


@cache
def _path_program(model: MixedEffects, order: Order, at_zero: bool) -> Program:
    path = model.path
    if at_zero:
        origin = origin_of(path)
        path = origin.value
    symbols = model.coefficients.symbols
    slopes = [path.diff(one) for one in symbols]
    formulas = [path + sp.log(origin.holds) if at_zero else path, *slopes]
    if order is not Order.SLOPES:
        formulas += map(path.diff, model.parameters)
    if order is Order.BENDS:
        formulas += [slope.diff(one) for one in (*model.parameters, *symbols) for slope in slopes]
    return Program(formulas)


@cache
def _law_program(model: MixedEffects) -> Program:
    """The noise variance, the means and the factor; then their derivatives in each parameter."""
    formulas = [model.measurement_variance, *model.coefficients.means, *model.coefficients.factor]
    return Program([*formulas, *(formula.diff(p) for p in model.parameters for formula in formulas)])


@cache
def _requirements(model: MixedEffects) -> Program:
    return Program(requirement.formula for requirement in model.requirements())


def stacked(entries: Sequence[Value], shape: tuple[int, ...]) -> np.ndarray:
    """Along a new last axis."""
    stack = np.zeros((*shape, len(entries)))
    for i, entry in enumerate(entries):
        if not is_zero(entry):
            stack[..., i] = entry
    return stack


class Scatter(NamedTuple):
    """The law of each unit's noise and coefficients. In a gradient the second axis runs over the parameters."""

    noise: np.ndarray  # a variance
    means: np.ndarray
    factor: np.ndarray


class Linearised(NamedTuple):
    """The path near some z, as level + loadings × the move in z. A missing reading has zeros."""

    level: np.ndarray  # (unit, reading)
    loadings: np.ndarray  # (unit, reading, coefficient)
    of_mean: np.ndarray  # (unit, reading, parameter): the gradient of its value at z = 0
    of_loadings: np.ndarray  # (unit, parameter, reading, coefficient)


class UnitFit(NamedTuple):
    """For each unit: its log-likelihood with gradient and curvature, and the residuals of its readings."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Units:
    model: MixedEffects
    values: Mapping[str, Value]  # a number, or an entry for each unit, on three axes
    time: np.ndarray  # (unit, reading), as are the next two
    observed: np.ndarray  # NaN where a unit has fewer readings than the others
    sides: np.ndarray  # as `Sample.sides`

    def __len__(self) -> int:
        return len(self.time)

    @property
    def dimension(self) -> int:
        return len(self.model.coefficients.symbols)

    @cached_property
    def read(self) -> np.ndarray:
        return np.isfinite(self.observed)

    def take(self, chosen: np.ndarray | slice) -> "Units":
        values = {name: value[chosen] if np.ndim(value) else value for name, value in self.values.items()}
        part = replace(
            self, values=values, time=self.time[chosen], observed=self.observed[chosen], sides=self.sides[chosen]
        )
        vars(part)["_law"] = self._law[chosen]  # worked out once
        return part

    @cached_property
    def _law(self) -> np.ndarray:
        shape = (len(self), 1, 1)
        valid = (stacked(_requirements(self.model)(self.values), shape) > 0).all(axis=-1)
        entries = stacked(_law_program(self.model)(self.values), shape)
        return np.where(valid, entries.reshape(len(self), 1 + len(self.model.names), -1), np.nan)

    def _split(self, entries: np.ndarray) -> Scatter:
        size = self.dimension
        factor = entries[..., 1 + size :].reshape(*entries.shape[:-1], size, size)
        return Scatter(entries[..., 0], entries[..., 1 : 1 + size], factor)

    @property
    def scatter(self) -> Scatter:
        """NaN where the parameters are not allowed."""
        return self._split(self._law[:, 0])

    @property
    def of_scatter(self) -> Scatter:
        return self._split(self._law[:, 1:])

    def path(self, z: np.ndarray, order: Order) -> list[Value]:
        """At z with the axes (unit, value, coefficient). A missing reading may get any finite number."""
        coefficients = self.scatter.means[:, None] + z @ self.scatter.factor.swapaxes(1, 2)
        named = {name: coefficients[..., i, None] for i, name in enumerate(self.model.coefficients.names)}
        values = {**self.values, **named, TIME.name: self.time[:, None]}
        entries = _path_program(self.model, order, False)(values)
        broken = [i for i, entry in enumerate(entries) if not np.isfinite(np.sum(entry))]
        if broken and (at_zero := self.time[:, None] == 0).any():
            limits = _path_program(self.model, order, True)(values)
            for i in broken:
                entries[i] = np.where(at_zero, limits[i], entries[i])
        for i in broken:
            entries[i] = np.where(self.read[:, None], entries[i], 0.0)
        return entries

    def at(self, z: np.ndarray, order: Order) -> np.ndarray:
        """`path` at one z for each unit, with the axes (unit, reading, entry) and zeros for a missing reading."""
        entries = stacked(self.path(z[:, None], order), (len(self), 1, self.time.shape[1]))
        return entries[:, 0] * self.read[..., None]

    def linearised(self, z: np.ndarray) -> Linearised:
        """Exact for a linear path at z = 0. The slopes of any other are held, as they are at fixed coefficients."""
        size = self.dimension
        count = len(self.model.names)
        entries = self.at(z, Order.BENDS if self.model.linear else Order.GRADIENT)
        level, slopes, gradient, bends = np.split(entries, np.cumsum([1, size, count]), axis=-1)
        factor = self.scatter.factor
        of_loadings = slopes[:, None] @ self.of_scatter.factor
        of_mean = gradient + slopes @ self.of_scatter.means.swapaxes(1, 2)
        if self.model.linear and bends.any():
            bends = bends.reshape(*self.time.shape, -1, size)[:, :, :count].swapaxes(1, 2)
            of_loadings += bends @ factor[:, None]
            of_mean -= np.einsum("uprc,uc->urp", bends, np.einsum("uck,uk->uc", factor, z))
        return Linearised(level[..., 0], slopes @ factor, of_mean, of_loadings)
