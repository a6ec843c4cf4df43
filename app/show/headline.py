"""The answer first: what to do, what it costs, what will then be known, and how sure that is."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.problem.unaged import needs_no_stress
from adtopt.formulations.problem.within import ExpectedInterval
from adtopt.show import activation, precision
from adtopt.show.document import Block, Paragraph, grouped, listed, number, sentence, warning_blocks
from adtopt.show.labels import money, unit_of, with_unit
from adtopt.show.standing import standing
from adtopt.show.target import DIGITS, StatedTarget, in_unit, target_name, time_text
from adtopt.symbolic.errors import Serious

_LEVELS_NAMED = 4
_LEAST_WITHOUT_CENTS = 100


def tone(result: Appraisal) -> str:
    if result.status is Status.INFEASIBLE:
        return "failed"
    if any(isinstance(warning, Serious) for warning in result.warnings):
        return "doubtful"
    return "proven" if result.status is Status.OPTIMAL else "neutral"


def _counted(count: float, noun: str) -> str:
    return f"{grouped(count, 7 if count == round(count) else 4)} {noun}{'s' * (count != 1)}"


def lengths(plan: Plan) -> list[float]:
    """How long each set of units is on test."""
    return [sum(group.duration for group in profile) for profile in plan.profiles]


def _at(stress: Stress, levels: str) -> str:
    return with_unit(levels, unit_of(stress)) if stress.unit else f"{stress.name} = {levels}"


def _where(problem: Problem, plan: Plan) -> str:
    settings = [group.stress for group in plan.groups if not needs_no_stress(problem, plan, group)]
    names = [stress.name for stress in problem.stresses]
    distinct = list(dict.fromkeys(tuple(setting[name] for name in names) for setting in settings))
    if not (problem.stresses and distinct):
        return ""
    stress, *others = problem.stresses
    if others or len(distinct) > _LEVELS_NAMED:
        return f" at {_counted(len(distinct), 'setting' if others else 'level')} of {listed(names)}"
    if len(plan.profiles) == len(plan.groups):  # steps keep their order
        distinct.sort()
    levels = listed(dict.fromkeys(number(level, 4) for (level,) in distinct))
    return f" at {_at(stress, levels)}"


def cost_text(result: Appraisal) -> str:
    """Without cents, unless rounding would take it to the other side of the budget."""
    budget = result.problem.prices.budget or math.inf
    whole = round(result.cost, 0)
    plain = result.cost >= _LEAST_WITHOUT_CENTS and (whole <= budget) == (result.cost <= budget)
    return money(result.problem, whole if plain else result.cost, 15 if plain else 8)


def _action(result: Appraisal) -> str:
    problem = result.problem
    plan = result.plan
    verb = "Test" if result.best is None else "The plan tests"
    steps = f" in {_counted(len(plan.groups), plan.noun)}" if len(plan.groups) > len(plan.profiles) else ""
    longest = max(lengths(plan))
    span = "" if problem.file.time_unit else "a time of "
    span += "up to " if min(lengths(plan)) < longest else ""
    unaged = "; some are read unaged" if min(lengths(plan)) == 0 < longest else ""
    text = f"{verb} {_counted(plan.units, 'unit')}{steps}{_where(problem, plan)}"
    text += f", for {span}{time_text(problem, longest)}{unaged}."
    if problem.prices.counts_units:
        return f"{text} The file gives no prices, so plans are ranked by their units."
    if not result.cost:
        return text
    budget = f" (budget {money(problem, problem.prices.budget)})" if problem.prices.budget else ""
    return f"{text} That costs {cost_text(result)}{budget}."


def interval_text(problem: Problem, interval: ExpectedInterval) -> str:
    return in_unit(
        problem, problem.objective.target, precision.digits_for(interval, DIGITS), interval.low, interval.high
    )


def _of_parameters(result: Appraisal) -> str:
    values = result.problem.parameters
    errors = result.assessment.standard_errors
    if lost := [name for name in values if errors[name] == math.inf]:
        return f"The test cannot estimate {listed(lost)}."
    name = max(values, key=lambda name: errors[name] / abs(values[name]) if values[name] else math.inf)
    estimate = f"{name} = {grouped(values[name], 4)}, with an expected standard error of {grouped(errors[name], 2)}"
    if len(values) == 1:
        return f"The test estimates {estimate}."
    return f"The test estimates the {len(values)} parameters. For its size, the least certain is {estimate}."


def knowledge(result: Appraisal) -> str:
    problem = result.problem
    target = problem.objective.target
    value = result.assessment.target
    if target is None or value is None:
        return _of_parameters(result)
    if result.interval is None:
        return f"The test cannot estimate the {target_name(problem, target)}."
    return sentence(StatedTarget(problem, target, value, result.interval).text(expected=True))


def _context(result: Appraisal) -> str:
    problem = result.problem
    sentences = activation.sentences(result.activation_energies, expected=True)
    if before := result.before:
        alone = f", which alone give {interval_text(problem, before.interval)}" if before.interval else ""
        sentences.insert(0, f"That includes the data of {_counted(before.units, 'earlier unit')}{alone}.")
    use = [_at(stress, number(stress.use)) for stress in problem.stresses]
    target = problem.objective.target
    in_use = f"are for use at {listed(use)}, and " if use and target and target.of_lifetime else ""
    return " ".join([*sentences, f"The figures {in_use}assume the model and its planning values."])


def blocks(result: Appraisal) -> list[Block]:
    """A plan that breaks a limit says so first. Serious warnings stand beside the verdict."""
    serious, _ = warning_blocks(result.warnings)
    context = Paragraph(_context(result))
    if result.status is Status.INFEASIBLE:
        described = Paragraph(f"{_action(result)} {knowledge(result)}")
        return [Paragraph(standing(result), "verdict"), *serious, described, context]
    verdict = Paragraph(f"{knowledge(result)} {standing(result)}", "verdict")
    return [Paragraph(_action(result), "lead"), verdict, *serious, context]
