"""Branch and bound over Ipopt. It proves a bound for a convex model, and is a heuristic for any other."""

import heapq
import itertools
from typing import Any

import numpy as np

from adtopt.solvers.compiled import INTEGRALITY, CompiledModel
from adtopt.solvers.ipopt import Ipopt
from adtopt.solvers.outcome import Limits, Outcome, concluded


def solve(model: Any, limits: Limits) -> Outcome:
    compiled = CompiledModel(model)
    ipopt, order, integer = Ipopt(compiled), itertools.count(), compiled.integer
    lower = np.where(integer, np.ceil(compiled.lower), compiled.lower)
    upper = np.where(integer, np.floor(compiled.upper), compiled.upper)
    queue: list[tuple] = []
    node: tuple | None = (-np.inf, next(order), lower, upper, compiled.start())
    best, settled, nodes = np.inf, np.inf, 0  # `settled` is the least bound of the nodes that are done with
    while (node or queue) and not limits.reached:
        bound, _, lower, upper, start = node or heapq.heappop(queue)
        node = None
        if bound < limits.cutoff(best):
            nodes += 1
            relaxed = ipopt.solve(start, limits, (lower, upper))
            bound = np.inf if relaxed.infeasible else max(bound, relaxed.bound)
        if bound >= limits.cutoff(best):
            settled = min(settled, bound)
            continue
        x = relaxed.x if np.isfinite(relaxed.objective) else start
        distance = np.where(integer & (lower < upper), np.abs(x - np.round(x)), -1.0)
        if distance.max(initial=0) <= INTEGRALITY:
            if (value := compiled.objective_if_feasible(compiled.rounded(x))) < best:
                best = value
                compiled.load(compiled.rounded(x))
            if distance.max(initial=-1) < 0 or bound >= limits.cutoff(best) or (relaxed.converged and value < np.inf):
                settled = min(settled, bound)
                continue
        column = int(np.argmax(distance))
        split = np.clip(np.floor(x[column]), lower[column], upper[column] - 1)
        below, above = upper.copy(), lower.copy()
        below[column], above[column] = split, split + 1
        children = [(bound, next(order), lower, below, x), (bound, next(order), above, upper, x)]
        # Dive toward the nearer whole number, for incumbents; after each dive, take the least bound.
        node = children.pop(int(x[column] - split > 0.5))
        heapq.heappush(queue, children[0])
        limits.report(best, min(settled, queue[0][0]) if compiled.convex else -np.inf)
    bound = min([settled, *(entry[0] for entry in [*queue, node] if entry)]) if compiled.convex else -np.inf
    return concluded(best, bound, limits, "branch and bound over Ipopt", nodes, compiled.sense)
