"""A theorem's design at arrays of values, or on boxes of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import sympy as sp
from scipy.special import lambertw

from adtopt.formulations import tolerances
from adtopt.formulations.criteria import inverse_factor
from adtopt.formulations.enclosure import ENCLOSING
from adtopt.formulations.information import assembled
from adtopt.formulations.theorems.exact import Field, TooHardError
from adtopt.formulations.theorems.regression import Dual, Regression, dual_of
from adtopt.formulations.theorems.theorem import Condition, Groups, Theorem, innermost_choice
from adtopt.solvers import interval
from adtopt.solvers.affine import Affine
from adtopt.symbolic.formula import names_in, symbol
from adtopt.symbolic.program import Program, Value, Values
from adtopt.symbolic.terms import Term

MAX_BRANCHES = 64
_W_FROM = -0.36  # nearer to its branch point at −1/e, W is too ill-conditioned to enclose in this way
_W_ERROR = 1e-13  # relative. SciPy stops Halley's method, of third order, after a step below 1e-8


class _LambertW(sp.Function):
    """The principal branch, which rises and is concave."""

    @staticmethod
    def numeric(x: Value) -> Value:
        def w(z: Value) -> Value:
            return np.where(z >= -np.exp(-1), lambertw(z).real, np.nan)[()]

        if not isinstance(x, Affine):
            return w(x)
        valid = x.low >= _W_FROM
        low, high = np.where(valid, w(x.low), -np.inf), np.where(valid, w(x.high), np.inf)
        error = _W_ERROR * np.maximum(np.abs(low), np.abs(high))
        return x.curved(w, interval.outward(low - error, high + error), valid) + Affine.between(-error, error)


class Formulas:
    """Expressions that run on floats, arrays and enclosures alike."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._program = Program(sp.S(e).replace(sp.LambertW, _LambertW) for e in expressions)

    def __call__(self, values: Values) -> list[Value]:
        return self._program(values, ENCLOSING)


def enclosed(values: Values) -> dict[str, Affine]:
    return {name: Affine.of(value) for name, value in values.items()}


def centre(x: Value) -> Value:
    return (x.low + x.high) / 2 if isinstance(x, Affine) else x


def admitted(theorem: Theorem, values: Values) -> Value:
    """Whether values from the ranges meet the assumptions."""
    kept, margins = np.True_, Formulas(condition.margin for condition in theorem.assumptions)(values)
    for condition, margin in zip(theorem.assumptions, margins, strict=True):
        slack = tolerances.BUDGET * theorem.finite  # rounding must not drop a listed value that meets it exactly
        kept = kept & ~(np.less_equal(margin, 0) if condition.relation == ">" else np.less(margin, -slack))
    if theorem.power is not None and not theorem.finite:
        (power,) = Formulas([theorem.power])(values)
        kept = kept & (np.less_equal(power, 0) | np.greater_equal(power, 1))  # no Tweedie law lies between
    return kept


