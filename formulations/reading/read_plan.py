"""From a saved result, or a file with only `groups`, to a Plan."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.formulations.designs.keys import Entry, PlanFile
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.designs.ranges import given
from adtopt.formulations.problem.cost import cost_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.plan_file import (
    completed_entries,
    unknown_keys,
    unused_keys,
    with_stress_table,
)
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest
from adtopt.symbolic.keys import validated


def read_plan(document: Mapping[str, Any], problem: Problem, notes: list[str] | None = None) -> Plan:
    """`notes` gets a sentence for whatever the file says that has no effect."""
    file = validated(PlanFile, with_stress_table(document, problem))
    unknown = list(unknown_keys(document, problem))
    try:
        entries = completed_entries(file, problem)
        plan = _plan(file, entries, problem)
    except InputError as error:
        raise InputError(". Also, ".join([str(error), *unknown])) from None
    if notes is not None:
        notes += [*unknown, *unused_keys(file, entries, plan, problem.design)]
    return plan


def _plan(file: PlanFile, entries: list[Entry], problem: Problem) -> Plan:
    design = problem.design
    groups = design.read_groups(file, entries)
    for unknown in file.chosen.keys() - design.choose.keys():
        raise InputError(f"chosen.{unknown}: the problem does not choose it; {nearest(unknown, design.choose)}")
    chosen = {n: given(file.chosen.get(n), allowed, f"chosen.{n}") for n, allowed in design.choose.items()}
    plan = design.plan_type(tuple(groups), chosen)
    return plan if design.whole_units else _with_total(plan, problem, file.total_units)


def _with_total(plan: Plan, problem: Problem, total: float | None) -> Plan:
    """An approximate plan with `total` units; by default with as many as the problem allows."""

    def scaled(units: float) -> Plan:
        return replace(plan, groups=tuple(replace(g, units=units * (g.weight or 0.0)) for g in plan.groups))

    if total is None:
        design = problem.design
        cost = cost_of(problem, scaled(1.0))
        readings = sum((group.weight or 0.0) * group.inspections for group in plan.groups)
        limits = [design.total_units.high, design.total_measurements.high / readings]
        if problem.prices.budget and cost.total > cost.running:
            limits.append((problem.prices.budget - cost.running) / (cost.total - cost.running))
        total = min(limits)
        if not 0 < total < np.inf:
            raise InputError("the plan lacks total_units, and the problem does not fix it")
    return scaled(total)
