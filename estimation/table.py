"""From a table in any of its forms to a record for each reading."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.estimation.cells import Column, decimal_mark, is_blank, name_of, text_of
from adtopt.estimation.header import SUMMARIES, Form, Header, Wanted, find_header
from adtopt.estimation.sheets import Cell, Sheet, limited
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in, nearest
from adtopt.symbolic.program import evaluate

_HAS_DIGIT = re.compile(r"(?<![^\W_])\d").search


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

    def __init__(self, sheet: Sheet, begin: int, header: Header, wanted: Wanted) -> None:
        self.header, self.lines, self.rows = header, list[int](), list[Sequence[Cell]]()
        self.stress_rows: dict[str, tuple[int, Sequence[Cell]]] = {}  # above the readings, one stress for each unit
        self.skipped: list[int] = []
        stresses = {name_of(s.name): s.name for s in wanted.problem.stresses if header.form is Form.BY_UNIT}
        width, lead = len(header.cells), header.unit if header.time is None else header.time
        named = max(i for i, cell in enumerate(header.cells) if text_of(cell)) + 1
        for line, cells in limited(sheet.rows()):
            if len(cells) != width:
                cells = [*cells, *[None] * (width - len(cells))]
            first = cells[lead or 0]
            plain = type(first) in (int, float) or (isinstance(first, str) and first[:1].isdigit())
            if stresses and not plain and (name := re.split(r" ?[(\[,/]", name_of(first))[0]) in stresses:
                self.stress_rows[stresses[name]] = line, cells
            elif line <= begin or (not (plain and cells[-1] and cells[0]) and self._is_aside(line, cells)):
                continue
            elif not plain and name_of(first) == name_of(header.cells[lead or 0]):
                if list(map(name_of, cells[:named])) != list(map(name_of, header.cells[:named])):
                    raise InputError(f"line {line} starts a table with other columns; keep one table in a file")
            elif (not plain or lead) and self._is_summary(cells[0], first):
                self.skipped.append(line)
            elif sheet.delimiter and len(cells) > named and not all(map(is_blank, cells[named:])):
                raise InputError(f"line {line} has more cells than the header; with decimal commas, separate by ';'")
            else:
                self.lines.append(line)
                self.rows.append(cells)
        if not self.rows:
            raise InputError("the table has a header and no readings")

    def _is_aside(self, line: int, cells: Sequence[Cell]) -> bool:
        """A blank line, a remark, or the units of measurement."""
        filled = [text for cell in cells if not is_blank(text := text_of(cell))]
        if not filled or not any(map(_HAS_DIGIT, filled)):
            self.skipped += [line] * bool(filled and self.rows and filled[0] != text_of(self.header.cells[0]))
            return not filled or name_of(filled[0]) != name_of(self.header.cells[0])
        remark = re.match(r"#(\D|$)", filled[0]) and text_of(cells[0]) == filled[0]
        if remark or (len(filled) == 1 and not filled[0].isdigit()):
            self.skipped += [line] * (not remark)
            return True
        return False

    @staticmethod
    def _is_summary(*cells: Cell) -> bool:
        return any(isinstance(c, str) and c[:1].isalpha() and c.lower().strip(": ") in SUMMARIES for c in cells)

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
    sheet, begin, header = find_header(sheets, wanted)
    body, notes = _Body(sheet, begin, header, wanted), []
    if body.skipped:
        notes.append(f"Lines without readings were left out: {', '.join(map(str, body.skipped[:10]))}.")
    numeric = [i for i in (*header.wide, *header.named.values(), header.time, *header.stress.values()) if i is not None]
    times = list(header.wide.values()) if header.form is Form.BY_TIME else []
    cells = itertools.chain((row[i] for i in numeric for row in body.rows), times)
    mark = wanted.keys.decimal or decimal_mark(cells, sheet.delimiter)
    # Every array has a row for each of the table's, or just one; likewise a column for each column of readings.
    time = body.across("header", begin, times).numbers(mark)[None] if header.time is None else None
    time = body.column(header.time or 0).numbers(mark)[:, None] if time is None else time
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
