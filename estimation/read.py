"""From a problem's table to a Sample: the records are put in order, completed and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.baseline import from_first_readings, with_origin
from adtopt.estimation.header import LIFE_KEYS, Form, Wanted
from adtopt.estimation.identity import check_steps, in_order
from adtopt.estimation.measures import SECONDS, canonical
from adtopt.estimation.records import Records, filled_down
from adtopt.estimation.sample import Sample
from adtopt.estimation.sheets import Sheet
from adtopt.estimation.table import read_records
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import evaluate
from adtopt.symbolic.rising_level import REACHED

_RECORD_FAILURES = " If a unit was found failed then, enter that reading: without it, lives come out too long."
_LAST_SEEN = "enter when it was last seen working, such as the end of the test"


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    form: Form
    notes: tuple[str, ...]  # on each thing that the table left to interpretation


def read_sample(problem: Problem, sheets: Sequence[Sheet]) -> Reading:
    notes: list[str] = []
    keys = problem.file.data or schema.DataTable()
    _check_keys(keys)
    records = read_records(sheets, Wanted(problem, keys), notes)
    if records.form is not Form.LIVES and not problem.model.degrades:
        raise InputError(
            f"the table holds readings, but a {problem.model.family_name} model is fitted to lives; give a time for "
            "each unit, and a column `failed` that says whether it failed then"
        )
    if records.dated and keys.destructive:
        raise InputError("the times are dates, and a unit that is read once shows no start; give each time on test")
    if records.dated:
        seconds = SECONDS[canonical(problem.file.time_unit) or ""]
        records = replace(records, time=(records.time - np.nanmin(records.time)) / seconds)
    records.refuse(records.time < 0, "the time is negative; count it from the start of the test")
    if keys.destructive:
        rows = range(len(records.time))
        records = replace(records, unit=np.array(rows), labels=[f"in {records.place(row)}" for row in rows])
    stress = {name: _completed(records, name, notes) for name in records.stress}
    for symbol, value in problem.values(stress).items():
        if np.ndim(value):
            records.refuse(~np.isfinite(value) & (records.time > 0), f"the stress gives {symbol} no finite value")
    records = replace(records, stress=stress)
    sample = _lives(records, notes) if records.form is Form.LIVES else _readings(problem, records, notes)
    present, unit = np.unique(sample.unit, return_inverse=True)
    sample = replace(sample, unit=unit, labels=[sample.labels[i] for i in present])
    return Reading(sample, records.form, tuple(dict.fromkeys(notes)))


def _check_keys(keys: schema.DataTable) -> None:
    of_readings = [key for key in ("destructive", "censored") if getattr(keys, key)]
    of_lives = sorted(keys.model_fields_set.intersection(LIFE_KEYS))
    if of_readings and of_lives:
        raise InputError(
            f"data.{of_readings[0]} is for a table of readings, and data.{of_lives[0]} for one of lives; leave one out"
        )


def _completed(records: Records, name: str, notes: list[str]) -> np.ndarray:
    """A blank stress is the one that its unit has elsewhere in the sheet, or else the one above it."""
    level = records.stress[name]
    if not np.isnan(level).any():
        return level
    sheet = records.sheet_of(np.arange(len(level)))
    unit = np.unique(sheet * len(records.labels) + records.unit, return_inverse=True)[1]
    low, high = np.full((2, unit.max() + 1), np.nan)
    np.fmin.at(low, unit, level)
    np.fmax.at(high, unit, level)
    level = np.where(np.isnan(level), np.where(low == high, low, np.nan)[unit], level)
    if (blank := np.isnan(level) & (records.time > 0)).any():
        above = filled_down(np.where(np.isnan(level), np.nan, sheet))
        level = np.where(above == sheet, filled_down(level), np.nan)
        records.refuse(blank & np.isnan(level), f"the stress {name!r} is blank; give it in each unit's first row")
        place = records.place(int(blank.argmax()))
        notes.append(f"A blank {name} was taken to be the one before it, first in {place}.")
    return level


def _lives(records: Records, notes: list[str]) -> Sample:
    count = np.asarray(records.count)
    lower = np.asarray(records.lower)
    timed = ~np.isnan(records.time)
    said = ~np.isnan(records.reading)
    records.refuse(~timed & (records.reading == 1), "the time is blank")
    records.refuse(~timed & said & (count > 0), f"the unit has not failed, and its time is blank; {_LAST_SEEN}")
    records.refuse(timed & ~said, "it is blank whether the unit failed; write failed or 1, and censored or 0")
    records.refuse((records.time == 0) & (count > 0), "a life must be longer than 0")
    if not timed.all():
        notes.append(
            f"Units without a time were left out ({count[~timed].sum():.0f}). If they were on test and did not fail, "
            f"lives come out too short; for each, {_LAST_SEEN}."
        )
    if not (kept := timed & (count > 0)).any():
        raise InputError("the table has no lives")
    sample = Sample(
        records.labels,
        records.unit,
        records.time,
        records.stress,
        np.full(len(kept), np.nan),
        failed=records.reading == 1,
        count=None if np.all(count[kept] == 1) else count,
        lower=None if np.isnan(lower).all() else lower,
    )
    return in_order(sample.take(kept), records, np.flatnonzero(kept), notes)


def _readings(problem: Problem, records: Records, notes: list[str]) -> Sample:
    timed = ~np.isnan(records.time)
    read = ~np.isnan(records.reading)
    records.refuse(read & ~timed, "the time is blank")
    degradation = problem.signal.degradation(records.reading)
    sides = problem.signal.direction * np.asarray(records.censored)
    censored = sides if sides.any() else None
    sample = Sample(records.labels, records.unit, records.time, records.stress, degradation, censored=censored)
    kept = timed & (read | (records.time > 0) | records.dated)
    if kept.any():
        sample = in_order(sample.take(kept), records, np.flatnonzero(kept), notes)
    if records.dated:
        sample = from_first_readings(sample, notes)
    if not np.any(~np.isnan(sample.degradation) & (sample.time > 0)):
        raise InputError("the table has no readings after time 0")
    sample = _without_blanks(problem, sample, notes)
    check_steps(sample, problem.stated_design is not None and problem.design.changes_stress, notes)
    return with_origin(problem, sample, notes)


def _after_failure(problem: Problem, sample: Sample) -> np.ndarray:
    """Whether a row follows a reading of its unit that has reached the threshold."""
    threshold = evaluate(problem.model.threshold, problem.values(sample.stress))
    return sample.sums_before((sample.degradation >= threshold * REACHED).astype(int)) > 0


def _without_blanks(problem: Problem, sample: Sample, notes: list[str]) -> Sample:
    """A blank reading is dropped, unless its row tells when a step ended."""
    blank = np.isnan(sample.degradation)
    if not blank.any():
        return sample
    withdraws = problem.stated_design is not None and problem.design.withdraws
    unexpected = blank & ~_after_failure(problem, sample) if withdraws else blank
    if unexpected.any():
        place = sample.place(int(unexpected.argmax()))
        note = f"Blank readings were left out ({unexpected.sum()}), the first for {place}."
        notes.append(note + _RECORD_FAILURES if withdraws else note)
    return sample.take(~blank | np.roll(sample.changed, -1))
