"""Units and inspections for each listed setting, of which only some are used, with the criterion as cones.

Alike groups that each pick a setting are hard for a general solver, as it must tell their orders apart. This form has
at most one group at a setting. That loses nothing where two groups can always be merged into one with the sum of their
units and the sum of their inspections: it costs no more if readings are free, and gives more of them.
"""

import math

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.options import MOST_OPTIONS, option_count, options_of
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.keys import MAX_INSPECTIONS, MAX_UNITS
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.models import cones
from adtopt.formulations.models.additions import Additions
from adtopt.formulations.models.formulation import Formulation
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import dot


def obstacle_to_settings(space: Space) -> str | None:
    design = space.design
    stated = space.design.group_ranges[0]
    rows = space.shape_rows(space.profiles[0])
    if design.listed or ("increments", 1) not in space.row or design.inspect_at_zero:
        return "it needs a number of groups, whole units, a linear clock and independent increments"
    if rows != space.rows_of(space.profiles[0], "stress") or not rows or option_count(space, rows) > MOST_OPTIONS:
        return "it needs listed stresses and one given interval"
    counts = all(r.low == 1 and r.step == 1 for r in (stated.units, stated.inspections))
    unlimited = all(r.high == math.inf for r in (stated.units, stated.inspections, stated.duration))
    free = (
        stated.duration == design.total_measurements == Range() and stated.weight.low == 0 and stated.weight.high >= 1
    )
    capped = space.group_ranges[0].inspections.high == MAX_INSPECTIONS or space.group_ranges[0].units.high == MAX_UNITS
    if not (counts and unlimited and free and space.problem.prices.inspection == 0) or capped or stated.limits_failures:
        return "it needs free readings, and no limit on a group other than the budget"
    return None


class Settings(Formulation):
    name = "settings"
    default_solver = "scip"

    def _formulate(self) -> None:
        m = self.model
        space = self.space
        ranges = self.space.group_ranges[0]
        if reason := obstacle_to_settings(space) or cones.obstacle(self.evaluator):
            raise InputError(f"the problem has no formulation by settings: {reason}")
        self._rows = space.shape_rows(profile := space.profiles[0])
        self._points = options_of(space, profile, self._rows)
        m.settings = settings = pyo.RangeSet(0, self._points.shape[1] - 1)
        m.used_at = used = pyo.Var(settings, domain=pyo.Binary, initialize=0)
        m.units_at = units = pyo.Var(settings, domain=pyo.Integers, bounds=(0, ranges.units.high), initialize=0)
        m.inspections_at = inspections = pyo.Var(
            settings, domain=pyo.Integers, bounds=(0, ranges.inspections.high), initialize=0
        )
        m.readings_at = readings = pyo.Var(
            settings, bounds=(0, ranges.units.high * ranges.inspections.high), initialize=0
        )
        m.count_readings = pyo.Constraint(settings, rule=lambda m, s: readings[s] <= units[s] * inspections[s])
        m.only_if_used = pyo.ConstraintList()
        for s in settings:
            for count in (units[s], inspections[s]):
                m.only_if_used.add(count >= used[s])
                m.only_if_used.add(count <= count.ub * used[s])
        unit, _, time, group = (np.broadcast_to(price, len(settings)) for price in space.at(self._points).prices(0))
        prices = np.concatenate([unit, time * ranges.interval.low, group]).tolist()
        m.cost = pyo.Expression(expr=dot(prices, [*units.values(), *inspections.values(), *used.values()]))
        m.precision = pyo.Block()
        with np.errstate(all="ignore"):
            matrices = self.evaluator.matrices(profile, self._points)
        sources = [cones.fixed_sources(list(readings.values()), own) for own in matrices]
        self._cones = cones.cones_for(m.precision, self.evaluator, sources)
        self._combine(m.precision, [scenario.value for scenario in self._cones])

    def _declare_limits(self) -> None:
        m = self.model
        total = self.space.design.total_units
        m.most_groups = pyo.Constraint(expr=(1, sum(m.used_at.values()), len(self.space.group_ranges)))
        if total != Range():
            m.total_units = pyo.Constraint(expr=(total.low, sum(m.units_at.values()), total.high))
        if self.space.budget < math.inf:
            m.budget = pyo.Constraint(expr=m.cost <= self.space.budget)

    def additions(self) -> Additions:
        """None can be allowed: the groups are not in the model, and under a constraint merging them may lose a plan."""
        if additions := super().additions():
            raise InputError('the form "settings" takes no further constraints; use the form "bilinear"')
        return additions

    def point(self) -> np.ndarray:
        m = self.model
        space = self.space
        used = [s for s in m.settings if round(m.units_at[s].value)] or [0]
        point = self._points[:, 0].copy()
        for g in space.groups:
            s = used[min(g, len(used) - 1)]
            present = g < len(used)
            units = round(m.units_at[s].value) * present
            inspections = round(m.inspections_at[s].value)
            own = {"used": present, "units": units, "inspections": inspections, "increments": units * inspections}
            for name, value in own.items():
                if (name, g) in space.row:
                    point[space.row[name, g]] = value
            point[space.shape_rows((g,))] = self._points[self._rows, s]
        return point

    def load(self, point: np.ndarray) -> bool:
        m = self.model
        choices = self.space.at(point)
        counts = np.zeros((2, len(m.settings)))
        for g in self.space.groups:
            here = np.all(self._points[self._rows] == point[self.space.shape_rows((g,)), None], axis=0)
            counts += np.outer([choices["units", g], choices["inspections", g]], here * choices["used", g])
        for s, (units, inspections) in enumerate(counts.T.tolist()):
            values = (float(units > 0), units, inspections, units * inspections)
            for variable, value in zip((m.used_at, m.units_at, m.inspections_at, m.readings_at), values, strict=True):
                variable[s].set_value(value, skip_validation=True)
        for scenario in self._cones:
            scenario.load()
        return True
