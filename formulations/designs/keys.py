"""The keys of [design] and of a plan file, and the limits on their size."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, WrapValidator
from pydantic_core import PydanticCustomError

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.keys import Number, Positive, Section, key, one_of

MAX_CHOSEN = 6
MAX_GROUPS = 24
MAX_VALUES = 1000
MAX_INSPECTIONS = 100_000
MAX_UNITS = 10_000_000
MAX_FREE_TIMES = 40
MAX_ALLOWED_TIMES = 400
MAX_PICKED_TIMES = 100  # of the allowed times, by one group
MAX_SIZE = 1e100  # of a number in a range or a plan, and of its reciprocal: their products stay finite

Numbers = Annotated[list[Number], Field(min_length=1, max_length=MAX_VALUES)]


def check_size(value: float | None, name: str) -> None:
    if value and not 1 / MAX_SIZE <= abs(value) <= MAX_SIZE:
        raise InputError(f"{name} = {value:g}: its size must be between {1 / MAX_SIZE:g} and {MAX_SIZE:g}")


class RangeTable(Section):
    min: Number | None = None
    max: Number | None = None
    step: Positive | None = key("Makes the range the grid min, min + step, ...")
    values: Numbers | None = key("The allowed values, in place of min, max and step")


def _range(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return {"min": value, "max": value}
    if isinstance(value, list):
        return {"values": value}
    if not isinstance(value, Mapping):
        raise PydanticCustomError("range", "write a number, a list, or a table with min, max and step")
    return value


RangeKey = Annotated[RangeTable, BeforeValidator(_range, json_schema_input_type=float | list[float] | RangeTable)]


class GroupTable(Section):
    """One group or step. Any other key is a stress."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, RangeKey]

    units: RangeKey | None = None
    weight: RangeKey | None = key("The group's share of the units")
    inspections: RangeKey | None = None
    interval: RangeKey | None = None
    duration: RangeKey | None = None
    times: Numbers | None = key("The group's own fixed schedule")
    failed: RangeKey | None = None


def _groups(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if isinstance(value, bool) or not isinstance(value, int) or not 1 <= value <= MAX_GROUPS:
        raise PydanticCustomError("groups", f"write a list of groups, or a whole number from 1 to {MAX_GROUPS}")
    return value


def _list_or_count(value: Any, handler: Any) -> Any:
    return handler(value) if isinstance(_groups(value), list) else value


Groups = Annotated[list[GroupTable], Field(min_length=1, max_length=MAX_GROUPS)]
GroupsOrCount = Annotated[Groups, WrapValidator(_list_or_count, json_schema_input_type=int | Groups)]


class DesignKeys(Section):
    kind: str
    groups: GroupsOrCount | None = key("A list of groups, each used; or the largest number of groups")
    steps: GroupsOrCount | None = key("The steps of a step-stress test, in order; or their number")
    units: RangeKey | None = key("Units in each group")
    inspections: RangeKey | None = key("Inspections in each group or step")
    interval: RangeKey | None = key("The time between inspections")
    duration: RangeKey | None = key("The time of the last inspection")
    failed: RangeKey | None = key("The share of each group that is expected to have failed by its end: min and max")
    after_failure: Annotated[str, one_of("read", "withdrawn")] = key(
        "With withdrawn, no reading follows a unit's first one past the threshold", "read"
    )
    destructive: bool = key("Each unit is read once, at its group's duration, which may be 0", False)
    inspect_at_zero: bool = key("The first inspection is at time 0", False)
    times: Annotated[list[Number], Field(min_length=1, max_length=MAX_VALUES)] | None = key("One fixed schedule")
    allowed_times: Annotated[list[Number], Field(min_length=1, max_length=MAX_ALLOWED_TIMES)] | None = key(
        "Each group's inspections are chosen out of these times"
    )
    spacing: Annotated[str, one_of("equal", "free")] = key("With free, the solver places each inspection", "equal")
    min_gap: Positive | None = key("The least time between inspections, under free spacing or allowed_times")
    schedule: Annotated[str, one_of("separate", "shared")] = key("Shared: all groups have the same times", "separate")
    total_units: RangeKey | None = None
    total_measurements: RangeKey | None = key("The sum of units × inspections")
    region: Annotated[list[str], Field(max_length=50)] | str | None = key("Inequalities in the stresses")
    choose: dict[str, RangeKey] = key("Parameters or constants whose value the planner buys", {}, max_length=MAX_CHOSEN)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a whole number")
    return value


_Whole = Annotated[int, BeforeValidator(_not_boolean)]


class _EntryKeys(Section):
    """What an entry may say for itself, and the top level for all entries."""

    stress: dict[str, Number] = Field(default_factory=dict)
    units: Annotated[_Whole, Field(ge=1, le=MAX_UNITS)] | None = None
    inspections: Annotated[_Whole, Field(ge=1, le=MAX_INSPECTIONS)] | None = None
    interval: Positive | None = None
    duration: Annotated[Number, Field(ge=0)] | None = None
    times: Annotated[list[Number], Field(min_length=1, max_length=MAX_INSPECTIONS)] | None = None


class Entry(_EntryKeys):
    """A stress may also stand beside the other keys, as in a problem file."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]

    weight: Annotated[Number, Field(ge=0)] | None = None


class PlanFile(_EntryKeys):
    model_config = ConfigDict(extra="ignore")  # the rest of a saved result

    format: Literal[1] = 1
    groups: Annotated[list[Entry], Field(min_length=1, max_length=MAX_VALUES)] | None = None
    steps: Annotated[list[Entry], Field(min_length=1, max_length=MAX_GROUPS)] | None = None
    total_units: Positive | None = None
    chosen: dict[str, Number] = Field(default_factory=dict)
