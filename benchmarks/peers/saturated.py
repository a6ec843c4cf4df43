"""Plans with as many groups as the drift has parameters, in which the criterion separates.

One increment at setting i informs about the drift's parameters by fᵢ fᵢ', and about each other parameter j by a
constant cⱼ. With wᵢ increments at the settings of a support, W = Σ wᵢ, and F the square matrix of their fᵢ:

    tr(U' M⁻¹ U) = Σ aᵢ / wᵢ + b / W,   where aᵢ = ‖row i of F⁻¹ U‖² and b = Σ ‖row j of U‖² / cⱼ
    det M = det(F)² Π wᵢ Π (cⱼ W)
"""

import itertools
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import options_of
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import Range
from adtopt.formulations.models.settings import obstacle_to_settings
from adtopt.formulations.problem.criteria import Functional
from adtopt.formulations.problem.problem import PriceValues
from adtopt.solvers.external import GAP_SHARE, reported, silenced
from adtopt.solvers.outcome import Limits, Outcome, Stop
from peers.form import PeerForm, require

MOST_SUPPORTS = 20_000
SIZE = 100.0  # of the objective and its terms: well above SCIP's absolute tolerances
_ROUNDING = 1e-10
_STOPS = {
    "optimal": Stop.CLOSED,
    "gaplimit": Stop.CLOSED,
    "timelimit": Stop.TIME_LIMIT,
    "userinterrupt": Stop.INTERRUPTED,
}


