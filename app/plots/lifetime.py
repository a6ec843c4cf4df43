"""The distribution of the lifetime at the use condition, with its confidence band and the target's interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from adtopt.formulations.problem.problem import Problem
from adtopt.plots.style import BLUE, RED, Chart, chart, legend, plain, time_axis
from adtopt.show.document import number
from adtopt.show.labels import in_use
from adtopt.show.target import StatedTarget
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.program import Values
from adtopt.symbolic.targets import Reliability
from adtopt.symbolic.wald import CONFIDENCE, normal_width

_SHARES = np.array([0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995])  # the band spans those that ever fail
_FLAT = 1e-7  # a share this close to 0 or 1 is lost in a plot, and its gradient in rounding
WIDEST = 1e4  # as a factor on the time: a band that is drawn no further keeps the curve from becoming a step
_LOG_RATIO = 25  # of the axis's ends, from which it is logarithmic
_MARGIN = 0.04  # beside the band, as a share of its extent in log time


@dataclass(frozen=True)
class Knowledge:
    """What a test has told, or is expected to tell, of the life in use."""

    problem: Problem
    variance: Callable[[np.ndarray], float]  # of a function of the parameters that has this gradient
    target: StatedTarget | None
    confidence: float = CONFIDENCE
    chosen: Values | None = None
    expected: bool = False

    @property
    def values(self) -> Values:
        return self.problem.use_values(chosen=self.chosen)

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g}%"

    def band(self, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """F, and limits for the time at which it is reached: on the log scale, as `fit` gives them for a quantile.

        They are NaN where that time cannot be estimated, and where F is too flat to define it.
        """
        life = self.problem.model.lifetime
        (failed, gradients) = life.cdf_with_gradient(self.values, times)
        density = life.derivatives(self.values, times, TIME.name, gradient=False)[0]
        errors = np.sqrt([self.variance(gradient) for gradient in gradients.T]) / (density * times)
        margin = np.minimum(normal_width(self.confidence) * errors, math.log(WIDEST))
        margin = np.where(np.isfinite(errors) & (failed * (1 - failed) > _FLAT), margin, np.nan)
        return failed, times * np.exp(-margin), times * np.exp(margin)

    def target_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and the shares failed at the target, and at the ends of its interval. Empty without a place."""
        stated = self.target
        if stated is None or not stated.target.of_lifetime or not math.isfinite(stated.value):
            return np.empty(0), np.empty(0)
        points = np.array([stated.value, *((stated.interval.low, stated.interval.high) if stated.interval else ())])
        if isinstance(stated.target, Reliability):
            return np.full(len(points), stated.target.time), 1 - points
        failed = self.problem.model.lifetime.cdf(self.values, stated.value)
        return np.clip(points, stated.value / WIDEST, stated.value * WIDEST), np.full(len(points), failed)

    def mark_target(self, axes: Axes) -> None:
        times, shares = self.target_points()
        if self.target is None or not len(times):
            return
        cap = "_" if isinstance(self.target.target, Reliability) else "|"
        axes.plot(times[1:], shares[1:], color=RED, marker=cap, markersize=9, markeredgewidth=1.6, zorder=4)
        label = plain(self.target.text(self.expected), longest=100)
        axes.plot(times[0], shares[0], "o", color=RED, markeredgecolor="white", markersize=8, label=label, zorder=5)


def show_shares(axes: Axes, highest: float = 1.0) -> None:
    axes.set(ylabel="share of units failed", ylim=(0, 1.02 * highest))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def lifetime(knowledge: Knowledge, meaning: str) -> Chart | None:
    """`meaning` says what the band is. None if the model has no threshold, or hardly any unit ever fails."""
    problem = knowledge.problem
    if not problem.model.has_lifetime:
        return None
    life = problem.model.lifetime
    marked = knowledge.target_points()[0]
    known = np.append(life.quantile(knowledge.values, _SHARES), marked[:1])
    if np.isfinite(known).sum() < 2:
        return None
    times = np.geomspace(np.nanmin(known), np.nanmax(known), 140)
    failed, low, high = knowledge.band(times)
    figure = chart("Lifetime in use", f"The share of units that have failed by each time {in_use(problem)}. ")
    axes = figure.subplots()
    banded = np.isfinite(low).sum() > 10
    reach = np.concatenate([times, marked, *((low, high) if banded else ())])
    margin = (np.nanmax(reach) / np.nanmin(reach)) ** _MARGIN
    first = np.nanmin(reach) / margin
    last = np.nanmax(reach) * margin
    whole = np.union1d(times, np.geomspace(first, last, 60))
    axes.plot(whole, life.cdf(knowledge.values, whole), color=BLUE, label="lifetime distribution")
    if banded:
        axes.fill_betweenx(failed, low, high, color=BLUE, alpha=0.16, linewidth=0, label=f"{knowledge.level} band")
        figure.caption += f"The band is {meaning}. It comes from the delta method, which suits large tests."
        if np.nanmax(high / times) > 0.999 * WIDEST:
            figure.caption += f" It is cut off at a factor of {number(WIDEST)} from the curve."
    else:
        figure.caption += "There is no confidence band, since this test cannot estimate the whole distribution."
    knowledge.mark_target(axes)
    for line in axes.lines[1:]:  # a low quantile lies on the axis
        line.set_clip_on(False)
    time_axis(axes, problem, first, last, logarithmic=last > _LOG_RATIO * first)
    show_shares(axes)
    legend(axes)
    return figure
