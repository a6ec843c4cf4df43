"""All plans in a network of single points whose weighted totals reach a floor, where they are few.

Paths grow step by step. One is dropped when even its longest continuation stays below the floor.
"""

from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.steps.arcs import ONCE, runs
from adtopt.formulations.bounds.steps.cells import COUNT, SAME_SUM, is_exact
from adtopt.formulations.bounds.steps.mixture import PathLimits
from adtopt.formulations.bounds.steps.network import Network


class Listed(NamedTuple):
    corners: np.ndarray  # (plans, steps, rows of a cell)
    totals: np.ndarray  # (plans, totals)


def listed(network: Network, weights: np.ndarray, floor: float, rows: PathLimits, most: int) -> Listed | None:
    """None if a cell is no point, or if there would be over `most` paths at some step."""
    arcs = network.arcs
    steps = network.steps
    if any(np.any(arcs.low[step.arcs][:, arcs.wide_rows] < arcs.high[step.arcs][:, arcs.wide_rows]) for step in steps):
        return None
    if max((step.most - step.fewest + 1).sum() for step in steps) > most:
        return None
    floors = np.array([floor - network.rounding(weights), *(-rows.ends - list(map(network.rounding, rows.matrix)))])
    tests = np.vstack([weights, -rows.matrix])
    afters = list(map(network.after, tests))
    totals = np.zeros((1, arcs.totals))
    last = np.zeros(1, int)
    history = []
    for g in range(len(steps)):
        option, repeats = _choices(network, g)
        added = network.planes[g][0, option]
        added[:, :ONCE] *= repeats[:, None]
        onward = added @ tests.T + np.array([after[g][option] for after in afters]).T
        short = floors - totals @ tests.T
        if (pairs := _joined(network, g, last, option, short[:, 0], onward[:, 0], most)) is None:
            return None
        path, choice = (x[np.all(onward[pairs[1]] >= short[pairs[0]], axis=1)] for x in pairs)
        totals = totals[path] + added[choice]
        last = option[choice]
        if is_exact(arcs.space):  # the totals are then all that matters of a path, beside where it ends
            kept = _distinct(totals, network.links[g].ends[0][last] if g < len(network.links) else np.zeros(len(last)))
            totals = totals[kept]
            last = last[kept]
            path = path[kept]
            choice = choice[kept]
        corners = arcs.low[steps[g].arcs[option]]
        if arcs.repeated:
            corners[:, COUNT] = repeats
        history.append((path, choice, corners))
    columns: list[np.ndarray] = []
    index = np.arange(len(totals))
    for path, choice, corners in reversed(history):
        columns.insert(0, corners[choice[index]])
        index = path[index]
    return Listed(np.stack(columns, axis=1), totals)


def _choices(network: Network, g: int) -> tuple[np.ndarray, np.ndarray]:
    """Each option of a step, once for each number of repeats that it allows.

    None lies outside the region: a path that is no plan must not stand in for a plan with the same totals.
    """
    step = network.steps[g]
    cells = network.arcs.steps[g]
    repeats, option = runs(step.fewest.astype(int), step.most.astype(int) + 1)
    allowed = cells.in_region(network.arcs.low[step.arcs].T)[option]
    if network.arcs.repeated:
        allowed &= cells.counts.at_least(repeats) == repeats
    return option[allowed], repeats[allowed].astype(float)


def _joined(
    network: Network, g: int, last: np.ndarray, option: np.ndarray, short: np.ndarray, onward: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The pairs of a path and a choice that may follow it and makes up for what it is `short`."""
    order = np.argsort(-onward)
    link = network.links[g - 1] if g else None
    states = link.ends[0][last] + 1j * np.nan_to_num(link.ends[1][last]) if link else np.zeros(1)
    by_state = np.argsort(states)
    paths = [np.zeros(0, int)]
    choices = [np.zeros(0, int)]
    count = 0
    for members in np.split(by_state, np.unique(states[by_state], return_index=True)[1])[1:]:
        following = order[link.followers(last[members[0]])[option[order]]] if link else order
        enough = np.searchsorted(-onward[following], -short[members], "right")
        if (count := count + enough.sum()) > most:
            return None
        rank, member = runs(np.zeros(len(members), int), enough)
        paths.append(members[member])
        choices.append(following[rank])
    return np.concatenate(paths), np.concatenate(choices)


def _distinct(totals: np.ndarray, states: np.ndarray) -> np.ndarray:
    """A path is left out only if it agrees in its state, and to rounding in all totals, with one that is kept."""
    if len(totals) < 2:
        return np.arange(len(totals))
    sizes = np.abs(totals).max(axis=0) + 1e-300
    fingerprint = totals @ (np.sqrt(np.arange(2, len(sizes) + 2)) / sizes)
    order = np.lexsort((fingerprint, states))
    opens = (np.diff(fingerprint[order], prepend=-np.inf) > SAME_SUM) | (np.diff(states[order], prepend=-np.inf) != 0)
    leader = order[np.maximum.accumulate(np.arange(len(order)) * opens)]
    same = np.all(np.abs(totals[order] - totals[leader]) <= SAME_SUM * np.abs(totals[leader]), axis=1)
    return order[opens | ~same]
