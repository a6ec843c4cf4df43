"""Enclosures of the information of one inspection interval: from a `Hazard`, or from the table of a standard life.

Affine arithmetic makes the error shrink with the square of a box. It knows little about a short interval, a far tail
or a wide box, so each quantity is also held to a range. Above all, watching the interval throughout tells no less.
"""

from itertools import combinations_with_replacement

import numpy as np

from adtopt.solvers.affine import Affine
from adtopt.symbolic.hazard import ROOT_OF_MOMENT, Function, Hazard
from adtopt.symbolic.share_table import RATIO_ERROR, SHARE_ERROR

_ERROR = 1e-12  # of a special function, both absolute and relative; more than they lose
_FAR = 1e3  # beyond this z the slope of a log hazard may be a difference without digits
_PEAK = 1.5936242600400401  # d² / (exp(d) − 1) rises up to here, and then falls
_HUGE = 700.0  # exp does not overflow below it
_WATCHED_ERROR = 1e-6  # of the diagonal of R'R, relative
_FAINT = 1e-300  # more than a weight loses to underflow


def _within(x: Affine, low: np.ndarray | float, high: np.ndarray | float) -> Affine:
    """`x`, which is known to lie in this range up to rounding. The range takes the place of a form that is wider."""
    x = x.clipped(low - _ERROR * np.abs(low), high + _ERROR * np.abs(high))
    return x.where(x.error <= (x.high - x.low) / 2 + _ERROR * np.abs(x.centre), Affine.between(x.low, x.high))


def _rising(function: Function, z: Affine) -> Affine:
    """Of a concave function that rises."""
    enclosure = z.curved(function, (np.fmax(function(z.low), -np.inf), np.fmin(function(z.high), np.inf)))
    return enclosure.widened(_ERROR) + Affine.between(-_ERROR, _ERROR)


def _damping(d: np.ndarray) -> np.ndarray:
    """d / (exp(d) − 1), which is convex and falls."""
    d = np.clip(d, _FAINT, _HUGE)
    return d / np.expm1(d)


def _damped(d: Affine) -> Affine:
    """d² / (exp(d) − 1)."""
    bounds = (np.where(d.high < _HUGE, _damping(d.high), 0.0), _damping(d.low))
    damping = d.curved(_damping, bounds).widened(_ERROR) + Affine.between(-_FAINT, _FAINT)
    highest = np.minimum(np.clip(_PEAK, d.low, d.high), _HUGE)
    return _within(d * damping, 0.0, highest * _damping(highest))


def interval_weights(hazard: Hazard, start: Affine | None, end: Affine, width: Affine | None) -> list[Affine]:
    """w a², w a b and w b² from z₀ = `start` to z₁ = `end`, `width` apart. The first interval has only an end."""
    log_hazard = _rising(hazard.log, end)
    log_total = _rising(hazard.log_cumulative, end)
    total = log_total.exp()
    least_slope = np.where(end.high < _FAR, hazard.log_slope(end.high) - _FAR * _ERROR, 0.0)
    if start is None or width is None:
        surviving = Affine.of(1.0)
        d = total
        a = (log_hazard - log_total).exp()
        b = end * a
    else:
        log_hazard_before = _rising(hazard.log, start)
        log_total_before = _rising(hazard.log_cumulative, start)
        surviving = _within((-log_total_before.exp()).exp(), 0.0, 1.0)
        # The hazard rises, so d lies between width × λ(z₀) and width × λ(z₁).
        at_least = width * (log_hazard_before - log_total).exp()
        at_most = width * (log_hazard - log_total).exp()
        share = 1 - (log_total_before - log_total).exp()
        share = _within(share, np.fmax(at_least.low, 0.0), np.fmin(at_most.high, 1.0))  # d / Λ(z₁)
        d = _within(total * share, 0.0, np.inf)
        ratio = _within((log_hazard_before - log_hazard).exp(), 0.0, 1.0)
        # a is a mean of g over the interval, weighted by λ; and g falls.
        most_slope = hazard.log_slope(np.minimum(start.low, _FAR)) * (1 + _ERROR) + _FAR * _ERROR
        a = _within((log_hazard - log_total).exp() * (1 - ratio) / share, least_slope, most_slope)
        b = end * a + _within(at_least / share, ratio.low, 1.0)
    w = surviving * _damped(d)
    # Watching the interval all the time would give E[g²] and E[(1 + Z g)²] over it, which is no less. By Cauchy and
    # Schwarz each is at most the root of the fourth moment times the root of the share that fails in it.
    most = ROOT_OF_MOMENT * np.sqrt(np.fmin(total.high, surviving.high) + _FAINT)
    return [_within(w * a**2, 0.0, most), _within(w * a * b, -most, most), _within(w * b**2, 0.0, most)]


def _watched(columns: int, entries: list[Affine]) -> list[Affine]:
    """The diagonal of R'R, the information of watching until there."""
    diagonal = [Affine.of(0.0)] * columns
    for (_, column), entry in zip(combinations_with_replacement(range(columns), 2), entries, strict=False):
        diagonal[column] += entry**2
    return diagonal


def _shares(entries: list[Affine], scales: list[np.ndarray]) -> tuple[Affine, list[Affine]]:
    """S = 1 − H and the row ∇H / √S, with the table's errors."""
    columns = len(scales)
    failed, *rows = entries[-1 - 2 * columns :]
    surviving = _within(1 - failed + Affine.between(-SHARE_ERROR, SHARE_ERROR), 0.0, 1.0)
    ratios = []
    for slope, rough, scale in zip(rows[:columns], rows[columns:], scales, strict=True):
        ratio = (slope + Affine.between(-SHARE_ERROR * scale, SHARE_ERROR * scale)) * surviving**-0.5
        size = np.maximum(-rough.low, rough.high) + RATIO_ERROR * scale  # past the table it only fades
        ratios.append(_within(ratio, -size, size))
    return surviving, ratios


def tabulated_weights(columns: int, start: list[Affine] | None, end: list[Affine], whole: list[Affine]) -> list[Affine]:
    """The upper triangle of v v', from the functions of a `ShareTable` at the interval's ends and after all failures.

    With y = ∇H / √S, the interval has v = (y₁ √S₀ − y₀ √S₁) / √(S₀ − S₁).
    """
    scales = [np.sqrt(entry.high) for entry in _watched(columns, whole)]
    surviving, ratios = _shares(end, scales)
    watched = [entry.widened(_WATCHED_ERROR) for entry in _watched(columns, end)]
    share = 1 - surviving
    if start is not None:
        surviving_before, ratios_before = _shares(start, scales)
        roots = surviving_before**0.5, surviving**0.5
        ratios = [late * roots[0] - early * roots[1] for late, early in zip(ratios, ratios_before, strict=True)]
        watched = [late - early for late, early in zip(watched, _watched(columns, start), strict=True)]
        share = surviving_before - surviving
    inverse = _within(share, 0.0, 1.0) ** -1.0
    most = [np.sqrt(entry.high + SHARE_ERROR * scale**2) for entry, scale in zip(watched, scales, strict=True)]
    return [
        _within(inverse * ratios[i] ** 2, 0.0, most[i] ** 2)
        if i == j
        else _within(inverse * ratios[i] * ratios[j], -most[i] * most[j], most[i] * most[j])
        for i, j in combinations_with_replacement(range(columns), 2)
    ]
