"""What a V-optimal plan estimates, with its delta-method gradient."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.lifetime import NEVER_FAILING
from adtopt.symbolic.program import Program, Values
from adtopt.symbolic.wald import IntervalScale


@dataclass(frozen=True)
class Target(ABC):
    model: Law

    of_lifetime: ClassVar[bool] = True

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    def spoken(self) -> str:
        """Its name as engineers say it."""
        return self.label

    @property
    def interval_scale(self) -> IntervalScale:
        return IntervalScale.LOG

    @abstractmethod
    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        """The value and its gradient in the parameters. `values` hold the use condition."""

    @abstractmethod
    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        """A caption and the gradient, for people to read."""

    def why_not_finite(self, values: Values) -> str:
        """The end of a sentence on the target, where `with_gradient` gives no number."""
        return "is not finite at the use condition; check the model"

    def _require_rising(self, values: Values, end: float) -> None:
        """Up to `end`, or wherever units fail if that is NaN."""
        lifetime = self.model.lifetime
        if obstacle := lifetime.obstacle(values, lifetime.last_failure(values) if np.isnan(end) else end):
            raise InputError(f"objective.target: the model does not give the {self.label}: {obstacle}")


@dataclass(frozen=True)
class Quantile(Target):
    p: float

    @property
    def label(self) -> str:
        return f"{self.p:g} quantile of the lifetime"

    @property
    def spoken(self) -> str:
        return "median life" if self.p == 0.5 else f"B{100 * self.p:g} life"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        time, gradient = self.model.lifetime.quantile_with_gradient(values, self.p)
        self._require_rising(values, float(time))
        return float(time), gradient

    def why_not_finite(self, values: Values) -> str:
        first, highest = self.model.lifetime.first_and_highest(values)
        if first >= self.p:
            return (
                f"is 0, since {100 * first:.3g}% of the units are past the threshold at time 0; raise objective.p, or "
                "check the threshold and the scatter of the start"
            )
        if highest < self.p:
            return (
                f"is not finite at the use condition, since at most {100 * highest:.3g}% of the units ever reach the "
                "threshold; check the model and its threshold, or lower objective.p"
            )
        return super().why_not_finite(values)

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return "with t the quantile itself", -self.model.failure_gradient(per_density=True)


@dataclass(frozen=True)
class Reliability(Target):
    time: float

    @property
    def label(self) -> str:
        return f"reliability at time {self.time:g}"

    @property
    def interval_scale(self) -> IntervalScale:
        return IntervalScale.LOGIT

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        self._require_rising(values, self.time)
        probability, gradient = self.model.lifetime.cdf_with_gradient(values, self.time)
        return 1 - float(probability), -gradient

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return f"with t = {self.time:g}", -self.model.failure_gradient()


@dataclass(frozen=True)
class MeanLife(Target):
    @property
    def label(self) -> str:
        return "mean lifetime"

    @property
    def spoken(self) -> str:
        return "mean life"

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        self._require_rising(values, np.nan)
        mean, gradient = self.model.mean_life(values)
        return float(mean), gradient

    def why_not_finite(self, values: Values) -> str:
        never = 1 - self.model.lifetime.first_and_highest(values)[1]
        if never > NEVER_FAILING:
            return (
                f"is not finite at the use condition, since a share of {never:.2g} of the units never fails; for the "
                'median write target = "quantile" and p = 0.5'
            )
        return super().why_not_finite(values)

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return "as the integral over all t of", -self.model.failure_gradient()


@dataclass(frozen=True)
class FormulaTarget(Target):
    formula: sp.Expr
    text: str
    keeps_sign: bool = False

    of_lifetime: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return f"value of {self.text}"

    @property
    def interval_scale(self) -> IntervalScale:
        return IntervalScale.LOG if self.keeps_sign else IntervalScale.LINEAR

    def with_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        value, *gradient = Program([self.formula, *self.gradient_formula()[1]])(values)
        return float(value), np.array(gradient, float)

    def gradient_formula(self) -> tuple[str, sp.Matrix]:
        return "", sp.Matrix([self.formula.diff(p) for p in self.model.parameters])


def customary_targets(model: Law) -> dict[str, FormulaTarget]:
    """By name: the quantities in which engineers state the law, such as a Weibull shape."""
    quantities = model.customary_quantities()
    return {name: FormulaTarget(model, formula, name, keeps_sign=True) for name, formula in quantities.items()}
