"""How a plan stands among all allowed plans, in plain words. Only the status `optimal` says that none is better."""

import math

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.problem.criteria import CRITERIA
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.problem.solution import Status
from adtopt.formulations.tolerances import OPTIMAL_GAP
from adtopt.show.document import grouped
from adtopt.show.limits import violations


def percent_up(share: float) -> str:
    """To two digits and rounded up, so that `at most` stays true."""
    step = 10.0 ** (math.floor(math.log10(share)) - 1)
    return f"{grouped(100 * math.ceil(share / step - 1e-9) * step)}%"


def _scope(problem: Problem) -> str:
    count = len(problem.scenarios)
    scenarios = f"the {count} scenarios" if count > 1 else "the one scenario"
    return {"average": f" on average over {scenarios}", "worst": f" in the worst of {scenarios}"}.get(
        problem.robust or "", ""
    )


def _measure(problem: Problem) -> str:
    """D, A and E rank plans by all the parameters, even if the file names a target."""
    letter = problem.objective.criterion
    return f" by the {letter} criterion" if CRITERIA[letter].needs_all else ""


def _better(problem: Problem) -> str:
    """What a better plan does."""
    objective = problem.objective
    if objective.at_most is not None:
        return "has fewer units" if problem.prices.counts_units else "is cheaper"
    return f"is more {'efficient' if problem.robust == 'worst' else 'precise'}{_measure(problem)}{_scope(problem)}"


def _advantage(problem: Problem, ratio: float, *, at_most: bool = False) -> str:
    """What a plan gains whose objective is `ratio` times this plan's. A criterion is a variance, and not a width."""
    objective = problem.objective
    scope = _scope(problem)
    share = 1 - ratio
    if objective.at_most is not None:
        words = "has {} fewer units" if problem.prices.counts_units else "costs {} less"
    elif problem.robust == "worst":
        share = 1 / ratio - 1
        words = "is {} more efficient" + _measure(problem) + scope
    elif not CRITERIA[objective.criterion].needs_all:
        share = 1 - math.sqrt(ratio)
        words = "has a standard error {} smaller" + scope
    else:
        words = f"is {{}} lower in the {objective.criterion} criterion{scope}"
    return words.format(f"at most {percent_up(share)}" if at_most else f"{grouped(100 * share, 2)}%")


def _rivals(result: Appraisal) -> str:
    problem = result.problem
    precise = " that precise" if problem.objective.at_most is not None else ""
    limits = "within your limits" + (" and added constraints" if result.restricted else "")
    if result.status is Status.OPTIMAL:
        return f"No plan{precise} {limits} {_better(problem)}."
    ratio = result.bound / result.objective if result.bound else None
    if result.best is None or not result.best < result.objective * (1 - OPTIMAL_GAP):
        if ratio is None:
            return "The plan keeps your limits, but nothing is proven: a much better one may exist."
        return f"A better plan may exist {limits}; if so, it {_advantage(problem, ratio, at_most=True)}."
    found = _advantage(problem, result.best / result.objective)
    if result.bound is None or ratio is None:
        return f"A better plan was found, which {found}. Nothing is proven about still better ones."
    if result.bound >= result.best * (1 - OPTIMAL_GAP):
        return f"The best plan{precise} {limits} {found}."
    return f"A better plan was found, which {found}. The best one {_advantage(problem, ratio, at_most=True)}."


def standing(result: Appraisal) -> str:
    if result.status is Status.INFEASIBLE:
        return f"This plan will not do: {'; '.join(violations(result))}."
    objective = result.problem.objective
    if objective.at_most is None:
        return _rivals(result)
    demand = f"the factor of {objective.within:g}" if objective.within else "the precision"
    judged = _measure(result.problem) + _scope(result.problem)
    return f"The plan reaches {demand} that you ask for{judged}. {_rivals(result)}"
