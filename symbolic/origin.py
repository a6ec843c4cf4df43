"""The limit of a formula as t falls to 0.

It may hang on the sign of a parameter: (t/5)^c tends to 0 or to infinity. Each sign is followed on its own, and unit
steps choose between the finite results. SymPy's `limit` gives up on such signs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME
from adtopt.symbolic.kinks import Magnitude, Maximum, Minimum, UnitStep
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, is_plain, is_zero

_MOST_SIGNS = 6  # each doubles the cases

Signs = Mapping[sp.Expr, bool]  # whether each is positive


@dataclass(frozen=True)
class Origin:
    """`value` is the limit wherever `holds` is 1. Elsewhere the limit is infinite, or of a form like 0/0."""

    value: sp.Expr
    holds: sp.Expr


@dataclass(frozen=True)
class _Infinite:
    sign: sp.Expr  # any formula with that sign


class _UnknownSignError(Exception):
    pass


def origin_of(expression: sp.Expr, rising: bool = False) -> Origin:
    """A formula that is known to be `rising` cannot start above its values, which rules out some signs."""
    cases = list(_finite_cases(expression, {}))
    if rising and len(cases) > 1:
        cases = [(switch, value) for switch, value in cases if not sp.together(expression - value).is_negative]
    if not cases:
        return Origin(sp.nan, sp.S(0))
    holds = sp.Add(*(switch for switch, _ in cases))
    if len({value for _, value in cases}) == 1:
        return Origin(cases[0][1], holds)
    return Origin(sp.Add(*(switch * value for switch, value in cases)), holds)


class PathProgram:
    """Formulas in t. At a time that is the number 0 they take their limits, or NaN if they have none.

    It gives what `derived` makes of them. That is done after the limit, since t^q has one where t^q log t shows none.
    """

    def __init__(
        self, formulas: Iterable[sp.Expr], derived: Callable[[list[sp.Expr]], Iterable[sp.Expr]] = list
    ) -> None:
        self._formulas = [sp.S(formula) for formula in formulas]
        self._derived = derived

    @cached_property
    def _later(self) -> Program:
        return Program(self._derived(self._formulas))

    @cached_property
    def _at_zero(self) -> Program:
        origins = list(map(origin_of, self._formulas))
        holds = sp.Mul(*(one.holds for one in origins))
        undefined = sp.log(2 * holds - 1)  # 0 or NaN
        return Program(formula + undefined for formula in self._derived([one.value for one in origins]))

    def __call__(self, values: Values, time: Value, algebra: Algebra = NUMPY) -> list[Value]:
        if is_zero(time):
            return self._at_zero(values, algebra)
        later = self._later({**values, TIME.name: time}, algebra)
        if not (isinstance(time, np.ndarray) and np.any(time == 0) and all(map(is_plain, later))):
            return later
        return [np.where(time == 0, early, late) for early, late in zip(self._at_zero(values), later, strict=True)]


def _finite_cases(expression: sp.Expr, signs: Signs) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """A formula that is 1 where the case applies, and the limit there."""
    try:
        value = _limit(expression, signs)
    except _UnknownSignError as unknown:
        if len(signs) < _MOST_SIGNS:
            for positive in (True, False):
                yield from _finite_cases(expression, {**signs, unknown.args[0]: positive})
        return
    if not isinstance(value, _Infinite) and not value.has(sp.nan, sp.zoo, sp.I):
        yield sp.Mul(*(UnitStep(part if positive else -part) for part, positive in signs.items())), value


def _is_positive(expression: sp.Expr, signs: Signs) -> bool:
    if expression.is_positive or expression.is_nonpositive:
        return bool(expression.is_positive)
    if expression.could_extract_minus_sign():
        return not _is_positive(-expression, signs)
    if expression not in signs:
        raise _UnknownSignError(expression)
    return signs[expression]


def _limit(expression: sp.Expr, signs: Signs) -> sp.Expr | _Infinite:
    if not expression.has(TIME):
        return expression
    if expression == TIME:
        return sp.S(0)
    parts = [_limit(argument, signs) for argument in expression.args]
    if any(part is sp.nan for part in parts):
        return sp.nan
    if expression.is_Pow:
        return _power(parts[0], parts[1], signs)
    infinite = [part.sign for part in parts if isinstance(part, _Infinite)]
    finite = [part for part in parts if not isinstance(part, _Infinite)]
    if not infinite:
        return _Infinite(sp.S(-1)) if expression.func is sp.log and finite == [0] else expression.func(*finite)
    if expression.is_Mul:
        return sp.nan if 0 in finite else _Infinite(sp.Mul(*infinite, *finite))
    if expression.is_Add:
        agree = len(infinite) == 1 or len({_is_positive(sign, signs) for sign in infinite}) == 1
        return _Infinite(infinite[0]) if agree else sp.nan
    if expression.func in (Magnitude, sp.Abs):
        return _Infinite(sp.S(1))
    rises = [_is_positive(sign, signs) for sign in infinite]
    if expression.func in (sp.exp, sp.log):
        return _Infinite(sp.S(1)) if rises[0] else sp.S(0) if expression.func is sp.exp else sp.nan
    if expression.func in (Maximum, sp.Max, Minimum, sp.Min):
        larger = expression.func in (Maximum, sp.Max)
        if larger in rises:
            return _Infinite(sp.S(1 if larger else -1))
        if not finite:
            return _Infinite(infinite[0])
        return finite[0] if len(finite) == 1 else expression.func(*finite)
    return sp.nan


def _power(base: sp.Expr | _Infinite, exponent: sp.Expr | _Infinite, signs: Signs) -> sp.Expr | _Infinite:
    if isinstance(exponent, _Infinite):
        if isinstance(base, _Infinite) or base in (0, 1):
            return sp.nan
        return _Infinite(sp.S(1)) if _is_positive(exponent.sign * sp.log(base), signs) else sp.S(0)
    if not isinstance(base, _Infinite) and base != 0:
        return base**exponent
    if exponent == 0:
        return sp.nan
    if _is_positive(exponent, signs) != isinstance(base, _Infinite):
        return sp.S(0)
    return _Infinite(base.sign**exponent if isinstance(base, _Infinite) and exponent.is_Integer else sp.S(1))
