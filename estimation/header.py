"""Finding a table's header, and from it the form of the table."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import sympy as sp

from adtopt.estimation.cells import bare_name, is_blank, name_of, text_of
from adtopt.estimation.sheets import Cell, Sheet, limited
from adtopt.formulations.problem import Problem
from adtopt.formulations.reading import schema
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import NAME, names_in, nearest, parse, symbol

HEADER_LINES = 200  # the header is sought in so many
SUMMARIES = {"mean", "average", "avg", "median", "sd", "std", "stdev", "min", "max", "sum", "total", "grand total"}
_REMARKS = {"", "note", "notes", "comment", "comments", "remark", "remarks", "date", "operator", "inspection", "step"}
_TIME = re.compile(
    r"(?P<prefix>[^\d=]*?)(?:\d* ?= ?)?(?P<time>\d[\d.,' ]*?(?:e[-+]?\d+)?|[.,]\d+) ?(?P<unit>[^\d.,][^\d]*)?"
)


class Form(StrEnum):
    LONG = "a row for each reading"
    BY_TIME = "a row for each unit and a column for each time"
    BY_UNIT = "a row for each time and a column for each unit"
    LIVES = "a row for each unit's time of failure or survival"


@dataclass(frozen=True)
class Header:
    """The columns are counted from 0."""

    form: Form
    cells: Sequence[Cell]
    unit: int | None
    time: int | None
    stress: Mapping[str, int]
    formula: sp.Expr  # of the degradation; of whether the unit failed, in a life test
    named: Mapping[str, int]  # the columns in the formula
    wide: Mapping[int, Cell] = field(default_factory=dict)  # the columns of readings, each with its time or unit

    @property
    def numeric(self) -> list[int]:
        return [i for i in (*self.wide, *self.named.values(), self.time, *self.stress.values()) if i is not None]


def _times(cells: Sequence[Cell], taken: set[int | None]) -> dict[int, Cell]:
    """The columns that are headed like 50, 50 h or t1 = 50. Those with a rarer prefix, as `lot 2`, are not times."""
    found = {i: m for i, cell in enumerate(cells) if i not in taken and (m := _TIME.fullmatch(text_of(cell).lower()))}
    if len(found) < 2:
        return {}
    ((prefix, _),) = Counter(match["prefix"] for match in found.values()).most_common(1)
    found = {i: match for i, match in found.items() if match["prefix"] in (prefix, "")}
    if len({match["unit"] for match in found.values() if match["time"] != "0"}) > 1:
        raise InputError("the times in the header are not written alike; give them all in one unit")
    labels = [match["time"] for match in found.values() if "=" not in match[0] and not match["unit"]]
    if prefix and labels in ([str(i + start) for i in range(len(found))] for start in (0, 1)):
        first = text_of(cells[min(found)])[:40]
        raise InputError(f"the columns from {first!r} on are numbered; head each with its time, as in 't = 50'")
    return {i: match["time"] if isinstance(cells[i], str) else cells[i] for i, match in found.items()}


@dataclass(frozen=True)
class Wanted:
    """The columns that a problem asks for."""

    problem: Problem
    keys: schema.Data

    @cached_property
    def formula(self) -> sp.Expr:
        text = self.keys.degradation
        try:
            return parse(text, NAME.findall(text), "data.degradation")
        except InputError:
            if re.search(r"[-+*^]", text) and not re.search(r"[%°\[]", text):
                return sp.nan  # unless a column has this very name, `header` reports the fault
            return symbol(text)

    def header(self, cells: Sequence[Cell]) -> Header | str:
        """The header that these cells make, or else the key of a column that they lack."""
        names = [name_of(cell) for cell in cells]
        bare = [bare_name(cell) for cell in cells]

        def find(name: str) -> int | None:
            wanted = name_of(name)
            places = [i for i, n in enumerate(names) if n == wanted] or [i for i, n in enumerate(bare) if n == wanted]
            places = [i for i in places if text_of(cells[i]) == name] or places
            if len(places) > 1:
                raise InputError(f"{len(places)} columns are called {name!r}; rename all but one")
            return places[0] if places else None

        keys, unit, time = self.keys, find(self.keys.unit), find(self.keys.time)
        stress = {s.name: i for s in self.problem.stresses if (i := find(s.name)) is not None}
        formula = self.formula if find(keys.degradation) is None else symbol(keys.degradation)
        if formula is sp.nan and (unit is not None or time is not None):
            parse(keys.degradation, NAME.findall(keys.degradation), "data.degradation")
        inputs = names_in(formula) - self.problem.constants.keys()
        named = {name: i for name in inputs if (i := find(name)) is not None}
        absent, failed = inputs - named.keys(), find(keys.failed)
        if not inputs and formula is not sp.nan:
            raise InputError(f"data.degradation = {keys.degradation!r}: it names no column")
        if unit is None and "unit" in keys.model_fields_set:
            return "unit"
        if time is not None and failed is not None and (absent or "failed" in keys.model_fields_set):
            return Header(Form.LIVES, cells, unit, time, stress, symbol("failed"), {"failed": failed})
        if "failed" in keys.model_fields_set:
            return "time" if time is None else "failed"
        if time is not None and not absent:
            return Header(Form.LONG, cells, unit, time, stress, formula, named)
        taken = {unit, time, *stress.values(), *named.values()}
        if len(absent) == 1 and time is None and (unit is not None or stress) and (times := _times(cells, taken)):
            return Header(Form.BY_TIME, cells, unit, None, stress, formula, named, times)
        units = {i: cell for i, cell in enumerate(cells) if i not in taken and bare[i] not in SUMMARIES | _REMARKS}
        if len(absent) == 1 and time is not None and unit is None and len(units) > 1:
            return Header(Form.BY_UNIT, cells, None, time, stress, formula, named, units)
        return "time" if time is None else "degradation"

    def missing(self, key: str, cells: Sequence[Cell]) -> InputError:
        name, known = getattr(self.keys, key), [text_of(cell)[:30] for cell in cells if not is_blank(cell)][:20]
        what = "column that it needs is missing" if key == "degradation" else "table has no such column"
        if key == "degradation" and name == schema.Data().degradation:
            what = "table has no such column, nor a life test's column 'failed'"
        cure = "; for text in another code page set data.encoding" * (not name.isascii())
        return InputError(f"data.{key} = {name!r}: the {what}; {nearest(name, known)}{cure}")


@dataclass(frozen=True)
class Found:
    sheet: Sheet
    line: int
    header: Header

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        """A title or a row of stresses can pass for a header, but names fewer of the columns than the true one."""
        header = self.header
        return header.unit is not None, header.time is not None, self.sheet.delimiter != " ", len(header.wide)


Complaint = tuple[tuple[int, int], InputError]  # with how much its line looks like a header


def _search(sheet: Sheet, wanted: Wanted, complaints: list[Complaint]) -> Found | None:
    asked = {name_of(name) for name in (wanted.keys.unit, wanted.keys.time, *wanted.problem.file.stress)}
    found = []
    try:
        for line, cells in limited(itertools.islice(sheet.rows(), HEADER_LINES)):
            if len(names := [name for cell in cells if (name := name_of(cell))]) < 2:
                continue
            known, width = len(asked.intersection(names)), 0 if sheet.delimiter == " " else len(names)
            try:
                header = wanted.header(cells)
            except InputError as error:
                complaints.append(((known + 1, width), error))
                continue
            if isinstance(header, str):
                if (known, width) > max(likeness for likeness, _ in complaints):
                    complaints.append(((known, width), wanted.missing(header, cells)))
                continue
            found.append(Found(sheet, line, header))
            if header.unit is not None:
                break
    except InputError as error:  # the text may not even split at this delimiter
        complaints.append(((0, 1), error))
    return max(found, key=lambda one: one.rank, default=None)


def find_header(sheets: Sequence[Sheet], wanted: Wanted) -> Found:
    complaints: list[Complaint] = [((0, 0), InputError("the file holds no table"))]
    found = [one for sheet in sheets if (one := _search(sheet, wanted, complaints))]
    if not found:
        raise max(complaints, key=lambda complaint: complaint[0])[1]
    if len(found) > 1 and found[0].sheet.name is not None:
        names = ", ".join(repr(one.sheet.name) for one in found[:10])
        raise InputError(f"the sheets {names} each hold such a table; choose one with data.sheet")
    return max(found, key=lambda one: one.rank)
