"""What a plan costs."""

from dataclasses import dataclass

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem


@dataclass(frozen=True)
class Cost:
    units: float
    inspections: float
    time: float

    @property
    def total(self) -> float:
        return float(f"{self.units + self.inspections + self.time:.14g}")


def cost_of(problem: Problem, plan: Plan) -> Cost:
    """A unit is bought once, at the price of its first step."""
    units = inspections = time = 0.0
    paying = _paying_for_time(problem, plan)
    for profile in problem.design.profiles(len(plan.groups)):
        for g in profile:
            group = plan.groups[g]
            prices = problem.prices.at(problem.values(group.stress, plan.chosen))
            of_unit, of_reading, of_time = (max(float(price), 0.0) for price in prices)  # 3x − 0.9 may round below 0
            units += of_unit * group.units * (g == profile[0])
            inspections += of_reading * group.units * group.inspections
            time += of_time * group.duration * (g in paying)
    return Cost(units, inspections, time)


def _paying_for_time(problem: Problem, plan: Plan) -> set[int]:
    """All groups; or, where they share chambers, the one that stays longest in each."""
    if not problem.design.shares_chambers:
        return set(range(len(plan.groups)))
    return {max(chamber, key=lambda g: plan.groups[g].duration) for chamber in plan.chambers}
