"""What the tables of a file are made of: typed keys, and short errors on them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]


def _formula(value: Any) -> Any:
    return repr(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Formula = Annotated[str, BeforeValidator(_formula, json_schema_input_type=str | float)]


def one_of(*words: str) -> Any:
    """A choice that is read in any letter case, and with or without hyphens, spaces and underscores."""

    def bare(word: str) -> str:
        return re.sub(r"(?<=\w)[-_ ](?=\w)", "", word.strip().lower()).lstrip("°")

    known = {bare(word): word for word in words}

    def respell(value: Any) -> str:
        typed = str(value)
        if word := known.get(bare(typed)):
            return word
        raise PydanticCustomError("choice", "unknown choice; {hint}", {"hint": nearest(typed, words)})

    return BeforeValidator(respell, json_schema_input_type=Literal[words])


def key(description: str | None, default: Any = None, **constraints: Any) -> Any:
    return Field(default, description=description, **constraints)


class Section(BaseModel):
    """A table whose unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and cls.model_config["extra"] == "forbid":
            for name in table:
                if name not in cls.model_fields:
                    context = {"key": repr(str(name)[:60]), "hint": nearest(str(name), cls.model_fields)}
                    raise PydanticCustomError("unknown_key", "unknown key {key}; {hint}", context)
        return table


S = TypeVar("S", bound=BaseModel)


def validated(schema: type[S], document: Any) -> S:
    """`document` as a `schema`, or an InputError on its first fault."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
    # Pydantic also lists the branch of a union that it tried, such as list[str]; that is no key.
    parts = [part for part in fault["loc"] if isinstance(part, int) or not ("[" in part or part in ("str", "float"))]
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    value = fault["input"]
    cause = fault["msg"].replace("Input should", "it should").replace("Value error, ", "")
    if fault["type"] == "missing":
        raise InputError(f"{path} is missing")
    if fault["type"] in ("model_type", "dict_type"):
        cause = "it should be a table"
    if fault["type"] == "float_type" and isinstance(value, str):
        cause = "it should be a number, without quotes and with a decimal point"
    if fault["type"] == "less_than" and 1 < value < 100:
        cause += f"; for {value:g}% write {value / 100:g}"
    shown = "" if isinstance(value, Mapping | list) else f" = {repr(value)[:60]}"
    raise InputError(f"{path}{shown}: {cause}" if path else cause)
