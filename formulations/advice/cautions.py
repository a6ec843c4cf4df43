"""What an experienced engineer would object to in a plan, at the planning values."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from adtopt.formulations.advice.single_units import single_unit_cautions
from adtopt.formulations.advice.use_level import use_beyond_tests
from adtopt.formulations.designs.keys import MAX_INSPECTIONS
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.assess import Assessment, assess
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.failures import failed_share, why_not_withdrawn
from adtopt.formulations.problem.information import steps_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.singularity import lost_parameters
from adtopt.formulations.problem.unseen import unseen_by_any_plan
from adtopt.symbolic.errors import InputError, Serious
from adtopt.symbolic.lifetime import LOG_TIMES
from adtopt.symbolic.numerals import grouped, unit_after
from adtopt.symbolic.targets import MeanLife, Quantile, Reliability

# The precision counts every reading of every unit. Losing fewer of a group moves a standard error by under 6%.
MOST_FAILED = 0.1
_MOST_FAILED_AT_START = 1e-3
_SAME_PRECISION = 0.01  # criteria that differ by more also differ in the digits that are printed
_MOST_INSPECTIONS_WITHDRAWN = 3000  # in a group; with more, a warning would take too long to work out


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.01 else "under 1%"


def _other_precision(problem: Problem, other: Assessment, assessment: Assessment) -> str:
    """What a plan has under the `other` assessment: its target's standard error under V, or else its criterion."""
    if math.isclose(other.criterion, assessment.criterion, rel_tol=_SAME_PRECISION):
        return f"the same precision to within {_SAME_PRECISION:.0%}"
    letter = problem.objective.criterion
    target = problem.objective.target
    if target is None or CRITERIA[letter].needs_all:
        return f"{letter} = {grouped(other.criterion, 4)}, not {grouped(assessment.criterion, 4)}"
    errors = [grouped(one.target_standard_error or 0.0, 4) for one in (other, assessment)]
    if problem.file.time_unit and isinstance(target, Quantile | MeanLife):
        errors = [f"{error} {unit_after(error, problem.file.time_unit)}" for error in errors]
    return f"a standard error of {errors[0]}, not {errors[1]}, for the {target.spoken}"


def _if_withdrawn(problem: Problem, plan: Plan, assessment: Assessment) -> str:
    """What the plan is worth if failed units are taken off test, and the cures."""
    limit = "limit that share with design.failed"
    if why_not_withdrawn(problem):
        return f"; if not, {limit}, or end the test sooner with design.duration" + (
            "" if problem.design.read_once else " (design.after_failure cannot plan for their withdrawal here)"
        )
    cure = f'plan for that with design.after_failure = "withdrawn", or {limit}'
    if max(group.inspections for group in plan.groups) <= _MOST_INSPECTIONS_WITHDRAWN:
        with suppress(InputError):
            withdrawn = assess(replace(problem, stated_design=replace(problem.design, withdraws=True)), plan)
            values = _other_precision(problem, withdrawn, assessment)
            return f". If failed units are withdrawn, this plan has {values}; {cure}"
    return f". If failed units are withdrawn, {cure}"


def _failures(problem: Problem, plan: Plan, assessment: Assessment) -> Iterator[str]:
    if not problem.model.has_lifetime or problem.design.sees_failures or problem.design.withdraws:
        return
    shares = np.array([failed_share(problem, plan, profile) for profile in plan.profiles])
    unknown = np.flatnonzero(np.isnan(shares))
    if len(unknown):
        whose = ", ".join(f"group {g + 1}" for g in unknown) if len(shares) > 1 else "the units"
        yield Serious(
            f"the share of {whose} that is expected to fail before the test ends is unknown, since the model's "
            "lifetime could not be worked out there. The precision holds only if a unit can still be read past the "
            "threshold"
        )
    shares = np.nan_to_num(shares)
    if shares.max() <= MOST_FAILED:
        return
    apart = "apart from those, " if len(unknown) else ""
    overall = shares @ [profile[0].units for profile in plan.profiles] / plan.units
    affected = ", ".join(f"{_percent(share)} of group {g + 1}" for g, share in enumerate(shares) if share > MOST_FAILED)
    by_group = f" ({affected})" if len(shares) > 1 else ""
    yield Serious(
        f"{apart}{_percent(overall)} of the units are expected to fail before the test ends"
        f"{by_group}. The precision holds only if a unit can still be read, and follows "
        f"the model, past the threshold{_if_withdrawn(problem, plan, assessment)}"
    )