@dataclass(frozen=True, eq=False)
class Branch:
    """The claimed design wherever all `margins` are at least zero."""

    theorem: Theorem
    groups: Groups
    conditions: Sequence[Condition]
    margins: Sequence[sp.Expr] = ()

    @staticmethod
    def whole(theorem: Theorem) -> "Branch":
        return Branch(theorem, theorem.groups, theorem.conditions, [c.margin for c in theorem.assumptions])

    def smooth(self) -> Iterator["Branch"]:
        """The parts in which each min and max has one branch, without the conditions that hold there identically."""
        found = innermost_choice([e for group in self.groups for e in group.values()])
        if found is None:
            yield replace(self, conditions=[c for c in self.conditions if not self._evident(c)])
            return
        choice, margin, *branches = found
        for sign, branch in zip((1, -1), branches, strict=True):
            chosen = {choice: branch}
            groups = [{key: e.xreplace(chosen) for key, e in group.items()} for group in self.groups]
            conditions = [replace(c, margin=c.margin.xreplace(chosen)) for c in self.conditions]
            yield from Branch(self.theorem, groups, conditions, [*self.margins, sign * margin]).smooth()

    def _evident(self, condition: Condition) -> bool:
        known = [sp.S(0), *(self.margins if condition.relation == ">=" else ())]
        try:
            field = Field([condition.margin, *known])
            return any((field(condition.margin) - field(e)).above.is_zero() for e in known)
        except TooHardError:
            return False

    @cached_property
    def _groups(self) -> Formulas:
        return Formulas(e for group in self.groups for e in group.values())

    @cached_property
    def _conditions(self) -> Formulas:
        return Formulas(condition.margin / condition.size for condition in self.conditions)

    @cached_property
    def _margins(self) -> Formulas:
        return Formulas(self.margins)

    @cached_property
    def _region(self) -> Formulas:
        return Formulas(self.theorem.region)

    @cached_property
    def rivals(self) -> list[Formulas]:
        """For each box of rival points, the least value and the width of each stress."""
        boxes = self.theorem.rivals(self.groups)
        return [Formulas(e for low, high in box.values() for e in (low, high - low)) for box in boxes]

    @property
    def regression(self) -> Regression:
        if self.theorem.regression is None:
            raise ValueError("this theorem has no regression")
        return self.theorem.regression

    @cached_property
    def names(self) -> set[str]:
        """Those on which the design or its equivalence function depends."""
        theorem, regression = self.theorem, self.regression
        own = [
            *(e for group in self.groups for e in group.values()),
            *(c.margin for c in self.conditions),
            *self.margins,
        ]
        limits, loadings = chain(*theorem.stresses.values()), chain(*regression.loadings or ())
        return names_in(*own, *limits, *theorem.region, *regression.formulas, *loadings)

    def covers(self, values: Mapping[str, float]) -> bool:
        """Whether the theorem speaks of these values. A box is closed, and its ranges may be open."""
        theorem = self.theorem
        return all(values[name] in span for name, span in theorem.spans.items()) and bool(admitted(theorem, values))

    def undefined(self, values: Mapping[str, float]) -> bool:
        """Whether a formula of the groups has no real value, in arithmetic that cannot overflow."""
        numbers = {symbol(name): sp.Float(value, 30) for name, value in values.items()}
        return any(e.xreplace(numbers).has(sp.I, sp.zoo, sp.nan) for group in self.groups for e in group.values())

    def groups_at(self, values: Values) -> list[dict[str, Value]]:
        entries = iter(self._groups(values))
        return [{key: next(entries) for key in group} for group in self.groups]

    def faults(self, values: Values) -> list[Value]:
        """For each condition, whether it may be broken by more than the tolerance."""
        faults = []
        for condition, margin in zip(self.conditions, map(Affine.of, self._conditions(values)), strict=True):
            holds = margin.low > 0 if condition.relation == ">" else margin.low >= -tolerances.FEASIBILITY
            faults.append(~(holds & ((condition.relation != "=") | (margin.high <= tolerances.FEASIBILITY))))
        return faults

    def excluded(self, values: Values) -> Value:
        """Whether the values are surely none of this branch."""
        return sum(Affine.of(margin).high < 0 for margin in self._margins(values)) > 0

    def outside(self, values: Values) -> Value:
        """Whether the stresses among the values are surely outside the region."""
        return sum(Affine.of(excess).low > 0 for excess in self._region(values)) > 0

    def terms(self, values: Values, groups: Sequence[Mapping[str, Value]]) -> list[Term]:
        regression, terms = self.regression, []
        for group in groups:
            terms += regression.terms_of(regression.program({**values, **group}, ENCLOSING), group.get("weight"))
        return terms

    def dual(self, values: Values, groups: Sequence[Mapping[str, Value]] | None = None) -> Dual:
        """Of the claimed design, or of other `groups`. Enclosures are whitened first, which keeps them tight."""
        if groups is None:
            groups = self.groups_at(values)
            if any(condition.relation == "=" for condition in self.conditions):  # the sum is 1 only to a tolerance
                share = np.float64(1) / sum(group["weight"] for group in groups)
                groups = [group | {"weight": group["weight"] * share} for group in groups]
        terms, programs = self.terms(values, groups), self.regression.loading_programs
        loadings = programs and [program(values, ENCLOSING) for program in programs]
        count = max(np.size(centre(value)) for value in values.values())
        if not any(isinstance(value, Affine) for value in values.values()):
            return dual_of([Term(term.weight + np.zeros(count), term.vector) for term in terms], loadings)
        size = len(terms[0].vector)
        central = [Term(centre(term.weight), [centre(x) for x in term.vector]) for term in terms]
        factor = inverse_factor(assembled(central, np.eye(size), count))[0]
        basis = [[factor[i, j] if j <= i else 0 for j in range(size)] for i in range(size)]
        terms = [Term(Affine.of(term.weight), [Affine.of(x) for x in term.vector]) for term in terms]
        return dual_of(
            terms, loadings and [[x if _plain_zero(x) else Affine.of(x) for x in u] for u in loadings], basis
        )


def _plain_zero(x: Value) -> bool:
    return isinstance(x, float) and x == 0
