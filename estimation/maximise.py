"""Damped Fisher scoring on a whole batch at once, and the diagnosis of where it stops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.likelihood import Evaluation

Surface = Callable[[np.ndarray, np.ndarray], Evaluation]  # of points, and the members of the batch that they belong to

# Gains are in log-likelihood: one of g is left when the estimates are √(2g) standard errors from the maximum.
_DONE = 1e-11
_DONE_AT_EDGE = 1e-6  # on the way to a boundary, where formulas soon lose their digits
_ACCEPTED = 1e-4  # if rounding or the count of iterations ends the search first
_ACCEPTED_AT_EDGE = 1e-2
_ACCEPTED_BY_QUADRATURE = 2e-2  # whose value and gradient agree only within its error
ITERATIONS = 400
_REACH = 2.0  # the longest step in the logarithmic coordinates
_IDLE = 1e-6  # an information in a logarithmic coordinate: its standard error is then a thousand
_PERFECT = 0.99  # a correlation that runs away short of this does so since a standard deviation has vanished
_LEAST_DAMPING = 1e-13
SINGULAR = 1e-12  # an eigenvalue of the information, scaled to a unit diagonal, that is only rounding


def unit_scale(matrices: np.ndarray) -> np.ndarray:
    """The factors that give each matrix a unit diagonal."""
    diagonal = np.einsum("...ii->...i", matrices)
    return np.where(diagonal > 1e-290, diagonal, 1.0) ** -0.5


def spectrum(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and their vectors, at a unit diagonal. A matrix that is not finite counts as zero."""
    scale = unit_scale(matrices)
    scaled = matrices * scale[..., None] * scale[..., None, :]
    return np.linalg.eigh(np.where(np.isfinite(scaled).all(axis=(-1, -2), keepdims=True), scaled, 0.0))


def inverse(matrices: np.ndarray, damping: np.ndarray | float = 0.0) -> np.ndarray:
    values, vectors = spectrum(matrices)
    root = unit_scale(matrices)[..., None] * vectors
    root = root / np.sqrt(np.maximum(values, 0) + np.maximum(damping, _LEAST_DAMPING)[..., None])[..., None, :]
    return root @ root.swapaxes(-1, -2)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", left, right)


