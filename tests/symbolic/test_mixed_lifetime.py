"""The lifetime of a mixed-effects path that is not linear in its random coefficients."""

import numpy as np
import pytest
from scipy import integrate, special

import adtopt
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.targets import MeanLife, Quantile, Reliability

PAIR = {
    "u": {"distribution": "normal", "mean": "mu", "sd": "su"},
    "v": {"distribution": "normal", "mean": "mv", "sd": "sv", "correlation": {"u": "rho"}},
}
LEVELLING = "-exp(v)*(1 - exp(-exp(u)*t))"
PARIS = "(1 - (v/2 - 1)*exp(u)*t)^(2/(2 - v))"


def document(path, threshold, guess, random=PAIR, **keys):
    model = {"family": "mixed-effects", "path": path, "threshold": threshold, "random": random, **keys}
    return {"model": model, "parameters": dict(zip(("mu", "su", "mv", "sv", "rho"), guess, strict=False))}


def law_of(*arguments, **keys):
    problem = adtopt.load(document(*arguments, **keys))
    return problem.model, problem.use_values()


def test_the_exponential_of_a_linear_path_has_its_closed_form():
    guess = (0.1, 0.2, 1.0, 0.15, -0.6)
    curved, values = law_of("exp(u + v*t)", float(np.exp(3)), guess)
    straight, _ = law_of("u + v*t", 3, guess)
    times = np.array([1.6, 2.5, 3.0, 6.0])
    for variables in ((), ("t",)):
        rows = [law.lifetime.derivatives(values, times, *variables) for law in (curved, straight)]
        np.testing.assert_allclose(*rows, rtol=1e-6, atol=1e-11)
    for p in (1e-4, 0.5, 0.99):
        found, exact = (np.hstack(Quantile(law, p).with_gradient(values)) for law in (curved, straight))
        np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-8)


def test_four_coefficients_have_a_lognormal_life():
    more = {name: {"distribution": "normal", "mean": 0, "sd": 0.3, "correlation": {"u": 0.2}} for name in "wy"}
    law, values = law_of("exp(u + v + w + y)*t", 1, (-1, 0.3, -1, 0.4, 0.5), PAIR | more)
    variance = 0.09 + 0.16 + 2 * 0.09 + 2 * 0.5 * 0.12 + 4 * 0.2 * 0.09
    assert Quantile(law, 0.1).with_gradient(values)[0] == pytest.approx(np.exp(2 + special.ndtri(0.1) * variance**0.5))
    mean, gradient = MeanLife(law).with_gradient(values)
    assert mean == pytest.approx(np.exp(2 + variance / 2))
    assert gradient[[0, 4]] == pytest.approx([-mean, 0.12 * mean])


@pytest.mark.parametrize(("su", "rho"), [(0.5, -0.5), (1.2, -0.9)])
def test_units_that_level_off_short_of_the_threshold_never_fail(su, rho):
    law, values = law_of(LEVELLING, -1, (0, su, 0.2, 0.3, rho), fails="below")

    def failed_given(z):
        needed = -np.log(-np.expm1(-2 * np.exp(su * z)))
        score = (0.2 + 0.3 * rho * z - needed) / (0.3 * np.sqrt(1 - rho**2))
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * special.ndtr(score)

    assert 1 - Reliability(law, 2.0).with_gradient(values)[0] == pytest.approx(integrate.quad(failed_given, -9, 9)[0])
    assert law.lifetime.cdf(values, 1e9) == pytest.approx(special.ndtr(0.2 / 0.3))
    assert np.isnan(law.lifetime.quantile(values, 0.8))
    assert np.isnan(law.lifetime.mean_with_gradient(values)[0])


def test_cracks_that_blow_up_match_a_simulation_and_finite_differences():
    law, values = law_of(PARIS, 3, (0, 0.2, 4, 0.4, -0.5))
    z = np.random.default_rng(0).normal(size=(2, 200_000))
    half = (4 + 0.4 * (-0.5 * z[0] + 0.75**0.5 * z[1])) / 2 - 1
    lives = (1 - 3**-half) / (half * np.exp(0.2 * z[0]))
    times = np.array([0.5, 0.7, 1.0, 50.0])
    np.testing.assert_allclose(law.lifetime.cdf(values, times), (lives[:, None] <= times).mean(axis=0), atol=0.004)
    for target, simulated in ((Quantile(law, 0.1), np.quantile(lives, 0.1)), (MeanLife(law), lives.mean())):
        value, gradient = target.with_gradient(values)
        assert value == pytest.approx(simulated, rel=0.003)
        up, down = (target.with_gradient({**values, "sv": 0.4 + step})[0] for step in (1e-3, -1e-3))
        assert gradient[3] == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_a_unit_stays_failed_where_its_formula_has_values_past_the_pole():
    law, values = law_of("(1 - exp(u)*t)^(-2)", 4, (0, 0.3), {"u": PAIR["u"]})
    times = np.array([0.4, 1.0, 2.0, 9.0])
    np.testing.assert_allclose(law.lifetime.cdf(values, times), special.ndtr(np.log(2 * times) / 0.3), rtol=1e-9)


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("exp(u)*t*exp(-exp(v)*t/4)", "must be monotone in t"),
        ("sqrt(u + 0.5)*exp(v)*t", "undefined or has a pole"),
        ("-exp(v)*t/(1 - exp(u)*t)", "undefined or has a pole"),
        ("(1 + abs(u) + abs(v))*t/12", "does not settle"),
    ],
)
def test_what_cannot_be_trusted_is_refused(path, reason):
    law, values = law_of(path, 1, (0, 0.3, 0, 0.3, 0))
    with pytest.raises(InputError, match=reason):
        Reliability(law, 8.0).with_gradient(values)


def test_a_life_test_is_refused():
    design = {"kind": "life-test", "units": 10, "duration": 1}
    with pytest.raises(InputError, match="failure times alone"):
        adtopt.load(document(PARIS, 3, (0, 0.2, 4, 0.4, -0.5)) | {"design": design, "objective": {"criterion": "D"}})


def test_a_narrow_band_of_failures_is_not_stepped_over():
    law, values = law_of("exp(u)*t*(1 + 50*exp(-200*(v - 2.5)^2))", 5, (0, 0.2, 0, 1, 0))
    v = np.linspace(2, 3, 2001)
    given_v = special.ndtr(np.log(0.3 * (1 + 50 * np.exp(-200 * (v - 2.5) ** 2)) / 5) / 0.2)
    exact = np.trapezoid(given_v * np.exp(-(v**2) / 2), v) / np.sqrt(2 * np.pi)
    found = law.lifetime.cdf(values, 0.3)
    assert np.isnan(found) or found == pytest.approx(exact, rel=1e-5)


def test_a_share_of_failures_that_does_not_settle_is_called_unknown():
    problem = document("(1 + abs(u) + abs(v))*t*exp(x)/12", 1, (0.1, 0.3, 0.1, 0.3, 0), measurement_variance=0.01) | {
        "stress": {"x": {"min": 0, "max": 1, "use": 0}},
        "objective": {"criterion": "V", "target": "mu"},
        "design": {"groups": 2, "units": 5, "inspections": 2, "interval": 4},
    }
    groups = [{"x": x, "units": 5, "inspections": 2} for x in (0.0, 1.0)]
    unknown, known, *_ = adtopt.evaluate(problem, {"groups": groups}).warnings
    assert unknown.startswith("the share of group 1 that is expected to fail before the test ends is unknown")
    assert known.startswith("apart from those, 50% of the units are expected to fail")
