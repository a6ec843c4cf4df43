"""What is known before the test: the information of earlier units, folded into a few terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from adtopt.formulations.designs.earlier import Cohort, CohortStep
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import Values
from adtopt.symbolic.terms import Increment, Step, Term


class Contribution(NamedTuple):
    """Of units that are treated alike."""

    units: float
    terms: list[Term]  # of one of them


def known(problem: Problem, parameters: Values | None = None) -> list[Contribution]:
    """The verdict and every bound take it from here.

    A cohort's units stand as so many copies of their mean. That leaves every sum as it is, and a bound that is concave
    in a unit's terms, as that of a sandwich is, can only rise by it.
    """
    return _known_at(problem, tuple((parameters or problem.parameters).items())) if problem.earlier else []


@lru_cache(maxsize=256)  # every plan that is judged needs it, and a pilot test may have thousands of schedules
@np.errstate(all="ignore")
def _known_at(problem: Problem, parameters: tuple[tuple[str, float], ...]) -> list[Contribution]:
    contributions = []
    for test in problem.earlier:
        observation = test.observation(problem.model)
        for cohort in test.cohorts:
            values = [problem.values(step.stress, test.chosen, dict(parameters)) for step in cohort.steps]
            if cohort.steps[0].length.any():
                terms = _terms(observation, cohort, values)
            else:
                terms = observation.unaged_terms(values[0])
            units = float(cohort.units.sum())
            contributions.append(Contribution(units, _folded(terms, cohort.units / units)))
    return contributions


def _terms(observation: Observation, cohort: Cohort, values: Sequence[Values]) -> list[Term]:
    steps = [
        Step(own, _increments(step, observation.sequential), step.length, step.length)
        for step, own in zip(cohort.steps, values, strict=True)
    ]
    return observation.terms([replace(steps[0], baseline=cohort.baseline), *steps[1:]])


def _increments(step: CohortStep, one_by_one: bool) -> list[Increment]:
    increments = [Increment(None, end) for end in step.ends[:1]]
    starts = step.ends[:-1]
    gaps = np.diff(step.ends, axis=0)
    if one_by_one:
        increments += map(Increment, starts, gaps)
    elif len(gaps):
        increments.append(Increment(starts, gaps, np.ones(gaps.shape)))
    return increments


def _folded(terms: Sequence[Term], shares: np.ndarray) -> list[Term]:
    """The mean over the columns. A QR factorisation shortens the rows without squaring them, so it costs no digits."""
    if not terms:
        return []
    blocks = [np.broadcast_arrays(term.weight * shares, *term.vector) for term in terms]
    table = np.concatenate([np.reshape(block, (len(block), -1)).T for block in blocks])
    weights = table[:, 0]
    folded = []
    for sign, chosen in ((1.0, ~(weights <= 0)), (-1.0, weights < 0)):  # NaN stays, for the verdict to find
        if chosen.any():
            rows = np.asarray(np.linalg.qr(np.sqrt(np.abs(weights[chosen, None])) * table[chosen, 1:], mode="r"))
            folded.append(Term(sign, list(rows.T[..., None])))
    return folded
