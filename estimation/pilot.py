"""From the table that a problem names to the problem at its estimates."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from adtopt.estimation.fitting import Fit
from adtopt.estimation.kept import kept_test
from adtopt.estimation.read import Reading, read_sample
from adtopt.estimation.sheets import file_sheets, frame_sheet
from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Problem, Scenario
from adtopt.formulations.problem.within import with_within_as_variance
from adtopt.formulations.reading.naming import naming
from adtopt.formulations.reading.read import revised
from adtopt.formulations.reading.soundness import check_earlier, check_values
from adtopt.symbolic.errors import InputError

DataSource = Any  # a path or a pandas DataFrame


def read_data(problem: Problem, data: DataSource | None) -> Reading:
    keys = problem.file.data or schema.DataTable()
    if data is None:
        if keys.file is None:
            raise InputError('there is no table to fit; add [data] with file = "...", or give one with --data')
        path = (problem.source.parent if problem.source else Path()) / keys.file.replace("\\", "/")
    elif isinstance(data, str | os.PathLike):
        path = Path(data)
    else:
        return read_sample(problem, [frame_sheet(data)])
    with naming(path):
        return read_sample(problem, file_sheets(path, keys))


def boundary_warning(fit: Fit) -> str:
    runs = " and ".join(
        f"{name} has no effect" if math.isnan(end) else f"{name} runs to {end:g}{'inity' * math.isinf(end)}"
        for name, end in fit.boundary.items()
    )
    return f"The likelihood is highest on a boundary, where {runs}: a simpler model will do, or the data are too few"


def _is_sound(problem: Problem, scenario: Scenario) -> bool:
    try:
        check_values(replace(problem, parameters=scenario.parameters))
    except InputError:
        return False
    return True


def at_estimates(problem: Problem, fit: Fit) -> Problem:
    """Without its [data]. Unless it states doubts of its own, its plausible values come from the fit's covariance."""
    if fit.boundary:
        raise InputError(f"{boundary_warning(fit)}. Simplify it, or move such a parameter to [constants]")
    estimates = {name: fit.problem.parameters[name] for name in problem.parameters}
    changes: dict[str, Any] = {"parameters": estimates, "data": None}
    if problem.file.data and problem.file.data.estimate_power:
        changes["model.power"] = fit.power
    if not problem.plausible:
        changes["uncertainty"] = None
    certain = revised(problem, changes)
    if problem.file.data and problem.file.data.keep and problem.stated_design:
        certain = replace(certain, kept=(kept_test(fit.sample, certain.model),))
        check_earlier(certain)
    if problem.plausible:
        return certain
    drawn = (Scenario(dict(zip(estimates, point, strict=False))) for point in fit.plausible().tolist())
    sound = [scenario for scenario in drawn if _is_sound(certain, scenario)]
    if not sound:
        values = ", ".join(f"{name} = {value:.5g}" for name, value in estimates.items())
        raise InputError(f"the fit is too vague to plan with: the model is not valid near {values}")
    plausible = tuple(replace(scenario, weight=1 / len(sound)) for scenario in sound)
    return with_within_as_variance(replace(certain, robust=problem.robust, plausible=plausible))
