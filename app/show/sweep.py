"""A sweep as a table, with what a change of the key buys, and as CSV."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from adtopt.formulations import tolerances
from adtopt.formulations.advice.trade_off import SweepPoint, TradeOff
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Status
from adtopt.show import precision
from adtopt.show.document import Block, Heading, Paragraph, Table, listed, number, percent, printable, warning_blocks
from adtopt.show.labels import stress_label, time_label, unit_of
from adtopt.show.schedule import is_uneven, uneven_schedules
from adtopt.symbolic.targets import MeanLife, Quantile

_TIMES = {"time", "times", "allowed_times", "interval", "duration", "min_gap"}  # the keys that hold times
_MOST_WARNINGS = 40


def objective_name(sweep: TradeOff) -> str:
    letter = sweep.problem.objective.criterion
    robust = sweep.problem.robust
    if sweep.minimises_cost:
        return "number of units" if sweep.counts_units else "cost"
    return {"worst": "1 / least efficiency", "average": f"mean {letter} criterion"}.get(
        robust or "", f"{letter} criterion"
    )


def _in_currency(problem: Problem, name: str) -> str:
    return f"{name} ({problem.file.currency})" if problem.file.currency else name


def objective_label(sweep: TradeOff) -> str:
    name = objective_name(sweep)
    return _in_currency(sweep.problem, name) if name == "cost" else name


def key_label(sweep: TradeOff) -> str:
    """With the key's unit, where that is known."""
    problem = sweep.problem
    table, *parts = re.findall(r"\w+", sweep.key)
    if table == "cost":
        return _in_currency(problem, sweep.key)
    for stress in problem.stresses:
        if table in ("stress", "design") and stress.name in parts and stress.unit:
            return f"{sweep.key} ({unit_of(stress)})"
    return time_label(problem, sweep.key) if table in ("design", "objective") and _TIMES & {*parts} else sweep.key


def _choices(plan: Plan | None) -> dict[str, list[float]]:
    """A value for each group or step."""
    if plan is None:
        return {}
    groups = plan.groups
    choices = {name: [group.stress[name] for group in groups] for name in groups[0].stress}
    choices["units"] = [profile[0].units for profile in plan.profiles]
    if plan.inspected:
        choices["inspections"] = [group.inspections for group in groups]
    choices["duration"] = [group.duration for group in groups]
    return choices | {name: [value] for name, value in plan.chosen.items()}


def _plan_columns(sweep: TradeOff, digits: int, separator: str) -> dict[str, list[str | None]]:
    rows = [_choices(point.plan) for point in sweep.points]
    return {
        name: [separator.join(number(value, digits) for value in row[name]) if row else None for row in rows]
        for name in next(filter(None, rows), {})
    }


def _binding_keys(point: SweepPoint) -> list[str]:
    return list(dict.fromkeys(one.key for one in point.binding))


def _as_table(columns: Sequence[tuple[str, Sequence[Any]]]) -> Table:
    return Table([name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)))


def _table(sweep: TradeOff) -> Table:
    points = sweep.points
    columns: list[tuple[str, list[Any]]] = [
        (key_label(sweep), [number(point.value, 10) for point in points]),
        ("status", [point.status for point in points]),
        (objective_label(sweep), [point.objective for point in points]),
        ("change (%)", [None if change is None else round(100 * change, 2) for change, _ in sweep.changes]),
    ]
    if any(point.status == Status.BOUNDED for point in points):
        columns.append(("gap (%)", [None if point.gap is None else round(100 * point.gap, 3) for point in points]))
    if any(point.interval for point in points):
        target = sweep.problem.objective.target
        name = time_label(sweep.problem, "interval") if isinstance(target, Quantile | MeanLife) else "interval"
        columns.append((f"target's {name}", [point.interval and precision.ends(point.interval) for point in points]))
        columns.append(("factor", [point.interval and precision.factor(point.interval.factor) for point in points]))
    if any(point.cost for point in points) and not sweep.minimises_cost:
        columns.append((_in_currency(sweep.problem, "cost"), [point.cost for point in points]))
    return _as_table(columns)


def _plans(sweep: TradeOff) -> Table:
    """Each plan's stresses and units, and what else differs between the plans."""
    problem = sweep.problem
    points = sweep.points
    labels = {stress.name: stress_label(problem, stress.name) for stress in problem.stresses} | {"units": "units"}
    shown = {
        name: cells
        for name, cells in _plan_columns(sweep, 4, ", ").items()
        if name in labels or len({*cells} - {None}) > 1
    }
    if all(point.plan is None or all(g.interval for g in point.plan.groups) for point in points):
        intervals = {g.interval for point in points if point.plan for g in point.plan.groups}
        shown = {name: cells for name, cells in shown.items() if name != "duration" or len(intervals) > 1}
    labels["duration"] = time_label(problem, "duration")
    values = (key_label(sweep), [number(point.value, 10) for point in points])
    return _as_table([values, *((labels.get(name, name), cells) for name, cells in shown.items())])


def _span(points: Iterable[SweepPoint]) -> str:
    first, *rest = (number(point.value, 10) for point in points)
    return f"{first} to {rest[-1]}" if rest else first


