"""The Wiener process: normal increments, and failure at the first passage of the threshold."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from adtopt.symbolic.laws.families import MEAN, SPREAD, Family, Y, deviance_density, normal_cdf
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.notation import Verbal, merged
from adtopt.symbolic.special import LogPhi


class NormalIncrement(Family):
    def draw(self, generator: np.random.Generator, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return generator.normal(mean, np.sqrt(spread))

    @property
    def positive(self) -> bool:
        return False


def _first_passage(drift: sp.Expr, dispersion: sp.Expr, clock: sp.Expr, threshold: sp.Expr) -> sp.Expr:
    deviation = sp.sqrt(dispersion * clock)
    reflected = 2 * drift * threshold / dispersion + LogPhi(-(drift * clock + threshold) / deviation)
    return normal_cdf((drift * clock - threshold) / deviation) + sp.exp(reflected)


WIENER = NormalIncrement(
    "wiener",
    sp.S(0),
    deviance_density(sp.S(0), Y**2 - 2 * Y * MEAN + MEAN**2),
    ((Y**2, MEAN**2 + SPREAD), (Y, MEAN)),
    _first_passage,
)


@dataclass(frozen=True, kw_only=True)
class Wiener(Process):
    family: Family = WIENER

    family_name = "wiener"

    def normal_information(self, covariance: str, latex: str, more: str = "") -> tuple[str, sp.Expr]:
        """For people to read, where the increments depend on each other. `more` ends the caption."""
        information = Verbal(
            f"I[i, j] = m_i' inv(S) m_j + tr(inv(S) S_i inv(S) S_j) / 2,  with S = {covariance}",
            r"I_{ij} = m_i^\top S^{-1} m_j + \tfrac{1}{2} \operatorname{tr}(S^{-1} S_i S^{-1} S_j), \qquad S = "
            + latex,
        )
        caption = (
            "Information of one unit. Its increments have the means m and the covariance S, a subscript is a derivative"
            " in that parameter"
        )
        return caption + more, information

    def increment_formulas(self) -> list[tuple[str, sp.Expr]]:
        size, direction = self.mean_gradient()
        added = self.dispersion * self.delta
        return [
            ("Gradient of an increment's mean m", sp.Matrix([merged(self.readable(size * d)) for d in direction])),
            ("Variance v of an increment without noise", self.readable(added)),
            ("Gradient of v", sp.Matrix([self.readable(added * slope) for slope in self.log_gradient(added)])),
        ]
