"""Finding a table's header, and from it the form of the table."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from adtopt.estimation.cells import bare_name, is_blank, is_initial, is_summary, name_of, text_of
from adtopt.estimation.measures import AGES, SECONDS, canonical, split_measure
from adtopt.estimation.reading_formula import ReadingFormula, one_column, reading_formula
from adtopt.estimation.sheets import Cell, Sheet, limited
from adtopt.estimation.times import is_date, is_duration
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

HEADER_LINES = 200  # the header is sought in so many
REMARKS = {"", "note", "notes", "comment", "comments", "remark", "remarks", "date", "operator", "inspection", "step"}
REMARKS |= {"group no.", "step no.", "inspection no.", "stop at", "inspect at"}  # the lab sheet's own columns
REMARKS |= {"take off test once it reaches"}
USUAL_NAMES = {  # of a life table's columns, where [data] names none
    "failed": ("failure", "fail", "status", "state", "event", "censored", "censor", "censoring", "censoring indicator"),
    "count": ("counts", "quantity", "qty", "number of units", "number in state"),
}
_NO_UNIT = re.compile(r"unnamed: \d+|index|no\.?|nr\.?|row|(?:elapsed )?time(?:stamp|\.\d+)?|elapsed")
LIFE_KEYS = ("failed", "count", "lower", "upper")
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
    formula: ReadingFormula | None  # None in a life table
    named: Mapping[str, int]  # the columns in the formula; in a life table, those of failed, count, lower and upper
    wide: Mapping[int, Cell] = field(default_factory=dict)  # the columns of readings, each with its time or unit
    time_measure: str | None = None  # of the times in `wide`
    initial: int | None = None  # a column of readings at time 0
    censored: int | None = None  # a column that says which readings are limits

    @property
    def numeric(self) -> list[int]:
        named = (i for key, i in self.named.items() if self.form is not Form.LIVES or key != "failed")
        return [i for i in (*self.wide, *named, self.time, *self.stress.values(), self.initial) if i is not None]

    @property
    def only_times(self) -> bool:
        """Whether nothing but the lack of other columns makes it a life table."""
        return self.form is Form.LIVES and self.named.keys() <= {"count"}


def _times(cells: Sequence[Cell], taken: set[int | None]) -> tuple[dict[int, Cell], str | None]:
    """The columns that are headed like 50, 50 h, day 7, t1 = 50 or a date, and the unit that they share.

    Those with a rarer prefix, as `lot 2`, are not times.
    """
    free = {i: cell for i, cell in enumerate(cells) if i not in taken}
    if dated := {i: cell for i, cell in free.items() if is_date(cell) or is_duration(cell)}:
        return dated | {i: cell for i, cell in free.items() if text_of(cell) == "0"}, None
    found = {i: m for i, cell in free.items() if (m := _TIME.fullmatch(text_of(cell).lower()))}
    if not found:
        return {}, None
    ((prefix, _),) = Counter(match["prefix"] for match in found.values()).most_common(1)
    units = {i: _age_in(m["unit"]) or _age_in(m["prefix"]) for i, m in found.items()}
    found = {i: m for i, m in found.items() if m["prefix"] in (prefix, "") or _age_in(m["prefix"])}
    distinct = {units[i] or match["unit"] for i, match in found.items() if match["time"] != "0"}
    if len({_beside_age(match["unit"]) for match in found.values() if match["time"] != "0"} - {()}) > 1:
        raise InputError("the times in the header are not written alike; keep one quantity, in one unit")
    if len(distinct) > 1:
        if not distinct <= SECONDS.keys():
            raise InputError("the times in the header are not written alike; give them all in one unit")
        return {i: f"{match['time']} {units[i] or ''}" for i, match in found.items()}, None
    labels = [match["time"] for i, match in found.items() if "=" not in match[0] and not (match["unit"] or units[i])]
    if prefix and len(found) > 1 and labels in ([str(i + start) for i in range(len(found))] for start in (0, 1)):
        first = text_of(cells[min(found)])[:40]
        raise InputError(f"the columns from {first!r} on are numbered; head each with its time, as in 't = 50'")
    times = {i: match["time"] if isinstance(cells[i], str) else cells[i] for i, match in found.items()}
    # A head such as `2 kh`, `3M` or `W4` states some unit, though none that is known here.
    unknown = (i for i, m in found.items() if (m["unit"] or "")[:1].isalpha() or m["prefix"].strip() in ("w", "m"))
    stated = itertools.chain((units[i] for i in found), (text_of(cells[i]) for i in unknown))
    return times, next(filter(None, stated), None)


def _age_in(text: str | None) -> str | None:
    """The unit of time among the words before or after a number."""
    return next((unit for word in re.findall(r"[^\W\d_]+", text or "") if (unit := canonical(word)) in AGES), None)


def _beside_age(text: str | None) -> tuple[str, ...]:
    """The other words, which say what was read."""
    return tuple(word for word in re.findall(r"[^\W\d_]+", text or "") if canonical(word) not in AGES)


def kind_of_name(cell: Cell) -> tuple[str, ...]:
    """What is left without numbers and single letters, so that the names of a series are of one kind."""
    return tuple(re.findall(r"[^\W\d_]{2,}", text_of(cell).casefold()))


def _are_series(columns: Mapping[int, Cell]) -> bool:
    """Whether several of them are named like 96 and 192, or like A and B."""
    return any(count > 1 for count in Counter(map(kind_of_name, columns.values())).values())


class _Names:
    """The cells of a row, as the names of columns."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        self.full = [name_of(cell) for cell in cells]
        self.bare = [bare_name(cell) for cell in cells]

    def find(self, name: str) -> int | None:
        wanted = name_of(name)
        places = [i for i, n in enumerate(self.full) if n == wanted] or [
            i for i, n in enumerate(self.bare) if n == wanted
        ]
        places = [i for i in places if text_of(self.cells[i]) == name] or places
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {name!r}; rename all but one")
        return places[0] if places else None

    def others(self, taken: set[int | None]) -> dict[int, Cell]:
        """The columns that are neither taken nor remarks, row numbers or the time once more."""
        return {i: cell for i, cell in enumerate(self.cells) if i not in taken and not self._is_aside(i)}

    def _is_aside(self, index: int) -> bool:
        name = self.bare[index]
        is_age = len(name) > 2 and canonical(name) in AGES
        return name in REMARKS or is_age or bool(_NO_UNIT.fullmatch(name))


