"""Names and levels as the user's file has them: with their units, and on the signal's own scale."""

from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.show.document import number
from adtopt.symbolic.program import evaluate
from adtopt.symbolic.targets import MeanLife, Quantile, Target


def labelled(stress: Stress) -> str:
    return f"{stress.name} ({stress.unit})" if stress.unit else stress.name


def stress_label(problem: Problem, name: str) -> str:
    return labelled(next(stress for stress in problem.stresses if stress.name == name))


def time_label(problem: Problem, name: str = "time") -> str:
    unit = problem.file.time_unit
    return f"{name} ({unit})" if unit else name


def target_label(problem: Problem, target: Target) -> str:
    return time_label(problem, target.label) if isinstance(target, Quantile | MeanLife) else target.label


def distance_to_threshold(problem: Problem) -> float:
    """In use, at the planning values."""
    return float(evaluate(problem.model.threshold, problem.use_values()))


def signal_sentence(problem: Problem) -> str | None:
    """Where the signal begins and ends, if the file gives it a start."""
    if problem.file.model.start is None:
        return None
    signal = problem.signal
    begins = f"The signal starts at {number(signal.start, 8)}"
    if problem.model.threshold is None:
        return f"{begins}."
    level = number(signal.level(distance_to_threshold(problem)), 8)
    return f"{begins}, and a unit fails when it has {'risen' if signal.direction > 0 else 'fallen'} to {level}."
