"""Approximate designs as far as the equivalence theorem knows them: a short support, and a bound."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.decisions.prices import least_prices, least_running_cost
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.covariance import covariance_of
from adtopt.formulations.problem.singularity import lost_parameters
from adtopt.formulations.search.exchange import Exchange
from adtopt.formulations.search.support import Support, merged, one_point_each
from adtopt.solvers.outcome import Limits, Outcome, concluded

SWAP_AS_GOOD = tolerances.AS_GOOD / 5  # several swaps may add up
_RADII = (0.02, 0.003, tolerances.SAME_POINT)  # within which points are merged, as shares of the ranges
_MOST_FUNDS_TRIED = 12
_FUNDS_SETTLED = 1e-4  # a Newton step this short leaves an error of about its square


class Relaxed:
    """The best shares as far as the equivalence theorem knows the problem, and the bound that it gives."""

    def __init__(self, evaluator: Evaluator, limits: Limits) -> None:
        self.evaluator = evaluator
        self.limits = limits
        self.bound = -np.inf
        if evaluator.problem.objective.at_most is not None and evaluator.precision.known_units:
            self._run_on_earlier_data(limits)
        else:
            self._run(1.0, limits)

    def _run(self, funds: float, limits: Limits) -> None:
        self.exchange = Exchange(self.evaluator, funds)
        self.regions = self.exchange.regions
        self.proof = self.exchange.run(limits)
        self.bound = max(self.bound, self._objective(self.proof.most, self.proof.dual, funds))
        self.objective = self._objective(1 / self.exchange.value, self.exchange.dual, funds)

    def _run_on_earlier_data(self, limits: Limits) -> None:
        """The best shares now depend on the money. The precision is concave in it, so Newton's method finds it."""
        funds = self.evaluator.precision.known_units * self._least_price or 1.0
        for _ in range(_MOST_FUNDS_TRIED):
            # A gap in the whole gain is a wider one in the part of it that money buys.
            self._run(funds, replace(limits, gap=max(limits.gap / 100, tolerances.LEAST_GAP)).share(1 / 2))
            needed = self.objective - self.regions[0].running_cost
            if limits.reached or not self.regions[0].by_funds or abs(needed - funds) <= _FUNDS_SETTLED * funds:
                return
            funds = needed if 0 < needed < np.inf else funds / 10

    def _objective(self, most: float, dual: np.ndarray, funds: float) -> float:
        """That which goes with a proof's `most`. Under at_most, money must buy the gain that earlier data lack.

        If they add k to the gain, a plan that spends f on its units gains at most k + (most − k) f / funds.
        """
        at_most = self.evaluator.problem.objective.at_most
        if not 0 < most < np.inf:
            return -np.inf
        if at_most is None:
            return 1 / most
        precision = self.evaluator.precision
        most_known = float(np.max(precision.known_gain(dual)))
        least_known = 2 * float(np.max(gains_at(precision.known_bounding, dual))) - most_known
        lacking = max(1 / at_most - most_known, 0.0)
        bought = most - least_known
        if not bought > 0:
            return -np.inf
        forced = self.evaluator.space.design.total_units.low * self._least_price
        return self.regions[0].running_cost + max(self.regions[0].by_funds * funds * lacking / bought, forced)

    @cached_property
    def _least_price(self) -> float:
        """Of a unit with its readings."""
        problem = self.evaluator.problem
        group_ranges = self.evaluator.space.group_ranges
        return float(min(least_prices(problem, own).per_unit(own.inspections.low) for own in group_ranges))

    def bound_from(self, groups: int) -> float:
        """On the plans with so many alike groups or more. What the further ones cost at least buys no units."""
        (region,) = self.regions
        space = region.space
        further = least_running_cost(space.problem, space.group_ranges * groups) - region.running_cost
        if space.problem.objective.at_most is not None:
            return self.bound + further
        funds = space.budget - region.running_cost
        if further >= funds:
            return np.inf
        if not (region.by_funds and self.bound > 0):
            return self.bound
        known = float(np.max(self.evaluator.precision.known_gain(self.proof.dual)))
        return 1 / (self.proof.most - max(self.proof.most - known, 0.0) * further / funds)

    def outcome(self, objective: float, limits: Limits) -> Outcome:
        method = f"general equivalence theorem, its maximum bounded by {self.proof.method}"
        return concluded(objective, self.bound, limits, method, sum(peak.boxes for peak in self.proof.peaks))

    @cached_property
    def _thinned(self) -> Support:
        return self.exchange.thinned_support(self.limits)

    def supports(self) -> Iterator[Support]:
        """Short ones that may be as good as the exchange method's own, the likeliest first."""
        if self.exchange.moved:
            yield self.exchange.moved
        sizes = []
        for radius in _RADII:
            support = merged(self.regions, self._thinned, radius)
            sizes.append([len(shares) for _, shares in support])
            if sizes[-1] not in sizes[:-1]:
                yield support
        if self.exchange.listed and max(sizes[0]) > 1:
            yield one_point_each(self.exchange.precision, self.regions, self.exchange.support)

    def short_support(self, limits: Limits) -> tuple[float, Support]:
        """The criterion and the first of the `supports` that is as good, with new shares if need be; else the best."""
        tried = []
        for support in self.supports():
            tried.append((self.exchange.value_of(support), support))
            if not tried[-1][0] <= self.objective * (1 + SWAP_AS_GOOD):
                better = merged(self.regions, self.exchange.reweighted(support, limits), 0.0)
                tried.append((self.exchange.value_of(better), better))
            if tried[-1][0] <= self.objective * (1 + SWAP_AS_GOOD):
                break
        return min(tried, key=lambda pair: pair[0])

    def plan_of(self, support: Support) -> Plan:
        """For groups that are not listed, and a resource that is spent in full."""
        (region,) = self.regions
        ((points, shares),) = support
        units = shares * region.capacity(region.space.at(points))
        pairs = zip(points.T, units.tolist(), strict=True)
        groups = [replace(region.space.plan(point).groups[0], units=n) for point, n in pairs]
        return region.space.design.plan_type.of(groups, {})

    def loses_parameters(self, plan: Plan) -> bool:
        problem = self.evaluator.problem
        needs_all = self.evaluator.precision.parts[0].criterion.needs_all
        return not needs_all and bool(lost_parameters(problem, covariance_of(problem, plan)))
