"""The clock: how far it advances between two inspections, and where a new stress takes it up."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from adtopt.symbolic.formula import TIME, names_in, symbol
from adtopt.symbolic.kinks import Kink
from adtopt.symbolic.program import Algebra, Program, Value, Values

_GAP = sp.Symbol("_gap", positive=True)


def at_time_zero(expression: sp.Expr) -> sp.Expr:
    """The value at t = 0, with a power of a vanishing base taken as zero (its exponent must be positive)."""
    if not expression.has(TIME):
        return expression
    if expression == TIME:
        return sp.S(0)
    arguments = [at_time_zero(argument) for argument in expression.args]
    vanishes = expression.is_Pow and arguments[0] == 0 and not arguments[1].is_number
    return sp.S(0) if vanishes else expression.func(*arguments)


def log_derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative of the logarithm, factor by factor, so that exponentials and powers cancel."""
    if not expression.has(variable):
        return sp.S(0)
    if expression.is_Mul:
        return sp.Add(*(log_derivative(factor, variable) for factor in expression.args))
    if isinstance(expression, sp.exp):
        return expression.args[0].diff(variable)
    if expression.is_Pow:
        base, exponent = expression.args
        return exponent * log_derivative(base, variable) + exponent.diff(variable) * sp.log(base)
    return expression.diff(variable) / expression


def _separated(clock: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """(scale, shape) with clock = scale × shape, and as much as possible in the scale, which is free of t."""
    scale, rest = clock.as_independent(TIME, as_Add=False)
    shapes = []
    for factor in sp.Mul.make_args(rest):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S(1))
        inner, timed = base.as_independent(TIME, as_Add=False)
        if exponent.has(TIME) or not timed.is_positive:
            shapes.append(factor)
        else:
            scale, shapes = scale * inner**exponent, [*shapes, timed**exponent]
    return scale, sp.Mul(*shapes)


def _inverse(expression: sp.Expr, value: sp.Expr) -> sp.Expr | None:
    """The t at which `expression` equals `value`, if t occurs once in it."""
    while expression != TIME:
        if expression.count(TIME) != 1:
            return None
        if expression.is_Add or expression.is_Mul:
            free, inner = expression.as_independent(TIME, as_Add=expression.is_Add)
            value, expression = value - free if expression.is_Add else value / free, inner
        elif isinstance(expression, sp.exp | sp.log):
            value, expression = expression.inverse()(value), expression.args[0]
        elif expression.is_Pow and expression.base.has(TIME):
            value, expression = sp.powdenest(value ** (1 / expression.exp), force=True), expression.base
        elif expression.is_Pow:
            value, expression = sp.log(value) / sp.log(expression.base), expression.exp
        else:
            return None
    return value


@dataclass(frozen=True)
class Moment:
    """A time on the clock of the present stress. After a change of stress it depends on the parameters."""

    time: Value
    gradient: tuple[Value, ...]


class Clock:
    def __init__(self, formula: sp.Expr, parameters: Sequence[sp.Symbol]) -> None:
        self.scale, self.shape = _separated(formula)
        self.parameters = parameters
        self.origin = at_time_zero(self.shape)
        self.reading = self.scale * (self.shape - self.origin)
        self.linear = self.shape == TIME
        self._smooth = not self.shape.has(Kink)
        self._shifts = [sp.Symbol(f"_shift{i}", real=True) for i in range(len(parameters))]

    def _gradient(self, expression: sp.Expr) -> list[sp.Expr]:
        """Total derivatives: the time itself moves with the parameters."""
        rate = sp.powsimp(expression.diff(TIME))
        return [expression.diff(p) + shift * rate for p, shift in zip(self.parameters, self._shifts, strict=True)]

    def _at(self, values: Values, moment: Moment) -> dict[str, Value]:
        shifts = {shift.name: value for shift, value in zip(self._shifts, moment.gradient, strict=True)}
        return {**values, **shifts, TIME.name: moment.time}

    @cached_property
    def _first(self) -> Program:
        advance = self.shape - self.origin
        return Program([advance, *(log_derivative(advance, p) for p in self.parameters)])

    @cached_property
    def _later(self) -> Program:
        advance, *gradient = (e.xreplace({TIME: TIME + _GAP}) - e for e in (self.shape, *self._gradient(self.shape)))
        return Program([advance, *(derivative / advance for derivative in gradient)])

    @cached_property
    def _rates(self) -> Program:
        rate = sp.powsimp(self.shape.diff(TIME))
        pairs = zip(self.parameters, self._shifts, strict=True)
        return Program([rate, *(log_derivative(rate, p) + s * log_derivative(rate, TIME) for p, s in pairs)])

    def advance(self, values: Values, start: Moment | None, gap: Value, algebra: Algebra) -> list[Value]:
        """How far the shape advances in `gap` from `start` (None: time 0), then the gradient of its logarithm."""
        if self.linear:
            return [gap, *(0.0 for _ in self.parameters)]
        if start is None:
            return self._first({**values, TIME.name: gap}, algebra)
        at = self._at(values, start) | {_GAP.name: gap}
        if not self._smooth:  # an integral of the rate would miss what a moving kink adds to the gradient
            return self._later(at, algebra)
        advance = self._later(at, algebra)
        return algebra.sharpened(advance, lambda time: self._rates(at | {TIME.name: time}, algebra), start.time, gap)

    @cached_property
    def _equivalent_time(self) -> Program | None:
        own = names_in(self.reading) - {TIME.name} - {p.name for p in self.parameters}
        before = self.reading.xreplace({symbol(name): symbol(f"_before_{name}") for name in own})
        time = _inverse(self.reading, before)
        return None if time is None else Program([time, *self._gradient(time)])

    @property
    def invertible(self) -> bool:
        return self._equivalent_time is not None

    def taken_up(self, before: Values, end: Moment, after: Values, algebra: Algebra) -> Moment:
        """Cumulative exposure: when the stress `after` would have reached the reading that `before` has at `end`."""
        changed = any(before[name] is not after[name] for name in names_in(self.reading) - {TIME.name})
        if self.linear or not changed or self._equivalent_time is None:
            return end
        previous = {f"_before_{name}": value for name, value in before.items()}
        time, *gradient = map(algebra.shared, self._equivalent_time(self._at(after, end) | previous, algebra))
        return Moment(time, tuple(gradient))
