"""Step stress by branch and bound on longest paths.

A node is a range of units and a network of the steps' options. Every plan that beats the cutoff lies in a node of the
queue, or has a twin there with its steps in another order, or has an objective of at least `pruned_bound`. A visit
bounds the node, screens its options, and then lists its plans if they are few. Otherwise it halves the units, splits
cells, or parts the options of one step.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from adtopt.formulations.bounds.steps.arcs import RESOURCES, Arcs, NoRoomError
from adtopt.formulations.bounds.steps.cells import StepCells, is_exact, shifts
from adtopt.formulations.bounds.steps.exposure import Exposure
from adtopt.formulations.bounds.steps.listing import listed
from adtopt.formulations.bounds.steps.mixture import PathLimits, PathMixture, Triangles, best_mixture, rows_of
from adtopt.formulations.bounds.steps.network import ROUNDING, Network, StepOptions
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.ranges import axis_of
from adtopt.formulations.search.special import SpecialSearch
from adtopt.formulations.search.steps import branching
from adtopt.formulations.search.steps.plans import StepPlans
from adtopt.formulations.search.structure import obstacle_to_bounds
from adtopt.formulations.tolerances import FEASIBILITY, OPTIMAL_GAP
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, concluded

_EXACT = 1e-9  # with discrete choices only, even near ties are decided, as in spatial branching,
_TIE_VISITS = 100  # but within so many visits after the gap has closed
_MOST_QUEUED = 8_000_000  # options, 200 MB
_MOST_LISTED = 500_000  # numbers in the totals of the paths that are listed
_MOST_UNITS_LISTED = 64
_MOST_MENDINGS = 8  # refinements of cells that have no finite plane
_LOOSE_SHARE = 0.5  # of the time, where paths overstate plans and only listing closes the gap
_FIRST_REVIEW = 16  # visits. Where not even listing can, the search ends once twice as many have closed less than
_LEAST_PROGRESS = 0.1  # this share of the gap
_FEW_SCHEDULES = 1e6  # under cumulative exposure, spatial branching is quicker on so few,
_FINE = 100  # where a range counts for at most so many values
_FIRST_RETRY = 6  # visits, after which the heuristic runs again, and then ever more rarely
_PATIENCE = 90  # visits, before which it runs only if there is no plan
_ROUNDING_PERIOD = 4  # visits, in one of which a mixture of several paths is rounded to plans
_OWED = 0.3  # of a node's gap: what is owed to its units, or to its cells, is mended before any step is parted


@dataclass(frozen=True, eq=False)
class _StepNode:
    bound: float
    units: tuple[float, float]
    steps: list[StepOptions]
    mixture: PathMixture  # of its parent


class NoPlaneError(Exception):
    """The information or a price has no finite enclosure on some cell."""


class StepSearch(SpecialSearch):
    name = "steps"
    method = "branch and bound on longest paths through the steps, with the inequality of the equivalence theorem"

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        """A step must add to the information, or to a bound on it, what its own start, schedule and stresses say."""
        space = evaluator.space
        observation = space.observation.additive_bound
        if observation is None or not (space.design.changes_stress and space.design.evenly_spaced):
            return False
        if obstacle_to_bounds(evaluator) or space.design.limits_failures:  # a path does not carry its degradation
            return False
        if shifts(space):
            counts = (min(space.ranges[key].count, _FINE) for key in space.keys if key[0] != "units")
            if not Exposure.suits(space) or math.prod(counts) <= _FEW_SCHEDULES:
                return False
        return bool(space.axes) and StepCells.are_few(space, observation.stationary)

    def run(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        observation = self.space.observation.additive_bound
        if observation is None or len(incumbent.axes) > len(self.space.axes):  # a path does not set further variables
            return concluded(incumbent.value, -np.inf, limits, self.method, 0)
        own = limits.share(_LOOSE_SHARE) if _is_listable(self.space) and not is_exact(self.space) else limits
        tree = _StepTree(Arcs(self.evaluator, observation, own), incumbent, own)
        with suppress(NoRoomError, NoPlaneError):  # the node in hand stays in the queue
            tree.search()
        incumbent.polish(incumbent.point, limits)
        return concluded(incumbent.value, tree.bound, limits, self.method, tree.visits)


def _is_listable(space: Space) -> bool:
    """Whether every cell can be split down to single points."""
    return all(axis.discrete for axis in space.axes) and not shifts(space)


class _StepTree:
    def __init__(self, arcs: Arcs, incumbent: Incumbent, limits: Limits) -> None:
        self.arcs = arcs
        self.incumbent = incumbent
        self.limits = limits
        self.evaluator = evaluator = arcs.evaluator
        self.space = space = evaluator.space
        self.triangles = Triangles(evaluator.precision)
        self.plans = StepPlans(evaluator, incumbent, limits)
        self.units = axis_of(space.ranges["units", 0])
        at_most = space.problem.objective.at_most
        self.at_most = at_most and at_most * (1 + FEASIBILITY)  # all that the final check lets pass
        discrete = all(axis.discrete for axis in space.axes)
        self.pruning = replace(limits, gap=_EXACT) if discrete and _EXACT < limits.gap <= OPTIMAL_GAP else limits
        self.review = np.inf if is_exact(space) or _is_listable(space) else _FIRST_REVIEW
        self.reviewed = -np.inf  # the bound at the last review
        self.queue: list[tuple[float, int, _StepNode]] = []
        self.order = itertools.count(0, -1)
        self.queued = 0
        self.visits = 0
        self.pruned_bound = -np.inf  # until the root is queued

    @property
    def bound(self) -> float:
        return min(self.pruned_bound, self.queue[0][0] if self.queue else np.inf)

    @property
    def cutoff(self) -> float:
        return self.pruning.cutoff(self.incumbent.value)

    @property
    def budget(self) -> float:
        """Under at_most the cutoff is a cost, and so acts as a budget."""
        return self.space.budget if self.at_most is None else min(self.space.budget, self.cutoff)

    @property
    def need(self) -> float:
        """A plan that matters has 1 / criterion of at least this."""
        return 1 / (self.at_most or self.cutoff)

    def search(self) -> None:
        if self.limits.reached:
            return
        fewest = self.units.at_least(max(self.units.low, self.space.design.total_units.low))
        root = PathMixture(self.triangles.typical_tangent())
        if not len(root.tangents):
            return
        self._push(_StepNode(-np.inf, (float(fewest), self.units.high), Network.whole(self.arcs).steps, root))
        self.pruned_bound = np.inf
        retry = _FIRST_RETRY
        ties = 0
        while self.queue and self.queue[0][0] < self.cutoff and ties < _TIE_VISITS and not self.limits.reached:
            if self.queued > _MOST_QUEUED or self._has_stalled():
                return
            node = self.queue[0][2]
            children = list(self._visit(node))
            self.pruned_bound = min(self.pruned_bound, self.cutoff)  # all that was cut away lies at or above it
            heapq.heappop(self.queue)
            self.queued -= sum(map(len, node.steps))
            for child in children:
                self._push(child)
            self.visits += 1
            ties += self.bound >= self.limits.cutoff(self.incumbent.value)
            if self.visits >= retry and self.queue and not ties:
                retry *= 4
                if self.visits >= _PATIENCE or self.incumbent.point is None:
                    self.plans.explore()
                else:
                    self.plans.polish()
            self.limits.report(self.incumbent.value, self.bound)

    def _has_stalled(self) -> bool:
        if self.visits < self.review:
            return False
        earlier = self.reviewed
        self.reviewed = self.bound
        self.review *= 2
        return self.bound - earlier <= _LEAST_PROGRESS * min(self.incumbent.value - earlier, earlier)

    def _push(self, node: _StepNode) -> None:
        if all(map(len, node.steps)) and node.units[0] <= node.units[1]:
            heapq.heappush(self.queue, (node.bound, next(self.order), node))
            self.queued += sum(map(len, node.steps))

    def _visit(self, node: _StepNode) -> Iterator[_StepNode]:
        budget = self.budget
        fewest, most = node.units
        if self.cutoff <= 0:  # no plan costs less than nothing
            return
        rows = rows_of(self.evaluator, self.arcs.totals, node.units, budget)
        network = self._mended(Network(self.arcs, node.steps))
        for row, end in zip(*rows, strict=True):
            network = network if network.empty else network.screened(-row, -end)
        if network.empty:
            return
        slack = 0.1 if most < 1.3 * fewest else 0.5
        mixture = best_mixture(network, self.triangles, rows, most, node.mixture, self.need, slack, self.limits)
        if mixture.most < self.need or mixture.most <= 0:
            return
        if mixture.most == np.inf:
            raise NoPlaneError
        node = replace(node, bound=max(node.bound, self._bound_of(mixture, budget)), mixture=mixture)
        if self.visits < _FIRST_RETRY or self.visits % _ROUNDING_PERIOD == 0 or np.count_nonzero(mixture.shares) == 1:
            self.plans.try_mixture(mixture, node.units)
        network = network.screened(mixture.weights, self.need - mixture.offset)
        if network.empty or node.bound >= self.cutoff:
            return
        if self.limits.reached:
            yield replace(node, steps=network.steps)
        elif not self._is_settled_by_listing(node, network, rows):
            yield from self._divided(node, network, rows)

    def _mended(self, network: Network) -> Network:
        """With a finite plane on every arc."""
        for _ in range(_MOST_MENDINGS):
            unknown = [~self.arcs.known[step.arcs] for step in network.steps]
            if not any(mask.any() for mask in unknown):
                return network
            arcs = np.concatenate([step.arcs[mask] for step, mask in zip(network.steps, unknown, strict=True)])
            if self.limits.reached or not self.arcs.splittable[arcs].all() or self.arcs.increments(arcs).sum() > 10_000:
                break
            network = network.refined(unknown)
        raise NoPlaneError

    def _bound_of(self, mixture: PathMixture, budget: float) -> float:
        """Under at_most: a plan that leaves a share of the budget loses that share of its multiplier from `most`."""
        if self.at_most is None:
            return 1 / mixture.most
        if not (0 < budget < np.inf and mixture.multipliers[0] > 0):
            return 0.0
        return max(budget * (1 - (mixture.most - self.need) / mixture.multipliers[0]), 0.0)

    def _is_settled_by_listing(self, node: _StepNode, network: Network, rows: PathLimits) -> bool:
        fewest, most = node.units
        if most - fewest >= _MOST_UNITS_LISTED:
            return False
        mixture = node.mixture
        found = listed(network, mixture.weights, self.need - mixture.offset, rows, _MOST_LISTED // self.arcs.totals)
        if found is None:
            return False
        gains = found.totals[:, :-RESOURCES] @ mixture.tangents.T
        gains += ROUNDING * np.abs(found.totals[:, :-RESOURCES]) @ np.abs(mixture.tangents).T
        known = mixture.tangents @ self.triangles.known
        known += ROUNDING * np.abs(mixture.tangents) @ np.abs(self.triangles.known)
        for units in np.unique(self.units.nearest(np.arange(fewest, most + 1)))[::-1]:
            if self.limits.reached:
                return False
            own = rows_of(self.evaluator, self.arcs.totals, (units, units), self.budget)
            fits = np.all(found.totals @ own.matrix.T <= own.ends, axis=1)
            fits &= np.all(known + units * gains >= self.need, axis=1)
            if fits.any():
                information = self.triangles.matrices(self.triangles.known + units * found.totals[fits, :-RESOURCES])
                values = self.evaluator.criterion_of(information, lenient=True)
                least = self.plans.try_all(found.corners[fits], units, values, lambda: self.at_most or self.cutoff)
                self.pruned_bound = min(self.pruned_bound, max(least, node.bound))
        return True

    def _divided(self, node: _StepNode, network: Network, rows: PathLimits) -> Iterator[_StepNode]:
        mixture = node.mixture
        fewest, most = node.units
        gap = mixture.most - self.need
        loose, owed = branching.loose_arcs(network, mixture, gap)
        refinable = any(mask.any() for mask in loose)
        by_units = mixture.most * (1 - fewest / most)
        if most > 2 * fewest or by_units > max(_OWED * gap, owed * refinable):
            yield from self._by_units(node, network)
            return
        if refinable and (network := network.refined(loose)).empty:
            return
        only_cells = refinable and owed > _OWED * gap
        parting = None if only_cells else branching.parting(network, mixture, self.triangles, rows, most)
        if refinable and parting is None:
            parts = [network]
        else:
            parts = branching.parted(network, *parting) if parting else []
            if not refinable and (not parts or any(part.empty for part in parts)):
                if fewest < most:
                    yield from self._by_units(node, network)
                    return
                parts = branching.halved(network)
        if not parts:
            self.pruned_bound = min(self.pruned_bound, node.bound)
        yield from (replace(node, steps=part.steps) for part in parts)

    def _by_units(self, node: _StepNode, network: Network) -> Iterator[_StepNode]:
        fewest, most = node.units
        below, above = self.units.halves(np.array(fewest), np.array(most))
        yield replace(node, units=(fewest, float(below)), steps=network.steps)
        yield replace(node, units=(float(above), most), steps=network.steps)
