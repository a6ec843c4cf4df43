"""What every law provides: its keys, its checks, its lifetime, and the facts that other folders may ask for."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import Pace
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.failure_boundary import FailureBoundary
from adtopt.symbolic.formula import symbol
from adtopt.symbolic.laws.reader import Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, evaluate
from adtopt.symbolic.standard_life import StandardLife

History = Sequence[tuple[Values, Value]]  # of one unit: the values and the length of each step


@dataclass(frozen=True)
class Requirement:
    """A formula that must be positive wherever the model is used."""

    key: str
    formula: sp.Expr
    reason: str


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    names: tuple[str, ...]  # of the parameters, in the order of every matrix
    threshold: sp.Expr | None = None

    family_name: ClassVar[str]  # model.family in a file
    keys: ClassVar[Mapping[str, Key]]  # of [model]; any other is refused
    selected_by: ClassVar[tuple[str, ...]] = ()  # the keys that set it apart from the plain law of its family
    refused_keys: ClassVar[Mapping[str, str]] = {}  # each with its reason, in which {families} are those that take it
    gauge_keys: ClassVar[tuple[str, ...]] = ()  # they bear only on readings, and the law is complete without them

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(symbol, self.names))

    def formulas(self) -> list[sp.Expr]:
        """All that the user wrote."""
        return [value for item in fields(self) if isinstance(value := getattr(self, item.name), sp.Expr)]

    @property
    def deviations(self) -> Sequence[sp.Expr]:
        """The standard deviations of normal coefficients, each of which a fit may drive to 0."""
        return ()

    @property
    def correlations(self) -> Sequence[sp.Expr]:
        """The formulas that must lie between -1 and 1."""
        return ()

    # Reading and checking

    @classmethod
    @abstractmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        """Its fields, apart from `names`."""

    def for_one_problem(self) -> Self:
        """Itself, or a copy if it adapts to the problem that uses it."""
        return self

    @abstractmethod
    def requirements(self) -> list[Requirement]: ...

    def obstacle_until(self, values: Values, end: float) -> str | None:
        """Why it does not hold at all times up to `end`, with the key and the cure."""
        return None

    def check_start(self, values: Values, start: float, rising: bool) -> None:  # noqa: B027
        """Raise an InputError if it does not suit a signal that begins at `start`. `values` are those in use."""

    def check_threshold(self, values: Values) -> None:
        """Raise an InputError if a unit cannot be on its way to the threshold. `values` are those in use."""
        if not (level := evaluate(self.threshold, values)) > 0:
            raise InputError(
                f"model.threshold is {level:g}: degradation rises from 0 to a positive threshold; for a signal that "
                "falls, set model.start"
            )

    @abstractmethod
    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        """Why the stress cannot change during a test, if it cannot."""

    def with_free_power(self, varied: set[str], taken: Collection[str]) -> tuple["Law", float]:
        """The law with its variance power as a last parameter, and a starting value for that.

        The data have several levels of the `varied` names, and the new name is none of those `taken`.
        """
        raise InputError('data.estimate_power: only family = "tweedie" has a power')

    def with_exact_information(self) -> "Law | None":
        """The law under information = "exact", if its own is approximate and that can be had."""
        return None

    # The lifetime

    @property
    def has_lifetime(self) -> bool:
        return True

    @property
    def smooth_lifetime(self) -> bool:
        """Its density is known to be smooth and positive, so a life test needs no check."""
        return False

    @property
    def life_test_obstacle(self) -> str | None:
        """Why it cannot be planned for or fitted from failure times alone, with the cure."""
        return None

    @property
    def mean_life_obstacle(self) -> str | None:
        """Why no values of the parameters give a finite mean life."""
        return None

    @cached_property
    def lifetime(self) -> Lifetime:
        return self._derive_lifetime()

    @abstractmethod
    def _derive_lifetime(self) -> Lifetime: ...

    def mean_life(self, values: Values) -> tuple[float, np.ndarray]:
        """With its gradient. NaN where it is not found, and an InputError where it is known not to exist."""
        return self.lifetime.mean_with_gradient(values)

    def customary_quantities(self) -> dict[str, sp.Expr]:
        """By name: those in which engineers state it, where they differ from its keys."""
        return {}

    def standard_life(self) -> StandardLife | None:
        """The lifetime as a fixed function of a few numbers, if it is one. Life tests then have bounds on boxes."""
        return None

    def draw_lives(self, values: Values, generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Times of failure; NaN for a unit that never fails."""
        return self.lifetime.quantile(values, generator.random(shape))

    def failed_share(self, history: History) -> float:
        """The share of units that are expected to have failed by its end."""
        if len(history) > 1:
            return float(self.matched.lifetime.cdf(self.matched_values(history), 1.0))
        ((values, length),) = history
        return float(self.lifetime.cdf(values, length))

    def failure_boundary(self, share: float) -> FailureBoundary | None:
        """Where this share has failed. Without one, `design.failed` needs listed stresses."""
        return None

    @property
    def matched(self) -> "Law":
        """A law that does in one unit of time, under the `matched_values`, what several steps do."""
        raise NotImplementedError("only a law that allows step stress has one")

    def matched_values(self, history: History, algebra: Algebra = NUMPY) -> Values:
        raise NotImplementedError("only a law that allows step stress has them")

    @abstractmethod
    def progress(self, values: Values, time: float) -> float:
        """How far a typical unit has come toward failure. It ranks stresses by their harshness."""

    @abstractmethod
    def failure_formula(self) -> tuple[str, sp.Expr]:
        """F(t) with a caption, for people to read."""

    @abstractmethod
    def failure_gradient(self, *, per_density: bool = False) -> sp.Matrix:
        """∇F, or ∇F / F', for people to read."""

    # Facts about the degradation

    @property
    def degrades(self) -> bool:
        """A unit has a level that can be read. Otherwise it has only a time of failure."""
        return False

    def mean_path(self, steps: History) -> Value:
        """The expected degradation after the steps, whose lengths may be arrays."""
        raise NotImplementedError("only a law that degrades has a mean path")

    def own_scale(self, values: Values) -> tuple[float, float] | None:
        """If its path is the reading itself, and no distance from a start: where it begins, and −1 if it falls or 1."""
        return None

    @property
    def has_exact_mean(self) -> bool:
        """False if `mean_path` is only the path at the means of the random coefficients."""
        return True

    @property
    def has_increments(self) -> bool:
        """It gives the changes of the level, so a unit's degradation counts from its own first reading."""
        return False

    @property
    def begins_at_zero(self) -> bool:
        return True

    def start_depends_on(self, stresses: set[str]) -> bool:
        """Whether these stresses may bear on a reading at time 0."""
        return not self.begins_at_zero

    @property
    def linear_in_time(self) -> bool:
        """The mean path is known to be a straight line."""
        return False

    @property
    def only_rises(self) -> bool:
        """No reading is below the one before it."""
        return False

    @property
    def mean_may_fall(self) -> bool:
        """False if no values of the parameters let it."""
        return True

    @property
    def pace(self) -> sp.Expr | None:
        """The drift, if the mean path is a multiple of one."""
        return None

    @property
    def variance_power(self) -> sp.Expr | None:
        """The power of the drift to which the variance is proportional, if there is one."""
        return None

    def shifts_with(self, stresses: set[str]) -> bool:
        """Whether a change in these stresses moves the time on the clock."""
        return False

    def pace_of_clock(self, stresses: set[str]) -> Pace | None:
        """If these stresses only set the pace of a power clock."""
        return None
