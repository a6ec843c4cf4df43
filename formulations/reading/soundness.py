"""Checks that a problem's formulas make sense at its values. They sample the ranges, so they prove nothing."""

import itertools
from collections.abc import Mapping

import numpy as np

from adtopt.formulations.problem import Design, Kind, Problem, Range
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.process import Process
from adtopt.symbolic.program import Program, Values, evaluate
from adtopt.symbolic.targets import FormulaTarget

_POINTS = 2000
_LONGEST = 1e9  # time at which a clock is tried, if the design sets no end
_FALL = 1e-6  # of a clock, relative to its reading; less may be rounding


def lattice(ranges: Mapping[str, Range], points: int) -> dict[str, np.ndarray]:
    """About so many points that fill a box evenly, corners included."""
    count = max(2, int(points ** (1 / max(1, sum(not r.fixed for r in ranges.values())))))
    axes = []
    for levels in ranges.values():
        grid = levels.grid() if levels.discrete else np.linspace(levels.low, levels.high, count)
        axes.append(grid[np.unique(np.linspace(0, len(grid) - 1, count).round().astype(int))])
    return dict(zip(ranges, np.array(list(itertools.product(*axes))).T, strict=True))


def check_names_are_used(problem: Problem) -> None:
    model, design = problem.model, problem.stated_design
    used = names_in(*model.formulas())
    for name in problem.parameters.keys() - used:
        raise InputError(f"parameters.{name} is not in the model, so no test can estimate it; move it to [constants]")
    if design is None:
        return
    stresses = {name for stress in problem.stresses for name in (stress.name, stress.symbol) if name}
    if design.kind is Kind.STEP and (obstacle := model.step_stress_obstacle(stresses)):
        raise InputError(f'design.kind = "step-stress": {obstacle}')
    if design.kind is Kind.LIFE:
        if model.threshold is None:
            raise InputError("model.threshold is missing; a life test needs it")
        if problem.prices.inspection != 0:
            raise InputError("cost.inspection: a life test has no inspections; add any such cost to cost.unit")
    if problem.stated_objective and (target := problem.objective.target):
        formula = target.formula if isinstance(target, FormulaTarget) else model.lifetime.definition
        for name in names_in(formula) & design.choose.keys():
            raise InputError(f"design.choose.{name}: the target depends on it, so plans could not be compared")


def check_values(problem: Problem) -> None:
    design = problem.stated_design
    chosen = dict(design.choose) if design else {}
    points = lattice({stress.name: stress.range for stress in problem.stresses} | chosen, _POINTS)
    if design and design.region:
        outside = np.broadcast_arrays(*design.outside(problem.values(points)), *points.values())[: len(design.region)]
        inside = np.all(np.array(outside) <= 0, axis=0)
        points = {name: column[inside] for name, column in points.items()}
    for parameters in (problem.parameters, *(scenario.parameters for scenario in problem.plausible)):
        where = "" if parameters is problem.parameters else "uncertainty: in one scenario, "
        values = problem.values(points, parameters=parameters)
        for requirement in problem.model.requirements():
            # A clock is tried at very different times, and may overflow or level off at some of them.
            times = (1.0, 1e-6, 1e-3, 1e3) if requirement.formula.has(TIME) else (1.0,)
            program = Program([requirement.formula])
            results = np.array(np.broadcast_arrays(*(program(values | {TIME.name: t})[0] for t in times)))
            sound = np.any((results > 0) & np.isfinite(results), axis=0)
            _require(sound, results[0], points, where + requirement.key, requirement.reason)
        if design and isinstance(problem.model, Process) and not problem.model.clock.linear:
            _require_rising(problem.model, design, values, where)
    for key, price in zip(("unit", "inspection", "time"), problem.prices.at(problem.values(points)), strict=True):
        _require((price >= 0) & np.isfinite(price), price, points, f"cost.{key}", "a price cannot be negative")
    if problem.model.threshold is not None:
        level = evaluate(problem.model.threshold, problem.use_values())
        _require(level > 0, level, {}, "model.threshold", "degradation must rise from 0 to a positive threshold")


def _require_rising(model: Process, design: Design, values: Values, where: str) -> None:
    """A clock that turns back would give increments a negative variance."""
    ends = [min(slot.duration.high, slot.interval.high * slot.inspections.high) for slot in design.slots]
    end = min(sum(ends), design.total_duration.high) if design.kind is Kind.STEP else max(ends)
    end = min(end, _LONGEST)
    times = np.geomspace(min(end, 1.0) / 1000, end, 40)[:, None]
    readings = evaluate(model.clock.reading, {**values, TIME.name: times})
    with np.errstate(invalid="ignore"):
        fallen = readings < np.fmax.accumulate(np.fmax(readings, 0.0)) * (1 - _FALL) - 1e-12
    if fallen.any():
        raise InputError(
            f"{where}model.clock has begun to fall by t = {times[fallen.any(axis=1)].min():.3g}: a clock must rise "
            "with t; change it, or end the test earlier with design.duration"
        )


def _require(sound: np.ndarray, result: np.ndarray, points: Values, key: str, reason: str) -> None:
    if not np.all(sound):
        i = int(np.argmin(sound))
        place = ", ".join(f"{name} = {column[i]:g}" for name, column in points.items() if np.ndim(result))
        raise InputError(f"{key} is {np.ravel(result)[i]:g}{place and ' at ' + place}: {reason}")
