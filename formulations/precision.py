"""The criterion of a whole problem, over its scenarios, for batches of plans.

Information has the shape (scenarios, size, size, plans). A dual K has (scenarios, size, columns, plans), and is scaled
so that every plan has a criterion of at least 1 / Σ tr(K' M K).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.formulations.assess import target_of
from adtopt.formulations.criteria import CRITERIA, Criterion, Matrix, inverse_factor
from adtopt.formulations.information import is_sandwich, padded, whitening
from adtopt.formulations.problem import Problem, Scenario
from adtopt.symbolic.path import GeneralPath
from adtopt.symbolic.program import Value, add, multiply


def _gram(factor: np.ndarray) -> np.ndarray:
    return np.einsum("kin,kjn->ijn", factor, factor)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One scenario under maximum likelihood, where the terms add up to the information."""

    scenario: Scenario
    criterion: Criterion

    @property
    def basis(self) -> np.ndarray:
        return self.criterion.whitening

    @property
    def floor(self) -> float:
        """No plan's criterion is below this, divided by its units."""
        return 0.0

    def information(self, total: np.ndarray) -> np.ndarray:
        return total

    def value(self, total: np.ndarray) -> np.ndarray:
        factor, singular = inverse_factor(self.information(total))
        value = self.criterion.tangent(factor)[0]
        return np.where(self.criterion.is_finite(factor, singular) & (value > 0), value, np.inf)

    def tangent(self, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.criterion.tangent(inverse_factor(total)[0])


@dataclass(frozen=True, eq=False)
class Sandwich(Likelihood):
    """One scenario under least squares, where the terms add up to a bread A, a meat B and a number of units N.

    The information A B⁻¹ A is at most (S / N + A⁻¹)⁻¹, with S the model's scatter. That is concave, and for any Y
    tr(K' M K) ≤ tr((K − S Y)' A (K − S Y)) + N tr(Y' S Y), which is linear in the plan again.
    """

    scatter: np.ndarray  # in the parameters' own coordinates

    @property
    def basis(self) -> np.ndarray:
        return padded(self.criterion.whitening)

    @property
    def floor(self) -> float:
        with np.errstate(divide="ignore"):
            return self.criterion.of_covariance(np.sqrt(self.scatter))  # it is diagonal

    def information(self, total: np.ndarray) -> np.ndarray:
        size = len(self.scatter)
        return _gram(np.einsum("ijn,jkn->ikn", inverse_factor(total[size:-1, size:-1])[0], total[:size, :size]))

    def tangent(self, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, units = len(self.scatter), total[-1, -1]
        root = np.linalg.solve(self.criterion.whitening, np.sqrt(self.scatter))
        covariance = _gram(inverse_factor(total[:size, :size])[0]) + (root @ root.T)[..., None] / units
        most = _gram(inverse_factor(covariance)[0])
        value, dual = self.criterion.tangent(inverse_factor(most)[0])
        pull = np.einsum("ik,ijn,jrn->krn", root, most, dual) / units
        whole = np.zeros((len(total), *dual.shape[1:]))
        whole[:size], whole[-1, 0] = dual - np.einsum("ik,krn->irn", root, pull), np.sqrt((pull**2).sum(axis=(0, 1)))
        return value, whole


class Precision:
    def __init__(self, problem: Problem, typical: Sequence[np.ndarray]) -> None:
        """`typical` is, for each scenario, the information of a middling plan. It is only used for whitening."""
        self.worst = problem.robust == "worst"
        self.parts: list[Likelihood] = []
        for scenario, matrix in zip(problem.scenarios, typical, strict=True):
            kind = CRITERIA[problem.objective.criterion]
            target = None if kind.needs_all else target_of(problem, scenario.parameters)
            criterion = kind(whitening(matrix), target and target[1])
            if isinstance(problem.model, GeneralPath) and is_sandwich(problem):
                varying = {*problem.design.choose, *(n for s in problem.stresses for n in (s.name, s.symbol) if n)}
                scatter = problem.model.scatter(problem.use_values(scenario.parameters), varying)
                self.parts.append(Sandwich(scenario, criterion, scatter))
            else:
                self.parts.append(Likelihood(scenario, criterion))
        self.weights = np.array([[part.scenario.weight] for part in self.parts])
        self.best = np.array([[part.scenario.best] for part in self.parts])

    def combined(self, values: np.ndarray) -> np.ndarray:
        """The robust criterion, from a row of values for each scenario."""
        return (values / self.best).max(axis=0) if self.worst else (values**self.weights).prod(axis=0)

    @property
    def floor(self) -> float:
        return float(self.combined(np.array([[part.floor] for part in self.parts]))[0])

    def value(self, total: np.ndarray) -> np.ndarray:
        return self.combined(np.array([part.value(m) for part, m in zip(self.parts, total, strict=True)]))

    def tangent(self, total: np.ndarray, sharpness: float | np.ndarray = 30.0) -> np.ndarray:
        """The dual at these matrices. A worst case weighs scenarios by their inefficiency to the power `sharpness`."""
        pairs = [part.tangent(matrix) for part, matrix in zip(self.parts, total, strict=True)]
        values, duals = (np.array(column) for column in zip(*pairs, strict=True))
        if self.worst:
            shares = (values / self.best / self.combined(values)) ** sharpness
            scales = self.best * shares / shares.sum(axis=0)
        else:
            scales = self.weights * values / self.combined(values)
        sound = np.all((values > 0) & (values < np.inf), axis=0)
        return duals * np.where(sound, np.sqrt(scales), np.nan)[:, None, None]

    def polar(self, duals: Sequence[Matrix]) -> Value:
        """Any K gives every plan a criterion of at least polar(K) / Σ tr(K' M K). Not for a sandwich."""
        pairs = [(part.criterion.polar(dual), part.scenario) for part, dual in zip(self.parts, duals, strict=True)]
        if self.worst:
            return add(*(polar / scenario.best for polar, scenario in pairs))
        return multiply(*((polar / scenario.weight) ** scenario.weight for polar, scenario in pairs))


def gains_at(matrices: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Σ tr(K' M K) for each plan."""
    return np.einsum("sijn,sijn->n", *np.broadcast_arrays(matrices, np.einsum("sirn,sjrn->sijn", dual, dual)))
