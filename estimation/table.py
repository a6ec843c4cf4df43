"""From a table in any of its forms to a record for each reading."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.estimation.cells import Column, bare_name, decimal_mark, is_blank, name_of, text_of
from adtopt.estimation.header import SUMMARIES, Form, Found, Header, Wanted, find_header
from adtopt.estimation.sheets import Cell, Sheet, limited
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in, nearest
from adtopt.symbolic.program import evaluate

_STARTS_NUMBER = re.compile(r"[-+]?[.,]?\d").match


@dataclass(frozen=True, eq=False)
class Records:
    """In the table's order. NaN stands for a blank cell."""

    form: Form
    labels: Sequence[str]
    line: np.ndarray
    unit: np.ndarray  # an index into `labels`
    time: np.ndarray
    stress: Mapping[str, np.ndarray]
    reading: np.ndarray  # the degradation; in a life test, whether the unit failed
    notes: tuple[str, ...]


class _Body:
    """The rows below the header, without blank lines, remarks, summaries and repeats of the header."""

    def __init__(self, found: Found, wanted: Wanted) -> None:
        self.header = header = found.header
        self.lines: list[int] = []
        self.rows: list[Sequence[Cell]] = []
        self.skipped: list[int] = []
        self.stress_rows: dict[str, tuple[int, Sequence[Cell]]] = {}  # with a stress for each unit's column
        self._lead = (header.unit if header.time is None else header.time) or 0
        self._time = name_of(wanted.keys.time)
        stresses = {name_of(s.name): s.name for s in wanted.problem.stresses if header.form is Form.BY_UNIT}
        named = max(i for i, cell in enumerate(header.cells) if text_of(cell)) + 1
        for line, cells in limited(found.sheet.rows()):
            if len(cells) < len(header.cells):
                cells = [*cells, *[None] * (len(header.cells) - len(cells))]
            if not self._is_plain(cells):
                if stresses and (name := bare_name(cells[self._lead])) in stresses:
                    self.stress_rows[stresses[name]] = line, cells
                    continue
                if line > found.line and self._is_aside(line, cells):
                    continue
            if line > found.line:
                if found.sheet.delimiter and len(cells) > named and not all(map(is_blank, cells[named:])):
                    raise InputError(
                        f"line {line} has more cells than the header; with decimal commas, separate by ';'"
                    )
                self.lines.append(line)
                self.rows.append(cells)
        if not self.rows:
            raise InputError("the table has a header and no readings")

    def _is_plain(self, cells: Sequence[Cell]) -> bool:
        """A quick test that nearly every row of readings passes."""
        lead, first = cells[self._lead], cells[0]
        numeric = lead[:1].isdigit() if isinstance(lead, str) else lead is not None
        return (
            numeric
            and cells[1] not in (None, "")
            and not (isinstance(first, str) and first[:1].isalpha() and first.lower() in SUMMARIES)
        )

    def _is_aside(self, line: int, cells: Sequence[Cell]) -> bool:
        filled, header = [text for cell in cells if not is_blank(text := text_of(cell))], self.header.cells
        if not filled or filled[0].startswith(("# ", "```")):
            return True
        if (lead := name_of(cells[self._lead])) and lead in (name_of(header[self._lead]), self._time):
            if list(map(name_of, cells[: len(header)])) != list(map(name_of, header)):
                raise InputError(f"line {line} is another header; keep one table, with one row of names, in a file")
            return True
        wordy = not any(character.isdigit() for text in filled for character in text)
        if wordy and not self.rows:  # the units of measurement
            return True
        if aside := wordy or len(filled) == 1 or bool({name_of(cells[0]), lead} & SUMMARIES):
            self.skipped.append(line)
        return aside

    def unread(self) -> list[str]:
        """The columns of a wide table that hold numbers, but have no time or unit at their head."""
        header = self.header
        others = sorted(set(range(len(header.cells))) - {header.unit, *header.numeric}) if header.wide else []
        return [
            repr(text_of(header.cells[i])[:30]) if text_of(header.cells[i]) else f"column {i + 1}"
            for i in others
            if any(_STARTS_NUMBER(text_of(row[i])) for row in self.rows)
        ]

    def column(self, index: int) -> Column:
        return Column(text_of(self.header.cells[index]), [row[index] for row in self.rows], self.lines.__getitem__)

    def across(self, name: str, line: int, cells: Sequence[Cell]) -> Column:
        return Column(name, cells, lambda _: line)


