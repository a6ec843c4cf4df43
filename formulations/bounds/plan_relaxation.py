"""The relaxation of one finished plan: its units may be split, and moved to any of some points.

    maximise  precision(known + Σ share × information at a point)   with  Σ share ≤ 1

The plan's schedules, and its units or the money for them, stay as in `plan_gain`. The plan itself is one such mixture,
so the best is no worse. By the equivalence theorem, the function ψ of the best is 1 at its points and no more at the
others. This only explains a plan: no verdict rests on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from adtopt.formulations.bounds.columns.master import Masters, solve_with_ipopt
from adtopt.formulations.bounds.plan_gain import Gain, Points, precision_near, taken
from adtopt.formulations.decisions.precision import Precision, gains_at
from adtopt.solvers.outcome import Limits

_ROUNDS = 60
_ACCURACY = 1e-7  # of a master
_SOLVED = 2e-5  # no point's ψ is further above 1
_BLEND = 1e-7  # of the information of units spread over all points, so that no mixture is singular
_NEGLIGIBLE = 1e-3  # as a share
_NEAR = 0.04  # of each range: points of the mixture that are nearer stand for one point between them


@dataclass(frozen=True, eq=False)
class RelaxedPlan:
    gain: Gain  # with the dual of the best mixture
    support: Points
    units: np.ndarray  # at each point of the support
    efficiency: float  # of the plan, against the best mixture
    efficiency_in_place: float  # against the best one at the plan's own points


def _best_mixture(precision: Precision, information: np.ndarray, own: int) -> tuple[np.ndarray, np.ndarray, float]:
    """By column generation from the first `own` points: all shares, the dual with ψ = 1 at them, and the criterion."""
    count = information.shape[-1]
    columns = information.reshape(-1, count).T
    known = precision.known_bounding.ravel() + _BLEND * columns.mean(axis=0)
    taken_up = list(range(own))
    for _ in range(_ROUNDS):
        ones = np.ones((1, 1, len(taken_up)))
        master = Masters(precision, known, columns[None, taken_up], ones, np.ones((1, 1)), 0 * ones[0])
        mixture = solve_with_ipopt(master, _ACCURACY, Limits())
        shares = np.bincount(taken_up, mixture.weights[0] / mixture.weights.sum(), count)
        gains = gains_at(precision.known_bounding + information, mixture.dual)
        best = int(gains.argmax())
        if best in taken_up or not gains[best] > (1 + _SOLVED) * (shares @ gains):
            break
        taken_up.append(best)
    total = (known + shares @ columns).reshape(precision.known_bounding.shape)
    return shares, mixture.dual[..., 0] / np.sqrt(shares @ gains), float(precision.value(total, lenient=True)[0])


def _merged(gain: Gain, points: Points, shares: np.ndarray, units: np.ndarray) -> tuple[Points, np.ndarray]:
    """The support, with the units at each of its points."""
    places = np.array([points[stress.name] for stress in gain.stresses]).T
    reach = [0.0 if s.range.discrete else _NEAR * (s.range.high - s.range.low) for s in gain.stresses]
    clusters: list[list[int]] = []
    for i in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > _NEGLIGIBLE)]:
        near = next((one for one in clusters if np.all(np.abs(places[one[0]] - places[i]) <= reach)), None)
        if near is None:
            clusters.append([i])
        else:
            near.append(i)
    centres = np.array([np.average(places[one], axis=0, weights=shares[one]) for one in clusters])
    names = (stress.name for stress in gain.stresses)
    return dict(zip(names, centres.T, strict=True)), np.array([units[one].sum() for one in clusters])


def relaxed_plan(gain: Gain, points: Points) -> RelaxedPlan | None:
    """Over the allowed ones of `points`, and those of the plan. The dual of `gain` is not used."""
    precision, bases = precision_near(gain.problem, gain.plan)
    allowed = taken(points, gain.excess(points) <= 0)
    owners = gain.nearest(allowed)
    own = len(gain.plan.groups)
    batches = [(g, taken(gain.support, [g])) for g in range(own)]
    batches += [(g, taken(allowed, owners == g)) for g in np.unique(owners)]
    parts = [part for g, batch in batches for part in gain.information(g, batch, bases)]
    capacities, information = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    sound = np.isfinite(information).all(axis=(0, 1, 2))
    if not sound[:own].all():
        return None
    points = taken({name: np.concatenate([batch[name] for _, batch in batches]) for name in gain.support}, sound)
    shares, dual, criterion = _best_mixture(precision, information[..., sound], own)
    in_place = _best_mixture(precision, information[..., :own], own)[2]
    if not (np.isfinite(dual).all() and 0 < criterion < np.inf):
        return None
    return RelaxedPlan(
        replace(gain, dual=bases @ dual / np.sqrt(criterion), criterion=criterion),
        *_merged(gain, points, shares, shares * capacities[sound]),
        min(criterion / gain.criterion, 1.0),
        min(in_place / gain.criterion, 1.0),
    )
