"""From the [design] table to a Design, refusing what does not combine."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from adtopt.formulations.designs import design_for
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import MAX_INSPECTIONS, MAX_UNITS, DesignKeys, GroupTable, RangeTable, check_size
from adtopt.formulations.designs.ranges import MAX_GRID, GroupRanges, Range
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Stress
from adtopt.formulations.tolerances import SHARES_ROUNDING
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest, parse_inequality


def read_range(table: RangeTable | schema.StressTable, key: str, least: float = -math.inf) -> Range:
    """A range that starts at `least` unless it says otherwise."""
    for value in (table.min, table.max, table.step, *(table.values or ())):
        check_size(value, key)
    if table.values is not None:
        if not (table.min is table.max is table.step is None):
            raise InputError(f"{key}: give either values, or min and max")
        values = tuple(sorted(set(table.values)))
        result = Range(values[0], values[-1], values=values)
    else:
        start = table.step if table.step and least == 0 else least
        result = Range(start if table.min is None else table.min, math.inf if table.max is None else table.max)
    if result.low < least:
        raise InputError(f"{key} = {result.low:g}: it must be at least {least:g}")
    if result.low > result.high:
        raise InputError(f"{key}: the least value {result.low:g} is above the largest, {result.high:g}")
    if table.step is None:
        return result
    if result.low == -math.inf or MAX_GRID < (result.high - result.low) / table.step < math.inf:
        raise InputError(f"{key}: a step needs a min, and may make at most {MAX_GRID} values")
    return replace(result, step=table.step).within()


def _count(table: RangeTable | None, key: str, limit: int) -> Range:
    if table is None:
        return Range(1, step=1)
    result = read_range(table, key, least=1)
    for value in (table.min, table.max, table.step, *(table.values or ())):
        if value is not None and not (value.is_integer() and value <= limit):
            raise InputError(f"{key} = {value:g}: it must be a whole number, and at most {limit}")
    return result if result.values else replace(result, step=result.step or 1)


def _amount(table: RangeTable | None, key: str, may_be_zero: bool = False) -> Range:
    result = Range() if table is None else read_range(table, key, least=0)
    if not may_be_zero and (result.high == 0 or (result.discrete and result.low == 0)):
        raise InputError(f"{key} = 0: it must be positive")
    return result


def _limits(table: RangeTable | None, key: str) -> Range:
    if table is not None and (table.step or table.values):
        raise InputError(f"{key}: give a number, or min and max")
    return _amount(table, key)


def _failed(table: RangeTable | None, key: str) -> Range:
    """An end that every plan meets is no limit."""
    if table is None:
        return Range()
    for share in (table.min, table.max):
        if share is not None and share > 1:
            hint = f"; for {share:g}% write {share / 100:g}" if share <= 100 else ""
            raise InputError(f"{key} = {share:g}: a share lies between 0 and 1{hint}")
    shares = read_range(table, key, least=0)
    if shares.high == 0 or shares.low == 1:
        raise InputError(f"{key}: some units are always expected to fail, and never all; give a share such as 0.05")
    if shares.discrete:
        raise InputError(f"{key}: give a min, a max or both, such as failed = {{ max = {shares.high:g} }}")
    return shares if shares.high < 1 else Range(shares.low)


def _level(table: RangeTable | None, stress: Stress, key: str) -> Range:
    if table is None:
        return stress.range
    own = read_range(table, key, least=stress.range.low if table.step and table.min is None else -math.inf)
    named = own.values or [value for value in (own.low, own.high) if math.isfinite(value)]
    allowed = stress.range if own.discrete else Range(stress.range.low, stress.range.high)
    for value in named:
        if value not in allowed:
            raise InputError(f"{key} = {value:g}: stress.{stress.name} allows only {stress.range}")
    result = own.within(high=stress.range.high) if own.discrete else stress.range.within(own.low, own.high)
    if result.low > result.high or (own.step and not all(value in stress.range for value in result.grid())):
        raise InputError(f"{key}: stress.{stress.name} allows only {stress.range}")
    return result


def _group_ranges(
    kind: type[Design], table: DesignKeys, entry: GroupTable, stresses: Sequence[Stress], key: str
) -> GroupRanges:
    levels = entry.model_extra or {}
    for name in levels.keys() - {stress.name for stress in stresses}:
        known = [*(stress.name for stress in stresses), *GroupTable.model_fields]
        raise InputError(f"{key}: unknown key {name!r}; {nearest(name, known)}")
    for name in sorted(entry.model_fields_set & kind.common_keys):
        raise InputError(f"{key}.{name}: with kind = {kind.kind!r} one entry cannot have its own {name}")
    if table.schedule == "shared" and (own := entry.model_fields_set & {"inspections", "interval", "duration"}):
        raise InputError(f"{key}.{min(own)}: all groups share one schedule; set it in [design]")

    def inherited(name: str) -> tuple[RangeTable | None, str]:
        if getattr(entry, name) is not None or name in kind.total_keys:
            return getattr(entry, name), f"{key}.{name}"
        return getattr(table, name), f"design.{name}"

    weight = _limits(entry.weight, f"{key}.weight")
    if weight.low > 1 or 1 < weight.high < math.inf:
        raise InputError(f"{key}.weight: a share lies between 0 and 1")
    ranges = GroupRanges(
        {stress.name: _level(levels.get(stress.name), stress, f"{key}.{stress.name}") for stress in stresses},
        _count(*inherited("units"), MAX_UNITS),
        weight.within(high=1),
        _count(*inherited("inspections"), MAX_INSPECTIONS),
        _amount(*inherited("interval")),
        _amount(*inherited("duration"), may_be_zero=kind.read_once),
        failed=_failed(*inherited("failed")),
    )
    if not entry.times:
        return kind.with_schedule(ranges, table)
    ranges = replace(ranges, inspections=Range(1, step=1), interval=Range(), duration=Range(), times=tuple(entry.times))
    return kind.with_schedule(ranges, table.model_copy(update={"times": entry.times, "interval": None}))


def read_design(
    table: DesignKeys, stresses: Sequence[Stress], known: Collection[str], constants: Collection[str], size: int
) -> Design:
    """`known` are the parameters and constants, and `size` is the number of parameters."""
    kind = design_for(table)
    table = kind.checked_keys(table)
    entries = kind.entries(table, len(stresses), size)
    group_ranges = tuple(
        _group_ranges(kind, table, entry, stresses, f"design.{kind.plan_type.noun}s[{g}]")
        for g, entry in enumerate(entries.tables)
    )
    weights = [ranges.weight for ranges in group_ranges]
    least = sum(weight.low for weight in weights) - SHARES_ROUNDING
    most = sum(weight.high for weight in weights) + SHARES_ROUNDING
    if not least <= 1 <= most:
        raise InputError("design.groups: the weights cannot add up to 1")
    for name in table.choose.keys() - set(known):
        raise InputError(f"design.choose: {name!r} is no parameter or constant; {nearest(name, known)}")
    choose = {name: read_range(value, f"design.choose.{name}") for name, value in table.choose.items()}
    for name, choice in choose.items():
        if not math.isfinite(choice.high - choice.low):
            raise InputError(f"design.choose.{name}: give both min and max")
    names = [*constants, *(name for stress in stresses for name in (stress.name, stress.symbol) if name)]
    region = [table.region] if isinstance(table.region, str) else table.region or []
    return kind(
        group_ranges=group_ranges,
        listed=entries.listed,
        unlimited=entries.unlimited,
        total_duration=_limits(table.duration if "duration" in kind.total_keys else None, "design.duration"),
        inspect_at_zero=table.inspect_at_zero,
        times=tuple(table.times) if table.times else None,
        allowed_times=tuple(table.allowed_times) if table.allowed_times else None,
        min_gap=table.min_gap,
        shared=table.schedule == "shared",
        total_units=_limits(table.total_units, "design.total_units"),
        total_measurements=_limits(table.total_measurements, "design.total_measurements"),
        region={text: parse_inequality(text, set(names) - set(choose), "design.region") for text in region},
        choose=choose,
        withdraws=table.after_failure == "withdrawn",
    )
