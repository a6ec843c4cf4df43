"""The plots of a fit: the data with the fitted model, the residuals, and the lifetime."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import special

from adtopt.estimation.fitting import Fit
from adtopt.estimation.life import Lives
from adtopt.estimation.sample import Sample
from adtopt.estimation.turnbull import turnbull
from adtopt.plots.acceleration import acceleration
from adtopt.plots.conditions import conditions_of, manageable, some
from adtopt.plots.lifetime import Knowledge, lifetime, show_shares
from adtopt.plots.probability import positions, probability_plot
from adtopt.plots.style import (
    BLUE,
    DASHED,
    GREY,
    INK,
    Chart,
    chart,
    colours,
    legend,
    styled,
    time_axis,
    without_blanks,
)
from adtopt.plots.threshold import mark_threshold
from adtopt.show.fit import stated_target
from adtopt.show.labels import quantity_of

# A page stays small and legible, whatever the size of the table.
_MOST_UNITS = 25
_MOST_READINGS = 200
_MOST_DOTS = 1500


def _readings(fit: Fit, unit: int) -> np.ndarray:
    """A row of time and level for each reading. A process is shifted to begin at the model's start."""
    own = fit.sample.take(slice(*np.searchsorted(fit.sample.unit, [unit, unit + 1])))
    times, levels = np.array([own.time, own.degradation])[:, np.isfinite(own.degradation)]
    if fit.problem.model.has_increments and len(times):
        if times[0] > 0 and np.isfinite(own.origin):
            times = np.append(0.0, times)
            levels = np.append(own.origin, levels)
        levels = levels - levels[0] + fit.mean_path(unit, times[:1])
    return some(np.column_stack([times, fit.problem.signal.level(levels)]), _MOST_READINGS)


def _mark_limits(axes: Axes, fit: Fit, sample: Sample, colour: object) -> None:
    signal = fit.problem.signal
    for side, marker in ((1, "^"), (-1, "v")):
        if len(rows := some(np.flatnonzero(sample.sides * signal.direction == side), _MOST_READINGS)):
            levels = signal.level(sample.degradation[rows])
            axes.plot(sample.time[rows], levels, marker, color=colour, markersize=6, markerfacecolor="none")


def _draw_paths(axes: Axes, fit: Fit, units: np.ndarray, label: str, colour: object) -> int:
    """Returns how many units it drew."""
    once = fit.sample.read_once
    shown = some(units, _MOST_READINGS if once else _MOST_UNITS)
    paths = [_readings(fit, unit)[-1 if once else 0 :] for unit in shown]
    axes.add_collection(LineCollection(paths, colors=colour, linewidths=0.6, alpha=0.4))
    if len(dots := np.concatenate(paths)) <= _MOST_DOTS / 4:
        axes.plot(*dots.T, "o", color=colour, markersize=3.5 if once else 2.2, markeredgewidth=0, alpha=0.7)
    _mark_limits(axes, fit, fit.sample.take(np.isin(fit.sample.unit, shown)), colour)
    times = dots[:, 0].max(initial=0.0) * np.linspace(0, 1, 120) ** 2
    mean = fit.problem.signal.level(fit.mean_path(units[0], times))
    axes.plot(times, mean, color=colour, linewidth=2.4, label=label, zorder=3)
    return len(paths)


def _draw_lives(axes: Axes, fit: Fit, units: np.ndarray, label: str, colour: object) -> int:
    own = fit.sample.take(np.isin(fit.sample.unit, units))
    drawn = manageable(own)
    end = own.time.max()
    start, stop, share = some(np.column_stack(turnbull(*drawn.life_limits, drawn.counts)), _MOST_DOTS).T
    corners = [0, *np.column_stack([start, stop]).ravel(), end]
    axes.plot(corners, np.repeat([0, *share], 2), color=colour, linewidth=0.9, alpha=0.8)
    times = end * np.linspace(0.01, 1, 160) ** 2
    values = fit.problem.values({name: column[0] for name, column in own.stress.items()})
    axes.plot(times, fit.problem.model.lifetime.cdf(values, times), color=colour, linewidth=2, label=label)
    return own.units


def _data_caption(fit: Fit) -> str:
    sample = fit.sample
    if sample.failed is None:
        unit = "dot is a unit, and each line" if sample.read_once else "thin line is a unit, and each thick one"
        curve = "mean of the units" if fit.problem.model.has_exact_mean else "path of a unit with average coefficients"
        limits = " A triangle is a censored reading, and points to where the true value lies."
        return f"Each {unit} the fitted {curve} at that stress.{limits if sample.sides.any() else ''}"
    if not sample.in_interval.any():
        return (
            "The steps are the share of units seen to have failed (Kaplan-Meier), and the thick lines the fitted model."
        )
    return (
        "The thin lines are the share of units seen to have failed (Turnbull), and the thick ones the fitted model. "
        "Where a thin line slopes, the data give only its two ends."
    )


