"""The precision of a result in words: its target's expected interval, and what it adds to earlier data."""

import math
from collections.abc import Iterable
from typing import Any

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.designs.earlier import EarlierTest
from adtopt.formulations.problem.before import Before
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.within import ExpectedInterval, target_content
from adtopt.show.document import Table, number
from adtopt.symbolic.wald import IntervalScale

_LEAST_DIGITS = 4
_MOST_DIGITS = 12


def level(interval: ExpectedInterval) -> str:
    return f"{100 * interval.confidence:g}%"


def digits_for(interval: ExpectedInterval, least: int) -> int:
    """As many as it takes to tell its ends apart, as for a reliability near 1."""
    size = max(abs(interval.low), abs(interval.high))
    width = interval.high - interval.low
    needed = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 0
    return min(max(needed, least), _MOST_DIGITS)


def ends(interval: ExpectedInterval) -> str:
    digits = digits_for(interval, _LEAST_DIGITS)
    return f"{number(interval.low, digits)} to {number(interval.high, digits)}"


def factor(value: float) -> str:
    """With at least two digits of its excess over 1."""
    return number(value, 4 if value > 1.01 else 6)


def factor_sentence(result: Appraisal) -> str:
    """Empty if no factor describes the target's interval."""
    objective = result.problem.objective
    interval = result.interval
    if interval is None or interval.factor == math.inf:
        return ""
    remark = {IntervalScale.LOGIT: " on the odds", IntervalScale.LINEAR: " on the log scale"}.get(interval.scale, "")
    text = f"The {level(interval)} interval is within a factor of {factor(interval.factor)}{remark}"
    if objective.within and result.problem.robust:
        text += (
            ". That is at the planning values; objective.within limits the average over the scenarios, which is "
            f"{factor(objective.as_limited(result.criterion_value))}"
        )
    return f"{text}."


def before_and_after(result: Appraisal, before: Before) -> Table:
    problem = result.problem
    both: tuple[Before | Appraisal, ...] = (before, result)
    rows: list[list[str | float | None]] = [["units", before.units, before.units + result.plan.units]]

    def add(name: str, values: Iterable[float | None]) -> None:
        rows.append([name, *("not estimable" if value == math.inf else value for value in values)])

    add(f"{problem.objective.criterion} criterion", (one.criterion_value for one in both))
    if problem.objective.target:
        add("standard error of the target", (one.assessment.target_standard_error for one in both))
    if interval := result.interval:
        rows.append([f"{level(interval)} interval", *(ends(one.interval) if one.interval else None for one in both)])
        rows.append(["within a factor of", *(factor(one.interval.factor) if one.interval else None for one in both)])
    for name in problem.parameters:
        add(f"standard error of {name}", (one.assessment.standard_errors[name] for one in both))
    return Table(("precision", "earlier data alone", "with this plan"), rows)


def _described(test: EarlierTest) -> str:
    units = f"{number(test.units)} unit{'s' * (test.units != 1)}"
    if test.watched_as:
        return f"the {units} under design.done"
    if test.lives:
        return f"the lives of the pilot test's {units}"
    readings = sum(group.units * group.inspections for group in test.groups)
    return f"the {number(readings)} readings that were taken of the pilot test's {units}"


def assumptions(problem: Problem) -> str:
    sentences = [
        f"The precision counts {' and '.join(map(_described, problem.earlier))}, at no cost.",
        "The plan uses fresh units, timed from their own start: no earlier unit is watched any further.",
        "All data must follow the same model, and be fitted together.",
        *(remark for test in problem.earlier for remark in test.remarks),
    ]
    return " ".join(sentences)


def before_content(problem: Problem, before: Before) -> dict[str, Any]:
    return {
        "units": round(before.units),
        "criterion_value": before.criterion_value,
        "target": target_content(problem, before.assessment),
        "standard_errors": dict(before.assessment.standard_errors),
        "suffices": before.suffices,
        "assumptions": assumptions(problem),
    }
