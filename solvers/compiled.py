"""A Pyomo model as arrays and functions: minimise f(x), with bounds on x and on g(x)."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint

from adtopt.solvers.outcome import UnsupportedModelError
from adtopt.solvers.tape import Tape

FEASIBILITY = 1e-7  # of an incumbent, relative to each bound: HiGHS's own primal tolerance
INTEGRALITY = 1e-6  # HiGHS's own
EVALUATION_ERRORS = (ValueError, OverflowError, ZeroDivisionError)


def declare_convex(model: Any, convex: bool = True) -> None:
    """Promise that the model's continuous relaxation is convex. Only then is a local optimum of it a bound."""
    model.declared_convex = convex


def limits_of(items: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of variables or constraints."""
    return (
        np.array([-np.inf if item.lb is None else item.lb for item in items], float),
        np.array([np.inf if item.ub is None else item.ub for item in items], float),
    )


def objective_of(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or any(model.component_data_objects(SOSConstraint, active=True)):
        raise UnsupportedModelError("the model must have exactly one active objective, and no SOS constraint")
    return objectives[0]


@contextmanager
def fixing(variables: Sequence[Any]) -> Iterator[None]:
    free = [variable for variable in variables if not variable.fixed]
    for variable in free:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in free:
            variable.fixed = False


class CompiledModel:
    def __init__(self, model: Any) -> None:
        self.tape = tape = Tape()
        objective = objective_of(model)
        self.sense = 1.0 if objective.is_minimizing() else -1.0
        self.objective = tape.sum([(self.sense, tape.read(objective.expr))])
        self.constraints, self.bodies, self.contradictory = [], [], False
        for constraint in model.component_data_objects(Constraint, active=True):
            body = tape.read(constraint.body)
            if isinstance(body, float):
                self.contradictory |= not _within(np.array([body]), *limits_of([constraint]))
            else:
                self.constraints.append(constraint)
                self.bodies.append(body)
        self.inputs = [number for number in tape.needed([self.objective, *self.bodies]) if number in tape.variables]
        self.column = {number: column for column, number in enumerate(self.inputs)}
        self.variables = [tape.variables[number] for number in self.inputs]
        self.lower, self.upper = limits_of(self.variables)
        self.body_lower, self.body_upper = limits_of(self.constraints)
        self.integer = np.array([variable.is_integer() for variable in self.variables], bool)
        self._declared_convex = getattr(model, "declared_convex", False)
        self._values = tape.function(self.inputs, [self.objective, *self.bodies])

    @cached_property
    def gradients(self) -> list[dict[int, Any]]:
        """Of the objective, then of each constraint."""
        return self.tape.gradients([self.objective, *self.bodies])

    @cached_property
    def linear(self) -> np.ndarray:
        """For the objective, then for each constraint."""
        smooth = ("input", "sum")
        refs = [self.objective, *self.bodies]
        return np.array([all(self.tape.nodes[n].operation in smooth for n in self.tape.needed([ref])) for ref in refs])

    @property
    def convex(self) -> bool:
        return self._declared_convex or bool(self.linear.all())

    def start(self) -> np.ndarray:
        current = np.array([1.0 if variable.value is None else variable.value for variable in self.variables], float)
        return np.clip(current, self.lower, self.upper)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The objective, then each constraint's body. NaN where the model is undefined."""
        try:
            return np.array(self._values(x.tolist()))
        except EVALUATION_ERRORS:
            return np.full(1 + len(self.bodies), np.nan)

    def objective_if_feasible(self, x: np.ndarray) -> float:
        values = self.values(x)
        feasible = _within(values[1:], self.body_lower, self.body_upper) and _within(x, self.lower, self.upper)
        return float(values[0]) if feasible and not self.contradictory and np.isfinite(values[0]) else np.inf

    def rounded(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.integer, np.round(x), x)

    def load(self, x: np.ndarray) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def _within(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    slack = FEASIBILITY * np.maximum(1.0, np.abs(values))
    return bool(np.all((values >= lower - slack) & (values <= upper + slack)))
