"""A target and its interval as an engineer states them: `B10 life 34,100 h, 95% interval 31,600 to 36,800 h`."""

import math
from dataclasses import dataclass

from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.within import ExpectedInterval
from adtopt.show import precision
from adtopt.show.document import grouped
from adtopt.show.labels import with_time_unit
from adtopt.symbolic.targets import MeanLife, Quantile, Reliability, Target

DIGITS = 3  # of an estimate, unless its interval is too narrow for that
_MOST_NINES = 12


def time_text(problem: Problem, time: float) -> str:
    return with_time_unit(problem, grouped(time, 5))


def target_name(problem: Problem, target: Target) -> str:
    """As engineers say it."""
    if isinstance(target, Reliability):
        return f"reliability at {'' if problem.file.time_unit else 'time '}{time_text(problem, target.time)}"
    return target.spoken


def _reliability(value: float, digits: int) -> str:
    """With all its nines, so that it is not rounded to 100%."""
    nines = -math.floor(math.log10(1 - value)) if value < 1 else 0
    return f"{grouped(100 * value, min(max(digits, nines + 1), _MOST_NINES))}%"


def in_unit(problem: Problem, target: Target | None, digits: int, *values: float) -> str:
    """A value of the target, or a range of them."""
    if isinstance(target, Reliability):
        return " to ".join(_reliability(value, digits) for value in values)
    text = " to ".join(grouped(value, digits) for value in values)
    return with_time_unit(problem, text) if isinstance(target, Quantile | MeanLife) else text


@dataclass(frozen=True)
class StatedTarget:
    problem: Problem
    target: Target
    value: float
    interval: ExpectedInterval | None

    def text(self, expected: bool = False) -> str:
        """A plan's interval is `expected`."""
        interval = self.interval
        digits = precision.digits_for(interval, DIGITS) if interval else DIGITS
        colon = "" if isinstance(self.target, Quantile | MeanLife) else ":"  # the other names may end in a number
        estimate = (
            f"{target_name(self.problem, self.target)}{colon} {in_unit(self.problem, self.target, digits, self.value)}"
        )
        if interval is None:
            return estimate
        ends = in_unit(self.problem, self.target, digits, interval.low, interval.high)
        return f"{estimate}, {'expected ' * expected}{precision.level(interval)} interval {ends}"
