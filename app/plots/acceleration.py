"""The fitted life, or the rate of degradation, against each stress: from the tested levels to the use level."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from adtopt.estimation.fitting import Fit
from adtopt.estimation.levels import level_fit, tested_settings
from adtopt.formulations.advice.activation import activation_energies, parameter_gradient
from adtopt.formulations.problem.problem import Problem, Stress
from adtopt.plots.lifetime import WIDEST
from adtopt.plots.style import BLUE, INK, RED, Chart, chart, legend, panels, plain, plain_log_ticks, plain_ticks
from adtopt.show.document import listed
from adtopt.show.labels import labelled, setting, time_label
from adtopt.show.target import target_name, time_text
from adtopt.symbolic import scales
from adtopt.symbolic.program import Values
from adtopt.symbolic.targets import MeanLife, Quantile
from adtopt.symbolic.wald import normal_width

_POINTS = 21
_MOST_SETTINGS = 16  # that are each fitted on their own
_MOST_TICKS = 8
_MOST_NAMED = 4  # settings without an estimate, in the caption
_USUAL_SHARE = 0.1
_SCALE_NAMES = {"arrhenius": ", on the Arrhenius scale", "log": ", on a logarithmic scale"}


@dataclass(frozen=True)
class Measure:
    """What is drawn: a quantile of the life, or without one the mean rate up to a time."""

    problem: Problem
    quantile: Quantile | None
    time: float

    @property
    def name(self) -> str:
        return target_name(self.problem, self.quantile) if self.quantile else "rate of degradation"

    @property
    def label(self) -> str:
        if self.quantile:
            return time_label(self.problem, self.name)
        return f"degradation per {self.problem.file.time_unit or 'unit of time'}"

    def _log_rate(self, stress: Values, parameters: Values) -> float:
        values = self.problem.values(stress, parameters=parameters)
        first, last = self.problem.model.mean_path([(values, np.array([0.0, self.time]))])
        return float(np.log(abs(last - first) / self.time))

    def _logarithm(self, stress: Values, parameters: Values) -> tuple[float, np.ndarray]:
        if self.quantile is None:
            gradient = parameter_gradient(lambda moved: self._log_rate(stress, moved), parameters)
            return self._log_rate(stress, parameters), gradient
        values = self.problem.values(stress, parameters=parameters)
        time, gradient = self.problem.model.lifetime.quantile_with_gradient(values, self.quantile.p)
        return float(np.log(time)), gradient / time

    def estimate(self, stress: Values, parameters: Values, variance: Callable[[np.ndarray], float]) -> np.ndarray:
        """With the ends of its interval, which are NaN if it has none."""
        logarithm, gradient = self._logarithm(stress, parameters)
        margin = normal_width() * np.sqrt(variance(gradient))
        margin = min(margin, np.log(WIDEST)) if np.isfinite(margin) else np.nan
        return np.exp([logarithm, logarithm - margin, logarithm + margin])


def _measure(fit: Fit) -> Measure:
    problem = fit.problem
    target = fit.target[0] if fit.target else None
    quantile = None
    if problem.model.has_lifetime:
        share = target.p if isinstance(target, Quantile) else 0.5 if isinstance(target, MeanLife) else _USUAL_SHARE
        reached = np.isfinite(problem.model.lifetime.quantile(problem.use_values(), share))
        quantile = Quantile(problem.model, share) if reached or not problem.model.degrades else None
    return Measure(problem, quantile, float(fit.sample.time.max()))


def _own_estimate(fit: Fit, measure: Measure, stress: Mapping[str, float]) -> np.ndarray:
    own = level_fit(fit, stress)
    return measure.estimate(stress, own.parameters, own.variance) if own else np.full(3, np.nan)


def _stress_axis(axes: Axes, stress: Stress, levels: np.ndarray) -> None:
    if stress.scale == "arrhenius":
        kelvin = scales.KELVIN[scales.degrees_of(stress.unit)]
        degree = kelvin(1.0) - kelvin(0.0)
        axes.set_xscale("function", functions=(lambda x: -1 / kelvin(x), lambda y: (-1 / y - kelvin(0.0)) / degree))
    elif stress.scale == "log":
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    if len(levels) <= _MOST_TICKS and np.diff(levels).min() > np.ptp(levels) / (3 * _MOST_TICKS):
        axes.set_xticks(np.round(levels, 2 - int(np.floor(np.log10(np.ptp(levels))))))
        axes.xaxis.set_minor_locator(NullLocator())
        plain_ticks(axes.xaxis)
    axes.set_xlabel(plain(labelled(stress)) + _SCALE_NAMES.get(stress.scale or "", ""))


def _bars(axes: Axes, levels: np.ndarray, estimates: np.ndarray, colour: str, label: str) -> None:
    axes.vlines(levels, *estimates[:, 1:].T, color=colour, linewidth=1.3, zorder=3)
    axes.plot(levels, estimates[:, 0], "o", color=colour, markeredgecolor="white", markersize=7, label=label, zorder=4)


def _panel(axes: Axes, fit: Fit, measure: Measure, stress: Stress, own: list[tuple[dict, np.ndarray]]) -> None:
    use = {one.name: one.use for one in fit.problem.stresses}

    def fitted(place: Mapping[str, float]) -> np.ndarray:
        return measure.estimate(place, fit.problem.parameters, fit.variance)

    tested = np.unique(fit.sample.stress[stress.name][fit.sample.time > 0])
    ticks = np.union1d(tested, [stress.use])
    levels = (np.geomspace if stress.scale == "log" else np.linspace)(ticks[0], ticks[-1], _POINTS)
    line, low, high = np.array([fitted(use | {stress.name: level}) for level in levels]).T
    axes.plot(levels, line, color=BLUE, label="fitted model")
    axes.fill_between(levels, low, high, color=BLUE, alpha=0.16, linewidth=0, label="95% band")
    if own:
        moved = [one * fitted(use | {stress.name: place[stress.name]})[0] / fitted(place)[0] for place, one in own]
        _bars(axes, np.array([place[stress.name] for place, _ in own]), np.array(moved), INK, "each level on its own")
    else:
        axes.plot(
            tested, np.full(len(tested), 0.02), "|", color=INK, transform=axes.get_xaxis_transform(), label="tested"
        )
    _bars(axes, np.array([stress.use]), fitted(use)[None], RED, "in use")
    _stress_axis(axes, stress, ticks)


def _caption(fit: Fit, measure: Measure, drawn: int, lacking: list[dict[str, float]]) -> str:
    problem = fit.problem
    caption = f"The line is the fitted {measure.name}"
    if measure.quantile is None:
        caption += f", as the mean up to the time {time_text(problem, measure.time)}"
    caption += "."
    if problem.stresses[1:]:
        caption += " All other stresses are at their use levels" + ", to which the model has moved the dots" * bool(
            drawn
        )
        caption += "."
    if not drawn:
        return f"{caption} The data give no estimates for single levels, so the plot does not test the model."
    caption += (
        " Each black dot is a fit to the data of one level alone, with its 95% interval. If the model of the "
        "acceleration holds, nearly all bars cross the line. Beyond the tested levels only the model speaks."
    )
    if lacking:
        places = listed(setting(problem, one) for one in lacking)
        places = places if len(lacking) <= _MOST_NAMED else f"{len(lacking)} of the levels"
        caption += f" The data at {places} give no estimate on their own."
    return caption


def acceleration(fit: Fit) -> Chart | None:
    """None if all data are from the use condition, or there is no finite value to draw."""
    problem = fit.problem
    with_energy = {energy.stress for energy in activation_energies(problem, fit.variance)}
    stresses = [
        replace(stress, scale="arrhenius") if stress.name in with_energy else stress
        for stress in problem.stresses
        if np.any(fit.sample.stress[stress.name] != stress.use)
    ]
    if not stresses:
        return None
    measure = _measure(fit)
    use = {stress.name: stress.use for stress in problem.stresses}
    if not 0 < measure.estimate(use, problem.parameters, fit.variance)[0] < np.inf:
        return None
    settings = tested_settings(fit)
    estimates = [(one, _own_estimate(fit, measure, one)) for one in settings if len(settings) <= _MOST_SETTINGS]
    own = [(place, one) for place, one in estimates if np.isfinite(one).all()]
    lacking = [place for place, one in estimates if not np.isfinite(one).all()]
    title = f"{'Life' if measure.quantile else 'Rate'} against stress"
    figure = chart(title, _caption(fit, measure, len(own), lacking), 0.5 + 2.7 * -(-len(stresses) // 2))
    grid = panels(figure, len(stresses), 2, sharey=True)
    grid[0].set(yscale="log", ylabel=plain(measure.label))
    for axes, stress in zip(grid, stresses, strict=True):
        _panel(axes, fit, measure, stress, own)
    plain_log_ticks(grid[0].yaxis)
    legend(grid[0])
    return figure