def filled_down(values: np.ndarray) -> np.ndarray:
    """Each blank takes the value before it, as under a merged cell."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _units(body: _Body, header: Header, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    if header.form is Form.BY_UNIT:
        return np.arange(len(header.wide))[None], [text_of(cell) for cell in header.wide.values()]
    if header.unit is None:
        if header.form is Form.LONG:
            notes.append("No column names the unit, so all rows were taken to be one unit. If not, set data.unit.")
            return np.zeros((1, 1), int), ["1"]
        return np.arange(len(body.rows))[:, None], [f"in line {line}" for line in body.lines]
    column = body.column(header.unit)
    codes, labels = column.codes()
    if (blank := np.isnan(codes)).any():
        if blank[0] or header.form is not Form.LONG:
            raise column.error(int(blank.argmax()), "is blank; name the unit")
        notes.append(f"Rows without a unit ({blank.sum()}) were taken to belong to the unit above them.")
    return filled_down(codes).astype(int)[:, None], labels


def _stresses(body: _Body, header: Header, wanted: Wanted, mark: str) -> dict[str, np.ndarray]:
    levels = {}
    for stress in wanted.problem.stresses:
        if stress.name in header.stress:
            levels[stress.name] = body.column(header.stress[stress.name]).numbers(mark)[:, None]
        elif stress.name in body.stress_rows:
            line, cells = body.stress_rows[stress.name]
            levels[stress.name] = body.across(stress.name, line, [cells[i] for i in header.wide]).numbers(mark)[None]
        elif stress.range.fixed:
            levels[stress.name] = np.full((1, 1), stress.range.low)
        else:
            known = [text_of(cell)[:30] for cell in header.cells if not is_blank(cell)][:20]
            place = "column, and no row," if header.form is Form.BY_UNIT else "column"
            raise InputError(f"the table has no {place} for the stress {stress.name!r}; {nearest(stress.name, known)}")
    return levels


def read_records(sheets: Sequence[Sheet], wanted: Wanted) -> Records:
    found = find_header(sheets, wanted)
    header, body, notes = found.header, _Body(found, wanted), []
    if body.skipped:
        notes.append(f"Lines without readings were left out: {', '.join(map(str, body.skipped[:10]))}.")
    if unread := body.unread():
        notes.append(f"Columns that name no time or unit were left out: {', '.join(unread[:10])}.")
    times = list(header.wide.values()) if header.form is Form.BY_TIME else []
    stress_cells = (cells[i] for _, cells in body.stress_rows.values() for i in header.wide)
    cells = itertools.chain((row[i] for i in header.numeric for row in body.rows), times, stress_cells)
    mark = wanted.keys.decimal or decimal_mark(cells, found.sheet.delimiter)
    # Every array has a row for each of the table's, or just one; likewise a column for each column of readings.
    if header.time is None:
        time = body.across("header", found.line, times).numbers(mark)[None]
    else:
        time = body.column(header.time).numbers(mark)[:, None]
    inputs = {
        name: (body.column(i).flags() if header.form is Form.LIVES else body.column(i).numbers(mark))[:, None]
        for name, i in header.named.items()
    }
    for name in names_in(header.formula) - inputs.keys() - wanted.problem.constants.keys():
        inputs[name] = np.column_stack([body.column(i).numbers(mark) for i in header.wide])
    reading = evaluate(header.formula, {**wanted.problem.constants, **inputs})
    present = np.isfinite(sum(inputs.values()))
    if (wrong := present & ~np.isfinite(reading)).any():
        line = body.lines[int(wrong.any(axis=1).argmax())]
        raise InputError(f"line {line}: data.degradation = {wanted.keys.degradation!r} has no finite value there")
    unit, labels = _units(body, header, notes)
    levels = _stresses(body, header, wanted, mark)
    columns = np.array(body.lines)[:, None], unit, time, np.where(present, reading, math.nan), *levels.values()
    lines, unit, time, reading, *stress = (column.ravel() for column in np.broadcast_arrays(*columns))
    return Records(header.form, labels, lines, unit, time, dict(zip(levels, stress, strict=True)), reading, (*notes,))
