"""What the best plan reaches along a swept key: the factor of its target's interval, or else its objective."""

import math

from matplotlib.ticker import MaxNLocator

from adtopt.formulations.advice.trade_off import SweepPoint, TradeOff
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.problem.within import ExpectedInterval
from adtopt.plots.groups import amount
from adtopt.plots.style import BLUE, RED, TAG, Chart, chart, legend, plain, plain_log_ticks, plain_ticks, styled
from adtopt.show import precision
from adtopt.show.sweep import key_label, objective_label
from adtopt.show.target import target_name
from adtopt.symbolic.wald import IntervalScale

_WIDE = 30.0  # values that span more than this factor get a logarithmic axis
_MOST_TAGS = 8
_HUGE = 1e12  # a factor beyond it is as good as none


def _is_wide(values: list[float]) -> bool:
    return min(values, default=0.0) > 0 and max(values) > _WIDE * min(values)


def _interval_drawn(sweep: TradeOff) -> ExpectedInterval | None:
    """That of any plan, if all have a factor and it is not what the file prescribes."""
    intervals = [point.interval for point in sweep.points if point.plan]
    if sweep.minimises_cost or not intervals or not all(one and one.factor < _HUGE for one in intervals):
        return None
    return intervals[0]


def _height(point: SweepPoint, as_factor: bool, objective: float | None) -> float:
    """Of a plan with this objective. The logarithm of a factor grows as the root of the variance."""
    if objective is None or not point.objective:
        return math.nan if objective is None else objective
    if as_factor and point.interval:
        return float(point.interval.factor ** math.sqrt(objective / point.objective))
    return objective


def _meaning(sweep: TradeOff, interval: ExpectedInterval) -> str:
    problem = sweep.problem
    name = target_name(problem, problem.objective.target) if problem.objective.target else "target"
    name = "target" if sweep.key.startswith("objective.") else name
    scale = {IntervalScale.LOGIT: ", on the odds", IntervalScale.LINEAR: ", on the log scale"}.get(interval.scale, "")
    where = " at the planning values" if problem.robust else ""
    return f"The expected interval of the {name}{where} runs from estimate / factor to estimate × factor{scale}. "


@styled()
def sweep_figure(sweep: TradeOff) -> Chart:
    interval = _interval_drawn(sweep)
    as_factor = interval is not None
    caption = _meaning(sweep, interval) if interval else ""
    caption += "Less is better. A full dot is proven optimal and a hollow one is not. The lines only join the dots."
    figure = chart(f"The best plan along {sweep.key}", caption)
    axes = figure.subplots()
    points = sorted(sweep.points, key=lambda point: point.value)
    values = [point.value for point in points]
    heights = {point.value: _height(point, as_factor, point.objective) for point in points}
    axes.plot(values, [*heights.values()], "o-", color=BLUE, markersize=5, label="best plan found")
    if unproven := [point.value for point in points if point.status in (Status.BOUNDED, Status.FEASIBLE)]:
        axes.plot(unproven, [heights[value] for value in unproven], "o", color=BLUE, mfc="white")
    bounded = [
        (point.value, _height(point, as_factor, point.bound)) for point in points if point.status == Status.BOUNDED
    ]
    if as_factor and sweep.problem.robust:  # the bound is on all scenarios together
        bounded = []
    if bounded:
        axes.plot(*zip(*bounded, strict=True), "_", color=BLUE, markersize=10, label="bound, where there is a gap")
    if missing := [point.value for point in points if point.plan is None]:
        on_axis = axes.get_xaxis_transform()
        axes.plot(missing, [0.96] * len(missing), "x", color=RED, transform=on_axis, label="no plan")
    for point in points if len(points) <= _MOST_TAGS else ():
        if point.plan and sweep.problem.design.whole_units:
            units = amount([profile[0] for profile in point.plan.profiles])
            axes.annotate(units, (point.value, heights[point.value]), (4, 7), textcoords="offset points", **TAG)
    axes.margins(x=0.09)
    plain_ticks(axes.xaxis)
    if _is_wide(values):
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    drawn = [height for height in heights.values() if not math.isnan(height)]
    if _is_wide(drawn):
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    else:
        best = float(as_factor)
        axes.set_ylim(best, best + (1.15 * (max(drawn, default=best) - best) or 1.0))
        plain_ticks(axes.yaxis)
    label = f"factor of the {precision.level(interval)} interval" if interval else objective_label(sweep)
    axes.set(xlabel=plain(key_label(sweep)), ylabel=plain(label))
    if bounded or missing:
        legend(axes)
    return figure
