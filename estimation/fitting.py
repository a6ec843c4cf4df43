"""A model fitted to a sample: estimates, their precision, and what a plan or a plot needs of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from adtopt.estimation.coordinates import Coordinates, coordinates_of
from adtopt.estimation.falls import fall_and_cure, overall_fall, receding_drift
from adtopt.estimation.intervals import Estimates, covariances, parameter_estimates, target_estimates
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.likelihood import BreadAndMeat, Likelihood
from adtopt.estimation.logarithms import missing_logarithm
from adtopt.estimation.refinement import at_fineness, refine
from adtopt.estimation.sample import Sample
from adtopt.estimation.search import search
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.read import revised
from adtopt.formulations.reading.scenarios import sobol
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import evaluate
from adtopt.symbolic.targets import Quantile, Target, customary_targets

_PART_ROWS = 40_000
_USUAL_SHARE = 0.1  # the quantile of the lifetime that is given when the problem names no target
_LARGEST_MOVE = 0.2  # a target that moves by more standard errors along a ridge runs away with the parameters
_OUTLIER = 6.0  # in standard deviations


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem  # at the estimates. An estimated Tweedie power is its last parameter
    sample: Sample
    method: str
    coordinates: Coordinates
    covariance: np.ndarray
    ridge: np.ndarray  # a long move on towards the boundary, which the likelihood hardly feels; zero if there is none
    log_likelihood: float | None  # None under least squares
    em_log_likelihood: float | None
    residuals: np.ndarray  # standardised, for each row of the sample; NaN where a row gives no observation
    boundary: Mapping[str, float]  # the parameters that run to a boundary, and that boundary
    warnings: tuple[str, ...]
    cure_for_falling: str | None = None  # if the readings and the fitted mean clearly fall

    @property
    def observations(self) -> int:
        return round(self.sample.counts[~np.isnan(self.residuals)].sum())

    @property
    def power(self) -> float:
        """Of a process."""
        return float(evaluate(self.problem.model.variance_power, self.problem.parameters))

    @property
    def aic(self) -> float | None:
        return self._penalised(2.0)

    @property
    def bic(self) -> float | None:
        return self._penalised(math.log(self.observations))

    def _penalised(self, price: float) -> float | None:
        return None if self.log_likelihood is None else price * len(self.problem.parameters) - 2 * self.log_likelihood

    @property
    def _point(self) -> np.ndarray:
        return np.array([[*self.problem.parameters.values()]])

    def variance(self, gradient: np.ndarray) -> float:
        """Of a function of the parameters with this gradient. Infinite if it runs away with them to a boundary."""
        variance = float(gradient @ self.covariance @ gradient)
        return math.inf if (gradient @ self.ridge) ** 2 > _LARGEST_MOVE**2 * abs(variance) else variance

    @cached_property
    def estimates(self) -> Estimates:
        """Of the parameters, as a batch of one."""
        known = np.array([np.nan if name in self.boundary else 1.0 for name in self.problem.parameters])
        return parameter_estimates(self._point, (self.covariance * known)[None], self.coordinates)

    @cached_property
    def target(self) -> tuple[Target, Estimates] | None:
        """The problem's target, or else a low quantile of the lifetime."""
        model = self.problem.model
        objective = self.problem.stated_objective
        if objective and objective.target:
            target = replace(objective.target, model=model)
        elif model.has_lifetime:
            target = Quantile(model, _USUAL_SHARE)
        else:
            return None
        try:
            return target, self._estimates_of(target)
        except InputError:
            if self.cure_for_falling is None:
                raise
            raise InputError(self.cure_for_falling) from None

    @cached_property
    def customary(self) -> dict[str, Estimates]:
        """By name: the quantities in which engineers state the law, at the use condition."""
        targets = customary_targets(self.problem.model)
        return {name: self._estimates_of(target) for name, target in targets.items()}

    def _estimates_of(self, target: Target) -> Estimates:
        estimates = target_estimates(self.problem, target, self._point, self.covariance[None])
        if self.boundary:
            move = target_estimates(self.problem, target, self._point, np.outer(self.ridge, self.ridge)[None])
            if not move.standard_error[0] <= _LARGEST_MOVE * estimates.standard_error[0]:
                return Estimates(*np.full((4, 1), np.nan))
        return estimates

    def mean_path(self, unit: int, times: np.ndarray) -> np.ndarray:
        """The fitted mean degradation at `times`, under the stresses that a unit (by its index) went through."""
        own = self.sample.take(self.sample.unit == unit)
        heads = np.flatnonzero(own.first | own.changed)
        begun = own.before(own.time, 0.0)[heads]
        steps = [
            (
                self.problem.values({name: column[row] for name, column in own.stress.items()}),
                np.clip(times - b, 0, e - b),
            )
            for row, b, e in zip(heads, begun, [*begun[1:], np.inf], strict=True)
        ]
        with np.errstate(all="ignore"):
            return self.problem.model.mean_path(steps) + np.zeros(len(times))

    def plausible(self) -> np.ndarray:
        """Seeded Sobol points from the estimates' normal law, in the coordinates that keep their signs."""
        (slopes,) = self.coordinates.slopes(self._point)
        errors = np.sqrt(np.diag(self.covariance))
        root = (errors / slopes)[:, None] * np.linalg.cholesky(self.covariance / np.outer(errors, errors))
        normal = special.ndtri(sobol(len(errors)))
        # So few points miss the mean and the covariance by several per cent; they are made to match.
        normal -= normal.mean(axis=0)
        normal = np.linalg.solve(np.linalg.cholesky(normal.T @ normal / len(normal)), normal.T).T
        return self.coordinates.outward(self.coordinates.inward(self._point) + normal @ root.T)


