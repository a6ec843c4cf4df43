"""A process in a destructive test: each unit gives one increment from the start, which may be known only by a limit."""

from dataclasses import replace
from functools import cache, cached_property
from typing import cast

import numpy as np
import sympy as sp
from scipy import special

from adtopt.estimation.increments import Increments
from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, summed, together
from adtopt.estimation.observed_information import observed_information
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.families import MEAN, SPREAD, Family, Y, normal_failure
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.program import Program, add, multiply
from adtopt.symbolic.tails import complement
from adtopt.symbolic.terms import Term


@cache
def _tails(family: Family) -> Program:
    """P(increment > Y) and its complement, then the former's derivatives in the mean and in the log spread."""
    # A process that only rises has passed a level just if it is above it.
    exceedance = family.failure_probability if family.positive else normal_failure(family.power)
    assert exceedance is not None
    above = exceedance(MEAN, SPREAD, sp.S(1), Y)
    return Program([above, complement(above), above.diff(MEAN), SPREAD * above.diff(SPREAD)])


class CensoredIncrements(Increments):
    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the distribution function of an increment is known."""
        model = cast(Process, problem.model)
        return model.family_name in ("wiener", "gamma", "inverse-gaussian")

    @cached_property
    def _sides(self) -> np.ndarray:
        return self.sample.sides[self.rows]

    def _part(self, chosen: np.ndarray) -> Increments:
        return Increments(self.problem, replace(self.sample.take(self.rows[chosen]), censored=None))

    @cached_property
    def _exact(self) -> Increments:
        return self._part(self._sides == 0)

    @cached_property
    def _limits(self) -> Increments:
        return self._part(self._sides != 0)

    def _beyond(self, points: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, list]:
        """The probability of lying beyond each limit, and the gradient of its logarithm."""
        side = self._sides[self._sides != 0, None]
        mean, spread, of_mean, of_spread = self._limits.moments(points)
        at = {Y.name: limits, MEAN.name: mean, SPREAD.name: spread}
        above, below, in_mean, in_spread = _tails(self.model.family)(at)
        share = np.asarray(np.where(side > 0, above, below))
        pairs = zip(of_mean, of_spread, strict=True)
        return share, [side * add(multiply(in_mean, a), multiply(in_spread, b)) / share for a, b in pairs]

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        share, score = self._beyond(points, observed[self._sides != 0])
        parts = [summed(points, np.log(share), [(1.0, score)], [Term(1.0, score)])]
        if len(self._exact.rows):
            parts.append(self._exact.evaluate(points, observed[self._sides == 0]))
        return together(parts)

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        information = observed_information(self, points, observed)
        return BreadAndMeat(information, information)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """That of a censored reading is the normal score of the median beyond its limit."""
        residuals = super().residuals(point)
        limited = self._sides != 0
        share, _ = self._beyond(point, self.observed[limited])
        residuals[limited] = -self._sides[limited] * special.ndtri(share[:, 0] / 2)
        return residuals

    def check(self) -> None:
        if self._sides.all():
            raise InputError("all readings are censored; a fit needs some that are exact")
        super().check()
