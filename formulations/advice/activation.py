"""The activation energy of a temperature, from the model's own acceleration.

    energy = k × log(factor) / (1 / T_use − 1 / T_highest)

For the life, the factor is how much longer a typical unit takes in use to come as far as at the highest level. For the
rate, it is how much further that unit comes at the highest level in the same time. On a clock t^q the second energy is
q times the first. Any other stress stays at its use level.

A temperature has an energy if its scale is arrhenius, or if the model's own formula gives the same one halfway up.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.symbolic import scales
from adtopt.symbolic.program import Values
from adtopt.symbolic.wald import CONFIDENCE, IntervalScale

BOLTZMANN = 8.617333262e-5  # eV per kelvin

_STEP = 1e-5  # of a central difference, relative to the value
_ROUNDING = 1e-8  # a logarithm that changes by less when a parameter doubles does not depend on it
_ALIKE = 1e-4  # two logarithms of a factor that differ by a smaller share are the same
_LEAST_SPAN = 0.02  # of the absolute temperature: over less, any smooth formula looks like Arrhenius's
_LOG_FACTORS = np.arange(1.0, 61.0)  # among which that of the life is bracketed


@dataclass(frozen=True, eq=False)
class ActivationEnergy:
    """In eV. The standard error and the interval are infinite where the test cannot estimate it."""

    stress: str
    of: str  # "life" or "rate"
    value: float
    standard_error: float
    low: float
    high: float
    confidence: float
    gradient: np.ndarray  # in the parameters


def parameter_gradient(function: Callable[[Values], float], parameters: Values) -> np.ndarray:
    """Of a logarithm, by central differences."""
    gradient = []
    for name, value in parameters.items():
        size = abs(value) or 1.0
        below, above = (function({**parameters, name: value + sign * _STEP * size}) for sign in (-1, 1))
        slope = (above - below) / (2 * _STEP)
        gradient.append(0.0 if abs(slope) < _ROUNDING else slope / size)
    return np.array(gradient)


def _root(rising: Callable[[float], float]) -> float:
    """The one next to 0; NaN if there is none."""
    direction = -np.sign(rising(0.0))
    far = next((end for end in direction * _LOG_FACTORS if direction * rising(end) > 0), None)
    if far is None or math.isnan(rising(far - direction)):
        return math.nan
    return float(optimize.brentq(rising, far - direction, far, xtol=1e-13))


def _log_factors(
    problem: Problem, stress: Stress, level: float, chosen: Values
) -> Iterator[tuple[str, float, np.ndarray]]:
    """At this level, with their gradients. That of the rate only if it is another one, and the same at all times."""
    model = problem.model
    stated = problem.parameters
    use = {one.name: one.use for one in problem.stresses}
    highest = {**use, stress.name: level}
    median = model.lifetime.quantile(problem.values(highest, chosen), 0.5) if model.has_lifetime else math.nan
    time = float(median) if np.isfinite(median) else 1.0

    def lead(log_factor: float, parameters: Values = stated, time: float = time) -> float:
        """Of a unit in use that has had so much longer, over one at the highest level; as a logarithm."""
        slow = model.progress(problem.values(use, chosen, parameters), time * math.exp(log_factor))
        fast = model.progress(problem.values(highest, chosen, parameters), time)
        if slow <= 0 or fast <= 0:  # as on a path in log t, which has no start to count from
            return slow - fast
        return float(np.log(slow) - np.log(fast))

    of_life = _root(lead)
    if math.isfinite(of_life):
        pace = (lead(of_life + _STEP) - lead(of_life - _STEP)) / (2 * _STEP)
        yield "life", of_life, -parameter_gradient(lambda parameters: lead(of_life, parameters), stated) / pace
    of_rate = -lead(0.0)
    steady = all(math.isclose(-lead(0.0, time=time * share), of_rate, rel_tol=_ALIKE) for share in (0.1, 3.0))
    start = model.own_scale(problem.values(use, chosen))
    counts_from_start = start is None or math.isfinite(start[0])
    if of_rate and steady and counts_from_start and not math.isclose(of_rate, of_life, rel_tol=_ALIKE):
        yield "rate", of_rate, -parameter_gradient(lambda parameters: lead(0.0, parameters), stated)


def _per_log_factor(stress: Stress, level: float) -> float:
    kelvin = scales.KELVIN[scales.degrees_of(stress.unit)]
    return float(BOLTZMANN / (1 / kelvin(stress.use) - 1 / kelvin(level)))


def _follows_arrhenius(problem: Problem, stress: Stress, chosen: Values) -> bool:
    if stress.scale == "arrhenius":
        return True
    kelvin = scales.KELVIN.get(scales.degrees_of(stress.unit))
    if kelvin is None or not 0 < kelvin(stress.use) < kelvin(stress.range.high) * (1 - _LEAST_SPAN):
        return False
    halfway, highest = (
        [_per_log_factor(stress, level) * factor for _, factor, _ in _log_factors(problem, stress, level, chosen)]
        for level in ((stress.use + stress.range.high) / 2, stress.range.high)
    )
    return bool(halfway and highest) and math.isclose(halfway[0], highest[0], rel_tol=_ALIKE)


@np.errstate(all="ignore")
def activation_energies(
    problem: Problem,
    variance: Callable[[np.ndarray], float],
    confidence: float = CONFIDENCE,
    chosen: Values | None = None,
) -> list[ActivationEnergy]:
    """At the problem's parameters. `variance` gives that of a function of them from its gradient."""
    if chosen is None and problem.stated_design:
        chosen = {name: problem.use_values()[name] for name in problem.design.choose}
    energies = []
    for stress in problem.stresses:
        if not _follows_arrhenius(problem, stress, chosen or {}):
            continue
        per_log_factor = _per_log_factor(stress, stress.range.high)
        for of, log_factor, slopes in _log_factors(problem, stress, stress.range.high, chosen or {}):
            gradient = per_log_factor * slopes
            if np.isfinite(gradient).all():
                value = per_log_factor * log_factor
                error = math.sqrt(max(variance(gradient), 0.0))
                low, high = IntervalScale.LINEAR.interval(value, error, confidence)
                energies.append(ActivationEnergy(stress.name, of, value, error, low, high, confidence, gradient))
    return energies
