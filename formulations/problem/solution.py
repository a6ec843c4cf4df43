"""A plan with what is proven about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.solvers.outcome import Stop
from adtopt.symbolic.errors import NoPlanError, Serious

# Spatial branching, the continuous relaxation and the searches that start from it all rest on enclosures of the gain.
ENCLOSURES = "enclosures"


class Status(StrEnum):
    OPTIMAL = "optimal"
    BOUNDED = "bounded"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"


class NotFoundError(NoPlanError):
    """The search ended without a plan. Only the stop INFEASIBLE says that there is none."""

    def __init__(self, message: str, stop: Stop = Stop.EXHAUSTED) -> None:
        super().__init__(message)
        self.stop = stop


class FailedCheckError(NotFoundError):
    def __init__(self, solver: str, fault: str) -> None:
        super().__init__(f"the plan of the solver {solver} fails the check: {fault}")


@dataclass(frozen=True, eq=False)
class Certificate:
    method: str
    stop: Stop
    solver: str
    nodes: int = 0
    equivalence_bound: float | None = None  # what the equivalence theorem shows alone, without branching on the plan
    solvers_run: tuple[str, ...] = ()  # all that took part, such as Ipopt in a relaxation
    peak: Mapping[str, float] | None = None  # the stress at which the theorem's maximum was found
    dual: np.ndarray | None = field(default=None, repr=False)  # K for each scenario, in the parameters' coordinates
    proven_by: str = ENCLOSURES  # or the solver, if the result's bound owes nothing to them
    confirmed_by: str | None = None  # the solver that has proven the result again

    def to_dict(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "solver": self.solver,
            "solvers_run": list(self.solvers_run),
            "stopped": str(self.stop),
            "nodes": self.nodes,
            "equivalence_bound": self.equivalence_bound,
            "peak": self.peak and dict(self.peak),
            "confirmed_by": self.confirmed_by,
        }


@dataclass(frozen=True, eq=False)
class Solution:
    """`objective` is recomputed from the plan. No plan that the problem allows is below `bound`."""

    problem: Problem  # with the best value of each scenario, if a worst case needed them
    plan: Plan
    objective: float
    bound: float | None
    certificate: Certificate
    notes: tuple[str, ...] = ()  # on the solve itself, for the user

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else 1 - self.bound / self.objective if self.objective else 0.0

    @property
    def status(self) -> Status:
        if self.gap is None:
            return Status.FEASIBLE
        return Status.OPTIMAL if self.gap <= tolerances.OPTIMAL_GAP else Status.BOUNDED


def checked_bound(bound: float | None, objective: float) -> tuple[float | None, tuple[str, ...]]:
    """What remains of a bound beside an allowed plan with this objective, and a note if it is withheld."""
    if bound is not None and bound > objective * (1 + tolerances.CONTRADICTION):
        return None, (Serious("the solver's bound contradicts an allowed plan and is withheld; please report this"),)
    return None if bound is None else min(bound, objective), ()
