"""Log-logistic lifetimes, with the median exp(location) and the shape 1 / scale."""

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.laws.location_scale import LogLocationScale


class _LogExpit(sp.Function):
    """−log(1 + exp(−z)). Neither it nor any of its derivatives overflows."""

    numeric = staticmethod(special.log_expit)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(_LogExpit(-self.args[0]))


class LogLogistic(LogLocationScale):
    """Z has the standard logistic distribution."""

    family_name = "loglogistic"
    heavy_scale = 1.0

    @staticmethod
    def log_survival(z: sp.Expr) -> sp.Expr:
        return _LogExpit(-z)

    def written_share(self, z: sp.Expr) -> sp.Expr:
        return 1 / (1 + sp.exp(-z))

    @staticmethod
    def log_moment(scale: sp.Expr) -> sp.Expr:
        return sp.loggamma(1 + scale) + sp.loggamma(1 - scale)

    @staticmethod
    def draw_standard(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return generator.logistic(size=shape)
