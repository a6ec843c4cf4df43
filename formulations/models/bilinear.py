"""The compact formulation with its criterion as second-order cones in the readings.

Where the settings come from lists, all that is not convex is the product of units and inspections. Where they are
continuous, the cones' coefficients are formulas in them.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import MOST_OPTIONS, option_count, options_of
from adtopt.formulations.decisions.prices import least_prices
from adtopt.formulations.decisions.total import TotalInformation
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.models import cones
from adtopt.formulations.models.algebra import PyomoAlgebra
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.models.cones import Source
from adtopt.solvers.boxes import Boxes
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Algebra, dot, multiply


class Bilinear(Compact):
    name = "bilinear"
    default_solver = "scip"

    def __init__(self, evaluator: Evaluator) -> None:
        space = evaluator.space
        options = sum(option_count(space, space.shape_rows(profile)) for profile in space.profiles)
        self._listed = options <= MOST_OPTIONS and all(map(space.proportional, space.groups))
        repeating = space.observation.repeating and not space.design.spacing
        fixed_count = repeating or all(ranges.inspections.fixed for ranges in space.group_ranges)
        of_readings = space.observation.additive and space.observation.elementary
        reason = cones.obstacle(evaluator)
        if reason or not (self._listed or (of_readings and fixed_count)):
            reason = reason or "it needs independent increments, and a linear clock or a fixed number of inspections"
            raise InputError(f"the problem has no bilinear formulation: {reason}")
        super().__init__(evaluator)

    def _spell_out(self, horizon: dict[int, int]) -> None:
        self.horizon = horizon
        self._options = dict[Profile, tuple]()
        block = self.model.precision = pyo.Block()
        algebra = self._algebra = PyomoAlgebra(block)
        if self._listed:
            sources = self._from_lists(block)
        else:
            sources = [self._from_formulas(part, algebra) for part in self.evaluator.precision.parts]
        self._cones = cones.cones_for(block, self.evaluator, sources)
        counted = [g for g in self.space.groups if ("increments", g) in self.space.row]
        block.least_cost = pyo.ConstraintList()
        if len(counted) == len(self.space.group_ranges):
            self._declare_least_costs(block.least_cost)
        self._combine(block, [scenario.value for scenario in self._cones])

    def _declare_least_costs(self, constraints: Any) -> None:
        """Implied by the rest, but far tighter than a relaxed product: a n + b m ≥ 2 √(a b n m).

        As the root is subadditive, that holds for the increments at each setting as well as for those of each group.
        """
        space = self.space
        increments = self.model.increments
        rates = []
        for g, ranges in enumerate(space.group_ranges):
            prices = least_prices(self.problem, ranges)
            rates.append((prices.reading, 2 * (prices.unit * prices.time * ranges.interval.low) ** 0.5))
            if rates[g][1]:
                least = dot(rates[g], (increments[g], increments[g] ** 0.5))
                constraints.add(self.choices.cost(g, self._algebra) >= least)
        lowest = np.min(rates, axis=0).tolist()
        if lowest[1] and len(self._options) == len(space.group_ranges) > 1:
            settings = defaultdict(list)
            for rows, points, _, shares in self._options.values():
                for setting, share in zip(points[rows].T.tolist(), shares, strict=True):
                    settings[tuple(setting)].append(share)
            totals = map(pyo.quicksum, settings.values())
            constraints.add(self.model.cost >= sum(dot(lowest, (total, total**0.5)) for total in totals))

    def _from_lists(self, block: Any) -> list[list[Source]]:
        """Each group picks a setting, and all its increments count there."""
        space = self.space
        largest = self.space.at(Boxes.whole(self.space.axes).high[:, 0])
        block.pick = pyo.VarList(domain=pyo.Binary)
        block.amount_on = pyo.VarList(bounds=(0, None))
        block.as_picked = pyo.ConstraintList()
        amounts = []
        matrices = []
        for profile in space.profiles:
            rows = space.shape_rows(profile)
            amount = self.choices.amount(profile)
            points = options_of(space, profile, rows)
            with np.errstate(all="ignore"):
                matrices.append(self.evaluator.matrices(profile, points))
            if not rows:
                amounts += [amount] * points.shape[1]
                continue
            picks, shares = ([variables.add() for _ in points.T] for variables in (block.pick, block.amount_on))
            block.as_picked.add(pyo.quicksum(picks) == 1)
            block.as_picked.add(pyo.quicksum(shares) == amount)
            for row in rows:
                block.as_picked.add(self.variables[space.keys[row]] == dot(points[row].tolist(), picks))
            for pick, share in zip(picks, shares, strict=True):
                block.as_picked.add(share <= float(largest.amount(profile)) * pick)
            self._options[profile] = rows, points, picks, shares
            amounts += shares
        return [cones.fixed_sources(amounts, own) for own in np.concatenate(matrices, axis=-1)]

    def _from_formulas(self, part: TotalInformation, algebra: Algebra) -> list[Source]:
        sources = []
        columns = part.basis.T.tolist()
        for profile in self.space.profiles:
            steps = self.choices.steps(profile, self._switches, part.scenario.parameters, algebra)
            vectors = []
            for term in self.problem.observation.terms(steps, algebra):
                root = algebra.shared(term.weight**0.5)
                vector = list(map(algebra.shared, term.vector))
                vectors.append([algebra.shared(multiply(root, dot(column, vector))) for column in columns])
            sources.append(Source(self.choices.amount(profile), vectors))
        return sources

    def load(self, point: np.ndarray) -> bool:
        self.set_decisions(point)
        for profile, (rows, points, picks, shares) in self._options.items():
            picked = np.all(points[rows] == point[rows, None], axis=0).tolist()
            for pick, share, value in zip(picks, shares, picked, strict=True):
                pick.set_value(int(value))
                share.set_value(value * float(self.space.at(point).amount(profile)))
        for scenario in self._cones:
            scenario.load()
        return True
