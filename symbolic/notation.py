"""Named parts and operators that keep a derived formula short enough to read."""

from collections.abc import Callable, Iterable

import sympy as sp

from adtopt.symbolic.special import BetaTail, GammaTail, LogPhi

_SHORT = 2  # operations in a part that is clearer written out than named
_LONGEST_LINE = 75  # characters; short names are written out later
_LONGEST_PART = 30


class Name(sp.Dummy):
    """A symbol that stands for its `definition`. With `words` it is described by them instead, and stays a symbol."""

    __slots__ = ("definition", "words")

    def __new__(cls, label: str, definition: sp.Expr | None = None, words: str = "", **assumptions: bool) -> "Name":
        name = super().__new__(cls, label, **assumptions)
        name.definition = definition
        name.words = words
        return name

    def slope(self, variable: sp.Symbol) -> sp.Expr:
        """The derivative, as a multiple of the name itself for each factor that is a power or an exponential."""
        if self.words:
            return sp.S(0)
        factors = sp.Mul.make_args(self.definition)
        parts = []
        for i, factor in enumerate(factors):
            if isinstance(factor, sp.exp):
                parts.append(self * derivative(factor.args[0], variable))
            elif factor.is_Pow and not (factor.exp.is_number and factor.exp > 0):
                base, exponent = factor.args
                through_base = exponent * derivative(base, variable) / base
                parts.append(self * (through_base + sp.log(base) * derivative(exponent, variable)))
            else:
                parts.append(sp.Mul(*factors[:i], derivative(factor, variable), *factors[i + 1 :]))
        return sp.Add(*parts)


class Verbal(sp.Dummy):
    """A general formula that holds none of the user's, given as text and as LaTeX."""

    __slots__ = ("latex",)

    def __new__(cls, text: str, latex: str) -> "Verbal":
        formula = super().__new__(cls, text)
        formula.latex = latex
        return formula


class Increase(sp.Function):
    """How much a formula in t grows between two inspections."""


class Total(sp.Function):
    """The sum over a unit's increments."""


class Average(sp.Function):
    """The mean over the random coefficient."""


class ShareAbove(sp.Function):
    """The share of units for which a formula is at least 0."""


class AtFailure(sp.Function):
    """The mean over the units that fail just at the time t."""


class Phi(sp.Function):
    """The standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return NormalDensity(*self.args)


class NormalDensity(sp.Function):
    pass


class Tail(sp.Function):
    """Tail(i, *arguments): the derivative in the i-th argument of an upper tail probability, or with 0 the tail."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.func(argindex - 1, *self.args[1:])


class UpperGamma(Tail):
    pass


class UpperBeta(Tail):
    pass


def names_of(expression: sp.Basic) -> list[Name]:
    return sorted(expression.atoms(Name), key=lambda name: name.dummy_index)


def named(label: str, expression: sp.Expr) -> sp.Expr:
    return expression if sp.count_ops(expression) <= _SHORT else Name(label, expression)


def abridged(expression: sp.Expr) -> sp.Expr:
    """With its long parts named, if it would not fit on a line. The glossary gives equal parts one name."""

    def is_long(part: sp.Expr) -> bool:
        return part.is_Add and len(str(part)) > _LONGEST_PART

    def as_name(part: sp.Expr) -> Name:
        fits = len(str(part)) <= _LONGEST_LINE
        return Name("q", part if fits else sp.Add(*(named("q", term) for term in part.args)))

    return expression if len(str(expression)) <= _LONGEST_LINE else expression.replace(is_long, as_name)


