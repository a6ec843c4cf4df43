"""The limits that a plan is on or breaks, in the file's units."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.advice.binding import Binding
from adtopt.formulations.designs.ranges import Limit
from adtopt.formulations.problem.limits import limits_of
from adtopt.formulations.problem.problem import Problem
from adtopt.show.document import Block, Table, number
from adtopt.show.labels import money, unit_of, with_time_unit, with_unit

_OF_SCHEDULES = ("duration", "interval", "times", "allowed_times", "min_gap", "spacing", "schedule")
_BINDING_DIGITS = 6
_BROKEN_DIGITS = 10  # a limit may be missed narrowly


def _with_its_unit(problem: Problem, limit: Limit | Binding, text: str) -> str:
    table, _, key = limit.key.partition(".")
    if table == "design" and key in _OF_SCHEDULES and not limit.subject.startswith("the number of"):
        return with_time_unit(problem, text)
    units = {f"stress.{stress.name}": unit_of(stress) for stress in problem.stresses}
    return with_unit(text, units.get(limit.key))


def _amount(problem: Problem, limit: Limit | Binding, value: float, digits: int) -> str:
    if limit.key == "cost.budget" and problem.file.currency:
        return money(problem, value, _BROKEN_DIGITS)
    return _with_its_unit(problem, limit, number(value, digits))


def binding_blocks(result: Appraisal) -> list[Block]:
    problem = result.problem
    rows = []
    for one in result.binding:
        value = 0.0 if one.limit == 0 and abs(one.value) < 1e-6 else one.value
        allowed = f"{'at most' if one.upper else 'at least'} {_amount(problem, one, one.limit, _BINDING_DIGITS)}"
        rows.append((one.key, one.subject, _amount(problem, one, value, _BINDING_DIGITS), allowed))
    return [Table(("limit that binds", "on", "value", "allowed"), rows)] if rows else []


def _broken(problem: Problem, limit: Limit) -> str:
    ends = limit.allowed
    if limit.upper_only:
        allowed = f"at most {_amount(problem, limit, ends.high, _BROKEN_DIGITS)}"
    elif ends.high == math.inf and not ends.discrete:
        allowed = f"{_amount(problem, limit, ends.low, _BROKEN_DIGITS)} or more"
    else:
        allowed = _with_its_unit(problem, limit, str(ends))
    return limit.worded(_amount(problem, limit, limit.value, _BROKEN_DIGITS), allowed)


def violations(result: Appraisal) -> list[str]:
    problem = result.problem
    in_units = {str(limit): _broken(problem, limit) for limit in limits_of(problem, result.plan) if not limit.holds}
    return [in_units.get(violation, violation) for violation in result.violations]
