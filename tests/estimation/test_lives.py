"""Life tests with counts and intervals, against rows repeated by hand and against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from pilot_tests import RANDOM_RATE, problem, process
from scipy import optimize, stats

import adtopt
from adtopt.answers.fit import FitAnswer, Ranking
from adtopt.estimation.fitting import fit_sample
from adtopt.estimation.header import Form
from adtopt.estimation.life import Lives
from adtopt.estimation.sample import Sample
from adtopt.estimation.turnbull import turnbull

INF = np.inf


def path(formula, coefficient, parameters):
    model = {"family": "general-path", "path": formula, "measurement_variance": 1, "threshold": 1}
    return problem(model | {"random": {"r": coefficient}}, parameters)


LOGNORMAL = path("r*t", {"distribution": "lognormal", "mu": "-m", "sigma": "s"}, {"m": 6.0, "s": 1.0})
WEIBULL = path("t^k / r", {"distribution": "exponential", "mean": "c^k"}, {"c": 500.0, "k": 2.0})
WIENER = problem({"family": "wiener", "drift": "mu", "dispersion": "phi"}, {"mu": 2.0, "phi": 4.0})
# The limits of a life, and its count: exact, within intervals that overlap, and still working.
MIXED = [(0, 100, 2), (150, 150, 3), (100, 400, 5), (300, 800, 6), (250, INF, 4), (620, 620, 1), (800, INF, 7)]


def lives(rows):
    lower, upper, count = np.array(rows, float).T
    failed, size = np.isfinite(upper), len(rows)
    return Sample(
        [str(i) for i in range(size)],
        np.arange(size),
        np.where(failed, upper, lower),
        {"x": np.zeros(size)},
        np.full(size, np.nan),
        failed,
        count=count,
        lower=np.where(failed & (lower < upper), lower, np.nan),
    )


def repeated(rows):
    return [(lower, upper, 1) for lower, upper, count in rows for _ in range(count)]


def fit(document, sample):
    return FitAnswer(fit_sample(adtopt.load(document), sample), Form.LIVES, ())


def log_likelihood(law, rows):
    lower, upper, count = np.array(rows, float).T
    between = np.where(law.cdf(lower) < 0.5, law.cdf(upper) - law.cdf(lower), law.sf(lower) - law.sf(upper))
    return count @ np.log(np.where(lower == upper, law.pdf(np.maximum(lower, 1)), between))


def test_counts_are_repeated_rows():
    counted, by_hand = fit(WIENER, lives(MIXED)), fit(WIENER, replace(lives(repeated(MIXED)), count=None))
    one, other = counted.to_dict(), by_hand.to_dict()
    for key in ("parameters", "standard_errors", "log_likelihood", "aic", "bic", "units", "observations"):
        assert one[key] == pytest.approx(other[key], rel=1e-5), key
    assert one["units"] == 28
    text = " ".join(str(counted).split())
    assert "of 28 units" in text
    assert "4 failed at a known time, 13 failed within an interval, 11 still worked" in text
    drawn = [counted.figures(), by_hand.figures()]
    for name in ("data", "residuals"):
        for line, twin in zip(*(figures[name].axes[0].lines for figures in drawn), strict=True):
            assert line.get_xydata() == pytest.approx(twin.get_xydata(), abs=1e-4)
    assert len(Ranking.of([counted, by_hand]).fits) == 2
    for changed in ((0, 100, 3), (50, 100, 2), (100, 100, 2), (100, INF, 2)):
        with pytest.raises(adtopt.InputError, match="different data"):
            Ranking.of([counted, fit(WIENER, lives([changed, *MIXED[1:]]))])


@pytest.mark.parametrize(
    ("document", "law"),
    [
        (LOGNORMAL, lambda m, s: stats.lognorm(s, scale=np.exp(m))),
        (WEIBULL, lambda c, k: stats.weibull_min(k, scale=c)),
    ],
)
@pytest.mark.parametrize("rows", [MIXED, [*MIXED[:-1], (800, INF, 10**6)], [(a, b, n * 10**6) for a, b, n in MIXED]])
def test_the_maximum_and_its_curvature_are_those_of_scipys_law(document, law, rows):
    answer = fit(document, lives(rows))
    point = np.array([*answer.parameters.values()])
    assert answer.log_likelihood == pytest.approx(log_likelihood(law(*point), rows), rel=1e-9)
    # In units of the covariance, the log-likelihood is −|z|²/2 near its maximum.
    root = np.linalg.cholesky(answer.fit.covariance)

    def slope(z):
        steps = 2e-3 * np.vstack([np.eye(2), -np.eye(2)])
        values = [log_likelihood(law(*point + root @ (z + step)), rows) for step in steps]
        return np.subtract(values[:2], values[2:]) / 4e-3

    assert slope(np.zeros(2)) == pytest.approx(0, abs=0.02)
    assert optimize.approx_fprime(np.zeros(2), slope, 2e-3) == pytest.approx(-np.eye(2), abs=0.05)
    assert answer.warnings == []


class FromFunctions:
    def __init__(self, cdf, sf):
        self.cdf, self.sf, self.pdf = cdf, sf, np.ones_like


def shapes(t):
    return np.exp(1.0) * t**0.8


GAMMA_LEVEL = 20 / (0.1 * np.exp(-0.5))


@pytest.mark.parametrize(
    ("document", "law", "early", "late"),
    [
        (LOGNORMAL, stats.lognorm(1, scale=np.exp(6)), 1e-3, 1e8),
        (WEIBULL, stats.weibull_min(2, scale=500), 1e-4, 5000),
        (
            path("r*t", {"distribution": "exponential", "mean": "m"}, {"m": 0.01}),
            stats.invweibull(1, scale=100),
            1,
            1e16,
        ),
        (WIENER, stats.invgauss(0.1, scale=100), 0.5, 120),
        (
            process("gamma", 0.1),
            FromFunctions(
                lambda t: stats.gamma.sf(GAMMA_LEVEL, np.clip(10 * t**0.8, 1e-9, 1e9)),
                lambda t: stats.gamma.cdf(GAMMA_LEVEL, np.clip(10 * t**0.8, 1e-9, 1e9)),
            ),
            20,
            160,
        ),
        (
            RANDOM_RATE,
            FromFunctions(
                lambda t: stats.betaprime.sf(10, np.clip(shapes(t), 1e-30, 1e9), 6),
                lambda t: stats.betaprime.cdf(10, np.clip(shapes(t), 1e-30, 1e9), 6),
            ),
            1e-9,
            1000,
        ),
    ],
)
def test_probabilities_keep_their_digits_in_both_tails(document, law, early, late):
    loaded = adtopt.load(document)
    point = np.array([[*loaded.parameters.values()]])
    for row in ((0, early, 1), (early / 2, early, 1), (late, 1.01 * late, 1), (late, INF, 1)):
        own, expected = Lives(loaded, lives([row])), log_likelihood(law, [row])
        assert expected < -25
        value, gradient, _ = own.evaluate(point, own.observed)
        assert value[0] == pytest.approx(expected, rel=1e-9)
        steps = 1e-6 * np.diag(point[0])
        rises = own.evaluate(point + steps, own.observed).value - own.evaluate(point - steps, own.observed).value
        assert gradient[0] * point[0] == pytest.approx(rises / 2e-6, rel=1e-5, abs=1e-5)
        assert np.isfinite(own.residuals(point)).all()


def test_a_large_table_keeps_its_rare_failures_and_its_heavy_rows(monkeypatch):
    survivors = [(time, INF, 1) for time in np.linspace(10, 900, 400)]
    sample = lives([*survivors[:33], *MIXED, (50, INF, 10**5), *survivors[33:]])
    whole, excerpt = fit(WIENER, sample), sample.excerpt(40)
    assert len(excerpt) <= 40
    assert excerpt.counts[excerpt.failed].tolist() == [2, 3, 5, 6, 1]
    assert excerpt.units == sample.units
    assert excerpt.counts.max() == pytest.approx(10**5, rel=0.01)
    monkeypatch.setattr("adtopt.estimation.fitting._PART_ROWS", 100)
    monkeypatch.setattr("adtopt.estimation.search._EXCERPT_ROWS", 40)
    parts = fit(WIENER, sample)
    assert parts.parameters == pytest.approx(whole.parameters, rel=1e-4)
    assert parts.standard_errors == pytest.approx(whole.standard_errors, rel=1e-4)


def test_lives_that_cannot_be_fitted():
    with pytest.raises(adtopt.InputError, match="every unit had failed by its first inspection"):
        fit(LOGNORMAL, lives([(0, 100, 5), (0, 200, 5)]))
    with pytest.raises(adtopt.InputError, match="right around the time 200"):
        fit(LOGNORMAL, lives([(100, 200, 10), (200, INF, 3)]))
    with pytest.raises(adtopt.InputError, match="cannot tell m and s apart"):
        fit(LOGNORMAL, lives([(0, 100, 5), (100, INF, 15)]))


def test_without_intervals_the_estimate_is_scipys_kaplan_meier():
    generator = np.random.default_rng(0)
    time, failed = generator.integers(1, 30, 80).astype(float), generator.random(80) < 0.7
    count = generator.integers(1, 9, 80)
    expected = stats.ecdf(stats.CensoredData.right_censored(time.repeat(count), ~failed.repeat(count))).cdf
    start, end, share = turnbull(time, np.where(failed, time, INF), count)
    assert start.tolist() == end.tolist() == np.unique(time[failed]).tolist()
    assert share == pytest.approx(expected.evaluate(end))


def test_of_units_inspected_once_the_estimate_is_the_isotonic_regression():
    time, tested, failed = np.arange(1.0, 7), np.full(6, 10), np.array([1, 4, 2, 5, 9, 6])
    lower, upper = np.append(0 * time, time), np.append(time, INF * time)
    _, end, share = turnbull(lower, upper, np.append(failed, tested - failed))
    assert end.tolist() == time.tolist()
    assert share == pytest.approx([0.1, 0.3, 0.3, 0.5, 0.75, 0.75], abs=1e-5)


def test_the_plot_of_intervals_passes_through_the_shares_seen_at_the_inspections():
    answer = fit(LOGNORMAL, lives([(0, 100, 1), (100, 200, 2), (200, 400, 5), (400, 800, 6), (800, INF, 7)]))
    assert answer.parameters == pytest.approx({"m": 6.278707, "s": 0.9613551}, rel=1e-5)
    figures, times, seen = answer.figures(), np.array([100, 200, 400, 800]), np.array([1, 3, 8, 14]) / 21
    assert np.interp(times, *figures["data"].axes[0].lines[0].get_xydata().T) == pytest.approx(seen)
    scores, values = figures["residuals"].axes[0].lines[1].get_xydata().T
    assert scores == pytest.approx(stats.norm.ppf(seen))
    assert values == pytest.approx((np.log(times) - 6.278707) / 0.9613551, abs=1e-4)
