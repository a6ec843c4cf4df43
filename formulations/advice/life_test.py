"""The life test that would give the same precision as a degradation test."""

from dataclasses import replace
from typing import Any

from adtopt.formulations.designs.life_test import LifeTest
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.assess import assess
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.read import revised
from adtopt.formulations.reading.read_model import read_model
from adtopt.formulations.reading.soundness import check_earlier
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in


def check_comparable(problem: Problem) -> None:
    if problem.design.sees_failures:
        raise InputError("design.kind: this is a life test already; give the degradation test to compare it with")
    if CRITERIA[problem.objective.criterion].needs_all:
        raise InputError('objective.criterion: the two tests are compared by the variance of one target; use "V"')
    if not problem.model.has_lifetime:
        raise InputError("model.threshold is missing; a life test needs it")
    if obstacle := problem.model.life_test_obstacle:
        raise InputError(f"model.path: there is no life test to compare with, since {obstacle}")


def life_test_like(
    problem: Problem, plan: Plan, duration: float | None = None, unit_price: float | None = None
) -> Problem:
    """The problem of the cheapest life test that estimates the target as well as `plan`, at the planning values.

    It has a group at each of the plan's stresses and no limit on units or money. All groups end at `duration`, by
    default when the plan does. What the plan bought stays as it is, and what only readings depend on is dropped.
    Earlier data count for both tests, and then the model stays whole.
    """
    check_comparable(problem)
    end = max(sum(group.duration for group in profile) for profile in plan.profiles) if duration is None else duration
    values = {**problem.parameters, **problem.constants, **plan.chosen}
    stresses = dict.fromkeys(tuple(group.stress.items()) for group in plan.groups)
    unread: dict[str, Any] = dict.fromkeys(() if problem.earlier else problem.model.gauge_keys)
    model = read_model(problem.file.model.model_copy(update=unread), problem.model.names, problem.use_values())
    estimated = names_in(*model.formulas()) & problem.parameters.keys()
    cost = problem.document.get("cost", {})
    running = {key: cost.get(key, 0) for key in ("time", "group")}
    cost = {"unit": cost.get("unit", 1) if unit_price is None else unit_price, **running}
    changes = {
        **{f"model.{key}": None for key in unread},
        "parameters": {name: value for name, value in values.items() if name in estimated},
        "constants": {name: value for name, value in values.items() if name not in estimated},
        "objective.at_most": assess(problem, plan).criterion,
        "objective.within": None,
        "design": {"kind": LifeTest.kind, "groups": [dict(stress) for stress in stresses], "duration": end},
        "cost": cost,
        "uncertainty": None,
        "data": None,
    }
    bought = {name: problem.constants[name] for name in plan.chosen} if problem.earlier else {}
    life = replace(revised(problem, changes), kept=tuple(replace(test, chosen=bought) for test in problem.earlier))
    check_earlier(life)
    return life
