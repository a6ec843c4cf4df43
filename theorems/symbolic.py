"""Symbolic proofs, for all values at once.

The ranges are mapped onto a box and cut into cases in which every min and max has one branch. In each case the formulas
are shown to be defined and the information nonsingular, closed ends included, and 1 − ψ to be at least zero in the
interior. Continuity carries that to the ends.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from adtopt.symbolic.formula import names_in, symbol
from adtopt.symbolic.kinks import Magnitude
from adtopt.theorems.exact import Field, Quotient, TooHardError, substituted
from adtopt.theorems.explain import explained, short
from adtopt.theorems.point import ExactPoint
from adtopt.theorems.regression import FORM_NEEDED, Regression, Rows, dual_of
from adtopt.theorems.signs import (
    NEGATIVE,
    NONNEGATIVE,
    NONPOSITIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Domain,
    Facts,
    Prover,
    product,
    signs_of,
)
from adtopt.theorems.theorem import Claim, Condition, Ends, Span, Theorem, exactly, innermost_choice


@dataclass(frozen=True)
class _Case:
    names: Mapping[sp.Symbol, sp.Expr]  # each in the prover's variables
    choices: Sequence[tuple[sp.Expr, sp.Expr]] = ()  # a min or max with its branch, innermost first

    def chosen(self, e: sp.Expr) -> sp.Expr:
        for choice, branch in self.choices:
            e = e.xreplace({choice: branch})
        return e

    def __call__(self, e: sp.Expr) -> sp.Expr:
        return substituted(self.chosen(e), self.names)

    def changed(self, variable: sp.Symbol, meaning: sp.Expr) -> "_Case":
        return replace(self, names={name: e.xreplace({variable: meaning}) for name, e in self.names.items()})


def prove_symbolically(theorem: Theorem) -> list[str]:
    """The steps of a proof. Raises TooHardError if none is found, which says nothing against the theorem."""
    if theorem.unknowns:
        raise TooHardError("the design has unknowns")
    if theorem.regression is None and theorem.claim is not Claim.CHEAPEST:
        raise TooHardError(f"it needs {FORM_NEEDED}")
    prover = Prover()
    steps = []
    formulas = [e for group in theorem.groups for e in group.values()] + [c.margin for c in theorem.conditions]
    try:
        for whole in _assumed(theorem, prover):
            for case in _cases(whole, formulas, prover):
                steps += _CaseProof(theorem, case, prover).steps()
    except ValueError:  # SymPy met an undefined value within a min or max
        raise TooHardError("a formula is undefined somewhere") from None
    return steps


def never_degenerate(theorem: Theorem) -> bool:
    """Whether the preconditions can be shown for all values. Unlike intervals, this heeds a range's open ends."""
    prover = Prover()
    try:
        for case in _assumed(theorem, prover):
            _CaseProof(theorem, case, prover).require_preconditions()
    except (TooHardError, ValueError):
        return False
    return True


def _assumed(theorem: Theorem, prover: Prover) -> Iterator[_Case]:
    """Cases that together hold all values that meet the assumptions."""
    options = [_parametrised(span, prover) for span in theorem.spans.values()]
    for meanings in itertools.product(*options):
        names = dict(zip(theorem.spans, meanings, strict=True))
        listed = {name: float(e) for name, e in names.items() if e.is_Rational}
        point = ExactPoint(listed)
        if any(point.meets(c) is False for c in theorem.assumptions if names_in(c.margin) <= listed.keys()):
            continue
        case = _Case({symbol(name): e for name, e in names.items()})
        for margin in theorem.margins:
            case = (_cut(case, margin, prover) or [case])[0]
        yield case


def _parametrised(span: Span, prover: Prover) -> list[sp.Expr]:
    if span.values:
        return [exactly(value) for value in span.values]
    if math.isfinite(span.high - span.low):
        closed = tuple(end for end in (0, 1) if span.closed[end])
        return [exactly(span.low) + (exactly(span.high) - exactly(span.low)) * prover.variable(Domain((0, 1), closed))]
    if span.low == -span.high:
        return [prover.variable(Domain(()))]
    distance = prover.variable(Domain((0,), (0,) if any(span.closed) else ()))
    return [exactly(span.low) + distance if span.high == math.inf else exactly(span.high) - distance]


def _cases(case: _Case, formulas: Sequence[sp.Expr], prover: Prover) -> Iterator[_Case]:
    found = innermost_choice([case.chosen(e) for e in formulas])
    if found is None:
        yield case
        return
    choice, margin, first, second = found
    _require_defined([margin], case, prover, {})
    signs = prover.signs(case(margin))
    if signs <= NONNEGATIVE or signs <= NONPOSITIVE:
        parts = [(case, first if signs <= NONNEGATIVE else second)]
    elif sides := _cut(case, margin, prover):
        parts = list(zip(sides, (first, second), strict=True))
    else:
        raise TooHardError(f"the ranges could not be cut where {short(choice)} changes its branch")
    for part, branch in parts:
        yield from _cases(replace(part, choices=(*part.choices, (choice, branch))), formulas, prover)


