"""What `solve` and `evaluate` return."""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from adtopt.answers.answer import Answer
from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.advice.rounding import is_round
from adtopt.formulations.problem.solution import NotFoundError
from adtopt.formulations.problem.within import target_content
from adtopt.report.layouts import problem_section
from adtopt.report.plan import headline_facts, proof_section
from adtopt.show import activation, alternatives, analysis, headline, precision, protocol, tradeoffs
from adtopt.show.document import Block, Facts, Heading, Layout, Paragraph
from adtopt.symbolic.errors import Serious

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from adtopt.answers.fit import FitAnswer


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Answer, Appraisal):
    """A plan with its precision, its cost and what is proven about it.

    Attributes
    ----------
    plan : Plan
        What the laboratory does.
    status : str
        optimal, bounded, feasible, or from `evaluate` infeasible.
    objective : float
        What was minimised: the `criterion_value`, or under at_most or within the `cost`.
    bound : float or None
        No allowed plan is below it. The `gap` is 1 - bound / objective.
    interval : ExpectedInterval or None
        Of the target, with its `low`, `high`, `factor` and `confidence`.
    before : Before or None
        With earlier data: their `units`, and the `criterion_value` and `interval` that they give alone.
    efficiency : float or None
        From `evaluate`: against the best plan found.
    violations : tuple of str
        From `evaluate`: the limits that the plan breaks.
    warnings : sequence of str
        What to know before relying on it.

    Examples
    --------
    >>> import adtopt
    >>> result = adtopt.solve("connector-budget")
    >>> print(result.bound <= result.objective, result.gap <= 1e-5)
    True True
    """

    fit: "FitAnswer | None" = None  # of the pilot data, if they gave the planning values
    seconds: Mapping[str, float] = field(default_factory=dict)

    subject = "Test plan"

    def blocks(self) -> list[Block]:
        return [self._title(), *self._answer(), *analysis.blocks(self), *self._pilot()]

    def _title(self) -> Heading:
        return Heading(self.problem.title or self.subject)

    def _answer(self) -> list[Block]:
        doubted = self.fit and self.fit.fit.warnings
        pointer = Paragraph("the fit that gave the planning values has warnings, which stand with it below.", "note")
        return [*headline.blocks(self), *([pointer] if doubted else []), *protocol.blocks(self)]

    def _pilot(self) -> list[Block]:
        """The verdict of the fit must not take the colour of the plan's."""
        if self.fit is None:
            return []
        _, *blocks = self.fit.blocks()
        plain = [Paragraph(b.text) if isinstance(b, Paragraph) and b.style == "verdict" else b for b in blocks]
        return [Heading("The pilot data, which gave the planning values"), *plain]

    def in_round_numbers(self) -> "Result":
        """The round plan that `solve` offers, as a result with its own sheet and report; this one if it is round.

        Returns
        -------
        Result
            With its `efficiency` against this plan, and judged by the same bound.

        Examples
        --------
        >>> import adtopt
        >>> result = adtopt.solve("bond-destructive").in_round_numbers()
        >>> print(result.plan.groups[1].stress, result.efficiency > 0.99)
        {'temperature': 55.0} True
        """
        if self.rounded is None:
            if is_round(self.problem, self.plan):
                return self
            raise NotFoundError(f"no plan in round numbers is at hand; {alternatives.LIST_THE_VALUES}")
        result = Result.of(self, self.rounded.plan)
        best = min(self.objective, result.objective)
        return replace(result, best=best, restricted=self.restricted, fit=self.fit, seconds=self.seconds)

    def _content(self) -> dict[str, Any]:
        assessment = self.assessment
        costs = self.costs
        at_use = {
            name.replace(" ", "_"): {"value": value, "standard_error": error}
            for name, (value, error) in self.customary.items()
        }
        failures = self.expected_failures
        return {
            "title": self.problem.title,
            "status": str(self.status),
            "objective": self.objective,
            "criterion": self.problem.objective.criterion,
            "criterion_value": self.criterion_value,
            "cost": self.cost,
            "cost_by_item": {
                "unit": costs.units,
                "inspection": costs.inspections,
                "time": costs.time,
                "group": costs.groups,
            },
            "bound": self.bound,
            "gap": self.gap,
            **self.plan.to_dict(),
            "target": target_content(self.problem, assessment),
            **({} if self.before is None else {"before": precision.before_content(self.problem, self.before)}),
            **({"at_use": at_use} if at_use else {}),
            **({"expected_failures": failures} if failures else {}),
            **activation.content(self.activation_energies),
            "parameters": dict(self.problem.parameters),
            "standard_errors": dict(assessment.standard_errors),
            "certificate": self.certificate.to_dict(),
            "binding": [asdict(one) for one in self.binding],
            **({} if self.sensitivity is None else {"sensitivity": tradeoffs.sensitivity_content(self.sensitivity)}),
            **({} if self.compromise is None else {"compromise": tradeoffs.compromise_content(self.compromise)}),
            **alternatives.content(self),
            "warnings": list(map(str, self.warnings)),
            "serious_warnings": [str(warning) for warning in self.warnings if isinstance(warning, Serious)],
            "seconds": dict(self.seconds),
            **({} if self.best is None else {"efficiency": self.efficiency, "violations": list(self.violations)}),
            **({} if self.fit is None else {"fit": self.fit.to_dict()}),
        }

    @property
    def tone(self) -> str:
        return headline.tone(self)

    def figures(self) -> dict[str, "Figure"]:
        from adtopt.plots.fit import pilot_figures
        from adtopt.plots.plan import plan_figures

        return plan_figures(self) | (pilot_figures(self.fit.fit) if self.fit else {})

    def layout(self, figures: Collection[str]) -> Layout:
        facts = [] if self.violations else [Facts([*headline_facts(self)])]  # a broken limit comes first
        layout: Layout = [self._title(), *facts, *self._answer(), "sensitivity"]
        if expected := [name for name in ("failures", "paths", "lifetime") if name in figures]:
            layout += [Heading("What to expect"), *expected]
        layout += [*analysis.blocks(self), *proof_section(self, figures), *self._pilot()]
        layout += [name for name in figures if name.startswith("fit ")]
        return [*layout, *problem_section(self.problem)]

    def sheet(self, path: str | os.PathLike[str]) -> None:
        from adtopt.report.sheet import SheetNote, write_sheet  # it loads the reader of tables

        stated = self.fit.fit.problem if self.fit else self.problem  # one that was planned from a fit has no [data]
        write_sheet(stated, self.plan, path, self.fit.fit.sample.labels if self.fit and self.problem.kept else ())
        if self.rounded:
            note = "the sheet has the plan's unround numbers; for the plan in round numbers, solve with --round"
            warnings.warn(note, SheetNote, stacklevel=2)
