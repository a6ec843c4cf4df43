"""Whether the stress of an unaged group means anything. It only bears on how a plan is shown."""

import numpy as np

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import lattice
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.terms import Step

_SETTINGS = 50
_ROUNDING = 1e-12


def needs_no_stress(problem: Problem, plan: Plan, group: Group) -> bool:
    """Whether it is read at time 0, and would tell and cost the same at every stress of a lattice."""
    if group.duration > 0 or not problem.stresses:
        return False
    settings = lattice({stress.name: stress.range for stress in problem.stresses}, _SETTINGS)
    count = len(settings[problem.stresses[0].name])
    values = problem.values(settings, plan.chosen)
    terms = problem.observation.terms([Step(values, (), 0.0, 0.0)])
    information = assembled(terms, np.eye(problem.observation.size), count)
    prices = problem.prices.at(values)
    costs = [np.broadcast_to(cost, count) for cost in (prices.per_unit(1.0), prices.running(0.0))]
    rows = np.vstack([information.reshape(-1, count), *costs])
    return bool(np.allclose(rows, rows[:, :1], rtol=_ROUNDING, atol=0))
