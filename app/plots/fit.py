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
from adtopt.plots.lifetime import lifetime, show_shares
from adtopt.plots.style import (
    BLUE,
    DASHED,
    GREY,
    INK,
    Chart,
    chart,
    colours,
    legend,
    plain,
    setting,
    styled,
    without_blanks,
)
from adtopt.plots.threshold import mark_threshold
from adtopt.show.document import number
from adtopt.show.labels import time_label

# A page stays small and legible, whatever the size of the table.
_MOST_CONDITIONS = 8
_MOST_UNITS = 25
_MOST_READINGS = 200
_MOST_DOTS = 1500
_MOST_INTERVALS = 4000  # rows in a Turnbull estimate, which takes many cycles


def _some(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly spread, with the first and the last."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).round().astype(int)]


def _conditions(fit: Fit) -> list[tuple[str, np.ndarray]]:
    """For each history of stress, rising: its label and the units that went through it."""
    sample = fit.sample
    begun = fit.sample.before(fit.sample.time, 0.0)
    histories: list[list[tuple]] = [[] for _ in sample.labels]
    for row in np.flatnonzero(sample.first | sample.changed):
        histories[sample.unit[row]].append((*(column[row] for column in sample.stress.values()), begun[row]))
    units: dict[tuple, list[int]] = {}
    aged = np.bincount(sample.unit, sample.time) > 0
    alike = not fit.problem.model.start_depends_on({*fit.problem.stress_names})
    for unit, history in enumerate(histories):
        units.setdefault(() if alike and not aged[unit] else tuple(history), []).append(unit)
    conditions = [("unaged", np.array(units.pop(())))] if () in units else []
    for key in sorted(units):
        first = setting(fit.problem, dict(zip(sample.stress, key[0], strict=False)))
        later = (", ".join(number(level, 4) for level in step[:-1]) for step in key[1:])
        conditions.append((plain(" → ".join([first, *later])) or "fitted", np.array(units[key])))
    return conditions


def _readings(fit: Fit, unit: int) -> np.ndarray:
    """A row of time and level for each reading. A process is shifted to begin at the model's start."""
    own = fit.sample.take(slice(*np.searchsorted(fit.sample.unit, [unit, unit + 1])))
    times, levels = np.array([own.time, own.degradation])[:, np.isfinite(own.degradation)]
    if fit.problem.model.has_increments and len(times):
        if times[0] > 0 and np.isfinite(own.origin):
            times = np.append(0.0, times)
            levels = np.append(own.origin, levels)
        levels = levels - levels[0] + fit.mean_path(unit, times[:1])
    return _some(np.column_stack([times, fit.problem.signal.level(levels)]), _MOST_READINGS)


def _mark_limits(axes: Axes, fit: Fit, sample: Sample, colour: object) -> None:
    signal = fit.problem.signal
    for side, marker in ((1, "^"), (-1, "v")):
        if len(rows := _some(np.flatnonzero(sample.sides * signal.direction == side), _MOST_READINGS)):
            levels = signal.level(sample.degradation[rows])
            axes.plot(sample.time[rows], levels, marker, color=colour, markersize=6, markerfacecolor="none")


def _draw_paths(axes: Axes, fit: Fit, units: np.ndarray, label: str, colour: object) -> int:
    """Returns how many units it drew."""
    once = fit.sample.read_once
    shown = _some(units, _MOST_READINGS if once else _MOST_UNITS)
    paths = [_readings(fit, unit)[-1 if once else 0 :] for unit in shown]
    axes.add_collection(LineCollection(paths, colors=colour, linewidths=0.6, alpha=0.4))
    if len(dots := np.concatenate(paths)) <= _MOST_DOTS / 4:
        axes.plot(*dots.T, "o", color=colour, markersize=3.5 if once else 2.2, markeredgewidth=0, alpha=0.7)
    _mark_limits(axes, fit, fit.sample.take(np.isin(fit.sample.unit, shown)), colour)
    times = dots[:, 0].max(initial=0.0) * np.linspace(0, 1, 120) ** 2
    mean = fit.problem.signal.level(fit.mean_path(units[0], times))
    axes.plot(times, mean, color=colour, linewidth=2.4, label=label, zorder=3)
    return len(paths)


def _manageable(lives: Sample) -> Sample:
    return lives.excerpt(_MOST_INTERVALS) if lives.in_interval.any() else lives


def _draw_lives(axes: Axes, fit: Fit, units: np.ndarray, label: str, colour: object) -> int:
    own = fit.sample.take(np.isin(fit.sample.unit, units))
    drawn = _manageable(own)
    end = own.time.max()
    start, stop, share = _some(np.column_stack(turnbull(*drawn.life_limits, drawn.counts)), _MOST_DOTS).T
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
    conditions = _conditions(fit)
    figure = chart("Data and fitted model", _data_caption(fit), 3.4)
    shown = _some(np.arange(len(conditions)), _MOST_CONDITIONS)
    axes = figure.subplots()
    draw = _draw_lives if lives else _draw_paths
    pairs = zip(shown, colours(len(shown)), strict=True)
    drawn = sum(draw(axes, fit, conditions[i][1], conditions[i][0], colour) for i, colour in pairs)
    if drawn < fit.sample.units:
        figure.caption += f" Only {drawn} of the {fit.sample.units} units are drawn."
    axes.set(
        xlabel=plain(time_label(fit.problem)),
        ylabel="degradation" if fit.problem.file.model.start is None else "level",
        xlim=(0, None),
    )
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
    lives = _manageable(fit.sample)
    lower, upper = Lives(fit.problem, lives).score_limits(np.array([[*fit.problem.parameters.values()]]))
    known = np.isfinite(lower) | (lower < upper)
    start, end, share = turnbull(lower[known], np.maximum(lower, upper)[known], lives.counts[known])
    caption = "If the model fits, the failures lie near the line. Survivors count in the positions."
    if lives.in_interval.any():
        caption += " Failures within an interval are shown at its end."
    figure = chart("Residuals", caption, 2.8)
    axes = figure.subplots()
    # An exact value stands halfway up its step. Of an interval, only the share at its end is known.
    _draw_scores(axes, end, share - (start == end) * np.diff(share, prepend=0) / 2)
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
    by_time.set(xlabel=plain(time_label(fit.problem)), ylabel="standardised residual", xlim=(0, None))
    _draw_scores(by_score, np.sort(residuals), (np.arange(len(residuals)) + 0.5) / len(residuals))
    return figure


@styled()
def fit_figures(fit: Fit) -> dict[str, Figure]:
    band = "the 95% confidence interval for each quantile"
    band += f", with {' and '.join(fit.boundary)} held at the boundary" * bool(fit.boundary)
    life = lifetime(fit.problem, lambda gradient: gradient @ fit.covariance @ gradient, band)
    return without_blanks({"data": _data(fit), "residuals": _residuals(fit), "lifetime": life})


@styled()
def ranking_figures(named_fits: Sequence[tuple[str, Fit]]) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    for place, (model, fit) in enumerate(named_fits, start=1):
        for name, figure in (("data", _data(fit)), ("residuals", _residuals(fit))):
            figure.title += f": {model}"
            figures[f"{name} {place}"] = figure
    return figures
