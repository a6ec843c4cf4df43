"""Every limit of the problem file, checked on a finished plan apart from any solver."""

from collections.abc import Iterator

import numpy as np

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.designs.ranges import Limit, Range
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.failures import failure_limits
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.region import excesses, local_scales


def limits_of(problem: Problem, plan: Plan) -> Iterator[Limit]:
    design = problem.design
    noun = plan.noun
    if not design.unlimited:
        most = len(design.group_ranges)
        allowed = Range(most if design.listed else 1, most, 1)
        yield Limit(f"design.{noun}s", f"the number of {noun}s", len(plan.groups), allowed)
    for g, group in enumerate(plan.groups):
        name = f"{noun} {g + 1}"
        for stress, allowed in design.ranges_of(g).stress.items():
            yield Limit(f"stress.{stress}", f"the {stress} of {name}", group.stress[stress], allowed)
        yield from _of_region(problem, group, name)
        yield from design.group_limits(plan, g)
    yield from failure_limits(problem, plan)
    yield from design.total_limits(plan)
    for name, allowed in design.choose.items():
        yield Limit(f"design.choose.{name}", name, plan.chosen[name], allowed)
    if problem.prices.budget is not None:
        yield Limit("cost.budget", "the cost", cost_of(problem, plan).total, Range(0, problem.prices.budget))


def _of_region(problem: Problem, group: Group, name: str) -> Iterator[Limit]:
    design = problem.design
    if not design.region:
        return
    here = zip(excesses(problem, group.stress)[:, 0], local_scales(problem, group.stress)[:, 0], strict=True)
    scales = zip(design.region_scales, design.least_region_scales, strict=True)
    for text, (scale, least), (excess, local) in zip(design.region, scales, here, strict=True):
        subject = f"the excess of {name} over {text!r}"
        size = max(scale * local, least) if local < np.inf else least
        yield Limit("design.region", subject, float(excess * scale), Range(-np.inf, 0), float(size))
