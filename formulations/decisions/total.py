"""The total information in one scenario: what is already known, plus the sum over the plan's units.

There is a class for each way in which the units' terms make up a precision. Matrices are in the criterion's whitened
coordinates, with a last axis over the plans.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.problem.criteria import Criterion, Matrix, cholesky, inverse_factor
from adtopt.formulations.problem.information import assembled
from adtopt.formulations.problem.known import known
from adtopt.formulations.problem.problem import Problem, Scenario
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Algebra, Value, add, dot


class TotalInformation:
    """Under maximum likelihood, where the terms add up to the information."""

    def __init__(self, problem: Problem, scenario: Scenario, criterion: Criterion) -> None:
        self.scenario = scenario
        self.criterion = criterion
        self._known = known(problem, scenario.parameters)

    def check(self, typical: np.ndarray) -> None:
        """Raise an InputError if rounding would spoil a plan with this information, in the parameters' coordinates."""

    @cached_property
    def known(self) -> np.ndarray:
        """The terms of earlier data."""
        return self._sum_of_known(lambda unit: unit)

    @cached_property
    def known_bounding(self) -> np.ndarray:
        return self._sum_of_known(self.bounding)

    def _sum_of_known(self, of_unit: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        nothing = np.zeros_like(of_unit(assembled([], self.basis)))
        return sum((units * of_unit(assembled(terms, self.basis)) for units, terms in self._known), nothing)

    @property
    def basis(self) -> np.ndarray:
        return self.criterion.whitening

    @property
    def floor(self) -> float:
        """No plan's criterion is below this, divided by its units."""
        return 0.0

    def information(self, total: np.ndarray) -> np.ndarray:
        return total

    def formula(self, total: Matrix, algebra: Algebra) -> Matrix:
        """`information` for one matrix of expressions."""
        return total

    def rounding(self, total: np.ndarray) -> np.ndarray:
        """The share by which `value` may be too high. Here none: the ridge outweighs the rounding, and lowers it."""
        return np.zeros(total.shape[-1])

    def bounding(self, unit: np.ndarray) -> np.ndarray:
        """A matrix for one unit, such that the sum over a plan's units is at least the plan's information."""
        return unit

    def value(self, information: np.ndarray, lenient: bool = False) -> np.ndarray:
        factor, singular = inverse_factor(information)
        value = self.criterion.tangent(factor)[0]
        return np.where((lenient | self.criterion.is_finite(factor, singular)) & (value > 0), value, np.inf)

    def rows(self, dual: np.ndarray, unit: Callable[[], np.ndarray]) -> list[Value]:
        """The rows of a matrix L for a unit's terms, with tr(L' terms L) ≥ tr(K' bounding K), tight near `unit()`."""
        return list(np.einsum("ij,jrn->irn", self.criterion.whitening, dual))


class Sandwich(TotalInformation):
    """Under least squares, where the terms add up to a bread A, a meat B and a number of units.

    By Gauss and Markov, the information A B⁻¹ A is at most the sum over the units of (s s' + A⁻¹)⁻¹, with s s' the
    model's scatter; the two are equal for one group. And tr(K' (s s' + A⁻¹)⁻¹ K) is the least value over the rows y of
    tr((K − s y)' A (K − s y)) + |y|², which for any fixed y is linear in the terms again.
    """

    def __init__(self, problem: Problem, scenario: Scenario, criterion: Criterion) -> None:
        super().__init__(problem, scenario, criterion)
        varying = {*problem.design.choose, *problem.stress_names}
        self._scatter_matrix = problem.observation.scatter(problem.use_values(scenario.parameters), varying)
        self.scatter = np.sqrt(np.diag(self._scatter_matrix))  # s, in the parameters' own coordinates

    def check(self, typical: np.ndarray) -> None:
        if np.trace(self._scatter_matrix @ typical) > tolerances.LARGEST_SIGNAL:
            raise InputError(
                "model.measurement_variance is so small beside the scatter of the paths that the covariance "
                "would be lost in rounding; raise it, or shorten the test"
            )

    @cached_property
    def basis(self) -> np.ndarray:
        """The same whitening on bread and meat."""
        size = len(self.scatter)
        full = np.eye(2 * size + 1)
        full[:size, :size] = full[size:-1, size:-1] = self.criterion.whitening
        return full

    @property
    def floor(self) -> float:
        with np.errstate(divide="ignore"):
            return self.criterion.of_covariance(np.diag(self.scatter))  # s has one entry at most

    def information(self, total: np.ndarray) -> np.ndarray:
        size = len(self.scatter)
        half = np.einsum(
            "ijn,jkn->ikn", inverse_factor(total[size:-1, size:-1], tolerances.MEAT_RIDGE)[0], total[:size, :size]
        )
        return np.einsum("kin,kjn->ijn", half, half)

    def formula(self, total: Matrix, algebra: Algebra) -> Matrix:
        size = len(total) // 2
        meat = cholesky(ridged([row[size:-1] for row in total[size:-1]]), algebra)
        columns = []
        for bread in total[:size]:
            solved: list[Value] = []
            for row, entry in zip(meat, bread, strict=False):
                solved.append(algebra.shared((entry - dot(row[:-1], solved)) / row[-1]))
            columns.append(solved)
        return [[algebra.shared(dot(a, b)) for b in columns] for a in columns]

    def rounding(self, total: np.ndarray) -> np.ndarray:
        """The meat B adds the noise, which equals the bread A, to a scatter that may be far larger.

        Each entry of B is off by at most ε √(Bᵢᵢ Bⱼⱼ), so B lies within p ε diag(B) of its true value. As B ⪰ A, that
        is within the share p ε tr(A⁻¹ diag(B)) of B, and so is each criterion.
        """
        size = len(self.scatter)
        factor, singular = inverse_factor(total[:size, :size])
        meat = np.einsum("iin->in", total[size:-1, size:-1])
        return size * tolerances.MEAT_ROUNDING * np.einsum("ijn,ijn,jn,in->n", factor, factor, meat, ~singular)

    def _pull(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, A s and 1 + s' A s."""
        size = len(self.scatter)
        scatter = np.linalg.solve(self.criterion.whitening, self.scatter)
        image = np.einsum("ijn,j->in", unit[:size, :size], scatter)
        return unit[:size, :size], image, 1 + scatter @ image

    def bounding(self, unit: np.ndarray) -> np.ndarray:
        bread, image, length = self._pull(unit)
        excess = 1 + tolerances.CANCELLATION * np.eye(len(bread))[..., None]  # it covers rounding in every direction
        return bread * excess - image[:, None] * image / length

    def rows(self, dual: np.ndarray, unit: Callable[[], np.ndarray]) -> list[Value]:
        _, image, length = self._pull(unit())
        pull = np.nan_to_num(np.einsum("in,irn->rn", image, dual) / length)
        of_bread = [row - entry * pull for row, entry in zip(super().rows(dual, unit), self.scatter, strict=True)]
        return [*of_bread, *(0.0 for _ in of_bread), pull]


def total_information(problem: Problem, scenario: Scenario, criterion: Criterion) -> TotalInformation:
    return (Sandwich if problem.observation.sandwich else TotalInformation)(problem, scenario, criterion)


def ridged(matrix: Matrix) -> Matrix:
    return [
        [add(entry, tolerances.MODEL_RIDGE * (i == j)) for j, entry in enumerate(row)] for i, row in enumerate(matrix)
    ]
