"""The rows below a table's header, without blank lines, remarks, summaries and repeats of the header."""

import re
from collections.abc import Sequence
from operator import itemgetter

from adtopt.estimation.cells import Column, bare_name, is_blank, is_summary, name_of, text_of
from adtopt.estimation.header import REMARKS, USUAL_NAMES, Form, Found, Wanted
from adtopt.estimation.measures import agreed, canonical, split_measure, time_measure
from adtopt.estimation.sheets import UNCOMPUTED, Cell, Percent, Row, limited
from adtopt.symbolic.errors import InputError

_STARTS_NUMBER = re.compile(r"[-+]?[.,]?\d").match
_IS_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)? ?\D{0,8}", re.IGNORECASE).fullmatch
_LOOKED_AT = 2000  # rows of a column that is not read, to see whether it holds numbers


class Body:
    def __init__(self, found: Found, wanted: Wanted) -> None:
        self.found = found
        self.header = header = found.header
        self.lines: list[int] = []
        self.rows: list[Sequence[Cell]] = []
        self.titles: list[Row] = []  # the rows above the header
        self.captions: list[Row] = []  # the remarks below it, which may each head a block of rows
        self.stress_rows: dict[str, list[Row]] = {}  # with a stress for each unit's column
        self._skipped: list[int] = []
        self._uncomputed: list[int] = []
        self._measures: Sequence[Cell] = [None] * len(header.cells)  # a row of units below the header
        self._lead = next((i for i in (header.time, header.named.get("lower"), header.unit) if i is not None), 0)
        self._second = min(1, len(header.cells) - 1)
        self._time = name_of(wanted.keys.time)
        self._numbers_first = 0 in header.numeric
        self._stresses = {name_of(stress.name): stress.name for stress in wanted.problem.stresses}
        self._collect()
        self._drop_by_label()
        if self._uncomputed and len(self._uncomputed) >= len(self.rows):
            raise InputError(f"line {self._uncomputed[0]} and all other rows hold {_UNCOMPUTED}")

    def _collect(self) -> None:
        found = self.found
        header = self.header
        width = len(self.header.cells)
        named = max(i for i, cell in enumerate(header.cells) if text_of(cell)) + 1
        read = [*header.numeric, *header.named.values()] if found.sheet.name is not None else []
        for line, cells in limited(found.sheet.rows(), width):
            if len(cells) < width:
                cells = [*cells, *[None] * (width - len(cells))]
            if read and line > found.line and any(cells[i] is UNCOMPUTED for i in read):
                self._uncomputed.append(line)
            if not self._is_plain(cells):
                if header.form is Form.BY_UNIT and (name := bare_name(cells[self._lead])) in self._stresses:
                    self.stress_rows.setdefault(self._stresses[name], []).append((line, cells))
                    continue
                if line > found.line and self._is_aside(line, cells):
                    continue
            if line < found.line:
                self.titles.append((line, cells))
            elif line > found.line:
                if found.sheet.delimiter and len(cells) > named and not all(map(is_blank, cells[named:])):
                    raise InputError(
                        f"line {line} has more cells than the header; with decimal commas, separate by ';'"
                    )
                self.lines.append(line)
                self.rows.append(cells)

    def _is_plain(self, cells: Sequence[Cell]) -> bool:
        """A quick test that nearly every row of readings passes."""
        lead = cells[self._lead]
        first = cells[0]
        numeric = lead[:1].isdigit() if isinstance(lead, str) else lead is not None
        return (
            numeric
            and cells[self._second] not in (None, "")
            and not (self._numbers_first and isinstance(first, str) and first[:1].isalpha())
        )

    def _is_aside(self, line: int, cells: Sequence[Cell]) -> bool:
        filled = [text for cell in cells if not is_blank(text := text_of(cell))]
        header = self.header.cells
        if not filled:
            return True
        if filled[0].startswith(("# ", "```")):
            self.captions.append((line, cells))
            self._skipped.extend([line] if any(map(_IS_NUMBER, filled[1:])) else [])
            return True
        if (lead := name_of(cells[self._lead])) and lead in (name_of(header[self._lead]), self._time):
            if list(map(name_of, cells[: len(header)])) != list(map(name_of, header)):
                raise InputError(f"line {line} is another header; keep one table, with one row of names, in a sheet")
            return True
        wordy = not any(character.isdigit() for text in filled for character in text)
        if not any(map(_STARTS_NUMBER, filled)) and self._took_measures(line, cells, wordy):
            return True
        # One number may be a whole row of a life table.
        alone = len(filled) == 1 and not (self.header.form is Form.LIVES and re.match(r"[<>]? ?[-+.,]?\d", filled[0]))
        if alone or self._is_caption(filled[0], cells):
            self.captions.append((line, cells))
        elif not (wordy or is_summary(cells[0]) or is_summary(lead)):
            return False
        self._skipped.append(line)
        return True

    def _is_caption(self, label: Cell, cells: Sequence[Cell]) -> bool:
        """Such as `Temperature:`, with its level and perhaps a unit in the next cells."""
        return bare_name(label) in self._stresses and sum(bool(_STARTS_NUMBER(text_of(cell))) for cell in cells) == 1

    def _took_measures(self, line: int, cells: Sequence[Cell], wordy: bool) -> bool:
        """Whether this row without numbers gives the columns' units. Under a repeated header they must be the same."""
        known = {i: unit for i in self.header.numeric if (unit := canonical(text_of(cells[i])))}
        if not known and (self.rows or not wordy or any(self._measures)):
            return False
        if not self.rows and not any(canonical(text_of(self._measures[i])) for i in self.header.numeric):
            self._measures = cells
            return True
        for i, unit in known.items():
            if unit != canonical(self._measure(i, of_times=i == self._lead)):
                name = text_of(self.header.cells[i])[:40]
                raise InputError(f"line {line} puts the column {name!r} in {unit!r}; keep a column in one unit")
        return True

    def _drop_by_label(self) -> None:
        """Rows that look like readings, but whose label makes them a summary, a caption or a comment."""
        for index in sorted({0, self.header.unit or 0} - {*self.header.numeric}):
            distinct = set(map(itemgetter(index), self.rows))
            labels = {label for label in distinct if isinstance(label, str)}
            hashed = {label for label in labels if label.startswith("#")}  # as in `#7`, a name may begin so
            aside = {
                label for label in hashed if label[1:].strip() in labels or (label[1:2] == " " and hashed != labels)
            }
            if (summaries := set(filter(is_summary, labels))) != distinct:
                aside |= summaries
            beginnings = tuple(name[:3] for name in self._stresses)  # a quick test, before the full one
            stresses = {
                label for label in labels if label.lower().startswith(beginnings) and bare_name(label) in self._stresses
            }
            if not (aside or stresses):
                continue
            every = zip(self.lines, self.rows, strict=True)
            self.lines = []
            self.rows = []
            for line, cells in every:
                if cells[index] in stresses and self._is_caption(cells[index], cells):
                    self.captions.append((line, cells))
                elif cells[index] not in aside:
                    self.lines.append(line)
                    self.rows.append(cells)
                    continue
                self._skipped.append(line)

    def _measure(self, index: int, of_times: bool) -> str | None:
        name = text_of(self.header.cells[index])
        stated = time_measure(name) if of_times else split_measure(name)[1]
        return agreed(name, (stated, text_of(self._measures[index])))

    def measure_below(self, index: int) -> str:
        return text_of(self._measures[index])

    def column(self, index: int, *, of_times: bool = False) -> Column:
        name = text_of(self.header.cells[index])
        measure = self._measure(index, of_times)
        return Column(name, [row[index] for row in self.rows], self.lines.__getitem__, measure)

    def stress_row(self, line: int, cells: Sequence[Cell]) -> Column:
        name = text_of(cells[self._lead])
        return Column(name, [cells[i] for i in self.header.wide], lambda _: line, split_measure(name)[1])

    def notes(self) -> list[str]:
        notes = []
        header = self.header
        if self._skipped:
            notes.append(f"Lines without readings were left out: {_listed(sorted(self._skipped))}.")
        if self.found.sheet.delimiter == " " and (short := self._short_lines()):
            notes.append(
                f"Cells are missing in the lines {_listed(short)}, and were taken to be the last ones. Between spaces "
                "a blank cell cannot be seen; write NA in it."
            )
        if states := _listed(self._unread_states()):
            cure = " If one marks readings that are only limits, name it in data.censored."
            notes.append(
                f"Columns that may tell of censoring were left out: {states}.{cure * (header.form is Form.LONG)}"
            )
        if self._uncomputed:
            notes.append(f"Cells count as blank in the lines {_listed(self._uncomputed)}, which hold {_UNCOMPUTED}.")
        if unread := _listed(self._unread()):
            what = "name no time or unit" if header.wide else "hold numbers, but that the problem does not name,"
            cure = " If one counts the units of a row, name it in data.count." if header.form is Form.LIVES else ""
            notes.append(f"Columns that {what} were left out: {unread}.{cure * ('count' not in header.named)}")
        if percent := self._first_percent():
            line, value = percent
            notes.append(
                f"Cells formatted as per cent were read as the shares that they hold: {100 * value:g}% in line {line} "
                f"is {value:g}. If the model counts in per cent, multiply by 100 in data.degradation."
            )
        return notes

    def _short_lines(self) -> list[int]:
        last = max(self.header.numeric)
        return [line for line, row in zip(self.lines, self.rows, strict=True) if not row[last]]

    def _others(self) -> set[int]:
        header = self.header
        return set(range(len(header.cells))) - {header.unit, header.censored, *header.numeric, *header.named.values()}

    def _unread_states(self) -> list[str]:
        usual = ("failed", *USUAL_NAMES["failed"]) if self.header.form is Form.LIVES else ()
        names = (text_of(self.header.cells[i]) for i in sorted(self._others()))
        return [repr(name[:30]) for name in names if "censor" in name.lower() or bare_name(name) in usual]

    def _unread(self) -> list[str]:
        """The columns that hold numbers, and are not read. In a wide table anything like a number is suspect."""
        header = self.header
        rows = self.rows[:: len(self.rows) // _LOOKED_AT + 1]
        others = self._others()
        if not header.wide:
            # A remark that is only digits may be the decimals of a number that was split at its comma.
            split = {i for i in others if bare_name(header.cells[i]).startswith(("note", "comment", "remark"))}
            split = {i for i in split if any(text_of(row[i]).isdigit() for row in rows)}
            others = {i for i in others if i in split or bare_name(header.cells[i]) not in REMARKS - {""}}
        return [
            repr(text_of(header.cells[i])[:30]) if text_of(header.cells[i]) else f"column {i + 1}"
            for i in sorted(others)
            if any((_STARTS_NUMBER if header.wide else _IS_NUMBER)(text_of(row[i])) for row in rows)
        ]

    def _first_percent(self) -> tuple[int, float] | None:
        """Among the readings. A stress in per cent is converted, or refused, by its unit."""
        header = self.header
        columns = [*header.wide, *header.named.values()] if self.found.sheet.name is not None else []
        cells = ((line, row[i]) for i in columns for line, row in zip(self.lines, self.rows, strict=True))
        return next(((line, cell) for line, cell in cells if isinstance(cell, Percent) and cell), None)


_UNCOMPUTED = "formulas without a stored value; open the workbook in a spreadsheet program and save it again"


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:10])) + (f" and {len(items) - 10} more" if len(items) > 10 else "")
