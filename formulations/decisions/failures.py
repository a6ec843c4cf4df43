"""`design.failed` as inequalities in a unit's stresses and durations, in any algebra.

Each end of the range gives one value that is at most 0 where it is kept. It is the law's `FailureBoundary`, with the
critical point as a polynomial in the shapes. So the limit is a formula like any other in the Pyomo model, and has
enclosures on boxes. Where the law has no such formula, the stresses must be listed, and each setting has the
quantile of its own lifetime as a limit on the duration.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.designs.ranges import GroupRanges, Range, lattice
from adtopt.formulations.problem.problem import Problem
from adtopt.solvers.affine import Affine
from adtopt.symbolic.chebyshev import Interpolant, Span, interpolated, through
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.failure_boundary import CRITICAL, critical_point
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, multiply

Exposures = Sequence[tuple[Values, Value]]  # of each step: its stresses with the chosen values, and its length
Excess = Callable[[Exposures, Algebra], Value]  # it has the sign of F − share
Settings = tuple[tuple[str, Range], ...]  # the ranges of a step's stresses, and of the chosen values

_CELLS = 512  # that cover the settings
_FEW_SETTINGS = 8
_MOST_SETTINGS = 500  # that each have their own quantile
_CHECKED = 16  # settings at which the formula is held against the lifetime, at these multiples of the quantile:
_MULTIPLES = np.array([[0.2], [1 - 1e-7], [1 + 1e-7], [5.0]])
_LATER = np.linspace(0, 1, 17)[1:, None]  # for a lower limit also so far from there to the longest test, in log time
_TIMES = (1e-30, 1e30)  # lifetimes are sought between these
_RUNGS = 64  # into which a span of time is cut, so many times over:
_ROUNDS = 6


def failure_excesses(
    problem: Problem, steps: Sequence[GroupRanges], exposure: Exposures, algebra: Algebra = NUMPY
) -> list[Value]:
    """Values that are at most 0 where units that go through these steps keep `design.failed`."""
    settings = tuple(_settings_of(problem, ranges) for ranges in steps)
    longest = min(max(ranges.duration.high for ranges in steps), _TIMES[1])
    excesses = []
    for share, sign in _ends(steps[-1].failed):
        excess = _excess(problem, settings, share, sign, longest if sign < 0 else 0.0)
        excesses.append(add(multiply(sign, excess(exposure, algebra)), -tolerances.FAILURE_BOUNDARY))
    return excesses


def _ends(allowed: Range) -> Iterator[tuple[float, float]]:
    """Each share, with 1 for an upper limit and −1 for a lower one."""
    if allowed.high < 1:
        yield allowed.high, 1.0
    if allowed.low > 0:
        yield allowed.low, -1.0


def _settings_of(problem: Problem, ranges: GroupRanges) -> Settings:
    return (*ranges.stress.items(), *problem.design.choose.items())


def _values(problem: Problem, setting: Values, algebra: Algebra = NUMPY) -> dict[str, Value]:
    return problem.values(setting, parameters=problem.planning_values, algebra=algebra)


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _excess(problem: Problem, steps: tuple[Settings, ...], share: float, sign: float, longest: float) -> Excess:
    """Tests up to the `longest` may keep the limit, however far past its quantile they are."""
    formula = _by_formula(problem, steps, share)
    if formula and all(_agrees(problem, settings, formula, share, sign, longest) for settings in set(steps)):
        return formula
    if len(steps) > 1:
        raise InputError(
            "design.failed: under steps it needs a positive drift, and a threshold without a stress; "
            "limit design.duration in its place"
        )
    return _by_setting(problem, steps[0], share)


def _by_formula(problem: Problem, steps: Sequence[Settings], share: float) -> Excess | None:
    """The shapes of several steps together are a mean of their own, so those span them."""
    law = problem.model
    boundary = law.failure_boundary(share)
    if boundary is None or (len(steps) > 1 and names_in(law.threshold) & problem.stress_names):
        return None
    critical = None
    if boundary.probability is not None:
        critical = _critical(problem, steps, boundary.probability, Program(boundary.shapes), share)
        if critical is None:
            return None
    programs = {}
    for count in {1, len(steps)}:
        own = boundary if count == 1 else law.matched.failure_boundary(share)
        assert own is not None
        programs[count] = Program(own.shapes), Program([own.excess])

    def excess(exposure: Exposures, algebra: Algebra) -> Value:
        history = [(_values(problem, setting, algebra), length) for setting, length in exposure]
        values, time = history[0] if len(history) == 1 else (law.matched_values(history, algebra), 1.0)
        shapes, formula = programs[len(history)]
        point = critical(shapes(values, algebra), algebra) if critical else 0.0
        return formula({**values, TIME.name: time, CRITICAL.name: point}, algebra)[0]

    return excess


def _critical(
    problem: Problem, steps: Sequence[Settings], probability: sp.Expr, shapes: Program, share: float
) -> Interpolant | None:
    """The critical point in the shapes. Few settings need only a low degree, which suits other solvers far better."""
    function = partial(critical_point, probability, share)
    error = tolerances.FAILURE_BOUNDARY / 2
    if len(steps) == 1 and math.prod(allowed.count for _, allowed in steps[0]) <= _FEW_SETTINGS:
        settings = _all_of({name: allowed.grid() for name, allowed in steps[0]})
        points = np.broadcast_arrays(*map(np.atleast_1d, shapes(_values(problem, settings))))
        if exact := through(points, function(points), error):
            return exact
    spans = _spans(problem, steps, shapes)
    return interpolated(function, spans, error) if np.isfinite(spans).all() else None


def _all_of(grids: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip(grids, map(np.ravel, np.meshgrid(*grids.values(), indexing="ij")), strict=True))


def _cells(settings: Settings) -> dict[str, Value]:
    """Enclosures that cover the settings: each listed value where they are few, and otherwise short spans."""
    most = max(int(_CELLS ** (1 / max(sum(not allowed.fixed for _, allowed in settings), 1))), 2)
    indices = np.indices([round(min(allowed.count, most)) for _, allowed in settings])
    cells: dict[str, Value] = {}
    for axis, ((name, allowed), index) in enumerate(zip(settings, indices, strict=True)):
        edges = np.linspace(allowed.low, allowed.high, most + 1)
        low, high = (allowed.grid(), allowed.grid()) if allowed.count <= most else (edges[:-1], edges[1:])
        cells[name] = allowed.low if allowed.fixed else Affine.variable(axis, low[index.ravel()], high[index.ravel()])
    return cells


def _spans(problem: Problem, steps: Sequence[Settings], shapes: Program) -> list[Span]:
    """Of each shape, over all settings."""
    by_step = [shapes(_values(problem, _cells(settings), ENCLOSING), ENCLOSING) for settings in steps]
    spans = []
    for shape in zip(*by_step, strict=True):
        ends = np.hstack([end for value in shape for end in (value.bounds if isinstance(value, Affine) else [value])])
        spans.append((float(ends.min()), float(ends.max())))
    return spans


def _agrees(problem: Problem, settings: Settings, formula: Excess, share: float, sign: float, longest: float) -> bool:
    """A formula may be undefined where the lifetime is not, as after a path has run off to infinity."""
    lifetime = problem.model.lifetime
    points = lattice(dict(settings), _CHECKED)
    values = _values(problem, points)
    times = _MULTIPLES * np.nan_to_num(lifetime.quantile(values, share), nan=1.0)
    times = np.vstack([times, times[-1] * np.fmax(longest / times[-1], 1.0) ** _LATER]) if longest else times
    beyond = sign * (lifetime.cdf(values, times) - share)
    clear = np.abs(beyond) > tolerances.FEASIBILITY * share
    clear[len(_MULTIPLES) :] &= beyond[len(_MULTIPLES) :] < 0  # so far out, a share that has fallen may be overflow
    return bool(np.all(((sign * formula([(points, times)], NUMPY) <= 0) == (beyond <= 0))[clear]))


def _by_setting(problem: Problem, settings: Settings, share: float) -> Excess:
    """The duration over the setting's quantile, less 1. Between listed values it is interpolated."""
    lifetime = problem.model.lifetime
    held = names_in(lifetime.definition)
    held |= {stress.name for stress in problem.stresses if stress.symbol in held}
    varying = {name: allowed for name, allowed in settings if name in held and not allowed.fixed}
    if math.prod(allowed.count for allowed in varying.values()) > _MOST_SETTINGS:
        raise InputError(
            f"design.failed: under this model the share that fails has no formula in {', '.join(varying)}; "
            f"give values or a step, for at most {_MOST_SETTINGS} settings"
        )
    grids = {name: allowed.grid() for name, allowed in varying.items()}
    points = {name: allowed.low for name, allowed in settings} | _all_of(grids)
    values = _values(problem, points)
    # The first time at which the share is reached is the limit only if no unit comes back within a test.
    longest = max(ranges.duration.high for ranges in problem.design.group_ranges)
    quantiles = np.atleast_1d(lifetime.quantile(values, share))
    if obstacle := lifetime.obstacle(values, np.fmin(longest, _MULTIPLES.max() * np.nan_to_num(quantiles, nan=1.0))):
        raise InputError(f"design.failed: {obstacle}")
    at_once = lifetime.cdf(values, _TIMES[0]) >= share
    if not np.all(np.isfinite(quantiles) | at_once | (lifetime.cdf(values, min(longest, _TIMES[1])) < share)):
        raise InputError(f"design.failed: the model does not give the time by which {share:g} of the units fail")
    rates = np.where(at_once, 2 / _TIMES[0], np.nan_to_num(1 / quantiles)).reshape([len(g) for g in grids.values()])

    def excess(exposure: Exposures, algebra: Algebra) -> Value:
        ((setting, length),) = exposure
        return add(multiply(length + _TIMES[0], _looked_up(rates, grids, setting, algebra)), -1.0)

    return excess


