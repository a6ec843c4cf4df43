"""The gradients of a mixed-effects path's mean and covariance, in the form that `normal_readings` takes.

A loading is a size, which holds no t, times a shape. Whatever is a multiple of a shape lies in the span of the random
coefficients. Setting it apart spares terms, and differences of nearly equal numbers that would widen enclosures.

A path that is not linear is linearised once, at the planning values, so its loadings have no gradient. To differentiate
them would let the scatter reveal the coefficients' means better than the coefficients themselves could.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import sympy as sp

from adtopt.symbolic.clock import log_derivative
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.normal_readings import InSpan, NormalReading
from adtopt.symbolic.origin import PathProgram
from adtopt.symbolic.program import Algebra, Program, Value, Values


def _by_shape(formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The formula as a sum of shapes in t, each with its factor."""
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(formula):
        factor, timed = term.as_independent(TIME, as_Add=False)
        parts[timed] = parts.get(timed, sp.S.Zero) + factor
    return parts


def _less(formula: sp.Expr, multiples: Sequence[sp.Expr], shapes: Sequence[sp.Expr]) -> sp.Expr:
    """Without these multiples of the shapes. What cancels is left out."""
    parts = _by_shape(formula)
    for multiple, shape in zip(multiples, shapes, strict=True):
        parts[shape] = parts.get(shape, sp.S.Zero) - multiple
    return sp.Add(*(factor * shape for shape, factor in parts.items()))


def _rows(entries: Iterator[Value], rows: int, columns: int) -> list[list[Value]]:
    return [list(islice(entries, columns)) for _ in range(rows)]


class MixedGradients:
    def __init__(self, law: MixedEffects) -> None:
        self._law = law
        self._root = law.coefficients.root
        sizes, shapes = zip(*map(self._size_and_shape, law.loadings), strict=True)
        self._sizes = sizes
        self._shapes = shapes
        self._deviations = [
            size * deviation for size, deviation in zip(sizes, law.coefficients.deviations, strict=True)
        ]
        self._factor = sp.diag(*self._deviations) * self._root  # Z has the rows shapes' × this
        self._of_reading = PathProgram([law.mean, *shapes], self._reading_formulas)

    def _size_and_shape(self, loading: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """One divides by the size, so a factor that may vanish at some stress stays in the shape."""

        def is_size(factor: sp.Expr) -> bool:
            base = factor.as_base_exp()[0]
            return not factor.has(TIME) and bool(base.is_nonzero or base in self._law.parameters)

        factors = sp.Mul.make_args(loading)
        return sp.Mul(*filter(is_size, factors)), sp.Mul(*(one for one in factors if not is_size(one)))

    @cached_property
    def _multiples(self) -> list[list[sp.Expr]]:
        """For each parameter: how much of each shape there is in the mean's slope."""
        found = []
        for parameter in self._law.parameters:
            parts = _by_shape(self._law.mean.diff(parameter))
            found.append([parts.pop(shape, sp.S.Zero) for shape in self._shapes])
        return found

    @cached_property
    def _in_span(self) -> Program:
        law = self._law
        identity = sp.eye(len(self._deviations))
        inverse = self._root.lower_triangular_solve(identity)
        of_noise = [log_derivative(law.measurement_variance, p) for p in law.parameters]
        formulas = [1 / law.measurement_variance, *of_noise]
        for multiples in self._multiples:
            formulas += inverse * sp.Matrix([a / b for a, b in zip(multiples, self._deviations, strict=True)])
        deviations = self._deviations if law.linear else law.coefficients.deviations
        for parameter, rho in zip(law.parameters, of_noise, strict=True):
            half = inverse * sp.diag(*(log_derivative(one, parameter) for one in deviations)) * self._root
            formulas += (
                half + half.T + inverse * law.coefficients.correlation.diff(parameter) * inverse.T - rho * identity
            )
        return Program(formulas)

    def _reading_formulas(self, path: list[sp.Expr]) -> list[sp.Expr]:
        law = self._law
        shapes = sp.Matrix(path[1:])
        loadings = self._factor.T * shapes
        of_mean = [path[0].diff(p) for p in law.parameters]
        if law.noisy:
            of_mean = [
                _less(slope, multiples, shapes) for slope, multiples in zip(of_mean, self._multiples, strict=True)
            ]
            of_loadings = [self._factor.T * shapes.diff(p) * int(law.linear) for p in law.parameters]
        elif law.linear:
            of_loadings = [loadings.diff(p) for p in law.parameters]
        else:
            of_loadings = [law.coefficients.factor.diff(p).T * sp.diag(*self._sizes) * shapes for p in law.parameters]
        return [*loadings, *of_mean, *(entry for row in of_loadings for entry in row)]

    def in_span(self, values: Values, algebra: Algebra) -> tuple[Value, InSpan]:
        """With the inverse of the noise's variance, which must not be 0."""
        parameters = len(self._law.names)
        size = len(self._deviations)
        entries = map(algebra.shared, self._in_span(values, algebra))
        precision = next(entries)
        of_noise = list(islice(entries, parameters))
        of_mean = _rows(entries, parameters, size)
        return precision, InSpan(of_noise, of_mean, [_rows(entries, size, size) for _ in range(parameters)])

    def reading(self, values: Values, time: Value, count: Value, algebra: Algebra) -> NormalReading:
        parameters = len(self._law.names)
        size = len(self._deviations)
        entries = map(algebra.shared, self._of_reading(values, time, algebra))
        loadings = list(islice(entries, size))
        of_mean = list(islice(entries, parameters))
        return NormalReading(count, loadings, of_mean, _rows(entries, parameters, size))
