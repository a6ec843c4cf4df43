"""From a file, or the same structure in Python, to a Problem. Everything is validated here, once."""

import copy
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from adtopt.formulations.designs.keys import GroupTable
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Prices, Problem, Signal, Stress
from adtopt.formulations.problem.region import with_scaled_region
from adtopt.formulations.problem.within import with_within_as_variance
from adtopt.formulations.reading.files import read_document
from adtopt.formulations.reading.read_design import read_design, read_range
from adtopt.formulations.reading.read_done import read_done
from adtopt.formulations.reading.read_model import read_model
from adtopt.formulations.reading.read_objective import read_objective, with_units_counted
from adtopt.formulations.reading.scenarios import read_scenarios
from adtopt.formulations.reading.soundness import check_names_are_used, check_values
from adtopt.formulations.tolerances import PRICE_ROUNDING
from adtopt.symbolic import scales
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import NAME, TIME, parse, symbol
from adtopt.symbolic.keys import validated
from adtopt.symbolic.program import evaluate

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def read_file(path: Path) -> Problem:
    return read_problem(read_document(path), path)


def read_problem(document: Mapping[str, Any], source: Path | None = None) -> Problem:
    """`source` is the file that the document came from; a data file is sought beside it."""
    file = validated(schema.ProblemFile, document)
    stresses = tuple(_stress(name, table) for name, table in file.stress.items())
    symbols = [stress.symbol for stress in stresses if stress.symbol]
    names = _distinct([*file.parameters, *file.constants, *file.stress, *symbols])
    signal = _signal(file, stresses, names)
    model = read_model(_counted_from_start(file.model, signal), tuple(file.parameters), names)
    known = [*file.parameters, *file.constants]
    design = read_design(file.design, stresses, known, file.constants, len(file.parameters)) if file.design else None
    if design and design.limits_failures and not model.has_lifetime:
        raise InputError("design.failed: without model.threshold no unit fails; give the level at which one does")
    cost = file.cost or schema.CostTable()
    priced = {*file.constants, *file.stress, *symbols, *(design.choose if design else ())}
    prices = (_price(getattr(cost, key), priced, f"cost.{key}") for key in Prices.keys)
    problem = Problem(
        title=file.title,
        model=model,
        parameters=file.parameters,
        constants=file.constants,
        stresses=stresses,
        prices=Prices(cost.budget, *prices),
        stated_objective=read_objective(file.objective, model, names) if file.objective else None,
        stated_design=design,
        file=file,
        document=copy.deepcopy(document),
        source=source,
        robust=file.uncertainty.robust if file.uncertainty else None,
        plausible=read_scenarios(file.uncertainty, file.parameters) if file.uncertainty else (),
        signal=signal,
        done=read_done(file.design.done, design, stresses) if file.design and design else None,
    )
    if problem.robust and not problem.plausible and file.data is None:
        raise InputError("uncertainty.robust needs a doubtful parameter, such as b = { min = 2, max = 6 }")
    check_names_are_used(problem)
    check_values(problem)
    problem = with_scaled_region(with_units_counted(problem))
    # Values that a fit will replace need give the target no size.
    return problem if file.data and file.data.file else with_within_as_variance(problem)


def revised(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """The problem read again with the dotted keys set to new values, or removed where the value is None."""
    document = copy.deepcopy(dict(problem.document))
    for key, value in changes.items():
        *parents, last = key.replace("[", ".").replace("]", "").split(".")
        table: Any = document
        try:
            for part in parents:
                table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
            if value is None:
                table.pop(last, None)
            else:
                table[int(last) if isinstance(table, list) else last] = value
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(f"{key}: the problem has no such table or entry") from None
    return read_problem(document, problem.source)


def _distinct(names: list[str]) -> list[str]:
    for name in names:
        if not NAME.fullmatch(name) or name == TIME.name:
            raise InputError(f"{name[:60]!r} cannot be a name: use letters, digits and _, and keep t for the time")
        if names.count(name) > 1:
            raise InputError(f"the name {name!r} is declared twice")
    return names


def _price(text: str | float, names: Collection[str], key: str) -> sp.Expr:
    """Numbers that cancel, as in 0.3 - 0.1*3, give 0 and not what rounding leaves."""
    price = parse(text, names, key)
    if not price.is_Number:
        return price
    size = max((float(number) for number in _NUMBER.findall(str(text))), default=0.0)
    return sp.S.Zero if -PRICE_ROUNDING * size <= price < 0 else price


def _stress(name: str, table: schema.StressTable) -> Stress:
    key = f"stress.{name}"
    levels = read_range(table, key)
    unit = table.unit or ""
    if name in GroupTable.model_fields:
        raise InputError(f"{key}: a group has a key of this name; choose another")
    if not math.isfinite(levels.high - levels.low):
        raise InputError(f"{key}: give min and max, or values")
    if (table.symbol is None) != (table.scale is None):
        raise InputError(
            f'{key}: symbol and scale go together. symbol = "x" names the standardised stress for formulas, and scale '
            "is arrhenius, log or linear; give both or neither"
        )
    if table.scale is None:
        return Stress(name, table.use, levels, unit)
    measure = scales.KELVIN["K"]
    if table.scale == "arrhenius":
        if (degrees := scales.degrees_of(unit)) not in scales.KELVIN:
            raise InputError(f"{key}.unit = {unit!r}: the Arrhenius scale needs the unit C, K or F")
        measure = scales.KELVIN[degrees]
    lowest = min(table.use, levels.low)
    if table.scale != "linear" and measure(lowest) <= 0:
        raise InputError(f"{key}: {lowest:g} is not above zero on the {table.scale} scale")
    if table.use == levels.high:
        raise InputError(f"{key}: use and the highest level are both {table.use:g}, so they cannot define a scale")
    formula = scales.standardised(measure(symbol(name)), table.scale, measure(table.use), measure(levels.high))
    return Stress(name, table.use, levels, unit, table.symbol, formula, table.scale)


def _signal(file: schema.ProblemFile, stresses: Sequence[Stress], names: Collection[str]) -> Signal:
    """The side on which the threshold lies is that at the planning values, in use."""
    if file.model.start is None:
        return Signal()
    start = float(evaluate(parse(file.model.start, file.constants, "model.start"), file.constants))
    if not math.isfinite(start):
        raise InputError(f"model.start = {file.model.start!r}: it has no finite value")
    if file.model.threshold is None:
        return Signal(start)
    values = {**file.constants, **file.parameters, **{stress.name: stress.use for stress in stresses}}
    values |= {stress.symbol: 0.0 for stress in stresses if stress.symbol}
    threshold = float(evaluate(parse(file.model.threshold, names, "model.threshold"), values))
    if threshold == start:
        raise InputError(f"model.start and model.threshold are both {start:g}; the threshold is the level at failure")
    return Signal(start, -1.0 if threshold < start else 1.0)


def _counted_from_start(table: schema.ModelTable, signal: Signal) -> schema.ModelTable:
    """The model of a degradation that rises from 0."""
    if table.start is None or table.threshold is None:
        return table
    low, high = (table.start, table.threshold) if signal.direction > 0 else (table.threshold, table.start)
    return table.model_copy(update={"threshold": f"({high}) - ({low})"})
