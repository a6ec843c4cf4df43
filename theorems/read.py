"""From a theorem's file to a Theorem. Its model is validated as a problem's, at the first values that are tried."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME, names_in, nearest, parse_inequality, symbol
from adtopt.symbolic.keys import validated
from adtopt.symbolic.kinks import Magnitude
from adtopt.theorems import schema as keys
from adtopt.theorems.mixed_regression import mixed_regression
from adtopt.theorems.read_model import exact_mixed, exact_process, is_lifetime, reading_times, regression_for
from adtopt.theorems.regression import FORM_NEEDED
from adtopt.theorems.scope import Scope
from adtopt.theorems.theorem import Claim, Condition, Ends, Span, Theorem, exactly

MAX_LISTED = 10_000  # combinations of listed values
_TARGET_EXISTS = (
    "The verdict is for the values at which the model gives the target. Elsewhere, as where too few units ever reach "
    "the threshold, the claim says nothing."
)
_LEAST_WIDTH = sp.Rational(1, 10**6)  # of a stress, relative to its limits: a fixed one must allow for rounding too


def _span(table: keys.SpanTable, key: str) -> Span:
    if table.values is not None:
        if table.model_fields_set != {"values"}:
            raise InputError(f"{key}: give either values, or limits")
        return Span(values=tuple(sorted(set(table.values))))
    if None not in (table.min, table.above) or None not in (table.max, table.below):
        raise InputError(f"{key}: give one of min and above, and one of max and below")
    low = next(limit for limit in (table.min, table.above, -math.inf) if limit is not None)
    high = next(limit for limit in (table.max, table.below, math.inf) if limit is not None)
    closed = (table.min is not None, table.max is not None)
    if low == high and all(closed):
        return Span(values=(low,))
    if low >= high:
        raise InputError(f"{key}: no value lies between {low:g} and {high:g}")
    return Span(low, high, closed)


def read_theorem(document: Mapping[str, Any], source: Path | None = None) -> Theorem:
    file = validated(keys.TheoremFile, document)
    scope = Scope([*file.parameters, *file.constants, *file.unknowns, *file.stress])
    tables = {"parameters": file.parameters, "constants": file.constants}
    spans = {name: _span(span, f"{key}.{name}") for key, table in tables.items() for name, span in table.items()}
    if math.prod(len(span.values) or 1 for span in spans.values()) > MAX_LISTED:
        raise InputError(f"the listed values make more than {MAX_LISTED} combinations; give ranges instead")
    if not spans:
        raise InputError("[parameters] and [constants] are missing; a theorem needs at least one name")
    if file.unknowns and file.claim.kind != Claim.OPTIMAL:
        raise InputError(f"claim.kind = {file.claim.kind!r} cannot have unknowns; give a formula for each")
    for name, text in file.definitions.items():
        scope.declare(name, scope.formula(text, f"definitions.{name}"))
    claim = Claim(file.claim.kind)
    variable = [*file.unknowns, *file.stress]
    wanted = ("units", "inspections", "measurements") if claim is Claim.CHEAPEST else (*file.stress, "weight")
    groups = []
    for i, entry in enumerate(file.claim.groups):
        for name in sorted(entry.keys() - set(wanted)):
            raise InputError(f"claim.groups[{i}]: unknown key {name[:60]!r}; {nearest(name, wanted)}")
        for name in sorted(set(wanted) - entry.keys()):
            raise InputError(f"claim.groups[{i}].{name} is missing")
        groups.append({name: scope.formula(entry[name], f"claim.groups[{i}].{name}", file.stress) for name in wanted})
    for name in sorted(file.unknowns.keys() - names_in(*(e for group in groups for e in group.values()))):
        raise InputError(f"unknowns.{name} is in no group of the claim")
    theorem = Theorem(
        title=file.title,
        claim=claim,
        spans=spans,
        assumptions=[scope.inequality(text, "claim.assume", variable) for text in file.claim.assume],
        unknowns={name: _limits(scope, table, f"unknowns.{name}", variable) for name, table in file.unknowns.items()},
        groups=groups,
        conditions=(),
        epsilon=file.claim.epsilon,
        expected_to_fail=file.claim.expect == "refuted",
        source=source,
    )
    return (_with_prices if claim is Claim.CHEAPEST else _with_model)(theorem, file, scope)


def _limits(scope: Scope, table: keys.EndsTable, key: str, without: Collection[str]) -> Ends:
    return scope.formula(table.min, f"{key}.min", without), scope.formula(table.max, f"{key}.max", without)


def _with_prices(theorem: Theorem, file: keys.TheoremFile, scope: Scope) -> Theorem:
    idle = (file.model_fields_set & {"model", "objective", "stress"}) | (
        file.design.model_fields_set - {"interval"} | (file.claim.model_fields_set & {"criterion", "derivative"})
    )
    if idle or file.cost is None:
        cause = f"has no use for {min(idle)}" if idle else "needs [cost]"
        raise InputError(f'claim.kind = "cheapest" {cause}; it is about prices, an interval and the groups')
    unit, reading, time = (
        scope.formula(getattr(file.cost, key), f"cost.{key}") for key in keys.TheoremCostTable.model_fields
    )
    time *= scope.formula(file.design.interval or "1", "design.interval")
    requirements = [
        Condition("cost.unit must be positive", unit, ">"),
        Condition("cost.inspection cannot be negative", reading),
        Condition("cost.time and design.interval must be positive", time, ">"),
    ]
    conditions = []
    for i, group in enumerate(theorem.groups, start=1):
        conditions += [Condition(f"group {i} has a positive number of {key}", group[key], ">") for key in group]
        excess = group["units"] * group["inspections"] / group["measurements"] - 1
        conditions.append(Condition(f"units × inspections gives the measurements of group {i}", excess, "="))
    return replace(theorem, prices=(unit, reading, time), requirements=requirements, conditions=conditions)


def _with_model(theorem: Theorem, file: keys.TheoremFile, scope: Scope) -> Theorem:
    if file.model is None or file.objective is None or not file.stress or not file.parameters:
        missing = next(key for key in ("model", "parameters", "stress", "objective") if not getattr(file, key))
        raise InputError(f"[{missing}] is missing; a claim about a design needs it")
    if file.cost is not None or file.objective.at_most is not None or file.objective.within is not None:
        raise InputError('prices and at_most have no bearing on a design of shares; see claim.kind = "cheapest"')
    variable = [*file.unknowns, *file.stress]
    names = [*theorem.spans, *file.stress]
    design = file.design
    stresses = {name: _limits(scope, table, f"stress.{name}", variable) for name, table in file.stress.items()}
    use = {name: scope.formula(table.use, f"stress.{name}.use", variable) for name, table in file.stress.items()}
    region = {text: parse_inequality(text, names, "design.region", exact=True) for text in design.region}
    power = None if file.model.power is None else scope.formula(file.model.power, "model.power", variable)
    if power is not None and (estimated := names_in(power) & set(file.parameters)):
        raise InputError(f"model.power: the power is not estimated; move {min(estimated)} to [constants]")
    interval = scope.formula(design.interval or "1", "design.interval", variable)
    schedule = {"times": design.times} if design.times else {"inspections": 1, "interval": interval}
    document = {
        "title": file.title,
        "model": file.model.model_dump(exclude_unset=True) | ({} if power is None else {"power": power}),
        "parameters": {name: symbol(name) for name in file.parameters},
        "constants": {name: symbol(name) for name in file.constants},
        "stress": {
            name: table.model_dump(exclude_unset=True) | dict(zip(("use", "min", "max"), (use[name], *stresses[name])))  # noqa: B905
            for name, table in file.stress.items()
        },
        "objective": file.objective.model_dump(exclude_unset=True),
        "design": design.model_dump(exclude={"inspections", "interval"}, exclude_none=True)
        | schedule
        | design.model_dump(include={"inspections"} if design.inspections else set())
        | ({"interval": interval} if design.interval else {}),
    }
    requirements = [Condition(f"stress.{name}: min cannot exceed max", b - a) for name, (a, b) in stresses.items()]
    requirements += [
        Condition(f"unknowns.{name}: min cannot exceed max", b - a) for name, (a, b) in theorem.unknowns.items()
    ]
    requirements.append(Condition("design.interval must be positive", interval, ">"))
    regression = None
    mixed = exact_mixed(file, names)
    process = exact_process(file, power, names)
    if model := mixed or process:
        needed = [r for r in model.requirements() if not r.formula.has(TIME)]
        requirements += [Condition(f"{r.key}: {r.reason}", r.formula, ">") for r in needed]
    if process:
        regression = regression_for(process, file.objective, interval, use, names)
    elif mixed:
        scale = sp.Rational(1, design.inspections or 1)  # its terms are those of a whole unit
        regression = mixed_regression(mixed, file.objective, reading_times(design, interval), use, names, scale)
    if regression is None and file.unknowns:
        raise InputError(f"unknowns need {FORM_NEEDED}")
    stated = {key: text for key in ("criterion", "derivative") if (text := getattr(file.claim, key)) is not None}
    if stated and (regression is None or not regression.whole or is_lifetime(file.objective) or file.unknowns):
        raise InputError(
            f"claim.{min(stated)} needs a linear clock, no unknowns, and a target in the drift's parameters"
        )
    readings = exactly(design.total_units) * (design.inspections or 1) * (regression.scale if regression else 1)
    return replace(
        theorem,
        conditions=_design_conditions(theorem, stresses, region),
        stresses=stresses,
        region=list(region.values()),
        requirements=requirements,
        regression=regression,
        stated={
            key: readings * scope.formula(text, f"claim.{key}", file.stress if key == "criterion" else ())
            for key, text in stated.items()
        },
        document=document,
        power=power,
        proviso=_TARGET_EXISTS if mixed and is_lifetime(file.objective) else None,
    )


def _design_conditions(theorem: Theorem, stresses: Mapping[str, Ends], region: Mapping[str, sp.Expr]) -> list:
    conditions = []
    for i, group in enumerate(theorem.groups, start=1):
        for name, (low, high) in stresses.items():
            size = high - low + _LEAST_WIDTH * (Magnitude(low) + Magnitude(high))
            for words, margin in (("least its min", group[name] - low), ("most its max", high - group[name])):
                conditions.append(Condition(f"the {name} of group {i} is at {words}", margin, size=size))
        point = {symbol(name): group[name] for name in stresses}
        for text, excess in region.items():
            size = sp.Add(*(Magnitude(term.xreplace(point)) for term in sp.Add.make_args(excess)))
            conditions.append(Condition(f"group {i} has {text}", -excess.xreplace(point), size=size))
        conditions.append(Condition(f"the weight of group {i} is not negative", group["weight"]))
    return [*conditions, Condition("the weights add up to 1", sum(g["weight"] for g in theorem.groups) - 1, "=")]
