"""The convex formulation, for designs in which every choice comes from a list.

Each group picks one option of its listing, and takes whole steps along that option's run. The information and the cost
are then linear, and the criterion is a convex function of the information.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.listing import AMOUNT, COST, READINGS, UNITS, listing_of, obstacle_to_listing
from adtopt.formulations.models.chambers import Chambers
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.models.picks import MOST_MODELLED, Picks
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Value

_CHOICES = ("stress", "chosen", "inspections", "interval", "duration", "time")


class Convex(Formulation):
    name = "convex"
    default_solver = "oa"
    smooth_and_convex = True
    most_options = MOST_MODELLED

    def _formulate(self) -> None:
        m = self.model
        space = self.space
        if reason := obstacle_to_listing(space, pooled=False, most=self.most_options):
            raise InputError(
                f"the problem has no {self.name} formulation: {reason}. The solver `spatial` takes it as it is"
            )
        with np.errstate(all="ignore"):
            self.listing = listing = listing_of(self.evaluator, pooled=False, limits=Limits())
        self.picks = picks = Picks(m, listing)
        profiles = range(len(space.profiles))
        members = listing.members
        m.one_option = pyo.Constraint(profiles, rule=lambda m, c: picks.sum(1.0, 0.0, members[c]) - m.used[c] == 0)
        m.count_units = pyo.Constraint(profiles, rule=lambda m, c: picks.total(UNITS, members[c]) - m.units[c] == 0)
        counted = [g for g in space.groups if ("increments", g) in space.row]
        m.count_increments = pyo.Constraint(
            counted, rule=lambda m, g: picks.total(AMOUNT, members[g]) - m.increments[g] == 0
        )
        m.as_picked = pyo.ConstraintList()
        for c, profile in enumerate(space.profiles):
            for row in space.rows_of(profile, *_CHOICES):
                key = space.keys[row]
                axis = space.axes[row]
                difference = self.variables[key] - self._as_picked(profile[0], lambda choices, key=key: choices[key])
                m.as_picked.add(difference <= axis.high * (1 - m.used[c]))
                m.as_picked.add(difference >= axis.low * (1 - m.used[c]))
        self._declare_grids(space.rows_of(tuple(space.groups), "units"))
        m.duration = pyo.Expression(m.groups, rule=lambda m, g: self._as_picked(g, lambda choices: choices.duration(g)))
        self._chambers = Chambers(picks, space.budget)
        m.cost = pyo.Expression(expr=picks.total(COST) + self._chambers.cost + 0 * m.units[0])
        m.precision = pyo.Block()
        self._combine(m.precision, self._criteria(m.precision))

    def _as_picked(self, g: int, quantity: Any) -> Value:
        """A quantity of group g that is linear along each run, given as a function of its choices."""
        c = self.space.profiles.index(self.space.profile_of(g))
        options = self.listing.members[c]
        first, further = (quantity(self.listing.choices(c, options, steps)) for steps in (0.0, 1.0))
        return self.picks.sum(first, further - first, options)

    def _readings(self, g: int) -> Value:
        """Only their sum is asked for, so the first group stands for all."""
        return self.picks.total(READINGS) if g == 0 else 0.0

    def _criteria(self, block: Any) -> list[Value]:
        return self.picks.declare_criteria(block, self.evaluator.precision)

    @property
    def only_for_our_solvers(self) -> bool:
        return any(self.model.precision.component_objects(pyo.ExternalFunction))

    def point(self) -> np.ndarray:
        """The picks say who shares a chamber, so `joins` is in no constraint of this form."""
        return self.space.joined(super().point())

    def load(self, point: np.ndarray) -> bool:
        self.set_decisions(point)
        picked, steps = self.listing.located(point)
        self.picks.load(picked, steps)
        self._chambers.load(picked)
        self._load_precision(point)
        return True

    def _load_precision(self, point: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            total = self.evaluator.information(point[:, None])
            if self.evaluator.precision.worst:
                self.model.precision.worst.set_value(min(float(self.evaluator.criterion_of(total)[0]), 1e6))
        self.picks.load_information(total)
