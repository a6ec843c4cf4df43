"""A plan carried out many times: data are drawn from the model, and fitted as real data would be."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from adtopt.estimation.coordinates import coordinates_of
from adtopt.estimation.intervals import covariances, parameter_estimates, target_estimates
from adtopt.estimation.joint import JointLikelihood
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.likelihood import Evaluation, Likelihood
from adtopt.estimation.maximise import diagnose, maximise
from adtopt.estimation.refinement import fine_enough
from adtopt.estimation.sample import planned
from adtopt.formulations.designs.earlier import EarlierTest
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.assess import Assessment, assess
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.read import read_problem
from adtopt.symbolic.errors import InputError, NoPlanError

MAX_READINGS = 1_000_000  # in one run
_BATCH_READINGS = 40_000  # the runs of a batch are fitted at once, in arrays of about this size
_BATCH_RUNS = 500


@dataclass(frozen=True, eq=False)
class Runs:
    """A row for each run, and a column for each parameter, then one for the target if there is one."""

    estimates: np.ndarray  # NaN in a failed run, and for a parameter that ran to infinity
    covered: np.ndarray  # whether the run's own interval holds the true value
    failed: np.ndarray  # for each run: no maximum was found, or the target is not finite there
    on_boundary: np.ndarray  # for each run


@dataclass(frozen=True, eq=False)
class Experiment:
    """A plan with whole units, on a problem whose parameters are taken as the truth."""

    stated: Problem
    plan: Plan

    @cached_property
    def problem(self) -> Problem:
        return self.stated.with_chosen(self.plan.chosen)

    @cached_property
    def asymptotic(self) -> Assessment:
        assessment = assess(self.problem, self.plan)
        if assessment.criterion == np.inf:
            lost = ", ".join(name for name, error in assessment.standard_errors.items() if error == np.inf)
            raise NoPlanError(f"the plan cannot estimate {lost}, so no run could be fitted; add levels or inspections")
        return assessment

    @property
    def readings(self) -> int:
        """With those of earlier tests, which are drawn anew in each run."""
        groups = (group for plan in (self.plan, *self.stated.earlier) for group in plan.groups)
        return sum(round(group.units) * max(1, group.inspections) for group in groups)

    @cached_property
    def likelihood(self) -> Likelihood:
        if self.readings > MAX_READINGS:
            raise InputError(f"the plan has {self.readings:,} readings, and at most {MAX_READINGS:,} can be simulated")
        parts = [self._likelihood_of(self.problem, self.plan)]
        for test in self.stated.earlier:
            parts.append(self._likelihood_of(replace(self.stated, stated_design=test.watched_as, done=None), test))
        return JointLikelihood(self.problem, parts[0].sample, parts=tuple(parts)) if parts[1:] else parts[0]

    def _likelihood_of(self, problem: Problem, plan: Plan) -> Likelihood:
        likelihood = likelihood_of(problem, planned(plan))
        likelihood.check_layout()
        if not likelihood.finest:
            return likelihood
        return fine_enough(likelihood, self.point, likelihood.draw(self.point, np.random.default_rng(0), 1), self.free)

    @property
    def cautions(self) -> list[str]:
        cautions = self.likelihood.cautions(self.point)
        if not self.likelihood.finest:  # only a path that needs quadrature can end
            return cautions
        runs = max(1, _BATCH_READINGS // self.readings)
        if lost := np.isnan(self.likelihood.draw(self.point, np.random.default_rng(0), runs)).mean():
            cautions.append(
                f"About {100 * lost:.2g}% of the readings were lost, since their unit's path has no value by then. "
                "The asymptotic figures count on all; a shorter test would lose fewer."
            )
        return cautions

    @property
    def point(self) -> np.ndarray:
        return np.array([[*self.problem.parameters.values()]])

    @property
    def truth(self) -> np.ndarray:
        return np.append(self.point, [] if self.asymptotic.target is None else self.asymptotic.target)

    @cached_property
    def free(self) -> np.ndarray:
        """The parameters that are fitted. A singular plan holds a few at the truth, which moves nothing estimable."""
        null = self.asymptotic.covariance.null
        free = np.ones(self.point.size, bool)
        if null.shape[1]:
            free[linalg.qr(null.T, pivoting=True)[2][: null.shape[1]]] = False
        return free

    def batches(self, runs: int, seed: int) -> list["Batch"]:
        """Their sizes and seeds depend on nothing but the plan, so it does not matter who runs them."""
        size = min(_BATCH_RUNS, max(1, _BATCH_READINGS // self.readings))
        document = self.stated.document
        parameters = self.stated.parameters
        return [
            Batch(document, parameters, self.plan, (seed, index), min(size, runs - begin), self.stated.kept)
            for index, begin in enumerate(range(0, runs, size))
        ]

    @np.errstate(all="ignore")
    def run(self, generator: np.random.Generator, runs: int) -> Runs:
        likelihood = self.likelihood
        coordinates = coordinates_of(self.problem)
        free = self.free
        observed = likelihood.draw(self.point, generator, runs)
        if self.problem.design.withdraws:
            observed = likelihood.withdrawn(self.point, observed)
        resolution = likelihood.resolution(observed)

        def surface(points: np.ndarray, members: np.ndarray) -> Evaluation:
            value, gradient, curvature = likelihood.evaluate(points, observed[:, members]).divided(resolution[members])
            return Evaluation(value, gradient * free, curvature * np.outer(free, free) + np.diag(~free))

        points = maximise(surface, coordinates, np.repeat(self.point, runs, axis=0))
        ends = diagnose(surface, coordinates, points, likelihood.finest > 0)
        points[~ends.stationary] = self.point
        covariance = covariances(likelihood.sandwich(points, observed), ends.held | ~free)
        found = [parameter_estimates(points, covariance, coordinates)]
        if (target := self.problem.objective.target) is not None:
            found.append(target_estimates(self.problem, target, points, covariance))
        value, low, high = (np.column_stack([getattr(e, key) for e in found]) for key in ("value", "low", "high"))
        failed = ~ends.stationary | ~likelihood.informative(observed) | ~np.isfinite(value).all(axis=1)
        value[:, : free.size][ends.runaway & np.isinf(ends.limit)] = np.nan
        value[failed] = np.nan
        return Runs(value, (low <= self.truth) & (self.truth <= high), failed, ~ends.interior & ~failed)


@dataclass(frozen=True)
class Batch:
    """A job that can be sent to another process."""

    document: Mapping[str, Any]
    parameters: Mapping[str, float]
    plan: Plan
    seed: tuple[int, int]
    runs: int
    kept: tuple[EarlierTest, ...] = ()


_last: list[tuple[tuple[Any, ...], Experiment]] = []  # a worker derives the model once for all its batches


def run_batch(batch: Batch) -> Runs:
    key = batch.document, batch.parameters, batch.plan, batch.kept
    if not (known := [experiment for other, experiment in _last if other == key]):
        problem = replace(read_problem(batch.document), parameters=batch.parameters, kept=batch.kept)
        known = [Experiment(problem, batch.plan)]
        _last[:] = [(key, known[0])]
    return known[0].run(np.random.default_rng(batch.seed), batch.runs)
