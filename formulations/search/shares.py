"""Approximate designs: from the exchange method's support to a plan.

Mostly the support is the plan, and is proved as it stands. The Pyomo model is needed for what the theorem does not
know: a limit on the groups, a price for each, a sandwich, the analyst's constraints; and to hit a singular optimum.
"""

from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.decisions import Key
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.designs.keys import MAX_GROUPS
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.models.compact import Compact
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.solution import Certificate
from adtopt.formulations.search.listed import ChamberApproximation
from adtopt.formulations.search.relaxed_shares import SWAP_AS_GOOD, Relaxed
from adtopt.formulations.search.special import SpecialSearch
from adtopt.formulations.search.structure import Structure, searchable
from adtopt.formulations.search.support import Support, clustered
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, Stop, concluded
from adtopt.solvers.spatial import Director, Search

_MOST_GROUPS_TO_BRANCH_ON = 4  # where the groups are alike; more would never close
_SECONDS_PER_NODE = 1e-5  # and variable, to build the second derivatives of a Pyomo model
_DOUBLINGS = 60  # to either side, within which the units that reach at_most are sought
_FOR_THEOREM = 0.8  # of the time, where the model may have to follow


class SharesStructure(Structure, Director):
    """The theorem knows nothing of a limit on the groups, a price for each, or the analyst's constraints.

    Where those keep a gap open, branching follows.
    """

    def __init__(self, formulation: Compact) -> None:
        super().__init__(formulation)
        design = self.space.design
        self._complete = formulation.has_enough_groups
        few = design.listed or len(design.group_ranges) <= _MOST_GROUPS_TO_BRANCH_ON
        self.worth_branching = self._complete and few
        self._worth_searching = len(design.group_ranges) <= MAX_GROUPS or formulation.restricted
        self._relaxed: Relaxed | None = None
        self._proved_by = "exchange"
        self.searches: list[type[SpecialSearch]] = [ChamberApproximation]

    def without_model(self, limits: Limits) -> tuple[Outcome, Plan] | None:
        """The theorem's own plan, if it is allowed and proved, or if there is no time for another."""
        problem = self.space.problem
        other_objective = problem.objective.at_most is not None or problem.observation.sandwich
        if not self.formulation.lazy or problem.design.listed or other_objective:
            return None
        relaxed = self._relaxed = Relaxed(self.formulation.evaluator, limits.share(_FOR_THEOREM))
        value, support = relaxed.short_support(limits)
        outcome = relaxed.outcome(value, limits)
        plan = relaxed.plan_of(support)
        if outcome.objective is None or not (outcome.stop is Stop.CLOSED or limits.reached):
            return None
        allowed = all(limit.holds for limit in limits_of(problem, plan))
        return (outcome, plan) if allowed and not relaxed.loses_parameters(plan) else None

    def solve(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        if self._relaxed is None:
            self._relaxed = Relaxed(self.formulation.evaluator, limits.share(_FOR_THEOREM))
        relaxed = self._relaxed
        _OnModel(self, relaxed, incumbent).offer_plans(limits)
        limits.report(incumbent.value, relaxed.bound)
        root = relaxed.outcome(incumbent.value, limits)
        final = root.stop is Stop.CLOSED or (limits.reached and root.bound is not None)
        if not final and (special := self._special(incumbent, limits)):
            return special
        if not final and (few := self._among_few_groups(relaxed, incumbent, limits)):
            return few
        if not final and (self._worth_searching or incumbent.point is None):
            limits.solvers_run.add("spatial")
            before = incumbent.value
            branched = Search(incumbent, limits, relaxed.bound).run()
            may_settle = branched.stop is Stop.EXHAUSTED and incumbent.value < before
            if may_settle and (few := self._among_few_groups(relaxed, incumbent, limits)):
                return few
            # A model with too few groups does not hold every plan. Its search finds plans, but proves nothing.
            if self._complete and (root.bound is None or branched.bound is None or branched.bound > relaxed.bound):
                self._proved_by = "spatial"
                return branched
        if incumbent.point is not None:
            incumbent.load(incumbent.point)
        return relaxed.outcome(incumbent.value, limits)

    def _among_few_groups(self, relaxed: Relaxed, incumbent: Incumbent, limits: Limits) -> Outcome | None:
        """Where each group has a running cost, the theorem rules out many groups, and branching settles the few."""
        space = self.space
        if space.design.listed or self.formulation.restricted or space.observation.sandwich:
            return None
        counts = range(1, min(len(space.groups) - 1, _MOST_GROUPS_TO_BRANCH_ON) + 1)
        cutoff = limits.cutoff(incumbent.value)
        most = next((count for count in counts if relaxed.bound_from(count + 1) >= cutoff), None)
        if most is None:
            return None
        smaller = Space(space.problem, space.budget, space.group_ranges[:most])
        few = searchable(Evaluator(smaller, self.formulation.evaluator.precision))
        if incumbent.point is not None and len((plan := space.plan(incumbent.point[: len(space.keys)])).groups) <= most:
            few.offer(smaller.point(plan)[:, None])
        few.value = min(few.value, incumbent.value)
        limits.solvers_run.add("spatial")
        branched = Search(few, limits, relaxed.bound).run()
        if few.point is not None:
            incumbent.offer(space.point(smaller.plan(few.point[: len(smaller.keys)]))[:, None])
        if incumbent.point is None:
            return None
        incumbent.load(incumbent.point)
        if branched.bound is None or branched.bound <= relaxed.bound:
            return relaxed.outcome(incumbent.value, limits)
        self._proved_by = "spatial"
        bound = min(branched.bound, relaxed.bound_from(most + 1))
        return concluded(incumbent.value, bound, limits, branched.method, branched.nodes)

    def _special(self, incumbent: Incumbent, limits: Limits) -> Outcome | None:
        """The outcome of a search for the problem's structure, if that closes the gap."""
        evaluator = self.formulation.evaluator
        kind = next((kind for kind in self.searches if kind.suits(evaluator)), None)
        if kind is None or self.formulation.restricted:
            return None
        outcome = kind(evaluator).run(incumbent, limits)
        if not self._complete or incumbent.point is None or outcome.stop is not Stop.CLOSED:
            return None
        self._proved_by = kind.name
        incumbent.polish(incumbent.point, limits)
        incumbent.load(incumbent.point)
        return concluded(incumbent.value, outcome.bound or -np.inf, limits, outcome.method, outcome.nodes)

    def ready_to_polish(self, point: np.ndarray, limits: Limits) -> bool:
        """Building the program for Ipopt cannot be interrupted, so it is begun only if it should end in time."""
        problem = self.space.problem
        choices = self.space.at(point)
        groups = sum(choices["used", g] for g in self.space.groups)
        stresses = sum(not allowed.discrete for allowed in self.space.group_ranges[0].stress.values())
        terms = max(region.term_count for region in self._relaxed.regions) if self._relaxed else 1
        size = problem.observation.size
        nodes = len(problem.scenarios) * size**2 * (size + groups * (3 + terms))
        return _SECONDS_PER_NODE * nodes * groups * (1 + stresses) < limits.remaining and self.formulation.load(point)

    def load(self, point: np.ndarray) -> bool:
        """Nobody reads the criterion of a lazy model but Ipopt, so it is not spelt out for any other point."""
        if not self.formulation.lazy:
            return self.formulation.load(point)
        self.formulation.set_decisions(point)
        return True

    def certified(self, certificate: Certificate) -> Certificate:
        if self._relaxed is None:
            return certificate
        proof = self._relaxed.proof
        region, peak = max(zip(self._relaxed.regions, proof.peaks, strict=True), key=lambda pair: pair[1].value)
        pairs = zip(self.formulation.evaluator.precision.parts, proof.dual, strict=True)
        return replace(
            certificate,
            solver=self._proved_by,
            equivalence_bound=max(self._relaxed.bound, 0.0),
            peak=region.space.at(peak.point.tolist()).stress(0),
            dual=np.array([part.criterion.whitening @ dual[..., 0] for part, dual in pairs]),
        )


class _OnModel:
    """The relaxed supports as points of the Pyomo model, where Ipopt can polish them under all its constraints."""

    def __init__(self, structure: Structure, relaxed: Relaxed, incumbent: Incumbent) -> None:
        self.structure = structure
        self.relaxed = relaxed
        self.incumbent = incumbent
        self.space = structure.space
        self.evaluator = structure.formulation.evaluator
        self.at_most = self.space.problem.objective.at_most
        self.regions = relaxed.regions
        self._rank = (True, np.inf)

    @property
    def _satisfied(self) -> bool:
        return self.incumbent.value <= self.relaxed.objective * (1 + SWAP_AS_GOOD) and not self._rank[0]

    def offer_plans(self, limits: Limits) -> None:
        for support in self.relaxed.supports():
            point = self._point(support)
            self._offer(point)
            if not self._satisfied and not limits.reached:
                self._offer(self._polished(point, limits))
            if self._satisfied:
                return

    def _polished(self, point: np.ndarray, limits: Limits) -> np.ndarray:
        """Ipopt moves points and shares, and again as long as that merges groups."""
        count = np.inf
        while (size := sum(len(shares) for _, shares in self._support(point))) < count:
            count = size
            polished = self.incumbent.polished(point, limits, self._at_ends(point))
            if sum(shares.sum() for _, shares in self._support(polished)) > 0:
                point = self._point(self._support(polished), polished)
        return point

    def _offer(self, point: np.ndarray) -> None:
        """Among equally good plans, one that estimates every parameter comes first, and then a short one."""
        plan = self.space.plan(point)
        before = self.incumbent.point
        rank = self.relaxed.loses_parameters(plan), len(plan.groups)
        self.incumbent.offer(point[:, None], slack=SWAP_AS_GOOD if rank <= self._rank else -SWAP_AS_GOOD)
        self._rank = self._rank if self.incumbent.point is before else rank

    def _at_ends(self, point: np.ndarray) -> list[int]:
        """Stresses at an end of their range. Where optima are not unique, Ipopt's barrier would push them together."""
        if self.structure.formulation.restricted or self.space.observation.sandwich:
            return []
        rows = self.space.rows_of(tuple(self.space.groups), "stress", "duration")
        return [row for row in rows if point[row] in (self.space.axes[row].low, self.space.axes[row].high)]

    def _support(self, point: np.ndarray) -> Support:
        choices = self.space.at(point)
        support = []
        used = [g for g in self.space.groups if choices["used", g] > 0.5]
        for r, region in enumerate(self.regions):
            groups = [r] if self.space.design.listed else used
            points = np.array(
                [[choices[name, g, *index] for g in groups] for name, _, *index in region.space.keys]
            ).reshape(-1, len(groups))
            support.append(
                (points, np.array([choices["units", g] for g in groups]) / region.capacity(region.space.at(points)))
            )
        return support

    def _point(self, support: Support, base: np.ndarray | None = None) -> np.ndarray:
        """The point of the space with these groups, and as many units as the limits allow or the precision needs."""
        space = self.space
        design = self.space.design
        values: dict[Key, float] = {("joins", g, h): 0.0 for g, h in space.guests}
        total = sum(shares.sum() for _, shares in support)
        groups = []
        for region, (points, shares) in zip(self.regions, support, strict=True):
            centres, totals = clustered(region, points, shares / total, tolerances.SAME_POINT)
            count = 1 if design.listed else len(space.group_ranges)
            centres = centres[:, :count]
            totals = totals[:count] * shares.sum() / total / max(totals[:count].sum(), 1e-300)
            units = totals * region.capacity(region.space.at(centres))
            groups += [
                (dict(zip(region.space.keys, centre, strict=True)), n)
                for centre, n in zip(centres.T, units, strict=True)
            ]
        for g in space.groups:
            stress, units = groups[min(g, len(groups) - 1)]
            values |= {(name, g, *index): value for (name, _, *index), value in stress.items()}
            values |= {("used", g): g < len(groups), ("units", g): units * (g < len(groups))}
        point = np.zeros(len(self.incumbent.axes)) if base is None else base.copy()
        point[: len(space.keys)] = [values[key] for key in space.keys]
        points = self.structure.heuristic.ordered(self.incumbent.snapped(point[:, None]))
        rows = space.rows_of(tuple(space.groups), "units")
        units = sum(n for _, n in groups)
        points[rows] *= units / max(points[rows].sum(), 1e-300)
        readings = sum(n * ranges.inspections.low for (_, n), ranges in zip(groups, space.group_ranges, strict=False))
        most = min(design.total_units.high / units, design.total_measurements.high / readings)
        if self.at_most is None:
            idle = points.copy()
            idle[rows] = 0.0
            fixed = self.evaluator.cost(idle)[0]
            factor = np.fmin(most, (space.budget - fixed) / (self.evaluator.cost(points)[0] - fixed))
        else:
            factor = np.clip(self._growth(points, rows, self.at_most), design.total_units.low / units, most)
        points[rows] *= factor if 0 < factor < np.inf else 1.0
        return points[:, 0]

    def _growth(self, points: np.ndarray, rows: list[int], at_most: float) -> float:
        """The factor on the units that just reaches at_most. Without earlier data, twice the units halve the value."""
        if not self.evaluator.precision.known_units:
            return self.evaluator.criterion(points)[0] / at_most
        low = -float(_DOUBLINGS)
        high = float(_DOUBLINGS)
        while high - low > tolerances.FEASIBILITY:
            middle = (low + high) / 2
            grown = points.copy()
            grown[rows] *= 2**middle
            if self.evaluator.criterion(grown)[0] <= at_most:
                high = middle
            else:
                low = middle
        return 2**high
