"""A plan as a CSV sheet for the laboratory, which `fit` reads back once it is filled in."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import product

from adtopt.estimation.cells import bare_name, name_of
from adtopt.estimation.header import Form, Wanted
from adtopt.estimation.measures import SECONDS, canonical, time_measure
from adtopt.estimation.reading_formula import reading_formula
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.files import write_whole
from adtopt.report.outputs import check_output
from adtopt.show.document import number
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import NAME
from adtopt.symbolic.program import evaluate

MAX_ROWS = 1_000_000  # a spreadsheet holds few more

# The last column that we fill in is the one after INSPECTION, or else STOP or SCHEDULE.
_INSPECTION = "inspection no."
_STOP = "stop at"
_SCHEDULE = "inspect at"
_WITHDRAW = "take off test once it reaches"
_EVEN_TIMES_LISTED = 12
_PLAIN_UNIT = re.compile(r"[\w°%/·^ .-]{1,20}")
_HYPHENATED = re.compile(rf"{NAME.pattern}(-{NAME.pattern})+")


class SheetNote(UserWarning):
    """Something to know before the sheet is used."""


def _as_text(cell: str) -> str:
    """A spreadsheet takes a cell for a formula by its first character. `fit` drops the apostrophe again."""
    return re.sub(r"^(?=[-=+@])", "'", " ".join(cell.split()))


def _reading_columns(wanted: Wanted, taken: list[str]) -> list[str]:
    """The columns in `data.degradation`. One that bears the whole text as its name serves as well."""
    text = wanted.keys.degradation
    known = {*map(name_of, taken)}
    try:
        inputs = sorted(reading_formula(text, taken, wanted.problem.constants).columns.values(), key=text.find)
    except InputError:
        return [text]
    inputs = [name for name in inputs if name_of(name) not in known]
    return inputs if inputs and not _HYPHENATED.fullmatch(text) else [text]


def _time_unit(problem: Problem, keys: schema.DataTable, plan: Plan) -> tuple[str | None, float]:
    """The unit of the sheet's times, and how many of it make the problem's.

    `fit` converts a column that [data] names `days`, so the sheet's times must then be in days.
    """
    stated = problem.file.time_unit
    named = time_measure(keys.lower if plan.sees_failures and plan.inspected else keys.time)
    source = canonical(stated)
    target = canonical(named)
    if source in SECONDS and target in SECONDS:
        return named, SECONDS[source] / SECONDS[target]
    return stated, 1.0


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and _PLAIN_UNIT.fullmatch(unit) and not time_measure(name) else name


def _withdrawal_column(problem: Problem) -> list[str]:
    return [_WITHDRAW] if problem.design.withdraws else []


def _last_columns(wanted: Wanted, plan: Plan, labelled: bool) -> list[str]:
    problem = wanted.problem
    keys = wanted.keys
    unit = _time_unit(problem, keys, plan)[0] if labelled else None
    time = _with_unit(keys.time, unit)
    if not plan.inspected:
        return [_with_unit(_STOP, unit), time, keys.failed]
    if plan.sees_failures:
        state = [keys.failed] if "failed" in keys.model_fields_set else []  # `fit` then asks for it; it may stay blank
        return [_with_unit(_SCHEDULE, unit), _with_unit(keys.lower, unit), _with_unit(keys.upper, unit), *state]
    readings = _reading_columns(wanted, [keys.unit, keys.time, *problem.file.stress])
    if labelled and problem.file.model.start is not None and readings == [schema.DataTable().degradation]:
        readings = [f"{readings[0]} (the level as read)"]  # the bare name would ask for the change
    return [*_withdrawal_column(problem), _INSPECTION, time, *filter(None, [keys.censored]), *readings]


def _header(problem: Problem, keys: schema.DataTable, plan: Plan) -> list[str]:
    """With the units of the stresses and times, if `fit` still finds each column then."""
    wanted = Wanted(problem, keys)
    names = [stress.name for stress in problem.stresses]
    labels = [f"{s.name} ({s.unit})" if _PLAIN_UNIT.fullmatch(s.unit) else s.name for s in problem.stresses]
    form = Form.LIVES if plan.sees_failures else Form.LONG
    in_intervals = plan.sees_failures and plan.inspected
    last_key = "failed" if plan.sees_failures else "degradation"
    for stresses, labelled in product((labels, names), (True, False)):
        last = _last_columns(wanted, plan, labelled)
        cells = [*map(_as_text, [keys.unit, f"{plan.noun} no.", *stresses, *last])]
        try:
            found = wanted.header(cells)
        except InputError:
            continue
        if not isinstance(found, str) and found.form is form:
            places = [found.unit, *found.stress.values(), found.named.get("lower") if in_intervals else found.time]
            of_time = 3 + len(names) + len(_withdrawal_column(problem))
            if places == [0, *range(2, 2 + len(names)), of_time] and len(cells) - 1 in found.named.values():
                return cells
    raise InputError(
        f"fit could not read a sheet with the columns {', '.join(cells)}; in [data], give each of unit, "
        f"{'lower and upper' if in_intervals else f'time and {last_key}'} a name of its own"
        + ", and leave out failed"
        * (form is Form.LONG and "failed" in keys.model_fields_set)
    )


def _rows(problem: Problem, plan: Plan, keys: schema.DataTable, last_unit: int) -> Iterator[list[str]]:
    mark = keys.decimal or "."
    factor = _time_unit(problem, keys, plan)[1]

    def written(value: float) -> str:
        return f"{value:.10g}".replace(".", mark)

    unit = last_unit
    position = 0
    for profile in plan.profiles:
        rows: list[list[str]] = []
        for group in profile:
            position += 1
            start = [str(position), *(written(group.stress[stress.name]) for stress in problem.stresses)]
            if problem.design.withdraws:
                threshold = evaluate(problem.model.threshold, problem.values(group.stress, plan.chosen))
                start.append(written(problem.signal.level(threshold)))
            times = [written(factor * time) for time in group.times or (group.duration,)]
            if plan.sees_failures:
                shortened = group.interval and len(times) > _EVEN_TIMES_LISTED
                rows.append([*start, " / ".join([*times[:2], "...", times[-1]] if shortened else times)])
            else:
                rows += [[*start, str(i), time] for i, time in enumerate(times, start=len(rows) + 1)]
        for _ in range(round(profile[0].units)):
            unit += 1
            yield from ([str(unit), *row] for row in rows)


def _in_whole_units(plan: Plan) -> Plan:
    whole = plan.in_whole_units()
    rows = sum(round(group.units) * (1 if plan.sees_failures else group.inspections) for group in whole.groups)
    if rows > MAX_ROWS:
        raise InputError(f"the sheet would have {rows:,} rows, and the limit is {MAX_ROWS:,}")
    return whole


def _notes(problem: Problem, plan: Plan, whole: Plan) -> Iterator[str]:
    if whole is not plan:
        units = ", ".join(number(group.units) for group in whole.groups)
        lost = "; a group that got none is left out" * (len(whole.groups) < len(plan.groups))
        yield f"the sheet rounds the shares to {units} units{lost}, and the proof is for the shares"
    for name, value in whole.chosen.items():
        if problem.constants.get(name, value) != value:
            yield f"the plan chooses {name} = {value:.10g}; set that in [constants] before you fit the filled sheet"


def _is_unused(text: str) -> bool:
    """Whether this is a sheet on which nothing has been filled in."""
    try:
        header, *rows = csv.reader(io.StringIO(text), delimiter=";" if " no.;" in text.partition("\n")[0] else ",")
        names = [*map(bare_name, header)]
        of_lives = next((name for name in (_STOP, _SCHEDULE) if name in names), None)
        first = names.index(of_lives) + 1 if of_lives else names.index(_INSPECTION) + 2
    except (ValueError, csv.Error):
        return False
    return not any(any(row[first:]) for row in rows)


def check_sheet(path: str | os.PathLike[str]) -> None:
    """Raise an InputError unless a sheet can be written there. Readings are never written over."""
    check_output(path, "a blank sheet", (".csv",), _is_unused)


def write_sheet(problem: Problem, plan: Plan, path: str | os.PathLike[str], taken: Iterable[str] = ()) -> None:
    """The units are numbered on from the `taken` names, so that the sheet can be joined to an earlier table."""
    check_sheet(path)
    last_unit = max((int(name) for name in taken if name.isdecimal()), default=0)
    keys = problem.file.data or schema.DataTable()
    whole = _in_whole_units(plan)
    text = io.StringIO()
    header = _header(problem, keys, whole)
    writer = csv.writer(text, delimiter=";" if keys.decimal == "," else ",")
    writer.writerow(header)
    writer.writerows(row + [""] * (len(header) - len(row)) for row in _rows(problem, whole, keys, last_unit))
    # Excel takes a file for UTF-8 only by its byte order mark.
    encoding = keys.encoding or ("utf-8" if "".join(header).isascii() else "utf-8-sig")
    try:
        content = text.getvalue().encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"data.encoding = {encoding!r}: the columns' names cannot be written in it") from None
    write_whole(path, content)
    for note in _notes(problem, plan, whole):
        warnings.warn(note, SheetNote, stacklevel=3)
