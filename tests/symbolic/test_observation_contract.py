"""What every member of OBSERVATIONS must meet: each fact that it declares is tested against its information."""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pyomo.core as pyo
import pytest
import sympy as sp
from pilot_tests import EXAMPLES, NOISY, PATH, RANDOM_DRIFT, RANDOM_RATE, problem

import adtopt
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.models.algebra import PyomoAlgebra
from adtopt.formulations.problem.information import assembled
from adtopt.solvers.affine import Affine
from adtopt.symbolic.observations import OBSERVATIONS
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.inspected_life import InspectedLife
from adtopt.symbolic.observations.mixed_readings import MixedReadings
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.observations.withdrawal import Withdrawal
from adtopt.symbolic.program import NUMPY, dot, evaluate
from adtopt.symbolic.terms import Increment, Step


def with_clock(example, clock):
    parameters = {name: value for name, value in example["parameters"].items() if name != "q"}
    return example | {"model": example["model"] | {"clock": clock}, "parameters": parameters}


# The facts depend on more than the class of the law.
MODELS = EXAMPLES | {
    "straight Gamma": with_clock(EXAMPLES["Gamma"], "t"),
    "straight NoisyWiener": with_clock(NOISY, "t"),
    "straight RandomDrift": with_clock(RANDOM_DRIFT, "t"),
    "straight RandomRate": with_clock(RANDOM_RATE, "exp(a + b*x) * t"),
    "kinked path": PATH | {"model": PATH["model"] | {"path": "max(beta * exp(b*x) * t^q, 0.5)"}},
}
INSPECTED_LIVES = ("Weibull", "Lognormal", "LogLogistic", "Wiener", "Gamma")  # it asks a law only for its lifetime
WITHDRAWN = ("Wiener", "straight Gamma", "InverseGaussian", "exact Tweedie")
LOW_THRESHOLD = 3.0  # about half of the units pass it between the first and the last of the times
TIMES = (1.0, 3.0, 4.0, 8.0)
LATE = 40.0  # a good share of the units has failed by then, under every law


class Member:
    def __init__(self, kind, name):
        self.problem = loaded(name, LOW_THRESHOLD) if issubclass(kind, Withdrawal) else loaded(name)
        self.observation = kind(self.problem.model)
        self.identity = np.eye(self.observation.size)

    def step(self, times=TIMES, x=0.9, length=None):
        increments = [Increment(None, times[0]), *(Increment(a, b - a) for a, b in pairwise(times))]
        length = length or (LATE if self.observation.rises_with_duration else times[-1])
        return Step(self.problem.values({"x": x}), increments, length, length)

    def information(self, *steps):
        return assembled(self.observation.terms(steps), self.identity)[..., 0]

    def of_increments(self, *increments):
        return self.information(replace(self.step(), increments=increments))

    def bounding(self, *steps):
        """What bounds rest on: the information, or the bread of a sandwich."""
        size = len(self.problem.parameters)
        return self.information(*steps)[:size, :size]

    def entries(self, step, algebra=NUMPY):
        """The diagonal of the information, in any algebra."""
        if self.observation.integration_work:
            factored = self.observation.factored([step], algebra)
            if factored is None:
                return [Affine.between(-np.inf, np.inf)] * len(self.identity)
            columns = list(zip(*factored.gradients, strict=True))
            terms = [replace(term, vector=[dot(term.vector, column) for column in columns]) for term in factored.terms]
        else:
            terms = self.observation.terms([step], algebra)
        return [sum(algebra.total(diagonal(term, i)) for term in terms) for i in range(len(self.identity))]


def diagonal(term, i):
    return term.weight * (term.vector[i] * term.partner[i] if term.partner else term.vector[i] ** 2)


@cache
def loaded(name, threshold=None):
    example = MODELS[name]
    return adtopt.load(example | {"model": example["model"] | {"threshold": threshold}} if threshold else example)


member_of = cache(Member)


def members(having=lambda observation: True):
    """Every observation of every model that it suits."""
    return [
        pytest.param(member_of(kind, name), id=f"{kind.__name__}, {name}")
        for kind in OBSERVATIONS
        for name in MODELS
        if kind is not InspectedLife or name in INSPECTED_LIVES
        if not issubclass(kind, Withdrawal) or name in WITHDRAWN
        if kind.suits(loaded(name).model) and having(member_of(kind, name).observation)
    ]


def for_members(having=lambda observation: True):
    return pytest.mark.parametrize("member", members(having))


def of_readings(observation):
    return not observation.sees_failures


def inspected(observation):
    return not observation.integration_work


def least_change(after, before):
    """The least eigenvalue of the difference, on the scale of the two diagonals."""
    scale = np.sqrt(np.diag(after) + np.diag(before)) + 1e-300
    return np.linalg.eigvalsh((after - before) / scale / scale[:, None])[0]


def same(one, other, tolerance=1e-7):
    return min(least_change(one, other), least_change(other, one)) > -tolerance


