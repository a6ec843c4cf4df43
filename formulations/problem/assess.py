"""The precision of a finished plan, from the definitions and apart from any solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.covariance import Covariance, covariance_of
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Values


def target_of(problem: Problem, parameters: Values | None = None) -> tuple[float, np.ndarray] | None:
    """The target's value and gradient at the use condition."""
    return _target_at(problem, tuple((parameters or problem.parameters).items()))


@lru_cache(maxsize=256)  # a quantile is a search for a root, and every plan that is judged needs it
def _target_at(problem: Problem, parameters: tuple[tuple[str, float], ...]) -> tuple[float, np.ndarray] | None:
    target = problem.objective.target
    if target is None:
        return None
    values = problem.use_values(dict(parameters))
    with np.errstate(all="ignore"):
        value, gradient = target.with_gradient(values)
        if not np.isfinite([value, *gradient]).all():
            raise InputError(f"objective.target: the {target.label} {target.why_not_finite(values)}")
    if not np.abs(gradient).max() > tolerances.LEAST_GRADIENT:
        raise InputError(f"objective.target: the {target.label} is {value:g}, whatever the parameters; choose another")
    gradient.flags.writeable = False
    return value, gradient


@dataclass(frozen=True, eq=False)
class Assessment:
    """A plan at one set of parameter values. What it cannot estimate has an infinite variance."""

    criterion: float
    covariance: Covariance
    standard_errors: Mapping[str, float]
    target: float | None
    target_standard_error: float | None


@np.errstate(over="ignore")  # a criterion beyond floating point is infinite
def assess(problem: Problem, plan: Plan, parameters: Values | None = None) -> Assessment:
    covariance = covariance_of(problem, plan, parameters)
    size = len(problem.parameters)
    value, gradient = target_of(problem, parameters) or (None, None)
    of_target = None if gradient is None else math.sqrt(covariance.variance(gradient))
    criterion = CRITERIA[problem.objective.criterion](np.eye(size), gradient)
    finite = not covariance.singular if criterion.needs_all else of_target != math.inf
    errors = {
        name: math.sqrt(covariance.variance(row)) for name, row in zip(problem.parameters, np.eye(size), strict=True)
    }
    return Assessment(
        criterion.of_covariance(covariance.root) if finite else math.inf, covariance, errors, value, of_target
    )


def criterion_of(problem: Problem, plan: Plan) -> float:
    """What the plan minimises, cost apart: the criterion, or its robust form over the scenarios."""
    values = [(assess(problem, plan, scenario.parameters).criterion, scenario) for scenario in problem.scenarios]
    if problem.robust == "worst":
        return max(value / scenario.best for value, scenario in values)
    return math.prod(value**scenario.weight for value, scenario in values)
