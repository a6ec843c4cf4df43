"""Lognormal lifetimes, with the median exp(location)."""

import numpy as np
import sympy as sp

from adtopt.symbolic.hazard import Hazard
from adtopt.symbolic.laws.location_scale import LogLocationScale
from adtopt.symbolic.notation import Phi
from adtopt.symbolic.special import LogPhi, LogPhiSlope

_EARLY = -9.0  # below this z, the cumulative hazard is the share failed to all digits


def _log_hazard(z: np.ndarray) -> np.ndarray:
    return np.where(z < _EARLY, -(z**2 + np.log(2 * np.pi)) / 2, np.log(LogPhiSlope.numeric(-z)))


def _log_cumulative_hazard(z: np.ndarray) -> np.ndarray:
    return np.where(z < _EARLY, LogPhi.numeric(z), np.log(-LogPhi.numeric(-z)))


class Lognormal(LogLocationScale):
    """Z is standard normal."""

    family_name = "lognormal"
    hazard = Hazard(_log_hazard, lambda z: LogPhiSlope.numeric(-z) - z, _log_cumulative_hazard)

    @staticmethod
    def log_survival(z: sp.Expr) -> sp.Expr:
        return LogPhi(-z)

    def written_share(self, z: sp.Expr) -> sp.Expr:
        return Phi(z)

    @staticmethod
    def log_moment(scale: sp.Expr) -> sp.Expr:
        return scale**2 / 2

    @staticmethod
    def draw_standard(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return generator.standard_normal(shape)
