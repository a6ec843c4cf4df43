"""From fractional groups to a point of the space, which a heuristic can then mend and improve."""

import math
from dataclasses import replace

import numpy as np

from adtopt.formulations.bounds.columns.candidates import Candidates
from adtopt.formulations.bounds.columns.generation import Columns, Subproblem
from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.space import Space


def rounded(columns: Columns, node: Subproblem) -> np.ndarray:
    """Each required set gives a group, and so do the optional columns of each cell, those with the most gain first."""
    clusters: dict[tuple, list[int]] = {}
    for c, column in enumerate(node.columns):
        groups = node.sets[column.place]
        cell = None if groups.required else int(columns.tables[groups.group].cell_of(np.array(column.option)))
        clusters.setdefault((groups.group, column.place if groups.required else None, cell), []).append(c)
    totals = columns.totals_of(node)
    groups_made = []
    for (g, place, _), members in sorted(clusters.items(), key=lambda item: (item[0][0], -node.shares[item[1]].sum())):
        count = 1 if place is not None else max(round(node.weights[members].sum()), 1)
        allowance = totals[:, members] @ node.weights[members] / count
        groups_made.append([(g, *_best_group(columns, node, members, allowance))] * count)
    # Every cluster gets one group before any gets a second.
    ranked = [copies[k] for k in range(len(columns.space.groups)) for copies in groups_made if k < len(copies)]
    return point_of(columns.space, columns.tables, ranked)


def _best_group(columns: Columns, node: Subproblem, members: list[int], allowance: np.ndarray) -> tuple[int, float]:
    """The option and the units with the most gain for about these resources, at the stress of the best column."""
    column = node.columns[max(members, key=node.shares.__getitem__)]
    groups = node.sets[column.place]
    table = columns.tables[groups.group]
    low, high = groups.low.copy(), groups.high.copy()
    rows = table.space.rows_of((0,), "stress")
    low[rows] = high[rows] = table.points[rows, column.option]
    scarce = columns.room(columns.budget)[:3] < np.inf
    if scarce[1]:
        high[-1] = max(min(high[-1], math.floor(allowance[1] + 0.5)), low[-1])
    spending = (0.0, allowance[0] if scarce[0] else np.inf)
    options, fewest, most, _ = table.select(replace(groups, low=low, high=high, spending=spending))
    if scarce[2]:
        most = np.maximum(table.axes[-1].at_most(np.minimum(most, allowance[2] / table.use[2, options])), fewest)
    if not len(options):
        return column.option, low[-1]
    dual = node.multipliers.dual
    best = np.argmax(most * (np.einsum("sir,sjr->sij", dual, dual).ravel() @ table.matrices[:, options]))
    return int(options[best]), float(most[best])


def point_of(space: Space, tables: list[Candidates], ranked: list[tuple[int, int, float]]) -> np.ndarray:
    """From a group's number in the design, its option and its units. A listed group that is missing gets any."""
    if space.design.listed:
        made = {entry[0]: entry for entry in ranked}
        ranked = [made.get(g, (g, 0, 1.0)) for g in space.groups]
    options = [tables[g].space.at(tables[g].points[:, option].tolist()) for g, option, _ in ranked]
    point = np.zeros(len(space.axes))
    for row, (name, *index) in enumerate(space.keys):
        g = 0 if name == "chosen" else index[0]
        own = min(g, len(ranked) - 1)
        if name in ("used", "units"):
            point[row] = 0.0 if g > own else 1.0 if name == "used" else ranked[g][2]
        elif name not in ("increments", "joins"):
            point[row] = _value(options[own], (name, *index) if name == "chosen" else (name, 0, *index[1:]))
    return point


def _value(option: Choices, key: tuple) -> float:
    """Of the interval and the duration, one may be a decision of the group, and the other one of the whole plan."""
    if key in option.by_key:
        return option[key]
    return option.interval(0) if key[0] == "interval" else option.duration(0)
