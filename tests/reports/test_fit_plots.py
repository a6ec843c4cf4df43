"""The headline and the plots of a fit, against SciPy's fits of single levels and formulas written out here."""

from functools import cache

import numpy as np
import pandas as pd
import pilot_tests
import pytest
from scipy import stats

import adtopt

OVEN = {"oven": {"unit": "C", "use": 40, "min": 60, "max": 120, "scale": "arrhenius", "symbol": "x"}}
LIVES = {oven: 900 * np.random.default_rng(oven).weibull(2, 12) * np.exp((120 - oven) / 20) for oven in (80, 100, 120)}


@cache
def weibull():
    rows = [(oven, time, 1) for oven, times in LIVES.items() for time in times] + [(60, 500.0, 0)] * 3
    table = pd.DataFrame(rows, columns=["oven", "time", "failed"]).assign(unit=range(len(rows)))
    answer = adtopt.fit(pilot_tests.WEIBULL | {"stress": OVEN, "time_unit": "h"}, data=table)
    return answer, answer.figures()


def points(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label)).get_xydata().T


def test_the_headline_has_the_target_and_the_energy():
    answer, _ = weibull()
    content = answer.to_dict()
    value, low, high = (
        f"{float(f'{x:.3g}'):,.0f}" for x in (content["target"]["value"], *content["target"]["interval"])
    )
    energy = np.array([answer.parameters["b"], *content["intervals"]["b"]]) * 8.617333e-5 / (1 / 313.15 - 1 / 393.15)
    assert " ".join(answer.blocks()[1].text.split()) == (
        f"In use at oven = 40 °C: B10 life {value} h, 95% interval {low} to {high} h. "
        "Activation energy {:.2f} eV, 95% interval {:.2f} to {:.2f} eV.".format(*energy)
    )
    assert content["activation_energies"][0]["interval"] == pytest.approx(energy[1:])


def test_each_level_has_its_own_life_on_the_arrhenius_scale():
    answer, figures = weibull()
    figure = figures["stress"]
    levels, lives = points(figure, "each level")
    assert levels.tolist() == [*LIVES] and "oven = 60" in figure.caption
    own = [stats.weibull_min.ppf(0.1, *stats.weibull_min.fit(times, floc=0)) for times in LIVES.values()]
    assert lives == pytest.approx(own, rel=2e-3)
    assert points(figure, "in use").ravel() == pytest.approx([40, answer.to_dict()["target"]["value"]])
    x, y = figure.axes[0].transScale.transform(points(figure, "fitted").T).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(-1, abs=1e-9)


def test_the_probability_plot_is_on_weibull_paper():
    axes = weibull()[1]["probability"].axes[0]
    times, shares = [line for line in axes.lines if line.get_marker() == "o"][1].get_xydata().T
    assert times == pytest.approx(np.sort(LIVES[80])) and shares == pytest.approx((np.arange(12) + 0.5) / 12)
    heights = axes.yaxis.get_transform().transform(shares)
    assert np.corrcoef(heights, np.log(-np.log1p(-shares)))[0, 1] == pytest.approx(1, abs=1e-5)
    assert axes.get_ylim()[0] < shares.min() and shares.max() < axes.get_ylim()[1]


@pytest.mark.parametrize("step", [False, True])
def test_without_a_threshold_each_level_has_its_own_rate(step):
    table = pilot_tests.readings(pilot_tests.process("wiener", 0.1), 10, step=step)
    model = {"family": "wiener", "drift": "exp(a + b*x)", "dispersion": "phi"}
    problem = {"model": model, "parameters": {"a": 0, "b": 1, "phi": 1}, "stress": pilot_tests.STRESS}
    changes = table.groupby("unit")[["time", "degradation"]].diff().fillna(table).groupby(table.x).sum()
    figure = adtopt.fit(problem, data=table).figures()["stress"]
    assert points(figure, "each level")[1] == pytest.approx((changes.degradation / changes.time).to_numpy(), rel=1e-4)
