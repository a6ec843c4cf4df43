"""From rough starting values to the maximum of one sample's likelihood, or to the reason why it has none."""

from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.coordinates import Coordinates
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.likelihood import Likelihood, together
from adtopt.estimation.maximise import ITERATIONS, SINGULAR, Diagnosis, Surface, diagnose, maximise, spectrum
from adtopt.symbolic.errors import InputError

_EXCERPT_ROWS = 2000  # many starts are tried on so many rows, and only the best goes on to the whole sample
_SCATTERED = 192
_STARTS = 7  # the best of the scattered points, beside the given one
_TIE = 1e-5  # maxima that are this close in log-likelihood are equally good
ROUGH_ITERATIONS = 60  # of a search on a quadrature, whose error may keep it from ever ending
_SEED = 2018


@dataclass(frozen=True, eq=False)
class BestPoint:
    point: np.ndarray  # a batch of one
    diagnosis: Diagnosis
    em_log_likelihood: float | None  # that EM reached on its own, where it applies


def surface_of(parts: list[Likelihood]) -> Surface:
    resolution = np.mean([part.resolution(part.observed) for part in parts], axis=0)
    return lambda points, _: together(part.evaluate(points, part.observed) for part in parts).divided(resolution)


def _starts(surface: Surface, coordinates: Coordinates, given: np.ndarray) -> np.ndarray:
    """The given point, and the likeliest of many that are scattered around it, some by a factor of a million."""
    generator = np.random.default_rng(_SEED)
    shape = (_SCATTERED, given.shape[1])
    width = generator.choice([0.3, 1.0, 3.0, 7.0], (_SCATTERED, 1)) * (generator.random(shape) < 0.7)
    flipped = ~coordinates.signed & (generator.random(shape) < 0.2)
    centre = np.where(given == 0, generator.choice([-0.01, 0.0, 0.01], shape), given)
    points = centre * np.exp(width * generator.standard_normal(shape)) * np.where(flipped, -1, 1)
    values = np.concatenate([surface(batch, np.arange(len(batch))).value for batch in np.split(points, 8)])
    return np.vstack([given, points[np.argsort(-np.where(np.isfinite(values), values, -np.inf))[:_STARTS]]])


def _best(found: Diagnosis) -> int:
    """Of the highest points the first that is a proper maximum, or else the first."""
    highest = found.value >= found.value.max() - _TIE
    return int(np.argmax(highest * (1 + found.stationary + found.interior.astype(int))))


def _other_correlations(
    coordinates: Coordinates, end: np.ndarray, given: np.ndarray, runaway: np.ndarray
) -> np.ndarray:
    """New starts. Under a correlation of the wrong sign a standard deviation runs to 0, and the search stays there."""
    kept = np.where(runaway, given, end)
    correlations = [0 * end, *(sign * 0.9 * np.eye(len(end))[coordinates.bounded] for sign in (-1, 1))]
    return np.where(coordinates.bounded, np.vstack(correlations), kept)


def _refuse_if_confounded(whole: Likelihood, surface: Surface, points: np.ndarray) -> None:
    """An information that is singular wherever it is tried is so by the layout of the test, whatever the readings."""
    spectra = [spectrum(surface(point[None], np.arange(1)).curvature[0]) for point in points]
    values, vectors = min(spectra, key=lambda pair: (pair[0] < SINGULAR).sum())
    if values[0] >= SINGULAR:
        return
    involved = np.abs(vectors[:, values < SINGULAR]).max(axis=1) > 1e-4
    names = [name for name, is_involved in zip(whole.problem.parameters, involved, strict=True) if is_involved]
    what = f"estimate {names[0]}" if len(names) == 1 else f"tell {', '.join(names[:-1])} and {names[-1]} apart"
    if blind_spot := whole.blind_spot(names):
        raise InputError(f"the fit cannot {what}: {blind_spot}")
    single = [f"{name} = {c[0]:g}" for name, c in whole.sample.stress.items() if np.ptp(c[whole.rows]) == 0]
    cause = "at these times and stresses, other values fit exactly as well"
    if single:
        cause = f"all units were tested at one stress level, {' and '.join(single)}"
    raise InputError(
        f"the data cannot {what}: {cause}; add data at other {'levels' if single else 'times or stresses'}, "
        f"or move {'it' if len(names) == 1 else 'one of them'} to [constants]"
    )


@np.errstate(all="ignore")
def search(whole: Likelihood, parts: list[Likelihood], coordinates: Coordinates) -> BestPoint:
    """`parts` make up the `whole`, and keep the arrays of one evaluation small."""
    excerpt = likelihood_of(whole.problem, whole.sample.excerpt(_EXCERPT_ROWS))
    complete = excerpt.sample is whole.sample and not whole.finest
    rough = surface_of([replace(excerpt, fineness=0)])
    surface = surface_of(parts)
    starts = _starts(rough, coordinates, np.array([[*whole.problem.parameters.values()]]))
    iterations = ROUGH_ITERATIONS if whole.finest else ITERATIONS
    points = maximise(rough, coordinates, starts, iterations)
    by_em = None
    found = diagnose(rough, coordinates, points)
    if coordinates.bounded.any() and not found.interior[best := _best(found)]:
        restarts = _other_correlations(coordinates, points[best], starts[0], found.runaway[best])
        points = np.vstack([points, maximise(rough, coordinates, restarts, iterations)])
        found = diagnose(rough, coordinates, points)
    # EM only crawls towards a boundary, so it is run where there is a maximum to confirm or to beat.
    if complete and found.interior[_best(found)] and excerpt.has_em:
        reached = excerpt.em(coordinates, starts[1:2])
        by_em = float(excerpt.evaluate(reached, excerpt.observed).value[0])
        points = np.vstack([points, maximise(rough, coordinates, reached)])
        found = diagnose(rough, coordinates, points)
    if not np.isfinite(found.value).any():
        raise InputError("the likelihood is not finite at or near the starting values; check [parameters] and the data")
    point = points[[_best(found)]]
    runaway = found.runaway[_best(found)]
    if not found.interior[_best(found)]:
        _refuse_if_confounded(whole, surface, np.vstack([point, starts]))
    if not complete:  # what the excerpt drove to a boundary, the whole sample may well determine
        onward = [np.where(runaway, starts[1], point)] + ([point] if runaway.any() and whole.finest else [])
        points = maximise(surface, coordinates, np.vstack(onward))
        point = points[[_best(diagnose(surface, coordinates, points))]] if len(points) > 1 else points
    return BestPoint(point, diagnose(surface, coordinates, point, whole.finest > 0), by_em)
