"""The equivalence function with the plan's groups: a curve for one stress, a map for two, and profiles for more."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap

from adtopt.formulations.bounds.plan_gain import DURATION, Gain, Points
from adtopt.formulations.bounds.plan_relaxation import RelaxedPlan
from adtopt.formulations.designs.ranges import lattice
from adtopt.formulations.problem.problem import Stress
from adtopt.plots.groups import amount
from adtopt.plots.style import BLUE, DASHED, GREY, INK, RED, TAG, Chart, chart, colours, legend, panels, plain
from adtopt.show.document import number
from adtopt.show.labels import labelled

Flaw = Mapping[str, float] | None  # a stress at which a claim fails

_CURVE_POINTS = 201
_MAP_POINTS = 71
_PROFILE_POINTS = 41
_OTHER_POINTS = 150
_LEVEL = 1 + 1e-4  # ψ below this counts as 1: shares are polished no further
_SHADES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, _LEVEL)  # finer near 1, where the groups belong
_MOST_LABELS = 12
_FLAW = "where the claim fails"
_BLUES = LinearSegmentedColormap.from_list("blues", ["#f7fafd", "#b5d2ea", "#3a82bd"])
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "linewidths": 1.0, "zorder": 3, "clip_on": False}
_DOT: dict[str, Any] = {"edgecolors": "white", "linewidths": 1.0, "zorder": 4, "clip_on": False}


def _levels(gain: Gain, stress: Stress, count: int) -> np.ndarray:
    """Over the stress's range; on a continuous one, with the plan's own levels."""
    levels = lattice({stress.name: stress.range}, count)[stress.name]
    own = gain.support[stress.name]
    return levels if stress.range.discrete else np.union1d(levels, own[(levels[0] <= own) & (own <= levels[-1])])


def _grid(gain: Gain) -> list[np.ndarray]:
    return list(np.meshgrid(*(_levels(gain, stress, _MAP_POINTS) for stress in gain.stresses)))


def _profile_points(gain: Gain, stress: Stress) -> Points:
    """Each level of one stress, with a coarse grid of the others."""
    coarse = lattice({s.name: s.range for s in gain.stresses}, _OTHER_POINTS)
    bases = {name: np.append(column, gain.support[name]) for name, column in coarse.items()}
    levels = _levels(gain, stress, _PROFILE_POINTS)
    points = {name: np.tile(column, len(levels)) for name, column in bases.items()}
    return points | {stress.name: np.repeat(levels, len(bases[stress.name]))}


def drawn_points(gain: Gain) -> Points:
    """All at which the function is worked out."""
    first, *others = gain.stresses
    if not others:
        return {first.name: _levels(gain, first, _CURVE_POINTS)}
    if len(others) == 1:
        return {stress.name: grid.ravel() for stress, grid in zip(gain.stresses, _grid(gain), strict=True)}
    profiles = [_profile_points(gain, stress) for stress in gain.stresses]
    return {name: np.concatenate([points[name] for points in profiles]) for name in gain.support}


def _allowed(gain: Gain, points: Points) -> np.ndarray:
    return np.where(gain.excess(points) > 0, np.nan, gain(points))


def _tag(axes: Axes, texts: list[str], x: np.ndarray, y: np.ndarray, up: bool | None, **style: Any) -> None:
    """Call it once the limits are set. A label goes toward the middle, unless `up` says otherwise."""
    middle = np.mean(axes.get_xlim()), np.mean(axes.get_ylim())
    tags: dict[tuple[float, float], list[str]] = {}
    for text, *place in zip(texts if len(texts) <= _MOST_LABELS else (), x, y, strict=False):
        tags.setdefault((place[0], place[1]), []).append(text)
    for point, own in tags.items():
        right = point[0] < middle[0]
        above = point[1] < middle[1] if up is None else up
        align: dict[str, Any] = {"ha": "left" if right else "right", "va": "bottom" if above else "top"}
        offset = (8 if right else -8, 7 if above else -8)
        axes.annotate(" + ".join(own), point, offset, textcoords="offset points", **TAG, **align, **style)


def _mark_groups(axes: Axes, gain: Gain, x: np.ndarray, y: np.ndarray, colour: Any, up: bool | None) -> None:
    axes.scatter(x, y, 55, colour, **_DOT)
    _tag(axes, [amount([group]) for group in gain.plan.groups], x, y, up)


def _frame(axes: Axes, stress: Stress, highest: float) -> None:
    axes.axhline(1, color=INK, linewidth=0.8, linestyle=DASHED)
    axes.set(xlabel=plain(labelled(stress)), ylim=(0, 1.17 * max(highest, 1.0)))


def _curve(figure: Chart, gain: Gain, flaw: Flaw, relaxed: RelaxedPlan | None) -> float:
    (stress,) = gain.stresses
    axes = figure.subplots()
    points = drawn_points(gain)
    schedules = sorted(set(gain.schedules))
    palette = colours(len(gain.plan.groups))
    at_support = gain.at_support()
    values = _allowed(gain, points)
    owners = gain.nearest(points)
    style = "." if stress.range.discrete else "-"
    for g in schedules:
        colour, label = (palette[g], f"on the schedule of group {g + 1}") if schedules[1:] else (GREY, None)
        axes.plot(points[stress.name], np.where(owners == g, values, np.nan), style, color=colour, label=label)
    if stress.range.discrete:
        axes.plot(points[stress.name], values, ":", color=GREY, linewidth=1.0, zorder=1)
    if (barred := gain.excess(points) > 0).any():
        levels = np.where(barred, points[stress.name], np.nan)
        mark: dict[str, Any] = {"marker": "x", "linestyle": ""} if stress.range.discrete else {"linewidth": 5}
        label = "outside the region, or the limits on failures"
        axes.plot(levels, np.zeros(len(levels)), color=GREY, alpha=0.6, label=label, clip_on=False, **mark)
    if flaw:
        axes.axvline(flaw[stress.name], color=INK, linestyle=":", linewidth=1.2, label=_FLAW)
    highest = float(np.nanmax([*values, *at_support]))
    _frame(axes, stress, highest)
    axes.set_ylabel("equivalence function")
    if relaxed:
        ones = np.ones(len(relaxed.units))
        axes.scatter(relaxed.support[stress.name], ones, 130, **_RING)
        texts = [f"{number(units, 3)} if split" for units in relaxed.units]
        _tag(axes, texts, relaxed.support[stress.name], ones, up=True, color=GREY)
    _mark_groups(axes, gain, gain.support[stress.name], at_support, palette, up=relaxed is None)
    legend(axes)
    return highest


def _map(figure: Chart, gain: Gain, flaw: Flaw, relaxed: RelaxedPlan | None) -> float:
    axes = figure.subplots()
    names = [stress.name for stress in gain.stresses]
    x, y = _grid(gain)
    points = drawn_points(gain)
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
    if relaxed:
        axes.scatter(relaxed.support[names[0]], relaxed.support[names[1]], 150, **_RING)
    _mark_groups(axes, gain, gain.support[names[0]], gain.support[names[1]], INK, up=None)
    if flaw:
        axes.scatter(flaw[names[0]], flaw[names[1]], 90, RED, marker="X", **_DOT)
        figure.caption += " The cross is where the claim fails."
    return highest


def _profiles(figure: Chart, gain: Gain, flaw: Flaw, relaxed: RelaxedPlan | None) -> float:
    at_support = gain.at_support()
    grid = panels(figure, len(gain.stresses), sharey=True)
    figure.set_figheight(2.5 * -(-len(grid) // 3))
    highest = float(np.nanmax(at_support))
    for axes, stress in zip(grid, gain.stresses, strict=True):
        levels = _levels(gain, stress, _PROFILE_POINTS)
        points = _profile_points(gain, stress)
        profile = np.fmax.reduce(_allowed(gain, points).reshape(len(levels), -1), axis=1)
        axes.plot(levels, profile, ".:" if stress.range.discrete else "-", color=GREY)
        axes.scatter(gain.support[stress.name], at_support, 45, BLUE, **_DOT)
        if relaxed:
            axes.scatter(relaxed.support[stress.name], np.ones(len(relaxed.units)), 110, **_RING)
        if flaw:
            axes.axvline(flaw[stress.name], color=INK, linestyle=":", linewidth=1.2, label=_FLAW)
        highest = float(np.nanmax([highest, *profile]))
    for axes, stress in zip(grid, gain.stresses, strict=True):
        _frame(axes, stress, highest)
    grid[0].set_ylabel("equivalence function")
    legend(grid[0])
    figure.caption += " Each panel shows the largest value over a grid of the other stresses."
    return highest


def _drawn(gain: Gain, caption: str, flaw: Flaw, relaxed: RelaxedPlan | None) -> tuple[Chart, float]:
    """With the largest value in it."""
    if len(set(gain.schedules)) > 1:
        caption += " The groups' schedules differ, and each stress takes that of the nearest group."
    draw, height = {1: (_curve, 3.1), 2: (_map, 4.0)}.get(len(gain.stresses), (_profiles, 2.5))
    figure = chart("Equivalence theorem", caption, height)
    return figure, draw(figure, gain, flaw, relaxed)


def _meaning(gain: Gain) -> str:
    place = "stress and time" if DURATION in gain.support else "stress"
    return f"What a unit at each {place} would add to the precision{', for its price' * gain.by_money}"


def equivalence(gain: Gain, standing: str, flaw: Flaw = None) -> Chart:
    """Of a plan's own shares. `standing` says what the plot is worth as proof."""
    caption = (
        f"{_meaning(gain)}, and the groups as dots. By the general equivalence theorem, shares are optimal if this "
        "function nowhere rises above 1."
    )
    figure, highest = _drawn(gain, caption, flaw if flaw and flaw.keys() >= gain.support.keys() else None, None)
    figure.caption += f" The largest value drawn is {number(highest, 4)}. {standing}"
    if gain.problem.design.listed and highest > _LEVEL:
        figure.caption += " The problem lists the groups, which may keep units from the stresses that add most."
    return figure


def relaxed_equivalence(relaxed: RelaxedPlan, standing: str) -> Chart:
    """Of the relaxation of a plan with whole units. `standing` compares the two, if it can be solved."""
    gain = relaxed.gain
    caption = (
        f"{_meaning(gain)}, if units could be split and placed freely: with this plan's schedule and "
        f"{'its money for units' if gain.by_money else 'its number of units'}, in the allowed region, and "
        "with no other limit. Rings mark where this relaxation puts its units, and dots are the plan's groups."
    )
    figure, highest = _drawn(gain, caption, None, relaxed)
    if highest <= _LEVEL:
        figure.caption += f" The function is nowhere above 1, so no split over the points drawn is better. {standing}"
    else:
        figure.caption += f" The largest value drawn is {number(highest, 5)}, so a better split may exist."
    figure.caption += " The plot is evidence, not the proof."
    return figure
