"""The plots of a plan: one that was solved for, given, or claimed by a theorem."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from adtopt.formulations import tolerances
from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.bounds.plan_gain import Gain, gain_of, obstacle
from adtopt.formulations.bounds.plan_relaxation import RelaxedPlan, relaxed_plan
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.search import planning
from adtopt.plots.equivalence import drawn_points, equivalence, relaxed_equivalence
from adtopt.plots.failures import expected_failures
from adtopt.plots.lifetime import Knowledge, lifetime
from adtopt.plots.paths import expected_paths
from adtopt.plots.sensitivity import efficiencies
from adtopt.plots.style import Chart, styled, without_blanks
from adtopt.show.target import StatedTarget
from adtopt.solvers.outcome import Limits

_SECONDS_FOR_A_DUAL = 10.0
_NOTABLE = 0.005  # a difference between two efficiencies


def _is_certified(result: Appraisal) -> bool:
    """Whether the equivalence theorem alone proves these shares optimal."""
    certificate = result.certificate
    reached = (certificate.equivalence_bound or 0.0) >= result.objective * (1 - tolerances.OPTIMAL_GAP)
    return certificate.dual is not None and reached and result.status is Status.OPTIMAL


def gain_for(result: Appraisal) -> Gain | None:
    """With the certificate's dual where that is the proof, or where the plan has no tangent of its own."""
    borrowed = _is_certified(result) or result.assessment.covariance.singular
    return gain_of(result.problem, result.plan, result.certificate.dual if borrowed else None)


def _loss(efficiency: float) -> str:
    return "less than 0.01%" if efficiency > 0.9999 else f"{100 * (1 - efficiency):.2g}%"


def _against(relaxed: RelaxedPlan, result: Appraisal) -> str:
    text = f"Against it this plan loses {_loss(relaxed.efficiency)} of the efficiency"
    if result.status is Status.OPTIMAL and not result.restricted and result.problem.objective.at_most is None:
        text += ", which is what whole units and the other limits cost"
    if relaxed.efficiency_in_place - relaxed.efficiency > _NOTABLE:
        text += f"; against the best split over its own groups, {_loss(relaxed.efficiency_in_place)}"
    return f"{text}."


def _equivalence(result: Appraisal) -> Chart | None:
    problem = result.problem
    if problem.design.whole_units:
        if obstacle(problem, result.plan) or result.criterion_value == math.inf:
            return None
        gain = Gain(problem, result.plan, np.empty(0), result.criterion_value)
        relaxed = relaxed_plan(gain, drawn_points(gain))
        return relaxed_equivalence(relaxed, _against(relaxed, result)) if relaxed else None
    standing = "The plot is evidence, not the proof: it knows nothing of limits on the groups or their shares."
    if _is_certified(result):
        standing = "The plot samples the function; the proof bounds it at every allowed stress."
    own = gain_for(result)
    return equivalence(own, standing) if own else None


def _knowledge(result: Appraisal) -> Knowledge:
    problem = result.problem
    objective = problem.objective
    stated = None
    if objective.target and result.assessment.target is not None:
        stated = StatedTarget(problem, objective.target, result.assessment.target, result.interval)
    variance = result.assessment.covariance.variance
    return Knowledge(problem, variance, stated, objective.confidence, result.plan.chosen, expected=True)


@styled()
def plan_figures(result: Appraisal) -> dict[str, Figure]:
    problem = result.problem
    knowledge = _knowledge(result)
    band = f"the {knowledge.level} interval that this test is expected to give for each quantile"
    figures = {
        "failures": expected_failures(problem, result.plan),
        "paths": expected_paths(problem, result.plan),
        "lifetime": lifetime(knowledge, f"{band}, if the planning values are true"),
        "equivalence": _equivalence(result),
        "sensitivity": efficiencies(problem, result.sensitivity),
    }
    return without_blanks(figures)


@styled()
def theorem_figures(problem: Problem, plan: Plan, flaw: Mapping[str, float] | None) -> dict[str, Figure]:
    """`flaw` is the stress at which the claim fails, if it does."""
    dual = None
    if covariance_of(problem, plan).singular:
        limits = Limits(gap=planning.default_gap(problem)).within(_SECONDS_FOR_A_DUAL)
        dual = planning.plan_for(problem, "auto", limits).certificate.dual
    gain = gain_of(problem, plan, dual)
    standing = "The plot shows the design at the one set of values given above; the verdict does not rest on it."
    return {"equivalence": equivalence(gain, standing, flaw)} if gain else {}
