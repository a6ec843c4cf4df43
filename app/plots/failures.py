"""The failures that a life test is expected to see."""

import numpy as np

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.plots.groups import label_of, marked_times, unmarked_remark
from adtopt.plots.lifetime import show_shares
from adtopt.plots.style import GREY, Chart, chart, colours, legend, plain, time_axis
from adtopt.show.document import number
from adtopt.show.labels import in_use

_SAMPLES = np.linspace(0.01, 1, 200) ** 2


def expected_failures(problem: Problem, plan: Plan) -> Chart | None:
    if not plan.sees_failures:
        return None
    caption = "The share of each group that is expected to have failed, at the planning values. "
    if plan.inspected:
        caption += f"Each dot is an inspection, at which the failures are counted.{unmarked_remark(plan)}"
    else:
        caption += "A dot marks where a group is stopped."
    figure = chart("Expected failures", caption)
    axes = figure.subplots()
    life = problem.model.lifetime
    for group, colour in zip(plan.groups, colours(len(plan.groups)), strict=True):
        values = problem.values(group.stress, plan.chosen)
        times = group.duration * _SAMPLES
        dots, size = marked_times(group, group.duration)
        seen = life.cdf(values, np.array(dots))
        label = f"{label_of(problem, plan, [group])}: {number(group.units * seen[-1], 2)} failures"
        axes.plot(times, life.cdf(values, times), color=colour, linewidth=1.4, label=label)
        axes.plot(dots, seen, "o", color=colour, markersize=size, clip_on=False)
    end = max(group.duration for group in plan.groups)
    if problem.stresses:
        failed = life.cdf(problem.use_values(chosen=plan.chosen), end * _SAMPLES)
        axes.plot(end * _SAMPLES, failed, color=GREY, linewidth=1.2, linestyle=":", label=plain(in_use(problem)))
    time_axis(axes, problem, 0, 1.03 * end)
    show_shares(axes, min(1.0, 1.1 * axes.dataLim.y1) if axes.dataLim.y1 > 0 else 1.0)
    legend(axes)
    return figure
