"""What every way of watching a unit provides: the information of one unit, its estimator, and facts for bounds.

A fact is false unless a member declares it, and the contract suite tests each that it declares.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values
from adtopt.symbolic.terms import Factored, Increment, Probe, Step, Term


@dataclass(frozen=True)
class Unidentifiable:
    """A change of the parameters that no data can reveal."""

    cause: str  # with the cure
    direction: Mapping[str, sp.Expr]  # how far each of the parameters moves


@dataclass(frozen=True)
class Observation(ABC):
    law: Law

    @staticmethod
    @abstractmethod
    def suits(law: Law) -> bool: ...

    @abstractmethod
    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        """The information of one unit that goes through `steps`."""

    def unaged_terms(self, values: Values, algebra: Algebra = NUMPY) -> list[Term]:
        """The information of a unit that is read only at time 0."""
        return self.terms([Step(values, [Increment(None, 0.0)], 0.0, 0.0)], algebra)

    def obstacle_near_zero(self) -> str | None:
        """Why the information of one reading has no bound as its time falls to 0."""
        return None

    @property
    def size(self) -> int:
        """The length of the terms' vectors."""
        return len(self.law.names)

    @abstractmethod
    def matrices(self) -> list[tuple[str, sp.Expr]]:
        """Captioned formulas that make up the information, for people to read."""

    @property
    @abstractmethod
    def estimator(self) -> str:
        """The name of the likelihood, or measure of fit, whose estimates have this precision."""

    @property
    def sees_failures(self) -> bool:
        """The data are lives, and not readings."""
        return False

    def check(self, probes: Iterable[Probe]) -> None:  # noqa: B027
        """Raise an InputError if there is no information somewhere among the `probes`, which are dear to list."""

    def cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        """Reasons to doubt the information of units that go through these steps."""
        return []

    def limitation(self) -> str | None:
        """Where the terms are not worked out though the model's formulas are sound, and the cure."""
        return None

    def unidentifiable(self, stresses: frozenset[str]) -> tuple[Unidentifiable, ...]:
        """Only what the formulas prove is named, so no model that can be fitted is refused."""
        return ()

    # Facts about the information

    @property
    def additive(self) -> bool:
        """It is the sum of that of the increments."""
        return False

    @property
    def additive_bound(self) -> "Observation | None":
        """An additive observation whose information is never less, if one is known."""
        return self if self.additive else None

    @property
    def stationary(self) -> bool:
        """It is additive, and equal gaps carry equal information."""
        return False

    @property
    def repeating(self) -> bool:
        """The equal increments of a step may be given as one, with their number as its count."""
        return False

    @property
    def sequential(self) -> bool:
        """Increments must be given one by one. One more in an early step may then lose information."""
        return False

    @property
    def hurt_by_inspections(self) -> bool:
        """One more inspection between two others may lose information. One after the last never does."""
        return False

    @property
    def limits_inspections(self) -> bool:
        """A unit has an information only up to some number of readings, to which `check` holds the design."""
        return False

    @property
    def rises_with_duration(self) -> bool:
        """Watching for longer never loses information."""
        return False

    @property
    def sandwich(self) -> bool:
        """The terms are not the information, but a bread, a meat and a count of the units, on a block diagonal."""
        return False

    def scatter(self, values: Values, varying: set[str]) -> np.ndarray:
        """Of a sandwich: a matrix S with covariance ⪰ S / units + bread⁻¹, whatever the `varying` names are."""
        return np.zeros((len(self.law.names),) * 2)

    # Facts about the terms

    @property
    def accurate_in_models(self) -> bool:
        """A Pyomo model holds them as accurately as numbers do."""
        return True

    @property
    def elementary(self) -> bool:
        """A Pyomo model holds them as formulas, and not as Python functions."""
        return not self.sees_failures

    @property
    def enclosure_obstacle(self) -> str | None:
        """Why they have no enclosure over a continuous range, and the cure."""
        return None

    def obstacle_among(self, samples: Iterable[Step]) -> str | None:
        """The same, where it depends on the values. The `samples` are dear to list."""
        return None

    def factored(self, steps: Sequence[Step], algebra: Algebra) -> Factored | None:
        """Integrals in a form that can be enclosed, if they have one. Entries of it may be unknown."""
        return None

    @property
    def needs_least_gap(self) -> bool:
        """They have no finite enclosure over gaps that reach down to 0."""
        return False

    @property
    def integration_work(self) -> float | None:
        """If they are integrals, which exist only for numbers: how many increments would take as long to work out."""
        return None

    def work_of(self, increments: Value) -> Value:
        """How many increments of plain readings would take as long to work out as so many of one unit."""
        return increments

    def slopes(self, step: Step, name: str) -> list[Term]:
        """Of integrals: their derivative in the step's length (`name` is t) or in one of its values."""
        raise NotImplementedError("only integrals have slopes; other terms are differentiated as formulas")
