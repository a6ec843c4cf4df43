"""Precision as engineers state it: the interval that a plan expects for its target, and the factor that it spans.

With s the target's size (its absolute value, or R (1 − R) for a reliability R), the factor is exp(z √V / s). So
`within` = f asks for V ≤ (s log f / z)². Under a robust average V and s are both geometric means over the scenarios,
and so is the logarithm of the factor.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from adtopt.formulations.problem.assess import Assessment, target_of
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Values
from adtopt.symbolic.wald import IntervalScale, normal_width

_LEAST_SIZE = 1e-14  # of R (1 − R): below it, 1 − R is mostly rounding


@dataclass(frozen=True)
class ExpectedInterval:
    """The target's confidence interval, if its estimate comes out at the planning value."""

    low: float
    high: float
    factor: float  # infinite if the target is 0
    confidence: float
    scale: IntervalScale


def expected_interval(problem: Problem, assessment: Assessment) -> ExpectedInterval | None:
    """None without a target, or if the plan cannot estimate it."""
    objective = problem.objective
    value = assessment.target
    error = assessment.target_standard_error
    if objective.target is None or value is None or error is None or error == math.inf:
        return None
    scale = objective.target.interval_scale
    low, high = scale.interval(value, error, objective.confidence)
    factor = scale.factor(value, error, objective.confidence)
    return ExpectedInterval(float(low), float(high), float(factor), objective.confidence, scale)


def factor_at(problem: Problem, parameters: Values, variance: float) -> float:
    """In one scenario, in which the target has this variance."""
    objective = problem.objective
    value, _ = target_of(problem, parameters) or (0.0, None)
    scale = objective.target.interval_scale if objective.target else IntervalScale.LINEAR
    return float(scale.factor(value, math.sqrt(variance), objective.confidence))


def target_content(problem: Problem, assessment: Assessment) -> dict[str, Any] | None:
    """The target in a result's JSON."""
    if assessment.target is None:
        return None
    interval = expected_interval(problem, assessment)
    return {
        "value": assessment.target,
        "standard_error": assessment.target_standard_error,
        "interval": interval and [interval.low, interval.high],
        "factor": interval and interval.factor,
        "confidence": problem.objective.confidence,
    }


def with_within_as_variance(problem: Problem) -> Problem:
    """With the `at_most` that its `within` amounts to, at its present values and scenarios."""
    objective = problem.stated_objective
    if objective is None or objective.within is None or objective.target is None:
        return problem
    scale = objective.target.interval_scale
    size = 1.0
    for scenario in problem.scenarios:
        value, _ = target_of(problem, scenario.parameters) or (0.0, None)
        if not scale.size(value) > _LEAST_SIZE * (scale is IntervalScale.LOGIT):
            where = " in one scenario" if problem.robust else ""
            raise InputError(
                f"objective.within: the {objective.target.label} is {value:g}{where}, "
                "so no factor can describe its interval; limit its variance with objective.at_most"
            )
        size *= float(scale.size(value)) ** scenario.weight
    error = size * math.log(objective.within) / normal_width(objective.confidence)
    return replace(problem, stated_objective=replace(objective, at_most=error * error))
