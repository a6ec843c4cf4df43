"""Another allowed plan, offered beside the best one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.solution import Solution
from adtopt.formulations.search.optimise import objective_of


@dataclass(frozen=True)
class Alternative:
    plan: Plan
    objective: float
    criterion_value: float
    cost: float
    best: float  # the objective of the plan beside which it is offered

    @classmethod
    def to(cls, solution: Solution, plan: Plan) -> Self:
        problem = solution.problem
        cost = cost_of(problem, plan).total
        return cls(plan, objective_of(problem, plan), criterion_of(problem, plan), cost, solution.objective)

    @property
    def efficiency(self) -> float:
        """Against the better of the two plans, as `evaluate` has it."""
        return min(self.best / self.objective, 1.0) if self.objective else 1.0


@contextmanager
def borrowed(formulation: Formulation | None) -> Iterator[None]:
    """Afterwards, an analyst's model holds the solution again."""
    if formulation is None:
        yield
        return
    point = formulation.point()
    added = [(variable, variable.value) for variable in formulation.additions().variables]
    try:
        yield
    finally:
        formulation.load(point)
        for variable, value in added:
            variable.set_value(value, skip_validation=True)
