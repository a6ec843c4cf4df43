"""Lognormal lifetimes, with the median exp(location)."""

import numpy as np
import sympy as sp

from adtopt.symbolic.laws.location_scale import LogLocationScale
from adtopt.symbolic.notation import Phi
from adtopt.symbolic.special import LogPhi


class Lognormal(LogLocationScale):
    """Z is standard normal."""

    family_name = "lognormal"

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
