"""Activation energies are held against the closed forms of models whose parameters have other names."""

import numpy as np
import pilot_tests
import pytest

import adtopt
from adtopt.formulations.advice.activation import activation_energies
from adtopt.show.activation import sentences

OVEN = {"oven": {"unit": "°C", "use": 40, "min": 60, "max": 120, "scale": "arrhenius", "symbol": "x"}}
EV = 8.617333262e-5 / (1 / 313.15 - 1 / 393.15)  # for each unit of the slope in x
B, Q = 1.2, 0.8


def energies_of(document, variance=lambda gradient: 0.05**2):
    return activation_energies(adtopt.load(document | {"stress": OVEN}), variance)


@pytest.mark.parametrize("name", ["Gamma", "RandomDrift", "RandomRate", "GeneralPath", "MixedEffects"])
def test_on_a_power_clock_the_life_and_the_rate_each_have_their_energy(name):
    document = pilot_tests.EXAMPLES[name]
    life, rate = energies_of(document)
    assert (life.of, life.value, rate.of, rate.value) == (
        "life",
        pytest.approx(EV * B / Q),
        "rate",
        pytest.approx(EV * B),
    )
    for energy, slopes in ((life, {"b": 1 / Q, "q": -B / Q**2}), (rate, {"b": 1})):
        assert energy.gradient == pytest.approx([EV * slopes.get(p, 0) for p in document["parameters"]], abs=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        pilot_tests.WEIBULL["model"],
        {"family": "wiener", "drift": "exp(a + b*x)", "dispersion": "s"},
        {"family": "wiener", "drift": "a", "dispersion": "s", "clock": "1 - exp(-t*exp(b*x)/9)", "threshold": 2},
    ],
    ids=["life", "no threshold", "saturating"],
)
def test_a_stress_that_only_speeds_up_time_has_one_energy(model):
    energies = energies_of(pilot_tests.WEIBULL | {"model": model})
    assert [one.value for one in energies] == pytest.approx([EV * B])
    assert sentences(energies) == ["Activation energy 0.16 eV, 95% interval 0.06 to 0.26 eV."]


@pytest.mark.parametrize(("term", "energies"), [("11605/(oven + 273.15)", [0.3]), ("(40 - oven)/10", [])])
def test_a_formula_of_one_s_own_has_an_energy_only_if_it_is_arrhenius_s(term, energies):
    oven = {"oven": {"unit": "C", "use": 40, "min": 60, "max": 120}}
    model = pilot_tests.WEIBULL["model"] | {"location": f"a + b*{term}"}
    problem = adtopt.load({"model": model, "parameters": {"a": -4, "b": 0.3, "s": 1}, "stress": oven})
    assert [one.value for one in activation_energies(problem, np.sum)] == pytest.approx(energies, rel=1e-4)


def test_what_is_not_known_is_not_claimed():
    assert activation_energies(adtopt.load(pilot_tests.WEIBULL), np.sum) == []
    (text,) = sentences(energies_of(pilot_tests.WEIBULL, lambda gradient: np.inf), expected=True)
    assert text == "Activation energy 0.16 eV, which this test does not estimate."
