"""Affine functions that lie below the cost of every plan in a box."""

import numpy as np

from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import Value, add


def _secant(choices: Choices, g: int) -> Value:
    """A line in w = units × increments under the least cost of a group, min over n of a n + b w / n + c w + d.

    That least cost is concave in w, but for a kink where the best n passes through a corner of the box. So the chord
    between its ends, lowered to pass under both corners, lies below it. An empty group costs nothing, and that step
    up from w = 0 is concave too.
    """
    w = choices["increments", g]
    if not isinstance(w, Affine):
        return choices.cost(g, ENCLOSING)
    unit, reading, time, group = (np.maximum(Affine.of(price).low, 0.0) for price in choices.prices(g, ENCLOSING))
    units, gaps, interval = (Affine.of(x) for x in (choices["units", g], choices.gaps(g), choices.interval(g)))
    a, b = unit + reading * choices.space.design.inspect_at_zero, time * np.maximum(interval.low, 0.0)
    at = np.clip(
        np.array(np.broadcast_arrays(w.low, w.high, units.low * gaps.high, units.high * gaps.low)), w.low, w.high
    )
    best = np.fmin(
        np.fmax(np.sqrt(b * at / a), np.maximum(units.low, at / gaps.high)), np.minimum(units.high, at / gaps.low)
    )
    least = np.where(at > 0, a * best + b * at / best + reading * at + group, 0.0)
    slope = np.where(w.high > w.low, (least[1] - least[0]) / (w.high - w.low), 0.0)
    return w * slope + ((least - slope * at).min(axis=0) - 1e-13 * least[1])


def cost_bounds(choices: Choices) -> list[Affine]:
    """The first is the better on wide boxes, and the last on narrow ones."""
    groups = choices.space.groups
    by_secant = [g for g in groups if ("increments", g) in choices.by_key]
    exact = all(
        not isinstance(x, Affine) for g in by_secant for x in (choices.interval(g), *choices.prices(g, ENCLOSING))
    )
    plain = {g: choices.cost(g, ENCLOSING) for g in groups if g not in by_secant or not exact}
    bounds = [add(*(_secant(choices, g) if g in by_secant else plain[g] for g in groups))]
    return list(map(Affine.of, bounds if exact else [*bounds, add(*plain.values())]))
