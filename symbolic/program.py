"""SymPy expressions as a list of operations that runs on floats, arrays, enclosures or Pyomo expressions."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.jump_weight import MOST_JUMPS, JumpWeight, jump_curve
from adtopt.symbolic.kinks import Kink, Magnitude, Maximum, Minimum, UnitStep
from adtopt.symbolic.trigamma import LARGEST_SHAPE, ShapeWeight, shape_weight

Value = Any  # a float, an array, or a quantity of the algebra in use
Values = Mapping[str, Value]

_NUMERIC_ONLY: dict[type, Callable[..., Value]] = {
    sp.loggamma: special.gammaln,
    sp.polygamma: lambda n, x: special.psi(x) if n == 0 else special.polygamma(int(n), x),
    sp.LambertW: lambda x: special.lambertw(x).real,
    sp.DiracDelta: lambda *_: 0.0,
}


def is_zero(value: Value) -> bool:
    return isinstance(value, float) and value == 0.0


def is_plain(value: Value) -> bool:
    """Whether it is a number or an array."""
    return isinstance(value, float | int | np.ndarray)


def add(*terms: Value) -> Value:
    """A sum that folds its plain numbers first and skips zeros."""
    constant = sum((term for term in terms if isinstance(term, float)), 0.0)
    rest = [term for term in terms if not isinstance(term, float)]
    return reduce(lambda a, b: a + b, rest if constant == 0.0 and rest else [*rest, constant])


def multiply(*factors: Value) -> Value:
    """A product that folds its plain numbers first, and is plain zero if one of them is."""
    constant = math.prod((factor for factor in factors if isinstance(factor, float)), start=1.0)
    rest = [factor for factor in factors if not isinstance(factor, float)]
    if constant == 0.0 or not rest:
        return constant
    return reduce(lambda a, b: a * b, rest if constant == 1.0 else [constant, *rest])


def _multiply_flat(*factors: Value) -> Value:
    """A product with a power of a kink, such as the slope of max(0, x)^c. Where the kink is flat, 0 × ∞ is 0."""
    product = multiply(*factors)
    if not isinstance(product, np.ndarray):
        return 0.0 if any(map(is_zero, factors)) else product
    vanishes = reduce(np.logical_or, (factor == 0 for factor in factors))
    return np.where(vanishes, 0.0, product)


def dot(left: Iterable[Value], right: Iterable[Value]) -> Value:
    return add(*(multiply(a, b) for a, b in zip(left, right, strict=True)))


class Algebra:
    """The operations beyond + and ×, on floats and arrays. Other kinds of quantity subclass it."""

    encloses = False  # its quantities are bounds over boxes

    def exp(self, x: Value) -> Value:
        return np.exp(x)

    def log(self, x: Value) -> Value:
        return np.log(x)

    def log_beside_power(self, x: Value) -> Value:
        """The logarithm in x^c log x, which is 0 at x = 0."""
        return self.log(np.where(x == 0, 1.0, x) if isinstance(x, float | np.ndarray) else x)

    def power_log(self, x: Value, c: Value) -> Value:
        """x^c log x."""
        return multiply(self.power(x, c), (NUMPY if is_plain(x) else self).log_beside_power(x))

    def power(self, base: Value, exponent: Value) -> Value:
        return np.power(base, exponent)

    def positive_part(self, x: Value) -> Value:
        return np.maximum(x, 0.0)

    def step(self, x: Value) -> Value:
        return np.heaviside(x, 0.5)

    def shape_weight(self, k: Value) -> Value:
        return shape_weight(np.minimum(k, LARGEST_SHAPE) if isinstance(k, float | np.ndarray) else k)

    def jump_weight(self, jumps: Value, power: float) -> Value:
        return jump_curve(power)(np.minimum(jumps, MOST_JUMPS) if isinstance(jumps, float | np.ndarray) else jumps)

    def looked_up(self, table: Any, z: Value, shape: Value, rate: Value) -> list[Value]:
        """The functions of a `LifeTable`. They are unknown unless the rate is positive and z is below ∞."""
        z, shape = np.broadcast_arrays(np.where((rate > 0) & (z < np.inf), z, np.nan), shape)
        return list(table.at(z.ravel(), shape.ravel())[0, 0])

    def computed(self, function: Callable[..., np.ndarray], arguments: list[Value], size: int) -> list[Value]:
        """The `size` results of a smooth function that takes only numbers and arrays."""
        return [float(result) if np.ndim(result) == 0 else result for result in function(*arguments)]

    def tabulated_weights(self, table: Any, start: Value | None, end: Value, shape: Value, rate: Value) -> list[Value]:
        """The upper triangle of the information of an inspection interval, from a `ShareTable`."""
        raise NotImplementedError("only enclosures need it; numbers are `computed`")

    def interval_weights(self, hazard: Any, start: Value | None, end: Value, width: Value | None) -> list[Value]:
        """The information of an inspection interval, as `hazard.py` states it."""
        raise NotImplementedError("only enclosures need it; numbers are `computed`")

    def below_level(self, process: Any, age: Value, level: Value) -> Value:
        """The probability that a `RisingLevel` is below a level."""
        raise NotImplementedError("only enclosures need it; numbers are `computed`")

    def log_concave_walk(self, walk: Callable[..., np.ndarray], level: Value, mean: Value, places: Any) -> list[Value]:
        """The probabilities that a normal walk stays below a level, where only two numbers are in doubt."""
        raise NotImplementedError("only enclosures need it; numbers are `computed`")

    def any_walk(self, walk: Callable[..., np.ndarray], moments: list[Value], stacked: Any, places: Any) -> list[Value]:
        """The same from the level, and then the mean and the variance of each increment."""
        raise NotImplementedError("only enclosures need it; numbers are `computed`")

    def total(self, x: Value) -> Value:
        """The sum over inspections. Arrays have a row for each inspection and a column for each plan."""
        return x.sum(axis=0) if np.ndim(x) == 2 else x

    def partial_totals(self, x: Value, later: bool = False) -> Value:
        """For each inspection, the sum over those before it, or over the `later` ones."""
        if np.ndim(x) != 2:
            return 0.0
        order = slice(None, None, -1 if later else 1)
        return np.cumsum(np.vstack([np.zeros_like(x[:1]), x[order][:-1]]), axis=0)[order]

    def shared(self, x: Value) -> Value:
        """Marks a value that many later ones refer to."""
        return x

    def approximate(self, values: list[Value]) -> list[Value]:
        """Marks values of a path's moments that are only near the true ones. No bound may rest on them."""
        raise InputError(
            "model.path has a kink or a steep rise in its random coefficient, so its times and stresses cannot be "
            "optimised; fix them, or compare plans with `evaluate`"
        )

    def sharpened(
        self, advance: list[Value], rates: Callable[[Value], list[Value]], start: Value, gap: Value
    ) -> list[Value]:
        """Lets enclosures improve a clock's advance and its log-gradient, from the same of its rate at a time."""
        return advance


