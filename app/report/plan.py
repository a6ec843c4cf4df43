"""What the page of a plan says beyond the terminal: the headline figures, and what is proven."""

from collections.abc import Collection, Iterator

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.bounds.plan_gain import obstacle
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.tolerances import OPTIMAL_GAP
from adtopt.show import headline, precision
from adtopt.show.analysis import criterion_name
from adtopt.show.document import Layout, Paragraph, grouped, number
from adtopt.show.labels import money
from adtopt.show.standing import percent_up


def headline_facts(result: Appraisal) -> Iterator[tuple[str, str]]:
    problem = result.problem
    plan = result.plan
    yield "units", grouped(plan.units, 7 if plan.units == round(plan.units) else 4)
    yield "length of the test", headline.time_text(problem, max(headline.lengths(plan)))
    if result.cost and not problem.prices.counts_units:
        yield "cost", money(problem, result.cost)
    if (target := problem.objective.target) and (interval := result.interval):
        label = f"expected {precision.level(interval)} interval of the {headline.target_name(problem, target)}"
        yield label, headline.interval_text(problem, interval)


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
    most = percent_up(max(gap, OPTIMAL_GAP))
    allowing = "the problem and the added constraints allow" if result.restricted else "the problem allows"
    proven = f"It is proven that no plan that {allowing} is lower by more than {most}"
    return f"{own} {proven}{', which is what optimal means here' * (result.status is Status.OPTIMAL)}."


def proof_section(result: Appraisal, figures: Collection[str]) -> Layout:
    """It follows what the terminal tells the analyst."""
    sentences = [_standing(result)]
    if result.gap is not None:
        sentences.append("The bound holds up to the solvers' tolerances.")
    limits = (
        "The precision, the cost and every limit were computed again from the plan itself, apart from the solver. "
        f"All of it takes the model and the {'scenarios' if result.problem.robust else 'planning values'} as true, "
        "and the standard errors are those of a large test."
    )
    if "equivalence" not in figures:
        reason = obstacle(result.problem, result.plan) or "the plan's information matrix is singular"
        limits += f" The equivalence theorem gives no curve here, because {reason}."
    return [Paragraph(" ".join(sentences)), Paragraph(limits), "equivalence"]
