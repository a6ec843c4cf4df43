"""A problem's model as the text of an AMPL .nl file or a GAMS file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adtopt.formulations.models.compact import LONGEST_HORIZON
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.models.formulation import Formulation
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.search import planning
from adtopt.formulations.search.structure import any_point
from adtopt.solvers import writers
from adtopt.solvers.external import algebraic
from adtopt.solvers.outcome import Limits, UnsupportedModelError
from adtopt.solvers.restrictions import Restrictions
from adtopt.solvers.translation import translated
from adtopt.symbolic.errors import InputError


@dataclass(frozen=True)
class ModelFiles:
    texts: dict[Path, str]
    variables: int
    integers: int
    constraints: int
    convex: bool


def formulation_to_export(problem: Problem, form: str | None, limits: Limits) -> Formulation:
    """With a feasible start, since many formulas have no value at 0."""
    with np.errstate(all="ignore"):
        problem = planning.with_references(problem, limits)
        formulation = planning.formulated(problem, "scip", limits)
        if form not in (None, formulation.name):
            formulation = formulation_of(problem, str(form), most=formulation.space.budget)
        if (start := any_point(formulation.evaluator, Limits(), random=True)) is not None:
            formulation.load(start)
    return formulation


def model_files(formulation: Formulation, path: Path) -> ModelFiles:
    """In the format that the suffix of `path` names. A model on which a bound would not be valid is refused."""
    formulation.added_constraints()
    if not formulation.problem.observation.accurate_in_models:
        raise InputError("a path with a kink or a steep rise in its random coefficient has no exact formula to export")
    if not formulation.complete:
        raise InputError(
            f"the model holds at most {LONGEST_HORIZON} inspections in a group and the problem allows more, so a "
            "bound on it would not be valid; give design.inspections a max"
        )
    try:
        with translated(Restrictions(formulation.model)):
            return _written(formulation, path)
    except UnsupportedModelError as error:
        cure = "; a life test is exported in the forms conic and convex, which need listed durations and stresses"
        if formulation.problem.design.withdraws:
            cure = "; under withdrawal use the forms conic and convex, which need listed stresses and schedules"
        raise InputError(f"{error}{'' if formulation.problem.observation.elementary else cure}") from None


def _written(formulation: Formulation, path: Path) -> ModelFiles:
    compiled = algebraic(formulation.model)
    convex = compiled.convex
    if path.suffix.lower() == ".nl":
        written = writers.nl_file(formulation.model)
        names = {".col": written.variables, ".row": written.rows}
        texts = {path.with_suffix(end): "".join(f"{item.name}\n" for item in items) for end, items in names.items()}
        texts = {path: written.text, **texts}
    else:
        text, lifted = writers.gams_file(formulation.model)
        texts = {path: text}
        convex = convex and not lifted
    sizes = len(compiled.variables), int(compiled.integer.sum()), len(compiled.constraints)
    return ModelFiles(texts, *sizes, convex)
