"""What is drawn is read back from the figures, and compared with formulas written out here."""

from functools import cache

import matplotlib as mpl
import numpy as np
import pilot_tests
import pytest
from answers import HALVES, answer, pilot, wiener
from scipy import stats

import adtopt
from adtopt.formulations.bounds.plan_gain import gain_of
from adtopt.formulations.designs.plan import Group, Plan
from adtopt.plots.paths import expected_paths
from adtopt.plots.plan import gain_for


@cache
def figures_of(kind):
    return answer(kind).figures()


def line(figure, label=None):
    lines = figure.axes[0].lines
    return (
        (lines[0] if label is None else next(one for one in lines if one.get_label().startswith(label))).get_xydata().T
    )


def information(x):
    """Of one unit of `wiener()`, on a, b and phi."""
    slope = np.exp(-1 + 3 * x) * np.array([1, x, 0])
    return 5 * (np.outer(slope, slope) / 0.3 + np.diag([0, 0, 0.5 / 0.3**2]))


def quantile(p, a=-1.0, phi=0.3):
    mean, shape = 20 / np.exp(a), 20**2 / phi
    return stats.invgauss.ppf(p, mean / shape, scale=shape)


def quantile_gradient(p, h=1e-5):
    return np.array(
        [quantile(p, a=-1 + h) - quantile(p, a=-1 - h), 0, quantile(p, phi=0.3 + h) - quantile(p, phi=0.3 - h)]
    ) / (2 * h)


def test_the_paths_hold_each_inspection_and_the_threshold():
    figure = figures_of("whole units")["paths"]
    dots = [one.get_xydata().T for one in figure.axes[0].lines if one.get_marker() == "o"]
    for (times, levels), x, count in zip(dots, (0.46, 1), (77, 39), strict=True):
        assert times == pytest.approx(4 * np.arange(1, count + 1))
        assert levels == pytest.approx(np.exp(-1.95 + 1.83 * x) * times)
    assert line(figure, "failure threshold")[1] == pytest.approx(30)


def test_a_step_stress_path_follows_cumulative_exposure():
    steps = [{"x": 0.2, "inspections": 2, "interval": 2}, {"x": 1, "inspections": 4, "interval": 1}]
    design = {"kind": "step-stress", "steps": steps, "units": 10}
    figures = adtopt.solve(pilot_tests.RANDOM_RATE | {"objective": {"criterion": "D"}, "design": design}).figures()
    times, levels = np.hstack([one.get_xydata().T for one in figures["paths"].axes[0].lines if one.get_marker() == "o"])
    clock = pilot_tests.exposure(np.where(times > 4, 1, 0.2)[None], times[None], 1.0, 1.2, 0.8)[0]
    assert times.tolist() == [2, 4, 5, 6, 7, 8] and levels == pytest.approx(clock * 2 / (6 - 1))
    assert "equivalence" not in figures
    shares = stats.betaprime(clock[-1], 6, scale=2).cdf(band_at_its_end(figures["paths"], 1))
    assert shares == pytest.approx([0.05, 0.95], abs=0.012)


def band_at_its_end(figure, place=0):
    edge = figure.axes[0].collections[place].get_paths()[0].vertices
    last = edge[edge[:, 0] == edge[:, 0].max(), 1]
    return [last.min(), last.max()]


CLOCK = 12**0.8
MEAN = np.exp(0.7) * CLOCK  # at x = 1 and the time 12
SLOPE = np.exp(1.2) * CLOCK


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("Gamma", stats.gamma(CLOCK / 0.1, scale=0.1 * MEAN / CLOCK)),
        ("RandomDrift", stats.norm(0.6 * SLOPE, np.sqrt((0.15 * SLOPE) ** 2 + 0.1 * CLOCK))),
        ("RandomRate", stats.betaprime(np.exp(2.2) * CLOCK, 6, scale=2)),
        ("GeneralPath", stats.exponnorm(0.6 * SLOPE / 0.2, scale=0.2)),
        ("MixedEffects", stats.norm(1 + 0.6 * SLOPE, np.sqrt(0.29 + (0.09 * SLOPE) ** 2 + 0.027 * SLOPE))),
    ],
)
def test_the_band_of_a_path_holds_nine_units_in_ten(name, law):
    problem = adtopt.load(pilot_tests.EXAMPLES[name] | {"design": {"groups": 2, "units": 5, "times": [6, 12]}})
    figure = expected_paths(problem, Plan((Group({"x": 1.0}, 5, 12.0, (6.0, 12.0)),)))
    assert law.cdf(band_at_its_end(figure)) == pytest.approx([0.05, 0.95], abs=0.012)


