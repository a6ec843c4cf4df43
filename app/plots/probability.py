"""The probability plot of life data, on the paper that makes the fitted law a straight line."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from adtopt.estimation.sample import Sample
from adtopt.estimation.turnbull import turnbull
from adtopt.plots.conditions import StressCondition, manageable, some
from adtopt.plots.lifetime import Knowledge
from adtopt.plots.style import GREY, Chart, chart, colours, legend, plain, time_axis
from adtopt.show.labels import in_use

_MOST_DOTS = 200  # of one condition
_LOGITS = np.linspace(-16, 9, 101)  # of the shares at which the paper is worked out
_TICKS = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
_MOST_TICKS = 15  # they are at least the axis's length over this apart
_LEAST_TOP = 0.6


def positions(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Failures and their shares. An exact one stands halfway up its step, and an interval at its end."""
    start, end, share = turnbull(lower, upper, counts)
    return end, share - (start == end) * np.diff(share, prepend=0) / 2


def _dots(lives: Sample) -> np.ndarray:
    drawn = manageable(lives)
    dots = np.column_stack(positions(*drawn.life_limits, drawn.counts))
    return some(dots[(dots[:, 1] > special.expit(_LOGITS[0])) & (dots[:, 1] < special.expit(_LOGITS[-1]))], _MOST_DOTS)


def _paper(axes: Axes, knowledge: Knowledge, lowest: float, highest: float) -> bool:
    """A share's height is the log of its quantile in use. False if some never fail: the paper is then lognormal."""
    shares = special.expit(_LOGITS)
    heights = np.log(knowledge.problem.model.lifetime.quantile(knowledge.values, shares))
    own = bool(np.all(np.diff(heights) > 0))
    heights = heights if own else special.ndtri(shares)

    def height(share: np.ndarray) -> np.ndarray:
        return np.interp(special.logit(np.clip(share, 1e-300, 1 - 1e-16)), _LOGITS, heights)

    axes.set_yscale("function", functions=(height, lambda y: special.expit(np.interp(y, heights, _LOGITS))))
    least_gap = np.ptp(height(np.array([lowest, highest]))) / _MOST_TICKS
    ticks: list[float] = []
    for tick in _TICKS[(lowest <= _TICKS) & (highest >= _TICKS)]:
        if not ticks or np.ptp(height(np.array([ticks[-1], tick]))) >= least_gap:
            ticks.append(tick)
    axes.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    axes.set(ylim=(lowest, highest), ylabel="share of units failed")
    return own


def probability_plot(knowledge: Knowledge, sample: Sample, conditions: Sequence[StressCondition]) -> Chart | None:
    problem = knowledge.problem
    life = problem.model.lifetime
    samples = [sample.take(np.isin(sample.unit, condition.units)) for condition in conditions]
    dots = list(map(_dots, samples))
    seen_times, seen_shares = np.concatenate(dots).T
    if not len(seen_times):
        return None
    marked_times, marked_shares = knowledge.target_points()
    logits = special.logit([*seen_shares, *marked_shares, _LEAST_TOP])
    lowest, highest = special.expit(np.clip([logits.min() - 0.6, logits.max() + 0.5], _LOGITS[1], _LOGITS[-2]))
    reach = [*seen_times, *marked_times, *life.quantile(knowledge.values, np.array([lowest, _LEAST_TOP]))]
    times = np.geomspace(np.nanmin(reach) / 1.5, np.nanmax(reach) * 1.5, 160)
    figure = chart("Probability plot", height=3.8)
    axes = figure.subplots()
    tested_in_use = False
    for condition, own, points, colour in zip(conditions, samples, dots, colours(len(dots)), strict=True):
        stress = {name: column[0] for name, column in own.stress.items()}
        tested_in_use |= all(stress[one.name] == one.use for one in problem.stresses)
        label = condition.label + ", no failures" * (not np.any(own.failed))
        axes.plot(times, life.cdf(problem.values(stress), times), color=colour, linewidth=1.2, label=label)
        axes.plot(*points.T, "o", color=colour, markersize=4, markeredgewidth=0, alpha=0.85)
    if not tested_in_use:
        failed = life.cdf(knowledge.values, times)
        axes.plot(times, failed, color=GREY, linewidth=1.2, linestyle=":", label=plain(in_use(problem)))
    edges = life.quantile(knowledge.values, np.array([lowest, highest]))
    first, last = np.where(np.isnan(edges), times[[0, -1]], edges)
    failed, low, high = knowledge.band(np.geomspace(first, last, 80))
    axes.fill_betweenx(failed, low, high, color=GREY, alpha=0.14, linewidth=0, label="95% band in use")
    knowledge.mark_target(axes)
    time_axis(axes, problem, times[0], times[-1], logarithmic=True)
    paper = f"paper on which the fitted {problem.file.model.family} law in use is straight"
    figure.caption = (
        "The dots are the shares seen to have failed, with the survivors counted, and the lines the fitted model, on "
        f"{paper if _paper(axes, knowledge, lowest, highest) else 'lognormal paper'}. Dots that bend away from their "
        "line speak against the law, and dots beside it against the model of the stress."
    )
    if sample.in_interval.any():
        figure.caption += " Failures within an interval are shown at its end."
    legend(axes)
    return figure
