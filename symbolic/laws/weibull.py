"""Weibull lifetimes, with the shape 1 / scale and the characteristic life exp(location)."""

import numpy as np
import sympy as sp

from adtopt.symbolic.hazard import Hazard
from adtopt.symbolic.laws.location_scale import LogLocationScale


class Weibull(LogLocationScale):
    """Z has the smallest extreme value distribution."""

    family_name = "weibull"
    hazard = Hazard(log=np.positive, log_slope=np.ones_like, log_cumulative=np.positive)

    def customary_quantities(self) -> dict[str, sp.Expr]:
        return {"shape": 1 / self.scale, "characteristic life": sp.exp(self.location)}

    @staticmethod
    def log_survival(z: sp.Expr) -> sp.Expr:
        return -sp.exp(z)

    @staticmethod
    def log_moment(scale: sp.Expr) -> sp.Expr:
        return sp.loggamma(1 + scale)

    @staticmethod
    def draw_standard(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return -generator.gumbel(size=shape)