def test_a_life_test_shows_its_failures_first():
    design = {"kind": "life-test", "groups": 2, "total_units": 30, "duration": 10}
    problem = pilot_tests.WEIBULL | {"objective": {"criterion": "D"}, "design": design}
    figures = adtopt.evaluate(problem, {"groups": [{"x": 0.2, "units": 20}, {"x": 1, "units": 10}]}).figures()
    failed = stats.weibull_min(1 / 0.6, scale=np.exp(3 - 1.2)).cdf(10)
    assert next(iter(figures)) == "failures"
    assert line(figures["failures"], f"10 units at x = 1: {10 * failed:.2g} failures")[:, -1] == pytest.approx(
        [10, failed]
    )


def test_the_curve_of_a_given_plan_is_the_classical_one():
    x, drawn = line(figures_of("given")["equivalence"])
    solved = np.linalg.solve((information(0.3) + information(1)) / 2, quantile_gradient(0.1))
    expected = [solved @ information(level) @ solved / (solved @ quantile_gradient(0.1)) for level in x]
    assert drawn == pytest.approx(expected, rel=1e-5) and drawn.max() > 2


def test_the_curve_counts_the_price_of_a_unit():
    problem = wiener(total_units={"max": 1e6}) | {"cost": {"budget": 500, "unit": "1 + 4*x"}}
    x, drawn = line(adtopt.evaluate(problem, HALVES).figures()["equivalence"])
    inverse = np.linalg.inv((information(0.3) + information(1)) / (2.2 + 5))
    assert drawn == pytest.approx([np.trace(inverse @ information(level)) / 3 / (1 + 4 * level) for level in x])


@pytest.mark.parametrize(
    "problem",
    [
        wiener(criterion="E"),
        wiener(total_units={"max": 1e6}) | {"cost": {"budget": 500, "unit": "1 + 4*x", "inspection": 1}},
        wiener(total_units={"max": 1e6})
        | {"cost": {"unit": "1 + 4*x"}, "objective": {"criterion": "A", "at_most": 0.01}},
        wiener() | {"uncertainty": {"bx": {"values": [2, 5]}, "robust": "worst"}},
        wiener() | {"objective": {"criterion": "V", "target": "a + 0.9*bx"}},  # singular: one group, at 0.9
        wiener("xyz"),
    ],
    ids=["E", "prices", "cheapest", "worst case", "singular", "three stresses"],
)
def test_optimal_shares_touch_one_and_never_pass_it(problem):
    result = adtopt.solve(problem)
    figure = result.figures()["equivalence"]
    assert result.status == "optimal" and "the proof bounds it" in figure.caption
    assert gain_for(result).at_support() == pytest.approx(1, abs=1e-3)
    assert len(figure.axes) == len(problem["stress"])
    for axes in figure.axes:
        assert axes.lines[0].get_ydata().max() == pytest.approx(1, abs=1e-3)


def test_only_a_proof_by_the_theorem_is_called_one():
    for kind in ("whole units", "given"):
        assert "evidence, not the proof" in figures_of(kind)["equivalence"].caption


def test_whole_units_average_one_on_their_own_schedules():
    result = answer("whole units")
    values = gain_of(result.problem, result.plan).at_support()
    assert values @ [11, 5] / 16 == pytest.approx(1) and values[0] != pytest.approx(1, abs=0.01)


def test_whole_units_are_shown_against_the_shares_that_a_solve_proves_best():
    shares = adtopt.solve(wiener(criterion="V", total_units=2))
    result = adtopt.solve(wiener(criterion="V", total_units=2, kind="constant-stress", groups=2))
    figure = result.figures()["equivalence"]
    assert line(figure)[1].max() == pytest.approx(1, abs=1e-4) and "nowhere above 1" in figure.caption
    rings = sorted(figure.axes[0].collections[0].get_offsets()[:, 0])
    assert rings == pytest.approx([group.stress["x"] for group in shares.plan.groups], abs=0.005)
    lost = float(figure.caption.partition("this plan loses ")[2].partition("%")[0]) / 100
    assert lost == pytest.approx(1 - shares.objective / result.objective, rel=0.05)


def test_the_map_leaves_out_what_the_region_forbids():
    result = answer("two stresses")
    figure, corner = result.figures()["equivalence"], {"x": np.ones(1), "y": np.ones(1)}
    assert gain_for(result)(corner) > 1.5
    assert "outside the allowed region" in figure.caption and "Orange" not in figure.caption
    assert figure.axes[0].collections[-1].get_offsets().tolist() == [[*g.stress.values()] for g in result.plan.groups]


