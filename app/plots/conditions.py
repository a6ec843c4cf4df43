"""The units of a table by their stress, and as many of them as a plot can show."""

from typing import NamedTuple

import numpy as np

from adtopt.estimation.fitting import Fit
from adtopt.estimation.sample import Sample
from adtopt.plots.style import plain
from adtopt.show.document import number
from adtopt.show.labels import setting

_MOST_CONDITIONS = 8
_MOST_INTERVALS = 4000  # rows in a Turnbull estimate, which takes many cycles


class StressCondition(NamedTuple):
    label: str
    units: np.ndarray  # that went through it


def some(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly spread, with the first and the last."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).round().astype(int)]


def conditions_of(fit: Fit) -> list[StressCondition]:
    """One for each history of stress, rising; of many, only some."""
    sample = fit.sample
    begun = fit.sample.before(fit.sample.time, 0.0)
    histories: list[list[tuple]] = [[] for _ in sample.labels]
    for row in np.flatnonzero(sample.first | sample.changed):
        histories[sample.unit[row]].append((*(column[row] for column in sample.stress.values()), begun[row]))
    units: dict[tuple, list[int]] = {}
    aged = np.bincount(sample.unit, sample.time) > 0
    alike = not fit.problem.model.start_depends_on({*fit.problem.stress_names})
    for unit, history in enumerate(histories):
        units.setdefault(() if alike and not aged[unit] else tuple(history), []).append(unit)
    conditions = [StressCondition("unaged", np.array(units.pop(())))] if () in units else []
    for key in sorted(units):
        first = setting(fit.problem, dict(zip(sample.stress, key[0], strict=False)))
        later = (", ".join(number(level, 4) for level in step[:-1]) for step in key[1:])
        conditions.append(StressCondition(plain(" → ".join([first, *later])) or "fitted", np.array(units[key])))
    return [conditions[i] for i in some(np.arange(len(conditions)), _MOST_CONDITIONS)]


def manageable(lives: Sample) -> Sample:
    return lives.excerpt(_MOST_INTERVALS) if lives.in_interval.any() else lives
