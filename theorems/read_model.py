"""A theorem's model with exact numbers and symbols for its values, as far as the proofs can use it."""

from collections.abc import Collection, Mapping

import sympy as sp

from adtopt.formulations.problem import schema
from adtopt.formulations.problem.criteria import CRITERIA, Functional
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import parse, symbol
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.laws.model_table import read_law
from adtopt.symbolic.laws.process import Process
from adtopt.theorems import schema as keys
from adtopt.theorems.regression import Regression, regression_of
from adtopt.theorems.theorem import exactly


def exact_process(file: keys.TheoremFile, power: sp.Expr | None, names: Collection[str]) -> Process | None:
    """The model with exact numbers, if all its increments carry the same information."""
    table = file.model
    if table is None or table.random or table.measurement_variance or file.design.times:
        return None
    if table.drift is None or table.dispersion is None:
        return None
    table = table.model_copy(update={"power": power, "threshold": table.threshold or "1"})
    model = read_law(table, tuple(file.parameters), names, exact=True)
    return model if isinstance(model, Process) and model.stationary else None


def exact_mixed(file: keys.TheoremFile, names: Collection[str]) -> MixedEffects | None:
    """The model with exact numbers, if it is a mixed-effects path."""
    if file.model is None or file.model.family != MixedEffects.family_name:
        return None
    model = read_law(file.model, tuple(file.parameters), names, exact=True)
    if not (isinstance(model, MixedEffects) and model.linear):
        raise InputError(
            "model.path is not linear in its random coefficients, so its information is only approximate and nothing "
            "can be proved about it; state the theorem for a linear path, or use `adtopt solve`"
        )
    return model


def reading_times(design: keys.TheoremDesignTable, interval: sp.Expr) -> list[sp.Expr]:
    if design.times:
        return [exactly(time) for time in design.times]
    return [interval * (i + 1) for i in range(design.inspections or 1)]


def is_lifetime(objective: schema.ObjectiveTable) -> bool:
    return (objective.target or "").strip().lower() in ("quantile", "reliability", "mean")


def regression_for(
    model: Process,
    objective: schema.ObjectiveTable,
    interval: sp.Expr,
    use: Mapping[str, sp.Expr],
    names: Collection[str],
) -> Regression | None:
    def gradient(formula: sp.Expr) -> list[sp.Expr]:
        return [formula.diff(p).xreplace({symbol(name): use[name] for name in use}) for p in model.parameters]

    criterion = CRITERIA[objective.criterion]
    if criterion.functional is Functional.DETERMINANT and criterion.needs_all:
        return regression_of(model, interval, use, None, unit_gradients=False)
    if criterion.functional is not Functional.TRACE:
        return None
    if criterion.needs_all:
        return regression_of(model, interval, use, [gradient(p) for p in model.parameters], unit_gradients=True)
    if objective.target is None:
        return None
    if is_lifetime(objective):  # it depends on the parameters through these alone
        parts = [model.drift, model.dispersion, model.clock.scale, model.threshold]
        parts = [part.exp if isinstance(part, sp.exp) else part for part in parts]
    else:
        parts = [parse(objective.target, names, "objective.target", exact=True)]
    return regression_of(model, interval, use, [gradient(part) for part in parts], unit_gradients=False)
