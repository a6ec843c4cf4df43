"""A plan's table and its inspection times. Only an even schedule is ever shortened."""

from collections.abc import Sequence

import numpy as np

from adtopt.formulations.designs.plan import Group, Plan
from adtopt.formulations.problem.failures import expected_failures
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.show.document import Block, Paragraph, Table, number
from adtopt.show.labels import stress_label, time_label

_EVEN_TIMES_SHOWN = 4
_SAME_GAP = 1e-9  # gaps that differ by less than this share differ only by rounding
_CELL_WIDTH = 60  # a longer list of times goes below the table, where it can wrap
_TYPED_DIGITS = 8  # a time with no more digits than these is taken as typed, and is not rounded


def is_uneven(group: Group) -> bool:
    """Whether the gaps between its start and its inspections differ. Listed times may be even too."""
    if group.interval or group.inspections < 2:
        return False
    gaps = np.diff([group.times[-1] - group.duration, *(time for time in group.times if time > 0)])
    return bool(np.ptp(gaps) > _SAME_GAP * gaps[0])


def _written(times: Sequence[float]) -> list[str]:
    """With enough digits to keep typed times as they are, and all times apart."""
    typed = all(float(f"{time:.{_TYPED_DIGITS}g}") == time for time in times)
    for digits in (_TYPED_DIGITS if typed else 5, 10):
        texts = [number(time, digits) for time in times]
        if len(set(texts)) == len(texts):
            return texts
    return list(map(repr, times))


def _cell(group: Group) -> str | None:
    """The times as they stand in the table; None if they do not fit."""
    if not is_uneven(group) and group.inspections > _EVEN_TIMES_SHOWN:
        first, second, last = _written([*group.times[:2], group.times[-1]])
        return f"{first}, {second}, ..., {last}"
    text = ", ".join(_written(group.times))
    return text if not is_uneven(group) or len(text) <= _CELL_WIDTH else None


def uneven_schedules(problem: Problem, plan: Plan, *, long_only: bool = False) -> list[str]:
    """A sentence with all the times of each uneven schedule."""
    places: dict[tuple[float, ...], list[str]] = {}
    for place, group in enumerate(plan.groups, start=1):
        if is_uneven(group) and not (long_only and _cell(group)):
            places.setdefault(group.times, []).append(str(place))
    return [
        f"Inspect {plan.noun}{'s' * (len(names) > 1)} {', '.join(names)} at these {len(times)} uneven "
        f"{time_label(problem, 'times')}: {', '.join(_written(times))}."
        for times, names in places.items()
    ]


def _table(problem: Problem, plan: Plan) -> Table:
    groups = plan.groups
    names = [stress.name for stress in problem.stresses]
    columns: dict[str, list] = {plan.noun: list(range(1, len(groups) + 1))}
    settings = [dict.fromkeys(names, "any") if needs_no_stress(problem, plan, g) else g.stress for g in groups]
    columns |= {stress_label(problem, name): [setting[name] for setting in settings] for name in names}
    repeated = plan.inspected and not problem.design.read_once
    if groups[0].weight is not None:
        columns["share"] = [round(group.weight or 0.0, 5) for group in groups]
    columns["units"] = [group.units for group in groups]
    if repeated:
        columns["inspections"] = [group.inspections for group in groups]
    if any(group.interval for group in groups):
        columns[time_label(problem, "interval")] = [group.interval for group in groups]
    columns[time_label(problem, "duration")] = [group.duration for group in groups]
    if repeated:
        columns[time_label(problem, "inspect at")] = [_cell(group) or "see below" for group in groups]
    if failures := expected_failures(problem, plan):
        columns["expected failures"] = [float(f"{count:.3g}") if count < 100 else round(count) for count in failures]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def plan_blocks(problem: Problem, plan: Plan) -> list[Block]:
    """The table, and below it the schedules that are too long for it."""
    return [_table(problem, plan), *map(Paragraph, uneven_schedules(problem, plan, long_only=True))]


def choice_sentence(plan: Plan) -> str:
    """Empty if the plan chooses no value."""
    chosen = ", ".join(f"{name} = {number(value)}" for name, value in plan.chosen.items())
    return chosen and f"Choose {chosen}."
