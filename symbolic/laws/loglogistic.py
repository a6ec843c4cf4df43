"""Log-logistic lifetimes, with the median exp(location) and the shape 1 / scale."""

import numpy as np
import sympy as sp
from scipy import special

from adtopt.symbolic.hazard import Hazard
from adtopt.symbolic.laws.location_scale import LogLocationScale

_EARLY = -40.0  # below this z, the cumulative hazard is exp(z) to all digits


def _log_cumulative_hazard(z: np.ndarray) -> np.ndarray:
    return np.where(z < _EARLY, z, np.log(np.logaddexp(0, z)))


class _LogExpit(sp.Function):
    """−log(1 + exp(−z)). Neither it nor any of its derivatives overflows."""

    numeric = staticmethod(special.log_expit)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(_LogExpit(-self.args[0]))


class LogLogistic(LogLocationScale):
    """Z has the standard logistic distribution."""

    family_name = "loglogistic"
    hazard = Hazard(special.log_expit, lambda z: special.expit(-z), _log_cumulative_hazard)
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
