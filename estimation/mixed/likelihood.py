"""The likelihood of a mixed-effects path. Each unit goes to the method that its readings need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, PathReadings
from adtopt.estimation.maximise import spectrum
from adtopt.estimation.mixed.normal import one_reading, repeated_readings
from adtopt.estimation.mixed.quadrature import integrated, inverted, is_monotone
from adtopt.estimation.mixed.units import Order, UnitFit, Units
from adtopt.estimation.observed_information import observed_information
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.laws.mixed_effects import MixedEffects

# For each number of coefficients: the nodes along one of them, at each fineness.
_NODES = {1: (5, 11, 21, 41, 81, 161), 2: (3, 5, 9, 15, 25, 41), 3: (2, 4, 6, 9, 13), 4: (2, 3, 5, 7, 9)}
_ENTRIES = 60_000  # in one array of the quadrature, which then stays in the processor's cache
_NEAR_SINGULAR = 1e-3  # the least eigenvalue of a correlation matrix against which a search has run


@dataclass(frozen=True, eq=False)
class _Block:
    """Units with about as many readings each, and the same method."""

    places: np.ndarray  # (unit, reading): among the observations. A short unit repeats its last
    real: np.ndarray  # false for those repeats
    by_quadrature: bool


class MixedPaths(PathReadings):
    @property
    def model(self) -> MixedEffects:
        return cast(MixedEffects, self.problem.model)

    @property
    def _nodes(self) -> tuple[int, ...]:
        return _NODES[len(self.model.coefficients.symbols)]

    @property
    def finest(self) -> int:
        return len(self._nodes) - 1 if any(block.by_quadrature for block in self._blocks) else 0

    @property
    def method(self) -> str:
        if self.finest:
            nodes = f"{self._nodes[self.fineness]} nodes for each random coefficient"
            return f"maximum likelihood with adaptive Gauss-Hermite quadrature ({nodes})"
        return f"maximum likelihood with the exact {'normal ' * self.model.linear}density of a unit's readings"

    @cached_property
    def _blocks(self) -> list[_Block]:
        heads = self._heads
        counts = np.diff(heads, append=len(self.rows))
        censored = np.add.reduceat(np.abs(self.sample.sides[self.rows]), heads) > 0
        by_quadrature = (censored & (counts > 1) | (not self.model.linear)) & self.model.noisy
        kinds = 2 * np.ceil(np.log(counts) / np.log(3)) + by_quadrature
        blocks = []
        for kind in np.unique(kinds):
            own = kinds == kind
            order = np.arange(counts[own].max())
            places = heads[own, None] + np.minimum(order, counts[own, None] - 1)
            blocks.append(_Block(places, order < counts[own, None], bool(by_quadrature[own][0])))
        return blocks

    def _units(self, block: _Block, points: np.ndarray, observed: np.ndarray) -> Units:
        """Those of the first member, then those of the second, and so on."""
        rows = self.rows[block.places]
        shape = (len(rows), len(points))
        values = {
            name: np.broadcast_to(value, shape).T.reshape(-1, 1, 1) if np.ndim(value) else value
            for name, value in self.values(points, rows[:, 0]).items()
        }
        readings = np.broadcast_to(observed.T, (len(points), len(observed)))[:, block.places]
        return Units(
            self.model,
            values,
            np.tile(self.sample.time[rows], (len(points), 1)),
            np.where(block.real, readings, np.nan).reshape(-1, rows.shape[1]),
            np.tile(self.sample.sides[rows] * block.real, (len(points), 1)),
        )

    def _fits(self, points: np.ndarray, observed: np.ndarray) -> Iterator[tuple[_Block, UnitFit]]:
        for block in self._blocks:
            units = self._units(block, points, observed)
            if block.by_quadrature:
                yield block, integrated(units, self._nodes[self.fineness], _ENTRIES)
            elif block.places.shape[1] > 1:
                yield block, repeated_readings(units)
            else:
                yield block, one_reading(units) if self.model.linear else inverted(units)

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        by_block = (
            [part.reshape(len(points), -1, *part.shape[1:]).sum(axis=1) for part in fit[:3]]
            for _, fit in self._fits(points, observed)
        )
        return Evaluation(*(np.sum(parts, axis=0) for parts in zip(*by_block, strict=True)))

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        """The expected information where that is known, and else the observed one."""
        if self.model.linear and not self.sample.sides.any():
            return super().sandwich(points, observed)
        information = observed_information(self, points, observed)
        return BreadAndMeat(information, information)

    @np.errstate(all="ignore")
    def residuals(self, point: np.ndarray) -> np.ndarray:
        residuals = np.empty(len(self.rows))
        for block, fit in self._fits(point, self.observed):
            residuals[block.places[block.real]] = fit.residuals[block.real]
        return residuals

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        """NaN where a path has no value, as when a crack has grown without end. That reading is lost."""
        readings = np.empty((len(self.rows), runs))
        for block in self._blocks:
            units = self._units(block, point, self.observed)
            level = units.path(generator.standard_normal((len(units), runs, units.dimension)), Order.SLOPES)[0]
            noise = generator.standard_normal((len(units), runs, block.places.shape[1]))
            drawn = level + np.sqrt(units.scatter.noise)[:, None, None] * noise
            readings[block.places[block.real]] = drawn.swapaxes(1, 2)[block.real]
        return np.where(np.isfinite(readings), readings, np.nan)

    @property
    def drawn_from(self) -> str:
        return super().drawn_from + ", of which the asymptotic figures take a linearised form," * (
            not self.model.linear
        )

    def check(self) -> None:
        sample = self.sample
        if sample.changed.any():
            place = sample.place(int(sample.changed.argmax()))
            raise InputError(f"the stress changes for {place}, but {self.model.step_stress_obstacle(set())}")
        if sample.units == 1:
            raise InputError(
                "the data hold one unit, which shows no scatter between units; name the units' column in data.unit, "
                "or set data.destructive = true if each row is a unit of its own"
            )
        if sample.sides[self.rows].all():
            raise InputError("all readings are censored; a fit needs some that are exact")
        self.check_layout()

    @np.errstate(all="ignore")
    def check_layout(self) -> None:
        start = np.array([[*self.problem.parameters.values()]])
        for block in self._blocks:
            units = self._units(block, start, self.observed)
            at_means = units.at(np.zeros((len(units), units.dimension)), Order.SLOPES)
            if np.any((units.time == 0) & ~np.isfinite(at_means[..., 0])):
                raise InputError("model.path has no finite value at t = 0, where the data have a reading")
            if not self.model.noisy:
                self._check_without_noise(block, units, at_means[..., 1:])

    def _check_without_noise(self, block: _Block, units: Units, slopes: np.ndarray) -> None:
        cure = 'add measurement_variance = "gauge^2" to [model], and gauge to [parameters]'
        if block.places.shape[1] > 1:
            raise InputError(f"without gauge noise, a unit's readings would lie exactly on its path; {cure}")
        if (fixed := (slopes == 0).all(axis=(1, 2)) & (units.time[:, 0] == 0)).any():
            place = self.sample.place(self.rows[block.places[fixed.argmax(), 0]])
            raise InputError(
                f"the model gives the reading of {place} no scatter; add a random intercept to model.path, or {cure}"
            )
        if not self.model.linear and not (units.dimension == 1 and is_monotone(units).all()):
            raise InputError(
                "without gauge noise, a path that is not linear in its random coefficients can be fitted only if it "
                f"has one, and runs one way in it; {cure}"
            )

    def mean_falls(self, point: np.ndarray) -> bool:
        """A path that fails below its threshold degrades as it sinks."""
        change = 0.0
        for block in self._blocks:
            units = self._units(block, point, self.observed)
            level = units.path(np.zeros((len(units), 1, units.dimension)), Order.SLOPES)[0] + 0 * units.time[:, None]
            change += np.nansum(level[..., -1] - level[..., 0])
        return bool(change > 0 if self.model.falls else change < 0)

    def blind_spot(self, confounded: Sequence[str]) -> str | None:
        coefficients = self.model.coefficients
        scatter = (self.model.measurement_variance, *coefficients.deviations, *coefficients.correlation)
        if not self.sample.read_once or not set().union(*map(names_in, scatter)).issuperset(confounded):
            return None
        return (
            "one reading of each unit shows only the whole variance at its time; leave out measurement_variance or a "
            "random coefficient, or move one of them to [constants]"
        )

    def obstacle_at(self, point: np.ndarray) -> str | None:
        factor = self._units(self._blocks[0], point, self.observed).scatter.factor
        values, _ = spectrum(factor @ factor.swapaxes(1, 2))
        if values.min() > _NEAR_SINGULAR:
            return None
        return (
            "the correlations run to their limit, at which one random coefficient follows from the others. The data "
            "do not support so many: leave out a correlation, or make a coefficient a plain parameter"
        )
