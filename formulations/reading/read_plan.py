"""From a saved result, or a file with only `groups`, to a Plan."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from adtopt.formulations import tolerances
from adtopt.formulations.cost import cost_of
from adtopt.formulations.plan import Group, Plan, even_times
from adtopt.formulations.problem import Kind, Problem, Range, Slot
from adtopt.formulations.reading import schema
from adtopt.formulations.reading.read_design import check_size
from adtopt.formulations.reading.schema import Number, Positive
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

_ROUNDED = 1e-3  # typed shares and intervals may disagree with their total by this much


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a whole number")
    return value


_Whole = Annotated[int, BeforeValidator(_not_boolean)]


class _Entry(schema.Section):
    """A stress may also stand beside the other keys, as in a problem file."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]

    stress: dict[str, Number] = Field(default_factory=dict)
    units: Annotated[_Whole, Field(ge=1, le=schema.MAX_UNITS)] | None = None
    weight: Annotated[Number, Field(ge=0)] | None = None
    inspections: Annotated[_Whole, Field(ge=1, le=schema.MAX_INSPECTIONS)] | None = None
    interval: Positive | None = None
    duration: Positive | None = None
    times: Annotated[list[Number], Field(min_length=1, max_length=schema.MAX_INSPECTIONS)] | None = None


class _PlanFile(schema.Section):
    model_config = ConfigDict(extra="ignore")  # the rest of a saved result

    format: Literal[1] = 1
    groups: Annotated[list[_Entry], Field(min_length=1, max_length=schema.MAX_VALUES)] | None = None
    steps: Annotated[list[_Entry], Field(min_length=1, max_length=schema.MAX_GROUPS)] | None = None
    units: Annotated[_Whole, Field(ge=1, le=schema.MAX_UNITS)] | None = None
    total_units: Positive | None = None
    chosen: dict[str, Number] = Field(default_factory=dict)


def _given(value: float | None, allowed: Range, key: str) -> float:
    if value is None and not allowed.fixed:
        raise InputError(f"the plan lacks {key}, and the problem does not fix it")
    return allowed.low if value is None else value


def _schedule(entry: _Entry, slot: Slot, problem: Problem, begun: float, key: str) -> tuple[tuple[float, ...], Any]:
    """The times, and the interval if they are evenly spaced."""
    design, interval = problem.design, entry.interval
    if times := entry.times or (design.times if interval is None else None):
        if times[0] < begun or times[-1] <= begun or any(a >= b for a, b in pairwise(times)):
            raise InputError(f"{key}.times must rise, from {begun:g} or later")
        gaps = np.diff([begun, *(time for time in times if time > begun)])
        even = np.ptp(gaps) <= tolerances.FEASIBILITY * gaps[0]
        if entry.inspections not in (None, len(times)) or (interval and not np.allclose(gaps, interval, _ROUNDED, 0)):
            raise InputError(f"{key}: times disagree with inspections or interval; leave out one or the other")
        return tuple(times), float(gaps[0]) if even else None
    interval = interval or (slot.interval.low if slot.interval.fixed else None)
    duration = entry.duration or (slot.duration.low if slot.duration.fixed else None)
    implied = round(duration / interval) + design.inspect_at_zero if duration and interval else None
    count = entry.inspections or round(
        _given(None if slot.inspections.fixed else implied, slot.inspections, f"{key}.inspections")
    )
    gaps_count = count - design.inspect_at_zero
    if not 1 <= gaps_count <= schema.MAX_INSPECTIONS:
        raise InputError(f"{key}: it needs between 1 and {schema.MAX_INSPECTIONS} inspections after time 0")
    if (
        duration
        and not slot.interval.fixed
        and abs((interval or duration / gaps_count) * gaps_count / duration - 1) < _ROUNDED
    ):
        interval = duration / gaps_count
    interval = _given(interval, slot.interval, f"{key}.interval or times")
    return even_times(count, interval, design.inspect_at_zero, begun), interval


