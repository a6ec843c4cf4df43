"""Parameters that no plan can estimate, and whether the criterion needs them."""

import numpy as np

from adtopt.formulations.problem.assess import target_of
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.observations.observation import Unidentifiable
from adtopt.symbolic.program import Values, evaluate

_CLEAR = 1e-3  # a smaller part of a target is left to the search, which judges each plan


def unseen_by_any_plan(problem: Problem) -> tuple[Unidentifiable, ...]:
    """Earlier data of another kind may reveal what the planned ones cannot."""
    unseen = problem.observation.unidentifiable(problem.stress_names)
    for test in problem.earlier if unseen else ():
        hidden = [one.direction for one in test.observation(problem.model).unidentifiable(problem.stress_names)]
        unseen = tuple(one for one in unseen if one.direction in hidden)
    return unseen


def _moves_target(problem: Problem, unseen: Unidentifiable, parameters: Values) -> bool:
    """Whether the target changes in that direction, by far more than the verdict on a plan would put up with."""
    target = target_of(problem, parameters)
    if target is None or names_in(*unseen.direction.values()) & problem.design.choose.keys():
        return False
    slopes = dict(zip(problem.parameters, target[1], strict=True))
    values = problem.use_values(parameters)
    with np.errstate(all="ignore"):
        changes = np.array([slopes[name] * evaluate(step, values) for name, step in unseen.direction.items()])
    effects = {name: abs(slope * values[name]) for name, slope in slopes.items()}
    matters = sum(effects[name] for name in unseen.direction) > _CLEAR * sum(effects.values())
    return bool(matters and abs(changes.sum()) > _CLEAR * np.abs(changes).sum())


def unseen_but_needed(problem: Problem) -> str | None:
    """Why no plan has a finite criterion, if an unseen parameter is the cause. A target may do without it."""
    needs_all = CRITERIA[problem.objective.criterion].needs_all
    for unseen in unseen_by_any_plan(problem):
        if needs_all or any(_moves_target(problem, unseen, scenario.parameters) for scenario in problem.scenarios):
            return unseen.cause
    return None
