"""Coefficients that vary from unit to unit, and are jointly normal."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import NAME, TIME, nearest, symbol
from adtopt.symbolic.laws.law import Requirement
from adtopt.symbolic.laws.reader import ModelReader


@dataclass(frozen=True)
class NormalCoefficients:
    symbols: tuple[sp.Symbol, ...]
    means: tuple[sp.Expr, ...]
    deviations: tuple[sp.Expr, ...]
    correlation: sp.ImmutableMatrix

    @classmethod
    def read(cls, reader: ModelReader, most: int) -> Self:
        """From [model.random], which may hold up to `most` of them."""
        names = list(reader.required("random"))
        if not 1 <= len(names) <= most:
            allowed = "exactly one random coefficient" if most == 1 else f"between 1 and {most} random coefficients"
            raise InputError(f"model.random: give {allowed}")
        for name in names:
            if name in reader.names or name == TIME.name or not NAME.fullmatch(name):
                raise InputError(f"model.random.{name}: the random coefficient needs a name of its own")
        means, deviations = zip(*(reader.arguments(name, ["normal"]) for name in names), strict=True)
        return cls(tuple(map(symbol, names)), means, deviations, _read_correlation(reader, names))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.symbols)

    @property
    def at_means(self) -> Mapping[sp.Symbol, sp.Expr]:
        return dict(zip(self.symbols, self.means, strict=True))

    @cached_property
    def covariance(self) -> sp.ImmutableMatrix:
        scale = sp.diag(*self.deviations)
        return sp.ImmutableMatrix(scale * self.correlation * scale)

    @cached_property
    def factor(self) -> sp.ImmutableMatrix:
        """The lower triangular L with L L' = covariance: the coefficients are means + L × standard normal variables."""
        return sp.ImmutableMatrix(sp.diag(*self.deviations) * self.root)

    @cached_property
    def root(self) -> sp.ImmutableMatrix:
        """The same of the correlation."""
        size = len(self.symbols)
        root = sp.zeros(size)
        for i in range(size):
            for j in range(i + 1):
                rest = self.correlation[i, j] - sum(root[i, k] * root[j, k] for k in range(j))
                root[i, j] = sp.sqrt(rest) if i == j else rest / root[j, j]
        return sp.ImmutableMatrix(root)

    def formulas(self) -> list[sp.Expr]:
        return [*self.means, *self.deviations, *self.correlation]

    def requirements(self) -> list[Requirement]:
        """A correlation matrix is positive definite if its leading minors are positive."""
        needed = []
        for i, name in enumerate(self.names):
            key = f"model.random.{name}"
            needed.append(Requirement(f"{key}.sd", self.deviations[i], "a standard deviation must be positive"))
            minor = self.correlation[: i + 1, : i + 1].det(method="laplace")
            if minor != 1:
                reason = "correlations must lie between -1 and 1, and not contradict each other"
                needed.append(Requirement(f"the determinant of {key}.correlation", minor, reason))
        return needed


def _read_correlation(reader: ModelReader, names: list[str]) -> sp.ImmutableMatrix:
    """A pair may be stated at either of its two coefficients, or alike at both."""
    stated: dict[tuple[int, int], sp.Expr] = {}
    for i, name in enumerate(names):
        for other, text in (reader.table.random[name].correlation or {}).items():
            key = f"model.random.{name}.correlation.{other}"
            others = [one for one in names if one != name]
            if other not in others:
                hint = nearest(other, others) if others else "there is only one"
                raise InputError(f"{key}: it must name another random coefficient; {hint}")
            j = names.index(other)
            value = reader.parsed(text, key)
            if stated.get((i, j), value) != value:
                raise InputError(f"{key} differs from model.random.{other}.correlation.{name}; give only one of them")
            stated[i, j] = stated[j, i] = value
    return sp.ImmutableMatrix(len(names), len(names), lambda i, j: stated.get((i, j), int(i == j)))
