"""The total information of a plan: what is already known, plus units × the information of a unit in each group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.known import Contribution, known
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Value, Values, is_zero
from adtopt.symbolic.terms import Increment, Step, Term


class NoInformationError(InputError):
    """The information is not finite, or is not worked out."""


def steps_of(problem: Problem, plan: Plan, profile: Sequence[Group], parameters: Values | None = None) -> list[Step]:
    """A profile in the law's terms, inspection by inspection."""
    steps = []
    begun = 0.0
    for group in profile:
        ends = np.array([time for time in group.times if time > 0]) - begun
        increments = [Increment(None, float(end)) for end in ends[:1]]
        if problem.observation.sequential:
            increments += map(Increment, ends[:-1].tolist(), np.diff(ends).tolist())
        elif len(ends) > 1:
            increments.append(Increment(ends[:-1, None], np.diff(ends)[:, None], np.ones((len(ends) - 1, 1))))
        values = problem.values(group.stress, plan.chosen, parameters)
        baseline = bool(len(ends)) and group.times[0] == 0
        steps.append(Step(values, increments, group.duration, group.duration, baseline=baseline))
        begun += group.duration
    return steps


@np.errstate(all="ignore")
def _contributions(problem: Problem, plan: Plan, parameters: Values | None) -> list[Contribution]:
    return [
        Contribution(profile[0].units, problem.observation.terms(steps_of(problem, plan, profile, parameters)))
        for profile in plan.profiles
    ]


@np.errstate(all="ignore")
def summed(contributions: Sequence[Contribution]) -> list[Term]:
    return [replace(term, weight=units * term.weight) for units, terms in contributions for term in terms]


def plan_terms(problem: Problem, plan: Plan, parameters: Values | None = None) -> list[Term]:
    return summed([*known(problem, parameters), *_contributions(problem, plan, parameters)])


def assembled(terms: Sequence[Term], basis: np.ndarray, plans: int = 1) -> np.ndarray:
    """basis' (the sum of the terms) basis, with the shape (size, size, plans).

    The basis is applied to the vectors, before they are squared, so a poor scaling costs few digits.
    """
    total = np.zeros((basis.shape[1], basis.shape[1], plans))
    for term in terms:
        if is_zero(term.weight):
            continue
        entries = (term.weight, *term.vector, *(term.partner or ()))
        shape = np.broadcast_shapes((1, plans), *map(np.shape, entries))
        left = _in_basis(term.vector, basis, shape)
        right = left if term.partner is None else _in_basis(term.partner, basis, shape)
        product = np.einsum("ijn,kjn->ikn", left * term.weight, right)
        total += product if term.partner is None else (product + product.transpose(1, 0, 2)) / 2
    return total


def factored(terms: Sequence[Term], basis: np.ndarray, plans: int) -> tuple[np.ndarray, np.ndarray]:
    """Of terms without partners: weights, shaped (terms, plans), and vectors in the basis, (size, terms, plans)."""
    weights = [np.empty((0, plans))]
    vectors = [np.empty((basis.shape[1], 0, plans))]
    for term in terms:
        if not (is_zero(term.weight) or all(map(is_zero, term.vector))):
            shape = np.broadcast_shapes((1, plans), *map(np.shape, (term.weight, *term.vector)))
            weights.append(np.broadcast_to(term.weight, shape))
            vectors.append(_in_basis(term.vector, basis, shape))
    return np.concatenate(weights), np.concatenate(vectors, axis=1)


def _in_basis(vector: Sequence[Value], basis: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    stacked = np.empty((len(vector), *shape))
    for row, entry in zip(stacked, vector, strict=True):
        row[...] = entry
    return (basis.T @ stacked.reshape(len(vector), -1)).reshape(-1, *shape)
