"""Branch and price, on the relaxation of `bounds/columns`.

The tree grows on the tables of options, best estimate first, and its open nodes are then proven together. Children
cover their parent, and a node is dropped only when its proven bound reaches the incumbent. So the least proven bound of
the nodes that are left is a bound on all plans, at any time.
"""

import heapq
import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from adtopt.formulations.bounds.columns.generation import Columns, Subproblem
from adtopt.formulations.bounds.columns.master import solve_together, solve_with_ipopt
from adtopt.formulations.bounds.columns.pricing import Pricing
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.search.price.branching import Branching, Pseudocosts
from adtopt.formulations.search.price.rounding import rounded
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits

_ROOT_ROUNDS = 12
_ROOT_GAP = 1e-4  # to which the relaxation is solved at most
_ROUGHEST = 1e-3  # the gap to which a node is solved while the whole gap is wide
_NODE_ROUNDS = 4
_BATCH = 16  # nodes that are branched on at once
_OF_THE_GAP = 0.03  # a bound is sought to within this share of the gap that it leaves
_ROUNDED = 4  # of the best nodes of a batch
_PATIENCE = 2  # proofs that leave the bound of a finished tree as it was
_MOST_NODES = 100_000


class BranchAndPrice:
    name = "price"
    root_method = "the continuous relaxation, by column generation over Ipopt"
    method = "branch and price, from the continuous relaxation by Ipopt"

    def __init__(self, evaluator: Evaluator, incumbent: Incumbent) -> None:
        self.space = evaluator.space
        self.incumbent = incumbent
        self.columns = Columns(evaluator)
        self._follow_incumbent()
        self.root = self.columns.root()
        self.leaves: list[Subproblem] = []  # not to be branched on, as far as is known
        self.queue: list[tuple[float, int, Subproblem]] = []
        self._order = itertools.count()
        self._pseudocosts = Pseudocosts()
        self._vain_proofs = 0  # in a row
        self.nodes = 0

    @property
    def subproblems(self) -> list[Subproblem]:
        """Those that may hold a better plan than the incumbent."""
        return [*self.leaves, *(node for *_, node in self.queue)]

    @property
    def bound(self) -> float:
        """Under at_most, plans that cost more than the incumbent are left out, so it is no higher than that."""
        return min([self.incumbent.value, *(node.bound for node in self.subproblems)]) if self.nodes else -np.inf

    @property
    def estimate(self) -> float:
        """Of the bound that a proof would give."""
        return min([self.incumbent.value, *(node.estimate for node in self.leaves), *(e[0] for e in self.queue[:1])])

    @property
    def complete(self) -> bool:
        """Whether the tables hold all options, so that estimates are bounds."""
        return all(table.complete for table in self.columns.distinct)

    @property
    def exhausted(self) -> bool:
        """Also where a leaf that cannot be divided caps the bound."""
        return not self.queue or self.queue[0][0] > self.estimate or self.nodes > _MOST_NODES

    def may_rise(self, limits: Limits) -> bool:
        """Whether more branching, or a longer proof, may raise the bound."""
        if not self.space.additive_cost:  # columns pay too little for shared chambers, which no branching here mends
            return False
        unproven = self.bound < min(self.estimate * (1 - limits.gap), limits.cutoff(self.incumbent.value))
        return not self.exhausted or (unproven and self._vain_proofs < _PATIENCE)

    @cached_property
    def pricing(self) -> Pricing:
        return Pricing(self.columns)

    def _follow_incumbent(self) -> None:
        if self.columns.at_most is not None:
            self.columns.budget = min(self.columns.budget, self.incumbent.value)

    def relax(self, limits: Limits) -> None:
        """Solve the relaxation of the whole problem."""
        if self.root is not None:
            self.queue = []
            self.leaves = []
            self.columns.generate([self.root], solve_with_ipopt, _ROOT_ROUNDS, _ROOT_GAP, np.inf, limits)
            self.nodes = 1
            self._file(self.root, limits)

    def relax_near_incumbent(self, limits: Limits) -> None:
        """Solve the root again with the incumbent's options, which a sample may well lack."""
        if self.complete or self.incumbent.point is None or limits.reached:
            return
        plan = self.space.plan(self.incumbent.point[: len(self.space.axes)])
        for g, group in enumerate(plan.groups):
            table = self.columns.tables[g if self.space.design.listed else 0]
            table.add(table.snapped(table.space.point(replace(plan, groups=(group,)))[:, None]))
        self.relax(limits)

    def grow(self, batches: int, limits: Limits) -> None:
        """Only the estimate rises, unless the tables are complete."""
        for _ in range(batches):
            if self.exhausted or limits.reached or self.incumbent.value <= 0:  # nothing beats a free plan
                break
            self._follow_incumbent()
            cutoff = limits.cutoff(self.incumbent.value)
            gap = 1 - self.estimate / self.incumbent.value
            accuracy = max(limits.gap / 10, min(_OF_THE_GAP * gap, _ROUGHEST))
            children = self._branch(accuracy, cutoff, limits)
            best = sorted((node for node in children if node.estimate < cutoff), key=_fractionality)
            points = self._rounded(best[:_ROUNDED])
            self.incumbent.offer(self.incumbent.relaxation.repaired(points, self.incumbent.constraints))
            for node in children:
                self._file(node, limits)

    def starts(self) -> np.ndarray:
        """Points for a heuristic, from the most promising nodes."""
        return self._rounded([node for *_, node in heapq.nsmallest(2 * _ROUNDED, self.queue)])

    def prove(self, batches: int, limits: Limits) -> None:
        """Raise the bound to about the estimate, with so many batches of boxes at most."""
        value = self.incumbent.value
        estimate = self.estimate
        before = self.bound
        self._vain_proofs += 1
        if not 0 < estimate < np.inf:
            return
        precision = max(_OF_THE_GAP * (1 - estimate / value), limits.gap / 4)
        if 0 < (cutoff := limits.cutoff(value)) < estimate:  # a rougher proof would end just short of the cutoff
            precision = min(precision, max((estimate / cutoff - 1) / 2, limits.gap / 100))
        wanted = min(cutoff, estimate * (1 - precision) if self.queue else np.inf)
        nodes = self.subproblems
        self.pricing.prove([node for node in nodes if node.bound < wanted], wanted, precision, batches, limits)
        self.leaves = []
        self.queue = []
        for node in nodes:
            self._file(node, limits)
        if self.bound > before + limits.allowed_gap(value) / 10:
            self._vain_proofs = 0

    def _file(self, node: Subproblem, limits: Limits) -> None:
        if self.complete:
            node.bound = node.estimate
        if node.estimate < limits.cutoff(self.incumbent.value) and (node.outdated or not node.indivisible):
            heapq.heappush(self.queue, (node.estimate, next(self._order), node))
        elif node.bound < self.incumbent.value:  # otherwise it holds no better plan
            self.leaves.append(node)

    def _rounded(self, nodes: list[Subproblem]) -> np.ndarray:
        points = [rounded(self.columns, node) for node in nodes if node.columns]
        return self.incumbent.snapped(np.reshape(points, (len(points), len(self.space.axes))).T)

    def _branch(self, accuracy: float, cutoff: float, limits: Limits) -> list[Subproblem]:
        """Replace a batch of the best nodes with their children, and solve those."""
        children: list[Subproblem] = []
        made = []
        while self.queue and len(children) < 2 * _BATCH:
            node = heapq.heappop(self.queue)[-1]
            branching = Branching(self.columns, node)
            if node.estimate < cutoff and node.outdated:  # it is solved again first, with the tables' better options
                children += filter(None, [branching.child(node.sets, node.spare)])
            elif node.estimate < cutoff and (splits := branching.splits()):
                split = max(splits, key=self._pseudocosts.expected)
                made.append((node, split, branching.children(split)))
                children += made[-1][2]
            else:
                node.indivisible = node.estimate < cutoff
                self.leaves.append(node)
        self.columns.generate(children, solve_together, _NODE_ROUNDS, accuracy, cutoff, limits)
        self.nodes += len(children)
        for node, split, own in made:
            estimates = [min(child.estimate, cutoff) for child in own] + [cutoff] * (2 - len(own))
            self._pseudocosts.record(split, np.log(np.divide(estimates, node.estimate)).tolist())
        return children


def _fractionality(node: Subproblem) -> float:
    """How much of the gain comes from fractions of groups."""
    return float(node.shares @ np.minimum(np.abs(node.weights - np.maximum(np.round(node.weights), 1.0)), 1.0))