def _with_free_power(problem: Problem, sample: Sample) -> Problem:
    varied = {name for s in problem.stresses if np.ptp(sample.stress[s.name]) for name in (s.name, s.symbol) if name}
    model, start = problem.model.with_free_power(varied, problem.use_values())
    return replace(problem, model=model, parameters={**problem.parameters, model.names[-1]: start})


@np.errstate(all="ignore")
def _mean_falls(problem: Problem, sample: Sample) -> bool:
    likelihood = likelihood_of(problem, sample.excerpt(_PART_ROWS))
    return likelihood.mean_falls(np.array([[*problem.parameters.values()]]))


def _fit_falling(problem: Problem, sample: Sample, cure: str) -> Fit:
    """Readings that clearly fall are fitted only by a model that follows them down."""
    if not problem.model.mean_may_fall:
        raise InputError(cure)
    likelihood_of(problem, sample).check()
    try:
        fit = _fit_with_power(problem, sample)
    except InputError:
        if _mean_falls(problem, sample):  # the model was meant to fall, so the fault lies elsewhere
            raise
        raise InputError(cure) from None
    if not _mean_falls(fit.problem, sample):
        raise InputError(cure)
    return replace(fit, cure_for_falling=cure)


def fit_sample(problem: Problem, sample: Sample) -> Fit:
    fall = overall_fall(problem, sample)
    cure = fall_and_cure(problem, fall) if fall else ""
    fit = _fit_falling(problem, sample, cure) if fall and fall.clear else _fit_with_power(problem, sample)
    warnings = [*fit.warnings]
    if receding := receding_drift(fit.problem):
        warnings.append(receding)
    if missing := missing_logarithm(problem, fit.problem):
        warnings.append(missing)
    if fall and (receding or fit.boundary or (fall.clear and problem.model.threshold is not None)):
        warnings.append(f"{cure[0].upper()}{cure[1:]}.")
    return replace(fit, warnings=tuple(warnings))


