"""How far each choice can go: the file's ranges, cut to what the budget and the totals leave.

Each cut follows from one limit of the file, with every other choice at its most modest value and every price at a
lower bound. So it removes only plans that break that limit, and an empty range proves that there is no plan.
The one exception is stated in the manual: no group has over MAX_UNITS units or MAX_INSPECTIONS inspections.
"""

import math
from dataclasses import replace

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.failures import longest_duration
from adtopt.formulations.decisions.misfit import interval_misfit
from adtopt.formulations.decisions.prices import greatest_prices, least_prices
from adtopt.formulations.designs.keys import MAX_FREE_TIMES, MAX_GROUPS, MAX_INSPECTIONS, MAX_PICKED_TIMES, MAX_UNITS
from adtopt.formulations.designs.ranges import MAX_GRID, GroupRanges
from adtopt.formulations.problem.problem import PriceValues, Problem
from adtopt.symbolic.errors import InputError, NoPlanError

# Without a budget, the cheapest plan is sought up to these multiples of the dearest price or of the least conceivable
# cost, in turn. Dearer plans cannot beat one that is found, so its bound holds for them too. If none is found, that
# says nothing of dearer ones.
_FIRST_FACTORS = (1e8, 1e5, 1e4, 1e3, 1e2)  # the largest under which all grids can be listed
_LATER_FACTORS = (1e16, 1e24)
_LAST_FACTORS = (1e4, 1e2)  # the search may have lost its way among long tests, where a clock has levelled off


def _ratio(amount: float, price: float) -> float:
    return amount / price if price > 0 else math.inf


