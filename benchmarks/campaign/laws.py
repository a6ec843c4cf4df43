"""Laws that every answer obeys, however early its search was stopped. Each function yields the faults it finds."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import adtopt
from adtopt.formulations.designs.keys import MAX_GROUPS, MAX_INSPECTIONS, MAX_VALUES
from adtopt.formulations.models.forms import formulation_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.search import planning
from adtopt.formulations.search.confirmation import confirmed
from adtopt.formulations.search.optimise import faults_of, objective_of
from adtopt.formulations.search.route import SEARCHES
from adtopt.formulations.search.structure import searchable
from adtopt.formulations.tolerances import CONTRADICTION
from adtopt.solvers.boxes import Boxes
from adtopt.solvers.incumbent import Incumbent
from adtopt.solvers.outcome import Limits, Stop
from adtopt.solvers.spatial import Search

_PLANS = 24  # around which boxes are drawn; fewer where plans are dear


@dataclass(frozen=True)
class Answer:
    """The optimum lies from `bound` to `objective`. Both are ∞ if it is proven that there is no plan."""

    status: str
    objective: float = math.inf
    bound: float = 0.0
    fault: str | None = None
    problem: Problem | None = None
    confirmed_by: str | None = None


def answer_to(document: dict, seconds: float, solver: str = "auto", confirm: bool = False) -> Answer:
    """Without the further solves by which `solve` explains a failure."""
    try:
        problem = planning.with_references(adtopt.load(document), Limits().within(seconds))
        formulation = planning.formulated(problem, solver, Limits().within(seconds), lazy=solver == "auto")
        solution = planning.solved(formulation, solver, Limits(gap=1e-6).within(seconds))
        if confirm:
            solution = confirmed(solution, Limits().within(4 * seconds))
    except adtopt.InputError as error:
        return Answer(f"refused: {error}")
    except adtopt.NoPlanError as error:
        if getattr(error, "stop", Stop.INFEASIBLE) is Stop.INFEASIBLE:
            return Answer("infeasible", bound=math.inf)
        return Answer("no plan found", fault=str(error) if "check" in str(error) and solver == "auto" else None)
    fault = next((note for note in solution.notes if "withheld" in note), None)
    bound, second = solution.bound or 0.0, solution.certificate.confirmed_by
    return Answer(str(solution.status), solution.objective, bound, fault, problem, second)


def bound_holds(bounded: Answer, objective: float, what: str) -> Iterator[str]:
    if bounded.bound > objective * (1 + CONTRADICTION):
        yield f"the bound {bounded.bound:.9g} is above {what}, {objective:.9g}"


def same_optimum(first: Answer, second: Answer, ratio: float = 1.0) -> Iterator[str]:
    """The second problem's objective is `ratio` times the first's."""
    yield from bound_holds(first, second.objective / ratio, "the twin's plan")
    yield from (f"twin: {fault}" for fault in bound_holds(second, first.objective * ratio, "the first plan"))


def widened(document: dict, random: np.random.Generator) -> dict:
    """A problem that allows every plan of this one, and more in one respect."""
    wider = copy.deepcopy(document)
    design, cost, ways = wider["design"], wider["cost"], []
    if "budget" in cost:
        ways.append((cost, "budget", cost["budget"] * random.choice([1.01, 1.3])))
    if isinstance(design.get("groups"), int):
        ways += [(design, "groups", min(design["groups"] + more, MAX_GROUPS)) for more in (1, 6, 7, 20)]
    for key in ("units", "total_units", "total_measurements", "region"):
        ways += [(design, key, None)] if key in design else []
    for key in ("inspections", "interval", "duration"):
        if isinstance(allowed := design.get(key), dict) and 0 < allowed.get("max", 0) != MAX_INSPECTIONS:
            ways.append((allowed, "max", 2 * allowed["max"]))
    for name, table in wider["stress"].items():
        levels = table.get("values") or [table["min"], table["max"]]
        if "values" in table and len(levels) < MAX_VALUES:
            ways.append((table, "values", [*levels, (levels[0] + levels[1]) / 2]))
        if "values" in table or "step" in table:
            plain = {key: value for key, value in table.items() if key not in ("values", "step")}
            ways.append((wider["stress"], name, plain | {"min": levels[0], "max": levels[-1]}))
    if ways:
        table, key, value = ways[random.integers(len(ways))]
        table[key] = value
        if value is None:
            del table[key]
    return wider


def searcher(problem: Problem, seed: int) -> Incumbent:
    incumbent = searchable(formulation_of(problem, lazy=True).evaluator)
    incumbent.relaxation.heuristic.random = np.random.default_rng(seed)
    return incumbent


def answer_by_branching(incumbent: Incumbent, seconds: float) -> Answer:
    """With next to no heuristic, so that all the time goes into branching, and a lost plan is not found otherwise."""
    structure = incumbent.relaxation
    structure.explore = lambda starts, constraints, limits: structure.heuristic.fresh(8, constraints)
    incumbent.polish = lambda point, limits: None
    if not structure.formulation.has_enough_groups:
        return Answer("no bound")
    outcome = Search(incumbent, Limits(gap=1e-6).within(seconds)).run()
    return Answer(str(outcome.stop), bound=math.inf if outcome.stop is Stop.INFEASIBLE else outcome.bound or 0.0)


def answers_by_structure(problem: Problem, seed: int, seconds: float) -> Iterator[tuple[str, Answer]]:
    """Of each search that is made for this structure, alone. In a short solve it may hardly get its turn."""
    evaluator = formulation_of(problem, lazy=True).evaluator
    for kind in SEARCHES if problem.design.whole_units else ():
        if kind.suits(evaluator):
            incumbent = searcher(problem, seed)
            incumbent.offer(incumbent.relaxation.heuristic.fresh(8, incumbent.constraints))
            outcome = kind(incumbent.relaxation.formulation.evaluator).run(incumbent, Limits(gap=1e-6).within(seconds))
            yield kind.name, Answer(str(outcome.stop), bound=math.inf if outcome.infeasible else outcome.bound or 0.0)


def some_plans(incumbent: Incumbent, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Random and improved points that the verdict allows, with their objectives by the verdict."""
    structure, constraints = incumbent.relaxation, incumbent.constraints
    space, count = structure.space, min(_PLANS, structure.batch)
    points = structure.heuristic.fresh(count, constraints)
    improved = structure.explore(points[:, :1], constraints, Limits().within(seconds))
    points = np.concatenate([improved[:, :2], points], axis=1)
    points = points[:, constraints.violation(points) == 0]
    points = points[:, np.argsort(structure.objective(points))[: max(count // 3, 2)]]
    values = []
    for point in points.T:
        plan = space.plan(point)
        # A plan drops a used group without units. Its own point, which does not pay for that group, is another.
        own = len(plan.groups) == sum(space.at(point)["used", g] for g in space.groups)
        values.append(objective_of(space.problem, plan) if own and not faults_of(space.problem, plan) else math.inf)
    allowed = np.isfinite(values)
    return points[:, allowed], np.array(values)[allowed]


def boxes_keep_plans(
    incumbent: Incumbent, points: np.ndarray, values: np.ndarray, random: np.random.Generator
) -> Iterator[str]:
    """Through propagation, bounding, and propagation again. A plan's twin in an unused group's choices will do."""
    structure, constraints = incumbent.relaxation, incumbent.constraints
    copies = max(min(_PLANS, structure.batch) // len(values), 1)
    points, values = np.tile(points, copies), np.tile(values, copies)
    boxes = _boxes_around(incumbent, points, random)
    if len(propagated := constraints.shrink(boxes)) < len(boxes) or not _hold(propagated, points).all():
        yield "propagation cuts off a plan"
        return
    raw = random.random(len(values)) < 0.5  # the search may bound a box before propagation has finished with it
    boxes = Boxes(np.where(raw, boxes.low, propagated.low), np.where(raw, boxes.high, propagated.high), boxes.bound)
    cutoff = np.median(values) * (1 + 10 * CONTRADICTION)
    rows = constraints.linearised(structure.unlinearised)(boxes.variables())
    reduced = structure.bound(boxes, rows, cutoff, None).boxes.snapped(incumbent.axes)
    better = values * (1 + CONTRADICTION) < cutoff
    if np.any(false := better & (reduced.bound > values * (1 + CONTRADICTION))):
        yield f"a box's bound {reduced.bound[false][0]:.9g} is above a plan in it, {values[false][0]:.9g}"
    matters = ~_idle(structure.space, points)
    if not _hold(reduced, points)[matters & better].all():
        yield "bounding cuts off a plan"
    elif len(constraints.shrink(reduced[better])) < better.sum():
        yield "after bounding, propagation finds a box with a plan empty"


def _boxes_around(incumbent: Incumbent, points: np.ndarray, random: np.random.Generator) -> Boxes:
    """From tiny to the whole space. Of an unused group's chosen times the fewest and earliest are kept, so a box has
    that twin of its plan too."""
    root, space = Boxes.whole(incumbent.axes), incumbent.relaxation.space
    names = np.array([key[0] for key in space.keys], str).reshape(-1, 1)
    size = np.where((names == "stress") | (points == 0), root.high - root.low, np.abs(points))
    reach = 10 ** random.uniform(-3, 1.5, points.shape[1]) * size
    below, above = (reach * random.random(points.shape) * (random.random(points.shape) < 0.7) for _ in range(2))
    earliest = root.low.copy()
    scheduling = np.zeros(names.shape, bool)
    for timetable in space.timetables:
        timetable.arrange(earliest)
        scheduling[timetable.rows] = True
    twins = np.where(scheduling & _idle(space, points), earliest, points)
    low = np.minimum.reduce([np.maximum(points - below, root.low), points, twins])
    high = np.maximum.reduce([np.minimum(points + above, root.high), points, twins])
    return Boxes(low, high, np.full(points.shape[1], -np.inf)).snapped(incumbent.axes)


def _idle(space, points: np.ndarray) -> np.ndarray:
    """Which entries are an unused group's stresses or schedule."""
    idle = np.zeros(points.shape, bool)
    for row, (name, g, *_) in enumerate(space.keys):
        if name not in ("used", "units", "increments") and ("used", g) in space.row:
            idle[row] = points[space.row["used", g]] == 0
    return idle


def _hold(boxes: Boxes, points: np.ndarray) -> np.ndarray:
    slack = 1e-9 * np.abs(points)
    return (boxes.low - slack <= points) & (points <= boxes.high + slack)
