"""From a problem's table to a Sample: the records are put in order, completed and checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adtopt.estimation.header import Form, Wanted
from adtopt.estimation.sample import Sample
from adtopt.estimation.sheets import Sheet
from adtopt.estimation.table import Records, filled_down, read_records
from adtopt.formulations.problem import Problem
from adtopt.formulations.reading import schema
from adtopt.symbolic.errors import InputError


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    form: Form
    notes: tuple[str, ...]  # on each thing that the table left to interpretation


def _refuse(records: Records, wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise InputError(f"line {records.line[wrong.argmax()]}: {cause}")


def _completed(records: Records, name: str, notes: list[str]) -> np.ndarray:
    """A blank stress is the one that its unit has elsewhere, or else the one above it."""
    level = records.stress[name]
    if not np.isnan(level).any():
        return level
    low, high = np.full((2, len(records.labels)), np.nan)
    np.fmin.at(low, records.unit, level)
    np.fmax.at(high, records.unit, level)
    level = np.where(np.isnan(level), np.where(low == high, low, np.nan)[records.unit], level)
    if (blank := np.isnan(level) & (records.time > 0)).any():
        level = filled_down(level)
        _refuse(records, blank & np.isnan(level), f"the stress {name!r} is blank; give it in each unit's first row")
        notes.append(f"A blank {name} was taken to be the one before it, first in line {records.line[blank.argmax()]}.")
    return level


def _renumbered(sample: Sample) -> Sample:
    """Where numbering starts afresh at each stress, a label and a stress together make a unit."""
    levels = np.column_stack([sample.unit, *sample.stress.values()])
    distinct, unit = np.unique(levels, axis=0, return_inverse=True)
    labels = [f"{sample.labels[int(own)]} ({', '.join(f'{v:g}' for v in stress)})" for own, *stress in distinct]
    return replace(sample, unit=unit, labels=labels)


def _ordered(sample: Sample, lines: np.ndarray) -> tuple[Sample, np.ndarray, np.ndarray]:
    """The sample in order, its lines, and which rows repeat the unit and time of the row before."""
    order = np.lexsort([sample.time, sample.unit])
    sample = sample.take(order)
    same = sample.time == sample.before(sample.time, math.nan) if sample.failed is None else ~sample.first
    return sample, lines[order], same


def _without_repeats(sample: Sample, lines: np.ndarray, form: Form, notes: list[str]) -> Sample:
    sample, lines, repeated = _ordered(sample, lines)
    if (repeated & sample.changed & np.roll(sample.first, 1)).any():
        notes.append("Units with the same name at different stresses were taken to be different units.")
        sample, lines, repeated = _ordered(_renumbered(sample), lines)
    if repeated.any():
        row = int(repeated.argmax())
        cure = "give each unit its own name in the column that data.unit names"
        if form is not Form.BY_UNIT and len(sample.labels) > 1:
            cure = "remove one, or give each unit its own name"
        raise InputError(f"lines {lines[row - 1]} and {lines[row]} both hold {sample.place(row)}; {cure}")
    return sample


def _with_origin(sample: Sample, notes: list[str]) -> Sample:
    """The stress at time 0 is of no account. A unit that was not read then starts at the others' common level."""
    at_zero = sample.time == 0
    followed = at_zero & ~np.roll(sample.first, -1)
    stress = {name: np.where(followed, np.roll(column, -1), column) for name, column in sample.stress.items()}
    levels, origin = sample.degradation[at_zero], 0.0
    if len(levels) and not levels.min() <= 0 <= levels.max():
        notes.append("The readings at time 0 are not zero. A process counts degradation and threshold from there.")
        origin = float(levels[0]) if np.ptp(levels) == 0 else math.nan
    return replace(sample, stress=stress, origin=origin).take(followed | ~at_zero)


def _without_blanks(sample: Sample, notes: list[str]) -> Sample:
    """A blank reading is dropped, unless its row tells when a step ended."""
    blank = np.isnan(sample.degradation)
    if not blank.any():
        return sample
    notes.append(f"Blank readings were left out ({blank.sum()}), the first for {sample.place(int(blank.argmax()))}.")
    return sample.take(~blank | np.roll(sample.changed, -1))


def _note_steps(sample: Sample, notes: list[str]) -> None:
    for name, column in sample.stress.items():
        change = column - sample.before(column, math.nan)
        if len(both := np.intersect1d(sample.unit[change > 0], sample.unit[change < 0])):
            label = sample.labels[both[0]][:40]
            notes.append(f"The {name} of unit {label} goes up and down. If these are several units, name them apart.")


def read_sample(problem: Problem, sheets: Sequence[Sheet]) -> Reading:
    records = read_records(sheets, Wanted(problem, problem.file.data or schema.Data()))
    notes, timed, read = list(records.notes), ~np.isnan(records.time), ~np.isnan(records.reading)
    _refuse(records, read & ~timed, "the time is blank")
    _refuse(records, records.time < 0, "the time is negative; count it from the start of the test")
    if not (read & (records.time > 0)).any():
        raise InputError("the table has no readings after time 0")
    stress = {name: _completed(records, name, notes) for name in records.stress}
    for symbol, value in problem.values(stress).items():
        if np.ndim(value):
            _refuse(records, ~np.isfinite(value) & (records.time > 0), f"the stress gives {symbol} no finite value")
    sample = Sample(records.labels, records.unit, records.time, stress, records.reading)
    if records.form is Form.LIVES:
        _refuse(records, timed & ~read, "it is blank whether the unit failed; write 1 or yes, and 0 or no")
        _refuse(records, records.time == 0, "a life must be longer than 0")
        if not timed.all():
            notes.append(f"Units without a time were left out ({(~timed).sum()}).")
        sample = replace(sample, degradation=np.full(len(sample), np.nan), failed=records.reading == 1)
    kept = timed & (read | (records.time > 0))
    sample = _without_repeats(sample.take(kept), records.line[kept], records.form, notes)
    if sample.failed is None:
        sample = _with_origin(_without_blanks(sample, notes), notes)
        _note_steps(sample, notes)
    present, unit = np.unique(sample.unit, return_inverse=True)
    return Reading(replace(sample, unit=unit, labels=[sample.labels[i] for i in present]), records.form, (*notes,))
