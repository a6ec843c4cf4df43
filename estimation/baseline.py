"""Where the readings begin: at a reading of time 0, or else at the model's start."""

import math
from dataclasses import replace

import numpy as np

from adtopt.estimation.sample import Sample
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import evaluate

# Degradation from 0 grows like some power of the time; the slowest in use are about 1/6. Readings on top of a level
# of their own seem to grow by a far smaller power.
_LEAST_POWER = 0.05
_LEAST_STRAIGHT_POWER = 0.35  # under a linear clock, where it should be 1
_CLEAR = 3.0  # standard errors by which the first readings must differ from the start
_SEVERAL = 3  # readings at time 0, from which their scatter tells something
_OFF_START = 0.25  # of the way to the threshold: initial readings so far from the stated start contradict it


def from_first_readings(sample: Sample, notes: list[str]) -> Sample:
    """For dates: each unit's time counted from its first reading. Rows before that are dropped."""
    begun = np.full(len(sample.labels), np.inf)
    np.minimum.at(begun, sample.unit, np.where(np.isnan(sample.degradation), np.inf, sample.time))
    time = np.round(sample.time - begun[sample.unit], 9)
    notes.append("The times were counted from each unit's first reading.")
    if len(late := np.unique(sample.unit[time < 0])):
        notes.append(
            f"The first date of {len(late)} of the units, such as {sample.labels[late[0]][:40]}, has no reading. "
            "If they were on test by then, their times are too short; give the times on test in place of dates."
        )
    return replace(sample, time=time).take(time >= 0)


def with_origin(problem: Problem, sample: Sample, notes: list[str]) -> Sample:
    """At time 0 a unit has the stress that follows. One that was not read then starts at the others' common level."""
    model = problem.model
    at_zero = sample.time == 0
    followed = at_zero & ~np.roll(sample.first, -1)
    stress = {name: np.where(followed, np.roll(column, -1), column) for name, column in sample.stress.items()}
    sample = replace(sample, stress=stress)
    if "start" not in model.keys:  # its path holds the start, so every reading at time 0 informs
        _note_first_readings(problem, sample, notes)
        return _with_unaged(problem, sample)
    levels = sample.degradation[at_zero]
    origin = 0.0
    if len(levels) and not levels.min() <= 0 <= levels.max():
        origin = float(levels[0]) if np.ptp(levels) == 0 else math.nan
        if math.isnan(origin) and sample.read_once and model.has_increments:
            origin = 0.0
            _check_unaged(problem, levels, notes)
        else:
            _note_initial_level(problem, float(levels.mean()), notes)
    sample = replace(sample, origin=origin)
    if sample.read_once and not model.has_increments:
        sample = _with_unaged(problem, sample)
    elif len(idle := sample.unit[at_zero & ~followed]):
        notes.append(f"Units read only at time 0 were left out ({len(idle)}), such as {sample.labels[idle[0]][:40]}.")
        sample = sample.take(followed | ~at_zero)
    if model.begins_at_zero and (origin == 0 or not model.has_increments):
        _check_first_jump(problem, sample, notes)
    return sample


def _with_unaged(problem: Problem, sample: Sample) -> Sample:
    """An unaged unit needs no stress, unless the model begins differently at each."""
    stress = dict(sample.stress)
    in_use = {one.name: one.use for one in problem.stresses}
    for one in problem.stresses:
        level = stress[one.name]
        unusable = ~np.isfinite(problem.values(in_use | {one.name: level})[one.symbol or one.name])
        if unusable.any() and problem.model.start_depends_on({one.name, one.symbol or one.name}):
            place = sample.place(int(unusable.argmax()))
            raise InputError(f"{place} has no {one.name}, but the model depends on that even then; give its level")
        stress[one.name] = np.where(unusable, one.use, level)
    return replace(sample, stress=stress)


def _clearly_off_zero(levels: np.ndarray) -> bool:
    return len(levels) > 1 and abs(levels.mean()) > _CLEAR * levels.std() / math.sqrt(len(levels))


