"""The information of normal readings that share one random effect, from their innovations without it.

Whitened by the model without the effect, the covariance is I + u u'. Its inverse is P = I − k u u' = C'C, where
k = 1 / (1 + u'u) and C stacks P on k u' (Sherman and Morrison). Let a change of the parameters move the mean by m, the
loading u by v, and the rest of the covariance by A. With B = A + v u' + u v', the information is

    |C m|² + |C B C'|² / 2  =  |m − λ u|² + λ²  +  |z|² + s² / 2  +  |A − y u' − u y'|² / 2,

where λ = k u'm, s = k² u'Bu, z = k P B u and y = k (A u − v) + (k u'v − s / 2) u. The last norm has a square for each
pair of readings. Each reading's pairs with the earlier ones are summed by regressing those on u, one after the other.
So the work is linear in the readings, and every term is a square with a positive weight, as the bounds need.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from adtopt.symbolic.program import Algebra, Value, add, dot, is_zero, multiply
from adtopt.symbolic.terms import Term

Vector = Sequence[Value]  # an entry for each parameter

_GUARD = 1e-16  # in sums of squares on the scale of 1, by which one divides: they are 0 where nothing is random


@dataclass(frozen=True)
class LoadedInnovation:
    """What a reading adds to those before it, were the effect known. Without links, arrays may hold several."""

    count: Value  # 0 or 1
    precision: Value  # of the mean and the loading as they are given here, which may be in any unit
    of_mean: Vector
    loading: Value
    of_loading: Vector  # like `of_mean`, the innovation of a gradient
    of_log_variance: Vector
    share: Value = 0.0  # of it, that is carried into the next innovation
    link: Vector | None = None  # the variance × the gradient of that share

    @property
    def weight(self) -> Value:
        return multiply(self.count, self.precision)


class RankOne:
    def __init__(self, innovations: Sequence[LoadedInnovation], algebra: Algebra) -> None:
        self._rows = innovations
        self._algebra = algebra
        self._zero = [0.0] * len(innovations[0].of_mean)
        self._pulls = [algebra.shared(multiply(row.weight, row.loading)) for row in innovations]
        self._squares = [algebra.shared(multiply(row.weight, row.loading**2)) for row in innovations]

    def terms(self) -> list[Term]:
        shared = self._algebra.shared
        square = shared(add(*map(self._algebra.total, self._squares)))
        k = shared(1 / add(1.0, square))
        explained = shared(1 - k)
        if len(self._rows) == 1:  # these few terms have closer enclosures
            (row,) = self._rows
            of_variance = self._mix((1.0, row.of_log_variance), (multiply(2.0, self._pulls[0]), row.of_loading))
            return [
                Term(multiply(row.weight, k), row.of_mean),
                Term(multiply(0.5, row.count), self._mix((k, of_variance))),
            ]
        linked = self._linked()
        moved = self._moved_loadings(linked)
        shift = self._mix((k, self._along_loading([row.of_mean for row in self._rows])))
        stretch = self._along_loading([row.of_loading for row in self._rows])
        s = self._mix((k**2, self._along_loading(moved)), (multiply(2.0, k, explained), stretch))
        along_z = self._mix((k, stretch), (-1.0, s))
        along_y = self._mix((k, stretch), (-0.5, s))
        terms = [Term(1.0, shift), Term(0.5, s)]
        ys = []
        for row, h in zip(self._rows, moved, strict=True):
            y = self._mix((k, h), (-k, row.of_loading), (row.loading, along_y))
            own = multiply(2.0, row.precision, row.loading)
            terms += [
                Term(row.weight, self._mix((1.0, row.of_mean), (-row.loading, shift))),
                Term(row.weight, self._mix((k, h), (explained, row.of_loading), (row.loading, along_z))),
                Term(multiply(0.5, row.count), self._mix((1.0, row.of_log_variance), (-own, y))),
            ]
            ys.append(y)
        return [*terms, *self._pairs(ys, linked)]

    def _mix(self, *parts: tuple[Value, Vector]) -> list[Value]:
        """The sum of factor × vector."""
        factors, vectors = zip(*parts, strict=True)
        return [self._algebra.shared(dot(factors, entries)) for entries in zip(*vectors, strict=True)]

    def _along_loading(self, vectors: Sequence[Vector]) -> list[Value]:
        """u'x, where x has one of the vectors for each innovation."""
        products = ([multiply(pull, x) for x in vector] for pull, vector in zip(self._pulls, vectors, strict=True))
        return [self._algebra.shared(add(*map(self._algebra.total, parts))) for parts in zip(*products, strict=True)]

    def _linked(self) -> list[Vector]:
        """For each innovation, minus the part of A u that comes from the earlier ones."""
        linked: list[Vector] = [self._zero]
        for row, pull in zip(self._rows[:-1], self._pulls, strict=False):
            linked.append(self._mix((row.share, linked[-1]), (pull, row.link or self._zero)))
        return linked

    def _moved_loadings(self, linked: Sequence[Vector]) -> list[Vector]:
        """A u."""
        moved: list[Vector] = []
        later: Value = 0.0
        for row, pull, earlier in reversed(list(zip(self._rows, self._pulls, linked, strict=True))):
            moved.append(
                self._mix((row.loading, row.of_log_variance), (-1.0, earlier), (-later, row.link or self._zero))
            )
            if row.link:
                later = self._algebra.shared(add(pull, multiply(row.share, later)))
        return moved[::-1]

    def _pairs(self, ys: Sequence[Vector], linked: Sequence[Vector]) -> Iterator[Term]:
        """The entries of A − y u' − u y' below the diagonal."""
        algebra = self._algebra
        squares: Value = 0.0
        products: Vector = self._zero
        columns = zip(self._rows, self._pulls, self._squares, ys, linked, self._followers(), strict=True)
        for row, pull, square, y, earlier, (on_link, slope, on_y) in columns:
            own = [multiply(pull, entry) for entry in y]
            before = add(squares, algebra.partial_totals(square))
            guarded = algebra.shared(add(before, _GUARD))
            inverse = 1 / guarded
            mean = self._mix((inverse, products), (inverse, list(map(algebra.partial_totals, own))))
            if not is_zero(before):
                yield Term(multiply(row.weight, guarded), self._mix((inverse, earlier), (row.loading, mean), (1.0, y)))
            # What the regression leaves of this innovation meets all that follow.
            left = multiply(row.weight, guarded / add(guarded, multiply(row.weight, row.loading**2)))
            of_y = self._mix((1.0, y), (-row.loading, mean))
            if not is_zero(on_y):
                yield Term(multiply(left, on_y), of_y)
            if row.link and not is_zero(on_link):
                through = multiply(-1.0, row.loading, row.share, inverse)
                yield Term(multiply(left, on_link), self._mix((1.0, row.link), (through, earlier), (slope, of_y)))
            squares = algebra.shared(add(squares, algebra.total(square)))
            products = self._mix((1.0, products), (1.0, list(map(algebra.total, own))))

    def _followers(self) -> list[tuple[Value, Value, Value]]:
        """For each innovation, (a, t, b) such that the later ones make a (link + t y)² + b y² of its link and its y."""
        shared = self._algebra.shared
        found = []
        on_link: Value = 0.0
        slope: Value = 0.0
        on_y: Value = 0.0
        for row, pull, square in reversed(list(zip(self._rows, self._pulls, self._squares, strict=True))):
            found.append((on_link, slope, add(on_y, self._algebra.partial_totals(square, later=True))))
            if not row.link:
                on_y = shared(add(on_y, self._algebra.total(square)))
                continue
            total = shared(add(row.weight, multiply(row.share**2, on_link)))
            inverse = 1 / add(total, multiply(_GUARD, row.precision))
            apart = add(slope, multiply(-1.0, row.share, row.loading))
            on_y = shared(add(on_y, multiply(row.weight, on_link, inverse, apart**2)))
            slope = shared(multiply(inverse, add(pull, multiply(row.share, on_link, slope))))
            on_link = total
        return found[::-1]
