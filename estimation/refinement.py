"""A likelihood that is integrated numerically gets finer rules, until a finer one would not change the fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.likelihood import Evaluation, Likelihood
from adtopt.estimation.maximise import diagnose, inverse, maximise
from adtopt.estimation.search import ROUGH_ITERATIONS, BestPoint, surface_of

# Each bounds both the change of the log-likelihood and the move of the estimates, in standard errors.
_SETTLED = 0.002
_DOUBTFUL = 0.05


@dataclass(frozen=True, eq=False)
class Refined:
    fineness: int
    peak: BestPoint
    change: float  # that the neighbouring rule makes

    @property
    def remark(self) -> str:
        """To follow the name of the method."""
        return f", whose error in the log-likelihood is about {max(self.change, 1e-9):.1g}"

    @property
    def warnings(self) -> list[str]:
        if self.change <= _DOUBTFUL:
            return []
        return [
            f"The quadrature has not settled: its two finest rules differ by {self.change:.2g} in the log-likelihood "
            "or in standard errors of the estimates. A unit's readings say little about its coefficients; take the "
            "fit as rough, or use fewer random coefficients."
        ]


def at_fineness(parts: list[Likelihood], fineness: int) -> list[Likelihood]:
    return [replace(part, fineness=fineness) for part in parts]


def _move(own: Evaluation, gradient: np.ndarray, free: np.ndarray) -> float:
    """How many standard errors such a gradient would move the `free` estimates."""
    pull = gradient[0, free]
    return math.sqrt(abs(pull @ inverse(own.curvature[0][np.ix_(free, free)]) @ pull))


def _change(parts: list[Likelihood], peak: BestPoint, fineness: int, other: int) -> float:
    own, next_one = (surface_of(at_fineness(parts, f))(peak.point, np.arange(1)) for f in (fineness, other))
    # Only at a proper maximum should the gradient itself vanish.
    pull = next_one.gradient - (0.0 if peak.diagnosis.interior[0] else own.gradient)
    change = np.maximum(abs(next_one.value[0] - own.value[0]), _move(own, pull, ~peak.diagnosis.runaway[0]))
    return float(change) if np.isfinite(change) else math.inf


@np.errstate(all="ignore")
def fine_enough(likelihood: Likelihood, point: np.ndarray, observed: np.ndarray, free: np.ndarray) -> Likelihood:
    """For the runs of a simulation: the first rule whose estimates from `observed` a finer one would hardly move."""
    while likelihood.fineness < likelihood.finest:
        finer = replace(likelihood, fineness=likelihood.fineness + 1)
        own = likelihood.evaluate(point, observed)
        if not _move(own, finer.evaluate(point, observed).gradient - own.gradient, free) > _DOUBTFUL:
            break
        likelihood = finer
    return likelihood


@np.errstate(all="ignore")
def refine(whole: Likelihood, parts: list[Likelihood], coordinates: Coordinates, peak: BestPoint) -> Refined:
    fineness = whole.fineness
    while fineness < whole.finest:
        change = _change(parts, peak, fineness, fineness + 1)
        if change <= _SETTLED:
            return Refined(fineness, peak, change)
        fineness += 1
        surface = surface_of(at_fineness(parts, fineness))
        point = maximise(surface, coordinates, peak.point, ROUGH_ITERATIONS)
        peak = replace(peak, point=point, diagnosis=diagnose(surface, coordinates, point, by_quadrature=True))
    return Refined(fineness, peak, _change(parts, peak, fineness, fineness - 1))
