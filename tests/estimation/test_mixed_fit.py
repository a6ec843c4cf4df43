"""Mixed-effects paths: each likelihood against a dense or numerically integrated one, then fits and simulations."""

import numpy as np
import pandas as pd
import pytest
from pilot_tests import STRESS
from scipy import special, stats

import adtopt
from adtopt.api.fit import fitted
from adtopt.estimation.kinds import likelihood_of
from adtopt.estimation.pilot import read_data
from adtopt.estimation.refinement import at_fineness

TIMES = np.array([0.0, 1, 2, 4, 7])
TRUTH = {"mu": 0.5, "mv": 0.3, "b": 0.8, "su": 0.3, "sv": 0.1, "rho": -0.4, "gauge": 0.15}
ROUGH = {"mu": 2, "mv": -1, "b": 0, "su": 3, "sv": 0.001, "rho": 0.9, "gauge": 4}
PATHS = {
    "u + v*exp(b*x)*t": lambda u, v, pace: u + v * pace,
    "exp(u) + v*exp(b*x)*t": lambda u, v, pace: np.exp(u) + v * pace,
}
LINE, CURVE = PATHS


def document(path=LINE, parameters=TRUTH, **model):
    random = {
        "u": {"distribution": "normal", "mean": "mu", "sd": "su"},
        "v": {"distribution": "normal", "mean": "mv", "sd": "sv", "correlation": {"u": "rho"}},
    }
    keys = {"family": "mixed-effects", "path": path, "measurement_variance": "gauge^2", "random": random}
    return {"model": keys | model, "parameters": parameters, "stress": STRESS}


def between_units(p):
    return np.outer([p["su"], p["sv"]], [p["su"], p["sv"]]) * [[1, p["rho"]], [p["rho"], 1]]


def table(path, units, p=TRUTH, seed=0):
    generator = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), len(TIMES))
    time = np.tile(TIMES, units)
    x = np.where(unit % 2, 1.0, 0.2)
    u, v = generator.multivariate_normal([p["mu"], p["mv"]], between_units(p), units, method="cholesky")[unit].T
    level = PATHS[path](u, v, np.exp(p["b"] * x) * time) + p["gauge"] * generator.standard_normal(len(unit))
    return pd.DataFrame({"unit": unit, "x": x, "time": time, "degradation": level})


def unbalanced(path):
    """Units with five, four, two and one readings; the last has only that at time 0."""
    return table(path, 5).drop([6, 10, 12, 14, 15, 16, 17, 18, 21, 22, 23, 24])


def likelihood(problem, frame):
    loaded = adtopt.load(problem)
    return likelihood_of(loaded, read_data(loaded, frame).sample)


def assert_matches(own, truth, parameters, tolerance):
    """The value, and the gradient against the differences of the true value."""
    found = own.evaluate(np.array([[*parameters.values()]]), own.observed)
    slopes = [
        (truth(parameters | {name: value + 1e-5}) - truth(parameters | {name: value - 1e-5})) / 2e-5
        for name, value in parameters.items()
    ]
    assert found.value[0] == pytest.approx(truth(parameters), abs=tolerance)
    assert found.gradient[0] == pytest.approx(slopes, abs=100 * tolerance)
    return found


def dense(frame, p):
    """Each unit's readings, their mean and their covariance."""
    for _, own in frame.groupby("unit"):
        loadings = np.column_stack([np.ones(len(own)), np.exp(p["b"] * own.x) * own.time])
        covariance = loadings @ between_units(p) @ loadings.T + p["gauge"] ** 2 * np.eye(len(own))
        yield own.degradation, loadings @ [p["mu"], p["mv"]], covariance


def test_a_linear_path_has_the_dense_normal_likelihood_and_information():
    frame = unbalanced(LINE)

    def truth(p):
        return sum(stats.multivariate_normal.logpdf(*unit) for unit in dense(frame, p))

    found = assert_matches(likelihood(document(), frame), truth, TRUTH, 1e-7)
    moved = [list(dense(frame, TRUTH | {name: value + 1e-7})) for name, value in TRUTH.items()]
    information = 0.0
    for i, (_, mean, covariance) in enumerate(dense(frame, TRUTH)):
        of_mean = np.array([units[i][1] - mean for units in moved]) / 1e-7
        turns = np.array([np.linalg.solve(covariance, units[i][2] - covariance) for units in moved]) / 1e-7
        information += of_mean @ np.linalg.solve(covariance, of_mean.T) + np.einsum("iab,jba->ij", turns, turns) / 2
    assert found.curvature[0] == pytest.approx(information, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("path", "limit"), [(CURVE, -np.inf), (LINE, 0.5)])
def test_the_quadrature_matches_a_sum_over_a_grid(path, limit):
    frame = unbalanced(path)
    hidden = frame.degradation < limit
    assert hidden.any() == (path == LINE)
    grid = np.stack(np.meshgrid(np.linspace(-1.7, 2.7, 110), np.linspace(-0.4, 1.0, 110)), axis=-1).reshape(-1, 2)

    def truth(p):
        prior = stats.multivariate_normal.logpdf(grid, [p["mu"], p["mv"]], between_units(p))
        mean = PATHS[path](*grid.T, (np.exp(p["b"] * frame.x) * frame.time).to_numpy()[:, None])
        rows = stats.norm.logpdf(frame.degradation.to_numpy()[:, None], mean, p["gauge"])
        rows[hidden] = special.log_ndtr((limit - mean[hidden]) / p["gauge"])
        by_unit = [rows[frame.unit == unit].sum(axis=0) + prior for unit in range(5)]
        return (special.logsumexp(by_unit, axis=1) + np.log(4.4 * 1.4 / 109**2)).sum()

    written = frame.assign(degradation=frame.degradation.astype(object).mask(hidden, f"<{limit}"))
    (own,) = at_fineness([likelihood(document(path), written)], 5)
    assert_matches(own, truth, TRUTH, 3e-4)