NUMPY = Algebra()


class Program:
    """Evaluates several expressions at once, each shared subexpression one time. Inputs go by name."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._constants: dict[int, float] = {}
        self._inputs: dict[int, str] = {}
        self._operations: list[tuple[int, str | Callable[..., Value], tuple[int, ...]]] = []
        places: dict[sp.Expr, int] = {}
        self._outputs = [self._place(sp.S(expression), places) for expression in expressions]
        self._size = len(places)

    def _place(self, expression: sp.Expr, places: dict[sp.Expr, int]) -> int:
        if expression in places:
            return places[expression]
        if expression.is_Symbol:
            self._inputs[len(places)] = expression.name
        elif expression.is_Atom:
            self._constants[len(places)] = float(expression) if expression.is_real else math.nan
        else:
            operation, arguments = _lowered(expression)
            indices = tuple(self._place(argument, places) for argument in arguments)
            self._operations.append((len(places), operation, indices))
        places[expression] = len(places)
        return places[expression]

    def __call__(self, values: Values, algebra: Algebra = NUMPY) -> list[Value]:
        results: list[Value] = [None] * self._size
        for place, constant in self._constants.items():
            results[place] = constant
        for place, name in self._inputs.items():
            results[place] = float(values[name]) if isinstance(values[name], int) else values[name]
        with np.errstate(all="ignore"):
            for place, operation, indices in self._operations:
                arguments = [results[i] for i in indices]
                if isinstance(operation, str):
                    plain = all(isinstance(argument, float | np.ndarray) for argument in arguments)
                    results[place] = getattr(NUMPY if plain else algebra, operation)(*arguments)
                else:
                    results[place] = operation(*arguments)
        return [results[place] for place in self._outputs]


class _PositivePart(sp.Function):
    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Max(x, 0) if x.is_Number and x.is_finite else None


class _LogBesidePower(sp.Function):
    pass


class _PowerLog(sp.Function):
    pass


_METHODS = {
    sp.Pow: "power",
    sp.exp: "exp",
    sp.log: "log",
    ShapeWeight: "shape_weight",
    JumpWeight: "jump_weight",
    UnitStep: "step",
    _PositivePart: "positive_part",
    _LogBesidePower: "log_beside_power",
    _PowerLog: "power_log",
}


def _power_of_time_beside_log(product: sp.Expr) -> sp.Expr | None:
    """The t^c in t^c log t. Taken one by one, the two have no finite enclosure over times that reach down to 0."""
    powers = (f for f in product.args if f.is_Pow and f.base.is_Symbol and not f.exp.is_Number)
    return next((f for f in powers if f.base.name == "t" and sp.log(f.base) in product.args), None)


def _lowered(e: sp.Expr) -> tuple[str | Callable[..., Value], tuple[sp.Expr, ...]]:
    """The function or algebra method that computes `e`, and its arguments."""
    if e.is_Add:
        return add, e.args
    if e.is_Mul and (power := _power_of_time_beside_log(e)) is not None:
        return multiply, (_PowerLog(*power.args), *(f for f in e.args if f not in (power, sp.log(power.base))))
    if e.is_Mul:
        bases = {f.base for f in e.args if f.is_Pow and not f.exp.is_Number}
        flat = any(f.is_Pow and f.base.has(Kink) and f.exp.is_negative for f in e.args) and e.has(UnitStep)
        return _multiply_flat if flat else multiply, tuple(
            _LogBesidePower(*f.args) if f.func is sp.log and f.args[0] in bases else f for f in e.args
        )
    if e.func in _METHODS:
        return _METHODS[e.func], e.args
    first = e.args[0]
    if e.func in (sp.Max, Maximum, sp.Min, Minimum):
        rest = e.args[1] if len(e.args) == 2 else e.func(*e.args[1:])
        larger = e.func in (sp.Max, Maximum)
        return add, (first, _PositivePart(rest - first) if larger else -_PositivePart(first - rest))
    if e.func in (sp.Abs, Magnitude):
        return add, (_PositivePart(first), _PositivePart(-first))
    if e.func is sp.Heaviside:
        return "step", (first,)
    if e.func is sp.sign:
        return add, (2 * sp.Heaviside(first, evaluate=False), sp.S(-1))
    return _NUMERIC_ONLY.get(e.func) or e.func.numeric, e.args


def evaluate(expression: sp.Expr, values: Values) -> Value:
    return Program([expression])(values)[0]
