"""A linear mixed-effects path as a weighted regression in the stresses.

If the covariance of the readings holds no stress and no parameter of the mean, its parameters have a block of the
information that no design changes. Often the rest reduces further, as in a product design. Let each coefficient of
a function of time have parameters of its own, and either no stress or the same regressors f(x). With M = Σ w f f',
the determinant of the information is then a multiple of a power of det M, and the variance of the mean path in use,
at any time, is c + k f(use)' M⁻¹ f(use) with c, k ≥ 0. If some coefficient has no stress, this needs a constant
among the f: centred at the design's mean, the other regressors are then orthogonal to all levels.
"""

from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from adtopt.formulations.problem import schema
from adtopt.formulations.problem.criteria import CRITERIA, Functional
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME, names_in, parse, symbol
from adtopt.symbolic.kinks import Kink
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.terms import Term
from adtopt.theorems.mixed_information import UnitSummary, summary_of
from adtopt.theorems.regression import Regression, vanishing_factors
from adtopt.theorems.theorem import exactly

_MOST_READINGS = 200


def mixed_regression(
    law: MixedEffects,
    objective: schema.ObjectiveTable,
    times: Sequence[sp.Expr],
    use: Mapping[str, sp.Expr],
    names: Collection[str],
    scale: sp.Expr,
) -> Regression | None:
    """None where the model or the criterion has no such form."""
    criterion = CRITERIA[objective.criterion]
    determinant = criterion.functional is Functional.DETERMINANT and criterion.needs_all
    if not (determinant or criterion.functional is Functional.TRACE) or len(times) > _MOST_READINGS:
        return None
    # Requirements that are free of the stresses become preconditions, and keep the covariance positive definite.
    if names_in(*(r.formula for r in law.requirements())) & {*use, TIME.name} or sp.Tuple(*law.formulas()).has(Kink):
        return None
    if (unit := summary_of(law, times, use)) is None:
        return None
    in_use = {symbol(name): level for name, level in use.items()}
    target = "" if criterion.needs_all else (objective.target or "").strip().lower()
    everything = list(range(len(law.names)))
    of_mean = [i for i in everything if any(e != 0 for e in unit.slopes[:, i])]
    # In the lifetime the variance counts at other times than those of the readings.
    held = names_in(*law.loadings, *law.coefficients.covariance, law.measurement_variance)
    apart = held.isdisjoint([*use, *(law.names[i] for i in of_mean)])
    kept = of_mean if apart else everything
    rest = [i for i in everything if i not in kept]
    nonzero = [] if unit.gram is None else vanishing_factors(unit.gram)
    if apart:  # a part that is dropped must still be defined
        nonzero += [1 + e**2 for e in unit.loadings if not e.is_polynomial()]
    median = target == "quantile" and objective.p == 0.5
    fixed_threshold = law.threshold is not None and names_in(law.threshold).isdisjoint(law.names)
    reducible = apart and (determinant or (target in ("quantile", "reliability") and fixed_threshold))
    if reducible and (shared := _shared_regressors(unit, use)):
        terms = [Term(sp.S(1), shared)]
        loadings = None if determinant else [[e.xreplace(in_use) for e in shared]]
        needs_rest = not median
        whole = False
    else:
        gradients = None if determinant else _gradients(law, objective, target, names)
        if not determinant and gradients is None:
            return None
        terms = unit.mean_terms() + ([] if apart else unit.variance_terms())
        terms = [Term(term.weight, [term.vector[i] for i in kept]) for term in terms]
        loadings = None
        needs_rest = True
        if gradients is not None:
            loadings = [[g[i].xreplace(in_use) for i in kept] for g in gradients if any(g[i] != 0 for i in kept)]
            needs_rest = any(g[i] != 0 for g in gradients for i in rest)
        whole = not determinant and not needs_rest
    if rest and needs_rest:
        if (minor := _rank_test(unit.variance_slopes(), rest)) == 0:
            raise InputError(
                f"design: no shares let these readings tell apart {', '.join(law.names[i] for i in rest)}; add "
                "inspections, or move some of those parameters to [constants]"
            )
        nonzero += vanishing_factors(minor)
    if not kept or loadings == [] or any(e.has(sp.nan, sp.zoo) for t in terms for e in (t.weight, *t.vector)):
        return None
    return Regression(terms, loadings, scale, whole, list(dict.fromkeys(nonzero)))


def _gradients(
    law: MixedEffects, objective: schema.ObjectiveTable, target: str, names: Collection[str]
) -> list[list[sp.Expr]] | None:
    """The columns of U, up to a common factor. A quantile's depend on the quantile itself, which has no formula."""
    if CRITERIA[objective.criterion].needs_all:
        return sp.eye(len(law.names)).tolist()
    if target == "reliability" and law.threshold is not None and objective.time is not None:
        excess = law.mean - law.threshold
        slopes = [excess.diff(p) - excess * law.variance.diff(p) / (2 * law.variance) for p in law.parameters]
        return [[slope.xreplace({TIME: exactly(objective.time)}) for slope in slopes]]
    if objective.target is None or target in ("quantile", "reliability", "mean"):
        return None
    formula = parse(objective.target, names, "objective.target", exact=True)
    return [[formula.diff(p) for p in law.parameters]]


def _shared_regressors(unit: UnitSummary, stresses: Collection[str]) -> list[sp.Expr] | None:
    """The f(x) of the module's docstring, if there are such. A parameter's scale changes neither criterion."""
    slopes = unit.slopes
    if unit.gram is None or any(sum(e != 0 for e in slopes[:, i]) > 1 for i in range(slopes.cols)):
        return None
    rows = {
        tuple(sorted((e.as_coeff_Mul()[1] for e in row if e != 0), key=sp.default_sort_key)) for row in slopes.tolist()
    }
    varying = rows - {(), (1,)}
    if len(varying) != 1:
        return None
    (shared,) = varying
    if names_in(*shared).isdisjoint(stresses) or ((1,) in rows and 1 not in shared):
        return None
    return list(shared)


def _rank_test(rows: sp.Matrix, columns: list[int]) -> sp.Expr:
    """It is zero just where these columns are linearly dependent."""
    if rows.rows < len(columns):
        return sp.S(0)
    part = rows[:, columns]
    square = part if part.is_square else part.T * part
    return sp.factor(square.det(method="domain-ge"))
