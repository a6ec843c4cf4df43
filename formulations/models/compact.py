"""The compact formulation: the information is a formula in the decisions. It fits every design, and is not convex."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.decisions import Key
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.total import TotalInformation
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.models.algebra import PyomoAlgebra
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.criteria import Matrix
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.program import Algebra, Value, add, dot, multiply
from adtopt.symbolic.terms import Step

# Where inspections differ, each has a binary and its own terms. The model holds those up to its horizon, and grows
# when a plan needs more, up to this many in a group.
LONGEST_HORIZON = 250


class Compact(Formulation):
    name = "compact"
    default_solver = "spatial"

    def __init__(self, evaluator: Evaluator, lazy: bool = False) -> None:
        """With `lazy`, the precision is spelt out only when a plan is loaded, and only as far as that plan needs."""
        space = evaluator.space
        varying = [g for g in space.groups if space.key("inspections", g) == ("inspections", g) in space.row]
        one_by_one = space.design.spacing or (space.design.evenly_spaced and not space.observation.repeating)
        switched = varying if one_by_one else []
        self._most = {g: round(space.group_ranges[g].inspections.high) - space.design.inspect_at_zero for g in switched}
        self.horizon: dict[int, int] | None = None
        self.lazy = lazy
        self._profiles = space.profiles  # those whose information is spelt out
        self.duration_picks = pyo.ComponentMap()  # a binary: the group and the listed duration that it stands for
        super().__init__(evaluator)
        if not lazy:
            self._spell_out({g: min(most, LONGEST_HORIZON) for g, most in self._most.items()})

    @property
    def complete(self) -> bool:
        return self.horizon == self._most and self._profiles == self.space.profiles and super().complete

    def _formulate(self) -> None:
        m = self.model
        space = self.space
        choices = self.choices
        design = self.space.design
        m.formulas = pyo.Block()
        algebra = PyomoAlgebra(m.formulas)
        m.duration = pyo.Expression(m.groups, rule=lambda m, g: choices.duration(g))
        even = [g for g in space.groups if space.designs[g].evenly_spaced]
        if even and m.component("interval") is None:
            m.interval = pyo.Expression(even, rule=lambda m, g: choices.interval(g))
        m.cost = pyo.Expression(expr=add(*(choices.cost(g, algebra) for g in space.groups)))
        m.information = pyo.Expression(pyo.Any)

        counted = [g for g in space.groups if ("increments", g) in space.row]
        m.count_increments = pyo.Constraint(counted, rule=lambda m, g: m.increments[g] == m.units[g] * choices.gaps(g))

        m.schedule = pyo.ConstraintList()
        m.minimum_gap = pyo.ConstraintList()
        m.region = pyo.ConstraintList()
        m.failed = pyo.ConstraintList()
        for g in space.groups[: 1 if design.shared else None]:
            derived = choices.interval(g) if space.by_duration(g) else choices.duration(g)
            allowed = getattr(design.ranges_of(g), "interval" if space.by_duration(g) else "duration")
            if g in even and not isinstance(derived, float):
                self._restrict(derived, allowed, g)
            if spacing := space.designs[g].spacing:
                self._keep_apart(g, spacing.gap)
        for g in space.groups:
            self._require(m.region, design.outside(choices.values(g, algebra=algebra), algebra), g)
            self._require(m.failed, choices.failure_excesses(g, algebra), g)
        # Only other solvers need these, and shares may have hundreds of groups.
        self._declare_grids(() if self.lazy and design.unlimited else range(len(space.keys)))
        self._declare_ageing()
        self._declare_chambers()

    def _keep_apart(self, g: int, least: float) -> None:
        """A time lies the least gap or more after the one before it or, beyond the group's number, repeats it."""
        rows = self.model.minimum_gap
        fewest = self.space.group_ranges[g].inspections.low - self.space.design.inspect_at_zero
        for number, (before, after) in enumerate(pairwise(self.choices.times(g)), start=2):
            gap = after - before
            if number > fewest:
                taken = self.choices.gaps(g) - number + 0.5  # it is positive if the inspection takes place
                rows.add(gap >= 0)
                rows.add(taken * gap >= 0)
                rows.add(taken * (gap - least) >= 0)
            elif not isinstance(gap, float):
                rows.add(gap >= least)

    def _declare_ageing(self) -> None:
        """A binary for each group that may be read at time 0, which is 1 if it is read later."""
        block = self.model.grid
        block.aged = pyo.Var(list(filter(self.space.chooses_to_age, self.space.groups)), domain=pyo.Binary)
        for g, aged in block.aged.items():
            allowed = self.space.group_ranges[g].duration
            block.on_grid.add(self.choices.duration(g) <= allowed.high * aged)
            if allowed.discrete:
                block.on_grid.add(self.choices.duration(g) >= float(allowed.grid()[1]) * aged)

    def _declare_chambers(self) -> None:
        """A group that joins another's chamber has its stress, and stays no longer."""
        space = self.space
        choices = self.choices
        rows = self.model.shared_chamber = pyo.ConstraintList()

        def unless_apart(g: int, h: int, lesser: Key, greater: Key) -> None:
            one, other = space.key(*lesser), space.key(*greater)
            if one != other and (most := space.ranges[one].high - space.ranges[other].low) > 0:
                rows.add((choices[lesser] - choices[greater]) / most <= 1 - choices["joins", g, h])

        for g, h in space.guests:
            unless_apart(g, h, ("duration", g), ("duration", h))
            for name in space.group_ranges[g].stress:
                unless_apart(g, h, ("stress", g, name), ("stress", h, name))
                unless_apart(g, h, ("stress", h, name), ("stress", g, name))
            if space.design.listed and space.hosts[h]:  # or two groups could join each other, and neither pay
                rows.add(choices["joins", g, h] <= choices.runs_chamber(h))
        for g in space.groups:
            if space.hosts[g]:
                rows.add(choices.runs_chamber(g) >= 0)

    def set_decisions(self, point: np.ndarray) -> None:
        super().set_decisions(point)
        for g, aged in self.model.grid.aged.items():
            aged.set_value(int(self.space.at(point).duration(g) > 0))

    def _require(self, constraints: pyo.ConstraintList, excesses: list[Value], g: int) -> None:
        """Keep these values at or below 0 if the group is used."""
        for excess in excesses:
            if not isinstance(body := multiply(self.choices["used", g], excess), float):
                constraints.add(body <= 0)
            elif not body <= FEASIBILITY:
                constraints.add(self.model.used[g] <= 0)

    def _restrict(self, derived: Value, allowed: Range, g: int) -> None:
        """Keep a used group's duration or interval, whichever follows from the other, in its range."""
        m = self.model
        used = self.choices["used", g]
        if allowed.discrete and not allowed.fixed and not self.space.by_duration(g):  # both are on grids
            pick = pyo.Var(range(len(grid := self.space.group_ranges[g].duration.grid())), domain=pyo.Binary)
            m.add_component(f"duration_is_{g}", pick)
            self.duration_picks.update((pick[i], (g, duration)) for i, duration in enumerate(grid.tolist()))
            m.schedule.add(sum(pick.values()) == used)
            m.schedule.add(multiply(used, derived) / grid[-1] == dot((grid / grid[-1]).tolist(), list(pick.values())))
        elif allowed.fixed:
            m.schedule.add(multiply(used, derived / allowed.low - 1) == 0)
        else:
            if allowed.low > 0:
                m.schedule.add(multiply(used, derived / allowed.low - 1) >= 0)
            if allowed.high < np.inf:
                m.schedule.add(multiply(used, derived) <= allowed.high)

    def _spell_out(self, horizon: dict[int, int]) -> None:
        """Declare the information, for so many increments of each group, and the criterion."""
        m = self.model
        choices = self.choices
        self.horizon = horizon
        m.del_component("precision")
        block = m.precision = pyo.Block()
        algebra = PyomoAlgebra(block)
        later = [(g, j) for g, count in horizon.items() for j in range(2, count + 1)]
        block.inspected = on = pyo.Var(later, domain=pyo.Binary)
        block.in_order = pyo.Constraint(
            [(g, j) for g, j in later if j > 2], rule=lambda b, g, j: on[g, j] <= on[g, j - 1]
        )
        block.count = pyo.Constraint(list(horizon), rule=lambda b, g: choices.gaps(g) == 1 + sum(self._switches(g)))
        block.auxiliary = pyo.VarList()
        block.defining = pyo.ConstraintList()
        values = []
        self._auxiliary = []
        for s, part in enumerate(self.evaluator.precision.parts):
            size = len(part.basis)
            units = [self._unit_information(profile, part, algebra) for profile in self._profiles]
            amounts = [choices.amount(profile) for profile in self._profiles]
            for i, j in combinations_with_replacement(range(size), 2):
                m.information[s, i, j] = add(float(part.known[i, j, 0]), dot(amounts, [unit[i, j] for unit in units]))
            total = [[m.information[s, min(i, j), max(i, j)] for j in range(size)] for i in range(size)]
            matrix: Matrix = part.formula(total, algebra)
            self._auxiliary.append([block.auxiliary.add() for _ in part.criterion.auxiliaries(np.eye(len(matrix)))])
            value, residuals = part.criterion.implicit(matrix, self._auxiliary[s], algebra)
            for residual in residuals:
                block.defining.add(residual == 0)
            values.append(value)
        self._combine(block, values)

    def _switches(self, g: int) -> Sequence[Value]:
        if self.space.chooses_to_age(g):
            return [self.model.grid.aged[g]]
        g = self.space.key("inspections", g)[1]
        if self.horizon is None or g not in self.horizon:
            return [1.0] * (round(self.choices.gaps(g)) - 1)
        return [self.model.precision.inspected[g, j] for j in range(2, self.horizon[g] + 1)]

    def _unit_information(
        self, profile: Profile, part: TotalInformation, algebra: Algebra
    ) -> dict[tuple[int, int], Value]:
        """The upper triangle, whitened."""
        pairs = list(combinations_with_replacement(range(len(part.basis)), 2))
        steps = self.choices.steps(profile, self._switches, part.scenario.parameters, algebra)
        if self.space.observation.integration_work:
            return self._external(steps[0], part.basis, pairs)
        entries: dict[tuple[int, int], list[Value]] = {pair: [] for pair in pairs}
        columns = part.basis.T.tolist()
        for term in self.problem.observation.terms(steps, algebra):
            weight = algebra.shared(term.weight)
            vector = list(map(algebra.shared, term.vector))
            left = [algebra.shared(dot(column, vector)) for column in columns]
            right = term.partner and [algebra.shared(dot(column, term.partner)) for column in columns]
            for i, j in pairs:
                both = (
                    multiply(0.5, dot((left[i], left[j]), (right[j], right[i])))
                    if right
                    else multiply(left[i], left[j])
                )
                entries[i, j].append(multiply(weight, both))
        return {pair: algebra.shared(add(*parts)) for pair, parts in entries.items()}

    def _external(self, step: Step, basis: np.ndarray, pairs: list[tuple[int, int]]) -> dict[tuple[int, int], Value]:
        """Information that is an integral enters as an external function with its exact gradient."""
        observation = self.problem.observation
        given = {**step.values, TIME.name: step.length}
        names = [name for name, value in given.items() if not isinstance(value, float)]

        @lru_cache(maxsize=64)
        def matrix(arguments: tuple[float, ...], slope: str | None = None) -> np.ndarray:
            values = given | dict(zip(names, arguments, strict=True))
            moved = Step(values, (), values[TIME.name], values[TIME.name])
            with np.errstate(all="ignore"):
                terms = observation.terms([moved]) if slope is None else observation.slopes(moved, slope)
                return assembled(terms, basis)[..., 0]

        def entry(pair: tuple[int, int]) -> Value:
            function = pyo.ExternalFunction(
                lambda *arguments: float(matrix(arguments)[pair]),
                lambda arguments, _: [float(matrix(tuple(arguments), name)[pair]) for name in names],
            )
            self.model.precision.add_component(f"censored_{id(function)}", function)
            return function(*(given[name] for name in names))

        return {pair: entry(pair) if names else float(matrix(())[pair]) for pair in pairs}

    def load(self, point: np.ndarray) -> bool:
        self.set_decisions(point)
        needed = {g: round(self.space.at(point).gaps(g)) for g in self._most}
        if max(needed.values(), default=0) > LONGEST_HORIZON:
            return False
        if self.lazy and self.space.design.unlimited:  # a plan uses few of the many groups that shares may have
            choices = self.space.at(point)
            used = [profile for profile in self.space.profiles if choices["used", profile[0]] > 0.5]
            if used != self._profiles:
                self._profiles = used
                self.horizon = None
        if self.horizon is None or any(needed[g] > count for g, count in self.horizon.items()):
            self._spell_out({g: max(count, (self.horizon or {}).get(g, 0)) for g, count in needed.items()})
        block = self.model.precision
        precision = self.evaluator.precision
        for (g, j), variable in block.inspected.items():
            variable.set_value(int(j <= needed[g]))
        with np.errstate(all="ignore"):
            total = self.evaluator.information(point[:, None])
            if not np.isfinite(total).all():
                return False
            for part, matrix, variables in zip(precision.parts, total, self._auxiliary, strict=True):
                values = part.criterion.auxiliaries(part.information(matrix)[..., 0])
                for variable, value in zip(variables, values.tolist(), strict=True):
                    variable.set_value(value)
            if precision.worst:
                block.worst.set_value(min(float(self.evaluator.criterion_of(total)[0]), 1e6))
        return True
