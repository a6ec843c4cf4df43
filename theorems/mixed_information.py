"""The exact information of one unit of a linear mixed-effects path, read at fixed times.

If the slopes of the path, in the parameters and in the random coefficients, are combinations of q functions of time
with the values B, the unit's least-squares coefficients of those functions stand for its n readings. They are normal
with the covariance S = A D A' + r (B'B)⁻¹, and the residuals add (n − q) ∇r ∇r' / 2r². With X S X' = diag(d),

    I = Σ (X ∇m)ₐ (X ∇m)ₐ' / dₐ  +  Σ (X ∇S X')ₐᵦ (X ∇S X')ₐᵦ' / 2dₐdᵦ.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sympy as sp

from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.terms import Term

_MOST_SUMMARIES = 4  # numbers that stand for a unit's readings; formulas grow too fast beyond


@dataclass(frozen=True)
class UnitSummary:
    """A few normal numbers that, with the residuals, carry all that a unit's readings say."""

    law: MixedEffects
    slopes: sp.Matrix  # of their means, with a column for each parameter
    loadings: sp.Matrix  # A
    noise: sp.Matrix  # (B'B)⁻¹
    residuals: int
    gram: sp.Expr | None = None  # det B'B, which must not vanish; None if they are the readings themselves

    @property
    def covariance(self) -> sp.Matrix:
        between = self.loadings * self.law.coefficients.covariance * self.loadings.T
        return between + self.law.measurement_variance * self.noise

    def _gradient(self, formula: sp.Expr) -> list[sp.Expr]:
        return [formula.diff(p) for p in self.law.parameters]

    def variance_slopes(self) -> sp.Matrix:
        """Rows that span the same space as the vectors of `variance_terms`, with shorter formulas."""
        covariance = self.covariance
        entries = [covariance[a, b] for a in range(covariance.rows) for b in range(a + 1)]
        if self.residuals:
            entries.append(self.law.measurement_variance)
        return sp.Matrix([row for row in map(self._gradient, entries) if any(e != 0 for e in row)])

    def _whitening(self) -> tuple[sp.Matrix, list[sp.Expr]]:
        """X and d."""
        matrix = sp.Matrix(self.covariance)
        rows = sp.eye(matrix.rows)
        for j in range(matrix.rows):
            for i in range(j + 1, matrix.rows):
                factor = matrix[i, j] / matrix[j, j]
                matrix[i, :] -= factor * matrix[j, :]
                rows[i, :] -= factor * rows[j, :]
        return rows, list(matrix.diagonal())

    def mean_terms(self) -> list[Term]:
        rows, pivots = self._whitening()
        return [Term(1 / pivot, vector) for pivot, vector in zip(pivots, (rows * self.slopes).tolist(), strict=True)]

    def variance_terms(self) -> list[Term]:
        rows, pivots = self._whitening()
        changes = [rows * self.covariance.diff(p) * rows.T for p in self.law.parameters]
        terms = [
            Term(1 / (pivots[a] * pivots[b] * (2 if a == b else 1)), [change[a, b] for change in changes])
            for a in range(len(pivots))
            for b in range(a + 1)
        ]
        if self.residuals:
            noise = self.law.measurement_variance
            terms.append(Term(self.residuals / (2 * noise**2), self._gradient(noise)))
        return [term for term in terms if any(e != 0 for e in term.vector)]


def _by_function_of_time(formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(formula)):
        if term != 0:
            factor, function = term.as_independent(TIME, as_Add=False)
            parts[function] = parts.get(function, 0) + factor
    return parts


def summary_of(law: MixedEffects, times: Sequence[sp.Expr], stresses: Collection[str]) -> UnitSummary | None:
    """None if no few numbers stand for the readings."""
    columns = [*(law.mean.diff(p) for p in law.parameters), *law.loadings]
    if 0 in times and not all(column.is_polynomial(TIME) for column in columns):  # it may need a limit
        return None
    if names_in(*times) & set(law.names):  # the times are fixed, and no derivative may run through them
        return None
    size = len(law.parameters)

    def read(formulas: Sequence[sp.Expr]) -> sp.Matrix:
        return sp.Matrix([[formula.xreplace({TIME: time}) for formula in formulas] for time in times])

    parts = [_by_function_of_time(column) for column in columns]
    functions = sorted({function for part in parts for function in part}, key=sp.default_sort_key)
    few = len(functions) <= min(len(times), _MOST_SUMMARIES)
    if law.noisy and few and names_in(*functions).isdisjoint([*stresses, *law.names]):
        basis = read(functions)
        gram = basis.T * basis
        if (determinant := sp.factor(gram.det(method="laplace"))) != 0:
            both = sp.Matrix([[part.get(function, 0) for part in parts] for function in functions])
            noise = gram.adjugate(method="laplace") / determinant
            return UnitSummary(law, both[:, :size], both[:, size:], noise, len(times) - len(functions), determinant)
    if len(times) > (_MOST_SUMMARIES if law.noisy else len(law.loadings)):
        return None
    both = read(columns)
    return UnitSummary(law, both[:, :size], both[:, size:], sp.eye(len(times)), 0)
