"""A target and its interval as an engineer states them: `B10 life 34,100 h, 95% interval 31,600 to 36,800 h`."""

import math
from dataclasses import dataclass

from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.targets import MeanLife, Quantile, Reliability, Target
from adtopt.symbolic.wald import CONFIDENCE

_LEAST_DIGITS = 3
_MOST_DIGITS = 10


def rounded(value: float, digits: int = _LEAST_DIGITS) -> str:
    """To so many significant digits, with commas between the thousands."""
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{float(f'{value:.{digits}g}'):,.15g}"


def with_time_unit(problem: Problem, text: str) -> str:
    return f"{text} {problem.file.time_unit or ''}".rstrip()


def target_name(problem: Problem, target: Target) -> str:
    if isinstance(target, Quantile):
        return "median life" if target.p == 0.5 else f"B{100 * target.p:g} life"
    if isinstance(target, Reliability):
        time = rounded(target.time, _MOST_DIGITS)
        return f"reliability at {with_time_unit(problem, time) if problem.file.time_unit else f'time {time}'}"
    return "mean life" if isinstance(target, MeanLife) else target.label


@dataclass(frozen=True)
class StatedTarget:
    """Without an interval, its ends are NaN or infinite."""

    problem: Problem
    target: Target
    value: float
    low: float = math.nan
    high: float = math.nan
    confidence: float = CONFIDENCE

    @property
    def has_interval(self) -> bool:
        return 0 < self.high - self.low < math.inf

    @property
    def _digits(self) -> int:
        """Enough to tell the ends apart, and a reliability from 1."""
        distances = [self.high - self.low]
        if isinstance(self.target, Reliability):
            distances += [1 - self.value, 1 - self.high]
        ratios = [abs(self.value) / distance for distance in distances if 0 < distance < math.inf]
        return min(max(_LEAST_DIGITS, 1 + math.ceil(math.log10(max([1.0, *ratios])))), _MOST_DIGITS)

    def _written(self, *values: float) -> str:
        if isinstance(self.target, Reliability):
            return " to ".join(f"{rounded(100 * value, self._digits)}%" for value in values)
        text = " to ".join(rounded(value, self._digits) for value in values)
        return with_time_unit(self.problem, text) if self.target.of_lifetime else text

    def text(self, expected: bool = False) -> str:
        """A plan's interval is `expected`."""
        name = target_name(self.problem, self.target)
        estimate = f"{name}{'' if isinstance(self.target, Quantile | MeanLife) else ':'} {self._written(self.value)}"
        if not self.has_interval:
            return estimate
        ends = self._written(self.low, self.high)
        return f"{estimate}, {'expected ' * expected}{100 * self.confidence:g}% interval {ends}"
