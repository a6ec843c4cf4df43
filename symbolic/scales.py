"""Standardised stress: 0 at the use condition and 1 at the highest test level."""

from collections.abc import Callable

import sympy as sp

KELVIN: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "K": lambda degrees: degrees,
    "C": lambda degrees: degrees + 273.15,
    "F": lambda degrees: (degrees + 459.67) / 1.8,
}
SCALES: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "arrhenius": lambda kelvin: -1 / kelvin,
    "log": sp.log,
    "linear": lambda stress: stress,
}


def degrees_of(unit: str) -> str:
    """The key in `KELVIN`, if the unit is one of temperature."""
    return unit.strip().upper().lstrip("°º ")


def standardised(stress: sp.Expr, scale: str, use: float, highest: float) -> sp.Expr:
    transform = SCALES[scale]
    low, high = transform(sp.S(use)), transform(sp.S(highest))
    return sp.Mul(1 / (high - low), transform(stress) - low, evaluate=False)
