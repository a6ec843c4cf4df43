"""The cells of a life table: who failed, when or between which times, and how many units a row stands for."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.body import Body
from adtopt.estimation.cells import Column, is_blank, name_of, text_of
from adtopt.estimation.sheets import Cell
from adtopt.estimation.times import read_times
from adtopt.symbolic.errors import InputError

MAX_COUNT = 1e9

# What a cell says of its row's time.
WORKING = 0.0
FAILED = 1.0
BEFORE = 2.0
BETWEEN = 3.0

_WORDS = {
    WORKING: "c, s, r, rc, p, censored, censor, cens, right, right censored, suspended, suspension, susp, survived, "
    "survivor, surviving, running, runout, run out, working, alive, ok, pass, passed, removed, withdrawn, unfailed, "
    "not failed, no failure, no fail",
    FAILED: "f, failed, failure, fail, fails, exact, event, observed, uncensored, dead, died, broken, broke",
    BEFORE: "l, lc, left, left censored",
    BETWEEN: "i, ic, interval, interval censored",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split(", ")}
_ANSWERS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
_MARKED = re.compile(r"(?P<before>[<≤]=? ?)?(?P<after>[>≥]=? ?)?(?P<time>\d.*?)(?P<plus> ?\+)?")
_NOT_FAILED = r"(?<!un)(?<!not )(?:cens|susp|surviv|\b(?:pass|ok\b|working|alive|running|run ?out))|(?:un|not? )fail"
_ENDLESS = ("inf", "infinity", "∞", "*")


@dataclass(frozen=True, eq=False)
class LifeColumns:
    """As in a Sample, with NaN for a blank time or a blank state."""

    time: np.ndarray
    failed: np.ndarray
    lower: np.ndarray
    count: np.ndarray
    measure: str | None


def read_lives(body: Body, mark: str, time_unit: str | None, stated: bool, notes: list[str]) -> LifeColumns:
    """`stated` says whether [data] names the column of failures."""
    named = body.header.named
    column = body.column(named["failed"]) if "failed" in named else None
    states = None if column is None else _states(column, stated, notes)
    count = _counts(body.column(named["count"]), mark) if "count" in named else np.ones(len(body.rows))
    if body.header.time is None:
        time, states, lower, measure = _intervals(body, states, mark, time_unit, notes)
    else:
        time, states, measure = _times(body.column(body.header.time, of_times=True), states, mark, time_unit, notes)
        lower = np.where(states == BEFORE, 0.0, np.nan)
        if column is not None and np.any(states == BETWEEN):
            raise column.error(int(np.argmax(states == BETWEEN)), "needs both ends; give the columns lower and upper")
    return LifeColumns(time, np.minimum(states, FAILED), lower, count, measure)


def _word(cell: Cell) -> str:
    return re.sub(r"(?<=\d)[.,]0*$|\.$", "", name_of(cell))


def _states(column: Column, stated: bool, notes: list[str]) -> np.ndarray:
    """A yes or a no answers the column's name, so under `censored` a yes is a unit that still worked."""
    words = {_word(cell) for cell in dict.fromkeys(column.cells)}
    name = column.name[:40]
    inverted = bool(re.search(_NOT_FAILED, name_of(name)))
    digits = bool(words & {"0", "1"})
    if inverted and digits:  # programs differ on which of the two digits marks the censored
        doubt = f"column {name!r} holds 0 and 1, and either may mean a failure"
        if not stated:
            raise InputError(f"the {doubt}; write failed and censored in it, or a column `failed` with 1 for a failure")
        notes.append(f"The {doubt}. A 1 was read as a failure; if that is wrong, write failed and censored in it.")
    elif inverted and words & _ANSWERS.keys():
        notes.append(f"A yes in the column {name!r} was read as a unit that had not failed.")
    elif words & _ANSWERS.keys() and not stated and not name_of(name).startswith("fail"):
        notes.append(f"A {'1' if digits else 'yes'} in the column {name!r} was read as a failure.")

    def read(cell: Cell) -> float:
        word = _word(cell)
        if word == "f" and words & _ANSWERS.keys():
            if words & _ANSWERS.keys() != {"t"}:
                raise ValueError("may mean failed or false, beside the other cells; write failed or censored")
            word = "false"
        if word in _ANSWERS:
            return FAILED if _ANSWERS[word] != (inverted and not digits) else WORKING
        if word not in _STATES and not is_blank(cell):
            raise ValueError("does not say whether the unit failed; write failed or 1, and censored or 0")
        return _STATES.get(word, math.nan)

    return column.read(read)


