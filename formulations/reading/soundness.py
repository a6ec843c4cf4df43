"""Checks that a problem's formulas make sense at its values. They sample the ranges, so they prove nothing."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from adtopt.formulations.decisions.reach import reachable
from adtopt.formulations.designs.design import Design
from adtopt.formulations.designs.ranges import GroupRanges, Range, lattice
from adtopt.formulations.problem.failures import why_not_withdrawn
from adtopt.formulations.problem.known import known
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.region import excesses
from adtopt.formulations.tolerances import PRICE_ROUNDING
from adtopt.symbolic.errors import InputError, NoPlanError
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.program import Program, Values, evaluate
from adtopt.symbolic.targets import FormulaTarget
from adtopt.symbolic.terms import Probe

_POINTS = 2000
_LONGEST = 1e9  # time at which a clock is tried, if the design sets no end
_PROBES = 32  # stress settings × scenarios for each group, at which integrals are tried


def _allowed_points(problem: Problem, ranges: Mapping[str, Range], count: int) -> dict[str, np.ndarray]:
    """A lattice without the points outside the design's region."""
    points = lattice(ranges, count)
    design = problem.stated_design
    if not (design and design.region):
        return points
    inside = np.all(excesses(problem, points) <= 0, axis=0)
    return {name: column[inside] for name, column in points.items()}


def check_names_are_used(problem: Problem) -> None:
    model = problem.model
    design = problem.stated_design
    used = names_in(*model.formulas())
    for name in problem.parameters.keys() - used:
        raise InputError(f"parameters.{name} is not in the model, so no test can estimate it; move it to [constants]")
    if design is None:
        return
    if not (design.sees_failures or model.degrades):
        raise InputError(
            f'design.kind = "{design.kind}": a {model.family_name} model has no degradation to read; '
            'use kind = "life-test"'
        )
    if design.changes_stress and (obstacle := model.step_stress_obstacle(set(problem.stress_names))):
        raise InputError(f'design.kind = "step-stress": {obstacle}')
    if design.withdraws and (obstacle := why_not_withdrawn(problem)):
        raise InputError(f'design.after_failure = "withdrawn": {obstacle}')
    if design.sees_failures:
        if not model.has_lifetime:
            raise InputError("model.threshold is missing; a life test needs it")
        if obstacle := model.life_test_obstacle:
            raise InputError(f'design.kind = "life-test": {obstacle}')
        if not design.inspected and problem.prices.inspection != 0:
            raise InputError(
                "cost.inspection: a life test has no inspections unless you give design.times or design.inspections; "
                "else add any such cost to cost.unit"
            )
    if problem.stated_objective and (target := problem.objective.target):
        formula = target.formula if isinstance(target, FormulaTarget) else model.lifetime.definition
        for name in names_in(formula) & design.choose.keys():
            raise InputError(f"design.choose.{name}: the target depends on it, so plans could not be compared")


def check_values(problem: Problem) -> None:
    design = problem.stated_design
    chosen = dict(design.choose) if design else {}
    points = _allowed_points(problem, {stress.name: stress.range for stress in problem.stresses} | chosen, _POINTS)
    for parameters in (problem.parameters, *(scenario.parameters for scenario in problem.plausible)):
        where = "" if parameters is problem.parameters else "uncertainty: in one scenario, "
        values = problem.values(points, parameters=parameters)
        _check_requirements(problem, points, values, where)
        if design and (obstacle := problem.model.obstacle_until(values, _longest_test(design))):
            raise InputError(where + obstacle)
    for key in problem.prices.keys:
        formula = getattr(problem.prices, key)
        values = problem.values(points)
        price = evaluate(formula, values)
        size = sum(np.abs(evaluate(term, values)) for term in sp.Add.make_args(formula))
        rounding = PRICE_ROUNDING * np.max(size, initial=0.0, where=np.isfinite(size))
        _require((price >= -rounding) & np.isfinite(price), price, points, f"cost.{key}", "a price cannot be negative")
    if problem.signal.start:
        problem.model.check_start(problem.use_values(), problem.signal.start, rising=problem.signal.direction > 0)
    if problem.model.threshold is not None:
        problem.model.check_threshold(problem.use_values())
    if design:
        problem.observation.check(_probes(problem))
        check_earlier(problem)


