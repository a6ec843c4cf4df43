"""REX, the randomised exchange algorithm of Harman, Filová and Richtárik (2020), for shares on a grid.

Each point has the information f f'. An exchange moves the best share α from a point u to a point v, and has a closed
form. A round makes the exchange between the worst point of the support and the best of all. Then it pairs, in random
order, the support with the γ p points of the largest sensitivity. If the first exchange emptied a point, only those
that do the same are made. The paper treats D and A. V is A for one target, with steps kept short of a singular plan.
"""

import math

import numpy as np
from scipy.linalg import qr

from adtopt.cases.baselines.method import Method
from adtopt.formulations.bounds.equivalence import Region
from adtopt.formulations.decisions.options import option_count, options_of
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.problem.criteria import CRITERIA, ACriterion, Functional
from adtopt.formulations.problem.information import factored
from adtopt.solvers.outcome import Limits, Outcome, concluded

_GAMMA = 4  # the paper's choice
_MOST_POINTS = 2_000_000
_LEAST_RATIO = 1e-6  # of the determinants after and before an exchange
_PATIENCE = 200  # rounds that raise the bound no further


class _WeightedPoints:
    """Shares on the rows f of `regressors`. The criterion is tr(U' M⁻¹ U) for the `loadings` U, or D without them."""

    def __init__(self, regressors: np.ndarray, loadings: np.ndarray | None) -> None:
        self.regressors = regressors
        self.loadings = loadings
        size = regressors.shape[1]
        self.shares = np.zeros(len(regressors))
        self.shares[qr(regressors.T, mode="r", pivoting=True)[1][:size]] = 1 / size

    def sensitivities(self) -> np.ndarray:
        """Scaled so that 1 over the largest is a bound on the efficiency. M⁻¹ is worked out afresh."""
        used = np.flatnonzero(self.shares)
        rows = self.regressors[used]
        root = np.linalg.inv(np.linalg.cholesky(rows.T * self.shares[used] @ rows))
        self.inverse = root.T @ root
        images = self.regressors @ (root.T if self.loadings is None else self.inverse @ self.loadings)
        values = np.einsum("ni,ni->n", images, images)
        return values / (self.shares[used] @ values[used])

    def exchange(self, u: int, v: int, only_emptying: bool = False) -> bool:
        """Returns whether the best exchange empties one of the two points."""
        most = self.shares.item(u)
        least = -self.shares.item(v)
        if u == v or most == least:
            return False
        pair = self.regressors.take((u, v), axis=0)
        images = pair.dot(self.inverse)
        (du, duv), (_, dv) = images.dot(pair.T).tolist()
        c, d = dv - du, du * dv - duv * duv  # the determinant grows by the factor 1 + α c − α² d
        if self.loadings is None:
            slope = c
            resistance = 2 * d
        else:  # the trace falls by (α a + α² b) / (1 + α c − α² d)
            loaded = images.dot(self.loadings)
            (au, auv), (_, av) = loaded.dot(loaded.T).tolist()
            slope = av - au
            b = 2 * duv * auv - du * av - dv * au
            resistance = math.sqrt(max(b * b - slope * (slope * d + b * c), 0.0)) - b
        step = min(max(slope / max(resistance, 1e-300), least), most)
        if 1 + step * c - step * step * d < _LEAST_RATIO:
            step /= 2
        emptying = step != 0 and step in (least, most)
        if step and (emptying or not only_emptying):
            scale = step / (1 + step * c - step * step * d)
            mixed = scale * step * duv
            change = np.array(((-scale * (1 + step * dv), mixed), (mixed, scale * (1 - step * du))))
            self.inverse -= images.T.dot(change.dot(images))
            self.shares[u] -= step
            self.shares[v] += step
        return emptying


class Rex(Method):
    description = "the randomised exchange algorithm REX"

    @staticmethod
    def obstacle(space: Space) -> str | None:
        problem = space.problem
        design = space.design
        reason = (
            "it needs shares of a given total on a grid, no budget, one scenario, the criterion D, A or V, and units "
            "whose information has rank one"
        )
        plain = design.unlimited and design.total_units.fixed and problem.prices.budget is None
        single = not (problem.robust or problem.earlier or problem.objective.at_most or problem.observation.sandwich)
        smooth = CRITERIA[problem.objective.criterion].functional is not Functional.LARGEST_EIGENVALUE
        if not (plain and single and smooth) or option_count(space, space.rows_of((0,), "stress")) > _MOST_POINTS:
            return reason
        choices = space.at(np.array([[axis.high] for axis in space.axes]))
        terms = problem.observation.terms(choices.steps((0,), choices.switches))
        return None if len(factored(terms, np.eye(len(problem.parameters)), 1)[0]) == 1 else reason

    def search(self, limits: Limits) -> bool:
        region = Region(self.evaluator, 0)
        points = options_of(region.space, (0,), range(len(region.axes)))
        ((weights, vectors),) = region.terms(points)
        regressors = np.ascontiguousarray((vectors[:, 0] * np.sqrt(weights[0])).T)
        criterion = self.evaluator.precision.parts[0].criterion
        self.efficiency = 0.0
        if np.isfinite(regressors).all():
            design = _WeightedPoints(regressors, criterion.loadings if isinstance(criterion, ACriterion) else None)
            self._offer_shares(points, self._best_shares(design, limits))
        return False

    def _best_shares(self, design: _WeightedPoints, limits: Limits) -> np.ndarray:
        random = np.random.default_rng(0)
        batch = min(_GAMMA * design.regressors.shape[1], len(design.shares))
        best = design.shares.copy()
        stalled = 0
        while stalled < _PATIENCE:
            try:
                values = design.sensitivities()
            except np.linalg.LinAlgError:  # on the way to a singular optimum
                break
            stalled += 1
            if 1 / values.max() > self.efficiency:
                self.efficiency = 1 / values.max()
                best = design.shares.copy()
                stalled = 0
            if self.efficiency >= limits.cutoff(1.0) or limits.reached:
                break
            support = np.flatnonzero(design.shares)
            emptied = design.exchange(int(support[values[support].argmin()]), int(values.argmax()))
            support = random.permutation(np.flatnonzero(design.shares)).tolist()
            for v in random.permutation(np.argpartition(values, -batch)[-batch:]).tolist():
                for u in support:
                    design.exchange(u, v, emptied)
            self.tried += batch * len(support)
        return best

    def _offer_shares(self, points: np.ndarray, shares: np.ndarray) -> None:
        space = self.space
        used = np.argsort(-shares)[: min(np.count_nonzero(shares), len(space.groups))]
        if len(used) < np.count_nonzero(shares):  # the bound was for all of them
            self.efficiency = 0.0
        point = self.low.copy()
        for g, index in enumerate(used):
            point[space.rows_of((g,), "stress")] = points[:, index]
            point[space.rows_of((g,), "used")] = 1.0
            point[space.rows_of((g,), "units")] = space.design.total_units.low * shares[index] / shares[used].sum()
        self.offer(self.layout.ordered(point[:, None]))

    def run(self, limits: Limits) -> Outcome:
        """REX stops by the equivalence theorem, and so has a bound of its own."""
        super().run(limits)
        bound = self.value * self.efficiency if self.point is not None and self.efficiency else -math.inf
        return concluded(self.value, bound, limits, self.description, self.tried)
