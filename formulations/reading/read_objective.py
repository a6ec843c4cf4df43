"""From the [objective] table to an Objective."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from adtopt.formulations.designs.keys import MAX_SIZE
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Objective, Problem
from adtopt.symbolic import targets
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import parse
from adtopt.symbolic.laws.law import Law


def read_objective(table: schema.ObjectiveTable, model: Law, names: Collection[str]) -> Objective:
    _check_interval(table)
    if table.target is None and not CRITERIA[table.criterion].needs_all:
        raise InputError("objective.target is missing; V needs quantile, reliability, mean or a formula")
    word = (table.target or "").strip().lower()
    if word in names and word in ("quantile", "reliability", "mean"):
        raise InputError(
            f"objective.target = {word!r} is both a lifetime target and a name; for the name write '({word})'"
        )
    target: targets.Target | None = None
    if word == "quantile" and table.p is not None:
        target = targets.Quantile(model, table.p)
    elif word == "reliability" and table.time is not None:
        target = targets.Reliability(model, table.time)
    elif word == "mean":
        if obstacle := model.mean_life_obstacle:
            raise InputError(f'objective.target = "mean": {obstacle}; use target = "quantile" with p = 0.5')
        target = targets.MeanLife(model)
    if target is not None and not model.has_lifetime:
        raise InputError(f"model.threshold is missing; the {word} needs it")
    if table.target is not None and word not in ("quantile", "reliability", "mean"):
        formula = parse(table.target, {*names, "quantile", "reliability", "mean"}, "objective.target")
        if unknown := {s.name for s in formula.free_symbols} - set(names):
            raise InputError(f"objective.target = {table.target!r}: {min(unknown)} cannot be part of a formula")
        target = targets.FormulaTarget(model, formula, table.target, keeps_sign=table.within is not None)
    for key, owner, example in (("p", "quantile", "0.1 for the B10 life"), ("time", "reliability", "5000")):
        if getattr(table, key) is None and word == owner:
            raise InputError(f'objective.{key} is missing; target = "{owner}" needs it, such as {key} = {example}')
        if getattr(table, key) is not None and word != owner:
            raise InputError(f'objective.{key} goes only with target = "{owner}"; leave it out')
    return Objective(table.criterion, target, table.at_most, table.within, table.confidence)


def _check_interval(table: schema.ObjectiveTable) -> None:
    level = table.confidence
    if not 0.5 <= level < 1:
        meant = level / 100 if 50 <= level < 100 else 1 - level if 0 < level <= 0.2 else 0.95
        raise InputError(
            f"objective.confidence = {level:g}: it is a share from 0.5 to below 1; for {100 * meant:g}% write {meant:g}"
        )
    if "confidence" in table.model_fields_set and table.target is None:
        raise InputError("objective.confidence is the level of a target's interval; give objective.target as well")
    if table.within is None:
        return
    if table.at_most is not None:
        raise InputError("objective.within and objective.at_most both say how precise the plan must be; give one")
    if CRITERIA[table.criterion].needs_all:
        raise InputError('objective.within limits the interval of one target, so it needs criterion = "V"')
    if not 1 < table.within < MAX_SIZE:
        share = table.within if 0 < table.within < 1 else 0.25
        raise InputError(
            f"objective.within = {table.within:g}: it is a factor above 1; "
            f"for about ±{100 * share:g}% write {1 + share:g}"
        )


def with_units_counted(problem: Problem) -> Problem:
    """Without any price, `within` asks for the fewest units."""
    prices = problem.prices
    if not (problem.stated_objective and problem.objective.within) or any(price != 0 for price in prices.formulas):
        return problem
    if prices.budget is not None:
        raise InputError("cost.budget limits nothing without a price; give cost.unit, or leave the budget out")
    return replace(problem, prices=replace(prices, unit=sp.S.One, counts_units=True))
