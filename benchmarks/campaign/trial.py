"""One problem of the campaign: solved, searched again from another seed, boxed, and held against a related problem."""

import math
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import adtopt
from adtopt.formulations.problem.assess import target_of
from adtopt.solvers.outcome import Limits
from campaign import laws
from campaign.problems import Draw, Spelling
from campaign.subproblems import subproblems_keep_plans

LAWS = (
    "more",
    "more",
    "more",
    "rescaled",
    "rescaled",
    "reordered",
    "rewritten",
    "solver",
    "branching",
    "price",
    "price",
)
SOLVERS = ("ipopt", "oa", "bb", "scip")
_CONFIRMED = 4  # one problem in so many is proven again by a second route
_MOST_EFFORT = 30  # increments in a plan of a model that is spelt out for another solver


@dataclass
class Trial:
    seed: int
    law: str = "none"
    status: str = "crashed"
    gap: float | None = None
    confirmed_by: str | None = None
    searches: list[str] = field(default_factory=list)
    plans_boxed: int = 0
    seconds: float = 0.0
    faults: list[str] = field(default_factory=list)


def trial_of(seed: int, seconds: float) -> Trial:
    """`seconds` is the time limit of each solve."""
    trial, began = Trial(seed), time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            trial.faults.extend(_faults(trial, seconds))
    except Exception:
        trial.faults.append(traceback.format_exc(limit=-4))
    trial.seconds = time.perf_counter() - began
    return trial


def _faults(trial: Trial, seconds: float) -> Iterator[str]:
    random, document = np.random.default_rng([trial.seed, 1]), Draw(trial.seed).document
    law, cheapest, keeps_budget = random.choice(LAWS), random.random() < 0.15, random.random() < 0.5
    worst = document.get("uncertainty", {}).get("robust") == "worst"
    at_most = _reachable_precision(document, trial.seed) if cheapest and not worst else None
    document = _cheapest(document, at_most, keeps_budget)
    first = laws.answer_to(document, seconds, confirm=trial.seed % _CONFIRMED == 0)
    trial.status = first.status
    trial.confirmed_by = first.confirmed_by
    if first.fault:
        yield first.fault
    if first.problem is not None:
        trial.gap = 1 - first.bound / first.objective if first.bound else None
        incumbent = laws.searcher(first.problem, trial.seed + 1)
        points, values = laws.some_plans(incumbent, seconds / 5)
        trial.plans_boxed = len(values)
        if len(values):
            yield from laws.bound_holds(first, values.min(), "another seed's plan")
            yield from laws.boxes_keep_plans(incumbent, points, values, random)
            if law == "price":
                yield from subproblems_keep_plans(incumbent, points, values, Limits().within(3 * seconds))
        for name, alone in laws.answers_by_structure(first.problem, trial.seed, seconds):
            trial.searches.append(name)
            yield from (f"{name}: {fault}" for fault in laws.bound_holds(alone, first.objective, "the first plan"))
        if law == "solver" and not _is_small(incumbent.relaxation.formulation.evaluator):
            law = "more"
    if worst:  # its objective is measured against plans that each run finds for itself
        return
    trial.law = str(law)
    if law == "price":
        return
    if law == "more":
        second = laws.answer_to(laws.widened(document, random), seconds)
        yield from (f"with more allowed, {fault}" for fault in laws.bound_holds(second, first.objective, "a plan"))
    elif law == "branching":
        second = laws.answer_by_branching(incumbent, 2 * seconds) if first.problem else first
        yield from laws.bound_holds(second, first.objective, "the first plan")
    elif law == "solver":
        trial.law = str(random.choice(SOLVERS))
        second = laws.answer_to(document, seconds, trial.law) if first.problem else first
        yield from laws.same_optimum(first, second)
    else:
        twin = Draw(trial.seed, _spelling(law, random))
        second = laws.answer_to(_cheapest(twin.document, at_most and at_most * twin.ratio, keeps_budget), seconds)
        yield from laws.same_optimum(first, second, twin.spelling.money if at_most else twin.ratio)
        if first.status.startswith("refused") != second.status.startswith("refused"):
            yield f"the problem is {first.status}, and its twin {second.status}"
    if second.fault:
        yield f"twin: {second.fault}"


def _spelling(law: str, random: np.random.Generator) -> Spelling:
    if law != "rescaled":
        return Spelling(reordered=law == "reordered", rewritten=law == "rewritten")
    return Spelling(
        time=float(random.choice([3600, 86400, 1e-4, 1e-9])),
        money=float(random.choice([1e-9, 1e-3, 1e6])),
        stress=float(random.choice([1e-9, 1e-3, 1e6])),
    )


def _reachable_precision(document: dict, seed: int) -> float | None:
    try:
        _, values = laws.some_plans(laws.searcher(adtopt.load(document), seed), 0.0)
    except (adtopt.InputError, adtopt.NoPlanError):
        return None
    return float(f"{values.min() * 1.1:.3g}") if len(values) else None


def _cheapest(document: dict, at_most: float | None, keeps_budget: bool) -> dict:
    if at_most is None:
        return document
    cost = {key: value for key, value in document["cost"].items() if keeps_budget or key != "budget"}
    wanted = {"at_most": at_most}
    if document["objective"].get("target") == "quantile" and keeps_budget and "uncertainty" not in document:
        life, _ = target_of(adtopt.load(document))
        wanted = {"within": math.exp(min(2 * math.sqrt(at_most) / life, 50))}
    return document | {"objective": document["objective"] | wanted, "cost": cost}


def _is_small(evaluator) -> bool:
    space = evaluator.space
    longest = 1 if space.observation.repeating else max(ranges.inspections.high for ranges in space.group_ranges)
    return len(space.axes) <= 16 and longest * len(space.group_ranges) * len(space.problem.scenarios) <= _MOST_EFFORT
