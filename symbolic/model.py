"""What every degradation model provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import sympy as sp

from adtopt.symbolic.formula import symbol
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values
from adtopt.symbolic.terms import Step, Term


@dataclass(frozen=True)
class Requirement:
    """A formula that must be positive wherever the model is used."""

    key: str
    formula: sp.Expr
    reason: str


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    names: tuple[str, ...]  # of the parameters, in the order of every matrix
    threshold: sp.Expr | None = None

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.names))

    @property
    def additive(self) -> bool:
        """The information of a unit is the sum of that of its increments."""
        return False

    @property
    def stationary(self) -> bool:
        """Additive, and equal gaps carry equal information."""
        return False

    @property
    def sequential(self) -> bool:
        """Increments must be given one by one, in order."""
        return False

    @property
    def size(self) -> int:
        """The length of the terms' vectors."""
        return len(self.names)

    @abstractmethod
    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY, *, baseline: bool = False) -> list[Term]:
        """The information of one unit. With `baseline` it is also read at time 0."""

    def formulas(self) -> list[sp.Expr]:
        """All that the user wrote."""
        return [value for item in fields(self) if isinstance(value := getattr(self, item.name), sp.Expr)]

    @abstractmethod
    def requirements(self) -> list[Requirement]: ...

    @abstractmethod
    def mean_path(self, steps: Sequence[tuple[Values, Value]]) -> Value:
        """The expected degradation after the given (values, length) steps. Lengths may be arrays."""

    @abstractmethod
    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        """Why the stress cannot change during a test, if it cannot."""

    @abstractmethod
    def matrices(self) -> list[tuple[str, sp.Expr]]:
        """Captioned formulas that make up the information, for people to read."""

    @abstractmethod
    def _lifetime(self, threshold: sp.Expr) -> Lifetime: ...

    @cached_property
    def lifetime(self) -> Lifetime:
        if self.threshold is None:
            raise ValueError("a lifetime needs a threshold")
        return self._lifetime(self.threshold)
