"""The exchange method for shares: find the best shares on a few points, add those where the gain is too high, repeat.

This is simplicial decomposition, as in Yang, Biedermann and Tang (2013). New points come from a table of the region,
then from climbing the gain around the support and from Ipopt's moving that, and at last from the proof, which misses
none.
"""

from dataclasses import dataclass, replace

import numpy as np

from adtopt.formulations.bounds.dual import best_dual, seconds_for_dual
from adtopt.formulations.bounds.equivalence import Peak, Region, regions_of, share_limits
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.problem.solution import NotFoundError
from adtopt.formulations.search.moving import moved
from adtopt.formulations.search.newton import Weights, best_weights
from adtopt.formulations.search.support import Support, information_of, merged, thinned
from adtopt.formulations.tolerances import NEGLIGIBLE_SHARE, SAME_POINT
from adtopt.solvers.outcome import Limits

_ROUNDS = 60
_MOST_PROOFS = 20
_WIDEST_CLUSTER = 0.26  # of a range; with many stresses, neighbours on the lattice are points in their own right
_MOST_MOVES = 4  # calls of Ipopt
_CLIMBS = 3  # steps uphill,
_CLOUD = 40  # each to the best of so many random neighbours
_GAIN_ERROR = 2e-8  # a gain this little above the level is the error of the shares
_ROUGH = 1e-3  # the gap to which shares are found while many points are missing,
_FINE = 2e-9  # and when few are
_FOR_SEARCH = 0.6  # of the time that is left
_FOR_PROOF = 0.8  # likewise
_GRACE = 0.1  # seconds that the first shares, and the proof, get even when the time is up


@dataclass(frozen=True, eq=False)
class Proof:
    """No plan has a criterion below 1 / `most`; under at_most, none that spends the exchange's funds on its units."""

    most: float
    dual: np.ndarray
    peaks: list[Peak]
    method: str


