"""Parameters that least squares cannot estimate from any data, since it sees only the mean path."""

from functools import lru_cache
from itertools import combinations

import sympy as sp

from adtopt.symbolic.coefficient import NORMAL, STANDARD
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.kinks import Kink
from adtopt.symbolic.laws.path import MIXED_EFFECTS, GeneralPath
from adtopt.symbolic.observations.observation import Unidentifiable

_OR_MIXED = f", or use {MIXED_EFFECTS}, which estimates the scatter too"


def _tidy(formula: sp.Expr) -> sp.Expr:
    return sp.powsimp(sp.factor_terms(formula))


def _mean_path(model: GeneralPath) -> sp.Expr:
    """In closed form where there is one; else the path itself, in the standardised coefficient."""
    beta = model.coefficient
    if model.linear:
        return model.path.xreplace({beta.symbol: beta.mean})
    path = model.path.xreplace({beta.symbol: beta.value})
    if beta.law is not NORMAL or path.has(Kink):  # the derivatives of a kink do not show it
        return path
    # A path g + h exp(k Z) has the mean g + h exp(k²/2) if Z is standard normal, which is its value at Z = k/2.
    k = _tidy(_tidy(path.diff(STANDARD, 2)) / _tidy(path.diff(STANDARD)))
    return path if k.has(STANDARD) else path.xreplace({STANDARD: k / 2})


def scatter_names(model: GeneralPath) -> set[str]:
    """Those that set how widely the logarithm of the random coefficient varies."""
    value = model.coefficient.value
    return set(names_in(_tidy(value.diff(STANDARD) / value)))


@lru_cache(maxsize=32)
def hidden_from_the_mean(model: GeneralPath, stresses: frozenset[str]) -> tuple[Unidentifiable, ...]:
    """The changes of one or two parameters that leave the mean path as it is."""
    mean = _mean_path(model)
    slopes = {parameter.name: _tidy(mean.diff(parameter)) for parameter in model.parameters}
    scatter = f"the scatter of {model.coefficient.symbol.name}"
    of_scatter = scatter_names(model)
    absent = [name for name, slope in slopes.items() if slope == 0]
    role = f" ({scatter} is no part of it)" if of_scatter & set(absent) else ""
    cause = (
        f"least squares cannot estimate {' or '.join(absent)} from any data, since it sees only the mean "
        f"path{role}; move {'it' if len(absent) == 1 else 'them'} to [constants]{_OR_MIXED if role else ''}"
    )
    found = [Unidentifiable(cause, {name: sp.S.One}) for name in absent]
    varying = {TIME.name, STANDARD.name, *stresses}
    present = [name for name in slopes if name not in absent]
    for one, other in sorted(combinations(present, 2), key=of_scatter.isdisjoint):
        ratio = _tidy(slopes[one] / slopes[other])
        if not names_in(ratio) & varying:
            scattering = sorted({one, other} & of_scatter)
            cure = f"{scattering[0]}, which sets {scatter}," if len(scattering) == 1 else "one of them"
            cause = (
                f"least squares cannot tell {one} and {other} apart with any data, since it sees only the mean path, "
                f"in which they act alike; move {cure} to [constants]{_OR_MIXED if scattering else ''}"
            )
            found.append(Unidentifiable(cause, {one: sp.S.One, other: -ratio}))
    return tuple(found)
