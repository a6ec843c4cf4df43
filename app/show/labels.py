"""Names and levels as the user's file has them: with their units, and on the signal's own scale."""

import unicodedata
from collections.abc import Mapping

from adtopt.formulations.problem.problem import Problem, Signal, Stress
from adtopt.show.document import TIE, grouped, number
from adtopt.symbolic.formula import names_in
from adtopt.symbolic.numerals import unit_after
from adtopt.symbolic.program import evaluate
from adtopt.symbolic.targets import MeanLife, Quantile, Target


def unit_of(stress: Stress) -> str:
    """With a degree sign only for a temperature, since C is also a battery's rate of charge."""
    is_temperature = stress.scale == "arrhenius" or "temp" in stress.name.lower()
    return f"°{stress.unit}" if is_temperature and stress.unit in ("C", "F") else stress.unit


def labelled(stress: Stress) -> str:
    return f"{stress.name} ({unit_of(stress)})" if stress.unit else stress.name


def with_unit(text: str, unit: str | None) -> str:
    return f"{text}{TIE}{unit}" if unit else text


def with_time_unit(problem: Problem, text: str) -> str:
    return with_unit(text, unit_after(text, problem.file.time_unit))


def money(problem: Problem, amount: float, digits: int = 8) -> str:
    """A currency's sign stands before the amount, and its name after it. Cents are the least that is shown above 1."""
    currency = problem.file.currency or ""
    text = grouped(amount, digits)
    if amount >= 1 and "." in text and "e" not in text:
        text = f"{float(text.replace(',', '')):,.2f}".removesuffix(".00")
    if currency and unicodedata.category(currency[-1]) == "Sc":
        return currency + text
    return with_unit(text, currency)


def stress_label(problem: Problem, name: str) -> str:
    return labelled(next(stress for stress in problem.stresses if stress.name == name))


def setting(problem: Problem, stress: Mapping[str, float]) -> str:
    """Such as `current = 30 mA`; or `85 °C, 12 V`, where the units of several stresses tell them apart."""
    levels = {one.name: with_unit(number(stress[one.name], 4), unit_of(one)) for one in problem.stresses}
    if len({one.unit for one in problem.stresses} - {""}) == len(levels) > 1:
        return ", ".join(levels.values())
    return ", ".join(f"{name} = {level}" for name, level in levels.items())


def in_use(problem: Problem) -> str:
    """Such as `in use at current = 25 mA`."""
    where = setting(problem, {stress.name: stress.use for stress in problem.stresses})
    return f"in use at {where}" if where else "in use"


def time_label(problem: Problem, name: str = "time") -> str:
    unit = problem.file.time_unit
    return f"{name} ({unit})" if unit else name


def target_label(problem: Problem, target: Target) -> str:
    return time_label(problem, target.label) if isinstance(target, Quantile | MeanLife) else target.label


def distance_to_threshold(problem: Problem) -> float:
    """In use, at the planning values."""
    return float(evaluate(problem.model.threshold, problem.use_values()))


def drawn_signal(problem: Problem) -> Signal:
    """Where the paths of a plot begin, and which way they go. The start of a path may be infinite, or NaN."""
    scale = problem.model.own_scale(problem.use_values())
    return Signal(*scale) if scale else problem.signal


def quantity_of(problem: Problem) -> str:
    """What the paths of a plot show."""
    return "degradation" if problem.file.model.start is None and drawn_signal(problem) == Signal() else "level"


def withdrawal_sentence(problem: Problem) -> str | None:
    if not problem.design.withdraws:
        return None
    if names_in(problem.model.threshold) & {*problem.stress_names, *problem.design.choose}:
        limit = "its threshold"
    else:
        side = "more" if problem.signal.direction > 0 else "less"
        limit = f"{number(problem.signal.level(distance_to_threshold(problem)), 8)} or {side}"
    return (
        f"Take a unit off test as soon as a reading of it reaches {limit}. Record that reading, and leave its later "
        "ones blank. The precision allows for this; the cost counts all planned readings."
    )


def signal_sentence(problem: Problem) -> str | None:
    """Where the signal begins and ends, if the file gives it a start or its path is the signal itself."""
    if problem.model.threshold is not None and (scale := problem.model.own_scale(problem.use_values())):
        level = number(distance_to_threshold(problem), 8)
        if str(stated := problem.file.model.threshold).startswith("log("):
            level = f"{stated} = {number(distance_to_threshold(problem))}"
        return f"A unit fails when its path has {'risen' if scale[1] > 0 else 'fallen'} to {level}."
    if problem.file.model.start is None:
        return None
    signal = problem.signal
    begins = f"The signal starts at {number(signal.start, 8)}"
    if problem.model.threshold is None:
        return f"{begins}."
    level = number(signal.level(distance_to_threshold(problem)), 8)
    return f"{begins}, and a unit fails when it has {'risen' if signal.direction > 0 else 'fallen'} to {level}."
