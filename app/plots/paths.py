"""The degradation that a plan is expected to see, and its scatter between units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from adtopt.estimation.scatter import reading_quantiles
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.problem import Problem, Signal
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.plots.groups import amount, label_of, marked_times, unmarked_remark
from adtopt.plots.style import GREY, TAG, Chart, chart, colours, legend, plain, plain_log_ticks, time_axis
from adtopt.plots.threshold import mark_threshold
from adtopt.show.labels import distance_to_threshold, drawn_signal, in_use, quantity_of

_SAMPLES = np.linspace(0, 1, 120) ** 2  # dense at the start, where a power of t bends most
_BAND_SAMPLES = np.linspace(0.02, 1, 24) ** 2
_BAND = (0.05, 0.95)
_MANY_BANDS = 4  # more are drawn fainter, since they overlap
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
        axes.set(yscale="log", ylim=(least / 10, 2 * max(ends)), ylabel=f"{axes.get_ylabel()}, on a logarithmic scale")
        plain_log_ticks(axes.yaxis)
        for line in axes.lines:
            line.set_clip_on(True)


def _draw_bands(axes: Axes, problem: Problem, plan: Plan, profile: Sequence[Group], palette: Sequence[Any]) -> None:
    """The scatter between the units that go through these steps."""
    starts = np.cumsum([0.0, *(group.duration for group in profile)])
    steps = [
        replace(group, times=tuple(start + group.duration * _BAND_SAMPLES))
        for group, start in zip(profile, starts, strict=False)
    ]
    times = np.concatenate([step.times for step in steps])
    low, high = problem.signal.level(reading_quantiles(problem.with_chosen(plan.chosen), steps, _BAND))
    alpha = 0.15 * min(1.0, _MANY_BANDS / len(plan.chambers)) ** 0.5
    for i, colour in enumerate(palette):
        own = slice(max(i * len(_BAND_SAMPLES) - 1, 0), (i + 1) * len(_BAND_SAMPLES))
        axes.fill_between(times[own], low[own], high[own], color=colour, alpha=alpha, linewidth=0)


def _draw_profiles(axes: Axes, problem: Problem, plan: Plan) -> list[float]:
    """Returns the level at the end of each group or step."""
    palette = iter(colours(len(plan.groups)))
    ends = []
    for profile in plan.profiles:
        own = [next(palette) for _ in profile]
        begun = 0.0
        for group, colour in zip(profile, own, strict=True):
            times = begun + group.duration * _SAMPLES
            levels = mean_path(problem, plan, profile, times)
            axes.plot(times, levels, color=colour, linewidth=1.2, label=label_of(problem, plan, [group]))
            dots, size = marked_times(group, times[-1])
            read = mean_path(problem, plan, profile, np.array(dots))
            axes.plot(dots, read, "o", color=colour, markersize=size, clip_on=False)
            begun += group.duration
            ends.append(levels[-1])
        if begun:
            _draw_bands(axes, problem, plan, profile, own)
    return ends


def _draw_chambers(axes: Axes, problem: Problem, plan: Plan) -> list[float]:
    """Of a destructive test: one path for each stress, on which each group is a dot. Returns the dots' levels."""
    unaged = [group for group in plan.groups if needs_no_stress(problem, plan, group)]
    aged = [[plan.groups[g] for g in chamber if plan.groups[g] not in unaged] for chamber in plan.chambers]
    chambers = [groups for groups in aged if groups]
    ends = []
    for groups, colour in zip([*chambers, unaged], [*colours(len(chambers)), GREY], strict=True):
        if not groups:
            continue
        longest = max(groups, key=lambda group: group.duration)
        if longest.duration:
            times = longest.duration * _SAMPLES
            axes.plot(times, mean_path(problem, plan, [longest], times), color=colour, linewidth=1.2)
            _draw_bands(axes, problem, plan, [longest], [colour])
        dots = np.array([group.duration for group in groups])
        read = mean_path(problem, plan, [longest], dots)
        axes.plot(dots, read, "o", color=colour, label=label_of(problem, plan, groups), clip_on=False, zorder=4)
        for group, *place in zip(groups if groups[1:] else (), dots, read, strict=False):
            axes.annotate(amount([group]), tuple(place), (0, 7), textcoords="offset points", ha="center", **TAG)
        ends.append(read[dots.argmax()])
    return ends


def _caption(problem: Problem, plan: Plan, quantity: str) -> str:
    line = f"the mean {quantity}" if problem.model.has_exact_mean else "the path of a unit with average coefficients"
    if not plan.inspected:
        dots = "Only the times of failure are recorded, and a dot marks where a group is stopped."
    elif problem.design.read_once:
        dots = "A dot marks where the units of a group are taken out and read, once each."
    elif plan.sees_failures:
        dots = "Each dot is an inspection, which shows only whether a unit has failed."
    else:
        dots = "Each dot is an inspection."
    band = f"At any time, {_BAND[1] - _BAND[0]:.0%} of the units would read within the band around it."
    return f"Each line is {line}, at the planning values. {band} {dots}{unmarked_remark(plan)}"


def expected_paths(problem: Problem, plan: Plan) -> Chart | None:
    if not problem.model.degrades:
        return None
    signal = drawn_signal(problem)
    quantity = quantity_of(problem)
    figure = chart("Expected degradation", _caption(problem, plan, quantity))
    axes = figure.subplots()
    ends = (_draw_chambers if problem.design.read_once else _draw_profiles)(axes, problem, plan)
    end = max(sum(group.duration for group in profile) for profile in plan.profiles)
    if not (end and np.isfinite(ends).all()):  # a random rate may have no finite mean
        return None
    if problem.stresses:
        unit = Group({stress.name: stress.use for stress in problem.stresses}, 1, end)
        levels = mean_path(problem, plan, [unit], end * _SAMPLES)
        axes.plot(end * _SAMPLES, levels, color=GREY, linewidth=1.2, linestyle=":", label=plain(in_use(problem)))
    axes.set_ylabel(quantity)
    time_axis(axes, problem, 0, 1.03 * end)
    _begin_at_start(axes, signal)
    mark_threshold(axes, problem)
    _spread_out(axes, problem, [level for level in ends if level != signal.start] or ends)
    legend(axes)
    return figure
