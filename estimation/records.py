"""A record for each reading or life, from one sheet or from several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.cells import label_key
from adtopt.estimation.header import Form
from adtopt.symbolic.errors import InputError


@dataclass(frozen=True, eq=False)
class Records:
    """In the table's order. NaN stands for a blank cell."""

    form: Form
    labels: Sequence[str]
    line: np.ndarray
    unit: np.ndarray  # an index into `labels`
    time: np.ndarray
    stress: Mapping[str, np.ndarray]
    reading: np.ndarray  # the signal; in a life table, whether the unit failed
    dated: bool  # the times are seconds since 1970
    measures: tuple[str | None, str | None]  # of the times and of the readings, as far as the table alone states them
    count: np.ndarray | None = None  # in a life table; these two are as in a Sample
    lower: np.ndarray | None = None
    censored: np.ndarray | None = None  # in a table of readings: 1 where the signal is really higher, -1 where lower
    sheets: tuple[tuple[str, int], ...] = ()  # if there are several: each one's name, and its first record

    def place(self, index: int) -> str:
        sheet = next((f" of sheet {name!r}" for name, first in reversed(self.sheets) if first <= index), "")
        return f"line {self.line[index]}{sheet}"

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{self.place(int(wrong.argmax()))}: {cause}")

    def sheet_of(self, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted([first for _, first in self.sheets[1:]], indices, side="right")


def filled_down(values: np.ndarray) -> np.ndarray:
    """Each blank takes the value before it, as under a merged cell."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def joined(sheets: Mapping[str, Records]) -> Records:
    """The sheets as one table. A name stands for the same unit in all of them, until its stress says otherwise."""
    (name, first), *others = sheets.items()
    for other_name, other in others:
        if difference := _difference(first, other):
            raise InputError(
                f"the sheets {name!r} and {other_name!r} {difference}; make them alike, or choose one with data.sheet"
            )
    parts = list(sheets.values())
    units = []
    indices = dict[str, int]()
    labels = list[str]()
    for part in parts:
        for label in part.labels:
            if indices.setdefault(label_key(label), len(labels)) == len(labels):
                labels.append(label)
        units.append(np.array([indices[label_key(label)] for label in part.labels])[part.unit])
    fields = ["line", "time", "reading", *(("count", "lower") if first.form is Form.LIVES else ("censored",))]
    columns: dict = {field: np.concatenate([getattr(part, field) for part in parts]) for field in fields}
    stress = {name: np.concatenate([part.stress[name] for part in parts]) for name in first.stress}
    starts = np.cumsum([0, *(len(part.time) for part in parts[:-1])]).tolist()
    where = tuple(zip(sheets, starts, strict=True))
    return replace(first, labels=labels, unit=np.concatenate(units), stress=stress, sheets=where, **columns)


def _difference(first: Records, second: Records) -> str | None:
    if (first.form is Form.LIVES) != (second.form is Form.LIVES):
        return "hold lives in one and readings in the other"
    if first.dated != second.dated:
        return "have dates in one and times on test in the other"
    for what, own, other in zip(("times", "readings"), first.measures, second.measures, strict=True):
        if own and other and own != other:
            return f"have {what} in {own!r} and in {other!r}"
    return None
