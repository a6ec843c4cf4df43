"""The precision that a plan had in simulated tests, beside its asymptotic one."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from adtopt.answers.answer import Answer
from adtopt.estimation.comparison import MonteCarloValue, Quantity, SimulationSummary
from adtopt.estimation.simulation import Experiment, Runs
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.report.layouts import problem_section, split_notices
from adtopt.show.document import Block, Heading, Layout, Paragraph, Table, number, sentence, warning_blocks
from adtopt.show.labels import target_label
from adtopt.show.schedule import plan_blocks
from adtopt.show.target import target_name
from adtopt.symbolic.errors import Serious
from adtopt.symbolic.wald import CONFIDENCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Plot


def _shown(figure: MonteCarloValue, digits: int = 4) -> str:
    return f"{number(figure.value, digits)} ± {number(figure.error, 2)}"


def _described(quantity: Quantity) -> dict[str, Any]:
    figures = {"standard_error": quantity.standard_error, "bias": quantity.bias, "coverage": quantity.coverage}
    return {
        "true": quantity.true,
        "asymptotic_standard_error": quantity.asymptotic_standard_error,
        **{key: figure.value for key, figure in figures.items()},
        "monte_carlo_errors": {key: figure.error for key, figure in figures.items()},
    }


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Answer):
    """The precision that a plan had in simulated tests.

    Attributes
    ----------
    asymptotic : float
        The criterion of a large test. The `empirical` one comes from the runs.
    coverage : float
        Of the target's interval; without a target, the least of the parameters'.
    failed_runs : int
        Those that could not be fitted.
    warnings : sequence of str
        What to know before relying on it.

    Examples
    --------
    >>> import adtopt
    >>> simulation = adtopt.simulate("connector-budget", runs=30)
    >>> simulation.failed_runs
    0
    """

    experiment: Experiment
    runs: Runs
    comparison: SimulationSummary
    seed: int
    notes: tuple[str, ...]
    unused: tuple[str, ...] = ()  # warnings of what the plan file says in vain

    subject = "Simulated tests"

    @property
    def asymptotic(self) -> float:
        return self.comparison.asymptotic

    @property
    def empirical(self) -> float:
        return self.comparison.empirical.value

    @property
    def _coverage(self) -> MonteCarloValue:
        quantities = [self.comparison.target] if self.comparison.target else self.comparison.parameters
        return min((quantity.coverage for quantity in quantities), key=lambda figure: figure.value)

    @property
    def coverage(self) -> float:
        """Of the target's interval; without a target, the least of the parameters'."""
        return self._coverage.value

    @property
    def failed_runs(self) -> int:
        return int(self.runs.failed.sum())

    @property
    def warnings(self) -> list[str]:
        return [*map(sentence, self.unused), *self.comparison.warnings]

    def blocks(self) -> list[Block]:
        comparison = self.comparison
        problem = self.experiment.problem
        likelihood = self.experiment.likelihood
        criterion = problem.objective.criterion
        target = problem.objective.target
        named = [(quantity.name, quantity) for quantity in comparison.parameters]
        named += [("target", comparison.target)] if comparison.target else []
        rows: list[list[str | float]] = [
            [
                name,
                q.true,
                q.asymptotic_standard_error,
                _shown(q.standard_error),
                _shown(q.bias, 2),
                _shown(q.coverage, 3),
            ]
            for name, q in named
        ]
        setting = (
            f"{len(self.runs.failed)} runs of {self.experiment.plan.units:g} units with seed {self.seed}, drawn from "
            f"{likelihood.drawn_from} and fitted by {likelihood.method}. Failed fits: {self.failed_runs}."
        )
        subject = f"the {target_name(problem, target)}" if target else "each parameter"
        share = f"{self.coverage:.1%}" if target else f"at least {self.coverage:.1%}"
        verdict = (
            f"The {CONFIDENCE:.0%} interval of {subject} held the truth in {share} of the runs. Criterion {criterion} "
            f"({CRITERIA[criterion].meaning}): asymptotic {number(comparison.asymptotic)}, "
            f"simulated {_shown(comparison.empirical)}."
        )
        legend = (
            f"SE is the standard error, coverage that of the {CONFIDENCE:.0%} interval, and ± the Monte Carlo error."
        )
        serious, notes = warning_blocks(self.warnings)
        return [
            Heading(problem.title or "Simulation"),
            Paragraph(verdict, "verdict"),
            *serious,
            Paragraph(" ".join([*self.notes, setting])),
            Table(("", "true value", "asymptotic SE", "simulated SE", "bias", "coverage"), rows),
            Paragraph(legend + (f" The target is the {target_label(problem, target)}." if target else "")),
            *notes,
        ]

    @property
    def tone(self) -> str:
        return "doubtful" if any(isinstance(warning, Serious) for warning in self.warnings) else "neutral"

    def _content(self) -> dict[str, Any]:
        comparison = self.comparison
        return {
            "criterion": self.experiment.problem.objective.criterion,
            "asymptotic": self.asymptotic,
            "empirical": self.empirical,
            "coverage": self.coverage,
            "monte_carlo_errors": {"empirical": comparison.empirical.error, "coverage": self._coverage.error},
            "runs": len(self.runs.failed),
            "failed_runs": self.failed_runs,
            "boundary_runs": int(self.runs.on_boundary.sum()),
            "seed": self.seed,
            "method": self.experiment.likelihood.method,
            "parameters": {quantity.name: _described(quantity) for quantity in comparison.parameters},
            "target": comparison.target and _described(comparison.target),
            "covariance": {
                "asymptotic": self.experiment.asymptotic.covariance.matrix + 0 * comparison.covariance,
                "empirical": comparison.covariance,
            },
            "plan": self.experiment.plan.to_dict(),
            "warnings": list(map(str, self.warnings)),
        }

    def figures(self) -> dict[str, "Plot"]:
        from adtopt.plots.simulation import simulation_figures

        return simulation_figures(self.comparison, self.runs, self.experiment.problem)

    def layout(self, figures: Collection[str]) -> Layout:
        first, rest = split_notices(self.blocks())
        problem = self.experiment.problem
        plan: Layout = [Heading("The plan that was simulated"), *plan_blocks(problem, self.experiment.plan)]
        return [*first, Heading("Simulated beside asymptotic"), *rest, *figures, *plan, *problem_section(problem)]