def _approximate_information(problem: Problem, plan: Plan, assessment: Assessment) -> list[str]:
    doubts = problem.observation.cautions([steps_of(problem, plan, profile) for profile in plan.profiles])
    law = problem.model.with_exact_information() if doubts else None
    if law is None:
        return doubts
    values = _other_precision(problem, assess(replace(problem, model=law), plan), assessment)
    cure = f'With the exact information this plan has {values}; model.information = "exact" plans for that'
    return [*doubts[:-1], f"{doubts[-1]}. {cure}"]


def _failed_at_start(problem: Problem) -> Iterator[str]:
    """Only a path that is the reading itself can begin past the threshold."""
    values = problem.use_values()
    if not (problem.model.has_lifetime and problem.model.own_scale(values)):
        return
    if (share := problem.model.failed_share([(values, np.exp(LOG_TIMES[0]))])) > _MOST_FAILED_AT_START:
        yield Serious(
            f"{100 * share:.2g}% of the units in use are past the threshold at time 0. The lifetime counts them as "
            "failed for as long as they stay there; check the threshold and the scatter of the start"
        )


def _vague_target(problem: Problem, assessment: Assessment) -> Iterator[str]:
    target = problem.objective.target
    value = assessment.target
    error = assessment.target_standard_error
    if target is None or value is None or error is None or error == math.inf:
        return
    size = abs(value)
    what = "its value"
    if isinstance(target, Reliability) and value > 0.5:
        size = 1 - value
        what = "the probability of failure"
    if 0 < size <= error:
        yield Serious(
            f"the standard error of the {target.spoken} is {error / size:.3g} times {what}, so the test will not even "
            f"fix its size. Bringing that down to a half takes {np.square(2 * error / size):.3g} times the units"
            + ", the earlier ones included"
            * bool(problem.earlier)
        )


def _further_level(problem: Problem, plan: Plan) -> str:
    """The cure. A plan wholly at the use level can be the best one, so another level has to be demanded."""
    accelerating = [stress for stress in problem.stresses if stress.range.high > stress.use]
    at_use = all(group.stress[stress.name] == stress.use for group in plan.groups for stress in problem.stresses)
    if not (accelerating and at_use):
        return "Add a group at another stress, or more inspections"
    stress = accelerating[0]
    return (
        f"All units are at the use level. To demand another, list the {plan.noun}s under [design], as in "
        f"{plan.noun}s = [{{}}, {{ {stress.name} = {stress.range.high:g} }}]"
    )


def _inestimable(problem: Problem, plan: Plan, assessment: Assessment) -> Iterator[str]:
    errors = assessment.standard_errors
    lost = lost_parameters(problem, assessment.covariance)
    unseen = unseen_by_any_plan(problem) if lost else ()
    if unseen:
        yield Serious(unseen[0].cause)
    if lost := [name for name in lost if not any(name in one.direction for one in unseen)]:
        nearly = "" if all(errors[name] == math.inf for name in lost) else " to any useful precision"
        yield Serious(
            f"the plan cannot estimate {len(lost)} of the {len(errors)} parameters ({', '.join(lost)}){nearly}, so the "
            f"model cannot be fitted in full or checked. {_further_level(problem, plan)}"
        )


def _cut_short(problem: Problem, plan: Plan) -> Iterator[str]:
    """The limit on inspections ends a test only where the file holds the interval down."""
    for place, group in enumerate(plan.groups):
        allowed = problem.design.ranges_of(place)
        at_limit = group.inspections == MAX_INSPECTIONS and not allowed.inspections.fixed
        if at_limit and group.interval and math.isclose(group.interval, allowed.interval.high):
            yield (
                f"design.interval = {group.interval:g} is so short that the limit of {MAX_INSPECTIONS} "
                f"inspections is reached after a duration of {group.duration:g}. A longer interval allows a longer test"
            )
            return


def cautions_of(problem: Problem, plan: Plan, assessment: Assessment) -> list[str]:
    with np.errstate(all="ignore"):
        return [
            *use_beyond_tests(problem, plan),
            *_cut_short(problem, plan),
            *single_unit_cautions(problem, plan),
            *_failures(problem, plan, assessment),
            *map(Serious, _approximate_information(problem, plan, assessment)),
            *_failed_at_start(problem),
            *_vague_target(problem, assessment),
            *_inestimable(problem, plan, assessment),
        ]
