"""A plan with everything that is known of it: its precision, cost, warnings, binding limits and sensitivity."""

import math
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from adtopt.formulations.advice.activation import ActivationEnergy, activation_energies
from adtopt.formulations.advice.alternative import Alternative
from adtopt.formulations.advice.binding import Binding, binding_limits
from adtopt.formulations.advice.cautions import cautions_of
from adtopt.formulations.advice.compromise import Compromise, compromise_of, freed_groups
from adtopt.formulations.advice.rounding import is_round, round_plan
from adtopt.formulations.advice.sensitivity import Sensitivity, sensitivity_of
from adtopt.formulations.advice.single_units import LeastUnits, least_units_of, single_groups
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.assess import Assessment, assess, criterion_of
from adtopt.formulations.problem.before import Before, before_of, earlier_cautions
from adtopt.formulations.problem.cost import Cost, cost_of
from adtopt.formulations.problem.failures import expected_failures
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Solution, Status, checked_bound
from adtopt.formulations.problem.unseen import unseen_but_needed
from adtopt.formulations.problem.within import ExpectedInterval, expected_interval
from adtopt.formulations.search.optimise import faults_of, objective_of
from adtopt.solvers.outcome import Limits
from adtopt.symbolic.targets import customary_targets

_FOR_COMPARISONS = 0.2  # of the time limit
_FOR_ALTERNATIVES = 0.05  # likewise,
_SECONDS_FOR_ALTERNATIVES = 1.0  # and at most
_SECONDS_TO_ROUND = 3.0  # at most; as a rule it takes under a tenth of one

Appraised = TypeVar("Appraised", bound="Appraisal")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Appraisal(Solution):
    """Unlike the plan of a solver's solution, this one may break limits."""

    criterion_value: float
    costs: Cost
    assessment: Assessment  # at the planning values
    violations: tuple[str, ...]
    cautions: tuple[str, ...]  # on the plan itself
    binding: tuple[Binding, ...]
    before: Before | None = None  # with earlier data: what they give on their own
    sensitivity: Sensitivity | None = None
    compromise: Compromise | None = None
    rounded: Alternative | None = None  # in round numbers, if the plan is not
    unrounded: bool = False  # one was sought in vain
    least_units: LeastUnits | None = None  # if a group has a single unit
    restricted: bool = False  # the analyst has added to the Pyomo model
    best: float | None = None  # from `evaluate`: the objective of the best plan found

    @property
    def interval(self) -> ExpectedInterval | None:
        """Of the target."""
        return expected_interval(self.problem, self.assessment)

    @property
    def activation_energies(self) -> list[ActivationEnergy]:
        """Of the temperatures that follow Arrhenius's law, with the intervals that the plan is expected to give."""
        variance = self.assessment.covariance.variance
        return activation_energies(self.problem, variance, self.problem.objective.confidence, self.plan.chosen)

    @property
    def expected_failures(self) -> list[float] | None:
        """In each group of a life test, by its end."""
        return expected_failures(self.problem, self.plan)

    @property
    @np.errstate(all="ignore")
    def customary(self) -> dict[str, tuple[float, float]]:
        """By name: the quantities in which engineers state the law, at the use condition, with standard errors."""
        values = self.problem.use_values(chosen=self.plan.chosen)
        found = {name: target.with_gradient(values) for name, target in customary_targets(self.problem.model).items()}
        variance = self.assessment.covariance.variance
        return {name: (value, variance(gradient) ** 0.5) for name, (value, gradient) in found.items()}

    @classmethod
    def of(cls, solution: Solution, plan: Plan) -> Self:
        """`plan` is judged by the solution's bound."""
        problem = solution.problem
        bound = solution.bound
        objective = objective_of(problem, plan)
        violations = tuple(faults_of(problem, plan))
        if violations and (cause := unseen_but_needed(problem)):  # no fault of this plan
            violations = (*(str(limit) for limit in limits_of(problem, plan) if not limit.holds), cause)
        bound, withheld = (bound, ()) if violations else checked_bound(bound, objective)
        assessment = assess(problem, plan)
        before = before_of(problem)
        return cls(
            problem=problem,
            plan=plan,
            objective=objective,
            bound=bound,
            certificate=solution.certificate,
            notes=solution.notes + withheld,
            criterion_value=criterion_of(problem, plan),
            costs=cost_of(problem, plan),
            assessment=assessment,
            violations=violations,
            before=before,
            cautions=(*earlier_cautions(problem, before), *cautions_of(problem, plan, assessment)),
            binding=() if violations else tuple(binding_limits(problem, plan)),
        )

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.cautions + self.notes

    @property
    def gap(self) -> float | None:
        return None if self.violations else super().gap

    @property
    def status(self) -> Status:
        return Status.INFEASIBLE if self.violations else super().status

    @property
    def efficiency(self) -> float | None:
        """From `evaluate`: against the best plan found. Above 1 only if this plan breaks a limit."""
        return None if self.best is None or math.isnan(self.best) or not self.objective else self.best / self.objective


def main_share(problem: Problem, limits: Limits) -> Limits:
    """The limits for the plan itself, which leave some time for any comparisons that follow."""
    compared = problem.plausible or freed_groups(problem)
    if compared:
        return limits.share(1 - _FOR_COMPARISONS)
    return limits.within(max(limits.remaining * (1 - _FOR_ALTERNATIVES), limits.remaining - _SECONDS_FOR_ALTERNATIVES))


def with_alternatives(result: Appraised, limits: Limits, took: float, restricted: Formulation | None) -> Appraised:
    """The result with a plan in round numbers and one without single units, where its own plan calls for them."""
    problem = result.problem
    if not is_round(problem, result.plan) and not limits.reached:
        rounded = round_plan(result, limits.share(1 / 2).within(_SECONDS_TO_ROUND), restricted)
        result = replace(result, rounded=rounded, unrounded=rounded is None)
    if single_groups(problem, result.plan) and not limits.reached:
        result = replace(result, least_units=least_units_of(result, limits.share(1 / 2), took, restricted))
    raised = result.least_units.alternative if result.least_units else None
    for other in filter(None, (result.rounded, raised)):
        if withheld := checked_bound(result.bound, other.objective)[1]:
            result = replace(result, bound=None, notes=result.notes + withheld)
    return result


def with_comparisons(result: Appraised, limits: Limits, took: float = 0.0) -> Appraised:
    """The result with the cost of its compromise and its sensitivity, where the problem calls for them."""
    problem = result.problem
    missing = []
    if result.violations:
        return result
    if freed_groups(problem) and result.best is None:  # a given plan's loss need not be that of the compromise
        share = limits.share(1 / 2) if problem.plausible else limits
        result = replace(result, compromise=compromise_of(result, share))
        if result.compromise is None:
            missing.append("the cost of the compromise")
    if problem.plausible:
        result = replace(result, sensitivity=sensitivity_of(problem, result.plan, limits, took))
        if result.sensitivity is None:
            missing.append("the sensitivity")
    cause = f" ({limits.reached})" if limits.reached else ""
    return replace(result, notes=(*result.notes, *(f"{what} could not be worked out{cause}" for what in missing)))
