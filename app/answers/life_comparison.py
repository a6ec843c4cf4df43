"""A degradation test beside the life test of equal precision."""

from dataclasses import dataclass
from typing import Any

from adtopt.answers.answer import Answer
from adtopt.answers.result import Result
from adtopt.show import precision
from adtopt.show.document import Block, Heading, Paragraph, Table, number, warning_blocks
from adtopt.show.headline import knowledge
from adtopt.show.schedule import plan_blocks


@dataclass(frozen=True, repr=False)
class LifeComparison(Answer):
    degradation: Result
    life: Result

    def blocks(self) -> list[Block]:
        tests = {"degradation test": self.degradation, "life test": self.life}
        priced = self.degradation.costs.units > 0 and not self.degradation.problem.prices.counts_units
        rows: list[list[str | float | None]] = [
            [name, r.plan.units, r.cost if priced else None, r.assessment.target_standard_error, r.status]
            for name, r in tests.items()
        ]
        verdict = f"The life test needs {number(self.life.plan.units / self.degradation.plan.units, 3)} times the units"
        verdict += f" and {number(self.life.cost / self.degradation.cost, 3)} times the money." if priced else "."
        currency = self.degradation.problem.file.currency
        cost = f"cost ({currency})" if currency else "cost"
        blocks: list[Block] = [
            Heading(self.degradation.problem.title or "Degradation test and life test"),
            Paragraph(verdict, "verdict"),
            Table(("", "units", cost, "standard error of the target", "status"), rows),
        ]
        for name, result in tests.items():
            blocks += [Paragraph(f"The {name}:"), *plan_blocks(result.problem, result.plan)]
            blocks += [Paragraph(f"Buy {key} = {number(value)}.") for key, value in result.plan.chosen.items()]
            serious, notes = warning_blocks(result.warnings)
            blocks += [Paragraph(f"{knowledge(result)} {precision.factor_sentence(result)}".strip()), *serious, *notes]
        return blocks

    @property
    def tone(self) -> str:
        return "doubtful" if "doubtful" in (self.degradation.tone, self.life.tone) else "neutral"

    def _content(self) -> dict[str, Any]:
        return {"degradation": self.degradation.to_dict(), "life": self.life.to_dict()}
