"""How a law declares its keys in [model], and reads them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME, parse
from adtopt.symbolic.keys import Formula, Section, key, one_of

_ARGUMENTS = {
    "gamma": ("shape", "rate"),
    "exponential": ("mean",),
    "lognormal": ("mu", "sigma"),
    "normal": ("mean", "sd"),
}


class Key(NamedTuple):
    type: Any
    description: str | None = None  # editors show it


class RandomTable(Section):
    distribution: Annotated[str, one_of(*_ARGUMENTS)]
    shape: Formula | None = None
    rate: Formula | None = None
    mean: Formula | None = None
    mu: Formula | None = None
    sigma: Formula | None = None
    sd: Formula | None = None
    correlation: dict[str, Formula] | None = key("Of a normal coefficient with others, by their names", max_length=20)


# A key has one type and one description, so laws that share it take it from here.
MEASUREMENT_VARIANCE = Key(Formula, "The variance of the gauge noise")
PATH = Key(Formula, "The path of a general-path or mixed-effects model, in t and its random coefficients")
RANDOM = Key(dict[str, RandomTable], "What varies between units: a gamma process's rate, or named coefficients")


@dataclass(frozen=True)
class ModelReader:
    table: Any  # a ModelTable
    parameters: tuple[str, ...]
    names: Collection[str]  # all that a formula may use, apart from t
    exact: bool = False  # decimals become fractions, for proofs

    def required(self, key: str) -> Any:
        if (value := getattr(self.table, key)) is None:
            raise InputError(f"model.{key} is missing; a {self.table.family} model needs it")
        return value

    def formula(self, key: str, default: str | None = None, extra: Collection[str] = ()) -> sp.Expr:
        """It may also use the `extra` names. It must depend on t if that is one of them, and else it cannot."""
        text = default if default is not None and getattr(self.table, key) is None else self.required(key)
        formula = parse(text, {*self.names, *extra, TIME.name}, f"model.{key}", exact=self.exact)
        if TIME.name in extra and not formula.has(TIME):
            raise InputError(f"model.{key} = {text!r}: it must depend on the time t")
        if TIME.name not in extra and formula.has(TIME):
            cure = "" if self.table.drift is None and self.table.dispersion is None else "; put t in the clock"
            raise InputError(f"model.{key} = {text!r}: it cannot depend on the time t{cure}")
        return formula

    def random(self, allowed: Collection[str]) -> tuple[str, str, list[sp.Expr]]:
        """The name, the distribution and the arguments of the one random quantity."""
        if len(self.table.random or ()) != 1:
            raise InputError("model.random: give exactly one random quantity")
        ((name, table),) = self.table.random.items()
        return name, table.distribution, self.arguments(name, allowed)

    def arguments(self, name: str, allowed: Collection[str]) -> list[sp.Expr]:
        """Of the distribution of a random quantity, which must be among those `allowed`."""
        table = self.table.random[name]
        key = f"model.random.{name}"
        wanted = _ARGUMENTS[table.distribution]
        if table.distribution not in allowed:
            raise InputError(f"{key}.distribution = {table.distribution!r}: here it must be {' or '.join(allowed)}")
        optional = {"correlation"} if table.distribution == "normal" else set()
        if table.model_fields_set - optional != {"distribution", *wanted}:
            raise InputError(f"{key}: the {table.distribution} distribution takes {' and '.join(wanted)}")
        return [self.parsed(getattr(table, argument), f"{key}.{argument}") for argument in wanted]

    def parsed(self, text: str, key: str) -> sp.Expr:
        """A formula without t."""
        return parse(text, self.names, key, exact=self.exact)
