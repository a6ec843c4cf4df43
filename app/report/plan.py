"""What the page of a plan says beyond the terminal: the headline figures, and what is proven."""

from collections.abc import Collection, Iterator

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.bounds.plan_gain import obstacle
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.tolerances import OPTIMAL_GAP
from adtopt.show import headline, precision
from adtopt.show.document import Block, Layout, Paragraph, grouped
from adtopt.show.standing import percent_up
from adtopt.show.target import target_name, time_text


def headline_facts(result: Appraisal) -> Iterator[tuple[str, str]]:
    problem = result.problem
    plan = result.plan
    yield "units", grouped(plan.units, 7 if plan.units == round(plan.units) else 4)
    yield "length of the test", time_text(problem, max(headline.lengths(plan)))
    if result.cost and not problem.prices.counts_units:
        yield "cost", headline.cost_text(result)
    if (target := problem.objective.target) and (interval := result.interval):
        label = f"expected {precision.level(interval)} interval of the {target_name(problem, target)}"
        yield label, headline.interval_text(problem, interval)


def _standing(result: Appraisal) -> list[Block]:
    problem = result.problem
    if result.status is Status.INFEASIBLE:
        return []
    measure = "that criterion" if problem.objective.at_most is None else "their cost"
    if problem.prices.counts_units:
        measure = "their number of units"
    ranked = f"Plans are ranked by {measure}, and less is better."
    if result.gap is None:
        return [Paragraph(f"{ranked} No lower bound was proven.")]
    most = percent_up(max(result.gap, OPTIMAL_GAP))
    meaning = ", which is what optimal means here" if result.status is Status.OPTIMAL else ""
    return [
        Paragraph(f"{ranked} Up to the solvers' tolerances, no allowed plan is lower by more than {most}{meaning}.")
    ]


def proof_section(result: Appraisal, figures: Collection[str]) -> Layout:
    """It follows what the terminal tells the analyst."""
    limits = (
        "The precision, the cost and every limit were computed again from the plan itself, apart from the solver. "
        f"All of it takes the model and the {'scenarios' if result.problem.robust else 'planning values'} as true, "
        "and the standard errors are those of a large test."
    )
    if "equivalence" not in figures:
        reason = obstacle(result.problem, result.plan) or "the plan's information matrix is singular"
        limits += f" The equivalence theorem gives no curve here, because {reason}."
    return [*_standing(result), Paragraph(limits), "equivalence"]