def _data(fit: Fit) -> Chart:
    lives = fit.sample.failed is not None
    conditions = conditions_of(fit)
    figure = chart("Data and fitted model", _data_caption(fit), 3.4)
    axes = figure.subplots()
    draw = _draw_lives if lives else _draw_paths
    pairs = zip(conditions, colours(len(conditions)), strict=True)
    drawn = sum(draw(axes, fit, condition.units, condition.label, colour) for condition, colour in pairs)
    if drawn < fit.sample.units:
        figure.caption += f" Only {drawn} of the {fit.sample.units} units are drawn."
    axes.set_ylabel(quantity_of(fit.problem))
    time_axis(axes, fit.problem, 0, None)
    if lives:
        show_shares(axes)
    else:
        mark_threshold(axes, fit.problem)
    legend(axes)
    return figure


def _draw_scores(axes: Axes, values: np.ndarray, shares: np.ndarray) -> None:
    """Rising values against the normal quantiles of the shares that lie below them."""
    scores = special.ndtri(shares)
    finite = np.isfinite(scores) & np.isfinite(values)
    scores = scores[finite]
    values = values[finite]
    kept = np.arange(len(scores))
    if len(scores) > _MOST_DOTS:  # evenly in the score, so that the tails are kept whole
        kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_DOTS)))
    axes.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    axes.plot(scores[kept], values[kept], "o", color=BLUE, markersize=3, markeredgewidth=0, alpha=0.7)
    axes.set_xlabel("quantile of the normal law")


def _life_residuals(fit: Fit) -> Chart:
    lives = manageable(fit.sample)
    lower, upper = Lives(fit.problem, lives).score_limits(np.array([[*fit.problem.parameters.values()]]))
    known = np.isfinite(lower) | (lower < upper)
    end, share = positions(lower[known], np.maximum(lower, upper)[known], lives.counts[known])
    caption = "If the model fits, the failures lie near the line. Survivors count in the positions."
    if lives.in_interval.any():
        caption += " Failures within an interval are shown at its end."
    figure = chart("Residuals", caption, 2.8)
    axes = figure.subplots()
    _draw_scores(axes, end, share)
    axes.set_ylabel("normal score of the failure time")
    return figure


def _residuals(fit: Fit) -> Chart:
    if fit.sample.failed is not None:
        return _life_residuals(fit)
    known = np.isfinite(fit.residuals)
    sample = fit.sample.take(known)
    residuals = fit.residuals[known]
    figure = chart("Residuals", height=2.8)
    by_time, by_score = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    rows = np.arange(len(sample))
    figure.caption = (
        "Each observation's distance from the fitted model, in standard deviations. If the model fits, they show no "
        "trend, and about 95% lie between the dashed lines. They follow the line on the right if the scatter is "
        "normal; that of a gamma, inverse Gaussian or Tweedie process, or of a random coefficient, is skewed by nature."
    )
    if sample.sides.any():
        figure.caption += " A censored reading stands at the median of the values beyond its limit."
    if len(rows) > _MOST_DOTS:  # at random, since every so-manyth row could always be the same inspection
        rows = np.append(np.random.default_rng(0).choice(rows, _MOST_DOTS - 1, False), np.abs(residuals).argmax())
        figure.caption += f" The left plot holds {_MOST_DOTS} of the {len(sample)}, the largest among them."
    by_time.plot(sample.time[rows], residuals[rows], "o", color=BLUE, markersize=3, markeredgewidth=0, alpha=0.55)
    by_time.axhline(0, color=INK, linewidth=0.8)
    for level in (-2, 2):
        by_time.axhline(level, color=GREY, linewidth=0.8, linestyle=DASHED)
    by_time.set_ylabel("standardised residual")
    time_axis(by_time, fit.problem, 0, None)
    _draw_scores(by_score, np.sort(residuals), (np.arange(len(residuals)) + 0.5) / len(residuals))
    return figure


def _knowledge(fit: Fit) -> Knowledge:
    return Knowledge(fit.problem, fit.variance, stated_target(fit))


def _probability(fit: Fit) -> Chart | None:
    return None if fit.sample.failed is None else probability_plot(_knowledge(fit), fit.sample, conditions_of(fit))


@styled()
def fit_figures(fit: Fit) -> dict[str, Figure]:
    band = "the 95% confidence interval for each quantile"
    band += f", with {' and '.join(fit.boundary)} held at the boundary" * bool(fit.boundary)
    figures = {
        "data": _data(fit),
        "residuals": _residuals(fit),
        "lifetime": lifetime(_knowledge(fit), band),
        "stress": acceleration(fit),
        "probability": _probability(fit),
    }
    return without_blanks(figures)


@styled()
def pilot_figures(fit: Fit) -> dict[str, Figure]:
    return {"fit data": _data(fit), "fit residuals": _residuals(fit)}


@styled()
def ranking_figures(named_fits: Sequence[tuple[str, Fit]]) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    for place, (model, fit) in enumerate(named_fits, start=1):
        for name, figure in (("data", _data(fit)), ("probability", _probability(fit)), ("residuals", _residuals(fit))):
            if figure is not None:
                figure.title += f": {model}"
                figures[f"{name} {place}"] = figure
    return figures
