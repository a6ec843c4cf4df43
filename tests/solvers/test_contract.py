"""What every solver promises, on models that have nothing to do with degradation."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from adtopt.solvers import registry
from adtopt.solvers.compiled import CompiledModel, declare_convex
from adtopt.solvers.ipopt import Ipopt
from adtopt.solvers.outcome import Limits, Stop, UnsupportedModelError

BRANCHING = ["auto", "spatial", "bb", "oa"]


def allocation(seed, scale=1.0):
    """Minimise a sum of a / n under a knapsack: convex, with whole n. Also returns the optimum."""
    random = np.random.default_rng(seed)
    worth, price = scale * random.uniform(1, 9, 3), random.uniform(1, 4, 3)
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, bounds=(1, 12))
    m.budget = pyo.Constraint(expr=sum(price[i] * m.n[i] for i in range(3)) <= 31)
    m.objective = pyo.Objective(expr=sum(worth[i] / m.n[i] for i in range(3)))
    declare_convex(m)
    plans = np.array(list(itertools.product(range(1, 13), repeat=3)))
    return m, (worth / plans[plans @ price <= 31]).sum(axis=1).min()


def two_valleys():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3), initialize=2)
    m.objective = pyo.Objective(expr=5 + (m.x**2 - 4) ** 2 + m.x)
    x = np.linspace(-3, 3, 600_001)
    return m, (5 + (x**2 - 4) ** 2 + x).min()


@pytest.mark.parametrize("solver", BRANCHING)
@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, 1e-7), (2, 1e6)])
def test_a_convex_minlp_is_solved_at_any_scale(solver, seed, scale):
    model, best = allocation(seed, scale)
    outcome = registry.solve(solver, model, Limits(gap=1e-5))
    assert outcome.stop is Stop.CLOSED
    assert pyo.value(model.objective) == pytest.approx(outcome.objective) == pytest.approx(best, rel=1e-9)
    assert best * (1 - 1e-5) <= outcome.bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("solver", BRANCHING)
def test_a_maximum_under_a_curved_constraint(solver):
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(0, 10)), pyo.Var(domain=pyo.Integers, bounds=(0, 10))
    m.disc = pyo.Constraint(expr=m.x**2 + m.k**2 <= 30)
    m.objective = pyo.Objective(expr=m.x + 2 * m.k, sense=pyo.maximize)
    declare_convex(m)
    outcome, best = registry.solve(solver, m, Limits(gap=1e-5)), 10 + math.sqrt(5)
    assert outcome.objective == pytest.approx(best, rel=1e-5)
    assert best * (1 - 1e-9) <= outcome.bound <= best * (1 + 2e-5)
    assert m.k.value == 5


@pytest.mark.parametrize("solver", BRANCHING)
def test_infeasibility_is_reported(solver):
    model, _ = allocation(0)
    model.odd = pyo.Constraint(expr=2 * model.n[0] == 7)
    outcome = registry.solve(solver, model, Limits())
    assert (outcome.stop, outcome.objective) == (Stop.INFEASIBLE, None)


@pytest.mark.parametrize("solver", ["bb", "ipopt"])
def test_a_local_optimum_is_no_bound(solver):
    model, best = two_valleys()
    outcome = registry.solve(solver, model, Limits())
    assert outcome.objective > best + 1
    assert (outcome.stop, outcome.bound) == (Stop.LOCAL, None)


def test_outer_approximation_refuses_what_is_not_convex():
    with pytest.raises(UnsupportedModelError, match="convex"):
        registry.solve("oa", two_valleys()[0], Limits())


def test_spatial_branching_finds_the_deeper_valley():
    model, best = two_valleys()
    outcome = registry.solve("auto", model, Limits())
    assert outcome.stop is Stop.CLOSED
    assert outcome.bound <= best
    assert outcome.objective == pytest.approx(best)


@pytest.mark.parametrize("solver", [*BRANCHING, "ipopt"])
@pytest.mark.parametrize("stop", [Stop.TIME_LIMIT, Stop.INTERRUPTED])
def test_a_limit_ends_the_solve_with_a_true_bound(solver, stop):
    (model, best), limits = allocation(3), Limits().within(0 if stop is Stop.TIME_LIMIT else 100)
    if stop is Stop.INTERRUPTED:
        limits.interrupt.set()
    outcome = registry.solve(solver, model, limits)
    assert outcome.stop is stop
    assert outcome.bound is None or outcome.bound <= best


@pytest.mark.parametrize("name", ["auto", "spatial", "bb", "oa"])
def test_pyomo_knows_the_solvers(name):
    model, best = allocation(4)
    results = pyo.SolverFactory(f"adtopt.{name}").solve(model, options={"time_limit": 30, "gap": 1e-5})
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(best)


def test_derivatives_are_exact():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0.1, 5))
    a, b, c = m.x.values()
    m.shared = pyo.Expression(expr=pyo.sqrt(a * b) + pyo.log10(c))
    m.first = pyo.Constraint(expr=m.shared**2 / c - abs(a - 4) * pyo.cos(b) <= 9)
    m.second = pyo.Constraint(expr=2 * a - c == 1)
    m.objective = pyo.Objective(expr=pyo.exp(-m.shared) + a**b + pyo.log(c) * pyo.sin(a))
    compiled = CompiledModel(m)
    callbacks, x, weights = Ipopt(compiled)._callbacks, np.array([1.3, 0.7, 2.1]), np.array([0.4, -1.5, 2.0])

    def slopes(x):
        jacobian = np.zeros((2, 3))
        jacobian[callbacks.jacobianstructure()] = callbacks.jacobian(x)
        return np.vstack([callbacks.gradient(x), jacobian])

    def differences(function):
        return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]).T

    compiled.load(x)
    assert compiled.values(x)[:2] == pytest.approx([pyo.value(m.objective), pyo.value(m.first.body)])
    assert slopes(x) == pytest.approx(differences(compiled.values), abs=1e-7)
    hessian = np.zeros((3, 3))
    hessian[callbacks.hessianstructure()] = callbacks.hessian(x, weights[1:], weights[0])
    assert hessian == pytest.approx(np.tril(differences(lambda x: weights @ slopes(x))), abs=1e-7)