def _cut(case: _Case, margin: sp.Expr, prover: Prover) -> list[_Case] | None:
    """The parts with margin ≥ 0 and margin ≤ 0, if it changes sign at one place, well inside some variable's range."""
    factors = prover.factors(case(margin))
    turning = [factor for factor in factors if 0 in factor.signs]
    if len(turning) != 1 or turning[0].power != 1:
        return None
    line = turning[0].formula
    rest = [factor for factor in factors if factor not in turning]
    if not prover.never_zero(rest, {}):
        return None
    for v, axis in list(prover.axes.items()):
        if not (line.has(v) and line.is_polynomial(v) and axis.ends) or (slope := line.diff(v)).has(v):
            continue
        root = -line.xreplace({v: sp.S(0)}) / slope
        gaps = [prover.factors(gap) for gap in (root, 1 - root)[: len(axis.ends)]]
        if not all(signs_of(gap) == POSITIVE for gap in gaps):
            continue
        if not prover.never_zero(itertools.chain(prover.factors(slope), *gaps), {}):
            continue
        lower = root * prover.variable(Domain((0, 1), tuple(sorted({*axis.closed, 1}))))
        beyond = prover.variable(Domain(axis.ends, tuple(sorted({*axis.closed, 0}))))
        sides = [case.changed(v, root + (1 - root if len(axis.ends) == 2 else root) * beyond), case.changed(v, lower)]
        return sides if product([signs_of(rest), prover.signs(slope)]) == POSITIVE else sides[::-1]
    return None


def _require_defined(formulas: Sequence[sp.Expr], case: _Case, prover: Prover, facts: Facts) -> None:
    """Every denominator, root, logarithm and Lambert W, from the inside out."""
    whole = sp.Tuple(*map(case.chosen, formulas))
    for part in dict.fromkeys(sp.postorder_traversal(whole)):
        if part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
            argument = part.base
            signed = not part.exp.is_Integer
            strict = not part.exp.is_positive
        elif isinstance(part, sp.log | sp.LambertW):
            strict = isinstance(part, sp.log)
            argument = part.args[0] + (0 if strict else sp.exp(-1))
            signed = True
        elif isinstance(part, sp.Heaviside | sp.sign):
            raise TooHardError("the information jumps where the model has a kink")
        else:
            continue
        factors = prover.factors(case(argument), facts)
        if (signed and -1 in signs_of(factors)) or (strict and not prover.never_zero(factors, facts)):
            raise TooHardError(f"{short(part)} could not be shown to be defined everywhere")


