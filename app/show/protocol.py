"""A result as a test protocol that a laboratory can follow."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.search.planning import scenarios_used
from adtopt.show import alternatives, precision, tradeoffs
from adtopt.show.document import Block, Heading, Paragraph, Table, number, percent
from adtopt.show.labels import signal_sentence, target_label, withdrawal_sentence
from adtopt.show.schedule import choice_sentence, plan_blocks
from adtopt.solvers.outcome import Stop

_UNPROVEN = (Status.BOUNDED, Status.FEASIBLE)
_UNFINISHED = (
    "The proof is unfinished, so the plan may be better than that. It ends sooner with fewer groups, narrower ranges, "
    "or listed values in place of a range; or raise the time limit."
)


def _instructions(result: Appraisal) -> list[Block]:
    plan = result.plan
    lines = (
        *result.problem.design.instructions(plan),
        signal_sentence(result.problem),
        withdrawal_sentence(result.problem),
        choice_sentence(plan),
    )
    return [Paragraph(line) for line in lines if line]


def _cost(result: Appraisal) -> list[Block]:
    if result.problem.prices.counts_units:
        return [Paragraph(f"The file gives no prices, so plans are ranked by their units: {number(result.cost)} here.")]
    costs = result.costs
    budget = result.problem.prices.budget
    items = [(name, cost) for name, cost in vars(costs).items() if cost > 0]
    rows = [*items, ("total", costs.total), *([("budget", budget)] if budget else [])]
    return (
        [Table(("cost", "amount"), [(name, float(f"{value:.8g}")) for name, value in rows], digits=8)] if items else []
    )


def _precision(result: Appraisal) -> list[Block]:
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


def verdict(result: Appraisal) -> str:
    """One sentence on how good the plan is proven to be."""
    cheapest = result.problem.objective.at_most is not None
    certificate = result.certificate
    if result.status is Status.INFEASIBLE:
        return f"Infeasible: {'; '.join(result.violations)}."
    # A solver closes the gap that it was asked for, which need not be this plan's.
    early = "" if certificate.stop is Stop.CLOSED else f" ({certificate.stop})"
    if result.gap is None or result.bound is None:
        return f"Feasible: the plan meets all limits, but nothing is proven about better ones{early}."
    beaten = f"{'costs less than' if cheapest else 'is below'} {_rounded_down(result.bound)}"
    if result.problem.prices.counts_units:
        beaten = f"has fewer than {_rounded_down(result.bound)} units"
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
    problem = result.problem
    value = f"The {criterion_name(problem)} is {number(result.criterion_value, 7)}."
    if result.efficiency is not None and result.efficiency > 1:
        value += " The plan does better than the best one found only by breaking a limit."
    elif result.efficiency is not None:
        value += f" The plan is {percent(result.efficiency)} as efficient as the best one found."
    unfinished = result.status in _UNPROVEN and result.certificate.stop is Stop.TIME_LIMIT
    return [
        Heading(problem.title or "Test plan"),
        *plan_blocks(problem, result.plan),
        *_instructions(result),
        *_cost(result),
        *_precision(result),
        *precision.blocks(result),
        Paragraph(value),
        Paragraph(verdict(result), "verdict"),
        *([Paragraph(_UNFINISHED)] if unfinished else []),
        *(Paragraph(warning + "." * (not warning.endswith("?")), "warning") for warning in result.warnings),
        *alternatives.least_units_blocks(result),
        *tradeoffs.blocks(result),
        *alternatives.round_blocks(result),
    ]