class CandidatePoints:
    """The points of one region among which the shares are sought, and the search for more."""

    def __init__(self, region: Region, quota: int) -> None:
        """About `quota` points come in a round, and as many stay beside the support."""
        self.region = region
        self.quota = quota
        self.random = np.random.default_rng(0)
        self.level = 0.0  # the largest gain at `points`
        self.lattice, self.table = region.tabulated
        finite = np.flatnonzero(self.table.finite)
        if not len(finite):
            raise NotFoundError("design.region: no stress was found in it at which the information is finite")
        self.points = self.lattice[:, self.random.choice(finite, min(quota, len(finite)), replace=False)]
        # The best points of all would crowd around one peak. So each cell of a coarse grid offers only its own best.
        parts = max(int(np.ceil(quota ** (1 / max(len(region.axes), 1)))), 3)
        places = (self.lattice - region.root.low) / (region.root.high - region.root.low)
        self._cells = parts ** np.arange(len(places)) @ np.minimum((places * parts).astype(int), parts - 1)

    def add(self, points: np.ndarray) -> None:
        both = np.concatenate([self.points, points], axis=1)
        self.points = np.unique(both, axis=1) if len(both) else both[:, :1]

    def keep_best(self, shares: np.ndarray, gains: np.ndarray) -> None:
        """The support stays, and the points nearest to joining it: at a singular optimum those settle the dual."""
        self.level = gains.max()
        kept = shares / shares.mean() > 1 - gains / self.level
        kept[np.argsort(-gains)[: kept.sum() + self.quota // 2]] = True
        self.points = self.points[:, kept]

    def _add_too_high(self, points: np.ndarray, gains: np.ndarray, margin: float) -> float:
        """Returns the share by which the best of them passes the level, or 0 if none does by more than `margin`."""
        high = gains > self.level * (1 + margin)
        if not high.any():
            return 0.0
        self.add(points[:, high])
        return gains.max() / self.level - 1

    def add_tabulated(self, dual: np.ndarray, margin: float) -> float:
        gains = _or_least(self.table.gains(dual))
        tops = np.full(self._cells.max() + 1, -np.inf)
        np.maximum.at(tops, self._cells, gains)
        best = np.flatnonzero(gains == tops[self._cells])
        best = best[np.unique(self._cells[best], return_index=True)[1]]
        best = best[np.argsort(-gains[best])[: self.quota]]
        self._peaks = self.lattice[:, best]
        return self._add_too_high(self._peaks, gains[best], margin)

    def add_climbed(self, dual: np.ndarray, support: np.ndarray, margin: float) -> float:
        """Climb from the support and from the table's peaks, through clouds of all sizes."""
        region = self.region
        if region.is_enumerated:
            return 0.0
        points = np.concatenate([support, self._peaks[:, : self.quota // 4]], axis=1)
        count = points.shape[1]
        cloud = int(np.clip(region.affordable_points // (_CLIMBS * count), 2, _CLOUD))
        for _ in range(_CLIMBS):
            shape = len(points), cloud * count
            steps = self.random.standard_normal(shape) * 10 ** self.random.uniform(-4.5, -1, shape[1])
            steps *= (region.root.high - region.root.low) * (self.random.random(shape) < 0.75)
            steps[:, :count] = 0.0
            trial = region.moved_inside(region.snapped(np.tile(points, cloud) + steps))
            gains = np.where(region.holds(trial), _or_least(region.table(trial).gains(dual)), -np.inf)
            best = gains.reshape(cloud, count).argmax(axis=0) * count + np.arange(count)
            points = trial[:, best]
        apart = self._apart(points, gains[best])
        return self._add_too_high(points[:, apart], gains[best][apart], margin)

    def _apart(self, points: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Which points have no better one close by."""
        order = np.argsort(-gains)
        close = self.region.distances(points[:, order], points[:, order]) < 1e-3
        return order[~np.tril(close, -1).any(axis=1)]


def _or_least(gains: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(gains), gains, -np.inf)


def _with_grace(limits: Limits) -> Limits:
    return (
        limits if limits.remaining > _GRACE else Limits(gap=limits.gap, solvers_run=limits.solvers_run).within(_GRACE)
    )


class Exchange:
    def __init__(self, evaluator: Evaluator, funds: float = 1.0) -> None:
        self.precision = evaluator.precision
        self.listed = evaluator.space.design.listed
        self.regions = regions_of(evaluator, funds)
        self.allowed = share_limits(self.regions)
        quota = max((16 + 4 * len(evaluator.problem.parameters)) // len(self.regions), 8)
        self.candidates = [CandidatePoints(region, quota) for region in self.regions]
        self.dual = self.precision.smoothed(self._stacked(self._points)[0].mean(axis=-1, keepdims=True), 1.0)[1]
        for own in self.candidates:
            own.add_tabulated(self.dual, 0.0)
        self.support: Support = []  # among the candidates. It may have clouds of points, and more than it needs
        self.value = np.inf  # its criterion
        self.moved: Support = []  # the best that Ipopt has made of one
        self._moved_value = np.inf
        self._moves = 0

    def value_of(self, support: Support) -> float:
        return float(self.precision.value(information_of(self.regions, support))[0])

    def reweighted(self, support: Support, limits: Limits) -> Support:
        """The best shares on the same points."""
        matrices, owners = self._stacked([points for points, _ in support])
        found = best_weights(self.precision, matrices, owners, self.allowed, _FINE, limits)
        return [(points, found.shares[owners == r]) for r, (points, _) in enumerate(support)]

    def thinned_support(self, limits: Limits) -> Support:
        if self.listed:
            return self.support
        ((points, shares),) = self.support
        return [(points, thinned(self.regions[0], points, shares, self.dual, limits))]

    @property
    def _points(self) -> list[np.ndarray]:
        return [own.points for own in self.candidates]

    def _stacked(self, points: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The information at the points of all regions, and the region of each."""
        matrices = [region.matrices(own) for region, own in zip(self.regions, points, strict=True)]
        return np.concatenate(matrices, axis=-1), np.repeat(np.arange(len(points)), [own.shape[1] for own in points])

    def _solve(self, aim: float, limits: Limits) -> float:
        """Set the dual and the support from the candidates. Returns the gap that is left on them."""
        matrices, owners = self._stacked(self._points)
        found = best_weights(self.precision, matrices, owners, self.allowed, aim, limits)
        if self.support and limits.reached and not found.gap <= max(aim, limits.gap):  # the last round has done better
            return found.gap
        information = (matrices @ found.shares)[..., None]
        self.value = float(self.precision.value(information, lenient=True)[0])
        if not found.gap <= max(aim, limits.gap / 10) and seconds_for_dual(matrices) < limits.remaining:
            found = self._with_ipopts_dual(found, matrices, owners, limits)
        self.dual = found.dual
        self.support = [(own.points, found.shares[owners == r]) for r, own in enumerate(self.candidates)]
        gains = gains_at(matrices, self.dual)
        for r, own in enumerate(self.candidates):
            own.keep_best(found.shares[owners == r], gains[owners == r])
        return found.gap

    def _with_ipopts_dual(self, found: Weights, matrices: np.ndarray, owners: np.ndarray, limits: Limits) -> Weights:
        """Where rounding has spoilt the tangent at a singular optimum or a tie, Ipopt solves for the dual itself."""
        information = (matrices @ found.shares)[..., None]
        dual = best_dual(self.precision, matrices, owners, self.allowed, information, limits)
        if dual is None:
            return found
        gains = gains_at(matrices, dual)
        gap = self.value * self.allowed.most(np.array([gains[owners == r].max() for r in np.unique(owners)])) - 1
        return found if gap >= found.gap else replace(found, dual=dual, gap=gap)

    def _add_climbed(self, margin: float) -> float:
        pairs = zip(self.candidates, self.support, strict=True)
        return max(
            own.add_climbed(self.dual, points[:, shares >= 10 * NEGLIGIBLE_SHARE * shares.max()], margin)
            for own, (points, shares) in pairs
        )

    def _add_moved(self, limits: Limits) -> None:
        """Unless Ipopt has been as far already. Neighbours on the lattice stand for one point between them."""
        if self._moves == _MOST_MOVES or self._moved_value < self.value * (1 + _GAIN_ERROR) or limits.reached:
            return
        radius = 1.5 * max(region.spacing for region in self.regions) / 4**self._moves
        self._moves += 1
        start = merged(self.regions, self.thinned_support(limits), min(radius, _WIDEST_CLUSTER))
        support = merged(self.regions, moved(self.precision, self.regions, start, limits), SAME_POINT)
        if all(own.region.holds(points).all() for own, (points, _) in zip(self.candidates, support, strict=True)):
            value = self.value_of(support)
            if value < self._moved_value:
                self.moved = support
                self._moved_value = value
                for own, (points, _) in zip(self.candidates, support, strict=True):
                    own.add(points)

    def _prove(self, limits: Limits) -> Proof:
        """What the present dual shows."""
        limits = _with_grace(limits)
        peaks: list[Peak] = []
        for own in self.candidates:
            share = limits.share(1 / (len(self.regions) - len(peaks)))
            peaks.append(own.region.peak(self.dual, own.points, share))
        most = self.allowed.most(np.array([peak.bound for peak in peaks])) if np.isfinite(self.dual).all() else np.inf
        return Proof(most, self.dual, peaks, max((region.method for region in self.regions), key=len))

    def _search(self, aim: float, limits: Limits) -> float:
        """Exchange until no better point is in sight. Returns by how much a gain must pass the level to be one."""
        climbing = False  # not before the tables have had their say
        least_margin = _GAIN_ERROR
        for _ in range(_ROUNDS):
            margin = max(self._solve(aim, limits if self.support else _with_grace(limits)), least_margin)
            if limits.reached:
                break
            excess = max(own.add_tabulated(self.dual, margin) for own in self.candidates)
            climbing = climbing or not excess
            if climbing and (nearby := self._add_climbed(margin)):
                self._add_moved(limits)
                excess = max(excess, nearby)
                least_margin = max(
                    min(2 * least_margin, limits.gap / 20), _GAIN_ERROR
                )  # a slow search ends when the gap allows
            if limits.reached or (not excess and aim == _FINE):
                break
            aim = _FINE if climbing else float(np.clip(excess**2 / 100, _FINE, _ROUGH))
        return margin

    def run(self, limits: Limits) -> Proof:
        """Set the `support`, and return the best proof."""
        proofs: list[Proof] = []
        for _ in range(_MOST_PROOFS):
            margin = self._search(_FINE if proofs else _ROUGH, limits.share(_FOR_SEARCH))
            proofs.append(self._prove(limits.share(_FOR_PROOF)))
            pairs = zip(self.candidates, proofs[-1].peaks, strict=True)
            missed = [(own, peak) for own, peak in pairs if peak.value > own.level * (1 + 5 * margin)]
            if not missed or limits.reached or 1 / proofs[-1].most >= self.value * (1 - limits.gap / 10):
                break
            for own, peak in missed:
                own.add(peak.point[:, None])
        return min(proofs, key=lambda proof: proof.most)