def test_every_fact_has_a_test_and_every_observation_a_member():
    facts = {name for name, value in vars(Observation).items() if isinstance(value, property)} - {"size", "estimator"}
    tests = " ".join(name for name in globals() if name.startswith("test_"))
    assert {fact for fact in facts if fact not in tests} == set()
    assert {type(one.values[0].observation) for one in members()} == set(OBSERVATIONS)


@for_members()
def test_additive_if_and_only_if_the_increments_add_up(member):
    step = member.step()
    apart = sum(map(member.of_increments, step.increments))
    assert same(member.information(step), apart) == member.observation.additive


@for_members()
def test_an_additive_bound_is_additive_and_never_less(member):
    bound = member.observation.additive_bound
    if bound is None:
        assert not member.observation.additive
        return
    assert bound.additive
    for steps in ([member.step()], [member.step((0.1, 0.2, 30.0))], [member.step(x=0.2), member.step()]):
        if steps[1:] and member.observation.sees_failures:  # a life test has no steps
            continue
        most = assembled(bound.terms(steps), member.identity)[..., 0]
        assert least_change(most, member.information(*steps)) > -1e-9


@for_members()
def test_stationary_if_and_only_if_equal_gaps_add_equal_information(member):
    thrice = member.information(member.step((2.0, 4.0, 6.0)))
    assert same(thrice, 3 * member.information(member.step((2.0,)))) == member.observation.stationary


@for_members(inspected)
def test_repeating_if_and_only_if_a_count_stands_for_equal_increments(member):
    step = member.step((2.0, 4.0, 6.0))
    counted = replace(step, increments=[Increment(None, 2.0, 3.0)])
    assert same(member.information(step), member.information(counted)) == member.observation.repeating


@for_members(inspected)
def test_sequential_if_and_only_if_increments_cannot_be_given_as_an_array(member):
    ends = np.array(TIMES)[:, None]
    together = member.of_increments(
        Increment(None, TIMES[0]), Increment(ends[:-1], np.diff(ends, axis=0), ends[1:] ** 0)
    )
    assert same(member.information(member.step()), together) != member.observation.sequential


@for_members()
def test_sees_failures_if_and_only_if_watching_the_lifetime_tells_no_less(member):
    if not FailureTime.suits(member.problem.model) or member.problem.model.life_test_obstacle:
        assert not member.observation.sees_failures
        return
    step = member.step((*TIMES, LATE))
    size = len(member.problem.parameters)
    watched = assembled(FailureTime(member.problem.model).terms([step]), np.eye(size))[..., 0]
    assert (least_change(watched, member.bounding(step)) > -1e-6) == member.observation.sees_failures


@for_members(inspected)
def test_a_further_inspection_never_hurts(member):
    for count in range(1, len(TIMES)):
        before = member.bounding(member.step(TIMES[:count]))
        assert least_change(member.bounding(member.step(TIMES[: count + 1])), before) > -1e-9
    with_baseline = member.observation.terms([replace(member.step(), baseline=True)])
    size = len(member.problem.parameters)
    assert (
        least_change(assembled(with_baseline, member.identity)[:size, :size, 0], member.bounding(member.step())) > -1e-9
    )


@for_members(inspected)
def test_hurt_by_inspections_if_and_only_if_one_between_two_others_can_lose_information(member):
    without = member.bounding(member.step((4.0, 30.0)))
    change = least_change(member.bounding(member.step((4.0, 8.0, 30.0))), without)
    assert (change < -1e-9) == member.observation.hurt_by_inspections


def test_limits_inspections_if_and_only_if_many_readings_are_refused():
    law = replace(loaded("MixedEffects").model, measurement_variance=sp.S.Zero)
    noiseless = copy(member_of(MixedReadings, "MixedEffects"))
    noiseless.observation = MixedReadings(law)
    assert noiseless.observation.limits_inspections
    with pytest.raises(adtopt.InputError, match="without gauge noise"):
        noiseless.information(noiseless.step())
    for one in members(inspected):
        (member,) = one.values
        assert not member.observation.limits_inspections
        assert np.isfinite(member.information(member.step())).all()


@for_members(inspected)
def test_an_increment_with_a_count_of_zero_adds_nothing(member):
    *first, last = member.step().increments
    assert same(member.of_increments(*first, replace(last, count=0.0)), member.of_increments(*first))


@for_members(lambda observation: of_readings(observation) and not observation.law.step_stress_obstacle({"x"}))
def test_a_further_increment_in_an_early_step_can_hurt_if_and_only_if_sequential(member):
    if isinstance(member.observation, Withdrawal):  # it is told whether there are steps
        member = copy(member)
        member.observation = replace(member.observation, stepped=True)
    last = member.step((1.0, 2.0), x=0.2)
    fewer = member.bounding(member.step(TIMES[:1], length=TIMES[-1]), last)
    more = member.bounding(member.step(TIMES), last)
    assert (least_change(more, fewer) < -1e-9) == member.observation.sequential


@for_members()
def test_rises_with_duration_if_and_only_if_a_longer_test_never_loses(member):
    """The inspections are spread over the longer time, as they are where the duration is a decision."""
    steps = [member.step((end / 2, end), length=end) for end in np.geomspace(LATE / 4, LATE * 4, 5)]
    changes = [least_change(after, before) for before, after in pairwise(map(member.information, steps))]
    if member.observation.rises_with_duration:
        assert min(changes) > -1e-6
    elif not member.problem.model.linear_in_time:  # a curved clock is the reason for denying it
        assert min(changes) < -1e-6


