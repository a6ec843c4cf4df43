"""Repeated readings of a process, fitted by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from adtopt.symbolic.clock import log_derivative
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import NUMPY, Algebra, Program, Values
from adtopt.symbolic.terms import Step, Term


@dataclass(frozen=True)
class Readings(Observation):
    law: Process

    @staticmethod
    def suits(law: Law) -> bool:
        return isinstance(law, Process)

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        return self.law.terms(steps, algebra)

    def unaged_terms(self, values: Values, algebra: Algebra = NUMPY) -> list[Term]:
        """A process has not moved by then, so the reading is only the error of the gauge."""
        return [Term(0.5, self._of_noise(values, algebra))] if self.law.gauge_keys else []

    def obstacle_near_zero(self) -> str | None:
        if shaping := [p.name for p in self.law.parameters if self.law.clock.shape.has(p)]:
            return f"what ever earlier readings tell of the clock's {shaping[0]} has no finite bound"
        return None

    @cached_property
    def _of_noise(self) -> Program:
        noise = getattr(self.law, "measurement_variance", sp.S.One)
        return Program(log_derivative(noise, p) for p in self.law.parameters)

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        return self.law.matrices()

    @property
    def estimator(self) -> str:
        return self.law.joint_density

    def cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        return self.law.information_cautions(profiles)

    @property
    def additive(self) -> bool:
        return self.law.additive

    @property
    def additive_bound(self) -> Observation | None:
        law = self.law.additive_bound
        return None if law is None else replace(self, law=law)

    @property
    def stationary(self) -> bool:
        return self.additive and self.law.clock.linear

    @property
    def repeating(self) -> bool:
        return self.law.clock.linear and not self.sequential

    @property
    def sequential(self) -> bool:
        return self.law.sequential

    @property
    def needs_least_gap(self) -> bool:
        return not self.law.clock.linear