def separated(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Which parameters are the drift's, and the fᵢ as rows. None if the information has no such form."""
    diagonal = np.einsum("iin->in", matrices)
    coupled = (matrices * (1 - np.eye(len(matrices)))[..., None]).any(axis=(1, 2))
    drift = coupled | (np.ptp(diagonal, axis=1) > _ROUNDING * diagonal.max(axis=1))
    if not drift.any() or not np.isfinite(matrices).all():
        return None
    values, vectors = np.linalg.eigh(matrices[drift][:, drift].transpose(2, 0, 1))
    if (values[:, :-1] > _ROUNDING * values[:, -1:]).any():
        return None
    return drift, vectors[..., -1] * np.sqrt(values[:, -1:])


class Saturated(PeerForm):
    """A model for SCIP with a binary for each support. Under D its objective is a logarithm."""

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        space, design = self.space, self.space.design
        self.functional = self.part.criterion.functional
        require(self.functional is not Functional.LARGEST_EIGENVALUE, "the criterion D, A or V")
        require(all(("increments", g) in space.row for g in space.groups), "a linear clock, and free whole counts")
        require(not design.inspect_at_zero and design.total_units == Range(), "no limit but the budget")
        require(self.problem.uniform_prices and space.budget < math.inf, "a budget, and the same prices for all")
        if design.listed:
            require(not any(map(space.shape_rows, space.profiles)), "given stresses and a given interval")
            require(all(ranges.duration == Range() for ranges in design.group_ranges), "no limit on durations")
            self.points = options_of(space, (0,), [])
        else:
            require(not obstacle_to_settings(space), "listed settings, free readings and no limits on a group")
            self.points = options_of(space, (0,), space.shape_rows((0,)))
        identity = [np.eye(len(self.problem.parameters))]
        profiles = space.profiles if design.listed else space.profiles[:1]
        self.matrices = np.concatenate([evaluator.matrices(own, self.points, identity)[0] for own in profiles], axis=-1)
        require(parts := separated(self.matrices), "information of rank one on the drift")
        self.drift, self.regressors = parts
        self.size = len(space.groups)
        require(self.size == self.drift.sum(), "as many groups as the drift has parameters")
        self.support_count = math.comb(len(self.regressors), self.size)
        require(0 < self.support_count <= MOST_SUPPORTS, f"at most {MOST_SUPPORTS} supports")
        # Under V a plan on fewer or on dependent settings may estimate the target, and the model lacks those.
        self.complete = design.listed or self.part.criterion.needs_all

    def prices(self, g: int) -> PriceValues:
        """With the interval as the unit of time."""
        prices = PriceValues(*map(float, self.space.at(self.points[:, 0]).prices(g)))
        return prices._replace(time=prices.time * self.space.group_ranges[g].interval.low)

    def build(self) -> None:
        import pyscipopt

        self.model = pyscipopt.Model()
        self.model.hideOutput()
        supports = np.array(list(itertools.combinations(range(len(self.regressors)), self.size)))
        directions = self.regressors / np.linalg.norm(self.regressors, axis=1, keepdims=True)
        self.supports = supports[np.linalg.matrix_rank(directions[supports], tol=_ROUNDING) == self.size]
        require(len(self.supports), "a support that estimates the drift")
        self.picked = [self.model.addVar(vtype="B") for _ in self.supports]
        self.model.addCons(pyscipopt.quicksum(self.picked) == 1)
        unit, reading, time, group = self.prices(0)
        money = self.space.budget / self.size - group
        require(money > 0, "a budget that pays for all its groups")
        self.typical = money / (reading + 4 * unit * time / money)  # about the increments of a group, at equal costs
        factors = self.regressors[self.supports].transpose(0, 2, 1)
        constants = np.diag(self.matrices[..., 0])[~self.drift]
        if self.functional is Functional.DETERMINANT:
            self._declare_determinant(factors, constants)
        else:
            self._declare_trace(factors, constants)

    def _declare_determinant(self, factors: np.ndarray, constants: np.ndarray) -> None:
        """The objective is SIZE × log(criterion / reference)."""
        from pyscipopt import log

        count = len(self.drift)
        logarithms = 2 * np.linalg.slogdet(factors)[1]
        self.reference = math.exp(-(logarithms.max() + np.log(constants).sum()) / count) / self.typical
        objective = self.of_support(logarithms.max() - logarithms) - self.sum_of_logarithms()
        if len(constants):
            gain = self.model.addVar(lb=None)
            self.model.addCons(gain <= SIZE * log(self.total_increments()))
            objective -= len(constants) / SIZE * gain
        self.model.setObjective(SIZE / count * objective)

    def _declare_trace(self, factors: np.ndarray, constants: np.ndarray) -> None:
        """The objective is SIZE × criterion / reference."""
        gradient = self.part.criterion.gradient
        loadings = np.eye(len(self.drift)) if gradient is None else gradient[:, None]
        weights = (np.linalg.solve(factors, loadings[self.drift][None]) ** 2).sum(axis=-1)
        rest = float(((loadings[~self.drift] ** 2).sum(axis=1) / constants).sum())
        if not self.space.design.listed:  # alike groups are told apart by falling aᵢ
            order = np.argsort(-weights, axis=1)
            weights, self.supports = (np.take_along_axis(array, order, axis=1) for array in (weights, self.supports))
        least = (np.cbrt(weights).sum(axis=1) ** 3).min() / self.size**2 + rest / self.size
        self.reference = least / self.typical
        objective = self.sum_of_ratios(SIZE * weights / least)
        if rest:
            term = self.model.addVar()
            self.model.addCons(term >= SIZE * rest / least * self.total_increments() ** -1)
            objective += term
        self.model.setObjective(objective)

    def of_support(self, values: np.ndarray) -> Any:
        return linear(values, self.picked)

    @abstractmethod
    def sum_of_logarithms(self) -> Any:
        """Declare the groups and the budget, and return Σ log wᵢ. Increments are counted in `typical` amounts."""

    @abstractmethod
    def sum_of_ratios(self, weights: np.ndarray) -> Any:
        """The same for Σ aᵢ / wᵢ, with a row of the aᵢ for each support."""

    @abstractmethod
    def total_increments(self) -> Any:
        """A variable that is at most W."""

    @abstractmethod
    def counts(self, g: int) -> tuple[int, int]:
        """The units and the inspections in the best solution."""

    def solve(self, limits: Limits) -> Outcome:
        model, logarithmic = self.model, self.functional is Functional.DETERMINANT
        gap = GAP_SHARE * limits.gap
        model.setParams({"limits/absgap": SIZE * gap} if logarithmic else {"limits/gap": gap})
        model.setParam("limits/time", min(limits.remaining, model.infinity()))
        with silenced():
            model.optimize()

        def criterion(objective: float) -> float:
            return self.reference * (math.exp(objective / SIZE) if logarithmic else objective / SIZE)

        value = criterion(model.getObjVal()) if model.getNSols() else None
        bound = None if model.isInfinity(abs(model.getDualbound())) else criterion(model.getDualbound())
        return reported(_STOPS.get(model.getStatus()), value, bound, limits, "SCIP", model.getNTotalNodes())

    def chosen(self, binaries: list[Any]) -> int:
        solution = self.model.getBestSol()
        return int(np.argmax([solution[binary] for binary in binaries]))

    def plan(self) -> Plan:
        support = self.supports[self.chosen(self.picked)]
        if self.space.design.listed:
            return self.plan_of(self.group(self.points[:, 0], *self.counts(g), g) for g in support)
        return self.plan_of(self.group(self.points[:, s], *self.counts(g)) for g, s in enumerate(support))


def linear(coefficients: np.ndarray, variables: list[Any]) -> Any:
    from pyscipopt import quicksum

    return quicksum(c * variable for c, variable in zip(coefficients.tolist(), variables, strict=True))
