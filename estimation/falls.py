"""Readings that fall where a model rises: how far they do, and what cures it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from adtopt.estimation.sample import Sample
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import evaluate

_CHANCE = 0.005  # a fall is clear if readings without a trend would show it less often than this


def _clearly_negative(changes: np.ndarray) -> bool:
    """By the sign test, or by the t test."""
    size = len(changes)
    moving = np.count_nonzero(changes)
    if size < 2 or not changes.sum() < 0:
        return False
    by_sign = special.bdtr(np.count_nonzero(changes > 0), moving, 0.5)
    with np.errstate(divide="ignore"):
        by_mean = special.stdtr(size - 1, changes.mean() / changes.std(ddof=1) * np.sqrt(size))
    return bool(min(by_sign, by_mean) < _CHANCE)


@dataclass(frozen=True, eq=False)
class _Changes:
    by_reading: np.ndarray
    by_unit: np.ndarray

    def __neg__(self) -> "_Changes":
        return _Changes(-self.by_reading, -self.by_unit)

    @property
    def negative(self) -> bool:
        """In all, and for most units: one mistyped reading does not make it so."""
        return bool(self.by_unit.sum() < 0 and np.median(self.by_unit) < 0)

    @property
    def clearly_negative(self) -> bool:
        return self.negative and (_clearly_negative(self.by_reading) or _clearly_negative(self.by_unit))


def _changes(sample: Sample, origin: float) -> _Changes:
    """From each reading to the next, and from the `origin` to the first unless it is NaN."""
    read = np.isfinite(sample.degradation)
    unit = sample.unit[read]
    level = sample.degradation[read]
    first = np.diff(unit, prepend=-1) != 0
    change = level - np.where(first, np.where(sample.time[read] > 0, origin, np.nan), np.roll(level, 1))
    known = np.isfinite(change)
    return _Changes(change[known], np.bincount(unit[known], change[known])[np.bincount(unit[known]) > 0])


@dataclass(frozen=True)
class Fall:
    """Of a sample's degradation on the whole."""

    size: float  # for the median unit
    clear: bool  # beyond chance; or without one rise, where the model can only rise


def overall_fall(problem: Problem, sample: Sample) -> Fall | None:
    """The readings themselves are asked first, since the origin of a process may only be assumed."""
    between = _changes(sample, np.nan)
    if problem.file.model.fails == "below":
        between = -between
    views = [between]
    if problem.model.has_increments and not (-between).clearly_negative:
        views.append(_changes(sample, sample.origin))
    only_rises = problem.model.only_rises
    falls = [
        Fall(-float(np.median(view.by_unit)), view.clearly_negative or (only_rises and view.by_reading.max() <= 0))
        for view in views
        if view.negative
    ]
    return max(falls, key=lambda fall: fall.clear, default=None)


def _verbs(problem: Problem) -> tuple[str, str]:
    """What the user's readings do toward the threshold, and away from it."""
    rising = problem.signal.direction > 0 and problem.file.model.fails != "below"
    return ("rise", "fall") if rising else ("fall", "rise")


def fall_and_cure(problem: Problem, fall: Fall) -> str:
    seen = f"{_verbs(problem)[1]} on the whole (by {fall.size:.3g} for a typical unit)"
    if "fails" in problem.model.keys:
        side = "above" if problem.file.model.fails == "below" else "below"
        return f'the readings {seen}; set fails = "{side}" in [model], with a path that can follow them'
    if problem.file.model.start is not None:
        if problem.model.threshold is None:
            return f"the readings {seen}; say so with a model.threshold below model.start"
        return (
            f"the readings move away from the threshold: they {seen}; "
            "put model.threshold on the other side of model.start, or check data.degradation"
        )
    return (
        f"the readings {seen}, but degradation must rise to its threshold; set [model] start to the level at which "
        'units begin, with a threshold below it, or turn the readings round, as in degradation = "100 - output"'
    )


def receding_drift(problem: Problem) -> str | None:
    """A warning if, in use, a process drifts away from its threshold."""
    model = problem.model
    if model.pace is None or model.threshold is None:
        return None
    drift = float(evaluate(model.pace, problem.use_values()))
    if not drift < 0:
        return None
    return f"In use the fitted drift is {drift:.3g}, away from the threshold, so a unit may never reach it."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def forbidden_increments(problem: Problem, sample: Sample, rows: np.ndarray, rises: np.ndarray, zeros: int) -> str:
    """Why a process that only rises cannot give the `rises` that end in these `rows`. It forbids so many `zeros`."""
    toward, away = _verbs(problem)
    falls = -rises[rises < 0]
    worst = rows[np.argmin(rises)]
    earlier = problem.signal.level(sample.before(sample.degradation, sample.origin)[worst])
    later = problem.signal.level(sample.degradation[worst])
    faults = [f"{zeros} without any change"] if zeros else []
    if len(falls):
        size = f"{falls[0]:.3g}" if len(falls) == 1 else f"up to {falls.max():.3g} (median {np.median(falls):.3g})"
        faults.insert(0, f"{_counted(len(falls), away)} of {size}")
        example = f"{away}s by {falls.max():g}, from {earlier:g} to {later:g}"
        cure = f'family = "wiener" allows {away}s, with measurement_variance if they are gauge noise'
    else:
        example = f"stays at {earlier:g}"
        cure = 'family = "wiener" allows that, as does "tweedie" with a power from 1 up to 2'
    for key in problem.model.selected_by:
        cure += f"; leave out model.{key} then"
    usual = f", where the median {toward} is {np.median(rises[rises > 0]):.3g}" if (rises > 0).any() else ""
    return (
        f"the {problem.file.model.family} model can only {toward}, but among {_counted(len(rises), 'increment')} the "
        f"data have {' and '.join(faults)}{usual}: {sample.place(worst)} {example}. If the readings are right, {cure}"
    )
