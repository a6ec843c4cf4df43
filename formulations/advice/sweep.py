"""A key of the problem file and the values to try for it."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any

from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

MAX_POINTS = 1000
_KEY = re.compile(r"\w+(\.\w+|\[\d{1,3}\])*")
PRECISION_KEYS = ("objective.at_most", "objective.within")  # either asks for the cheapest plan
_USUAL = ("cost.budget", *PRECISION_KEYS)  # may be named briefly even if the file lacks them
_FORMS = "write a list such as 1000,1500,3000, or FROM:TO:STEP such as 1000:3000:500"


def _numeric_keys(node: Any, key: str = "") -> Iterator[str]:
    if isinstance(node, Mapping):
        for name, child in node.items():
            yield from _numeric_keys(child, f"{key}.{name}".lstrip("."))
    elif isinstance(node, list):
        for i, child in enumerate(node):
            yield from _numeric_keys(child, f"{key}[{i}]")
    elif isinstance(node, int | float) and not isinstance(node, bool):
        yield key


def full_key(problem: Problem, key: str) -> str:
    """The dotted key, of which `key` may be just the end, such as budget for cost.budget."""
    if len(key) > 200 or not _KEY.fullmatch(key):
        raise InputError(f"{key[:60]!r} is no key; write one such as cost.budget or design.groups[1].units.min")
    key = re.sub(r"\.(\d+)\b", r"[\1]", key)
    present = list(_numeric_keys(problem.document))
    known = sorted({*present, *_USUAL})
    if key not in known and (ends := [one for one in known if one.endswith(f".{key}")]):
        if len(ends) > 1:
            raise InputError(f"{key} could be {' or '.join(ends[:6])}; write the key in full")
        (key,) = ends
    # A name that no formula uses would be taken without complaint, and change nothing.
    if "." not in key or (key.startswith(("parameters.", "constants.")) and key not in present):
        raise InputError(f"{key} is no number of this problem; {nearest(key, known)}")
    if problem.file.data is not None and key.startswith("parameters."):
        raise InputError(f"{key} is only a starting value for the fit to [data], so a sweep would change nothing")
    return key


def changes_for(key: str, value: float) -> dict[str, float | None]:
    """One way of stating the precision takes the place of the other."""
    return dict.fromkeys(PRECISION_KEYS if key in PRECISION_KEYS else ()) | {key: value}


def _decimal(text: str) -> Decimal:
    try:
        value = Decimal(text)
    except InvalidOperation:
        raise InputError(f"{text.strip()[:40]!r} is no number; {_FORMS}") from None
    if not value.is_finite() or abs(value.adjusted()) > 300:
        raise InputError(f"{text.strip()[:40]!r} is no finite number of a usable size")
    return value


def _spelled_out(text: str) -> Iterator[float]:
    """In decimal arithmetic, so that 0.1:0.3:0.1 ends at 0.3."""
    for item in text.split(","):
        first, *rest = map(_decimal, item.split(":"))
        if not rest:
            yield float(first)
            continue
        last = rest[0]
        step = rest[1] if len(rest) == 2 else Decimal(1)
        if len(rest) > 2 or step == 0 or (len(rest) == 1 and (first != int(first) or last != int(last))):
            raise InputError(f"{item.strip()[:60]!r} is no range; {_FORMS}")
        step = step.copy_sign(last - first)
        yield from (float(first + i * step) for i in range(int((last - first) / step) + 1))


def read_values(values: str | Iterable[float]) -> list[float]:
    """In the given order, each once. Whole numbers are ints, as keys that count need them."""
    if not isinstance(values, Iterable):
        raise InputError(f"the values are {values!r}; give a list of numbers")
    found: dict[float, None] = {}
    for count, value in enumerate(_spelled_out(values) if isinstance(values, str) else values):
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < math.inf:
            raise InputError(f"the value {repr(value)[:40]} is no finite number")
        if count == MAX_POINTS:
            raise InputError(f"a sweep may have at most {MAX_POINTS} values; take a larger step")
        found[round(value) if abs(value) < 1e15 and value == round(value) else float(value)] = None
    if not found:
        raise InputError(f"there are no values; {_FORMS}")
    return list(found)
