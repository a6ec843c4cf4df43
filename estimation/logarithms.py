"""A path that is the logarithm of the reading, fitted to readings whose logarithm was not taken."""

import numpy as np

from adtopt.formulations.problem import schema
from adtopt.formulations.problem.problem import Problem


@np.errstate(over="ignore")
def missing_logarithm(stated: Problem, fitted: Problem) -> str | None:
    """A warning, if the threshold is a logarithm and the fitted start is nearer to exp(the stated one) than to it."""
    reading = (stated.file.data or schema.DataTable()).degradation
    threshold = str(stated.file.model.threshold).strip()
    if not threshold.startswith("log(") or "log(" in reading:
        return None
    planned = stated.model.own_scale(stated.use_values())
    found = fitted.model.own_scale(fitted.use_values())
    if not (planned and found and abs(found[0] - np.exp(planned[0])) < abs(found[0] - planned[0])):
        return None
    return (
        f"The threshold is {threshold}, but the readings do not look like logarithms: they start at {found[0]:.3g}, "
        f"and your path at {planned[0]:.3g}. If they are not, the life is wrong; under [data], write "
        f'degradation = "log({reading})".'
    )
