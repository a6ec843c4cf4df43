"""Mills' ratio Φ(−z) / Φ'(z), with derivatives that keep their digits for a large z.

It is M₀ among the integrals Mₙ = ∫ tⁿ exp(−z t − t²/2) dt over t > 0, and Mₙ' = −Mₙ₊₁. The ratios rₙ = Mₙ₊₁ / Mₙ obey
rₙ = (n + 1) / (z + rₙ₊₁), which is Laplace's continued fraction.
"""

from typing import Any

import numpy as np
import sympy as sp
from scipy import special

_FAR = 5.0  # beyond it the recurrence loses digits upward, and converges downward
_DEPTH = 30  # of the continued fraction, which is then exact to rounding


class LogMills(sp.Function):
    @staticmethod
    def numeric(z: Any) -> Any:
        low = np.minimum(z, 0.0)  # far down, erfcx overflows
        below = low**2 / 2 + np.log(special.erfc(low / np.sqrt(2)))
        return np.log(np.pi / 2) / 2 + below + np.log(special.erfcx(np.maximum(z, 0.0) / np.sqrt(2)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -MillsQuotient(0, *self.args)


class MillsQuotient(sp.Function):
    """MillsQuotient(n, z) is rₙ."""

    @staticmethod
    def numeric(n: float, z: Any) -> Any:
        near = np.minimum(z, _FAR)
        upward = np.exp(-LogMills.numeric(near)) - near
        for j in range(int(n)):
            upward = (j + 1) / upward - near
        far = np.maximum(z, _FAR)
        downward = 0.0
        for j in range(_DEPTH + int(n), int(n), -1):
            downward = j / (far + downward)
        return np.where(z < _FAR, upward, downward)[()]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        n, z = self.args
        return self * (self - MillsQuotient(n + 1, z))
