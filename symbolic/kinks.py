"""abs, min and max of real numbers.

SymPy's own compare their arguments whenever they are rebuilt and differentiate through complex parts, which takes
minutes on nested formulas. These only differentiate, and evaluate numbers.
"""

import sympy as sp


class UnitStep(sp.Function):
    """0 below zero, 1 above, and 1/2 at zero. Its derivative is taken as 0, which holds except at the jump."""

    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Heaviside(x) if x.is_Number and x.is_finite else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S(0)


class Kink(sp.Function):
    is_real = True
    built_in: type

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        if any(x in (sp.nan, sp.zoo) for x in arguments):
            return sp.nan
        return cls.built_in(*arguments) if all(x.is_number and x.is_comparable for x in arguments) else None


class Magnitude(Kink):
    built_in = sp.Abs

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 2 * UnitStep(*self.args) - 1


class Maximum(Kink):
    """Of two arguments."""

    built_in = sp.Max

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        second = UnitStep(self.args[1] - self.args[0])
        return second if argindex == 2 else 1 - second


class Minimum(Kink):
    """Of two arguments."""

    built_in = sp.Min

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        second = UnitStep(self.args[0] - self.args[1])
        return second if argindex == 2 else 1 - second


def folded(kink: type[Kink], *arguments: sp.Expr) -> sp.Expr:
    """The kink of any number of arguments, as a shallow tree."""
    if len(arguments) <= 2:
        return kink(*arguments)
    halves = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
    return kink(*(half[0] if len(half) == 1 else folded(kink, *half) for half in halves))


KINKS = {kink.built_in: kink for kink in (Magnitude, Maximum, Minimum)}
