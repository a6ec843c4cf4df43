"""What a cell says: a name, a number in either decimal convention, or nothing."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.measures import canonical, split_measure
from adtopt.estimation.sheets import Cell
from adtopt.symbolic.errors import InputError

_NOTHING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", "-", "--", "—", ".", "?", "missing"}
_NO_LABEL = {"", "-", "--", "—", '"', "〃"}
_INITIAL = re.compile(
    r"(?:initial|baseline|start(?:ing)?)(?: value| reading| level)?|before|pre(?: ?test)?|t ?0|unaged|as received|fresh"
)
_LIMIT = re.compile(
    r"[<>≤≥]=? ?(?:[-+.,\d].*|l?o[dq]|m?dl)|n\.?d\.?|bdl|b?lo[dq]|below .*|not detected|over ?(?:load|range)|ovl?d?"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_RAISED = re.compile(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁺⁻])")  # a power or a footnote, which must not become one more digit
_SUMMARY = re.compile(
    r"(?:.* )?(?:mean|average|avg|median|(?:sub)?total|st(?:d|andard)?\.? ?(?:dev|deviation|err|error))\.?(?: .*)?"
    r"|(?:s\.?d|std|sem|variance|min|max|minimum|maximum|sum)\.?"
)
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"(?P<number>[-+]?(?:(?:[1-9]\d{{0,2}}(?P<grouped>(?:[{other} ']\d{{3}})+)|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?) ?(?P<unit>%|°?[^\W\d_]{1,8})?"
    )
    for mark, other in _OTHER.items()
}
_UNGROUP = {mark: str.maketrans({other: None, " ": None, "'": None, mark: "."}) for mark, other in _OTHER.items()}
_OTHER_UNIT = "has another unit than other cells; write plain numbers in one unit"
_STRAY_FACTOR = 100  # 1.234 among 1,5 and 1,7 is a slip of the pen, not a thousand


def text_of(cell: Cell) -> str:
    """The cell without typesetting, padding or a spreadsheet's marks for text."""
    if not isinstance(cell, str):
        return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", _RAISED.sub("^", cell)).translate(_TYPESET)
    cell = " ".join(cell.split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def name_of(cell: Cell) -> str:
    """The form in which names are compared."""
    words = re.sub(r"(?<=\w)-(?=\w)", " ", text_of(cell).casefold())  # a hyphen, but no minus sign
    return re.sub(r"[\s_]+", " ", words).strip("#:*$ ")


def bare_name(cell: Cell) -> str:
    """Without a unit of measurement, as in `time (h)` or `current, mA`."""
    return name_of(split_measure(text_of(cell).strip("#:*$ "))[0])


def label_key(label: str) -> str:
    """The form in which the names of units are compared."""
    return re.sub(r"^(\d+)\.0$", r"\1", label.casefold())


def is_initial(cell: Cell) -> bool:
    """Whether it is a word for time 0."""
    return isinstance(cell, str) and bool(_INITIAL.fullmatch(bare_name(cell)))


def is_summary(cell: Cell) -> bool:
    """Whether it names a statistic of units, and not a unit."""
    return isinstance(cell, str) and bool(
        _SUMMARY.fullmatch(cell[:80].casefold().replace("_", " ").split("(")[0].strip(": "))
    )


def number_and_unit(cell: Cell, mark: str) -> tuple[float, str | None] | None:
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell), None
    found = _NUMBER[mark].fullmatch(text_of(cell))
    return (float(found["number"].translate(_UNGROUP[mark])), found["unit"]) if found else None


def is_blank(cell: Cell) -> bool:
    return text_of(cell).lower() in _NOTHING


def is_limit(cell: Cell) -> bool:
    """Whether it tells of a limit of detection, in signs or in words."""
    return bool(_LIMIT.fullmatch(text_of(cell).lower()))