def _diagonalising(vectors: Rows) -> tuple[Rows | None, Quotient]:
    """For as many vectors as parameters, their matrix's inverse and determinant. In that basis formulas stay short."""
    size = len(vectors)
    determinant = Quotient.of(1)
    if size != len(vectors[0]):
        return None, determinant
    rows = [
        [*row, *(Quotient.of(int(i == j)) for j in range(size))] for i, row in enumerate(zip(*vectors, strict=True))
    ]
    for j in range(size):
        rows[j:] = sorted(rows[j:], key=lambda row: row[j].above.is_zero())
        determinant = determinant * rows[j][j]
        inverse = rows[j][j] ** -1
        pivot = [x * inverse for x in rows[j]]
        rows = [[a - row[j] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[j] = pivot
    return [row[size:] for row in rows], determinant


class _CaseProof:
    """Of one case."""

    def __init__(self, theorem: Theorem, case: _Case, prover: Prover) -> None:
        self.theorem = theorem
        self.case = case
        self.prover = prover
        self.facts: dict[sp.Expr, frozenset[int]] = {}
        for assumption in (c for c in theorem.assumptions if c.relation == ">"):
            signed = not isinstance(assumption.margin, Magnitude)
            factors = prover.factors(case(assumption.margin if signed else assumption.margin.args[0]))
            open_ = [factor for factor in factors if 0 in factor.signs]
            for factor in open_:
                alone = signed and len(open_) == 1 and factor.power % 2
                signs = signs_of(other for other in factors if other is not factor) if alone else NONZERO
                self.facts |= {factor.formula: signs, -factor.formula: product([signs, NEGATIVE])}

    def steps(self) -> list[str]:
        theorem = self.theorem
        formulas = [e for group in theorem.groups for e in group.values()]
        _require_defined(formulas + [c.margin for c in theorem.conditions], self.case, self.prover, self.facts)
        for condition in theorem.conditions:
            self.require(condition, self.case)
        steps = [f"Case {short(choice)} = {short(branch)}." for choice, branch in self.case.choices]
        if theorem.regression is None:
            return steps + self.cheapest()
        self.require_preconditions()
        for number, box in enumerate(theorem.rivals(theorem.groups), start=1):
            place = f"At the point of group {number}" if theorem.claim is Claim.SHARES else "On the whole region"
            steps += self.optimal(theorem.regression, box, place)
        return steps + [f"claim.{key} is an identity." for key in theorem.stated]

    def require(self, condition: Condition, case: _Case) -> None:
        factors = self.prover.factors(self.resolved(case(condition.margin)), self.facts)
        holds = signs_of(factors) <= (ZERO if condition.relation == "=" else NONNEGATIVE)
        if not holds or (condition.relation == ">" and not self.prover.never_zero(factors, self.facts)):
            raise TooHardError(f"this could not be shown: {condition.text}")

    def require_preconditions(self) -> None:
        for condition in self.theorem.preconditions:
            _require_defined([condition.margin], self.case, self.prover, self.facts)
            self.require(condition, self.case)

    def resolved(self, e: sp.Expr) -> sp.Expr:
        """Without the absolute values of what has one sign."""

        def size(argument: sp.Expr) -> sp.Expr:
            signs = self.prover.signs(argument, self.facts)
            return argument if signs <= NONNEGATIVE else -argument if signs <= NONPOSITIVE else Magnitude(argument)

        return e.replace(Magnitude, size)

    def cheapest(self) -> list[str]:
        unit, _, time = self.theorem.prices
        _require_defined(self.theorem.prices, self.case, self.prover, self.facts)
        for condition in self.theorem.requirements:
            self.require(condition, self.case)
        for i, group in enumerate(self.theorem.groups, start=1):
            balance = unit * group["units"] - time * group["inspections"]
            self.require(Condition(f"group {i} spends as much on units as on time", balance, "="), self.case)
        return [
            "In each group, units × inspections is the stated number of measurements, and the units cost exactly as "
            "much as the time. The product of those two costs is fixed, so their sum is least where they are equal."
        ]

    def optimal(self, regression: Regression, box: Mapping[str, Ends], place: str) -> list[str]:
        theorem = self.theorem
        prover = self.prover
        facts = self.facts

        def at(levels: Mapping[str, sp.Expr]) -> _Case:
            return replace(self.case, names={**self.case.names, **{symbol(s): levels[s] for s in theorem.stresses}})

        ends = {name: [self.resolved(self.case(end)) for end in limits] for name, limits in box.items()}
        anywhere = at(
            {s: a if a == b else a + (b - a) * prover.variable(Domain((0, 1), (0, 1))) for s, (a, b) in ends.items()}
        )
        loadings = regression.loadings or []
        others = [*itertools.chain(*loadings), *theorem.stated.values()]
        _require_defined([*regression.formulas, regression.scale, *others], anywhere, prover, facts)
        for condition in theorem.requirements:
            self.require(condition, anywhere)
        shares = [self.resolved(self.case(group["weight"])) for group in theorem.groups]
        points = [at({s: self.resolved(self.case(group[s])) for s in theorem.stresses}) for group in theorem.groups]
        entries = [[self.resolved(case(e)) for e in regression.formulas] for case in (anywhere, *points)]
        known = {e: self.resolved(anywhere(e)) for e in others}
        field = Field([*shares, *itertools.chain(*entries), *known.values()])
        rival, *own = [[field(e) for e in row] for row in entries]
        terms = [t for row, share in zip(own, shares, strict=True) for t in regression.terms_of(row, field(share))]
        basis, determinant = _diagonalising([term.vector for term in terms])
        dual = dual_of(terms, [[field(known[e]) for e in loading] for loading in loadings] or None, basis)
        # The information is positive semidefinite, so it is nonsingular where no pivot vanishes or has a pole.
        if not all(prover.never_zero(prover.factors_in(field, x, facts), facts) for x in (determinant, *dual.pivots)):
            raise TooHardError("the information could not be shown to be nonsingular")
        gradient = (prover.factors(known[e], facts) for e in itertools.chain(*loadings))
        if loadings and not any(prover.never_zero(factors, facts) for factors in gradient):
            raise TooHardError("the target could not be shown to depend on the parameters everywhere")
        slack = 1 - dual.at(regression.terms_of(rival))
        factors = prover.factors_in(field, slack, facts)
        if -1 in signs_of(factors):
            raise TooHardError("the sign of the directional derivative could not be shown")
        for key, formula in theorem.stated.items():
            true = dual.criterion() * (1 if key == "criterion" else slack * -1)
            if not field.reduced(true - field(known[formula])).above.is_zero():
                raise TooHardError(f"claim.{key} could not be shown")
        return explained(factors, anywhere.names, place, prover)
