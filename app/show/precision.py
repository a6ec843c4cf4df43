"""The precision of a result in words: the interval that its target is expected to get."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.problem.within import ExpectedInterval
from adtopt.show.document import Block, Paragraph, number
from adtopt.symbolic.wald import IntervalScale

_LEAST_DIGITS = 4
_MOST_DIGITS = 12


def level(interval: ExpectedInterval) -> str:
    return f"{100 * interval.confidence:g}%"


def ends(interval: ExpectedInterval) -> str:
    """With the digits that it takes to tell them apart, as for a reliability near 1."""
    size = max(abs(interval.low), abs(interval.high))
    width = interval.high - interval.low
    needed = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 0
    digits = min(max(needed, _LEAST_DIGITS), _MOST_DIGITS)
    return f"{number(interval.low, digits)} to {number(interval.high, digits)}"


def factor(value: float) -> str:
    return number(value, 4 if value > 1.1 else 6)


def _interval_sentence(result: Appraisal, interval: ExpectedInterval) -> str:
    objective = result.problem.objective
    label = objective.target.label if objective.target else "target"
    text = f"Expect a {level(interval)} interval for the {label} from {ends(interval)}"
    if interval.factor < math.inf:
        remark = {IntervalScale.LOGIT: " on the odds", IntervalScale.LINEAR: " on the log scale"}.get(interval.scale)
        text += f": within a factor of {factor(interval.factor)}{remark or ''}"
    if objective.within and result.problem.robust:
        text += (
            ". That is at the planning values; objective.within limits the average over the scenarios, which is "
            f"{factor(objective.as_limited(result.criterion_value))}"
        )
    return f"{text}."


def blocks(result: Appraisal) -> list[Block]:
    return [Paragraph(_interval_sentence(result, result.interval))] if result.interval else []