def named_entries(label: str, entries: Iterable[sp.Expr]) -> sp.Matrix:
    return sp.Matrix([named(label, entry) for entry in entries])


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative through all names."""
    through = (expression.diff(name) * slope for name in names_of(expression) if (slope := name.slope(variable)) != 0)
    return sp.Add(expression.diff(variable), *through)


def merged(expression: sp.Expr) -> sp.Expr:
    """A product with its exponentials as one, and likewise its powers of one base."""
    exponents: dict[sp.Expr, list[sp.Expr]] = {}
    for factor in sp.Mul.make_args(expression):
        base, exponent = (factor, sp.S(1)) if factor.is_Number else factor.as_base_exp()
        exponents.setdefault(base, []).append(exponent)
    return sp.Mul(*(base ** sp.Add(*parts) for base, parts in exponents.items()))


def with_plain_functions(probability: sp.Expr, name: Callable[[str, sp.Expr], sp.Expr] = Name) -> sp.Expr:
    """A failure probability in the functions of a textbook, with their arguments named."""

    def normal(power: sp.Expr) -> sp.Expr:
        rest, logarithm = power.args[0].as_independent(LogPhi, as_Add=True)
        return sp.exp(rest) * Phi(name("z", logarithm.args[0]))

    return (
        probability.replace(lambda e: isinstance(e, sp.exp) and e.has(LogPhi), normal)
        .replace(GammaTail, lambda _, shape, level: UpperGamma(0, name("k", shape), name("y", level)))
        .replace(BetaTail, lambda _, __, *arguments: UpperBeta(0, *arguments))
    )


def partials(probability: sp.Expr) -> dict[Name, sp.Expr]:
    """The derivatives of `with_plain_functions` in the model's named parts.

    The parts hide the user's formulas, so factoring is quick. A first-passage law has a term exp(c) Φ(z₂) beside
    Φ(z₁), with exp(c) Φ'(z₂) = Φ'(z₁); one density then serves both.
    """
    deviates = {name: name.definition for call in probability.atoms(Phi, UpperGamma) for name in names_of(call)}
    one_density = {}
    for growth in probability.atoms(sp.exp):
        for term in sp.Add.make_args(probability):
            if term.has(growth) and len(deviates) == 2:
                (second,) = (z for z in deviates if term.has(z))
                (first,) = deviates.keys() - {second}
                mismatch = (2 * growth.args[0] + first**2 - second**2).xreplace(deviates)
                if sp.expand(mismatch.as_numer_denom()[0]) == 0:
                    one_density[NormalDensity(second)] = NormalDensity(first) / growth
    long = {term: Name("k", term) for term in sp.Add.make_args(probability) if _has_long_exponent(term)}
    result = {}
    for part in names_of(probability.xreplace(deviates)):
        total = probability.diff(part) + sum(probability.diff(z) * value.diff(part) for z, value in deviates.items())
        by_function: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(total.xreplace(one_density)):
            for piece in sp.Add.make_args(sp.expand_mul(term, deep=False)):
                functions = sp.Mul(*(f for f in sp.Mul.make_args(piece) if f.is_Function))
                key = long.get(functions, merged(functions))
                by_function[key] = by_function.get(key, 0) + piece / functions
        result[part] = sp.Add(*(functions * _factored(rest) for functions, rest in by_function.items()))
    return result


def _has_long_exponent(term: sp.Expr) -> bool:
    return any(growth.args[0].is_Add for growth in term.atoms(sp.exp))


def _factored(expression: sp.Expr) -> sp.Expr:
    """Fractional powers are taken out first, since `factor` would treat μ^0.7 as a polynomial of high degree."""
    terms = sp.Add.make_args(sp.expand_mul(expression))
    exponents = {base: e for term in terms for base, e in term.as_powers_dict().items() if isinstance(base, Name)}
    common = sp.Mul(*(base**e for base, e in exponents.items() if not e.is_Integer))
    whole = sp.Add(*(merged(term / common) for term in terms)).replace(
        lambda e: e.is_Pow and e.exp.is_Float and abs(e.exp - round(e.exp)) < 1e-9,
        lambda e: e.base ** round(float(e.exp)),
    )
    return merged(common * (sp.factor_terms(sp.together(whole)) if whole.has(sp.Float) else sp.factor(whole)))
