"""From a table in any of its forms to a record for each reading or life.

Until they are broadcast, arrays have a row for each of the table's, or just one; likewise a column for each column of
readings.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from adtopt.estimation.body import Body
from adtopt.estimation.cells import Column, bare_name, decimal_mark, name_of, number_and_unit, text_of
from adtopt.estimation.censoring import censoring_of, signed_sides, through_formula, without_signs
from adtopt.estimation.header import Form, Found, Wanted, find_headers, kind_of_name
from adtopt.estimation.kinds import takes_censored
from adtopt.estimation.lives import read_lives
from adtopt.estimation.measures import agreed, canonical, split_measure
from adtopt.estimation.reading_formula import ReadingFormula
from adtopt.estimation.records import Records, filled_down, joined
from adtopt.estimation.sheets import Sheet, check_size
from adtopt.estimation.stresses import stresses_of
from adtopt.estimation.times import Times, read_moments, read_times
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.program import evaluate

_OTHER_SCALE = 5  # initial values this many times all later readings are levels, and those readings changes


def read_records(sheets: Sequence[Sheet], wanted: Wanted, notes: list[str]) -> Records:
    tables = find_headers(sheets, wanted, notes)
    parts = dict[str, Records]()
    said = dict[str, list[str]]()
    cells = 0
    for found in tables:
        name = found.sheet.name or ""
        own = list[str]()
        try:
            part = _TableReader(found, wanted, several=len(tables) > 1, notes=own).records()
        except InputError as error:
            raise (InputError(f"sheet {name!r}: {error}") if len(tables) > 1 else error) from None
        for note in dict.fromkeys(own):
            said.setdefault(note, []).append(name)
        if part is not None:
            parts[name] = part
            cells += len(part.time) if found.header.wide else len(part.time) * len(found.header.cells)
            check_size(0, cells)
    if not parts:
        raise InputError("the table has a header and no readings")
    for note, where in said.items():
        notes.append(note if len(where) == len(tables) else f"In {', '.join(map(repr, where[:10]))}: {note}")
    if len(parts) == 1:
        return next(iter(parts.values()))
    names = ", ".join(map(repr, list(parts)[:10])) + (", ..." if len(parts) > 10 else "")
    notes.append(f"The sheets {names} were read as one test. To read only one, name it in data.sheet.")
    return joined(parts)


def _odd_names(labels: Sequence[str]) -> list[str]:
    """Those that differ from the commonest kind by more than numbers and single letters."""
    kinds = list(map(kind_of_name, labels))
    ((usual, count),) = Counter(kinds).most_common(1)
    return [label for label, kind in zip(labels, kinds, strict=True) if kind != usual or count == 1]


def _varies(values: np.ndarray, unit: np.ndarray, stress: Mapping[str, np.ndarray]) -> bool:
    """Whether some unit has several of these values at one stress."""
    rows = np.column_stack([unit, *stress.values(), values])[~np.isnan(values)]
    distinct = np.unique(np.nan_to_num(rows), axis=0)
    return bool(np.all(distinct[1:, :-1] == distinct[:-1, :-1], axis=1).any())


class _TableReader:
    def __init__(self, found: Found, wanted: Wanted, several: bool, notes: list[str]) -> None:
        self.found = found
        self.header = found.header
        self.wanted = wanted
        self.notes = notes
        self.problem = wanted.problem
        self.body = Body(found, wanted)
        self.sheet = f" of sheet {found.sheet.name!r}" if several else ""
        self.mark = wanted.keys.decimal or self._decimal_mark()

    def _decimal_mark(self) -> str:
        header = self.header
        body = self.body
        times = header.wide.values() if header.form is Form.BY_TIME else ()
        stresses = (cells[i] for rows in body.stress_rows.values() for _, cells in rows for i in header.wide)
        cells = itertools.chain((row[i] for i in header.numeric for row in body.rows), times, stresses)
        return decimal_mark(cells, self.found.sheet.delimiter)

    def records(self) -> Records | None:
        """None if there is only a header."""
        if not self.body.rows:
            return None
        self.notes += self.body.notes()
        return self._lives() if self.header.formula is None else self._readings(self.header.formula)

    def _assembled(self, times: Times, reading: np.ndarray, measure: str | None = None) -> Records:
        unit, labels = self._units()
        levels = stresses_of(self.body, self.problem, self.mark, self.notes)
        columns = np.array(self.body.lines)[:, None], unit, times.values, reading, *levels.values()
        lines, unit, time, reading, *stress = (column.ravel() for column in np.broadcast_arrays(*columns))
        by_name = dict(zip(levels, stress, strict=True))
        measures = (times.measure, canonical(measure))
        return Records(self.header.form, labels, lines, unit, time, by_name, reading, times.dated, measures)

    def _lives(self) -> Records:
        stated = "failed" in self.wanted.keys.model_fields_set
        lives = read_lives(self.body, self.mark, self.problem.file.time_unit, stated, self.notes)
        records = self._assembled(Times(lives.time[:, None], measure=lives.measure), lives.failed[:, None])
        return replace(records, count=lives.count, lower=lives.lower)

    def _readings(self, formula: ReadingFormula) -> Records:
        header = self.header
        times = self._times()
        columns = {name: self.body.column(i) for name, i in header.named.items()}
        sides = {name: self._sides(column) for name, column in columns.items()}
        measured = {name: self._bare(column).measured(self.mark) for name, column in columns.items()}
        inputs = {name: values[:, None] for name, (values, _) in measured.items()}
        measures = [agreed(columns[name].name, (columns[name].measure, unit)) for name, (_, unit) in measured.items()]
        for name in formula.columns.keys() - inputs.keys():
            series = [self.body.column(i) for i in header.wide]
            sides[name] = np.hstack([self._sides(column) for column in series])
            wide = [self._bare(column).measured(self.mark) for column in series]
            inputs[name] = np.column_stack([values for values, _ in wide])
            measures = [self._one_measure([unit for _, unit in wide])]
        self._note_shadowed(formula)
        reading = self._evaluated(formula, inputs)
        records = self._assembled(times, reading, measures[0] if len(measures) == 1 else None)
        censored = censoring_of(self.body, self.problem, formula, inputs, sides, self.notes)
        records = replace(records, censored=np.where(np.isnan(reading), 0.0, censored).ravel())
        return records if header.initial is None else self._with_initial(records, formula, inputs, header.initial)

    def _bare(self, column: Column) -> Column:
        """Without the signs of its limits, if the model can take those. Otherwise they are refused as they are read."""
        return without_signs(column) if takes_censored(self.problem) else column

    def _sides(self, column: Column) -> np.ndarray:
        return (signed_sides(column) if takes_censored(self.problem) else np.zeros(len(column.cells)))[:, None]

    def _one_measure(self, in_cells: Sequence[str | None]) -> str | None:
        """Of all columns of readings. The head of a unit's column may state it in brackets, as in `A (mm)`."""
        heads = map(text_of, self.header.wide.values()) if self.header.form is Form.BY_UNIT else ()
        stated = [split_measure(head)[1] for head in heads if head.endswith((")", "]"))]
        below = map(self.body.measure_below, self.header.wide)
        units = sorted({own for unit in (*in_cells, *stated, *below) if (own := canonical(unit))})
        if len(units) > 1:
            raise InputError(f"the readings are in {' and in '.join(map(repr, units))}; write all in one unit")
        return next(iter(units), None)

    def _times(self) -> Times:
        header = self.header
        time_unit = self.problem.file.time_unit
        if header.time is None:
            row = Column("header", list(header.wide.values()), lambda _: self.found.line, header.time_measure)
            times = read_times(row, self.mark, time_unit, self.notes)
            if np.any(np.diff(times.values) < 0) and np.any(np.diff(times.values) > 0):
                earlier = int(np.argmax(np.diff(times.values) < 0)) + 1
                head = text_of(row.cells[earlier])[:40]
                self.notes.append(f"The time {head!r} in the header was read as earlier than the one before it.")
            return replace(times, values=times.values[None])
        column = self.body.column(header.time, of_times=True)
        times = self._moments(column) or read_times(column, self.mark, time_unit, self.notes)
        return replace(times, values=times.values[:, None])

    def _moments(self, column: Column) -> Times | None:
        """If the date and the time of day have a column each, of which this is one."""
        for i, name in enumerate(map(bare_name, self.header.cells)):
            if i != self.header.time and name in ("date", "time", "time of day"):
                pair = (self.body.column(i), column) if name == "date" else (column, self.body.column(i))
                if times := read_moments(*pair, self.problem.file.time_unit, self.notes):
                    return times
        return None

    def _evaluated(self, formula: ReadingFormula, inputs: dict[str, np.ndarray]) -> np.ndarray:
        reading = evaluate(formula.expression, {**self.problem.constants, **inputs})
        present = np.isfinite(sum(inputs.values()))
        if (wrong := present & ~np.isfinite(reading)).any():
            line = self.body.lines[int(wrong.any(axis=1).argmax())]
            text = self.wanted.keys.degradation
            raise InputError(f"line {line}: data.degradation = {text!r} has no finite value there")
        return np.where(present, reading, math.nan)

    def _note_shadowed(self, formula: ReadingFormula) -> None:
        names = set(map(name_of, self.header.cells))
        for name in sorted(names_in(formula.expression) - formula.columns.keys()):
            if name_of(name) in names:
                self.notes.append(f"In data.degradation, {name} is the constant, and not the column of that name.")

    def _with_initial(
        self, records: Records, formula: ReadingFormula, inputs: dict[str, np.ndarray], index: int
    ) -> Records:
        """The records, and one at time 0 for each unit that has a value in a column such as `Initial`."""
        column = self.body.column(index)
        name = next(iter(formula.columns.keys() - self.header.named.keys() or formula.columns))
        if not any(number_and_unit(cell, self.mark) for cell in self._bare(column).cells):  # such as the start's date
            return records
        initial = self._bare(column).numbers(self.mark)[:, None]
        later = np.abs(inputs[name])
        cause = None
        if records.dated or np.any(records.time == 0):
            cause = "it has no date" if records.dated else "there are readings at time 0"
        elif np.fmin.reduce(np.abs(initial), axis=None) > _OTHER_SCALE * np.fmax.reduce(later, axis=None):
            cause = "the other readings are so much smaller that they must be changes from it"
        elif self.header.form is Form.LONG and self.wanted.keys.destructive:
            cause = "data.destructive says that each unit has one reading"
        elif self.header.form is Form.LONG and _varies(initial[:, 0], records.unit, records.stress):
            cause = "it differs between the rows of a unit"
        if cause:
            self.notes.append(f"The column {column.name[:40]!r} was left out, since {cause}.")
            return records
        reading = self._evaluated(formula, inputs | {name: initial})[:, 0]
        sides = {name: self._sides(column)}
        censored = through_formula(self.body, self.problem, formula, inputs | {name: initial}, sides)[:, 0]
        first = np.arange(len(reading)) * (len(records.time) // len(reading))  # the first record of each row
        given = np.flatnonzero(~np.isnan(reading))
        if self.header.form is Form.LONG:  # each of a unit's rows repeats it
            given = given[np.unique([records.unit[given], reading[given]], axis=1, return_index=True)[1]]
            self.notes.append(f"The column {column.name[:40]!r} was read as the readings at time 0.")
        rows = np.concatenate([np.arange(len(records.time)), first[given]])
        return replace(
            records,
            line=records.line[rows],
            unit=records.unit[rows],
            time=np.append(records.time, np.zeros(len(given))),
            stress={stress: level[rows] for stress, level in records.stress.items()},
            reading=np.append(records.reading, reading[given]),
            censored=np.append(np.asarray(records.censored), censored[given]),
        )

    def _note_repeated_names(self) -> None:
        if self.header.unit is None:
            return
        column = self.body.column(self.header.unit)
        codes, labels = column.codes()
        if len(labels) < np.isfinite(codes).sum():
            self.notes.append(
                f"Names recur in the column {column.name[:40]!r}, but each row was taken to be a unit of its own. If "
                "units were read more than once, leave out data.destructive."
            )

    def _units(self) -> tuple[np.ndarray, list[str]]:
        header = self.header
        body = self.body
        if self.wanted.keys.destructive and header.form is Form.LONG:
            self._note_repeated_names()
            return np.zeros((1, 1), int), [""]  # the readings become units once the sheets are joined
        if header.form is Form.BY_UNIT:
            labels = [text_of(cell) for cell in header.wide.values()]
            if odd := ", ".join(repr(label[:30]) for label in _odd_names(labels)[:10]):
                self.notes.append(f"Each column was read as a unit, even {odd}. Remove any that is none.")
            return np.arange(len(labels))[None], labels
        counted = header.form is Form.LIVES and "count" in header.named  # then a name is that of a batch
        if header.unit is None or counted:
            if header.form is Form.LONG:
                rows = "the rows of each sheet" if self.sheet else "all rows"
                self.notes.append(
                    f"No column names the unit, so {rows} were taken to be one unit. If not, set data.unit, or "
                    "data.destructive = true if each row is a unit of its own."
                )
                return np.zeros((1, 1), int), [f"1{self.sheet}"]
            return np.arange(len(body.rows))[:, None], [f"in line {line}{self.sheet}" for line in body.lines]
        column = body.column(header.unit)
        codes, labels = column.codes()
        if (blank := np.isnan(codes)).any():
            if blank[0] or header.form is not Form.LONG:
                raise column.error(int(blank.argmax()), "is blank; name the unit")
            self.notes.append(f"Rows without a unit ({blank.sum()}) were taken to belong to the unit above them.")
        return filled_down(codes).astype(int)[:, None], labels
