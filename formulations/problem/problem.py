"""The problem, checked and typed: a model, what may be chosen, what it costs and what is wanted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.earlier import EarlierTest, done_tests
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.problem import schema
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations import inspection_of
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, multiply
from adtopt.symbolic.targets import Target
from adtopt.symbolic.wald import CONFIDENCE


@dataclass(frozen=True)
class Stress:
    name: str
    use: float
    range: Range
    unit: str = ""
    symbol: str | None = None
    standardised: sp.Expr | None = None
    scale: str | None = None  # of the standardised stress


@dataclass(frozen=True)
class Signal:
    """What is read on a unit. The model's degradation is its distance from `start`, counted toward the threshold."""

    start: float = 0.0
    direction: float = 1.0  # −1 if the signal falls

    def level(self, degradation: Value) -> Value:
        return self.start + self.direction * degradation

    def degradation(self, level: Value) -> Value:
        return self.direction * (level - self.start)


class PriceValues(NamedTuple):
    """The prices at some stresses, or bounds on them. A group costs units × `per_unit` + `running`."""

    unit: Value
    reading: Value
    time: Value
    group: Value

    def per_unit(self, inspections: Value) -> Value:
        """What a unit costs with its readings."""
        return add(self.unit, multiply(self.reading, inspections))

    def running(self, paid_time: Value) -> Value:
        """What a group costs whatever its units."""
        return add(self.group, multiply(self.time, paid_time))


@dataclass(frozen=True)
class Prices:
    budget: float | None
    unit: sp.Expr
    inspection: sp.Expr
    time: sp.Expr
    group: sp.Expr
    counts_units: bool = False  # the file has no prices, so a unit costs 1 and the cheapest plan has the fewest

    keys: ClassVar = ("unit", "inspection", "time", "group")  # in the order of `PriceValues`

    @property
    def formulas(self) -> list[sp.Expr]:
        return [getattr(self, key) for key in self.keys]

    @cached_property
    def _program(self) -> Program:
        return Program(self.formulas)

    def at(self, values: Values, algebra: Algebra = NUMPY) -> PriceValues:
        return PriceValues(*self._program(values, algebra))


@dataclass(frozen=True)
class Objective:
    criterion: str
    target: Target | None
    at_most: float | None  # also where the file says `within`, once the planning values are known
    within: float | None = None
    confidence: float = CONFIDENCE

    @property
    def key(self) -> str:
        """By which the file asks for the cheapest plan."""
        return "objective.within" if self.within else "objective.at_most"

    @property
    def limited(self) -> str:
        """What that key limits."""
        return "the factor" if self.within else "the criterion"

    @property
    def limit(self) -> float:
        return self.within or self.at_most or math.inf

    @property
    def demand(self) -> str:
        return f"{self.key} = {self.limit:g}"

    def as_limited(self, criterion: float) -> float:
        """A value of the criterion in the terms of that key."""
        if not (self.within and self.at_most):
            return criterion
        with np.errstate(over="ignore"):
            return float(np.power(self.within, math.sqrt(criterion / self.at_most)))


@dataclass(frozen=True)
class Scenario:
    """Plausible parameter values. `best` is the criterion of the best plan for them, where a worst case needs it."""

    parameters: Mapping[str, float]
    weight: float = 1.0
    best: float = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Read one with `adtopt.load`."""

    title: str
    model: Law
    parameters: Mapping[str, float]
    constants: Mapping[str, float]
    stresses: tuple[Stress, ...]
    prices: Prices
    stated_objective: Objective | None
    stated_design: Design | None
    file: schema.ProblemFile = field(repr=False)
    document: Mapping[str, Any] = field(repr=False)  # as it was read
    source: Path | None = None
    robust: str | None = None
    plausible: tuple[Scenario, ...] = ()  # from [uncertainty] or a fit
    signal: Signal = Signal()
    done: Plan | None = None  # groups that were tested earlier: they add their information, and cost nothing
    kept: tuple[EarlierTest, ...] = ()  # likewise, but watched in their own way, as a pilot test is
    planned_at: Mapping[str, float] | None = None  # the planning values, where `parameters` are those of a scenario

    @property
    def planning_values(self) -> Mapping[str, float]:
        """At these `design.failed` is judged, so that all scenarios allow the same plans."""
        return self.planned_at or self.parameters

    @property
    def objective(self) -> Objective:
        if self.stated_objective is None:
            raise InputError('[objective] is missing; add one, such as criterion = "D"')
        return self.stated_objective

    @property
    def design(self) -> Design:
        if self.stated_design is None:
            raise InputError("[design] is missing; add one that says what may be chosen, such as groups = 2")
        return self.stated_design

    @cached_property
    def observation(self) -> Observation:
        return self.stated_design.observation(self.model) if self.stated_design else inspection_of(self.model)

    @cached_property
    def earlier(self) -> tuple[EarlierTest, ...]:
        """All tests that are over."""
        return (*(done_tests(self.done, self.design) if self.done else ()), *self.kept)

    @cached_property
    def earlier_units(self) -> float:
        return float(sum(test.units for test in self.earlier))

    @property
    def stress_names(self) -> frozenset[str]:
        """With the symbols of the standardised stresses."""
        return frozenset(name for stress in self.stresses for name in (stress.name, stress.symbol) if name)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The parameter values that the plan is made for."""
        return self.plausible if self.robust else (Scenario(self.parameters),)

    @property
    def uniform_prices(self) -> bool:
        """Whether no price depends on a stress or a chosen value."""
        fixed = self.constants.keys() - self.design.choose.keys()
        return names_in(*self.prices.formulas) <= fixed

    @cached_property
    def _standardise(self) -> Program:
        return Program(stress.standardised for stress in self.stresses if stress.symbol)

    def values(
        self,
        stress: Values,
        chosen: Values | None = None,
        parameters: Values | None = None,
        algebra: Algebra = NUMPY,
    ) -> dict[str, Value]:
        """Every name's value in a formula, at a `stress` in the user's units."""
        symbols = (stress.symbol for stress in self.stresses if stress.symbol)
        standardised = zip(symbols, map(algebra.shared, self._standardise(stress, algebra)), strict=True)
        return {**self.constants, **(parameters or self.parameters), **(chosen or {}), **stress, **dict(standardised)}

    def with_chosen(self, chosen: Mapping[str, float]) -> "Problem":
        """With the values that a plan buys as its own parameters and constants."""
        parameters, constants = (
            {name: chosen.get(name, value) for name, value in table.items()}
            for table in (self.parameters, self.constants)
        )
        return replace(self, parameters=parameters, constants=constants)

    def use_values(self, parameters: Values | None = None, chosen: Values | None = None) -> dict[str, Value]:
        """What the plan chooses is at its lowest unless it is given. No target depends on it."""
        if chosen is None and self.stated_design:
            chosen = {name: allowed.low for name, allowed in self.stated_design.choose.items()}
        return self.values({stress.name: stress.use for stress in self.stresses}, chosen, parameters)
