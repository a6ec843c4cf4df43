"""A result for the analyst: its standard errors, its criterion, its proof and the limits that bind."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.search.planning import scenarios_used
from adtopt.show import limits, precision
from adtopt.show.document import Block, Heading, Paragraph, Table, number, percent
from adtopt.show.labels import target_label, with_unit
from adtopt.solvers.outcome import Stop

_UNPROVEN = (Status.BOUNDED, Status.FEASIBLE)
_UNFINISHED = (
    "The proof is unfinished, so the plan may be better than that. It ends sooner with fewer groups, narrower ranges, "
    "or listed values in place of a range; or raise the time limit."
)


def _estimates(result: Appraisal) -> list[Block]:
    problem = result.problem
    assessment = result.assessment
    rows = [(name, value, assessment.standard_errors[name]) for name, value in problem.parameters.items()]
    if problem.objective.target and assessment.target is not None:
        label = target_label(problem, problem.objective.target)
        rows.insert(0, (label, assessment.target, assessment.target_standard_error or 0.0))
    rows += [(f"{name} in use", *estimate) for name, estimate in result.customary.items()]
    table = [(name, value, "not estimable" if error == math.inf else error) for name, value, error in rows]
    return [Table(("estimate of", "planning value", "standard error"), table)]


def criterion_name(problem: Problem) -> str:
    letter = problem.objective.criterion
    count = len(problem.scenarios)
    name = f"{letter} criterion ({CRITERIA[letter].meaning})"
    if problem.robust == "worst":
        return f"inverse of the least {letter} efficiency over the {count} scenarios"
    return f"geometric mean over the {count} scenarios of the {name}" if problem.robust else name


def _proof(result: Appraisal) -> str:
    """One sentence on how good the plan is proven to be."""
    cheapest = result.problem.objective.at_most is not None
    certificate = result.certificate
    if result.status is Status.INFEASIBLE:
        return "Infeasible: nothing is claimed for this plan."
    # A solver closes the gap that it was asked for, which need not be this plan's.
    early = "" if certificate.stop is Stop.CLOSED else f" ({certificate.stop})"
    if result.gap is None or result.bound is None:
        return f"Feasible: the plan meets all limits, but nothing is proven about better ones{early}."
    bound = _rounded_down(result.bound)
    beaten = f"costs less than {with_unit(bound, result.problem.file.currency)}" if cheapest else f"is below {bound}"
    if result.problem.prices.counts_units:
        beaten = f"has fewer than {bound} units"
    scope = f" over the {scenarios_used(result.problem)}" if result.problem.robust else ""
    proof = f"no allowed plan {beaten}, by {certificate.method.removesuffix(',' + scope)}"
    proof += "; nothing is proven for other parameter values" * bool(scope)
    scope += " under the added constraints" * result.restricted
    if certificate.confirmed_by:
        proof += f". Confirmed by a second solver, {certificate.confirmed_by}, which shares no search with the first"
    if result.status is Status.OPTIMAL:
        return f"Proven optimal{scope}: {proof}."
    return f"Proven at least {math.floor(1e5 * (1 - result.gap)) / 1e3:g}% efficient{scope}{early}: {proof}."


def _rounded_down(bound: float) -> str:
    step = 10.0 ** (math.floor(math.log10(bound)) - 6) if bound else 1.0
    return number(math.floor(bound / step) * step, 7)


def blocks(result: Appraisal) -> list[Block]:
    sentences = [
        precision.factor_sentence(result),
        f"The {criterion_name(result.problem)} is {number(result.criterion_value, 7)}.",
    ]
    if result.efficiency is not None and result.efficiency > 1:
        sentences.append("The plan does better than the best one found only by breaking a limit.")
    elif result.efficiency is not None:
        sentences.append(f"The plan is {percent(result.efficiency)} as efficient as the best one found.")
    unfinished = result.status in _UNPROVEN and result.certificate.stop is Stop.TIME_LIMIT
    return [
        Heading("For the analyst"),
        *_estimates(result),
        *([precision.before_and_after(result, result.before)] if result.before else []),
        *limits.binding_blocks(result),
        Paragraph(" ".join(filter(None, sentences))),
        Paragraph(_proof(result)),
        *([Paragraph(_UNFINISHED)] if unfinished else []),
    ]
