"""The solvers by name. Importing this module also registers our own with Pyomo's SolverFactory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from adtopt.solvers.compiled import CompiledModel, declare_convex, objective_of
from adtopt.solvers.outcome import Limits, Outcome, Stop, UnsupportedModelError


@dataclass(frozen=True)
class Solver:
    """`module` is in this package, and imported on first use.

    One of ours has solve(model, limits). An adapter has prepare(model), which translates the model and returns a
    function of the limits.
    """

    module: str
    description: str
    forms: tuple[str, ...]  # the formulations that suit it, the best first
    needs: str | None = None  # the package behind an adapter. The extra that installs it has the solver's name.


SOLVERS = {
    "spatial": Solver("spatial", "spatial branch and bound", ("compact",)),
    "bb": Solver("branch", "branch and bound over Ipopt", ("convex", "compact")),
    "oa": Solver("outer", "outer approximation over HiGHS", ("convex",)),
    "ipopt": Solver("ipopt", "Ipopt through cyipopt", ("compact",)),
    "scip": Solver("scip", "SCIP", ("settings", "bilinear", "conic", "compact"), "pyscipopt"),
    "bonmin": Solver("bonmin", "Bonmin", ("convex", "compact"), "casadi"),
}

# How the names of Pyomo's global solvers begin. The bound of any other counts only on a convex model.
GLOBAL = ("baron", "couenne", "gurobi", "maingo", "appsi_maingo", "scip")


def forms_for(name: str) -> tuple[str, ...]:
    """Of Pyomo's solvers, a global one is given what SCIP is, and any other what Bonmin is."""
    if name == "auto":
        return SOLVERS["spatial"].forms
    return SOLVERS.get(name, SOLVERS["scip" if name.startswith(GLOBAL) else "bonmin"]).forms


def require(name: str) -> None:
    """Import the solver, or say why that cannot be done."""
    if name in SOLVERS:
        if (needs := SOLVERS[name].needs) and find_spec(needs) is None:
            raise UnsupportedModelError(f"it needs the package {needs}; install adtopt with its extra [{name}]")
        import_module(f"adtopt.solvers.{SOLVERS[name].module}")
    elif name != "auto" and not import_module("adtopt.solvers.installed").is_installed(name):
        raise UnsupportedModelError(
            f"there is no such solver; known: auto, {', '.join(SOLVERS)}, and any that Pyomo finds installed"
        )


def choose(model: Any) -> str:
    """What `auto` takes."""
    if hasattr(model, "relaxation"):
        return "spatial"
    compiled = CompiledModel(model)
    if not compiled.convex:
        return "spatial"
    return "oa" if compiled.integer.any() or compiled.linear.all() else "ipopt"


def prepare(name: str, model: Any) -> Callable[[Limits], Outcome]:
    """Hand the model to the solver. The function that is returned solves it."""
    name = choose(model) if name == "auto" else name
    require(name)
    if name not in SOLVERS:
        return import_module("adtopt.solvers.installed").prepare(model, name)
    module = import_module(f"adtopt.solvers.{SOLVERS[name].module}")
    return module.prepare(model) if SOLVERS[name].needs else partial(module.solve, model)


def solve(name: str, model: Any, limits: Limits) -> Outcome:
    return prepare(name, model)(limits)


_CONDITIONS = {
    Stop.CLOSED: TerminationCondition.optimal,
    Stop.INFEASIBLE: TerminationCondition.infeasible,
    Stop.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Stop.INTERRUPTED: TerminationCondition.userInterrupt,
}


class PyomoSolver:
    """One of our solvers behind Pyomo's classic interface. Options: time_limit, gap and convex."""

    def __init__(self, name: str, options: dict[str, Any] | None = None, **_: Any) -> None:
        self.name, self.options = name, dict(options or {})

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(self, model: Any, *, options: dict[str, Any] | None = None, tee: bool = False, **more: Any) -> Any:
        chosen = {"time_limit": more.pop("timelimit", math.inf), "gap": Limits.gap, "convex": None}
        given = self.options | (options or {}) | more
        if unknown := given.keys() - chosen.keys():
            raise ValueError(f"unknown option {min(unknown)!r}; known: {', '.join(chosen)}")
        settings = SimpleNamespace(**chosen | given)
        if settings.convex is not None:
            declare_convex(model, settings.convex)
        limits = Limits(gap=settings.gap).within(settings.time_limit)
        with limits.catching_interrupts():
            outcome = solve(self.name, model, limits)
        results, found = SolverResults(), outcome.objective is not None
        results.solver.name, results.solver.message = outcome.method, str(outcome.stop)
        results.solver.status = SolverStatus.ok if found else SolverStatus.warning
        otherwise = TerminationCondition.feasible if found else TerminationCondition.noSolution
        results.solver.termination_condition = _CONDITIONS.get(outcome.stop, otherwise)
        ends = (outcome.bound, outcome.objective)
        lower, upper = ends if objective_of(model).is_minimizing() else ends[::-1]
        results.problem.lower_bound = -math.inf if lower is None else lower
        results.problem.upper_bound = math.inf if upper is None else upper
        return results


for _name in ("auto", "spatial", "bb", "oa", "ipopt"):
    _description = SOLVERS[_name].description if _name in SOLVERS else "the best of adtopt's solvers for the model"
    SolverFactory.register(f"adtopt.{_name}", doc=_description)(partial(PyomoSolver, _name))
