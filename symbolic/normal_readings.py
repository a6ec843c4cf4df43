"""The information of readings y = m + Z u + e, where u and e / √r are standard normal, in any algebra.

With Σ = Z Z' + r I and P = Σ⁻¹, it is ∇m' P ∇m + tr(P ∇Σ P ∇Σ) / 2. No matrix of the readings' size is formed, so the
work is linear in their number n. For q coefficients and one direction in the parameters, write

    ∇m = Z c + x,        ∇Σ = ρ Σ + Z E Z' + Y Z' + Z Y'.

Here x and Y are what the formulas do not show to lie in the span of Z; for a straight line both are 0. By Woodbury's
identity, with W = (I + Z'Z / r)⁻¹, H = Z'P Z = I − W and V = Z'P Y, the second part is

    (n − q) ρ² / 2  +  tr((ρ I + H E + 2 V)²) / 2  +  tr(Y'P Y H)  −  tr(V²).

A form a'P a is the least value of |a − Z v|² / r + |v|² over v, as in Henderson's mixed-model equations. So it is the
squared distance of (a, 0) from the columns of (Z, I), which Gram-Schmidt gives without a pivot below 1.

With n < q the terms in ρ all but cancel where the noise is faint. Numbers then take each reading's noise as a further
coefficient, which gives a sum of squares.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product

import numpy as np

from adtopt.symbolic.program import Algebra, Value, add, dot, is_plain, is_zero, multiply
from adtopt.symbolic.terms import Term

Vector = Sequence[Value]

_DETERMINED = 1e-18  # of a reading's variance: if the earlier readings leave less of it, that is rounding


@dataclass(frozen=True)
class NormalReading:
    """With arrays it may be several, with a row for each."""

    count: Value
    loadings: Vector  # its row of Z
    of_mean: Vector  # its x, for each parameter
    of_loadings: Sequence[Vector]  # its row of Y, for each parameter


@dataclass(frozen=True)
class InSpan:
    """The rest of the gradients, with an entry for each parameter."""

    of_noise: Vector  # ρ
    of_mean: Sequence[Vector]  # c
    of_covariance: Sequence[Sequence[Vector]]  # E


def _negative(vector: Iterable[Value]) -> list[Value]:
    return [multiply(-1.0, entry) for entry in vector]


def _squared(x: Value) -> Value:
    """An enclosure of a power knows that it is not negative, and one of a product does not."""
    return x**2


def _combined(factors: Vector, vectors: Sequence[Vector], algebra: Algebra) -> list[Value]:
    return [algebra.shared(dot(factors, entries)) for entries in zip(*vectors, strict=True)]


def _trace_of_square(weight: float, matrices: Sequence[Sequence[Vector]]) -> Iterator[Term]:
    """weight × tr(X²), from the matrix X of each parameter."""
    size = len(matrices[0])
    for i in range(size):
        yield Term(weight, [x[i][i] for x in matrices])
    for (i, k), sign in product(combinations(range(size), 2), (1.0, -1.0)):
        yield Term(sign * weight / 2, [add(x[i][k], multiply(sign, x[k][i])) for x in matrices])


class _Span:
    """An orthogonal basis for the columns of (Z, I). A vector has entries for the readings, then the coefficients."""

    def __init__(self, readings: Sequence[NormalReading], precision: Value, algebra: Algebra) -> None:
        self.algebra = algebra
        self.first = len(readings)  # the place of the first coefficient
        size = len(readings[0].loadings)
        self.weights = [*(algebra.shared(multiply(one.count, precision)) for one in readings), *[1.0] * size]
        self.basis: list[Vector] = []
        self.scales: list[Value] = []  # the inverse of each squared length
        for k in range(size):
            column: Vector = [*(one.loadings[k] for one in readings), *(float(i == k) for i in range(size))]
            for i in range(k):  # one by one, which keeps the basis orthogonal despite rounding
                column = _combined([1.0, self._share(column, i)], [column, self.basis[i]], algebra)
            self.basis.append(column)
            self.scales.append(algebra.shared(1 / self._sum(map(_squared, column))))

    def _sum(self, entries: Iterable[Value]) -> Value:
        return add(*(self.algebra.total(multiply(w, x)) for w, x in zip(self.weights, entries, strict=True)))

    def _share(self, vector: Vector, k: int) -> Value:
        """The multiple of a basis vector whose addition makes the vector orthogonal to it."""
        return self.algebra.shared(multiply(-1.0, self.scales[k], self._sum(map(multiply, vector, self.basis[k]))))

    def residual(self, vector: Vector) -> Vector:
        if _all_zero([vector]):
            return vector
        shares = [self._share(vector, k) for k in range(len(self.basis))]
        return _combined([1.0, *shares], [vector, *self.basis], self.algebra)

    def squared_length(self, weight: Value, vectors: Sequence[Vector]) -> Iterator[Term]:
        """From the vector of each parameter."""
        for own, entries in zip(self.weights, zip(*vectors, strict=True), strict=True):
            yield Term(multiply(weight, own), entries)

    @property
    def factors(self) -> list[Vector]:
        """W is the sum of the squares of these, each times its scale."""
        return [one[self.first :] for one in self.basis]

    def seen(self) -> list[list[Value]]:
        """H: the share of the coefficients' variance that the readings reveal."""
        columns = list(zip(*self.factors, strict=True))

        def entry(i: int, k: int) -> Value:
            pairs = map(_squared, columns[i]) if i == k else map(multiply, columns[i], columns[k])
            return self.algebra.shared(add(float(i == k), multiply(-1.0, dot(self.scales, pairs))))

        size = len(columns)
        lower = [[entry(i, k) for k in range(i + 1)] for i in range(size)]
        return [[lower[max(i, k)][min(i, k)] for k in range(size)] for i in range(size)]


