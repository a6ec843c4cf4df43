"""A stationary process as a weighted regression, and its equivalence function in any kind of arithmetic.

For a design with the information M, the equivalence function ψ at a stress with the information I is tr(M⁻¹ I) / p
under D, and tr(U' M⁻¹ I M⁻¹ U) / tr(U' M⁻¹ U) under A and V. The design's efficiency is at least 1 / max ψ, and it is
optimal if, and only if, ψ ≤ 1 on the whole region.

This is a second coding of ψ and the criteria beside `formulations`, since a proof needs K itself in exact quotients or
Taylor models, where there is no square root and no ridge.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import names_in, symbol
from adtopt.symbolic.laws.process import ADVANCE, Process
from adtopt.symbolic.program import Value
from adtopt.symbolic.terms import Term

Rows = Sequence[Sequence[Value]]

FORM_NEEDED = (
    "a process with a linear clock and even inspections, or a mixed-effects path whose information and target have "
    "short formulas, and the criterion D, A or V"
)
_MAX_FACTORED = 60  # operations in an exponent. Factored, it has tighter enclosures, but SymPy is slow on long ones


def _dot(left: Sequence[Value], right: Sequence[Value]) -> Value:
    products = [a * b for a, b in zip(left, right, strict=True) if not any(_is_zero(x) for x in (a, b))]
    return sum(products[1:], products[0]) if products else 0


def _is_zero(x: Value) -> bool:
    return isinstance(x, int | float) and x == 0


def _applied(basis: Rows | None, vector: Sequence[Value]) -> Sequence[Value]:
    return vector if basis is None else [_dot(row, vector) for row in basis]


@dataclass(frozen=True)
class Dual:
    """ψ(I) = Σ scales[r] rows[r]' B I B' rows[r], for the basis B. M is nonsingular if all `pivots` are positive."""

    basis: Rows | None
    rows: Rows
    scales: Sequence[Value]
    pivots: Sequence[Value]
    criterion: Callable[[], Value]

    def at(self, terms: Sequence[Term]) -> Value:
        images = [_applied(self.rows, _applied(self.basis, term.vector)) for term in terms]
        return _dot([term.weight for term in terms], [_dot(self.scales, [x * x for x in xs]) for xs in images])

    def regular(self) -> np.ndarray:
        """For enclosures: where M is surely nonsingular."""
        return np.all(np.broadcast_arrays(*(pivot.low > 0 for pivot in self.pivots)), axis=0)

    def mapped(self, change: Callable[[Value], Value]) -> "Dual":
        """With each number of ψ, and each pivot, changed."""
        basis, rows = ([[change(x) for x in row] for row in matrix] for matrix in (self.basis or (), self.rows))
        scales, pivots = ([change(x) for x in xs] for xs in (self.scales, self.pivots))
        return Dual(basis or None, rows, scales, pivots, self.criterion)


def dual_of(terms: Sequence[Term], loadings: Rows | None, basis: Rows | None = None) -> Dual:
    """For M = Σ terms, by elimination to X B M B' X' = diag(pivots). The D criterion needs a triangular basis B."""
    size = len(terms[0].vector)
    rows: list[list[Value]] = [[int(i == j) for j in range(size)] for i in range(size)]
    columns = list(zip(*(_applied(basis, term.vector) for term in terms), strict=True))
    weighted = [[term.weight * x for term, x in zip(terms, column, strict=True)] for column in columns]
    matrix = [[_dot(weighted[i], columns[j]) for j in range(i + 1)] for i in range(size)]
    inverses = []
    for j in range(size):
        inverses.append(matrix[j][j] ** -1)
        for i in range(j + 1, size):
            factor = matrix[i][j] * inverses[j]
            for k in range(j + 1, i + 1):
                matrix[i][k] = matrix[i][k] - factor * matrix[k][j]
            rows[i] = [a if _is_zero(b) else a - factor * b for a, b in zip(rows[i], rows[j], strict=True)]
    pivots = [matrix[j][j] for j in range(size)]
    if loadings is None:

        def criterion() -> Value:
            return math.prod(x * basis[j][j] * basis[j][j] if basis else x for j, x in enumerate(inverses)) ** (
                1 / size
            )

        return Dual(basis, rows, [(size * pivot) ** -1 for pivot in pivots], pivots, criterion)
    images = [_applied(rows, _applied(basis, loading)) for loading in loadings]
    solved = [[x * inverse for x, inverse in zip(image, inverses, strict=True)] for image in images]
    total = sum(_dot(image, parts) for image, parts in zip(images, solved, strict=True))
    duals = [[_dot(parts, column) for column in zip(*rows, strict=True)] for parts in solved]
    return Dual(basis, duals, [total**-1] * len(duals), pivots, lambda: total)


@dataclass(frozen=True)
class Regression:
    """The part of one reading's information that the design can change, divided by `scale`.

    The rest adds a constant to the criterion (under D it is a factor). If that is finite, a design is at least as
    efficient for the whole model as it is here. `loadings` are the columns of U, and None under D.
    """

    terms: Sequence[Term]
    loadings: Rows | None
    scale: sp.Expr
    whole: bool  # the criterion here is that of the whole model, times `scale`
    nonzero: Sequence[sp.Expr]  # free of the stresses. Where one is zero, no design has a finite criterion

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        return [entry for term in self.terms for entry in (term.weight, *term.vector)]

    def terms_of(self, entries: Sequence[Value], share: Value = None) -> list[Term]:
        """From the values of `formulas` at one stress."""
        width = len(entries) // len(self.terms)
        parts = (entries[i : i + width] for i in range(0, len(entries), width))
        return [Term(weight if share is None else share * weight, vector) for weight, *vector in parts]


def _separated(weight: sp.Expr, stresses: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """(scale, rest), whose product is the weight, with a scale that is free of the stresses."""
    scale, rest = weight.as_independent(*stresses, as_Add=False)
    exponentials = [factor for factor in sp.Mul.make_args(rest) if isinstance(factor, sp.exp)]
    exponent = sp.expand_mul(sp.Add(*(factor.exp for factor in exponentials)))
    constant, varying = exponent.as_independent(*stresses, as_Add=True)
    compact = sp.factor(varying) if sp.count_ops(varying) < _MAX_FACTORED else varying
    return scale * sp.exp(constant), sp.Mul(
        *(f for f in sp.Mul.make_args(rest) if f not in exponentials), sp.exp(compact)
    )


def vanishing_factors(e: sp.Expr) -> list[sp.Expr]:
    """Wherever `e` is defined, it is zero only if one of these is."""
    if e.is_Mul:
        return [part for factor in e.args for part in vanishing_factors(factor)]
    if e.is_Pow:
        return [] if e.exp.is_negative else vanishing_factors(e.base)
    return [] if isinstance(e, sp.exp) or e.is_positive or e.is_negative else [e]


def regression_of(
    model: Process, interval: sp.Expr, stresses: Collection[str], gradients: Rows | None, unit_gradients: bool
) -> Regression | None:
    """The criterion is D without `gradients`, and A with `unit_gradients`.

    Otherwise the target's gradient is a combination of `gradients` with factors that need not be known. That will do
    if only one of them bears on what the design can change.
    """

    def fixed(e: sp.Expr) -> sp.Expr:
        """A linear clock advances by the interval, whatever the parameters."""
        return e.xreplace({s: interval if s == ADVANCE else sp.S(0) for s in e.free_symbols if s.name[0] == "_"})

    terms = [Term(fixed(term.weight), [fixed(e) for e in term.vector]) for term in model.symbolic_terms]
    touched = [{i for i, e in enumerate(term.vector) if e != 0} for term in terms]
    varying = [bool(names_in(term.weight, *term.vector) & set(stresses)) for term in terms]
    kept = set().union(*(places for places, varies in zip(touched, varying, strict=True) if varies))
    kept = kept.union(*(places for places in touched if places & kept))
    rest = set(range(len(model.names))) - kept
    if not kept or len(rest) > 1:  # one term cannot estimate two parameters
        return None
    needed = [i for i in rest if gradients is None or any(gradient[i] != 0 for gradient in gradients)]
    on_rest = [sp.Add(*(term.weight * term.vector[i] ** 2 for term in terms)) for i in needed]
    order = sorted(kept)
    terms = [Term(t.weight, [t.vector[i] for i in order]) for t, own in zip(terms, touched, strict=True) if own & kept]
    scale = sp.S(1)
    if len(terms) == 1:
        scale, weight = _separated(terms[0].weight, [symbol(name) for name in stresses])
        terms = [Term(weight, terms[0].vector)]
    nonzero = list(dict.fromkeys(part for e in (scale, *on_rest) for part in vanishing_factors(sp.S(e))))
    if gradients is None:
        return Regression(terms, None, scale, whole=False, nonzero=nonzero)
    loadings = [[gradient[i] for i in order] for gradient in gradients if any(gradient[i] != 0 for i in order)]
    if not loadings or (len(loadings) > 1 and not unit_gradients):
        return None
    return Regression(terms, loadings, scale, whole=not needed, nonzero=nonzero)