def _check_requirements(problem: Problem, points: Values, values: Values, where: str) -> None:
    for requirement in problem.model.requirements():
        # A clock is tried at very different times, and may overflow or level off at some of them.
        times = (1.0, 1e-6, 1e-3, 1e3) if requirement.formula.has(TIME) else (1.0,)
        program = Program([requirement.formula])
        results = np.array(np.broadcast_arrays(*(program({**values, TIME.name: t})[0] for t in times)))
        sound = np.any((results > 0) & np.isfinite(results), axis=0)
        _require(sound, results[0], points, where + requirement.key, requirement.reason)


def check_earlier(problem: Problem) -> None:
    """Earlier tests may lie outside the design's ranges, and be of another kind."""
    for test in problem.earlier:
        key = "design.done" if test.watched_as else "data.keep"
        for name in sorted(problem.design.choose.keys() & problem.parameters.keys()):
            raise InputError(
                f"{key}: the plan chooses the parameter {name}, so earlier data would estimate another value of it; "
                "move it to [constants], with the value that it had in the earlier test"
            )
        if test.observation(problem.model).sandwich != problem.observation.sandwich:
            raise InputError(
                f"{key}: lives are fitted by maximum likelihood and a general path by least squares, so the two tests "
                'cannot be fitted together; use family = "mixed-effects", or plan a test of the same kind'
            )
        points = {one.name: np.array([group.stress[one.name] for group in test.groups]) for one in problem.stresses}
        longest = max(sum(group.duration for group in profile) for profile in test.profiles)
        for parameters in (problem.parameters, *(scenario.parameters for scenario in problem.plausible)):
            values = problem.values(points, test.chosen, parameters)
            _check_requirements(problem, points, values, f"{key}: ")
            if obstacle := problem.model.obstacle_until(values, longest):
                raise InputError(f"{key}: {obstacle}")
    for _, terms in known(problem) if problem.done else ():
        if not all(np.isfinite(term.vector).all() for term in terms):
            raise InputError("design.done: the model has no finite information at these stresses and times; check them")


def _last_time(ranges: GroupRanges) -> float:
    return min(ranges.duration.high, ranges.interval.high * ranges.inspections.high)


def _longest_test(design: Design) -> float:
    ends = [_last_time(ranges) for ranges in design.group_ranges]
    end = max(sum(ends[g] for g in profile) for profile in design.profiles(len(ends)))
    return min(end, design.total_duration.high, _LONGEST)


def _probes(problem: Problem) -> Iterator[Probe]:
    """Values on a lattice of each group's stresses in each scenario, with the times that the budget leaves it."""
    design = problem.design
    try:
        group_ranges = reachable(problem, problem.prices.budget or np.inf)
    except (InputError, NoPlanError):  # a search will say so; a given plan can still be evaluated
        group_ranges = design.group_ranges
    scenarios = [problem.parameters, *(scenario.parameters for scenario in problem.plausible)]
    for ranges in group_ranges if design.listed else group_ranges[:1]:
        design = problem.design.of_group(ranges)
        levels = {**ranges.stress, **design.choose}
        count = max(_PROBES // len(scenarios), 4)
        points = lattice(levels, count)
        inside = _allowed_points(problem, levels, _POINTS) if design.region else {}
        if found := max(map(len, inside.values()), default=0):
            picked = np.linspace(0, found - 1, count).round().astype(int)
            points = {name: column[picked] for name, column in inside.items()}
        columns = {name: np.array([[scenario[name]] for scenario in scenarios]) for name in problem.parameters}
        values = problem.values(points, parameters=columns)
        flat = dict(zip(values, map(np.ravel, np.broadcast_arrays(*values.values())), strict=True))
        earliest = design.spacing.earliest(1)[0] if design.spacing else None
        last = min(_last_time(ranges), _LONGEST) or _longest_test(design)
        first = min(ranges.interval.low or earliest or min(last, 1.0) / 1000, last)
        endless = last == _LONGEST
        baseline = design.inspect_at_zero or (design.read_once and ranges.duration.low == 0)
        yield Probe(flat, ranges.duration.high, first, last, endless, design.times, ranges.inspections.high, baseline)


def _require(sound: np.ndarray, result: np.ndarray, points: Values, key: str, reason: str) -> None:
    if not np.all(sound):
        i = int(np.argmin(sound))
        place = ", ".join(f"{name} = {column[i]:g}" for name, column in points.items() if np.ndim(result))
        raise InputError(f"{key} is {np.ravel(result)[i]:g}{place and ' at ' + place}: {reason}")