def _all_zero(vectors: Iterable[Vector]) -> bool:
    return all(is_zero(entry) for vector in vectors for entry in vector)


def _of_mean(span: _Span, readings: Sequence[NormalReading], given: InSpan) -> list[Term]:
    """∇m' P ∇m. With v = Z'P x, it is also |x − Z v|² / r + |c + v|² − c'W c.

    Where x is 0, no enclosure of that exceeds |c|², the information of coefficients that are seen directly. Numbers
    take the sum of squares, which loses no digits however faint the coefficients are beside the noise.
    """
    outside = list(zip(*(one.of_mean for one in readings), strict=True))
    if all(map(is_plain, span.scales)):
        vectors = [[*x, *_negative(c)] for x, c in zip(outside, given.of_mean, strict=True)]
        return list(span.squared_length(1.0, list(map(span.residual, vectors))))
    vectors = []
    for x, c in zip(outside, given.of_mean, strict=True):
        residual = span.residual([*x, *(0.0 for _ in c)])
        vectors.append([*residual[: span.first], *map(add, residual[span.first :], _negative(c))])
    unseen = [[dot(factor, c) for c in given.of_mean] for factor in span.factors]
    return [*span.squared_length(1.0, vectors), *map(Term, _negative(span.scales), unseen)]


def _of_loadings(span: _Span, readings: Sequence[NormalReading]) -> tuple[list[Term], list[list[list[Value]]]]:
    """tr(Y'P Y H) − tr(V²), and V for each parameter."""
    coefficients = range(len(span.basis))
    blank = [0.0 for _ in coefficients]
    if all(_all_zero(one.of_loadings) for one in readings):
        return [], [[blank for _ in coefficients] for _ in readings[0].of_loadings]
    residuals = [
        [span.residual([*column, *blank]) for column in zip(*rows, strict=True)]
        for rows in zip(*(one.of_loadings for one in readings), strict=True)
    ]
    v = [[_negative(column[span.first + i] for column in columns) for i in coefficients] for columns in residuals]
    terms = list(_trace_of_square(-1.0, v))
    for k, (scale, factor) in enumerate(zip(span.scales, span.factors, strict=True)):
        terms += span.squared_length(1.0, [columns[k] for columns in residuals])
        terms += span.squared_length(-scale, [_combined(factor, columns, span.algebra) for columns in residuals])
    return terms, v


