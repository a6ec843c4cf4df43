"""Coordinates in which a likelihood is close to quadratic, and every point keeps the signs that the model needs."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.program import Program

_KNEE = 1e-3  # below this share of its starting value, a factor is searched on a linear scale


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A parameter is scale × exp(u) if it cannot be zero, scale × sinh(u) if it is a factor of the drift, tanh(u) if it
    is a correlation, or else u.
    """

    signed: np.ndarray  # it cannot be zero, so it keeps its sign
    factor: np.ndarray
    bounded: np.ndarray
    deviation: np.ndarray  # it is the standard deviation of a normal coefficient
    scale: np.ndarray

    @property
    def logarithmic(self) -> np.ndarray:
        return self.signed | self.factor | self.bounded

    def inward(self, points: np.ndarray) -> np.ndarray:
        ratio = np.where(self.bounded, np.arctanh(points * self.bounded), points / self.scale)
        return np.where(
            self.signed, np.log(np.where(self.signed, ratio, 1.0)), np.where(self.factor, np.arcsinh(ratio), ratio)
        )

    def outward(self, places: np.ndarray) -> np.ndarray:
        curved = places * self.logarithmic
        places = np.where(self.bounded, np.tanh(places), places)
        return self.scale * np.where(self.signed, np.exp(curved), np.where(self.factor, np.sinh(curved), places))

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of each parameter in its coordinate."""
        plain = 1 - (points * self.bounded) ** 2
        return np.where(self.signed, points, np.where(self.factor, np.hypot(points, self.scale), plain))


def coordinates_of(problem: Problem) -> Coordinates:
    model = problem.model
    start = np.array([*problem.parameters.values()])
    requirements = Program(requirement.formula for requirement in model.requirements())
    # Unremarkable values, at which a formula vanishes only if it does so for all.
    usual = start * 1.0137 + 1e-9 * (start == 0)
    stress = {s.name: 0.382 * s.range.low + 0.618 * s.range.high for s in problem.stresses}

    def degenerate(point: np.ndarray) -> np.ndarray:
        values = problem.values(stress, parameters=dict(zip(problem.parameters, point, strict=True)))
        results = np.array(requirements(values | {TIME.name: 1.37}))
        return (results == 0) | ~np.isfinite(results)

    zeroed = usual * (1 - np.eye(len(start)))
    signed = np.array([(degenerate(point) & ~degenerate(usual)).any() for point in zeroed]) & (start != 0)
    factors = () if model.pace is None else sp.Mul.make_args(model.pace)
    factor = np.array([parameter in factors for parameter in model.parameters]) & ~signed
    bounded = np.array([parameter in model.correlations for parameter in model.parameters]) & ~signed & ~factor
    deviation = np.array([parameter in model.deviations for parameter in model.parameters]) & signed
    return Coordinates(
        signed, factor, bounded, deviation, np.where(signed, start, np.where(factor, _KNEE * np.abs(usual), 1.0))
    )