def _note_first_readings(problem: Problem, sample: Sample, notes: list[str]) -> None:
    levels = sample.degradation[(sample.time == 0) & (sample.sides == 0)]
    if len(levels) < _SEVERAL:
        return
    if np.ptp(levels) == 0:
        notes.append(
            f"All readings at time 0 are exactly {levels[0] + 0:.6g}, and count like any others. If that level was set "
            "and not read, leave them out, since they make the scatter look too small."
        )
    if problem.model.begins_at_zero and _clearly_off_zero(levels) and not levels.min() <= 0 <= levels.max():
        notes.append(
            f"The readings at time 0 are about {levels.mean():.4g}, but model.path begins at 0. Add the level of a "
            "new unit to it."
        )


def _check_unaged(problem: Problem, levels: np.ndarray, notes: list[str]) -> None:
    """A unit that is read once has no start of its own, so a process runs from the model's."""
    signal = problem.signal
    seen = f"unaged units read about {signal.level(levels.mean()):.4g}"
    if problem.file.model.start is None and _clearly_off_zero(levels):
        raise InputError(
            f"the {seen}, but a unit that is read once is taken to start from 0; set [model] start to the level of a "
            'new unit, or estimate that with family = "mixed-effects"'
        )
    notes.append(
        f"The {seen} and differ, but under this model every unit starts from {signal.start:g}. "
        'With family = "mixed-effects" the start and its scatter are estimated.'
    )


def _distance_to_threshold(problem: Problem) -> float:
    threshold = problem.model.threshold
    return math.inf if threshold is None else float(evaluate(threshold, problem.use_values()))


def _note_initial_level(problem: Problem, degradation: float, notes: list[str]) -> None:
    signal = problem.signal
    if problem.file.model.start is None:
        notes.append("The readings at time 0 are not zero. A process counts degradation and threshold from there.")
    elif abs(degradation) > _OFF_START * _distance_to_threshold(problem):
        notes.append(
            f"The readings at time 0 are about {signal.level(degradation):.4g}, and model.start is {signal.start:g}. "
            "Lives are worked out from model.start."
        )


def _check_first_jump(problem: Problem, sample: Sample, notes: list[str]) -> None:
    """Readings that lie far from the start, and then hardly move, did not come from there."""
    model = problem.model
    signal = problem.signal
    if model.has_increments:  # they start from a unit's own reading at time 0
        sample = sample.take(~np.isin(sample.unit, sample.unit[sample.time == 0]))
    sample = sample.take((sample.time > 0) & ~np.isnan(sample.degradation))
    first, last = np.flatnonzero(sample.first), np.flatnonzero(np.roll(sample.first, -1))
    levels = sample.degradation[first]
    if not len(levels) or abs(levels.mean()) <= _CLEAR * levels.std() / math.sqrt(len(levels)):
        return
    begin = f"readings begin at about {signal.level(levels.mean()):.4g}"
    stated = problem.file.model.start is not None
    cure = "correct model.start" if stated else "set [model] start to the level of a new unit"
    cure += ", or add the readings at time 0"
    first, last = first[last > first], last[last > first]
    if not len(first):
        if np.abs(levels).min() > _distance_to_threshold(problem):
            notes.append(f"The {begin}, beyond the threshold. If they did not start from {signal.start:g}, {cure}.")
        return
    growth = sample.degradation[last].sum() / sample.degradation[first].sum()
    power = math.log(growth) / np.log(sample.time[last] / sample.time[first]).mean() if growth > 0 else math.inf
    clear = len(levels) > 2 or abs(growth - 1) < 0.2 or stated
    if not stated and (growth - 1) * levels.mean() < 0:
        cure += ". Since they fall, give a threshold below the start"
    if power < _LEAST_POWER and clear and not (stated and signal.start == 0):
        raise InputError(
            f"the {begin}, and would be fitted as one huge jump from {signal.start:g}; {cure}"
            + ("" if stated else ". If they do start from 0, say so with start = 0")
        )
    if power < (_LEAST_STRAIGHT_POWER if model.linear_in_time else _LEAST_POWER):
        notes.append(
            f"The {begin}, further from {signal.start:g} than their later pace explains. If they did not start "
            f"there, {cure}."
        )