@for_members()
def test_a_sandwich_has_a_bread_a_meat_and_a_count_and_nothing_else_has(member):
    size = len(member.problem.parameters)
    total = member.information(member.step()) + member.information(member.step(x=0.3))
    assert least_change(total, 0 * total) > -1e-9
    assert len(total) == (2 * size + 1 if member.observation.sandwich else size)
    scatter = member.observation.scatter(member.problem.use_values(), {"x"})
    if not member.observation.sandwich:
        assert not scatter.any()
        return
    assert total[-1, -1] == 2
    assert not total[:size, size:].any()
    assert not total[-1, :-1].any()
    inverse = np.linalg.inv(total[:size, :size])
    assert least_change(inverse @ total[size:-1, size:-1] @ inverse, scatter / 2 + inverse) > -1e-9
    assert scatter.any() == member.problem.model.linear


@for_members(lambda observation: not observation.integration_work)
def test_accurate_in_models_if_pyomo_gives_the_numbers_and_elementary_if_it_needs_no_python(member):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.9)
    algebra = PyomoAlgebra(model)
    step = replace(member.step(), values=member.problem.values({"x": model.x}, algebra=algebra))
    in_model = list(map(pyo.value, member.entries(step, algebra)))
    numbers = np.diag(member.information(member.step()))
    assert np.allclose(in_model, numbers, rtol=1e-7, atol=0) == member.observation.accurate_in_models
    assert any(model.component_objects(pyo.ExternalFunction)) != member.observation.elementary


def enclosed(member, step):
    with np.errstate(all="ignore"):
        entries = list(map(Affine.of, member.entries(step, ENCLOSING)))
    return np.array([[np.ravel(end)[0] for end in entry.bounds] for entry in entries]).T


@for_members()
def test_no_enclosure_obstacle_if_and_only_if_a_range_of_stress_is_enclosed(member):
    x = Affine.variable(0, np.array([0.89]), np.array([0.91]))
    low, high = enclosed(member, replace(member.step(), values=member.problem.values({"x": x}, algebra=ENCLOSING)))
    assert np.isfinite(high).all() == (member.observation.enclosure_obstacle is None)
    for inside in (0.89, 0.903, 0.91):
        numbers = np.diag(member.information(member.step(x=inside)))
        assert not np.any((numbers * (1 + 1e-12) < low) | (numbers * (1 - 1e-12) > high))


@for_members(lambda observation: inspected(observation) and not observation.sandwich)
def test_needs_least_gap_if_and_only_if_gaps_down_to_zero_have_no_enclosure(member):
    gap = Affine.variable(0, np.array([0.0]), np.array([1e-3]))
    high = enclosed(member, replace(member.step(), increments=[Increment(None, gap), Increment(gap, gap)]))[1]
    assert np.isfinite(high).all() != bool(member.observation.needs_least_gap or member.observation.enclosure_obstacle)


@for_members()
def test_integration_work_if_and_only_if_there_are_slopes(member):
    step = member.step()
    if not member.observation.integration_work:
        with pytest.raises(NotImplementedError):
            member.observation.slopes(step, "x")
        return
    shift = 1e-3
    neighbours = {
        "x": [member.step(x=0.9 + change) for change in (shift, -shift)],
        "t": [member.step(length=LATE + change) for change in (shift, -shift)],
    }
    scale = np.sqrt(np.diag(member.information(step))) + 1e-300
    for name, (above, below) in neighbours.items():
        difference = (member.information(above) - member.information(below)) / (2 * shift)
        slope = assembled(member.observation.slopes(step, name), member.identity)[..., 0]
        assert slope / scale / scale[:, None] == pytest.approx(difference / scale / scale[:, None], rel=1e-2, abs=1e-4)


@for_members(of_readings)
def test_a_model_that_can_be_fitted_is_not_called_unidentifiable(member):
    total = member.bounding(member.step()) + member.bounding(member.step(x=0.3))
    assert least_change(total, 0 * total) > 1e-9
    assert member.observation.unidentifiable(frozenset("x")) == ()


def test_an_unidentifiable_change_carries_no_information():
    model = PATH["model"] | {"path": "beta * exp(a + b*x) * t^q"}
    twins = adtopt.load(problem(model, PATH["parameters"] | {"a": 0.3}))
    (hidden,) = twins.observation.unidentifiable(frozenset("x"))
    values = twins.values({"x": 0.9})
    direction = np.array(
        [evaluate(hidden.direction[name], values) if name in hidden.direction else 0 for name in twins.parameters]
    )
    terms = twins.observation.terms([Step(values, [Increment(None, 2.0), Increment(2.0, 3.0)], 5.0, 5.0)])
    bread = assembled(terms, np.eye(twins.observation.size))[:4, :4, 0]
    assert np.abs(bread @ direction).max() < 1e-12 * bread.max() * np.abs(direction).max()
