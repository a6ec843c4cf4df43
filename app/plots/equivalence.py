"""The equivalence function with the plan's groups: a curve for one stress, a map for two, and profiles for more."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap

from adtopt.formulations.bounds.plan_gain import DURATION, Gain, Points
from adtopt.formulations.designs.ranges import lattice
from adtopt.formulations.problem.problem import Stress
from adtopt.plots.style import BLUE, DASHED, GREY, INK, RED, Chart, chart, colours, legend, panels, plain
from adtopt.show.document import number, percent
from adtopt.show.labels import labelled

_CURVE_POINTS = 201
_MAP_POINTS = 71
_PROFILE_POINTS = 41
_OTHER_POINTS = 150
_LEVEL = 1 + 1e-4  # ψ below this counts as 1: shares are polished no further
_SHADES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, _LEVEL)  # finer near 1, where the groups belong
_MOST_LABELS = 12
_FLAW = "where the claim fails"
_BLUES = LinearSegmentedColormap.from_list("blues", ["#f7fafd", "#b5d2ea", "#3a82bd"])
_TAG = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
_DOT: dict[str, Any] = {"edgecolors": "white", "linewidths": 1.0, "zorder": 4, "clip_on": False}


def _levels(gain: Gain, stress: Stress, count: int) -> np.ndarray:
    """Over the stress's range; on a continuous one, with the plan's own levels."""
    levels = lattice({stress.name: stress.range}, count)[stress.name]
    own = gain.support[stress.name]
    return levels if stress.range.discrete else np.union1d(levels, own[(levels[0] <= own) & (own <= levels[-1])])


def _allowed(gain: Gain, points: Points) -> np.ndarray:
    return np.where(gain.excess(points) > 0, np.nan, gain(points))


def _amounts(gain: Gain) -> list[str]:
    groups = gain.plan.groups
    texts = [f"{g.units:g} unit{'s' * (g.units != 1)}" if g.weight is None else percent(g.weight) for g in groups]
    return texts if len(groups) <= _MOST_LABELS else []


def _mark_groups(axes: Axes, gain: Gain, x: np.ndarray, y: np.ndarray, colour: Any, inward: bool) -> None:
    """Call it once the limits are set. A label goes toward the middle, or else above its dot."""
    axes.scatter(x, y, 55, colour, **_DOT)
    middle = np.mean(axes.get_xlim()), np.mean(axes.get_ylim())
    for text, *place in zip(_amounts(gain), x, y, strict=False):
        right = place[0] < middle[0]
        up = place[1] < middle[1] or not inward
        align: dict[str, Any] = {"ha": "left" if right else "right", "va": "bottom" if up else "top"}
        offset = (7 if right else -7, 6 if up else -7)
        axes.annotate(text, tuple(place), offset, textcoords="offset points", fontsize=8.5, bbox=_TAG, **align)


def _frame(axes: Axes, stress: Stress, highest: float) -> None:
    axes.axhline(1, color=INK, linewidth=0.8, linestyle=DASHED)
    axes.set(xlabel=plain(labelled(stress)), ylim=(0, 1.17 * max(highest, 1.0)))


def _curve(figure: Chart, gain: Gain, flaw: Mapping[str, float] | None) -> float:
    (stress,) = gain.stresses
    axes = figure.subplots()
    palette = colours(len(gain.plan.groups))
    levels = _levels(gain, stress, _CURVE_POINTS)
    schedules = sorted(set(gain.schedules))
    points = {stress.name: levels}
    at_support = gain.at_support()
    values = _allowed(gain, points)
    owners = gain.nearest(points)
    style = ".:" if stress.range.discrete else "-"
    for g in schedules:
        if schedules[1:]:
            whole = np.where(np.isnan(values), np.nan, gain.on_schedule(g, points))
            axes.plot(levels, whole, color=palette[g], linewidth=0.8, alpha=0.35)
        colour, label = (palette[g], f"on the schedule of group {g + 1}") if schedules[1:] else (GREY, None)
        axes.plot(levels, np.where(owners == g, values, np.nan), style, color=colour, label=label)
    if flaw:
        axes.axvline(flaw[stress.name], color=INK, linestyle=":", linewidth=1.2, label=_FLAW)
    highest = float(np.nanmax([*values, *at_support]))
    _frame(axes, stress, min(axes.dataLim.y1, 2.5 * highest))
    axes.set_ylabel("equivalence function")
    _mark_groups(axes, gain, gain.support[stress.name], at_support, palette, inward=False)
    legend(axes)
    figure.caption += " The faint lines carry each schedule on to the other stresses." * bool(schedules[1:])
    return highest


def _map(figure: Chart, gain: Gain, flaw: Mapping[str, float] | None) -> float:
    axes = figure.subplots()
    names = [stress.name for stress in gain.stresses]
    x, y = np.meshgrid(*(_levels(gain, stress, _MAP_POINTS) for stress in gain.stresses))
    points = dict(zip(names, (x.ravel(), y.ravel()), strict=True))
    values = gain(points).reshape(x.shape)
    excess = gain.excess(points).reshape(x.shape)
    highest = float(np.nanmax([*values[excess <= 0], *gain.at_support()]))
    shades = ListedColormap(_BLUES(np.linspace(0, 1, len(_SHADES) - 1))).with_extremes(over="#f0a070")
    norm = BoundaryNorm(_SHADES, shades.N)
    if any(stress.range.discrete for stress in gain.stresses):
        size = min(900, 30_000 / max(x.shape) ** 2)
        inside = excess <= 0
        axes.scatter(x[inside], y[inside], size, values[inside], marker="s", cmap=shades, norm=norm)
        axes.margins(0.12)
        if max(x.shape) <= _MOST_LABELS:
            axes.set(xticks=x[0], yticks=y[:, 0])
    else:
        axes.contourf(x, y, values, _SHADES, cmap=shades, norm=norm, extend="max")
        if excess.max() > 0:
            axes.contourf(x, y, excess, [0, np.inf], colors="white")
            axes.contour(x, y, excess, [0], colors=GREY, linewidths=0.8)
            figure.caption += " The blank part is outside the allowed region."
    figure.caption += " Orange marks values above 1." * (highest > _LEVEL)
    figure.colorbar(
        ScalarMappable(norm, shades),
        ax=axes,
        ticks=_SHADES,
        label="equivalence function",
        extend="max",
        format="{x:.3g}",
        shrink=0.9,
    )
    axes.set(xlabel=plain(labelled(gain.stresses[0])), ylabel=plain(labelled(gain.stresses[1])))
    axes.set_box_aspect(0.8)
    axes.grid(False)
    _mark_groups(axes, gain, gain.support[names[0]], gain.support[names[1]], INK, inward=True)
    if flaw:
        axes.scatter(flaw[names[0]], flaw[names[1]], 90, RED, marker="X", **_DOT)
        figure.caption += " The cross is where the claim fails."
    return highest


def _profiles(figure: Chart, gain: Gain, flaw: Mapping[str, float] | None) -> float:
    coarse = lattice({s.name: s.range for s in gain.stresses}, _OTHER_POINTS)
    at_support = gain.at_support()
    bases = {name: np.append(column, gain.support[name]) for name, column in coarse.items()}
    grid = panels(figure, len(gain.stresses), sharey=True)
    figure.set_figheight(2.5 * -(-len(grid) // 3))
    highest = float(np.nanmax(at_support))
    for axes, stress in zip(grid, gain.stresses, strict=True):
        levels = _levels(gain, stress, _PROFILE_POINTS)
        points = {name: np.tile(column, len(levels)) for name, column in bases.items()}
        points[stress.name] = np.repeat(levels, len(bases[stress.name]))
        profile = np.fmax.reduce(_allowed(gain, points).reshape(len(levels), -1), axis=1)
        axes.plot(levels, profile, ".:" if stress.range.discrete else "-", color=GREY)
        axes.scatter(gain.support[stress.name], at_support, 45, BLUE, **_DOT)
        if flaw:
            axes.axvline(flaw[stress.name], color=INK, linestyle=":", linewidth=1.2, label=_FLAW)
        highest = float(np.nanmax([highest, *profile]))
    for axes, stress in zip(grid, gain.stresses, strict=True):
        _frame(axes, stress, highest)
    grid[0].set_ylabel("equivalence function")
    legend(grid[0])
    figure.caption += " Each panel shows the largest value over a grid of the other stresses."
    return highest


def equivalence(gain: Gain, standing: str, flaw: Mapping[str, float] | None = None) -> Chart:
    """`standing` says what the plot is worth as proof. `flaw` is a stress at which a claim fails."""
    place = "stress and time" if DURATION in gain.support else "stress"
    caption = (
        f"What a unit at each {place} would add to the precision{', for its price' * gain.by_money}, and the groups as "
        "dots. By the general equivalence theorem, shares are optimal if this function nowhere rises above 1."
    )
    if differ := len(set(gain.schedules)) > 1:
        caption += " The groups' schedules differ, and each stress takes that of the nearest group."
    draw, height = {1: (_curve, 3.1), 2: (_map, 4.0)}.get(len(gain.stresses), (_profiles, 2.5))
    figure = chart("Equivalence theorem", caption, height)
    highest = draw(figure, gain, flaw if flaw and flaw.keys() >= gain.support.keys() else None)
    figure.caption += (
        f" The largest value drawn{' on the nearest schedules' * differ} is {number(highest, 4)}. {standing}"
    )
    expected = gain.at_support().max() if gain.problem.design.whole_units else 1.0
    if gain.problem.design.listed and highest > _LEVEL * expected:
        figure.caption += " The problem lists the groups, which may keep units from the stresses that add most."
    return figure
