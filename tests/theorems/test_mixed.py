"""Claims about linear mixed-effects paths. The bundled ones are checked with the others, in test_prove.py."""

import tomllib

import numpy as np
import pytest
import sympy as sp

import adtopt
from adtopt.cases.catalogue import bundled
from adtopt.formulations.problem.assess import criterion_of
from adtopt.formulations.problem.information import assembled, plan_terms
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Program
from adtopt.theorems.branch import Branch
from adtopt.theorems.instances import plan_at, problem_at
from adtopt.theorems.mixed_information import summary_of
from adtopt.theorems.read import read_theorem
from adtopt.theorems.read_model import reading_times
from adtopt.theorems.schema import TheoremDesignTable

RELIABILITY = {"criterion": "V", "target": "reliability", "time": 20}


def claim(path=None, parameters=None, **tables):
    """The bundled claim at single values, with another path or other tables."""
    document = tomllib.loads(bundled("theorems")["mixed-equal-shares"].read_text()) | tables
    document["model"]["path"] = path or document["model"]["path"]
    document["parameters"] |= parameters or {}
    return document


def at_its_values(document):
    theorem = read_theorem(document)
    values = {name: span.values[0] for name, span in theorem.spans.items()}
    return theorem, values, problem_at(theorem, values, listed=False)


def design(low, share):
    return [{"x": low, "weight": share}, {"x": 0.6, "weight": 0.1}, {"x": 1.0, "weight": 0.9 - share}]


@pytest.mark.parametrize(
    ("path", "schedule"),
    [
        ("start + (slope + c*x)*t", {"times": [0, 2, 4, 7]}),
        ("start + slope*exp(c*x/5)*t", {"inspections": 5, "interval": 1.5}),
        ("start + slope*t^(c*x/5)", {"times": [2, 3]}),
        ("start + (slope + c*x)*t", {"times": [3]}),
    ],
)
def test_the_information_is_the_planners(path, schedule):
    *_, problem = at_its_values(claim(path, design=schedule, objective={"criterion": "V", "target": "c"}))
    times = reading_times(TheoremDesignTable(**schedule), sp.S(schedule.get("interval")))
    values = {**problem.use_values(), "x": 0.7}
    unit = summary_of(problem.model, times, ["x"])
    own = 0
    for term in unit.mean_terms() + unit.variance_terms():
        weight, *vector = Program([term.weight, *term.vector])(values)
        own += weight * np.outer(vector, vector)
    plan = plan_at(problem, [{"x": 0.7, "weight": 1.0}])
    np.testing.assert_allclose(
        own, assembled(plan_terms(problem, plan), np.eye(len(own)))[..., 0], rtol=1e-9, atol=1e-9
    )


@pytest.mark.parametrize(
    ("path", "more", "objective", "power"),
    [
        (None, {}, {"criterion": "V", "target": "quantile", "p": 0.1}, 1),
        ("start + e*x + (slope + c*x)*t", {"e": 1}, RELIABILITY, 1),
        ("start + e*x + (slope + c*x)*t", {"e": 1}, {"criterion": "D"}, 4 / 8),
        ("start + slope*exp(c*x/5)*t", {}, RELIABILITY, 1),
        ("start + (slope + exp(c*x/5))*t", {}, {"criterion": "A"}, 1),
    ],
)
def test_the_planners_criterion_is_the_regressions_but_for_constants(path, more, objective, power):
    theorem, values, problem = at_its_values(claim(path, more, objective=objective))
    designs = [design(0.25, 0.7), design(0.4, 0.3), design(0.3, 0.1)]
    reduced = [Branch.whole(theorem).dual(values, groups).criterion()[0] ** power for groups in designs]
    true = [criterion_of(problem, plan_at(problem, groups)) for groups in designs]
    slope, constant = np.polyfit(reduced[:2], true[:2], 1)
    assert slope > 0
    assert constant > -1e-7 * true[0]
    assert true[2] == pytest.approx(constant + slope * reduced[2], rel=1e-7)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"path": "start + exp(slope + c*x)*t"}, "not linear in its random coefficients"),
        ({"design": {"inspections": 2}}, "tell apart s0, s1, rho, gauge"),
        ({"parameters": {"b": -1}}, "quantile of the lifetime"),
    ],
)
def test_a_claim_that_is_out_of_reach_or_empty_is_refused(change, reason):
    with pytest.raises(InputError, match=reason):
        adtopt.prove(claim(**change))
