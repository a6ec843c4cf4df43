"""What a V-optimal plan estimates, with its delta-method gradient."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME
from adtopt.symbolic.model import Model
from adtopt.symbolic.program import Program, Values


@dataclass(frozen=True)
class Target(ABC):
    model: Model

    @property
    @abstractmethod
    def label(self) -> str: ...

    @abstractmethod
    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        """The value and its gradient in the parameters. `values` hold the use condition."""

    @abstractmethod
    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        """A caption and the gradient, for people to read."""

    def _of_probability(self, factor: sp.Expr) -> sp.Matrix:
        lifetime = self.model.lifetime
        return sp.Matrix([factor * lifetime.derivative(lifetime.probability, p) for p in self.model.parameters])


@dataclass(frozen=True)
class Quantile(Target):
    p: float

    @property
    def label(self) -> str:
        return f"{self.p:g} quantile of the lifetime"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        time, gradient = self.model.lifetime.quantile_with_gradient(values, self.p)
        return float(time), gradient

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        lifetime = self.model.lifetime
        density = sp.factor_terms(lifetime.derivative(lifetime.probability, TIME))
        return "with t the quantile itself", self._of_probability(-1).applyfunc(lambda e: sp.factor_terms(e) / density)


@dataclass(frozen=True)
class Reliability(Target):
    time: float

    @property
    def label(self) -> str:
        return f"reliability at time {self.time:g}"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        probability, gradient = self.model.lifetime.cdf_with_gradient(values, self.time)
        return 1 - float(probability), -gradient

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return f"with t = {self.time:g}", self._of_probability(-1)


@dataclass(frozen=True)
class MeanLife(Target):
    @property
    def label(self) -> str:
        return "mean lifetime"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        mean, gradient = self.model.lifetime.mean_with_gradient(values)
        return float(mean), gradient

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return "as the integral over all t of", self._of_probability(-1)


@dataclass(frozen=True)
class FormulaTarget(Target):
    formula: sp.Expr
    text: str

    @property
    def label(self) -> str:
        return f"value of {self.text}"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        value, *gradient = Program([self.formula, *self.gradient_formula()[1]])(values)
        return float(value), np.array(gradient, float)

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return "", sp.Matrix([self.formula.diff(p) for p in self.model.parameters])
