"""The degradation that a plan is expected to see."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.problem import Problem, Signal
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.plots.style import GREY, Chart, chart, colours, legend, plain, plain_log_ticks, setting
from adtopt.plots.threshold import mark_threshold
from adtopt.show.document import number, percent
from adtopt.show.labels import distance_to_threshold, drawn_signal, time_label

_SAMPLES = np.linspace(0, 1, 120) ** 2  # dense at the start, where a power of t bends most
_MOST_DOTS = 120  # more would merge into the line
_LOG_RATIO = 40


def mean_path(problem: Problem, plan: Plan, profile: Sequence[Group], times: np.ndarray) -> np.ndarray:
    """On the signal's own scale."""
    begun = 0.0
    steps = []
    for group in profile:
        steps.append((problem.values(group.stress, plan.chosen), np.clip(times - begun, 0, group.duration)))
        begun += group.duration
    return problem.signal.level(problem.model.mean_path(steps) + np.zeros(len(times)))


def _begin_at_start(axes: Axes, signal: Signal) -> None:
    """End the vertical axis at the start, unless a path goes back beyond it."""
    if np.isfinite(signal.start) and min(map(signal.degradation, axes.dataLim.intervaly)) >= 0:
        ahead = max(axes.get_ylim(), key=signal.degradation)
        axes.set_ylim(*sorted((signal.start, ahead)))


def _spread_out(axes: Axes, problem: Problem, ends: list[float]) -> None:
    """Take a logarithmic scale if the threshold, or the end of a path, would be lost at the foot of the plot."""
    least = min(ends if problem.model.threshold is None else [*ends, distance_to_threshold(problem)])
    if drawn_signal(problem) == Signal() and 0 < _LOG_RATIO * least < max(ends):
        axes.set(yscale="log", ylim=(least / 10, 2 * max(ends)), ylabel=f"{axes.get_ylabel()} (logarithmic scale)")
        plain_log_ticks(axes.yaxis)
        for line in axes.lines:
            line.set_clip_on(True)


def _label(problem: Problem, plan: Plan, group: Group) -> str:
    amount = f"{number(group.units)} unit{'s' * (group.units != 1)}" if group.weight is None else percent(group.weight)
    if needs_no_stress(problem, plan, group):
        return plain(f"{amount} unaged")
    parts = ("" if problem.design.changes_stress else amount, setting(problem, group.stress))
    return plain(" at ".join(filter(None, parts)))


def expected_paths(problem: Problem, plan: Plan) -> Chart | None:
    if not problem.model.degrades:
        return None
    signal = drawn_signal(problem)
    quantity = "degradation" if problem.file.model.start is None and signal == Signal() else "level"
    figure = chart("Expected degradation", f"The mean {quantity} of a unit, at the planning values. ")
    axes = figure.subplots()
    palette = iter(colours(len(plan.groups)))
    end = 0.0
    ends = []
    for profile in plan.profiles:
        begun = 0.0
        for group in profile:
            times = begun + group.duration * _SAMPLES
            colour = next(palette)
            levels = mean_path(problem, plan, profile, times)
            axes.plot(times, levels, color=colour, linewidth=1.2, label=_label(problem, plan, group))
            dots = np.array(group.times if 0 < group.inspections <= _MOST_DOTS else times[-1:])
            size = 4.5 if len(dots) <= 30 else 2.6
            axes.plot(dots, mean_path(problem, plan, profile, dots), "o", color=colour, markersize=size, clip_on=False)
            begun += group.duration
            ends.append(levels[-1])
        end = max(end, begun)
    if not np.isfinite(ends).all():  # a random rate may have no finite mean
        return None
    if problem.stresses:
        in_use = Group({stress.name: stress.use for stress in problem.stresses}, 1, end)
        levels = mean_path(problem, plan, [in_use], end * _SAMPLES)
        label = f"in use at {setting(problem, in_use.stress)}"
        axes.plot(end * _SAMPLES, levels, color=GREY, linewidth=1.2, linestyle=":", label=plain(label))
    axes.set(xlabel=plain(time_label(problem)), ylabel=quantity, xlim=(0, 1.03 * end))
    _begin_at_start(axes, signal)
    mark_threshold(axes, problem)
    _spread_out(axes, problem, ends)
    legend(axes)
    if not plan.inspected:
        figure.caption += "Only the times of failure are recorded, and a dot marks where a group is stopped."
    elif problem.design.read_once:
        figure.caption += "A dot marks where the units of a group are read, once each."
    elif plan.sees_failures:
        figure.caption += "Each dot is an inspection, which shows only whether a unit has failed."
    else:
        figure.caption += "Each dot is an inspection."
    if any(group.inspections > _MOST_DOTS for group in plan.groups):
        figure.caption += f" Of more than {_MOST_DOTS} inspections, only the last is marked."
    return figure