def noisy_terms(readings: Sequence[NormalReading], precision: Value, given: InSpan, algebra: Algebra) -> list[Term]:
    """`precision` is 1 / r. Some terms are subtracted."""
    span = _Span(readings, precision, algebra)
    size = len(span.basis)
    of_loadings, turns = _of_loadings(span, readings)
    seen = span.seen()
    inner = [
        [[add(rho if i == k else 0.0, dot(seen[i], e[k]), 2 * v[i][k]) for k in range(size)] for i in range(size)]
        for rho, e, v in zip(given.of_noise, given.of_covariance, turns, strict=True)
    ]
    spare = add(*(algebra.total(one.count) for one in readings), -float(size))
    of_spread = [Term(multiply(0.5, spare), given.of_noise), *_trace_of_square(0.5, inner), *of_loadings]
    slopes = (entry for one in readings for row in one.of_loadings for entry in row)
    if all(map(is_plain, [*span.scales, spare, *slopes])) and np.any(few := np.less(spare, 0)):
        first = list(islice(_one_by_one(readings), size - 1))
        of_few = noiseless_terms(_with_noise_as_coefficients(first, precision, given), algebra)
        of_spread = [*_only_where(few, of_few), *_only_where(~few, of_spread)]
    terms = [*_of_mean(span, readings, given), *of_spread]
    return [term for term in terms if not (is_zero(term.weight) or _all_zero([term.vector]))]


def _only_where(chosen: np.ndarray, terms: Sequence[Term]) -> list[Term]:
    return [replace(term, weight=multiply(1.0 * chosen, term.weight)) for term in terms] if chosen.any() else []


def _one_by_one(readings: Sequence[NormalReading]) -> Iterator[NormalReading]:
    """Without the gradients of their means. Those that are switched off come last."""

    def row(vector: Vector, j: int) -> list[Value]:
        return [entry[min(j, len(entry) - 1)] if np.ndim(entry) == 2 else entry for entry in vector]

    for one in readings:
        for j, count in enumerate(one.count if np.ndim(one.count) == 2 else [one.count]):
            yield NormalReading(
                count, row(one.loadings, j), [0.0 for _ in one.of_mean], [row(y, j) for y in one.of_loadings]
            )


def _with_noise_as_coefficients(
    readings: Sequence[NormalReading], precision: Value, given: InSpan
) -> list[NormalReading]:
    """Σ = A A' for A = (Z, √r I), whose gradient is (Y + Z (E + ρ I) / 2, ρ √r I / 2)."""
    halves = [
        [[multiply(0.5, add(entry, rho if i == k else 0.0)) for k, entry in enumerate(row)] for i, row in enumerate(e)]
        for rho, e in zip(given.of_noise, given.of_covariance, strict=True)
    ]
    extended = []
    for j, one in enumerate(readings):
        noise = [precision**-0.5 if k == j else 0.0 for k in range(len(readings))]
        of_loadings = [
            [*map(add, y, (dot(row, one.loadings) for row in half)), *(multiply(0.5, rho, entry) for entry in noise)]
            for y, half, rho in zip(one.of_loadings, halves, given.of_noise, strict=True)
        ]
        extended.append(replace(one, loadings=[*one.loadings, *noise], of_loadings=of_loadings))
    return extended


def _variance_left(reading: NormalReading, new: NormalReading) -> Value:
    """Any number will do where the reading is not taken."""
    variance = add(*map(_squared, new.loadings))
    if not (is_plain(variance) and is_plain(reading.count)):
        return variance
    whole = add(*map(_squared, reading.loadings))
    return np.where(variance > _DETERMINED * whole, variance, np.where(reading.count > 0, np.nan, 1.0))[()]


def noiseless_terms(readings: Sequence[NormalReading], algebra: Algebra) -> list[Term]:
    """For r = 0, where x and Y hold all of the gradients, and each `NormalReading` is one.

    What each reading adds to those before it is independent of them. NaN where it adds nothing.
    """
    terms = []
    earlier: list[tuple[NormalReading, Value]] = []  # each with the inverse of its variance
    for reading in readings:
        shares = [1.0, *(multiply(-1.0, scale, dot(reading.loadings, one.loadings)) for one, scale in earlier)]
        parts = [reading, *(one for one, _ in earlier)]
        new = NormalReading(
            reading.count,
            _combined(shares, [one.loadings for one in parts], algebra),
            _combined(shares, [one.of_mean for one in parts], algebra),
            [_combined(shares, rows, algebra) for rows in zip(*(one.of_loadings for one in parts), strict=True)],
        )
        earlier.append((new, algebra.shared(1 / _variance_left(reading, new))))
        weight = multiply(reading.count, earlier[-1][1])
        terms.append(Term(weight, new.of_mean))
        for other, scale in earlier:
            pairs = zip(new.of_loadings, other.of_loadings, strict=True)
            slopes = [add(dot(own, other.loadings), dot(new.loadings, theirs)) for own, theirs in pairs]
            terms.append(Term(multiply(0.5 if other is new else 1.0, weight, scale), slopes))
    return terms