@dataclass(frozen=True)
class Wanted:
    """The columns that a problem asks for."""

    problem: Problem
    keys: schema.DataTable

    def header(self, cells: Sequence[Cell]) -> Header | str:
        """The header that these cells make, or else the key of a column that they lack."""
        names = _Names(cells)
        keys = self.keys
        stated = self.keys.model_fields_set
        unit = names.find(keys.unit)
        time = names.find(keys.time)
        stress = {s.name: i for s in self.problem.stresses if (i := names.find(s.name)) is not None and i != time}
        if unit is None and "unit" in stated:
            return "unit"
        censored = None if keys.censored is None else names.find(keys.censored)
        if censored is None and keys.censored is not None and time is not None:
            return "censored"
        taken = {unit, time, censored, *stress.values()}
        if stated.intersection(LIFE_KEYS):
            return self._lives(names, unit, time, stress)
        formula = self._formula(names, anchored=taken != {None})
        named = {own: i for own, name in formula.columns.items() if (i := names.find(name)) is not None}
        absent = len(formula.columns) - len(named)
        taken = taken | set(named.values())
        initial = next((i for i, cell in enumerate(cells) if i not in taken and is_initial(cell)), None)
        if time is not None and not absent:
            initial = initial if len(named) == 1 else None
            return Header(Form.LONG, cells, unit, time, stress, formula, named, initial=initial, censored=censored)
        if keys.censored is not None:  # one mark in a row can only belong to one reading
            return "time" if time is None else "degradation"
        lives = "degradation" if keys.destructive else self._lives(names, unit, time, stress)
        if isinstance(lives, Header):
            if "failed" in lives.named or not _are_series(names.others(taken | set(lives.named.values()))):
                return lives
            taken |= set(lives.named.values())  # a wide table's limits, or its count of units
        if absent == 1 and time is None and (unit is not None or stress):
            times, measure = _times(cells, taken)
            initial = None if initial in times else initial
            if len(times) + (initial is not None) > 1:
                return Header(Form.BY_TIME, cells, unit, None, stress, formula, named, times, measure, initial)
        if absent == 1 and time is not None and unit is None:
            units = {i: cell for i, cell in names.others(taken).items() if not is_summary(names.bare[i])}
            if len(units) > 1:
                return Header(Form.BY_UNIT, cells, None, time, stress, formula, named, units)
        if isinstance(lives, Header):
            return lives
        return "time" if time is None else "degradation"

    def _formula(self, names: _Names, anchored: bool) -> ReadingFormula:
        """A fault in it is reported only for a row that some other column has `anchored` as the header."""
        text = self.keys.degradation
        if names.find(text) is not None or not anchored:
            return one_column(text)
        return reading_formula(text, names.cells, self.problem.constants)

    def _lives(self, names: _Names, unit: int | None, time: int | None, stress: dict[str, int]) -> Header | str:
        stated = self.keys.model_fields_set
        named = {}
        for key in LIFE_KEYS:
            usual = () if key in stated else USUAL_NAMES.get(key, ())
            places = (names.find(name) for name in (getattr(self.keys, key), *usual))
            if (place := next((i for i in places if i not in (None, unit, time, *stress.values())), None)) is not None:
                named[key] = place
            elif key in stated:
                return "time" if time is None and key in ("failed", "count") else key
        if len(ends := named.keys() & {"lower", "upper"}) == 1 and (time is None or ends & stated):
            return ({"lower", "upper"} - ends).pop()
        if len(ends) < 2:
            named = {key: place for key, place in named.items() if key not in ends}
            if time is None:
                return "time"
        header = Header(Form.LIVES, names.cells, unit, None if len(ends) == 2 else time, stress, None, named)
        # Without a column called `failed`, readings under a name that was not asked for must not pass for lives.
        if not stated.intersection(LIFE_KEYS) and names.find("failed") is None:
            others = names.others({unit, time, *stress.values(), *named.values()})
            if "degradation" in stated or (others and header.only_times and not (unit is None and named)):
                return "degradation"
        return header

    def missing(self, key: str, cells: Sequence[Cell]) -> InputError:
        name = getattr(self.keys, key)
        known = [text_of(cell)[:30] for cell in cells if not is_blank(cell)][:20]
        what = "column that it needs is missing" if key == "degradation" else "table has no such column"
        if key == "degradation" and name == schema.DataTable().degradation:
            what = "table has no such column, nor a life test's column 'failed'"
        if key in ("time", "degradation") and self.keys.censored is not None:
            what += " (data.censored needs a row for each reading; a life table's column belongs in data.failed)"
        cure = "; for text in another code page set data.encoding" if not name.isascii() else ""
        return InputError(f"data.{key} = {name!r}: the {what}; {nearest(name, known)}{cure}")


