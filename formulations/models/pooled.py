"""A problem as a selection of options, with a count on each option in place of interchangeable groups.

    least criterion, or least cost with the criterion at most so large
    so that   each pool has as many groups as it may,
              all groups agree on the common decisions,
              steps[j] ≤ most[j] × pick[j],
              cost, units, readings and shares, which are linear in pick and steps, keep their limits.

It has no variables for single groups, and so no twins of a plan, but takes no constraints of an analyst's either.
"""

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.listing import COST, READINGS, UNITS, Listing
from adtopt.formulations.decisions.precision import Precision
from adtopt.formulations.models.chambers import Chambers
from adtopt.formulations.models.formulation import combined, limited
from adtopt.formulations.models.picks import Picks
from adtopt.solvers.compiled import declare_convex
from adtopt.symbolic.program import Value


class PooledModel:
    """Its model lacks an objective: that is stated by cuts, or by `declare_objective`."""

    def __init__(self, listing: Listing, budget: float) -> None:
        self.listing = listing
        self._sums: list[Value] = []
        self.model = m = pyo.ConcreteModel("selection")
        self.picks = picks = Picks(m, listing)
        space = listing.space
        pools = listing.pools
        members = listing.members

        m.common = pyo.Var(np.unique(listing.common).tolist(), domain=pyo.Binary, initialize=0)
        m.one_common = pyo.Constraint(expr=sum(m.common.values()) == 1)
        m.groups = pyo.ConstraintList()
        for pool, options in zip(pools, members, strict=True):
            for c, common in m.common.items():
                count = sum(m.pick[j] for j in options[listing.common[options] == c].tolist())
                if pool.required == len(pool.profiles):
                    m.groups.add(count == pool.required * common)
                else:
                    m.groups.add(count >= pool.required * common)
                    m.groups.add(count <= len(pool.profiles) * common)

        self._chambers = Chambers(picks, budget)
        m.cost = pyo.Expression(expr=picks.total(COST) + self._chambers.cost)
        if budget < np.inf:
            m.budget = pyo.Constraint(expr=m.cost / budget <= 1)
        units = picks.total(UNITS)
        if space.design.whole_units:  # one branch on such a sum does what takes very many on its terms
            self._declare_sums()
        m.total_units = pyo.Constraint(expr=limited(units, space.design.total_units))
        m.total_measurements = pyo.Constraint(expr=limited(picks.total(READINGS), space.design.total_measurements))
        m.shares = pyo.ConstraintList()
        for pool, options in zip(pools, members, strict=True):
            weight = space.group_ranges[pool.profiles[0][0]].weight
            if weight.low > 0:
                m.shares.add(picks.total(UNITS, options) >= weight.low * units)
            if weight.high < 1:
                m.shares.add(picks.total(UNITS, options) <= weight.high * units)

    def _declare_sums(self) -> None:
        """Of the units, and of the steps of each group that is a pool by itself."""
        m = self.model
        listing = self.listing
        picks = self.picks
        largest = listing.first[UNITS] + listing.most * listing.step[UNITS]
        pools = [(len(pool.profiles), own) for pool, own in zip(listing.pools, listing.members, strict=True)]
        self._sums = [picks.total(UNITS)]
        most = [sum(groups * largest[own].max(initial=0) for groups, own in pools)]
        for groups, own in pools:
            if groups == 1 and listing.most[own].any():
                self._sums.append(picks.sum(0.0, 1.0, own))
                most.append(listing.most[own].max())
        index = range(len(most))
        m.sums = pyo.Var(index, domain=pyo.NonNegativeIntegers, bounds=lambda m, i: (0, round(most[i])), initialize=0)
        m.add_up = pyo.Constraint(index, rule=lambda m, i: m.sums[i] == self._sums[i])

    def declare_objective(self, precision: Precision) -> None:
        """With the criterion as a convex function of the information."""
        m = self.model
        at_most = self.listing.space.problem.objective.at_most
        m.precision = pyo.Block()
        criterion = combined(m.precision, precision, self.picks.declare_criteria(m.precision, precision))
        if at_most is not None:
            m.precise_enough = pyo.Constraint(expr=criterion / at_most <= 1)
        m.objective = pyo.Objective(expr=criterion if at_most is None else m.cost)
        declare_convex(m)

    def load(self, point: np.ndarray, total: np.ndarray, criterion: float) -> None:
        """After `declare_objective`. `total` is the point's information."""
        m = self.model
        picks, steps = self.listing.located(point)
        self.picks.load(picks, steps)
        self._chambers.load(picks)
        self.picks.load_information(total)
        for i, total_of_picks in enumerate(self._sums):
            m.sums[i].set_value(round(pyo.value(total_of_picks)))
        for c, common in m.common.items():
            common.set_value(int(c in self.listing.common[picks > 0]))
        if m.precision.component("worst") is not None:
            m.precision.worst.set_value(criterion)
