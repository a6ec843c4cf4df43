"""A plan with everything that is known of it: what `solve` and `evaluate` return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from adtopt.formulations import tolerances
from adtopt.formulations.assess import Assessment, assess, criterion_of
from adtopt.formulations.cost import Cost, cost_of
from adtopt.formulations.optimise import faults_of
from adtopt.formulations.plan import Plan
from adtopt.formulations.problem import Problem
from adtopt.formulations.solution import Certificate, Solution, Status
from adtopt.show import protocol
from adtopt.show.document import Answer, Block


@dataclass(frozen=True, eq=False, repr=False)
class Result(Answer):
    problem: Problem
    plan: Plan
    criterion_value: float
    costs: Cost
    assessment: Assessment  # at the planning values
    bound: float | None
    certificate: Certificate
    violations: tuple[str, ...]
    warnings: tuple[str, ...]
    fit: Answer | None = None
    best: float | None = None  # from `evaluate`: the objective of the best plan found
    seconds: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(solution: Solution, plan: Plan, fit: Answer | None) -> "Result":
        """`plan` is judged by the solution's bound."""
        problem = solution.problem
        return Result(
            problem=problem,
            plan=plan,
            criterion_value=criterion_of(problem, plan),
            costs=cost_of(problem, plan),
            assessment=assess(problem, plan),
            bound=solution.bound,
            certificate=solution.certificate,
            violations=tuple(faults_of(problem, plan)),
            warnings=solution.notes,
            fit=fit,
        )

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def objective(self) -> float:
        return self.criterion_value if self.problem.objective.at_most is None else self.cost

    @property
    def gap(self) -> float | None:
        if self.bound is None or self.violations:
            return None
        return max(1 - self.bound / self.objective, 0.0) if self.objective else 0.0

    @property
    def status(self) -> Status:
        if self.violations:
            return Status.INFEASIBLE
        if self.gap is None:
            return Status.FEASIBLE
        return Status.OPTIMAL if self.gap <= tolerances.OPTIMAL_GAP else Status.BOUNDED

    @property
    def efficiency(self) -> float | None:
        """From `evaluate`: against the best plan found. Above 1 only if this plan breaks a limit or is better still."""
        return None if self.best is None or math.isnan(self.best) or not self.objective else self.best / self.objective

    def blocks(self) -> list[Block]:
        return [*(self.fit.blocks() if self.fit else ()), *protocol.blocks(self)]

    def _content(self) -> dict[str, Any]:
        assessment, costs = self.assessment, self.costs
        target = {"value": assessment.target, "standard_error": assessment.target_standard_error}
        return {
            "title": self.problem.title,
            "status": str(self.status),
            "objective": self.objective,
            "criterion": self.problem.objective.criterion,
            "criterion_value": self.criterion_value,
            "cost": self.cost,
            "cost_by_item": {"unit": costs.units, "inspection": costs.inspections, "time": costs.time},
            "bound": self.bound,
            "gap": self.gap,
            **self.plan.to_dict(),
            "target": None if assessment.target is None else target,
            "parameters": dict(self.problem.parameters),
            "standard_errors": dict(assessment.standard_errors),
            "certificate": self.certificate.to_dict(),
            "warnings": list(self.warnings),
            "seconds": dict(self.seconds),
            **({} if self.best is None else {"efficiency": self.efficiency, "violations": list(self.violations)}),
            **({} if self.fit is None else {"fit": self.fit.to_dict()}),
        }