def _fit_with_power(problem: Problem, sample: Sample) -> Fit:
    if not (problem.file.data and problem.file.data.estimate_power):
        return _fit(problem, sample)
    fit = _fit(_with_free_power(problem, sample), sample)
    if not 0 < (power := fit.power) < 1:
        return fit
    note = f"The likeliest power is {power:.3g}, but no Tweedie law has one between 0 and 1; it was set to {{}}."
    ends = {end: _fit(revised(problem, {"model.power": end}), sample) for end in (0, 1)}
    end = max(ends, key=lambda end: ends[end].log_likelihood or 0.0)
    return replace(ends[end], warnings=(note.format(end), *ends[end].warnings))


@np.errstate(all="ignore")
def _fit(problem: Problem, sample: Sample) -> Fit:
    whole = likelihood_of(problem, sample)
    size = len(problem.parameters)
    whole.check()
    if (observations := round(sample.counts[whole.rows].sum())) < size:
        raise InputError(f"the data hold {observations} observations, too few for {size} parameters")
    parts = [likelihood_of(problem, part) for part in sample.parts(_PART_ROWS)]
    used = [part for part in parts if len(part.rows)]
    coordinates = coordinates_of(problem)
    peak = search(whole, used, coordinates)
    refined = refine(whole, used, coordinates, peak) if whole.finest else None
    if refined:
        peak = refined.peak
        whole = replace(whole, fineness=refined.fineness)
        used = at_fineness(used, refined.fineness)
    point = peak.point
    estimates = dict(zip(problem.parameters, peak.point[0].tolist(), strict=True))
    if not peak.diagnosis.interior[0]:
        whole.check_edge()
    if not peak.diagnosis.stationary[0]:
        reached = ", ".join(f"{name} = {value:.4g}" for name, value in estimates.items())
        if obstacle := whole.obstacle_at(point):
            raise InputError(f"the fit found no maximum, and stopped at {reached}: {obstacle}")
        raise InputError(
            f"the fit found no maximum: it was still improving at {reached}. The model may not suit the data, or "
            "fit them without any scatter; else try other starting values in [parameters]"
        )
    ends = zip(problem.parameters, peak.diagnosis.limit[0].tolist(), peak.diagnosis.runaway[0], strict=True)
    boundary = {name: end for name, end, runaway in ends if runaway}
    sandwich = BreadAndMeat(*np.sum([part.sandwich(point, part.observed) for part in used], axis=0))
    (covariance,) = covariances(sandwich, peak.diagnosis.held)
    held = peak.diagnosis.held[0] * np.where(
        coordinates.signed | coordinates.bounded, coordinates.slopes(point)[0], np.maximum(np.abs(point[0]), 1)
    )
    residuals = np.concatenate([_by_row(part, point) for part in parts])
    excerpt = likelihood_of(problem, sample.excerpt(_PART_ROWS))
    warnings = [*excerpt.cautions(point), *excerpt.misfits(point), *(refined.warnings if refined else ())]
    worst = int(np.nanargmax(np.abs(residuals)))
    if sample.failed is None and abs(residuals[worst]) > _OUTLIER + math.log10(len(sample)):
        warnings.append(f"The reading of {sample.place(worst)} is {abs(residuals[worst]):.0f} standard deviations off.")
    return Fit(
        replace(problem, parameters=estimates),
        sample,
        whole.method + (refined.remark if refined else ""),
        coordinates,
        covariance,
        held
        - covariances(BreadAndMeat(sandwich.bread, sandwich.bread), peak.diagnosis.held)[0] @ sandwich.bread[0] @ held,
        float(peak.diagnosis.value[0]) if whole.is_likelihood else None,
        peak.em_log_likelihood,
        residuals,
        boundary,
        tuple(warnings),
    )


def _by_row(likelihood: Likelihood, point: np.ndarray) -> np.ndarray:
    residuals = np.full(len(likelihood.sample), np.nan)
    if len(likelihood.rows):
        residuals[likelihood.rows] = likelihood.residuals(point)
    return residuals