def _schedules(sweep: TradeOff) -> list[Block]:
    """The uneven ones, which the number of inspections and the duration do not describe."""
    runs = groupby(sweep.points, lambda point: uneven_schedules(sweep.problem, point.plan) if point.plan else [])
    return [Paragraph(f"{sweep.key} = {_span(run)}: {' '.join(sentences)}") for sentences, run in runs if sentences]


def _bought(sweep: TradeOff) -> list[Block]:
    """What going from the worst value to the best one buys, and where the gain ends."""
    solved = [(point.objective, point) for point in sweep.points if point.objective is not None]
    if len(solved) < 2:
        return []
    (most, worst) = max(solved, key=lambda pair: pair[0])
    least = min(objective for objective, _ in solved)
    name = objective_name(sweep)
    as_good = [point for objective, point in solved if objective <= least * (1 + tolerances.OPTIMAL_GAP)]
    if len(as_good) == len(solved):
        return [Paragraph(f"Over these values, {sweep.key} does not change the {name}.")]
    best = min(as_good, key=lambda point: abs(point.value - worst.value))
    text = (
        f"Going from {sweep.key} = {number(worst.value, 10)} to {number(best.value, 10)} lowers the {name} by "
        f"{percent(1 - least / most)}"
    )
    if worst.interval and best.interval and max(worst.interval.factor, best.interval.factor) < math.inf:
        text += f", and takes the factor of the target's interval from {precision.factor(worst.interval.factor)} to "
        text += precision.factor(best.interval.factor)
    text += "."
    if len(as_good) > 1:
        text += f" Nothing more is gained at {_span(point for point in as_good if point is not best)}."
    if any(point.status != Status.OPTIMAL for _, point in solved):
        text += " Not all plans are proven optimal, so a change may be partly the solver's."
    if sweep.problem.robust == "worst":
        text += " Each efficiency is measured against the best plans for the same value."
    return [Paragraph(text, "verdict")]


def _warnings(sweep: TradeOff) -> list[Block]:
    """Each once, with the values whose plans have it. The serious ones come first."""
    values: dict[str, list[str]] = {}
    for point in sweep.points:
        for warning in point.warnings:
            values.setdefault(warning, []).append(number(point.value, 10))
    planned = sum(point.plan is not None for point in sweep.points)
    placed = []
    for warning, own in values.items():
        where = "in every plan" if len(own) == planned > 1 else f"at {sweep.key} = {listed(own)}"
        placed.append(type(warning)(f"{where}, {warning}"))
    serious, notes = warning_blocks(placed)
    more = len(placed) - _MOST_WARNINGS
    rest = [Paragraph(f"{more} more warnings are in the CSV and the JSON.")] if more > 0 else []
    return [*[*serious, *notes][:_MOST_WARNINGS], *rest]


def blocks(sweep: TradeOff) -> list[Block]:
    runs = groupby(sweep.points, lambda point: point.reason or ", ".join(_binding_keys(point)) or "none")
    limits = [(_span(points), keys) for keys, run in runs if (points := list(run))[0].plan]
    failed = groupby((point for point in sweep.points if point.reason), lambda point: point.reason)
    return [
        Heading(sweep.problem.title or f"Sweep of {sweep.key}"),
        _table(sweep),
        *_bought(sweep),
        *([_plans(sweep)] if limits else []),
        *_schedules(sweep),
        *([Table((key_label(sweep), "limits that bind"), limits)] if limits else []),
        *(Paragraph(f"No plan at {_span(points)}: {reason}.") for reason, points in failed),
        *_warnings(sweep),
    ]


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    try:
        float(text)
    except ValueError:
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


def _uneven_times(plan: Plan | None) -> str | None:
    """All times of each group, with a bar between the groups; None if every schedule is even."""
    if plan is None or not any(map(is_uneven, plan.groups)):
        return None
    return " | ".join(" ".join(number(time, 12) for time in group.times) for group in plan.groups)


def as_csv(sweep: TradeOff) -> str:
    """A cell of the plan holds a value for each group, with spaces between them."""
    points = sweep.points
    measures = ("objective", "bound", "gap", "cost", "standard_error")
    columns: list[tuple[str, Iterable[Any]]] = [
        (sweep.key, [point.value for point in points]),
        ("status", [point.status for point in points]),
        *((name, [getattr(point, name) for point in points]) for name in measures),
        *zip(("change", "slope"), zip(*sweep.changes, strict=True), strict=True),
        *_plan_columns(sweep, 12, " ").items(),
        ("binding", [" ".join(_binding_keys(point)) for point in points]),
        ("notes", [point.reason or ". ".join(point.warnings) for point in points]),
    ]
    if any(times := [_uneven_times(point.plan) for point in points]):
        columns.append(("times", times))
    if any(point.interval for point in points):
        for name, field in (("interval_low", "low"), ("interval_high", "high"), ("factor", "factor")):
            columns.append((name, [getattr(point.interval, field, None) for point in points]))
    text = io.StringIO()
    rows = zip(*([name, *cells] for name, cells in columns), strict=True)
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()
