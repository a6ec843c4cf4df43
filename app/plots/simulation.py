"""The plots of a simulation: the estimates beside their asymptotic law, and the coverage of the intervals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from adtopt.estimation.comparison import Quantity, SimulationSummary
from adtopt.estimation.simulation import Runs
from adtopt.formulations.problem.problem import Problem
from adtopt.plots.style import BLUE, DASHED, INK, RED, Chart, chart, legend, panels, plain, styled
from adtopt.show.labels import time_label
from adtopt.show.target import target_name
from adtopt.symbolic.targets import MeanLife, Quantile
from adtopt.symbolic.wald import CONFIDENCE

_REACH = (3.5, 12.0)  # the least and the most standard errors that an axis shows on either side
_LONGEST_TITLE = 32


def _histogram(axes: Axes, quantity: Quantity, title: str, estimates: np.ndarray) -> int:
    """Returns how many estimates lie beyond the axis."""
    true = quantity.true
    error = quantity.asymptotic_standard_error
    scores = (estimates[np.isfinite(estimates)] - true) / error
    low, high = np.clip([-scores.min(), scores.max()], *_REACH) * [-1, 1]
    counts, edges = np.histogram(scores, int(np.clip(1.2 * len(scores) ** 0.5, 12, 50)), (low, high))
    density = counts / (len(scores) * np.diff(edges) * error)
    grid = np.linspace(low, high, 160)
    axes.stairs(density, true + error * edges, fill=True, color=BLUE, alpha=0.35, label="simulated")
    normal = np.exp(-(grid**2) / 2) / (error * np.sqrt(2 * np.pi))
    axes.plot(true + error * grid, normal, color=RED, linewidth=1.4, label="asymptotic law")
    axes.axvline(true, color=INK, linewidth=0.8, linestyle=DASHED, label="true value")
    axes.set_title(plain(title, _LONGEST_TITLE), loc="center", fontweight="bold")
    axes.set_yticks([])
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], prune="both"))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines.left.set_visible(False)
    axes.grid(False)
    return len(scores) - int(counts.sum())


def _estimates(
    comparison: SimulationSummary, runs: Runs, names: list[str], quantities: list[Quantity], titles: list[str]
) -> Chart:
    caption = "The estimates of all runs that could be fitted, beside the normal law on which the plan relies."
    figure = chart("Spread of the estimates", caption, 0.6 + 1.7 * -(-len(quantities) // 3))
    grid = panels(figure, len(quantities))
    beyond = 0
    for axes, quantity, title in zip(grid, quantities, titles, strict=True):
        column = -1 if quantity is comparison.target else names.index(quantity.name)
        beyond += _histogram(axes, quantity, title, runs.estimates[:, column])
    if beyond:
        figure.caption += f" Estimates over {_REACH[1]:g} standard errors from the truth are not drawn ({beyond})."
    legend(grid[0])
    return figure


def _coverage(quantities: list[Quantity], titles: list[str]) -> Chart:
    caption = (
        f"How often a run's own {CONFIDENCE:.0%} interval held the true value. "
        "A bar reaches two Monte Carlo errors to either side, so nearly all should cross the dashed line."
    )
    figure = chart("Coverage of the intervals", caption, 0.8 + 0.27 * len(quantities))
    axes = figure.subplots()
    rows = range(len(quantities))
    shares, errors = np.array([(quantity.coverage.value, quantity.coverage.error) for quantity in quantities]).T
    axes.axvline(CONFIDENCE, color=INK, linewidth=0.8, linestyle=DASHED)
    axes.errorbar(shares, rows, xerr=2 * errors, fmt="o", color=BLUE, markersize=5, clip_on=False)
    axes.set_yticks(rows, [plain(title, _LONGEST_TITLE) for title in titles], color=INK, fontsize=9)
    axes.set(xlabel="coverage", ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlim(min(0.9, (shares - 2 * errors).min() - 0.01), max(1, (shares + 2 * errors).max()))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


@styled()
def simulation_figures(comparison: SimulationSummary, runs: Runs, problem: Problem) -> dict[str, Figure]:
    quantities = [*comparison.parameters]
    titles = [quantity.name for quantity in quantities]
    if comparison.target and (target := problem.objective.target):
        quantities.insert(0, comparison.target)
        name = target_name(problem, target)
        titles.insert(0, time_label(problem, name) if isinstance(target, Quantile | MeanLife) else name)
    estimates = _estimates(comparison, runs, [*problem.parameters], quantities, titles)
    return {"estimates": estimates, "coverage": _coverage(quantities, titles)}
