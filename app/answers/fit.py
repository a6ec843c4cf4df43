"""A fitted model, and several of them ranked."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from adtopt.answers.answer import Answer
from adtopt.estimation.fitting import Fit
from adtopt.estimation.header import Form
from adtopt.estimation.intervals import Estimates
from adtopt.estimation.pilot import boundary_warning
from adtopt.estimation.same_data import have_same_data
from adtopt.estimation.sample import Sample
from adtopt.report.layouts import problem_section, split_notices
from adtopt.show import activation
from adtopt.show.document import Block, Heading, Layout, Paragraph, Table
from adtopt.show.fit import energies_of, headline
from adtopt.show.labels import target_label
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.wald import CONFIDENCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INDISTINCT = 2.0  # models whose AIC differ by less are commonly taken to fit equally well
_INTERVAL = (f"{CONFIDENCE:.0%} from", "to")


def _estimate_rows(estimates: Estimates) -> list[list[float | None]]:
    """For each quantity: its value, standard error and interval."""
    columns = np.array([estimates.value, estimates.standard_error, estimates.low, estimates.high]).reshape(4, -1)
    return [[None if math.isnan(entry) else entry for entry in row] for row in columns.T.tolist()]


def _estimate_content(estimates: Estimates) -> dict[str, Any]:
    ((value, error, *interval),) = _estimate_rows(estimates)
    return {"value": value, "standard_error": error, "interval": interval}


def _summary(sample: Sample, form: Form) -> str:
    """What was read, so that a misread table shows."""
    if sample.failed is None:
        steps = " under step stress" if sample.changed.any() else ""
        limits = f" Censored readings: {count}." if (count := np.count_nonzero(sample.sides)) else ""
        readings = np.isfinite(sample.degradation).sum()
        return f"Read {readings} readings of {sample.units} units{steps}, with {form}.{limits}"
    outcomes = {
        "failed at a known time": sample.failed & ~sample.in_interval,
        "failed within an interval": sample.in_interval,
        "still worked": ~sample.failed,
    }
    tally = ", ".join(f"{sample.counts[rows].sum():.0f} {outcome}" for outcome, rows in outcomes.items() if rows.any())
    return f"Read failure times of {sample.units} units, with {form}: {tally}."


@dataclass(frozen=True, repr=False, eq=False)
class FitAnswer(Answer):
    """A model fitted to test data.

    Attributes
    ----------
    parameters : dict
        The estimates by name. The `standard_errors` are alike.
    log_likelihood : float or None
        None for least squares, as are `aic` and `bic`.
    warnings : sequence of str
        What to know before relying on it.

    Examples
    --------
    >>> import adtopt
    >>> fit = adtopt.fit("led-fit")
    >>> print(fit.aic < fit.bic)
    True
    """

    fit: Fit
    form: Form
    notes: tuple[str, ...]

    subject = "Model fit"

    @property
    def name(self) -> str:
        problem = self.fit.problem
        return problem.source.name if problem.source else problem.title or problem.file.model.family

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.fit.problem.parameters)

    @property
    def standard_errors(self) -> dict[str, float | None]:
        return {name: row[1] for name, row in zip(self.parameters, _estimate_rows(self.fit.estimates), strict=True)}

    @property
    def log_likelihood(self) -> float | None:
        return self.fit.log_likelihood

    @property
    def aic(self) -> float | None:
        return self.fit.aic

    @property
    def bic(self) -> float | None:
        return self.fit.bic

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.notes, *self.fit.warnings]
        if self.fit.boundary:
            warnings.insert(
                0,
                f"{boundary_warning(self.fit)}. Their values are only where the search stopped, and the other "
                "intervals take that boundary as certain.",
            )
        if self.fit.target and not np.isfinite(self.fit.target[1].value).all():
            warnings.append(f"The data give no finite estimate of the {self.fit.target[0].label} at the use condition.")
        return warnings

    @property
    def tone(self) -> str:
        return "doubtful" if self.fit.boundary else super().tone

    def blocks(self) -> list[Block]:
        fit = self.fit
        rows = [[name, *row] for name, row in zip(self.parameters, _estimate_rows(fit.estimates), strict=True)]
        blocks: list[Block] = [
            Heading(fit.problem.title or "Fit"),
            *headline(fit),
            Paragraph(f"{_summary(fit.sample, self.form)} Fitted by {fit.method}."),
            Table(("parameter", "estimate", "standard error", *_INTERVAL), rows),
        ]
        if fit.target:
            in_use = {target_label(fit.problem, fit.target[0]): fit.target[1], **fit.customary}
            rows = [[name, *_estimate_rows(estimates)[0]] for name, estimates in in_use.items()]
            blocks.append(Table(("at the use condition", "estimate", "standard error", *_INTERVAL), rows))
        if fit.log_likelihood is not None:
            text = f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}."
            if fit.em_log_likelihood is not None:
                text += f" The EM algorithm, on its own, reached {fit.em_log_likelihood:.3f}."
            blocks.append(Paragraph(text))
        return [*blocks, *(Paragraph(warning, "warning") for warning in self.warnings)]

    def _content(self) -> dict[str, Any]:
        fit = self.fit
        target = fit.target and {"label": fit.target[0].label, **_estimate_content(fit.target[1])}
        at_use = {name.replace(" ", "_"): _estimate_content(estimates) for name, estimates in fit.customary.items()}
        known = np.where(np.isnan(fit.estimates.standard_error), np.nan, 1.0)
        return {
            "parameters": self.parameters,
            "standard_errors": self.standard_errors,
            "intervals": {
                name: row[2:] for name, row in zip(self.parameters, _estimate_rows(fit.estimates), strict=True)
            },
            "covariance": fit.covariance * known * known.T,
            "target": target,
            **({"at_use": at_use} if at_use else {}),
            **activation.content(energies_of(fit)),
            "log_likelihood": fit.log_likelihood,
            "em_log_likelihood": fit.em_log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "method": fit.method,
            "units": fit.sample.units,
            "observations": fit.observations,
            "censored_readings": int(np.count_nonzero(fit.sample.sides)),
            "boundary": list(fit.boundary),
            "warnings": self.warnings,
        }

    def figures(self) -> dict[str, "Figure"]:
        from adtopt.plots.fit import fit_figures

        return fit_figures(self.fit)

    def layout(self, figures: Collection[str]) -> Layout:
        first, rest = split_notices(self.blocks())
        problem = problem_section(self.fit.problem, "parameters", "objective", "design", "cost", "uncertainty")
        layout: Layout = [*first, "stress", "lifetime", Heading("Estimates"), *rest]
        return [*layout, Heading("How well the model fits"), "probability", "data", "residuals", *problem]


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(Answer):
    """Several models of the same data, the best by AIC first. Those without a likelihood come last."""

    fits: tuple[FitAnswer, ...]

    subject = "Model comparison"

    @staticmethod
    def of(fits: Sequence[FitAnswer]) -> "Ranking":
        ranked = sorted((one for one in fits if one.aic is not None), key=lambda one: round(one.aic or 0.0, 6))
        for one in ranked[1:]:
            if not have_same_data(one.fit, ranked[0].fit):
                raise InputError(
                    f"{ranked[0].name} and {one.name} are fitted to different data, so AIC cannot rank them"
                )
        return Ranking((*ranked, *(one for one in fits if one.aic is None)))

    @property
    def _excess_aic(self) -> list[float | None]:
        return [None if one.aic is None else one.aic - (self.fits[0].aic or 0.0) for one in self.fits]

    def blocks(self) -> list[Block]:
        return [*self._overview(), *(block for one in self.fits for block in one.blocks())]

    def _overview(self) -> list[Block]:
        rows = [
            [one.name, len(one.parameters), one.log_likelihood, one.aic, one.bic, behind and round(behind, 2)]
            for one, behind in zip(self.fits, self._excess_aic, strict=True)
        ]
        close = [
            one.name for one, d in zip(self.fits, self._excess_aic, strict=True) if d is not None and d < _INDISTINCT
        ]
        verdict = (
            f"The data do not tell these apart: {', '.join(close)}." if close[1:] else f"{''.join(close)} fits best."
        )
        if None in self._excess_aic:
            verdict = f"{verdict} " * bool(close) + "Least squares has no likelihood, so a general path is not ranked."
        return [
            Heading("Models by AIC"),
            Table(("model", "parameters", "log-likelihood", "AIC", "BIC", "AIC above the best"), rows),
            Paragraph(verdict, "verdict"),
        ]

    def _content(self) -> dict[str, Any]:
        pairs = zip(self.fits, self._excess_aic, strict=True)
        return {"models": [{"name": one.name, "delta_aic": behind, **one._content()} for one, behind in pairs]}

    def figures(self) -> dict[str, "Figure"]:
        from adtopt.plots.fit import ranking_figures

        return ranking_figures([(one.name, one.fit) for one in self.fits])

    def layout(self, figures: Collection[str]) -> Layout:
        layout: Layout = [*self._overview()]
        for place, one in enumerate(self.fits, start=1):
            layout += [Heading(f"{place}. {one.name}"), *one.blocks()[1:]]
            layout += [f"{name} {place}" for name in ("probability", "data", "residuals")]
        return layout