def read_plan(document: Mapping[str, Any], problem: Problem) -> Plan:
    file, design = schema.validated(_PlanFile, document), problem.design
    name = "steps" if design.kind is Kind.STEP else "groups"
    entries: list[_Entry] | None = getattr(file, name)
    if entries is None:
        raise InputError(f"the plan has no {name}; this problem is of the kind {design.kind.value}")
    shares = design.kind is Kind.APPROXIMATE
    amounts = [entry.weight if entry.weight is not None else entry.units or 0 for entry in entries]
    if shares and not all(entry.units for entry in entries) and abs(sum(amounts) - 1) > _ROUNDED * len(entries):
        raise InputError(f"the plan's weights add up to {sum(amounts):g}; they must add up to 1")
    groups, begun = [], 0.0
    for i, entry in enumerate(entries):
        key, slot = f"{name}[{i}]", design.slots[min(i, len(design.slots) - 1)]
        levels = entry.stress | (entry.model_extra or {})
        for twice in entry.stress.keys() & (entry.model_extra or {}).keys():
            raise InputError(f"{key}: the stress {twice!r} is given twice")
        for field, value in (("interval", entry.interval), ("duration", entry.duration), *levels.items()):
            check_size(value, f"{key}.{field}")
        for time in entry.times or ():
            check_size(time, f"{key}.times")
        for unknown in levels.keys() - slot.stress.keys():
            raise InputError(
                f"{key}: unknown key {unknown!r}; {nearest(unknown, [*slot.stress, *_Entry.model_fields])}"
            )
        stress = {s: _given(levels.get(s), allowed, f"{key}.stress.{s}") for s, allowed in slot.stress.items()}
        weight = amounts[i] / sum(amounts) if shares else None
        only = design.total_units if len(entries) == 1 or design.kind is Kind.STEP else Range()
        allowed = only if only.fixed else slot.units
        units = weight if weight is not None else _given(entry.units or file.units, allowed, f"{key}.units")
        if design.kind is Kind.LIFE:
            groups.append(Group(stress, units, _given(entry.duration, slot.duration, f"{key}.duration")))
            continue
        times, interval = _schedule(entry, slot, problem, begun, key)
        if entry.duration and abs((times[-1] - begun) / entry.duration - 1) > _ROUNDED:
            raise InputError(
                f"{key}.duration = {entry.duration:g}, but its last inspection is at {times[-1] - begun:g}"
            )
        groups.append(Group(stress, units, times[-1] - begun, times, interval, weight))
        begun = times[-1] if design.kind is Kind.STEP else 0.0
    if design.kind is Kind.STEP and len({group.units for group in groups}) > 1:
        raise InputError("steps: all units go through all steps, so give units once")
    for unknown in file.chosen.keys() - design.choose.keys():
        raise InputError(f"chosen.{unknown}: the problem does not choose it; {nearest(unknown, design.choose)}")
    chosen = {n: _given(file.chosen.get(n), allowed, f"chosen.{n}") for n, allowed in design.choose.items()}
    plan = Plan(design.kind, tuple(groups), chosen)
    return _with_total(plan, problem, file.total_units) if shares else plan


def _with_total(plan: Plan, problem: Problem, total: float | None) -> Plan:
    """An approximate plan with `total` units; by default with as many as the problem allows."""

    def scaled(units: float) -> Plan:
        return replace(plan, groups=tuple(replace(g, units=units * (g.weight or 0.0)) for g in plan.groups))

    if total is None:
        design, cost = problem.design, cost_of(problem, scaled(1.0))
        limits = [design.total_units.high, design.total_measurements.high / plan.groups[0].inspections]
        if problem.prices.budget and cost.total > cost.time:
            limits.append((problem.prices.budget - cost.time) / (cost.total - cost.time))
        total = min(limits)
        if not 0 < total < np.inf:
            raise InputError("the plan lacks total_units, and the problem does not fix it")
    return scaled(total)