def test_one_reading_without_noise_has_the_density_of_its_coefficient():
    random = {"u": {"distribution": "normal", "mean": "mu", "sd": "su"}}
    parameters = {"mu": 0.2, "su": 0.4, "b": 0.8}
    problem = document("9 - exp(u + b*x)*t", parameters, measurement_variance=0, random=random)
    frame = pd.DataFrame({"x": [0.2, 1, 1], "time": [1.0, 2, 3], "degradation": [7.5, 4, "<2"]})

    def truth(p):
        loss = stats.lognorm(p["su"], scale=np.exp(p["mu"] + p["b"] * frame.x) * frame.time)
        return loss.logpdf([1.5, 5, 7])[:2].sum() + loss.logsf(7)[2]

    assert_matches(likelihood(problem | {"data": {"destructive": True}}, frame), truth, parameters, 1e-7)


@pytest.mark.parametrize("path", PATHS)
def test_known_parameters_are_recovered_from_rough_starts(path):
    answer = adtopt.fit(document(path, ROUGH), data=table(path, 30))
    for name, value in TRUTH.items():
        assert abs(answer.parameters[name] - value) < 3.5 * answer.standard_errors[name] < 3 * abs(value), name
    assert ("quadrature" in answer.fit.method) == (path == CURVE)
    assert np.std(answer.fit.residuals) == pytest.approx(1, abs=0.1)
    assert not answer.warnings


def test_a_correlation_may_end_on_its_boundary():
    frame = table(LINE, 12, TRUTH | {"rho": 0.99999}, seed=2)
    answer = adtopt.fit(document(threshold=9), data=frame)
    assert answer.fit.boundary == {"rho": 1}
    assert "rho runs to 1" in answer.warnings[0]
    assert np.isfinite(answer.fit.target[1].standard_error).all()


def test_two_vanishing_deviations_leave_the_model_without_them():
    frame = table(LINE, 2)  # one unit at each stress, whose slopes the two means fit exactly
    answer = adtopt.fit(document(threshold=9), data=frame)
    assert {name: answer.fit.boundary[name] for name in ("su", "sv")} == {"su": 0, "sv": 0}
    assert answer.fit.target[1].standard_error < 0.2 * answer.fit.target[1].value


def test_a_deviation_does_not_vanish_for_a_correlation_of_the_wrong_sign():
    answer = adtopt.fit(document(CURVE, ROUGH), data=table(CURVE, 10, TRUTH | {"su": 1e-9}, seed=3))
    assert answer.fit.boundary == {"rho": -1}


def test_a_falling_path_is_the_mirror_of_a_rising_one(tmp_path):
    frame = table(LINE, 12)
    rising = adtopt.fit(document(threshold=9), data=frame)
    frame.assign(degradation=-frame.degradation).to_csv(tmp_path / "pilot.csv", index=False)
    falling = document(f"-({LINE})", threshold=-9, fails="below") | {"data": {"file": str(tmp_path / "pilot.csv")}}
    planned, answer = fitted(adtopt.load(falling))
    assert planned.parameters == pytest.approx(rising.parameters, rel=1e-4)
    assert answer.fit.target[1].high == pytest.approx(rising.fit.target[1].high, rel=1e-4)
    assert not answer.warnings


def test_readings_at_time_0_that_contradict_the_path_are_pointed_out():
    frame = table(LINE, 4)
    frame.loc[frame.time == 0, "degradation"] = 0.9
    same, off = read_data(adtopt.load(document("u*sqrt(t) + v*exp(b*x)*t")), frame).notes
    assert "exactly 0.9" in same
    assert "model.path begins at 0" in off


def test_what_cannot_be_fitted_is_refused_with_its_cure():
    exact = document(parameters={k: v for k, v in TRUTH.items() if k != "gauge"}, measurement_variance=0)
    frame = table(LINE, 6)
    for problem, data, words in [
        (exact, frame, "add measurement_variance"),
        (document(), frame[frame.unit == 0], "data.destructive"),
        (document() | {"data": {"destructive": True}}, frame, "cannot tell su, rho and gauge apart: one reading"),
    ]:
        with pytest.raises(adtopt.InputError, match=words):
            adtopt.fit(problem, data=data)


def test_simulated_tests_have_the_asymptotic_precision():
    problem = document() | {"objective": {"criterion": "D"}}
    problem["design"] = {"groups": 2, "total_units": 60, "times": [1, 4, 7]}
    plan = {"groups": [{"stress": {"x": x}, "units": 30, "times": [1, 4, 7]} for x in (0.2, 1)]}
    simulation = adtopt.simulate(problem, plan, runs=80)
    assert simulation.failed_runs == 0
    assert simulation.empirical == pytest.approx(simulation.asymptotic, rel=0.25)
