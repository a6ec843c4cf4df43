"""What follows from the decisions, in any algebra: schedules, amounts and costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adtopt.formulations.decisions.decisions import Decisions, Key
from adtopt.formulations.decisions.failures import failure_excesses
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.problem.problem import PriceValues
from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, add, multiply
from adtopt.symbolic.terms import Increment, Step

Switches = Callable[[int], Sequence[Value] | np.ndarray]  # of a group: whether its optional increments take place


def _gap(start: Value, end: Value, least: float) -> Value:
    """Only plans that keep the minimum gap matter, and an enclosure is the better for knowing it."""
    gap = end - start
    if isinstance(gap, np.ndarray):
        return np.maximum(gap, least)
    return gap.clipped(low=least) if isinstance(gap, Affine) else gap


@dataclass(frozen=True, eq=False)
class Choices:
    """A value for each decision: numbers, arrays over plans, enclosures over boxes, or Pyomo variables."""

    space: Decisions
    by_key: Mapping[Key, Value]

    def __getitem__(self, key: Key) -> Value:
        return self.by_key[self.space.key(*key)]

    def replaced(self, changes: Mapping[Key, Value]) -> "Choices":
        return Choices(self.space, {**self.by_key, **changes})

    @property
    def chosen(self) -> dict[str, Value]:
        return {name: self["chosen", name] for name in self.space.design.choose}

    def stress(self, g: int) -> dict[str, Value]:
        return {name: self["stress", g, name] for name in self.space.group_ranges[g].stress}

    def values(self, g: int, parameters: Values | None = None, algebra: Algebra = NUMPY) -> dict[str, Value]:
        return self.space.problem.values(self.stress(g), self.chosen, parameters, algebra)

    def gaps(self, g: int) -> Value:
        """How many increments a unit gives."""
        return add(self["inspections", g], -float(self.space.designs[g].inspect_at_zero))

    def times(self, g: int) -> list[Value]:
        """The fixed or chosen inspection times after 0. Beyond a chosen number of them, the last is repeated."""
        design = self.space.designs[g]
        if design.read_once:
            return [self["duration", g]]
        if design.spacing:
            return [self.by_key[key] for key in self.space.time_keys(g)]
        return [time for time in design.times or () if time > 0]

    def interval(self, g: int) -> Value:
        return self["duration", g] / self.gaps(g) if self.space.by_duration(g) else self["interval", g]

    def duration(self, g: int) -> Value:
        if self.space.by_duration(g):
            return self["duration", g]
        return multiply(self.gaps(g), self["interval", g]) if self.space.designs[g].evenly_spaced else self.times(g)[-1]

    def failure_excesses(self, g: int, algebra: Algebra = NUMPY) -> list[Value]:
        """Values that are at most 0 where `design.failed` is kept. Of several steps, the last has them."""
        space = self.space
        if not space.group_ranges[g].limits_failures or g != (profile := space.profile_of(g))[-1]:
            return []
        exposure = [({**self.stress(h), **self.chosen}, self.duration(h)) for h in profile]
        return failure_excesses(space.problem, [space.group_ranges[h] for h in profile], exposure, algebra)

    def excesses(self, g: int, algebra: Algebra = NUMPY) -> list[Value]:
        """Values that are at most 0 for an option that lies in the region and keeps `design.failed`."""
        outside = self.space.design.outside(self.values(g, algebra=algebra), algebra)
        return [*outside, *self.failure_excesses(g, algebra)]

    def readings(self, g: int) -> Value:
        if ("increments", g) in self.by_key:
            return add(self["increments", g], multiply(float(self.space.designs[g].inspect_at_zero), self["units", g]))
        return multiply(self["units", g], self["inspections", g])

    def amount(self, profile: Profile) -> Value:
        """How many times the information of `steps` counts."""
        g = profile[0]
        if ("increments", g) in self.by_key:
            return self["increments", g]
        return multiply(self["units", g], self.gaps(g) if self.space.proportional(g) else 1.0)

    def prices(self, g: int, algebra: Algebra = NUMPY) -> PriceValues:
        prices = self.space.problem.prices.at(self.values(g, algebra=algebra), algebra)
        return prices if g == self.space.profile_of(g)[0] else prices._replace(unit=0.0)

    def runs_chamber(self, g: int) -> Value:
        """1 if the group is used and joins no other's chamber, and else 0."""
        return add(self["used", g], *(multiply(-1.0, self["joins", g, h]) for h in self.space.hosts[g]))

    def cost(self, g: int, algebra: Algebra = NUMPY) -> Value:
        prices = self.prices(g, algebra)
        return add(self._cost_without_time(g, prices), multiply(self.runs_chamber(g), prices.time, self.duration(g)))

    def _cost_without_time(self, g: int, prices: PriceValues) -> Value:
        of_units = multiply(self["units", g], prices.unit)
        return add(of_units, multiply(self.readings(g), prices.reading), multiply(self["used", g], prices.group))

    def own_cost(self, g: int) -> Value:
        """The part of the cost that the other groups have no say in: all, or all but the time of a shared chamber."""
        return self.cost(g) if self.space.additive_cost else self._cost_without_time(g, self.prices(g))

    def steps(
        self, profile: Profile, switches: Switches, parameters: Values | None = None, algebra: Algebra = NUMPY
    ) -> list[Step]:
        """One unit's profile in the model's terms; only one increment of it, where that is `proportional`."""
        first, *later = (self._step(g, switches, self.values(g, parameters, algebra), algebra) for g in profile)
        return [replace(first, baseline=True) if self.space.designs[profile[0]].inspect_at_zero else first, *later]

    def _step(self, g: int, switches: Switches, values: Values, algebra: Algebra) -> Step:
        space = self.space
        length = self.duration(g)
        if space.design.read_once:
            return Step(values, self._ageing(g, switches), length, length)
        if not space.designs[g].evenly_spaced:
            return Step(values, self._at_times(g, switches), length, length)
        interval = algebra.shared(self.interval(g))
        if space.observation.repeating:
            return Step(
                values, [Increment(None, interval, 1.0 if space.proportional(g) else self.gaps(g))], length, length
            )
        on = switches(g)
        if isinstance(on, np.ndarray) and not space.observation.sequential:
            later = [Increment(np.arange(1.0, len(on) + 1)[:, None] * interval, interval, on)] * bool(len(on))
        else:
            later = [Increment(multiply(float(j), interval), interval, switch) for j, switch in enumerate(on, start=1)]
        observed = multiply(add(1.0, on.sum(axis=0)), interval) if isinstance(on, np.ndarray) else length
        return Step(values, [Increment(None, interval), *later], length, observed)

    def _at_times(self, g: int, switches: Switches) -> list[Increment]:
        """An increment that is switched off gets the least gap, at which the formulas have a value."""
        times = self.times(g)
        least = spacing.gap if (spacing := self.space.designs[g].spacing) else 0.0
        on: list[Value] = [1.0] * (len(times) - 1)
        if self.space.chooses_count(g):
            on = [1.0 if isinstance(s, np.ndarray) and s.all() else s for s in switches(g)[: len(on)]]
            times = [*times[: len(on)], times[-1]]
        later = [
            Increment(start, _gap(start, add(end, multiply(least, 1 - switch)), least), switch)
            for (start, end), switch in zip(pairwise(times), on, strict=True)
        ]
        return [Increment(None, time) for time in times[:1]] + later

    def _ageing(self, g: int, switches: Switches) -> list[Increment]:
        """Where the one increment is switched off, it gets a length at which the formulas have a value."""
        allowed = self.space.group_ranges[g].duration
        if not self.space.chooses_to_age(g):
            return [Increment(None, self.duration(g))] if allowed.high else []
        (aged,) = switches(g)
        return [Increment(None, self.duration(g) + (1 - aged) * allowed.high, aged)]

    def switches(self, g: int) -> np.ndarray:
        """For numbers and arrays: of the 2nd, 3rd, ... increments, or of the only one of a unit that is read once."""
        if self.space.design.read_once:
            return np.atleast_2d(self.duration(g) > 0).astype(float)
        gaps = np.atleast_1d(self.gaps(g))
        return (np.arange(2, gaps.max() + 0.5)[:, None] <= gaps + 0.5).astype(float)
