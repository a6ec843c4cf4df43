"""What the page of a plan says beyond the terminal: the headline figures, and what is proven."""

import math
from collections.abc import Collection, Iterator

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.bounds.plan_gain import obstacle
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.tolerances import OPTIMAL_GAP
from adtopt.show import precision
from adtopt.show.document import Heading, Layout, Paragraph, number, percent
from adtopt.show.labels import target_label, time_label
from adtopt.show.protocol import criterion_name
from adtopt.solvers.outcome import Stop


def headline_facts(result: Appraisal) -> Iterator[tuple[str, str]]:
    plan = result.plan
    budget = result.problem.prices.budget
    assessment = result.assessment
    yield "units", number(plan.units, 4)
    if plan.inspected:
        name = "inspections" if plan.sees_failures else "readings"
        yield name, number(sum(group.units * group.inspections for group in plan.groups), 4)
    length = max(sum(group.duration for group in profile) for profile in plan.profiles)
    yield time_label(result.problem, "length of the test"), number(length, 4)
    if result.cost and not result.problem.prices.counts_units:
        yield f"cost, of {number(budget, 8)}" if budget else "cost", number(result.cost, 6)
    if (target := result.problem.objective.target) and assessment.target is not None:
        error = assessment.target_standard_error or 0.0
        if error < math.inf:
            label = target_label(result.problem, target)
            yield f"{label} ± standard error", f"{number(assessment.target, 4)} ± {number(error, 3)}"
    if interval := result.interval:
        yield f"expected {precision.level(interval)} interval", precision.ends(interval)
        if interval.factor < math.inf:
            yield "within a factor of", precision.factor(interval.factor)
    if result.before:
        yield "earlier units", number(result.before.units)
        if result.before.interval and result.before.interval.factor < math.inf:
            yield "factor with those alone", precision.factor(result.before.interval.factor)


def _standing(result: Appraisal) -> str:
    problem = result.problem
    gap = result.gap
    measure = criterion_name(problem) if problem.objective.at_most is None else "cost"
    if problem.prices.counts_units:
        measure = "number of units"
    if result.status is Status.INFEASIBLE:
        return "This plan does not meet the problem, so nothing is claimed for it."
    own = f"Plans are ranked by the {measure}, and less is better. This plan has {number(result.objective, 7)}."
    if gap is None:
        return f"{own} No lower bound was proven, so a much better plan may exist."
    shown = max(gap, OPTIMAL_GAP)
    step = 10.0 ** (math.floor(math.log10(shown)) - 1)
    most = percent(min(math.ceil(shown / step - 1e-9) * step, 1.0))  # rounded up, to stay true
    allowing = "the problem and the added constraints allow" if result.restricted else "the problem allows"
    proven = f"It is proven that no plan that {allowing} is lower by more than {most}"
    return f"{own} {proven}{', which is what optimal means here' * (result.status is Status.OPTIMAL)}."


def proof_section(result: Appraisal, figures: Collection[str]) -> Layout:
    certificate = result.certificate
    sentences = [_standing(result)]
    if result.gap is not None:
        sentences.append(f"The bound comes from {certificate.method}, and holds up to the solvers' tolerances.")
    if result.status in (Status.BOUNDED, Status.FEASIBLE) and certificate.stop is Stop.TIME_LIMIT:
        sentences.append("The search stopped at its time limit; a longer one may prove more, or find a better plan.")
    limits = (
        "The precision, the cost and every limit were computed again from the plan itself, apart from the solver. "
        f"All of it takes the model and the {'scenarios' if result.problem.robust else 'planning values'} as true, "
        "and the standard errors are those of a large test."
    )
    if "equivalence" not in figures:
        reason = obstacle(result.problem, result.plan) or "the plan's information matrix is singular"
        limits += f" The equivalence theorem gives no curve here, because {reason}."
    return [Heading("How good the plan is"), Paragraph(" ".join(sentences)), Paragraph(limits), "equivalence"]
