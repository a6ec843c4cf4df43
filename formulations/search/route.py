"""The route of a solve with whole units: relax, round, and branch by the searches that suit the structure.

Every search has a valid bound of its own on the whole problem, so the best of them is the result's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.columns.generation import Columns
from adtopt.formulations.bounds.columns.pricing import FEW_TIMES
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.problem.solution import Certificate
from adtopt.formulations.search.counts.tree import Counts
from adtopt.formulations.search.listed import ChamberApproximation, ShortListApproximation
from adtopt.formulations.search.price.tree import BranchAndPrice
from adtopt.formulations.search.special import SpecialSearch
from adtopt.formulations.search.steps.tree import StepSearch
from adtopt.formulations.search.structure import Structure
from adtopt.formulations.search.supports.screening import SupportSearch
from adtopt.solvers.boxes import Boxes, middle
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, concluded
from adtopt.solvers.spatial import Director, Search

# Before the heuristic, and again after it, the first that belongs there and suits the problem is taken.
SEARCHES: list[type[SpecialSearch]] = [SupportSearch, StepSearch, Counts, ChamberApproximation, ShortListApproximation]

# Shares of the time that is left.
_TO_GO_FIRST = 0.8
_TO_RELAX = 0.3
_TO_IMPROVE = 0.3
_TO_OPEN = 0.15
_TO_OPEN_FREE_TIMES = 0.65
_TO_PROVE_THE_ROOT = 0.4
_TO_GROW = 0.4
_TO_PROVE = 0.7

# The work below is counted in batches, and not in seconds, so that a solve with time to spare repeats itself.
# With few groups spatial branching is mostly done before branch and price has begun to pay, so it opens.
_FEW_GROUPS = 3
_OPENING = (10, 30)  # batches; the second lot only if the first has raised the bound to this share of the incumbent:
_ON_ITS_WAY = 0.25
_ROOT_PROOF = 30
# Neither search wins everywhere, so they then take turns of growing length. These are the batches of the first turn.
_PRICE_TURN = 2
_PROOF_TURN = 8
_SPATIAL_TURN = 2
_LEAD = 5  # the search that is ahead gets so many times its share
_NEARLY_CLOSED = 1e-3  # with a smaller gap, branch and price on samples is no longer ahead


class Proven(NamedTuple):
    bound: float
    solver: str
    method: str
    nodes: int


class Route(Structure, Director):
    def __init__(self, formulation: Compact) -> None:
        super().__init__(formulation)
        self.evaluator = formulation.evaluator
        self.searches = SEARCHES
        self.proven: Proven | None = None
        self.relaxation_bound: float | None = None

    def solve(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        self.incumbent = incumbent
        self.limits = replace(limits, report=lambda value, bound: limits.report(value, max(bound, self._bound)))
        if self.formulation.start is not None:
            start = incumbent.snapped(self.space.point(self.formulation.start)[:, None])
            incumbent.offer(self.heuristic.ordered(start))
        spatial = Search(incumbent, self.limits)
        tree = self._relax(incumbent, self.limits)
        self._run_special(self.limits.share(_TO_GO_FIRST), first=True)
        if self._goes_on or incumbent.point is None:
            tree = self._find_plan(tree, incumbent, self.limits)
        if tree is not None:
            if self._goes_on and self._suits_spatial and self._special(first=False) is None:
                self._open(spatial)
            if self._goes_on or self.limits.reached or tree.complete:
                self._prove_root(tree, self.limits)
                self._note(Proven(tree.bound, tree.name, tree.root_method, tree.nodes))
        self._run_special(self.limits, first=False)
        if tree is not None:
            self._take_turns(tree, spatial)
        if self._goes_on or self.proven is None or incumbent.point is None:
            spatial.known = self._bound
            spatial.run()
            self._note(Proven(spatial.bound, "spatial", self.method, spatial.nodes))
        incumbent.polish(incumbent.point, self.limits)
        if incumbent.point is not None:
            incumbent.load(incumbent.point)
        assert self.proven is not None
        return concluded(incumbent.value, self.proven.bound, limits, self.proven.method, self.proven.nodes)

    def first_plan(self, incumbent: Incumbent, limits: Limits) -> BranchAndPrice | None:
        """Relax, round and improve. Returns the tree, with only its root, if it can bound the problem."""
        return self._find_plan(self._relax(incumbent, limits), incumbent, limits)

    def bound_by_relaxation(self, incumbent: Incumbent, limits: Limits) -> None:
        """For a solver of another kind: sets `relaxation_bound`."""
        if (tree := self.first_plan(incumbent, limits)) is not None:
            self._prove_root(tree, limits)

    def _relax(self, incumbent: Incumbent, limits: Limits) -> BranchAndPrice | None:
        """Solve the relaxation, and offer its rounded solution."""
        cheapest = self.space.problem.objective.at_most is not None
        if not Columns.suits(self.evaluator) or (cheapest and incumbent.point is None):
            return None  # the cheapest plan is sought among those that cost no more than a known one
        tree = BranchAndPrice(self.evaluator, incumbent)
        tree.relax(limits.share(_TO_RELAX))
        incumbent.offer(self.repaired(tree.starts(), incumbent.constraints))
        return tree if tree.nodes else None

    def _find_plan(self, tree: BranchAndPrice | None, incumbent: Incumbent, limits: Limits) -> BranchAndPrice | None:
        if tree is None:
            root = Boxes.whole(incumbent.axes)
            self._improve(incumbent, incumbent.snapped(middle(root.low, root.high)), limits)
            tree = self._relax(incumbent, limits) if self.space.problem.objective.at_most is not None else None
        if tree is None:
            return None
        self._improve(incumbent, tree.starts(), limits)
        return tree if incumbent.point is not None and (self.worth_branching or tree.complete) else None

    def _prove_root(self, tree: BranchAndPrice, limits: Limits) -> None:
        tree.relax_near_incumbent(limits.share(_TO_RELAX / 2))
        tree.prove(_ROOT_PROOF, limits.share(_TO_PROVE_THE_ROOT))
        self.relaxation_bound = tree.bound if tree.bound > 0 else None

    def _improve(self, incumbent: Incumbent, starts: np.ndarray, limits: Limits) -> None:
        if incumbent.point is not None:
            starts = np.column_stack([incumbent.point, starts])
        incumbent.offer(self.explore(starts, incumbent.constraints, limits.share(_TO_IMPROVE)))
        incumbent.polish(incumbent.point, limits.share(_TO_IMPROVE))

    def _special(self, first: bool) -> type[SpecialSearch] | None:
        kinds = () if self.formulation.restricted else self.searches
        return next((kind for kind in kinds if kind.goes_first == first and kind.suits(self.evaluator)), None)

    def _run_special(self, limits: Limits, first: bool) -> None:
        if self._goes_on and (kind := self._special(first)) is not None:
            outcome = kind(self.evaluator).run(self.incumbent, limits)
            bound = np.inf if outcome.infeasible else outcome.bound or -np.inf
            self._note(Proven(bound, kind.name, outcome.method, outcome.nodes))

    @property
    def _suits_spatial(self) -> bool:
        """Its dynamic program over free times is dear. It pays where there is one schedule, and that of many times."""
        design = self.space.design
        if design.spacing and not (design.free_spacing or design.shared):
            return False
        if design.free_spacing and len(self.space.groups) > 1:
            one_long_schedule = design.shared and len(self.space.rows_of((0,), "time")) > FEW_TIMES
            return one_long_schedule and len(self.space.groups) <= _FEW_GROUPS
        return len(self.space.groups) <= _FEW_GROUPS

    def _open(self, spatial: Search) -> None:
        share = self.limits.share(_TO_OPEN_FREE_TIMES if self.space.design.free_spacing else _TO_OPEN)
        for batches in _OPENING:
            self._advance(spatial, batches, share)
            if spatial.bound < _ON_ITS_WAY * self.incumbent.value:
                break

    def _advance(self, spatial: Search, batches: int, limits: Limits) -> None:
        spatial.advance(batches, limits)
        self._note(Proven(spatial.bound, "spatial", self.method, spatial.nodes))

    def _take_turns(self, tree: BranchAndPrice, spatial: Search) -> None:
        """While branch and price has a gap that it may close."""
        incumbent = self.incumbent
        limits = self.limits
        length = 1
        while self._goes_on and tree.may_rise(limits):
            if self.formulation.restricted and spatial.begun and not spatial.queue:
                return  # the gap that is left is due to the analyst's constraints, which the columns do not know
            stalled = not tree.complete and tree.bound > incumbent.value * (1 - _NEARLY_CLOSED)
            price_leads = (tree.bound + tree.estimate) / 2 > spatial.bound and not stalled
            own = length * (_LEAD if price_leads else 1)
            tree.grow(_PRICE_TURN * own, limits.share(_TO_GROW))
            if tree.estimate < limits.cutoff(incumbent.value):
                self._improve(incumbent, tree.starts(), limits.share(_TO_IMPROVE))
            tree.prove(_PROOF_TURN * own, limits.share(_TO_PROVE) if tree.exhausted else limits)
            self._note(Proven(tree.bound, tree.name, tree.method, tree.nodes))
            if self._goes_on:
                share = limits.share(1 / _LEAD) if price_leads else limits
                self._advance(spatial, _SPATIAL_TURN * length * (1 if price_leads else _LEAD), share)
            length *= 2

    @property
    def _bound(self) -> float:
        return -np.inf if self.proven is None else self.proven.bound

    @property
    def _goes_on(self) -> bool:
        return not (self.limits.closes(self.incumbent.value, self._bound) or self.limits.reached)

    def _note(self, proven: Proven) -> None:
        if self.proven is None or proven.bound > self._bound:
            self.proven = proven
        self.limits.report(self.incumbent.value, self._bound)

    def certified(self, certificate: Certificate) -> Certificate:
        assert self.proven is not None
        return replace(certificate, solver=self.proven.solver, equivalence_bound=self.relaxation_bound)
