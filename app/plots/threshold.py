"""The failure threshold, in a plot of levels on the user's own scale."""

import math
from dataclasses import replace

from matplotlib.axes import Axes

from adtopt.formulations.problem.problem import Problem
from adtopt.plots.style import DASHED, INK
from adtopt.show.document import number
from adtopt.show.labels import distance_to_threshold, drawn_signal

_HEADROOM = 6  # a threshold this many times as far from the start as the plot reaches would flatten the paths


def mark_threshold(axes: Axes, problem: Problem) -> None:
    """Call it once the paths are drawn."""
    if problem.model.threshold is None:
        return
    signal = drawn_signal(problem)
    if not math.isfinite(signal.start):
        signal = replace(signal, start=axes.get_ylim()[signal.direction < 0])
    distance = signal.degradation(problem.signal.level(distance_to_threshold(problem)))
    behind, reach = sorted(map(signal.degradation, axes.get_ylim()))
    label = f"failure threshold {number(signal.level(distance))}"
    if distance <= _HEADROOM * reach:
        reach = max(reach, 1.05 * distance)
    else:
        label += f", far {'above' if signal.direction > 0 else 'below'} the plot"
    axes.axhline(signal.level(distance), color=INK, linewidth=0.8, linestyle=DASHED, label=label)
    axes.set_ylim(*sorted(map(signal.level, (behind, reach))))
