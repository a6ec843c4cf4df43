"""Which rows of a table belong to one unit. A name may have been used again in another oven."""

import math
from dataclasses import replace

import numpy as np

from adtopt.estimation.header import Form
from adtopt.estimation.records import Records
from adtopt.estimation.sample import Sample
from adtopt.symbolic.errors import InputError


def in_order(sample: Sample, records: Records, source: np.ndarray, notes: list[str]) -> Sample:
    """The sample sorted, with one row for each unit and time. `source` is each row's index among the records."""
    sample, source, repeated = _sorted(sample, source)
    if (repeated & sample.changed & np.roll(sample.first, 1)).any():
        notes.append("Units with the same name at different stresses were taken to be different units.")
        sample, source, repeated = _sorted(_renumbered(sample), source)
    if repeated.any():
        row = int(repeated.argmax())
        first, second = sorted(source[row - 1 : row + 1].tolist())
        lines = f"lines {records.line[first]} and {records.line[second]}"
        if records.sheets:
            lines = f"{records.place(first)} and {records.place(second)}"
        what = sample.place(row)
        if sample.failed is not None or records.dated:
            what = f"unit {sample.labels[sample.unit[row]][:40]}" + (" at one time" if records.dated else "")
        raise InputError(f"{lines} both hold {what}; {_cure(sample, records, first, second)}")
    return sample


def _cure(sample: Sample, records: Records, first: int, second: int) -> str:
    if len(set(records.sheet_of(np.array([first, second])))) > 1:
        return "give each unit its own name, or if the sheets are versions of one table, choose one with data.sheet"
    if sample.failed is not None:
        return "a life table has one row for each unit. If these are readings, name their column in data.degradation"
    destructive = ". If each reading is of another unit, set data.destructive = true"
    if records.form is Form.BY_UNIT or len(sample.labels) == 1:
        return "give each unit its own name in the column that data.unit names" + destructive
    return "remove one, or give each unit its own name" + destructive


def _sorted(sample: Sample, source: np.ndarray) -> tuple[Sample, np.ndarray, np.ndarray]:
    """Also which rows repeat the unit and time of the row before."""
    order = np.lexsort([sample.time, sample.unit])
    sample = sample.take(order)
    same = sample.time == sample.before(sample.time, math.nan) if sample.failed is None else ~sample.first
    return sample, source[order], same


def _renumbered(sample: Sample) -> Sample:
    """Where numbering starts afresh at each stress, a label and a stress together make a unit."""
    levels = np.column_stack([sample.unit, *sample.stress.values()])
    distinct, unit = np.unique(levels, axis=0, return_inverse=True)
    labels = [f"{sample.labels[int(own)]} ({', '.join(f'{v:g}' for v in stress)})" for own, *stress in distinct]
    return replace(sample, unit=unit, labels=labels)


def check_steps(sample: Sample, expected: bool, notes: list[str]) -> None:
    """A change of stress is a step, or another unit of the same name. `expected`: the problem plans step stress."""
    changes = np.flatnonzero(sample.changed & (sample.before(sample.time, 0.0) > 0))
    if not len(changes):
        return
    cure = "If the same names were used in each oven, give each unit a name of its own"
    label = sample.labels[sample.unit[changes[0]]][:40]
    set_back = _set_back(sample, changes)
    if set_back:
        notes.append(
            f"The stress of unit {label} changes and its degradation is then set back, as if it were another unit, but "
            f"it was read as step stress. {cure}."
        )
    elif not expected:
        units = len(np.unique(sample.unit[changes]))
        notes.append(
            f"The stress changes for {units} of the units, such as {label}, which was read as step stress. {cure}."
        )
    for name, column in sample.stress.items():
        change = np.where(sample.before(sample.time, 0.0) > 0, column - sample.before(column, math.nan), 0.0)
        if len(both := np.intersect1d(sample.unit[change > 0], sample.unit[change < 0])):
            label = sample.labels[both[0]][:40]
            notes.append(f"The {name} of unit {label} goes up and down. If these are several units, name them apart.")


def _set_back(sample: Sample, changes: np.ndarray) -> bool:
    """Whether the degradation on the whole runs one way at a constant stress, and the other way where that changes."""
    steps = sample.degradation - sample.before(sample.degradation, math.nan)
    return bool(np.nansum(steps[changes]) * np.nansum(steps[~sample.changed]) < 0)