@dataclass(frozen=True)
class Found:
    sheet: Sheet
    line: int
    header: Header

    @property
    def rank(self) -> tuple[bool, bool, bool, bool, int, bool]:
        """A title or a row of stresses can pass for a header, but names fewer of the columns than the true one."""
        header = self.header
        delimiter = self.sheet.delimiter
        timed = header.time is not None or header.form is Form.LIVES
        # One column has no delimiter, and a comma in it is part of a number.
        unsplit = len(header.cells) == 1 and delimiter == "\t"
        return not header.only_times, header.unit is not None, timed, delimiter != " ", len(header.wide), unsplit


Complaint = tuple[tuple[int, int], InputError]  # with how much its line looks like a header


def _is_time_alone(cells: Sequence[Cell], wanted: Wanted) -> bool:
    """Whether a row with one name heads the times. Split at the wrong delimiter, `time,wear` must not."""
    name = "".join(map(text_of, cells))
    unsplit = re.search(r"[,;|]", name) and canonical(split_measure(name)[1]) not in AGES
    return not unsplit and _Names(cells).find(wanted.keys.time) is not None


def _search(sheet: Sheet, wanted: Wanted, complaints: list[Complaint]) -> Found | None:
    asked = {name_of(name) for name in (wanted.keys.unit, wanted.keys.time, *wanted.problem.file.stress)}
    found = []
    try:
        for line, cells in limited(itertools.islice(sheet.rows(), HEADER_LINES)):
            names = [name for cell in cells if (name := name_of(cell))]
            if len(names) < 2 and not (names and _is_time_alone(cells, wanted)):
                continue
            known = len(asked.intersection(names))
            width = 0 if sheet.delimiter == " " else len(names)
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
            if header.unit is not None and not header.only_times:
                break
    except InputError as error:  # the text may not even split at this delimiter
        complaints.append(((0, 1), error))
    return max(found, key=lambda one: one.rank, default=None)


def find_headers(sheets: Sequence[Sheet], wanted: Wanted, notes: list[str]) -> list[Found]:
    """The table of a text, or those of all sheets of a workbook that hold one."""
    complaints: list[Complaint] = [((0, 0), InputError("the file holds no table"))]
    found = [one for sheet in sheets if (one := _search(sheet, wanted, complaints))]
    if not found:
        raise max(complaints, key=lambda complaint: complaint[0])[1]
    if found[0].sheet.name is None:
        return [max(found, key=lambda one: one.rank)]
    found = [one for one in found if not one.sheet.hidden] or found
    found = [one for one in found if not one.header.only_times] or found  # a log of times is no table of lives
    used = [one.sheet for one in found]
    if unread := [repr(sheet.name) for sheet in sheets if sheet not in used and _holds_numbers(sheet)]:
        notes.append(f"Sheets that are hidden, or whose header was not found, were left out: {', '.join(unread[:10])}.")
    return found


def _holds_numbers(sheet: Sheet) -> bool:
    rows = itertools.islice(sheet.rows(), HEADER_LINES)
    return sum(any(isinstance(cell, int | float) for cell in cells) for _, cells in rows) > 1