def test_the_lifetime_and_its_band():
    figure = figures_of("given")["lifetime"]
    times, failed = line(figure)
    inner = (failed > 0.003) & (failed < 0.99)
    assert quantile(failed[inner]) == pytest.approx(times[inner])
    covariance = np.linalg.inv(20 * (information(0.3) + information(1)))
    edge = figure.axes[0].collections[0].get_paths()[0].vertices

    def interval(share):
        error = np.sqrt(quantile_gradient(share) @ covariance @ quantile_gradient(share))
        return quantile(share) * np.exp(1.959964 * error / quantile(share) * np.array([-1, 1]))

    for share in edge[20:121:50, 1]:
        assert sorted(edge[edge[:, 1] == share, 0]) == pytest.approx(interval(share), rel=1e-5)
    first, last = figure.axes[0].get_xlim()
    assert first < edge[:, 0].min() <= interval(0.003)[0] and interval(0.99)[1] <= edge[:, 0].max() < last
    assert figure.axes[0].lines[1].get_xydata() == pytest.approx(np.column_stack([interval(0.1), [0.1] * 2]), rel=1e-5)
    assert line(figure, "B10 life").ravel() == pytest.approx([quantile(0.1), 0.1])


def test_the_interval_of_a_reliability_stands_upright():
    problem = wiener() | {"objective": {"criterion": "V", "target": "reliability", "time": 45, "confidence": 0.8}}
    result = adtopt.evaluate(problem | {"time_unit": "h"}, HALVES)
    bar, dot = result.figures()["lifetime"].axes[0].lines[1:]
    assert bar.get_xydata().tolist() == [[45, 1 - result.interval.low], [45, 1 - result.interval.high]]
    assert dot.get_label().startswith("reliability at 45 h: ") and "expected 80% interval" in dot.get_label()


def test_what_a_plan_cannot_show_is_left_out():
    one_level = adtopt.evaluate(wiener(), {"groups": [{"x": 0.5, "weight": 1}]}).figures()
    assert list(one_level) == ["paths", "lifetime"]
    assert not one_level["lifetime"].axes[0].collections and "no confidence band" in one_level["lifetime"].caption
    for change in ({"threshold": None}, {"drift": "-exp(a + bx*x)"}):  # no unit ever fails
        problem = wiener()
        problem["model"] |= change
        assert list(adtopt.evaluate(problem, HALVES).figures()) == ["paths", "equivalence"]


def test_data_are_drawn_from_each_unit_s_own_start():
    problem, table = pilot()
    starts = table.groupby("unit").first().reset_index().assign(time=0.0, degradation=0.0)
    shifted = table.merge(starts, how="outer").assign(degradation=lambda t: t.degradation + 100 + t.unit)
    fit = adtopt.fit(problem, data=shifted)
    figure, estimates = fit.figures()["data"], fit.parameters
    first = figure.axes[0].collections[0].get_segments()[0]
    assert first[:, 1] == pytest.approx([0, *table.degradation[:6]])
    times, levels = line(figure, "x = 1")
    assert levels == pytest.approx(np.exp(estimates["a"] + estimates["b"]) * times ** estimates["q"])


def test_a_large_table_gives_a_small_page_that_keeps_the_outlier(tmp_path):
    problem = pilot_tests.process("wiener", 0.1)
    table = pilot_tests.readings(problem, 3000, step=True)
    table.loc[11, "degradation"] += 20
    fit = adtopt.fit(problem, data=table)
    fit.report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").stat().st_size < 400_000
    assert "Only 25 of the 3000 units" in (tmp_path / "fit.html").read_text("utf-8")
    assert line(fit.figures()["residuals"])[1].max() == np.nanmax(fit.fit.residuals) > 20


def test_each_histogram_holds_its_own_estimates():
    simulation = answer("simulation")
    for axes, column in zip(simulation.figures()["estimates"].axes, (3, 0, 1, 2), strict=True):
        density, edges, _ = axes.patches[0].get_data()
        mean, width = density * np.diff(edges) @ (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        assert mean == pytest.approx(simulation.runs.estimates[:, column].mean(), abs=width / 2)


def test_the_profile_steps_up_at_each_ratio():
    figure = figures_of("study")["profile"]
    assert line(figure, "auto") == pytest.approx(np.array([[1, 2, 10], [2 / 3, 1, 1]]))
    assert line(figure, "scip") == pytest.approx(np.array([[1, 2, 10], [1 / 3, 2 / 3, 2 / 3]]))


def test_the_user_s_settings_are_neither_used_nor_changed(tmp_path):
    answer("shares").report(tmp_path / "plain.html")
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "svg.fonttype": "path"}):
        before = dict(mpl.rcParams.copy().find_all("^(?!backend)"))
        answer("shares").report(tmp_path / "styled.html")
        assert dict(mpl.rcParams.find_all("^(?!backend)")) == before
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()