def _before_too_many_fail(problem: Problem) -> list[GroupRanges]:
    """The file's ranges, with each duration cut to the longest that `design.failed` allows at any stress.

    A step is no longer than if it stood alone only where the others cannot lower the share, which a matched variance
    can. So steps are not cut.
    """
    design = problem.design
    if design.changes_stress and len(design.group_ranges) > 1:
        return list(design.group_ranges)
    cut = [
        replace(ranges, duration=ranges.duration.within(high=longest_duration(problem, ranges)))
        for ranges in design.group_ranges[: None if design.listed else 1]
    ]
    if design.shared:  # every listed group is used
        cut = [replace(own, duration=own.duration.within(high=min(r.duration.high for r in cut))) for own in cut]
    return cut * (len(design.group_ranges) // len(cut))


class _Reach:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.design = problem.design
        self.group_ranges = list(map(self._consistent, _before_too_many_fail(problem)))
        if self.design.unlimited:  # each scenario may want points of its own
            self.group_ranges = self.group_ranges[:1] * max(
                len(self.group_ranges), min(len(self.group_ranges) * len(problem.scenarios), MAX_GROUPS)
            )
        priced = [least_prices(problem, ranges) for ranges in self.group_ranges[: None if self.design.listed else 1]]
        self.prices = priced * (len(self.group_ranges) // len(priced))
        self.profiles = self.design.profiles(len(self.group_ranges))
        for _, *later in self.profiles:  # a unit is bought once
            for g in later:
                self.prices[g] = self.prices[g]._replace(unit=0.0)

    def _consistent(self, ranges: GroupRanges) -> GroupRanges:
        """The ranges with inspections, interval and duration cut to what the other two allow."""
        design = self.design.of_group(ranges)
        zero = design.inspect_at_zero
        units = ranges.units.within(high=design.total_units.high)
        ranges = replace(ranges, units=units, duration=ranges.duration.within(high=design.total_duration.high))
        count = ranges.inspections
        interval = ranges.interval
        duration = ranges.duration
        if design.spacing:
            spaced = design.spacing.consistent(ranges, zero)
            count = spaced.inspections
            duration = spaced.duration
        elif design.evenly_spaced and min(count.high - zero, interval.high) > 0 and duration.low <= duration.high:
            count = count.within(duration.low / interval.high + zero, _ratio(duration.high, interval.low) + zero)
            if count.low <= count.high:
                interval = interval.within(duration.low / (count.high - zero), duration.high / (count.low - zero))
                duration = duration.within(interval.low * (count.low - zero), interval.high * (count.high - zero))
        for key, allowed in {"units": units, "inspections": count, "interval": interval, "duration": duration}.items():
            if allowed.low > allowed.high or (allowed.high <= 0 and not (key == "duration" and design.read_once)):
                misfit = f"design.{key}: no value of it fits the other limits of the design and the budget"
                raise NoPlanError(interval_misfit(self.problem) or misfit)
        return replace(ranges, inspections=count, interval=interval, duration=duration)

    def least_cost(self, g: int) -> float:
        ranges = self.group_ranges[g]
        prices = self.prices[g]
        return ranges.units.low * prices.per_unit(ranges.inspections.low) + prices.running(self._least_paid_time(g))

    def _least_paid_time(self, g: int) -> float:
        """In a shared chamber another group may pay. The plan then still spends the price of this one's duration."""
        return 0.0 if self.design.shares_chambers else self.group_ranges[g].duration.low

    def others(self, g: int) -> list[int]:
        """The other groups or steps that every plan with this one has."""
        return [h for h in range(len(self.group_ranges)) if h != g and self.design.listed]

    def capped(self, g: int, budget: float) -> GroupRanges:
        ranges = self.group_ranges[g]
        prices = self.prices[g]
        design = self.design.of_group(ranges)
        spare = budget * (1 + tolerances.BUDGET) - sum(map(self.least_cost, [g, *self.others(g)]))
        if spare < 0:
            raise NoPlanError(interval_misfit(self.problem) or "cost.budget is too small")
        profile = next(profile for profile in self.profiles if g in profile)
        per_unit = sum(self.prices[h].per_unit(self.group_ranges[h].inspections.low) for h in profile)
        readings = design.total_measurements.high
        most_units = min(ranges.units.low + _ratio(spare, per_unit), readings / ranges.inspections.low)
        most_inspections = min(
            ranges.inspections.low + _ratio(spare, prices.reading * ranges.units.low),
            _ratio(readings, ranges.units.low),
        )
        ranges = replace(
            ranges,
            units=ranges.units.within(high=most_units),
            inspections=ranges.inspections.within(high=most_inspections),
            duration=ranges.duration.within(high=self._least_paid_time(g) + _ratio(spare, prices.time)),
        )
        ranges = self._consistent(ranges)
        timed = "interval" if design.evenly_spaced else "duration"
        for key in ("units", "inspections", *([timed] if design.times is None else [])):
            if getattr(ranges, key).high == math.inf:
                raise InputError(self._unlimited(key))
        most_times = MAX_FREE_TIMES if design.free_spacing else MAX_PICKED_TIMES
        if design.spacing and ranges.inspections.high > most_times:
            how = 'spacing = "free" places' if design.free_spacing else "allowed_times chooses"
            raise InputError(f"design.{how} at most {most_times} inspections; give design.inspections a max")
        from_zero = design.read_once and ranges.duration.low == 0 and not ranges.duration.discrete
        if from_zero and (obstacle := self.problem.observation.obstacle_near_zero()):
            raise InputError(f"design.duration: {obstacle}; give it a min above 0, a step or values")
        units = ranges.units.within(high=MAX_UNITS) if ranges.units.discrete else ranges.units
        ranges = replace(ranges, units=units, inspections=ranges.inspections.within(high=MAX_INSPECTIONS))
        return self._consistent(ranges)

    def _unlimited(self, key: str) -> str:
        price = {"units": "cost.unit", "inspections": "cost.inspection"}.get(key, "cost.time")
        own = "design.total_units" if key == "units" else f"design.{key} a max"
        if getattr(self.problem.prices, price.removeprefix("cost.")) != 0 and self.problem.prices.budget:
            return f"{price} may fall to 0 within the ranges, and then nothing limits the {key}; give {own}"
        return f"nothing limits the {key}, so no plan is best; give cost.budget with a price {price}, or give {own}"


def spending_limits(problem: Problem) -> list[float]:
    """The budget; or, for the cheapest plan without one, the costs up to which it is sought, in turn."""
    if problem.prices.budget is not None or problem.objective.at_most is None:
        return [problem.prices.budget or math.inf]
    reach = _Reach(problem)
    sizes = [max(*prices, reach.least_cost(g)) for g, prices in enumerate(reach.prices)]
    if all(formula == 0 for formula in problem.prices.formulas):
        raise InputError("objective.at_most asks for the cheapest plan, so [cost] needs a price")
    size = max(sizes) or 1.0
    first = next((factor for factor in _FIRST_FACTORS if _is_listable(reach, factor * size)), _FIRST_FACTORS[0])
    lesser = [factor for factor in _LAST_FACTORS if factor < first]
    return [factor * size for factor in (first, *_LATER_FACTORS, *lesser)]


def _is_listable(reach: _Reach, budget: float) -> bool:
    """Whether the ranges with a step, which must be listed, end soon enough under this budget."""
    try:
        group_ranges = [reach.capped(g, budget) for g in range(len(reach.group_ranges))]
    except NoPlanError:
        return False
    choices = (
        r for ranges in group_ranges for r in (ranges.units, ranges.inspections, ranges.interval, ranges.duration)
    )
    return all(r.count <= MAX_GRID for r in choices if r.step and not r.whole)


def spending_limit(problem: Problem) -> float:
    return spending_limits(problem)[0]


def excludes_plans(problem: Problem, limit: float) -> bool:
    """Whether the problem may allow a plan that costs more than `limit`."""
    if limit >= (problem.prices.budget or math.inf):
        return False
    return (
        not sum(_greatest_cost(ranges, greatest_prices(problem, ranges)) for ranges in _Reach(problem).group_ranges)
        <= limit
    )


def _greatest_cost(ranges: GroupRanges, prices: PriceValues) -> float:
    units = min(ranges.units.high, MAX_UNITS) if ranges.units.discrete else ranges.units.high
    readings = units * min(ranges.inspections.high, MAX_INSPECTIONS)
    items = ((prices.unit, units), (prices.reading, readings), (prices.time, ranges.duration.high))
    return prices.group + sum(price * amount for price, amount in items if price)


def reachable(problem: Problem, budget: float) -> tuple[GroupRanges, ...]:
    reach = _Reach(problem)
    return tuple(reach.capped(g, budget) for g in range(len(reach.group_ranges)))
