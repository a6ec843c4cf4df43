"""The search over supports, for listed settings at which only units × increments counts.

An exchange of settings gives a first plan. The concave cost of readings then screens every basis against that plan,
and each support that survives is solved as a knapsack. A plan leaves the search only with a bound: that of its screen,
which is at least the cutoff, or one that goes into `pruned_bound`.
"""

import heapq
import math
from dataclasses import replace

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.supports.bases import Bases, bases_at
from adtopt.formulations.bounds.supports.concave_cost import Screen, screen_for
from adtopt.formulations.bounds.supports.lagrangian import DualPoint, Lagrangian
from adtopt.formulations.bounds.supports.separable import Separable, separable
from adtopt.formulations.bounds.supports.settings import (
    MOST_UNITS,
    ListedSettings,
    goal_of,
    has_listed_settings,
    settings_of,
)
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.search.heuristic import Heuristic
from adtopt.formulations.search.special import SpecialSearch
from adtopt.formulations.search.supports.knapsack import Knapsack
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Outcome, concluded

_MOST_PRICED = 500_000  # numbers of units, times the settings that differ in their prices
_MEMBERS_A_SECOND = 3e8  # of bases, on a quick machine: a scan that cannot end in time is not begun
_MOST_MEMBERS = 2e10
# After so many, branching is the better use of the time.
_MOST_EXAMINED = 5000
_MOST_UNFINISHED = 2
_MOST_KNAPSACKS = 200

_MOST_EXCHANGES = 50
_GENEROUS = 0.95  # times the λ that just meets the precision, so that a rounded plan meets it too
_FLATTER = 1.15
_MOST_FLATTENINGS = 10


@np.errstate(all="ignore")
def _form_of(evaluator: Evaluator) -> Separable | None:
    """The criterion as a sum, if the bases bound every plan."""
    space = evaluator.space
    precision = evaluator.precision
    if evaluator.problem.robust or precision.known_units or not space.axes or not has_listed_settings(space):
        return None
    if space.design.limits_failures:  # its knapsacks let every setting take any number of inspections
        return None
    if (form := separable(evaluator, settings_of(space))) is None:
        return None
    any_number = not space.design.listed and not precision.parts[0].criterion.needs_all
    return form if any_number or len(space.groups) == len(form.vectors) else None


class SupportSearch(SpecialSearch):
    name = "supports"
    method = "screening of supports by the concave cost of readings, and a knapsack on each"
    goes_first = True

    @staticmethod
    def suits(evaluator: Evaluator) -> bool:
        if (form := _form_of(evaluator)) is None:
            return False
        goal = goal_of(evaluator.space, form, np.inf)
        return not (goal.cheapest and goal.limits_totals)  # rounding then gives no first plan, and branching is quicker

    @np.errstate(all="ignore")
    def run(self, incumbent: Incumbent, limits: Limits) -> Outcome:
        form = _form_of(self.evaluator)
        assert form is not None
        search = _BasisScreening(self.evaluator, form, incumbent, limits)
        bound = search.bound()
        return concluded(incumbent.value, bound if bound > 0 else -np.inf, limits, self.method, search.knapsacks)