def decimal_mark(cells: Iterable[Cell], delimiter: str | None) -> str:
    """The mark that the first telling number shows. A number such as 1,234 can be read both ways."""
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text_of(cell))]
            if len(marks) == 1:
                return marks[0]
            if marks and ("," in cell or delimiter == ";"):
                doubtful = doubtful or text_of(cell)
    if doubtful:
        raise InputError(
            f'{doubtful!r} may have a decimal mark or a thousands mark; set decimal = "." or "," in [data]'
        )
    return "."


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Cell]
    line: Callable[[int], int]  # of a cell in the file
    measure: str | None = None  # the unit that the header states

    def replaced(self, change: Callable[[Cell], Cell]) -> "Column":
        known = {cell: change(cell) for cell in dict.fromkeys(self.cells)}
        return replace(self, cells=[known[cell] for cell in self.cells])

    def error(self, index: int, cause: str) -> InputError:
        shown = text_of(self.cells[index])[:40]
        return InputError(f"line {self.line(index)}, column {self.name[:40]!r}: {shown!r} {cause}")

    def read(self, read: Callable[[Cell], float]) -> np.ndarray:
        """Each distinct cell is read once."""
        known = {}
        for cell in dict.fromkeys(self.cells):
            try:
                known[cell] = read(cell)
            except (ValueError, OverflowError) as error:
                raise self.error(self.cells.index(cell), str(error)) from None
        return np.fromiter(map(known.__getitem__, self.cells), float, len(self.cells))

    def plain_numbers(self, mark: str) -> np.ndarray | None:
        """The fast way, for text that holds nothing but bare numbers and empty cells."""
        try:
            text = "\n".join(self.cells)
            if re.search(rf"[^-+0-9eE\n{mark}]", text):
                return None
            values = np.array([float(cell or "nan") for cell in text.replace(mark, ".").split("\n")])
        except (TypeError, ValueError):
            return None
        return values if len(values) == len(self.cells) and not np.isinf(values).any() else None

    def numbers(self, mark: str) -> np.ndarray:
        return self.measured(mark)[0]

    def measured(self, mark: str, *, alike: bool = True, usual: str | None = None) -> tuple[np.ndarray, str | None]:
        """The numbers, with NaN where a cell is blank, and the one unit of measurement that may follow them.

        If the numbers are `alike` in size, one with a thousands mark that dwarfs all others is taken for a slip.
        Bare numbers may stand among those with the header's unit, or if it has none, with the `usual` one.
        """
        if (quick := self.plain_numbers(mark)) is not None:
            return quick, None
        grouped: dict[float, Cell] = {}
        marked: dict[str, Cell] = {}  # each unit, with a cell that has it

        def read(cell: Cell) -> float:
            if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
                value = float(cell)
            elif found := _NUMBER[mark].fullmatch(text_of(cell)):
                value = float(found["number"].translate(_UNGROUP[mark]))
                if value and found["unit"]:
                    marked.setdefault(canonical(found["unit"]) or found["unit"], cell)
                    if len(marked) > 1:
                        raise ValueError(_OTHER_UNIT)
                if found["grouped"] and _OTHER[mark] in found["grouped"] and mark not in found[0]:
                    grouped[value] = cell
            elif is_blank(cell):
                return math.nan
            elif _NUMBER[_OTHER[mark]].fullmatch(text_of(cell)):
                raise ValueError(f"does not have the table's decimal mark, {mark!r}; use one mark throughout")
            elif is_limit(cell):
                raise ValueError(
                    "is a limit of detection, not a reading. A blank in its place would bias the fit, since only the "
                    "extreme readings would be missing. Enter the gauge's raw value, or drop that time for all units"
                )
            else:
                raise ValueError("is not a number; correct it, or leave the cell blank")
            if math.isinf(value):
                raise ValueError("is not a finite number")
            return value

        values = self.read(read)
        unit = next(iter(marked), None)
        if unit and unit != canonical(self.measure or usual):
            read_as = filter(None, (number_and_unit(cell, mark) for cell in dict.fromkeys(self.cells)))
            if any(not own and abs(value) > 0 for value, own in read_as):
                raise self.error(self.cells.index(marked[unit]), _OTHER_UNIT)
        if grouped and alike:
            plain = np.abs(values[~np.isin(values, [*grouped]) & (np.abs(values) > 0)])
            least = min(grouped, key=abs)
            if len(plain) and abs(least) > _STRAY_FACTOR * plain.max():
                cause = f"would be {least:g} with the table's decimal mark, {mark!r}; use one mark throughout"
                raise self.error(self.cells.index(grouped[least]), cause)
        return values, unit

    def codes(self) -> tuple[np.ndarray, list[str]]:
        """Each cell's index among the distinct labels (NaN where it is blank), and those labels."""
        indices: dict[str, int] = {}
        labels: list[str] = []

        def read(cell: Cell) -> float:
            if (label := text_of(cell)) in _NO_LABEL:
                return math.nan
            key = label_key(label)
            if indices.setdefault(key, len(labels)) == len(labels):
                labels.append(label)
            return indices[key]

        return self.read(read), labels
