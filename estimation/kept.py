"""A pilot test as earlier data: the stresses and times at which each of its units was really watched.

It then counts by its expected information, like a planned test, and so in every scenario and in a simulation too.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from adtopt.estimation.sample import Sample
from adtopt.formulations.designs.earlier import EarlierTest
from adtopt.formulations.designs.plan import Group
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.law import Law

Levels = tuple[float, ...]  # one for each stress
Stretch = tuple[Levels, tuple[float, ...]]  # a step's stress, and the times of its readings

_INSTEAD = "leave out data.keep, and list the groups under design.done"


def kept_test(sample: Sample, law: Law) -> EarlierTest:
    return _readings(sample, law) if sample.failed is None else _lives(sample)


def _levels(sample: Sample) -> list[Levels]:
    """Of each row."""
    return list(map(tuple, np.reshape([*sample.stress.values()], (-1, len(sample))).T.tolist()))


def _readings(sample: Sample, law: Law) -> EarlierTest:
    remarks = []
    if limits := np.count_nonzero(sample.sides):
        remarks.append(f"Readings that are only a limit ({limits}) are not counted, so a little more is known.")
    levels = _levels(sample)
    times = sample.time.tolist()
    read = (~np.isnan(sample.degradation) & (sample.sides == 0)).tolist()
    starts_unknown = np.isnan(sample.origin) and law.has_increments
    alike = Counter[tuple[Stretch, ...]]()
    for begin, end in pairwise([*np.flatnonzero(sample.first).tolist(), len(sample)]):
        if not (starts_unknown and times[begin] > 0):
            alike[tuple(_stretches(levels[begin:end], times[begin:end], read[begin:end]))] += 1
    del alike[()]
    counted = sum(units * len(own) for stretches, units in alike.items() for _, own in stretches)
    if lost := sum(read) - counted:
        remarks.append(
            f"{lost} of the readings are not counted, since their unit was not read at its start, or at the end of an "
            "earlier step. So more is known than the figures say."
        )
    if not alike:
        raise InputError(f"data.keep: no unit was read exactly, both at its start and as each step ended; {_INSTEAD}")
    profiles = [_profile(sample, stretches, units) for stretches, units in alike.items()]
    return replace(EarlierTest.of_profiles(profiles, lives=False), remarks=tuple(remarks))


def _stretches(levels: list[Levels], times: list[float], read: list[bool]) -> Iterator[Stretch]:
    """One unit's steps, up to the first that did not end with a reading: no term spans a change of stress."""
    changes = [row for row in range(1, len(times)) if levels[row] != levels[row - 1]]
    for begin, end in pairwise([0, *changes, len(times)]):
        if own := tuple(times[row] for row in range(begin, end) if read[row]):
            yield levels[begin], own
        if not read[end - 1]:
            return


def _profile(sample: Sample, stretches: tuple[Stretch, ...], units: int) -> list[Group]:
    starts = [0.0, *(times[-1] for _, times in stretches[:-1])]
    return [
        Group(dict(zip(sample.stress, levels, strict=True)), units, times[-1] - begun, times)
        for (levels, times), begun in zip(stretches, starts, strict=True)
    ]


def _lives(sample: Sample) -> EarlierTest:
    inspected = bool(sample.in_interval.any())
    if inspected and np.any(np.asarray(sample.failed) & ~sample.in_interval):
        raise InputError(
            "data.keep: some failures have an exact time and others an interval, so the table does not show how the "
            f"units were watched; {_INSTEAD}"
        )
    rows: dict[Levels, list[int]] = {}
    for row, levels in enumerate(_levels(sample)):
        rows.setdefault(levels, []).append(row)
    profiles = []
    for levels, own in rows.items():
        lives = sample.take(np.array(own))
        stress = dict(zip(sample.stress, levels, strict=True))
        inspections = _inspections(lives) if inspected else None
        for end, units in _ends_of_watch(lives).items():
            times = () if inspections is None else (*inspections[inspections < end].tolist(), end)
            profiles.append([Group(stress, units, end, times)])
    remark = "A unit that failed is taken to have been due to run as long as those that outlasted it at its stress."
    if inspected:
        remark += " The inspections are those that the table names at that stress."
    return replace(EarlierTest.of_profiles(profiles, lives=True), remarks=(remark,))


def _inspections(lives: Sample) -> np.ndarray:
    """At one stress. A survivor that left between two inspections adds none for the others."""
    failed = np.asarray(lives.failed)
    lower, upper = (limit[failed] for limit in lives.life_limits)
    times = np.unique([*lower[lower > 0], *lives.time])
    around = np.searchsorted(np.sort(lower), times) - np.searchsorted(np.sort(upper), times, side="right")
    if np.isin(times[around > 0], [*lower, *upper]).any():
        raise InputError(
            "data.keep: the intervals of failure at one stress overlap, so the table does not show when each unit "
            f"was inspected; {_INSTEAD}"
        )
    return np.asarray(times[around == 0])


def _ends_of_watch(lives: Sample) -> Counter[float]:
    """How many units at one stress were due to be watched until each time.

    A failure hides that time. Failed units are therefore shared out over the later ends as the Kaplan–Meier estimate
    of the censoring times has it, which is exact if all survivors left together. Any that no survivor outlasted end
    with the last failure.
    """
    times, index = np.unique(lives.time, return_inverse=True)
    failures = np.bincount(index, lives.counts * np.asarray(lives.failed))
    survivors = np.bincount(index, lives.counts) - failures
    left = lives.counts.sum()
    waiting = 0.0  # failed, and not yet given an end
    due = np.zeros(len(times))
    for i, (failed, surviving) in enumerate(zip(failures, survivors, strict=True)):
        waiting += failed
        left -= failed
        ending = waiting * surviving / left if left else waiting
        due[i] = surviving + ending
        waiting -= ending
        left -= surviving
    whole = np.diff(np.round(np.cumsum(due)), prepend=0)
    return Counter({time: round(units) for time, units in zip(times.tolist(), whole.tolist(), strict=True) if units})
