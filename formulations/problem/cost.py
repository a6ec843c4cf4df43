"""What a plan costs."""

from dataclasses import dataclass

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import PriceValues, Problem


@dataclass(frozen=True)
class Cost:
    units: float
    inspections: float
    time: float
    groups: float

    @property
    def total(self) -> float:
        return float(f"{self.units + self.inspections + self.time + self.groups:.14g}")

    @property
    def running(self) -> float:
        """The part that does not grow with the units."""
        return self.time + self.groups


def cost_of(problem: Problem, plan: Plan) -> Cost:
    """A unit is bought once, at the price of its first step. Each group pays its own price, in a shared chamber too."""
    units = inspections = time = groups = 0.0
    paying = _paying_for_time(problem, plan)
    for profile in problem.design.profiles(len(plan.groups)):
        for g in profile:
            group = plan.groups[g]
            prices = problem.prices.at(problem.values(group.stress, plan.chosen))
            prices = PriceValues(*(max(float(price), 0.0) for price in prices))  # 3x − 0.9 may round below 0
            units += prices.unit * group.units * (g == profile[0])
            inspections += prices.reading * group.units * group.inspections
            time += prices.time * group.duration * (g in paying)
            groups += prices.group
    return Cost(units, inspections, time, groups)


def _paying_for_time(problem: Problem, plan: Plan) -> set[int]:
    """All groups; or, where they share chambers, the one that stays longest in each."""
    if not problem.design.shares_chambers:
        return set(range(len(plan.groups)))
    return {max(chamber, key=lambda g: plan.groups[g].duration) for chamber in plan.chambers}
