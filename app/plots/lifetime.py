"""The distribution of the lifetime at the use condition, with its confidence band."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from adtopt.formulations.problem.problem import Problem
from adtopt.plots.style import BLUE, RED, Chart, chart, legend, plain, plain_log_ticks, setting
from adtopt.show.document import number
from adtopt.show.labels import time_label
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.program import Values
from adtopt.symbolic.targets import Quantile, Reliability
from adtopt.symbolic.wald import normal_width

Variance = Callable[[np.ndarray], float]  # of a function of the parameters that has this gradient

_SHARES = np.array([0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995])  # those that ever fail set the axis
_FLAT = 1e-7  # a share this close to 0 or 1 is lost in a plot, and its gradient in rounding
_FAR = 12.0  # in the logarithm of time: beyond any axis
_LOG_RATIO = 25  # of the axis's ends, from which it is logarithmic


def band(problem: Problem, values: Values, variance: Variance, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """F, and 95% limits for the time at which it is reached: on the log scale, as `fit` gives them for a quantile.

    They are NaN where that time cannot be estimated, and where F is too flat to define it.
    """
    life = problem.model.lifetime
    (failed, gradients) = life.cdf_with_gradient(values, times)
    density = life.derivatives(values, times, TIME.name, gradient=False)[0]
    errors = np.sqrt([variance(gradient) for gradient in gradients.T]) / (density * times)
    margin = np.where(
        np.isfinite(errors) & (failed * (1 - failed) > _FLAT), np.minimum(normal_width() * errors, _FAR), np.nan
    )
    return failed, times * np.exp(-margin), times * np.exp(margin)


def _target(problem: Problem, values: Values) -> tuple[float, float, str] | None:
    """A time, the share failed by then, and a label."""
    target = problem.stated_objective and problem.objective.target
    life = problem.model.lifetime
    if isinstance(target, Quantile):
        time = float(life.quantile(values, target.p))
        return time, target.p, f"{target.p:g} quantile: {number(time, 4)}"
    if isinstance(target, Reliability):
        failed = float(life.cdf(values, target.time))
        return target.time, failed, f"{target.label}: {number(1 - failed, 4)}"
    return None


def show_shares(axes: Axes) -> None:
    axes.set(ylabel="share of units failed", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def lifetime(problem: Problem, variance: Variance, meaning: str, chosen: Values | None = None) -> Chart | None:
    """`meaning` says what the band is. None if the model has no threshold, or hardly any unit ever fails."""
    if not problem.model.has_lifetime:
        return None
    values = problem.use_values(chosen=chosen)
    known = problem.model.lifetime.quantile(values, _SHARES)
    target = _target(problem, values)
    known = np.append(known, target[0] if target else np.nan)
    if np.isfinite(known).sum() < 2:
        return None
    first = np.nanmin(known)
    last = np.nanmax(known)
    spread = (last / first) ** 0.12
    times = np.geomspace(first / spread, last * spread, 160)
    failed, low, high = band(problem, values, variance, times)
    where = setting(problem, {stress.name: stress.use for stress in problem.stresses})
    figure = chart("Lifetime in use", f"The share of units that have failed by each time{where and ' at ' + where}. ")
    axes = figure.subplots()
    axes.plot(times, failed, color=BLUE, label="lifetime distribution")
    if np.isfinite(low).sum() > 10:
        axes.fill_betweenx(failed, low, high, color=BLUE, alpha=0.16, linewidth=0, label="95% confidence band")
        figure.caption += f"The band is {meaning}. It comes from the delta method, which suits large tests."
    else:
        figure.caption += "There is no confidence band, since this test cannot estimate the whole distribution."
    if target:
        axes.plot(
            *target[:2], "o", color=RED, markeredgecolor="white", markersize=7, label=plain(target[2]), clip_on=False
        )
    axes.set(
        xlabel=plain(time_label(problem)), xscale="log" if last > _LOG_RATIO * first else "linear", xlim=times[[0, -1]]
    )
    if axes.get_xscale() == "log":
        axes.set_xlabel(f"{axes.get_xlabel()} (logarithmic scale)")
        plain_log_ticks(axes.xaxis)
    show_shares(axes)
    legend(axes)
    return figure
