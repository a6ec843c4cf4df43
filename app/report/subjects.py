"""For each kind of answer: what its report is called, which plots it has, and how its page is arranged."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from adtopt.show.document import Answer, Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Subject:
    """Functions and classes are given by name, so that no command is imported for the sake of another."""

    name: str
    plots: str | None = None  # from the answer to {name: figure or None}
    layout: str | None = None  # from the answer and its figures' names to blocks and names, in order
    proven: Callable[[Any], bool] = lambda _: False

    def arranged(self, answer: Answer, figures: Collection[str]) -> list[Block | str]:
        return (
            resolve_name(f"adtopt.report.layouts:{self.layout}")(answer, figures) if self.layout else [*answer.blocks()]
        )

    def tone(self, answer: Answer) -> str:
        """The colour of the verdict. Only what is proven may look so."""
        if answer.refuted or getattr(answer, "status", None) == "infeasible":
            return "failed"
        return "proven" if self.proven(answer) else "neutral"


_SUBJECTS = {
    "Result": Subject("Test plan", "plan:of_result", "of_result", lambda result: result.status == "optimal"),
    "FitAnswer": Subject("Model fit", "fit:of_fit", "of_fit"),
    "Ranking": Subject("Model comparison", "fit:of_ranking", "of_ranking"),
    "Simulation": Subject("Simulated tests", "simulation:of_simulation", "of_simulation"),
    "Proof": Subject("Theorem check", "plan:of_proof", "of_proof", lambda proof: proof.verdict.startswith("proved")),
    "Sweep": Subject("Trade-off", layout="of_sweep"),  # it has its own `figures`
    "Comparison": Subject("Solver study", "comparison:of_comparison", "of_comparison"),
    "Proofs": Subject("Theorem checks"),
}


def subject_of(answer: Answer) -> Subject:
    return _SUBJECTS.get(type(answer).__name__, Subject("Report"))


def figures_of(answer: Answer) -> dict[str, "Figure"]:
    if (plots := subject_of(answer).plots) is None:
        return {}
    from adtopt.plots.style import styled

    with styled():
        figures = resolve_name(f"adtopt.plots.{plots}")(answer)
    return {name: figure for name, figure in figures.items() if figure is not None}