def _looked_up(table: np.ndarray, grids: Mapping[str, np.ndarray], setting: Values, algebra: Algebra) -> Value:
    """Each entry times a tent that is 1 at its own value, and 0 at all others."""
    if not grids:
        return float(table)
    (name, grid), *others = grids.items()
    x = setting[name]
    above = (NUMPY if isinstance(x, float | np.ndarray) else algebra).positive_part
    width = float(np.diff(grid).min())
    tents = (above(1 - (above(x - value) + above(value - x)) / width) for value in grid.tolist())
    parts = (_looked_up(part, dict(others), setting, algebra) for part in table)
    return add(*map(multiply, tents, parts))


@np.errstate(all="ignore")
def longest_duration(problem: Problem, ranges: GroupRanges) -> float:
    """Beyond it, too many units fail at every setting: a span of time is dropped only where an enclosure shows it."""
    if not ranges.failed.high < 1:
        return math.inf
    ranges = replace(ranges, failed=Range(high=ranges.failed.high))
    cells = _cells(_settings_of(problem, ranges))
    low = _TIMES[0]
    high = min(ranges.duration.high, _TIMES[1])
    for _ in range(_ROUNDS if low < high else 0):
        edges = np.geomspace(low, high, _RUNGS + 1)[:, None]
        spans = Affine.between(edges[:-1], edges[1:])
        excess = Affine.of(failure_excesses(problem, [ranges], [(cells, spans)], ENCLOSING)[0])
        broken = np.all(excess.low + np.zeros((_RUNGS, 1)) > 2 * tolerances.FEASIBILITY, axis=1)
        last = np.flatnonzero(~broken).max(initial=0)
        low, high = edges[last : last + 2, 0].tolist()
    return high if high < _TIMES[1] else math.inf
