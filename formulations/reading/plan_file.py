"""What the top level of a plan file hands to its entries, and what in it has no effect."""

import difflib
import math
from collections.abc import Iterator, Mapping
from typing import Any

from adtopt.formulations import tolerances
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.keys import Entry, PlanFile
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import nearest

_EVEN = ("inspections", "interval", "duration")  # any two give a schedule
_MISSPELT = 0.75  # the likeness from which a key is taken for a slip
_MOST_NAMED = 10


def _is_saved_result(document: Mapping[str, Any]) -> bool:
    return "status" in document and "objective" in document


def with_stress_table(document: Mapping[str, Any], problem: Problem) -> Mapping[str, Any]:
    """With the stresses at the top level gathered under `stress`. A saved result's `gap` or `cost` is no stress."""
    levels = {name: document[name] for name in problem.file.stress if name in document}
    levels = {name: level for name, level in levels.items() if name not in PlanFile.model_fields}
    table = document.get("stress", {})
    if not levels or _is_saved_result(document) or not isinstance(table, Mapping):
        return document
    for twice in levels.keys() & table.keys():
        raise InputError(f"the stress {twice!r} is given twice")
    return {**document, "stress": {**table, **levels}}


def unknown_keys(document: Mapping[str, Any], problem: Problem) -> Iterator[str]:
    """Those at the top level. Text, and the rest of a saved result, are named only if they look like a slip."""
    saved = _is_saved_result(document)
    known = [*PlanFile.model_fields, *problem.file.stress]
    for key in [key for key in document if key not in known][: None if saved else _MOST_NAMED]:
        slip = difflib.get_close_matches(str(key).lower(), known, cutoff=_MISSPELT)
        if slip or not (saved or isinstance(document[key], str)):
            yield f"the plan's key {str(key)[:40]!r} is unknown and is not used; {nearest(str(key), known)}"


def _keys_taken(entry: Entry, design: Design) -> list[str]:
    """The keys that the top level may fill in. A schedule that is whole by itself takes nothing."""
    keys = ["units"] if entry.weight is None or design.whole_units else []
    whole = entry.times is not None or sum(getattr(entry, key) is not None for key in _EVEN) >= 2
    if not (whole and design.inspected):
        keys += design.schedule_keys
    return [key for key in keys if getattr(entry, key) is None]


def _levels(entry: Entry) -> dict[str, float]:
    return entry.stress | (entry.model_extra or {})


def completed_entries(file: PlanFile, problem: Problem) -> list[Entry]:
    """The groups or steps with what the top level says for them, and with all their levels under `stress`."""
    design = problem.design
    name = f"{design.plan_type.noun}s"
    entries: list[Entry] | None = getattr(file, name)
    if entries is None:
        raise InputError(f"the plan has no {name}; this problem is of the kind {design.kind}")
    for unknown in file.stress.keys() - problem.file.stress.keys():
        raise InputError(f"stress: unknown key {unknown!r}; {nearest(unknown, problem.file.stress)}")
    if not design.read_once:
        for key, table in (("duration", file), *((f"{name}[{i}].duration", one) for i, one in enumerate(entries))):
            if table.duration == 0:
                raise InputError(f"{key} = 0: it must be positive, since only a destructive test has unaged units")
    completed = []
    for i, entry in enumerate(entries):
        for twice in entry.stress.keys() & (entry.model_extra or {}).keys():
            raise InputError(f"{name}[{i}]: the stress {twice!r} is given twice")
        taken = {key: getattr(file, key) for key in _keys_taken(entry, design)}
        completed.append(entry.model_copy(update=taken | {"stress": file.stress | _levels(entry)}))
    return completed


def _is_same(stated: Any, actual: Any) -> bool:
    if isinstance(stated, list):
        return tuple(stated) == actual
    return actual is not None and math.isclose(stated, actual, rel_tol=tolerances.TYPED)


def _overridden(file: PlanFile, plan: Plan, design: Design) -> Iterator[str]:
    """The keys of the top level that no group ends up with."""
    for key in ("units", *design.schedule_keys) if design.whole_units else design.schedule_keys:
        stated = getattr(file, key)
        if stated is not None and not any(_is_same(stated, getattr(group, key)) for group in plan.groups):
            yield key
    for name, level in file.stress.items():
        if all(group.stress[name] != level for group in plan.groups):
            yield name


def unused_keys(file: PlanFile, entries: list[Entry], plan: Plan, design: Design) -> Iterator[str]:
    """What the file says in known keys, and the plan does not do."""
    name = f"{plan.noun}s"
    for key in _overridden(file, plan, design):
        yield f"the plan's top-level {key} is not used, since all its {name} say otherwise"
    for other in {"groups", "steps"} - {name}:
        if getattr(file, other):
            yield f"the plan's {other} are not used, since the problem is of the kind {design.kind}"
    yield from design.unused_in(file, entries, plan)
