"""The criterion of a whole problem, over its scenarios, for batches of plans.

Information has the shape (scenarios, size, size, plans). A dual K has (scenarios, size, columns, plans), and is scaled
so that every plan has a criterion of at least 1 / Σ tr(K' M K).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.total import TotalInformation, total_information
from adtopt.formulations.problem.assess import target_of
from adtopt.formulations.problem.criteria import CRITERIA, Matrix, inverse_factor, smooth_maximum
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Value, add, multiply


class Precision:
    def __init__(self, problem: Problem, typical: Sequence[np.ndarray], bases: Sequence[np.ndarray]) -> None:
        """`typical` is, for each scenario, the information of a typical plan, and `bases` its whitening."""
        self.known_units = problem.earlier_units
        self.worst = problem.robust == "worst"
        self.parts: list[TotalInformation] = []
        for scenario, matrix, basis in zip(problem.scenarios, typical, bases, strict=True):
            kind = CRITERIA[problem.objective.criterion]
            target = None if kind.needs_all else target_of(problem, scenario.parameters)
            criterion = kind(basis, target and target[1])
            self.parts.append(total_information(problem, scenario, criterion))
            self.parts[-1].check(matrix)
        self.weights = np.array([[part.scenario.weight] for part in self.parts])
        self.best = np.array([[part.scenario.best] for part in self.parts])

    @cached_property
    def known_bounding(self) -> np.ndarray:
        return np.array([part.known_bounding for part in self.parts])

    @cached_property
    def _known(self) -> np.ndarray:
        return np.array([part.known for part in self.parts])

    def total(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The terms of a plan, from those of each profile's units."""
        return sum(parts, self._known)

    def total_bounding(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The same for `bounding` matrices."""
        return sum(parts, self.known_bounding)

    def known_gain(self, dual: np.ndarray) -> np.ndarray | float:
        """No less than what earlier data add to Σ tr(K' M K)."""
        if not self.known_units:
            return 0.0
        rounding = tolerances.CANCELLATION * gains_at(np.abs(self.known_bounding), np.abs(dual))
        return gains_at(self.known_bounding, dual) + rounding

    def combined(self, values: np.ndarray) -> np.ndarray:
        """The robust criterion, from a row of values for each scenario."""
        return (values / self.best).max(axis=0) if self.worst else (values**self.weights).prod(axis=0)

    @property
    def floor(self) -> float:
        return float(self.combined(np.array([[part.floor] for part in self.parts]))[0])

    def information(self, total: np.ndarray) -> np.ndarray:
        return np.array([part.information(matrix) for part, matrix in zip(self.parts, total, strict=True)])

    def rounding(self, total: np.ndarray) -> np.ndarray:
        return np.max([part.rounding(matrix) for part, matrix in zip(self.parts, total, strict=True)], axis=0)

    def bounding(self, unit: np.ndarray) -> np.ndarray:
        return np.array([part.bounding(matrix) for part, matrix in zip(self.parts, unit, strict=True)])

    def value(self, information: np.ndarray, lenient: bool = False) -> np.ndarray:
        """∞ where a matrix looks singular; with `lenient`, the large lower bound that the ridge gives there."""
        pairs = zip(self.parts, information, strict=True)
        return self.combined(np.array([part.value(matrix, lenient) for part, matrix in pairs]))

    def tangent(self, total: np.ndarray, sharpness: float | np.ndarray = 30.0) -> np.ndarray:
        """The dual at these matrices. A worst case weighs scenarios by their inefficiency to the power `sharpness`."""
        pairs = [part.criterion.tangent(inverse_factor(m)[0]) for part, m in zip(self.parts, total, strict=True)]
        return self._joined(pairs, sharpness - 1)[1]

    def smoothed(self, total: np.ndarray, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
        """A smooth criterion that tends to the true one as `sharpness` grows, and the dual that is its slope."""
        factors = inverse_factor(np.concatenate(total, axis=-1))[0]
        pairs = zip(self.parts, np.split(factors, len(total), axis=-1), strict=True)
        return self._joined([part.criterion.smoothed(factor, sharpness) for part, factor in pairs], sharpness)

    def _joined(self, pairs: list[tuple[np.ndarray, np.ndarray]], sharpness: Value) -> tuple[np.ndarray, np.ndarray]:
        """From the value and the dual of each scenario."""
        values, duals = (np.array(column) for column in zip(*pairs, strict=True))
        if self.worst:
            value, shares = smooth_maximum(values / self.best, sharpness)
            scales = self.best * shares
        else:
            value = self.combined(values)
            scales = self.weights * values / value
        sound = np.all((values > 0) & (values < np.inf), axis=0)
        return value, duals * np.where(sound, np.sqrt(scales), np.nan)[:, None, None]

    def polar(self, duals: Sequence[Matrix]) -> Value:
        """Any K gives every plan a criterion of at least polar(K) / Σ tr(K' M K)."""
        pairs = [(part.criterion.polar(dual), part.scenario) for part, dual in zip(self.parts, duals, strict=True)]
        if self.worst:
            return add(*(polar / scenario.best for polar, scenario in pairs))
        return multiply(*((polar / scenario.weight) ** scenario.weight for polar, scenario in pairs))


def gains_at(matrices: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Σ tr(K' M K) for each plan."""
    return np.einsum("sijn,sijn->n", *np.broadcast_arrays(matrices, np.einsum("sirn,sjrn->sijn", dual, dual)))
