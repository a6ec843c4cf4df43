"""The plans that a result offers beside its own: in round numbers, and without a group of a single unit."""

from typing import Any

from adtopt.formulations.advice.alternative import Alternative
from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.advice.single_units import LEAST
from adtopt.formulations.problem.solution import Solution
from adtopt.show.document import Block, Heading, Paragraph, number, percent
from adtopt.show.labels import money
from adtopt.show.schedule import choice_sentence, plan_blocks

LIST_THE_VALUES = "to plan in round numbers, give each range a step or a list of values"


def _loss(result: Appraisal, other: Alternative) -> str:
    extra = other.objective - other.best
    if extra <= 0:
        return "is no worse"
    if result.problem.objective.at_most is None:
        return f"is {min(100 * other.efficiency, 99.99):.4g}% as efficient"
    problem = result.problem
    added = (
        f"takes {number(extra, 4)} unit{'s' * (extra != 1)}"
        if problem.prices.counts_units
        else f"costs {money(problem, extra, 4)}"
    )
    return f"{added} more" + (f" ({percent(extra / other.best)})" if other.best else "")


def least_units_blocks(result: Appraisal) -> list[Block]:
    if (least := result.least_units) is None:
        return []
    demand = f"With at least {LEAST} units in a group"
    if least.alternative is None:
        return [Paragraph(f"{demand}, no plan keeps all limits.")]
    units = ", ".join(number(profile[0].units) for profile in least.alternative.plan.profiles)
    found = "" if least.settled else " found"
    return [Paragraph(f"{demand}, the best plan{found} {_loss(result, least.alternative)} (units: {units}).")]


def round_blocks(result: Appraisal) -> list[Block]:
    if (rounded := result.rounded) is None:
        missing = Paragraph(f"No plan in round numbers was found nearby; {LIST_THE_VALUES}.")
        return [missing] if result.unrounded else []
    priced = rounded.cost and result.problem.objective.at_most is None
    sentences = [
        choice_sentence(rounded.plan),
        f"This plan keeps all limits and {_loss(result, rounded)}.",
        f"It costs {money(result.problem, rounded.cost)}." if priced else "",
        "For its precision, its lab sheet or its report, add --round to adtopt solve.",
    ]
    text = " ".join(filter(None, sentences))
    return [Heading("In round numbers"), *plan_blocks(result.problem, rounded.plan), Paragraph(text)]


def _content(result: Appraisal, other: Alternative) -> dict[str, Any]:
    """It reads back as a plan, like the result itself."""
    judged = Solution(result.problem, other.plan, other.objective, result.bound, result.certificate)
    cheapest = result.problem.objective.at_most is not None
    return {
        "status": str(judged.status),
        "objective": other.objective,
        "criterion_value": other.criterion_value,
        "cost": other.cost,
        "efficiency": other.efficiency,
        **({"extra_cost": other.objective - other.best} if cheapest else {}),
        **other.plan.to_dict(),
    }


def content(result: Appraisal) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if result.rounded or result.unrounded:
        found["rounded"] = result.rounded and _content(result, result.rounded)
    if least := result.least_units:
        plan = least.alternative and _content(result, least.alternative)
        found["least_units"] = {"min": LEAST, "keys": list(least.keys), "proven": least.settled, "plan": plan}
    return found