class _BasisScreening:
    def __init__(self, evaluator: Evaluator, form: Separable, incumbent: Incumbent, limits: Limits) -> None:
        self.evaluator = evaluator
        self.space = evaluator.space
        self.form = form
        self.incumbent = incumbent
        self.limits = replace(limits, gap=min(limits.gap, tolerances.LEAST_GAP))  # even near ties are cheap to settle
        self.settings = ListedSettings(self.space)
        self.pruned_bound = np.inf  # the least bound of the plans that have left the search
        self.examined = self.knapsacks = self.unfinished = 0
        self._solved: set[bytes] = set()
        self._lay_out()

    @property
    def cutoff(self) -> float:
        return self.limits.cutoff(self.incumbent.value)

    @property
    def _is_spent(self) -> bool:
        too_many = self.examined > _MOST_EXAMINED or self.knapsacks > _MOST_KNAPSACKS
        return too_many or self.unfinished >= _MOST_UNFINISHED or bool(self.limits.reached)

    def _lay_out(self) -> None:
        self.goal = goal_of(self.space, self.form, self.incumbent.value)
        self.tariff = self.settings.tariff(self.goal.cost)

    def bound(self) -> float:
        """On every plan; −∞ if there is none to give."""
        form = self.form
        rank, settings = self.form.vectors.shape
        basis = bases_at(form.vectors, form.loadings, _independent_columns(form.vectors)[:, None])
        if not len(basis) or not np.isfinite(self.settings.prices).all():
            return -np.inf
        self._lower_the_budget(basis)
        units = self.tariff.units.shape[1]
        if units > MOST_UNITS or units * np.unique(self.settings.prices, axis=1).shape[1] > _MOST_PRICED:
            return -np.inf
        lagrangian = self._tuned(basis)
        if not self.space.design.listed:
            basis = self._exchanged(basis, self._screen(basis, lagrangian))
            self._lower_the_budget(basis)
            lagrangian = self._tuned(basis)
        if self.goal.cheapest and self.incumbent.value == np.inf:
            return -np.inf
        self._solve(basis, lagrangian)
        if self.space.design.listed:
            return min(self.pruned_bound, self.cutoff)
        screen = self._screen(basis, lagrangian)
        members = rank * math.comb(settings, rank)
        in_reach = members <= min(_MOST_MEMBERS, _MEMBERS_A_SECOND * self.limits.remaining)
        ceiling = screen.lagrangian.ceiling(self.cutoff)
        if not (in_reach and screen.is_valid and np.isfinite(ceiling)):
            return -np.inf
        for bases in screen.candidates(ceiling):
            if self.limits.reached:
                return -np.inf
            if len(bases):
                self._examine(bases, screen, lagrangian)
        return min(self.pruned_bound, self.cutoff)

    def _support(self, basis: Bases) -> tuple[np.ndarray, np.ndarray, float]:
        """The settings that one basis needs, their coefficients, and its constant. Listed groups are all needed."""
        coefficients, constant = self.form.terms(basis)
        needed = (coefficients[:, 0] > 0) | self.space.design.listed
        return basis.members[needed, 0], coefficients[needed, 0], float(constant[0])

    def _lower_the_budget(self, basis: Bases) -> None:
        """Where the cheapest plan is sought, round a plan on this basis: the tangent in W needs a tight budget."""
        members, coefficients, constant = self._support(basis)
        if not self.goal.cheapest or len(members) > len(self.space.groups):
            return
        tariff = self.tariff[members]
        flat = Lagrangian(self.form, self.goal, DualPoint()).balanced(tariff, coefficients, constant)
        pairs = flat.moved(cost=_GENEROUS * flat.multipliers.cost).solution(tariff, coefficients)
        self._offer(members, np.ceil(pairs))
        self._lay_out()

    def _tuned(self, basis: Bases) -> Lagrangian:
        members, coefficients, constant = self._support(basis)
        lagrangian = Lagrangian(self.form, self.goal, DualPoint())
        return lagrangian.tuned_to_totals(self.tariff[members], coefficients, constant)

    def _screen(self, basis: Bases, lagrangian: Lagrangian) -> Screen:
        """A steep tangent in W makes large groups look free. It is flattened while that helps the bound on `basis`."""
        members, coefficients, constant = self._support(basis)

        def strength(screen: Screen) -> float:
            return screen.lagrangian.bound(screen.exact_totals(basis)[0])

        screen = screen_for(lagrangian, self.tariff, basis)
        for _ in range(_MOST_FLATTENINGS if self.form.common else 0):
            if self.limits.reached:
                break
            lagrangian = lagrangian.moved(amount=_FLATTER * lagrangian.multipliers.amount)
            lagrangian = lagrangian.balanced(self.tariff[members], coefficients, constant)
            flatter = screen_for(lagrangian, self.tariff, basis)
            if not screen.is_flat(basis) and strength(flatter) <= strength(screen):
                break
            screen = flatter
        return screen

    def _exchanged(self, basis: Bases, screen: Screen) -> Bases:
        """The basis after the best exchanges of one setting for another, while they lower its bound."""
        rank, settings = self.form.vectors.shape
        places, entering = np.divmod(np.arange(rank * settings), settings)
        for _ in range(_MOST_EXCHANGES):
            members = np.repeat(basis.members, len(places), axis=1)
            members[places, np.arange(len(places))] = entering
            neighbours = bases_at(self.form.vectors, self.form.loadings, members)
            totals = screen.totals(neighbours)
            present = screen.totals(basis)[0]
            if self.limits.reached or not totals.min(initial=np.inf) < present - tolerances.LEAST_GAP * abs(present):
                break
            basis = neighbours[[int(totals.argmin())]]
        return basis

    def _examine(self, bases: Bases, screen: Screen, nearby: Lagrangian) -> None:
        """Settle every plan that these bases stand for: those on their own supports, and those with further groups."""
        lagrangian = screen.lagrangian
        totals = screen.totals(bases)
        alive = np.flatnonzero(totals < lagrangian.ceiling(self.cutoff))
        if not len(alive):
            return
        alive = alive[np.argsort(totals[alive])]
        bases = bases[alive]
        totals = totals[alive]
        needed = self.form.terms(bases)[0] > 0
        spare_groups = len(self.space.groups) - needed.sum(axis=0)
        firsts = np.unique(np.where(needed, bases.members, -1), axis=1, return_index=True)[1]
        for index in np.sort(firsts[spare_groups[firsts] >= 0]):
            bound = lagrangian.bound(totals[index])
            if bound >= self.cutoff:
                break
            self.examined += 1
            if self._is_spent:
                self.pruned_bound = min(self.pruned_bound, bound)
                break
            basis = bases[[index]]
            total = screen.exact_totals(basis)[0]
            if spare_groups[index]:
                self.pruned_bound = min(self.pruned_bound, lagrangian.bound(total + screen.fixed_charge))
            if lagrangian.bound(total) < self.cutoff:
                self._solve(basis, nearby)

    def _solve(self, basis: Bases, lagrangian: Lagrangian) -> None:
        """Offer the best plan on the support of one basis, and settle the others."""
        members, coefficients, constant = self._support(basis)
        if len(members) > len(self.space.groups):
            return
        # Supports that are mirror images have the same knapsack, to 11 digits.
        entries = np.vstack([np.log(coefficients).round(11), self.settings.prices[:, members, 0]])
        key = np.append(entries[:, np.lexsort(entries)], round(constant, 11)).tobytes()
        if key in self._solved:
            return
        self._solved.add(key)
        queue = [(-np.inf, 0, self.tariff[members], lagrangian)]
        while queue:
            bound, _, tariff, lagrangian = heapq.heappop(queue)
            bound = max(bound, lagrangian.bound(lagrangian.least(tariff, coefficients).sum() + constant))
            if bound >= self.cutoff or (self.knapsacks and self._is_spent):
                self.pruned_bound = min(self.pruned_bound, bound)
                continue
            self.knapsacks += 1
            lagrangian = lagrangian.tuned(tariff, coefficients, constant)
            bound = max(bound, lagrangian.bound(lagrangian.least(tariff, coefficients).sum() + constant))
            if bound < self.cutoff and (jump := lagrangian.jump(tariff, coefficients)):
                for i, half in enumerate(tariff.halves(*jump)):
                    heapq.heappush(queue, (bound, 2 * self.knapsacks + i, half, lagrangian))
                continue
            allocation = Knapsack(lagrangian, tariff, coefficients, constant).solve(self.cutoff, self.limits)
            self.unfinished += not allocation.finished
            self.pruned_bound = min(self.pruned_bound, max(bound, allocation.bound))
            if allocation.pairs is not None:
                self._offer(members, allocation.pairs)

    def _offer(self, members: np.ndarray, pairs: np.ndarray) -> None:
        point = self.incumbent.snapped(self.settings.point(members, pairs))
        self.incumbent.offer(Heuristic(self.evaluator).ordered(point))


def _independent_columns(vectors: np.ndarray) -> np.ndarray:
    """As many as there are rows, each the farthest from the span of those before it."""
    rest = vectors
    members = []
    for _ in vectors:
        members.append(np.linalg.norm(rest, axis=0).argmax())
        direction = rest[:, members[-1]] / np.linalg.norm(rest[:, members[-1]])
        rest = rest - np.outer(direction, direction @ rest)
    return np.sort(members)