def _counts(column: Column, mark: str) -> np.ndarray:
    counts, _ = column.measured(mark, alike=False)
    wrong = ~((counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts)))
    if wrong.any():
        raise column.error(int(wrong.argmax()), f"is no number of units; write a whole number up to {MAX_COUNT:,.0f}")
    return counts


def _times(
    column: Column, states: np.ndarray | None, mark: str, time_unit: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """A time may carry its own state, as in 1000+, >1000 or <24."""

    def state(cell: Cell) -> float:
        found = _MARKED.fullmatch(text_of(cell)) if isinstance(cell, str) else None
        if not found or not (found["before"] or found["after"] or found["plus"]):
            return math.nan
        return BEFORE if found["before"] else WORKING

    def bare(cell: Cell) -> Cell:
        found = None if math.isnan(state(cell)) else _MARKED.fullmatch(text_of(cell))
        return found["time"] if found else cell

    marks = column.read(state)
    marked = ~np.isnan(marks)
    times = read_times(column.replaced(bare) if marked.any() else column, mark, time_unit, notes, lives=True)
    if states is None:
        if not marked.any():
            notes.append("No column says which units failed, so all did. If some still worked, add a column `failed`.")
        states = np.full(len(marks), FAILED)
    elif np.any(wrong := marked & ~np.isnan(states) & ((marks == WORKING) != (states == WORKING))):
        raise column.error(int(wrong.argmax()), "contradicts what its row says of the failure")
    return times.values, np.where(marked, marks, states), times.measure


def _intervals(
    body: Body, states: np.ndarray | None, mark: str, time_unit: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
    """Times, states and lower ends. A blank upper end means still working, and a blank lower one the start."""
    columns = [body.column(body.header.named[key], of_times=True) for key in ("lower", "upper")]
    columns[0] = columns[0].replaced(lambda cell: None if text_of(cell) == "*" else cell)
    columns[1] = columns[1].replaced(lambda cell: None if text_of(cell).lower() in _ENDLESS else cell)
    shared = columns[0].measure or columns[1].measure  # a unit that one end states holds for both
    columns = [replace(column, measure=column.measure or shared) for column in columns]
    first, second = (read_times(column, mark, time_unit, notes, lives=True) for column in columns)
    if first.measure and second.measure and first.measure != second.measure:
        raise InputError(f"the intervals begin in {first.measure!r} and end in {second.measure!r}; use one unit")
    lower, upper = first.values, second.values
    said = np.full(len(lower), np.nan) if states is None else states
    one_time = np.isnan(upper) | (lower == upper)
    faults = {
        "is negative": lower < 0,
        "lies after the interval's upper end": lower > upper,
        "begins an interval of failure, but its row says that the unit still worked": (said == WORKING)
        & (np.nan_to_num(lower) < upper),
        "has no upper end, but its row says that the unit failed; give the time by which it had": np.isnan(upper)
        & ~np.isnan(lower)
        & np.isin(said, (FAILED, BETWEEN)),
        "is not 0, but its row says left-censored": (said == BEFORE) & (lower > 0) & ~one_time,
        "is also the upper end, but its row says interval": (said == BETWEEN) & (lower == upper),
    }
    for cause, wrong in faults.items():
        if wrong.any():
            raise columns[0].error(int(wrong.argmax()), cause)
    if (by_then := np.isin(said, (FAILED, BETWEEN)) & np.isnan(lower) & ~np.isnan(upper)).any():
        notes.append(
            f"A failure without a lower end, as in line {body.lines[int(by_then.argmax())]}, was taken to lie anywhere "
            "before its upper end. If its time is exact, write that in both."
        )
    working = (said == WORKING) | (np.isnan(upper) & (said != BEFORE))
    begins = np.where(said == BEFORE, 0.0, np.where(one_time, np.nan, np.nan_to_num(lower)))
    time = np.fmax(lower, upper)
    return (
        time,
        np.where(np.isnan(time), said, np.where(working, WORKING, FAILED)),
        begins,
        first.measure or second.measure,
    )
