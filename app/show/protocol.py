"""A result as a test protocol that a laboratory can follow."""

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.show import alternatives, precision, tradeoffs
from adtopt.show.document import Block, Heading, Paragraph, listed, warning_blocks
from adtopt.show.labels import money, signal_sentence, withdrawal_sentence
from adtopt.show.schedule import choice_sentence, plan_blocks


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
    """By item, if there are several."""
    items = [f"{money(result.problem, cost)} for {name}" for name, cost in vars(result.costs).items() if cost > 0]
    return [Paragraph(f"The cost is {listed(items)}.")] if len(items) > 1 else []


def blocks(result: Appraisal) -> list[Block]:
    _, notes = warning_blocks(result.warnings)
    return [
        Heading("Protocol"),
        *plan_blocks(result.problem, result.plan),
        *_instructions(result),
        *_cost(result),
        *([Paragraph(precision.assumptions(result.problem))] if result.before else []),
        *notes,
        *alternatives.least_units_blocks(result),
        *tradeoffs.compromise_blocks(result),
        *alternatives.round_blocks(result),
        *tradeoffs.sensitivity_blocks(result),
    ]
