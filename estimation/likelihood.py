"""What every kind of likelihood provides.

All work on a batch: `points` has a row of parameter values for each member, and `observed` a column for each, or one
column for all. The members are the starts of one fit, or the runs of a simulation.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.sample import Sample
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Value, is_zero
from adtopt.symbolic.terms import Term

Score = tuple[Value, Sequence[Value]]  # the derivative of a log-density in some quantity, and that quantity's gradient


class Evaluation(NamedTuple):
    """For each member: the log-likelihood, its exact gradient, and a semidefinite stand-in for minus its Hessian."""

    value: np.ndarray  # not finite where the parameters are not allowed
    gradient: np.ndarray
    curvature: np.ndarray

    def divided(self, by: np.ndarray) -> "Evaluation":
        return Evaluation(self.value / by, self.gradient / by[:, None], self.curvature / by[:, None, None])


class BreadAndMeat(NamedTuple):
    """The covariance is bread⁻¹ meat bread⁻¹. Under maximum likelihood both are the information."""

    bread: np.ndarray
    meat: np.ndarray


def summed(
    points: np.ndarray,
    log_density: np.ndarray,
    scores: Iterable[Score],
    terms: Sequence[Term],
    missing: np.ndarray | None = None,
) -> Evaluation:
    """The sum over the rows that are not `missing`, with the gradient by the chain rule."""
    if missing is not None and missing.any():

        def present(value: Value) -> Value:
            return value if is_zero(value) else np.where(missing, 0.0, value)

        log_density = present(log_density)
        scores = [(present(derivative), list(map(present, vector))) for derivative, vector in scores]
        terms = [Term(present(term.weight), list(map(present, term.vector))) for term in terms]
    gradient = np.zeros(points.shape)
    for derivative, vector in scores:
        for i, entry in enumerate(vector):
            if not is_zero(entry):
                gradient[:, i] += np.broadcast_to(derivative * entry, log_density.shape).sum(axis=0)
    by_row = [replace(term, weight=np.broadcast_to(term.weight, log_density.shape)) for term in terms]
    return Evaluation(log_density.sum(axis=0), gradient, matrix_of(points, by_row))


def matrix_of(points: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    return assembled(terms, np.eye(points.shape[1]), len(points)).transpose(2, 0, 1)


def together(evaluations: Iterable[Evaluation]) -> Evaluation:
    return Evaluation(*(np.sum(parts, axis=0) for parts in zip(*evaluations, strict=True)))


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    problem: Problem
    sample: Sample
    fineness: int = 1  # of a quadrature, from 0 up to `finest`

    is_likelihood = True  # false if the value is only a measure of fit
    has_em = False

    @property
    @abstractmethod
    def method(self) -> str:
        """How the estimates are found, for people to read."""

    @property
    @abstractmethod
    def rows(self) -> np.ndarray:
        """The rows of the sample that give an observation."""

    @property
    @abstractmethod
    def observed(self) -> np.ndarray:
        """The sample's own observations, as one column."""

    @abstractmethod
    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation: ...

    @abstractmethod
    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Of the sample's own observations, standardised. `point` is a batch of one."""

    @abstractmethod
    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        """Observations at the sample's times and stresses, with a column for each run."""

    def withdrawn(self, point: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """From `draw`: the same with NaN for all that follows a unit's first reading past the threshold."""
        raise NotImplementedError("only independent increments can be planned with withdrawal")

    @property
    def finest(self) -> int:
        """0 if nothing is integrated numerically."""
        return 0

    def em(self, coordinates: Coordinates, start: np.ndarray) -> np.ndarray:
        """With `has_em`: the point that the EM algorithm reaches."""
        raise NotImplementedError

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        information = self.evaluate(points, observed).curvature
        return BreadAndMeat(information, information)

    @property
    def drawn_from(self) -> str:
        return "the exact law of the model"

    def check(self) -> None:  # noqa: B027
        """Raise an InputError if the model cannot have produced the sample."""

    def check_layout(self) -> None:  # noqa: B027
        """Raise an InputError if no readings at these times and stresses could be fitted."""

    def mean_falls(self, point: np.ndarray) -> bool:
        """Whether the mean degradation falls on the whole, over the times at which the sample was read."""
        return False

    def blind_spot(self, confounded: Sequence[str]) -> str | None:
        """Why the method itself may be unable to tell these parameters apart, and the cure."""
        return None

    def check_edge(self) -> None:  # noqa: B027
        """Called if the search ends at no proper maximum. Raise an InputError if the sample shows why."""

    def obstacle_at(self, point: np.ndarray) -> str | None:
        """Why a search that was still improving could not go on from this point, if that is known."""
        return None

    def informative(self, observed: np.ndarray) -> np.ndarray:
        """Which columns can be fitted at all."""
        return np.ones(observed.shape[1], bool)

    def cautions(self, point: np.ndarray) -> list[str]:
        """Reasons to doubt the method at these parameter values."""
        return []

    def misfits(self, point: np.ndarray) -> list[str]:
        """Ways in which the sample contradicts the fitted model."""
        return []

    def resolution(self, observed: np.ndarray) -> np.ndarray:
        """For each column, the change of the value that counts as one unit of log-likelihood in the search."""
        return np.ones(observed.shape[1])

    def values(self, points: np.ndarray, rows: np.ndarray) -> Mapping[str, Value]:
        """Every name's value, with a row for each of `rows` and a column for each member."""
        stress = {name: column[rows, None] for name, column in self.sample.stress.items()}
        return self.problem.values(stress, parameters=dict(zip(self.problem.parameters, points.T, strict=True)))


class PathReadings(Likelihood):
    """An observation is a reading itself, at time 0 too."""

    @cached_property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.sample.degradation))

    @cached_property
    def observed(self) -> np.ndarray:
        return self.sample.degradation[self.rows, None]

    @cached_property
    def _heads(self) -> np.ndarray:
        """Each unit's first observation."""
        return np.flatnonzero(np.diff(self.sample.unit[self.rows], prepend=-1))
