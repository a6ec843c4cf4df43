"""What a fit has found, for the first lines of its answer."""

import math
from dataclasses import astuple

from adtopt.estimation.fitting import Fit
from adtopt.formulations.advice.activation import ActivationEnergy, activation_energies
from adtopt.formulations.problem.within import ExpectedInterval
from adtopt.show import activation
from adtopt.show.document import Block, Paragraph, sentence
from adtopt.show.labels import in_use
from adtopt.show.target import StatedTarget
from adtopt.symbolic.wald import CONFIDENCE


def stated_target(fit: Fit) -> StatedTarget | None:
    """None unless it has a finite estimate."""
    if fit.target is None:
        return None
    target, estimates = fit.target
    value, error, low, high = (float(one[0]) for one in astuple(estimates))
    if not math.isfinite(value):
        return None
    scale = target.interval_scale
    interval = ExpectedInterval(low, high, float(scale.factor(value, error)), CONFIDENCE, scale)
    return StatedTarget(fit.problem, target, value, interval if error > 0 else None)


def energies_of(fit: Fit) -> list[ActivationEnergy]:
    """Without those that the data leave open, whose values are only where the search stopped."""
    return [one for one in activation_energies(fit.problem, fit.variance) if one.standard_error < math.inf]


def headline(fit: Fit) -> list[Block]:
    sentences = []
    if stated := stated_target(fit):
        text = stated.text()
        sentences.append(sentence(f"{in_use(fit.problem)}: {text}" if fit.problem.stresses else text))
    sentences += activation.sentences(energies_of(fit))
    return [Paragraph(" ".join(sentences), "verdict")] if sentences else []