def _step(
    gradient: np.ndarray, curvature: np.ndarray, damping: np.ndarray, logarithmic: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Levenberg–Marquardt step within _REACH, the gain that it promises, and whether it had to be held back."""
    step = np.empty(gradient.shape)
    penalty = np.zeros(len(gradient))
    members = np.arange(len(gradient))
    for _ in range(12):  # Newton's method on the penalty for which the step has that length
        inverted = inverse(curvature[members] + penalty[members, None, None] * np.diag(logarithmic), damping[members])
        step[members] = _times(inverted, gradient[members])
        part = step[members] * logarithmic
        length = np.linalg.norm(part, axis=1)
        long = length > 1.1 * _REACH
        if not long.any():
            break
        members = members[long]
        heading = part[long] / length[long, None]
        penalty[members] += (length[long] / _REACH - 1) / _dot(heading, _times(inverted[long], heading))
    return step, _dot(step, gradient - _times(curvature, step) / 2), penalty > 0


def _with_secant(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """One BFGS update by the `fall` of the gradient. It speeds up scoring where the model does not quite fit."""
    image = _times(curvature, step)
    seen = _dot(fall, step)[:, None, None]
    expected = _dot(image, step)[:, None, None]
    update = fall[:, :, None] * fall[:, None] / seen - image[:, :, None] * image[:, None] / expected
    return curvature + np.where((seen > 0.01 * expected) & (expected > 0), update, 0.0)


def _at(surface: Surface, coordinates: Coordinates, places: np.ndarray, members: np.ndarray) -> Evaluation:
    points = coordinates.outward(places)
    value, gradient, curvature = surface(points, members)
    slopes = coordinates.slopes(points)
    gradient = gradient * slopes
    curvature = curvature * slopes[:, :, None] * slopes[:, None]
    sound = np.isfinite(value + gradient.sum(axis=1) + curvature.sum(axis=(1, 2)))
    return Evaluation(
        np.where(sound, value, -np.inf),
        np.where(sound[:, None], gradient, 0.0),
        np.where(sound[:, None, None], curvature, 0.0),
    )


@np.errstate(all="ignore")
def maximise(
    surface: Surface, coordinates: Coordinates, starts: np.ndarray, iterations: int = ITERATIONS
) -> np.ndarray:
    """The best point found from each start. A member's profile does not depend on the others."""
    places = coordinates.inward(starts)
    live = np.arange(len(starts))
    value, gradient, curvature = _at(surface, coordinates, places, live)
    metric = curvature.copy()
    damping = np.full(len(starts), 1e-6)
    blocked = np.zeros(len(starts), bool)  # the last step left the region where the model is valid
    for _ in range(iterations):
        _, left, held = _step(gradient[live], curvature[live], np.zeros(len(live)), coordinates.logarithmic)
        enough = np.where(held, np.where(blocked[live], _ACCEPTED_AT_EDGE / 10, _DONE_AT_EDGE), _DONE)
        live = live[~(np.abs(left) <= enough)]
        if not len(live):
            break
        step, promised, _ = _step(gradient[live], metric[live], damping[live], coordinates.logarithmic)
        trial = _at(surface, coordinates, places[live] + step, live)
        gain = trial.value - value[live]
        better = gain > 0
        blocked[live] = ~np.isfinite(gain)
        moved = live[better]
        near = (gain[better] < 1)[:, None, None]
        updated = _with_secant(trial.curvature[better], step[better], gradient[moved] - trial.gradient[better])
        metric[live] = curvature[live]
        metric[moved] = np.where(near, updated, trial.curvature[better])
        places[moved] += step[better]
        value[moved], gradient[moved], curvature[moved] = (part[better] for part in trial)
        factor = np.where(better, np.where(gain > promised / 4, 0.2, 2.0), 8.0)
        damping[live] = np.maximum(damping[live] * factor, _LEAST_DAMPING)
        lost_in_rounding = ~blocked[live] & (promised < _DONE + 1e-15 * np.abs(value[live]))
        live = live[better | (~lost_in_rounding & (damping[live] < 1e100))]
    return coordinates.outward(places)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Of each member's last point."""

    value: np.ndarray
    stationary: np.ndarray  # nothing is left to gain
    runaway: np.ndarray  # for each parameter, whether it is on its way to a boundary
    limit: np.ndarray  # where each would end, if it ran on: 0, an infinity, or ±1 for a correlation; else NaN
    idle: np.ndarray  # standard deviations and correlations that no longer bear on the likelihood

    @property
    def interior(self) -> np.ndarray:
        return self.stationary & ~self.runaway.any(axis=1)

    @property
    def held(self) -> np.ndarray:
        """The first runaway parameter. Holding it leaves the limiting model, in which the others are as usual.

        An idle one has a boundary of its own, so each is held.
        """
        others = self.runaway & ~self.idle
        return self.idle | (others & (others.cumsum(axis=1) == 1))


@np.errstate(all="ignore")
def diagnose(surface: Surface, coordinates: Coordinates, points: np.ndarray, by_quadrature: bool = False) -> Diagnosis:
    """At a maximum the next step is tiny. Towards a boundary it gains nothing, yet it changes the information."""
    places = coordinates.inward(points)
    members = np.arange(len(points))
    value, gradient, curvature = _at(surface, coordinates, places, members)
    step, left, held = _step(gradient, curvature, np.zeros(len(points)), coordinates.logarithmic)
    ahead = _at(surface, coordinates, places + step, members).curvature
    here, there = (_dot(step, _times(matrix, step)) for matrix in (curvature, ahead))
    receding = held | (np.abs(there - here) > 0.3 * here)
    long = np.abs(step) > np.where(coordinates.logarithmic, 0.3, 0.01 * np.abs(places) + 1e-3 * unit_scale(curvature))
    values, vectors = spectrum(curvature)
    flat = (np.abs(vectors) * (values < SINGULAR)[:, None]).max(axis=2) > 0.05
    accepted = np.where(held, _ACCEPTED_AT_EDGE + 1e-6 * np.abs(value), _ACCEPTED)
    stationary = np.isfinite(value) & (np.abs(left) < np.maximum(accepted, by_quadrature * _ACCEPTED_BY_QUADRATURE))
    heading = np.where(flat & ~long, places, step) * coordinates.slopes(points)
    limit = np.where(coordinates.signed & (heading * points < 0), 0.0, np.copysign(np.inf, heading))
    runaway = (long & receding[:, None]) | flat
    idle = (coordinates.deviation | coordinates.bounded) & (np.einsum("nii->ni", curvature) < _IDLE)
    idle &= runaway.any(axis=1, keepdims=True)
    limit = np.where(coordinates.deviation & idle, 0.0, limit)
    limit = np.where(coordinates.bounded, np.where(np.abs(points) > _PERFECT, np.sign(points), np.nan), limit)
    return Diagnosis(value, stationary, runaway | idle, limit, idle)
