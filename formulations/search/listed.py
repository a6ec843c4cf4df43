"""The searches `oa` and `bb`, for problems whose choices all come from lists.

Both list the options and screen them against the best plan known. `oa` then gives HiGHS the linear program

    maximise t  so that  t ≤ G · (known + Σ amount × information)  for each cut G,

over the selections of what is left, and adds the cut at each selection that HiGHS returns. For the cheapest plan, t is
held at the precision wanted and the cost is minimised. `bb` branches over Ipopt, on the criterion's formula.

Every plan is either kept, and then bounded by the solver, or has an objective above the `ceiling` of the screening.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.cuts import Cuts
from adtopt.formulations.bounds.option_screening import ListRelaxation, OptionScreening
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.listing import (
    Listing,
    OutOfTimeError,
    listing_of,
    obstacle_to_listing,
    size_of_listing,
)
from adtopt.formulations.models.picks import MOST_MODELLED
from adtopt.formulations.models.pooled import PooledModel
from adtopt.formulations.search.special import SpecialSearch
from adtopt.solvers import registry
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, concluded
from adtopt.symbolic.errors import InputError

# Where a plan is to be called optimal, all plans up to this share above it are kept, and so the plan itself. The solver
# is not told of it. If its bound then excludes the plan, it has erred, and none of its bounds is used.
_HEADROOM = 10 * tolerances.CONTRADICTION
_SECONDS_PER_OPTION = 2e-4  # to build a model and hand it over, which cannot be stopped halfway
_PATIENCE = 25  # rounds of HiGHS without any plan, after which all selections are taken to be singular

# For `auto`: the most groups, the most options before and after the screening, and the share of the time.
_FEW_GROUPS = 2
_SHORT_LIST = 3000
_FEW_LEFT = 40
_OF_THE_ROUTE = 0.3
_FOR_CHAMBERS = 0.8


class ListedSearch(SpecialSearch):
    method: ClassVar[str]

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator)
        self.cuts = Cuts(evaluator.precision)
        self.at_most = evaluator.problem.objective.at_most
        self.root_bound: float | None = None  # of the first linear relaxation
        self.nodes = 0
        self.obstacle = obstacle_to_listing(self.space)  # why the options cannot be listed; a run may find another

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        """On a list of any length, it is not the quickest."""
        return False

    def run(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        if (listing := self._listing(limits)) is None:
            return concluded(incumbent.value, -np.inf, limits, "the heuristic", 0)
        screening = OptionScreening(listing, self.cuts, limits)
        screened = solved = -np.inf
        again = True
        while again:
            value = incumbent.value
            if value <= 0:  # no plan costs less than nothing, and a budget of 0 has no model
                return concluded(value, value, limits, self.method, self.nodes)
            ceiling = self._ceiling(incumbent.value, limits)
            relaxations = self._screen(screening, incumbent, ceiling)
            bounds = [min(self._bound_of(relaxed, screening), ceiling) for relaxed in relaxations]
            self.root_bound = self.root_bound or next((bound for bound in bounds if 0 < bound < np.inf), None)
            screened = max([screened, *bounds]) if len(screening.listing) else ceiling
            limits.report(value, screened)
            if screened >= limits.cutoff(value) or not relaxations or not self._can_model(screening, limits):
                break
            again = False
            for bound in self._branch(screening, relaxations[-1], incumbent, limits):
                solved = max(solved, min(bound, ceiling))
                limits.report(incumbent.value, max(screened, solved))
                if max(screened, solved) >= limits.cutoff(incumbent.value):
                    break
                if again := self._is_worth_screening(value, incumbent.value, max(screened, solved)):
                    break
        sound = [bound for bound in (screened, solved) if bound <= incumbent.value * (1 + tolerances.CONTRADICTION)]
        return concluded(incumbent.value, max(sound, default=-np.inf), limits, self.method, self.nodes)

    def _listing(self, limits: Limits) -> Listing | None:
        try:
            return None if self.obstacle else listing_of(self.evaluator, True, limits)
        except OutOfTimeError:
            return None
        except InputError as error:
            self.obstacle = str(error)
            return None

    @abstractmethod
    def _branch(
        self, screening: OptionScreening, relaxed: ListRelaxation, incumbent: Incumbent, limits: Limits
    ) -> Iterator[float]:
        """Offer plans of the screened listing to the incumbent, and yield bounds on all of them."""

    def _ceiling(self, value: float, limits: Limits) -> float:
        return value * (1 + _HEADROOM)

    def _is_worth_screening(self, before: float, now: float, bound: float) -> bool:
        """Whether a better plan has closed a good part of the gap."""
        return False

    def _screen(self, screening: OptionScreening, incumbent: Incumbent, ceiling: float) -> list[ListRelaxation]:
        if self.at_most is None:
            screening.wanted = 1 / ceiling
        else:
            screening.wanted = 1 / (self.at_most * (1 + tolerances.FEASIBILITY))
            screening.budget = min(self.space.budget, ceiling)
        return screening.narrow(self._parts(incumbent.point))

    def _parts(self, point: np.ndarray | None) -> np.ndarray | None:
        """A row of information for each used group of a plan."""
        if point is None:
            return None
        choices = self.space.at(point)
        used = [profile for profile in self.space.profiles if choices.amount(profile) > 0]
        parts = [choices.amount(own) * self.evaluator.matrices(own, point[:, None]).ravel() for own in used]
        return np.array(parts) if parts else None

    def _bound_of(self, relaxed: ListRelaxation, screening: OptionScreening) -> float:
        """On the objective. Each sum of money that is saved lowers the bound on the precision by its price."""
        if relaxed.most < screening.wanted or relaxed.most <= 0:
            return np.inf
        if self.at_most is None:
            return 1 / relaxed.most
        if not (screening.budget < np.inf and relaxed.prices[0] > 0):
            return -np.inf
        return screening.budget - (relaxed.most - screening.wanted) / relaxed.prices[0]

    def _can_model(self, screening: OptionScreening, limits: Limits) -> bool:
        count = len(screening.listing)
        return count <= MOST_MODELLED and count * _SECONDS_PER_OPTION < limits.remaining


class OuterApproximation(ListedSearch):
    name = "oa"
    method = "outer approximation over HiGHS"

    def _ceiling(self, value: float, limits: Limits) -> float:
        return super()._ceiling(value, limits) if limits.gap <= tolerances.OPTIMAL_GAP else limits.cutoff(value)

    def _is_worth_screening(self, before: float, now: float, bound: float) -> bool:
        return now < before and before - now >= (now - max(bound, 0.0)) / 4

    def _branch(
        self, screening: OptionScreening, relaxed: ListRelaxation, incumbent: Incumbent, limits: Limits
    ) -> Iterator[float]:
        from adtopt.formulations.models.master import CutMaster  # with SciPy and HiGHS, which most solves do not need

        listing = screening.listing
        selection = PooledModel(listing, screening.budget)
        master = CutMaster(selection.picks, self.cuts, screening.wanted, relaxed.most, limits)
        parts = self._parts(incumbent.point)
        master.add(np.vstack([screening.binding, screening.cuts_around(relaxed.parts if parts is None else parts)]))
        for bound, points in master.rounds():
            self.nodes += bool(points)
            for x in points:
                incumbent.offer(listing.point(*master.selection_at(x))[:, None])
            yield bound
            if incumbent.point is None and self.nodes >= _PATIENCE:
                return


class ShortListApproximation(OuterApproximation):
    """As `auto` runs it. It measures quicker than spatial branching only with few groups and few options left."""

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        space = evaluator.space
        short = len(space.profiles) <= _FEW_GROUPS and 0 < size_of_listing(space) <= _SHORT_LIST
        return short and not obstacle_to_listing(space)

    def run(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        return super().run(incumbent, limits.share(_OF_THE_ROUTE))

    def _can_model(self, screening: OptionScreening, limits: Limits) -> bool:
        return len(screening.listing) <= _FEW_LEFT and super()._can_model(screening, limits)


class ChamberApproximation(OuterApproximation):
    """As `auto` runs it where chambers are shared: no other search on the list knows what their time costs."""

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        space = evaluator.space
        return not (space.additive_cost or obstacle_to_listing(space, most=MOST_MODELLED))

    def run(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        return super().run(incumbent, limits.share(_FOR_CHAMBERS))


class IpoptBranching(ListedSearch):
    name = "bb"
    method = "branch and bound over Ipopt"

    def _can_model(self, screening: OptionScreening, limits: Limits) -> bool:
        """Each entry of the information has a term for each option."""
        building = len(screening.listing) * _SECONDS_PER_OPTION * (1 + len(self.cuts.known) / 10)
        return super()._can_model(screening, limits) and building < limits.remaining

    def _branch(
        self, screening: OptionScreening, relaxed: ListRelaxation, incumbent: Incumbent, limits: Limits
    ) -> Iterator[float]:
        selection = PooledModel(screening.listing, screening.budget)
        selection.declare_objective(self.evaluator.precision)
        if incumbent.point is not None:
            total = self.evaluator.information(incumbent.point[:, None])
            selection.load(incumbent.point, total, float(self.evaluator.criterion_of(total)[0]))
        outcome = registry.solve(self.name, selection.model, limits)
        self.nodes += outcome.nodes
        if outcome.objective is not None:
            incumbent.offer(screening.listing.point(*selection.picks.values())[:, None])
        yield np.inf if outcome.infeasible else outcome.bound or -np.inf


LISTED_SEARCHES: dict[str, type[ListedSearch]] = {kind.name: kind for kind in (OuterApproximation, IpoptBranching)}
