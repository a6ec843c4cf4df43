"""The covariance of the estimates under one plan, in square-root form.

The information is R' S R, with a row of R and a sign in S for each of the model's terms. It is never formed: the
singular values of R resolve twice the digits that its eigenvalues would.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.information import NoInformationError, plan_terms
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.spread import spread_over_stresses
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Values


@dataclass(frozen=True, eq=False)
class Covariance:
    """The asymptotic covariance root root' of the estimates; a generalised inverse if the information is singular."""

    root: np.ndarray
    lengths: np.ndarray  # of the columns of R; 0 for a parameter that no reading depends on
    null: np.ndarray  # an orthonormal basis of the null space, once those columns are scaled to length 1
    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)
    parameters: Values = field(repr=False)

    @property
    def matrix(self) -> np.ndarray:
        return self.root @ self.root.T

    @property
    def singular(self) -> bool:
        return self.null.shape[1] > 0

    @cached_property
    def spread(self) -> "Covariance | None":
        """That of the same units spread over all stresses, where there is such a plan."""
        plan = spread_over_stresses(self.problem, self.plan)
        try:
            return None if plan is None else covariance_of(self.problem, plan, self.parameters)
        except InputError:
            return None

    @np.errstate(over="ignore")
    def variance(self, gradient: np.ndarray) -> float:
        """Of a function of the parameters with this gradient; infinite if the plan cannot estimate it."""
        if self.singular and (not self._can_estimate(gradient) or self._falls_short(gradient)):
            return math.inf
        return float(((gradient @ self.root) ** 2).sum())

    def _can_estimate(self, gradient: np.ndarray) -> bool:
        """Whether the gradient has no part in the null space. No test here depends on a parameter's unit."""
        unseen = self.lengths == 0
        values = np.array([self.parameters[name] for name in self.problem.parameters])
        effects = np.abs(gradient * values)
        negligible = (effects <= 10 * tolerances.FAINT * effects.sum()) & (values != 0)
        if np.any(unseen & (gradient != 0) & ~negligible):
            return False
        scaled = gradient / np.where(unseen, np.inf, self.lengths)
        projector = self.null @ self.null.T
        # The part is compared with the entries that must cancel in it, so no large entry elsewhere can hide it.
        allowed = tolerances.ESTIMABLE * np.abs(projector) @ np.abs(scaled)
        allowed += tolerances.GRADIENT_ROUNDING * np.linalg.norm(scaled)
        return bool(np.all(np.abs(projector @ scaled) <= allowed))

    def _falls_short(self, gradient: np.ndarray) -> bool:
        """Whether the gradient lies outside the information's range, in coordinates that whiten the spread plan.

        Among the powers of a narrow raw stress, every level looks like every other. In those coordinates it does not.
        A gradient within the range is within it in any coordinates.
        """
        if self.spread is None:
            return False
        complement = np.linalg.qr(self.null, mode="complete").Q[:, self.null.shape[1] :]
        covered = np.linalg.qr(self.spread.root.T @ (self.lengths[:, None] * complement)).Q
        whitened = gradient @ self.spread.root
        missed = whitened - covered @ (whitened @ covered)
        return bool(np.linalg.norm(missed) > tolerances.ESTIMABLE_WHITENED * np.linalg.norm(whitened))


def covariance_of(problem: Problem, plan: Plan, parameters: Values | None = None) -> Covariance:
    size = len(problem.parameters)
    rows, signs = _rows(problem, plan, parameters)
    lengths = _lengths(rows[:, :size])
    root, null = _inverse_root(rows[:, :size], lengths, signs)
    if null.size and np.any(faint := _faint(problem, plan, parameters, lengths)):
        lengths[faint] = 0.0
        root, null = _inverse_root(rows[:, :size] * ~faint, lengths, signs)
    if problem.observation.sandwich:  # so far root root' is the inverse of the bread
        root = root @ np.linalg.qr(rows[:, size:-1] @ root).R.T
    return Covariance(root, lengths, null, problem, plan, parameters or problem.parameters)


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(rows, axis=0)


def _faint(problem: Problem, plan: Plan, parameters: Values | None, lengths: np.ndarray) -> np.ndarray:
    """The columns of R that hold only rounding, as that of a slope does where a standardised stress is 1e-16."""
    if spread := spread_over_stresses(problem, plan):
        with suppress(InputError):
            usual = _lengths(_rows(problem, spread, parameters)[0][:, : len(lengths)])
            shares = np.divide(lengths, usual, out=np.zeros(len(usual)), where=usual > 0)
            return (shares > 0) & (shares <= tolerances.FAINT * shares.max())  # a plan may be faint as a whole
    return np.zeros(len(lengths), bool)


def _inverse_root(rows: np.ndarray, lengths: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of a generalised inverse of R' S R, and an orthonormal basis of the null space of R scaled."""
    scale = 1 / np.where(lengths > 0, lengths, 1.0)
    images, singular_values, directions = np.linalg.svd(rows * scale, full_matrices=False)
    seen = singular_values**2 > tolerances.NULL_EIGENVALUE
    basis = directions[seen].T / singular_values[seen]
    left, turn = np.linalg.eigh(images[:, seen].T @ (signs * images[:, seen]))  # all 1 unless a term is subtracted
    if left.min(initial=1.0) < -tolerances.FEASIBILITY:
        raise InputError("the model has a negative variance under this plan; its clock must rise with t")
    kept = left > tolerances.SINGULAR
    null = np.concatenate([directions[~seen].T, basis @ turn[:, ~kept]], axis=1)
    return scale[:, None] * basis @ turn[:, kept] / np.sqrt(left[kept]), np.linalg.qr(null).Q


def _rows(problem: Problem, plan: Plan, parameters: Values | None) -> tuple[np.ndarray, np.ndarray]:
    """The matrix R, with at least as many rows as columns, and the signs S as a column."""
    width = problem.observation.size
    blocks = [np.zeros((width, width + 1))]
    for term in plan_terms(problem, plan, parameters):
        columns = np.broadcast_arrays(term.weight, *term.vector)
        blocks.append(np.reshape(columns, (width + 1, -1)).T)
    table = np.concatenate(blocks)
    weights = table[:, :1]
    with np.errstate(all="ignore"):
        rows = np.sqrt(np.abs(weights)) * np.where(weights == 0, 0.0, table[:, 1:])
        if not np.isfinite(rows**2).all():
            cause = "the model has no finite information under this plan; check its formulas at these values"
            raise NoInformationError(". ".join(filter(None, [cause, problem.observation.limitation()])))
    return rows, np.sign(weights)
