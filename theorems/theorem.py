"""A theorem, checked and typed: for which values it speaks, and what it claims there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import sympy as sp

from adtopt.symbolic.formula import names_in
from adtopt.symbolic.kinks import Maximum, Minimum
from adtopt.theorems.regression import Regression

Ends = tuple[sp.Expr, sp.Expr]
Groups = Sequence[Mapping[str, sp.Expr]]


class Claim(StrEnum):
    OPTIMAL = "optimal"  # among all approximate designs on the region
    SHARES = "best-shares"  # among those on the same points
    CHEAPEST = "cheapest"  # among all units and inspections, whole or not, that give each group as many readings


@dataclass(frozen=True)
class Span:
    """The values of one name: the listed `values`, or else all from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf
    closed: tuple[bool, bool] = (False, False)
    values: tuple[float, ...] = ()

    def __contains__(self, value: float) -> bool:
        on_limit = any(closed and value == end for closed, end in zip(self.closed, (self.low, self.high), strict=True))
        return value in self.values if self.values else on_limit or self.low < value < self.high

    def text(self, name: str) -> str:
        if self.values:
            return f"{name} = {' or '.join(f'{value:.10g}' for value in self.values)}"
        first, second = ("<=" if closed else "<" for closed in self.closed)
        if self.high == math.inf:
            return f"any {name}" if self.low == -math.inf else f"{name} {first.replace('<', '>')} {self.low:.10g}"
        upper = f"{name} {second} {self.high:.10g}"
        return upper if self.low == -math.inf else f"{self.low:.10g} {first} {upper}"


@dataclass(frozen=True)
class Condition:
    """`margin` > 0, `margin` ≥ 0 or `margin` = 0."""

    text: str
    margin: sp.Expr
    relation: str = ">="
    size: sp.Expr = sp.S.One  # that a tolerance is relative to


@dataclass(frozen=True, eq=False)
class Theorem:
    title: str
    claim: Claim
    spans: Mapping[str, Span]  # of the parameters and the constants
    assumptions: Sequence[Condition]
    unknowns: Mapping[str, Ends]  # the claim is that some values of these make the design optimal
    groups: Groups  # the stresses and `weight`; or `units`, `inspections` and `measurements`
    conditions: Sequence[Condition]  # that make the groups a design
    epsilon: float
    expected_to_fail: bool
    stresses: Mapping[str, Ends] = field(default_factory=dict)
    region: Sequence[sp.Expr] = ()  # each at most zero
    requirements: Sequence[Condition] = ()  # of the model or the prices; breaking one is an error in the file
    regression: Regression | None = None  # None where the model or the criterion has no such form
    stated: Mapping[str, sp.Expr] = field(default_factory=dict)  # `criterion`, `derivative`: as in the regression
    prices: Sequence[sp.Expr] = ()  # of a unit, a reading and an inspection of a whole group
    document: Mapping[str, Any] = field(default_factory=dict)  # a problem file, some of whose numbers are formulas
    power: sp.Expr | None = None  # of a Tweedie model
    proviso: str | None = None  # what a verdict in its favour takes for granted
    source: Path | None = None

    @property
    def finite(self) -> bool:
        return all(span.values for span in self.spans.values())

    @property
    def bounded(self) -> bool:
        return all(span.values or math.isfinite(span.high - span.low) for span in self.spans.values())

    @cached_property
    def scope(self) -> str:
        return ", ".join([*(span.text(name) for name, span in self.spans.items()), *(c.text for c in self.assumptions)])

    @cached_property
    def margins(self) -> list[sp.Expr]:
        """Each is at least zero wherever the assumptions hold, which they do only where they are defined."""
        margins = []
        for assumption in self.assumptions:
            for part in sp.postorder_traversal(assumption.margin):
                if isinstance(part, sp.log) or (part.is_Pow and part.exp.is_Rational and not part.exp.is_Integer):
                    margins.append(part.args[0])
                elif isinstance(part, sp.LambertW):
                    margins.append(part.args[0] + sp.exp(-1))
            margins.append(assumption.margin)
        return [margin for margin in dict.fromkeys(margins) if margin.free_symbols]

    @cached_property
    def preconditions(self) -> list[Condition]:
        """What the model needs, at all stresses alike, for any design to have a finite criterion."""
        nonzero = self.regression.nonzero if self.regression else ()
        strict = [c for c in self.requirements if c.relation == ">" and names_in(c.margin).isdisjoint(self.stresses)]
        return [*strict, *(Condition("some design is nonsingular", e * e, ">") for e in nonzero)]

    def rivals(self, groups: Groups) -> list[Mapping[str, Ends]]:
        """Boxes of stresses that hold the points of every rival design."""
        if self.claim is Claim.SHARES:
            return [{name: (group[name], group[name]) for name in self.stresses} for group in groups]
        return [self.stresses]


def exactly(value: float) -> sp.Rational:
    """The decimal that was typed."""
    return sp.Rational(repr(value))


def innermost_choice(formulas: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr] | None:
    """(choice, margin, first, second): a min or max that is `first` where margin ≥ 0, and `second` where margin ≤ 0."""
    for part in sp.postorder_traversal(sp.Tuple(*formulas)):
        if isinstance(part, Minimum | Maximum):
            first, second = part.args
            return part, first - second if isinstance(part, Maximum) else second - first, first, second
    return None
