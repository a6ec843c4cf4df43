"""The precision of a result in words: its target's expected interval, and what it adds to earlier data."""

import math
from collections.abc import Iterable
from typing import Any

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.designs.earlier import EarlierTest
from adtopt.formulations.problem.before import Before
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.within import ExpectedInterval, target_content
from adtopt.show.document import Block, Paragraph, Table, number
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


def _before_and_after(result: Appraisal, before: Before) -> Table:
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


def _assumptions(problem: Problem) -> str:
    sentences = [
        f"The precision counts {' and '.join(map(_described, problem.earlier))}, at no cost.",
        "The plan uses fresh units, timed from their own start: no earlier unit is watched any further.",
        "All data must follow the same model, and be fitted together.",
        *(remark for test in problem.earlier for remark in test.remarks),
    ]
    return " ".join(sentences)


def blocks(result: Appraisal) -> list[Block]:
    shown: list[Block] = [Paragraph(_interval_sentence(result, result.interval))] if result.interval else []
    if result.before:
        shown += [Paragraph(_assumptions(result.problem)), _before_and_after(result, result.before)]
    return shown


def before_content(problem: Problem, before: Before) -> dict[str, Any]:
    return {
        "units": round(before.units),
        "criterion_value": before.criterion_value,
        "target": target_content(problem, before.assessment),
        "standard_errors": dict(before.assessment.standard_errors),
        "suffices": before.suffices,
        "assumptions": _assumptions(problem),
    }
