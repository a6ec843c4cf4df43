"""What the ways of watching a lifetime share."""

from abc import abstractmethod

import sympy as sp

from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations.observation import Observation


class LifeObservation(Observation):
    @staticmethod
    def suits(law: Law) -> bool:
        return law.has_lifetime

    @abstractmethod
    def information_formula(self) -> tuple[str, sp.Expr]:
        """In the lifetime's distribution F, with a caption."""

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        return [self.information_formula(), self.law.failure_formula(), ("Gradient of F", self.law.failure_gradient())]

    @property
    def estimator(self) -> str:
        return "failure times"

    @property
    def sees_failures(self) -> bool:
        return True
