"""A test that is over: groups listed under `done`, or a pilot test as it was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.observations import inspection_of
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.inspected_life import InspectedLife
from adtopt.symbolic.observations.observation import Observation

# Up to so many profiles are worked out one by one, which keeps the bound on a sandwich tight.
_FEW_PROFILES = 12
_MOST_CELLS = 100_000  # inspections × profiles in one cohort


class CohortStep(NamedTuple):
    stress: Mapping[str, np.ndarray]
    ends: np.ndarray  # a row for each inspection after time 0, counted from the start of the step
    length: np.ndarray


class Cohort(NamedTuple):
    """Profiles with the same number of inspections in each step. Arrays have a column for each."""

    units: np.ndarray
    baseline: bool  # they were read at time 0
    steps: list[CohortStep]


@dataclass(frozen=True, kw_only=True)
class EarlierTest(Plan):
    """Its profiles may differ in their stresses, steps and times. Either all are inspected, or none."""

    lengths: tuple[int, ...]  # how many of the `groups` each profile goes through
    lives: bool
    watched_as: Design | None = None  # None if each listed reading counts, whatever it showed
    remarks: tuple[str, ...] = ()  # on what had to be assumed or left out

    @classmethod
    def of_profiles(cls, profiles: Sequence[Sequence[Group]], lives: bool) -> Self:
        groups = tuple(group for profile in profiles for group in profile)
        return cls(groups, lengths=tuple(map(len, profiles)), lives=lives)

    @property
    def profiles(self) -> list[tuple[Group, ...]]:
        ends = accumulate(self.lengths)
        return [self.groups[end - length : end] for end, length in zip(ends, self.lengths, strict=True)]

    @property
    def sees_failures(self) -> bool:
        return self.lives

    def observation(self, law: Law) -> Observation:
        if self.lives:
            return InspectedLife(law) if self.inspected else FailureTime(law)
        if self.watched_as is None or self.watched_as.read_once:
            return inspection_of(law)
        return self.watched_as.observation(law)

    @cached_property
    def cohorts(self) -> list[Cohort]:
        profiles = self.profiles
        if len(profiles) <= _FEW_PROFILES:
            return [_cohort([profile]) for profile in profiles]
        alike: dict[tuple, list[tuple[Group, ...]]] = {}
        for profile in profiles:
            shape = (_has_baseline(profile), *(group.inspections for group in profile))
            alike.setdefault(shape, []).append(profile)
        cohorts = []
        for shape, members in alike.items():
            size = max(_MOST_CELLS // max(sum(shape), 1), 1)
            cohorts += [_cohort(members[first : first + size]) for first in range(0, len(members), size)]
        return cohorts


def _has_baseline(profile: Sequence[Group]) -> bool:
    return profile[0].times[:1] == (0,)


def _cohort(profiles: Sequence[Sequence[Group]]) -> Cohort:
    steps = []
    begun = np.zeros(len(profiles))
    for groups in zip(*profiles, strict=True):
        stress = {name: np.array([group.stress[name] for group in groups], float) for name in groups[0].stress}
        times = np.array([[time for time in group.times if time > 0] for group in groups], float)
        length = np.array([group.duration for group in groups], float)
        steps.append(CohortStep(stress, times.T - begun, length))
        begun = begun + length
    return Cohort(np.array([profile[0].units for profile in profiles], float), _has_baseline(profiles[0]), steps)


def done_tests(done: Plan, design: Design) -> list[EarlierTest]:
    """The groups under `design.done`, watched like those of the design. In a life test only some may be inspected."""
    kinds = ([(group,) for group in done.groups if bool(group.times) == inspected] for inspected in (True, False))
    return [replace(EarlierTest.of_profiles(kind, design.sees_failures), watched_as=design) for kind in kinds if kind]
