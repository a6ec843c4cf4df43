"""The precision of a finished plan, from the definitions and apart from any solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.criteria import CRITERIA
from adtopt.formulations.information import assembled, is_sandwich, padded, plan_terms, whitening
from adtopt.formulations.plan import Plan
from adtopt.formulations.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Values


@dataclass(frozen=True, eq=False)
class Covariance:
    """The asymptotic covariance root root' of the estimates; a generalised inverse if the information is singular."""

    root: np.ndarray
    scale: np.ndarray  # that gives the information a unit diagonal
    null: np.ndarray  # an orthonormal basis of the scaled information's null space

    @property
    def matrix(self) -> np.ndarray:
        return self.root @ self.root.T

    @property
    def singular(self) -> bool:
        return self.null.shape[1] > 0

    def variance(self, gradient: np.ndarray) -> float:
        """Of a function of the parameters with this gradient; infinite if the plan cannot estimate it."""
        scaled = gradient * self.scale
        if np.linalg.norm(scaled @ self.null) > tolerances.ESTIMABLE * np.linalg.norm(scaled):
            return math.inf
        return float(((gradient @ self.root) ** 2).sum())


def covariance_of(problem: Problem, plan: Plan, parameters: Values | None = None) -> Covariance:
    size, terms = len(problem.parameters), plan_terms(problem, plan, parameters)

    def in_basis(basis: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return assembled(terms, padded(basis) if is_sandwich(problem) else basis)[..., 0]

    plain = in_basis(np.eye(size))[:size, :size]
    if not np.isfinite(plain).all():
        raise InputError("the model has no finite information under this plan; check its formulas at these values")
    try:
        basis = whitening(plain)
    except np.linalg.LinAlgError:
        raise InputError("the model has a negative variance under this plan; its clock must rise with t") from None
    matrix = in_basis(basis)
    values, vectors = np.linalg.eigh(matrix[:size, :size])
    kept = values > tolerances.NULL_EIGENVALUE / tolerances.WHITENING_FLOOR
    root = vectors[:, kept] / np.sqrt(values[kept])
    if is_sandwich(problem):
        root = root @ np.linalg.cholesky(root.T @ matrix[size:-1, size:-1] @ root)
    scale = np.where(np.diag(plain) > 0, np.diag(plain), 1.0) ** -0.5
    return Covariance(basis @ root, scale, np.linalg.qr(basis @ vectors[:, ~kept] / scale[:, None])[0])


def target_of(problem: Problem, parameters: Values | None = None) -> tuple[float, np.ndarray] | None:
    """The target's value and gradient at the use condition."""
    target = problem.objective.target
    if target is None:
        return None
    with np.errstate(all="ignore"):
        value, gradient = target.with_gradient(problem.use_values(parameters))
    if not np.isfinite([value, *gradient]).all():
        raise InputError(f"objective.target: the {target.label} is not finite at the use condition; check the model")
    if not np.abs(gradient).max() > 1e-150:
        raise InputError(f"objective.target: the {target.label} is {value:g}, whatever the parameters; choose another")
    return value, gradient


@dataclass(frozen=True, eq=False)
class Assessment:
    """A plan at one set of parameter values. What it cannot estimate has an infinite variance."""

    criterion: float
    covariance: Covariance
    standard_errors: Mapping[str, float]
    target: float | None
    target_standard_error: float | None


def assess(problem: Problem, plan: Plan, parameters: Values | None = None) -> Assessment:
    covariance, size = covariance_of(problem, plan, parameters), len(problem.parameters)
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
