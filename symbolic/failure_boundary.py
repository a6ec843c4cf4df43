"""Where a given share of the units has failed, as an elementary formula.

A lifetime is often F = H(z, shapes), where H rises in z and the shapes hold no time. Then

    F ≤ share   if and only if   z ≤ z*(shapes),   where H(z*, shapes) = share.

All that is not elementary is in z*: a number, or a smooth function of the shapes that belongs to the family alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from adtopt.symbolic.program import Program, Value
from adtopt.symbolic.roots import bisect
from adtopt.symbolic.standard_life import SHAPES, Z

CRITICAL = sp.Symbol("_critical", real=True)  # z*
_FARTHEST = 64.0  # of z*
_HALVINGS = 64


@dataclass(frozen=True)
class FailureBoundary:
    excess: sp.Expr  # in t and CRITICAL. It has the sign of F(t) − share, and no unit
    probability: sp.Expr | None = None  # H, in Z and as many of SHAPES as there are `shapes`; None without CRITICAL
    shapes: tuple[sp.Expr, ...] = ()


@np.errstate(all="ignore")
def critical_point(probability: sp.Expr, share: float, shapes: Sequence[Value] = ()) -> np.ndarray:
    """z*, for arrays of shapes. NaN where H does not reach the share."""
    program = Program([probability])
    values = {name.name: shape for name, shape in zip(SHAPES, shapes, strict=False)}

    def is_past(z: np.ndarray) -> np.ndarray:
        (failed,) = program({**values, Z.name: z})
        return np.where(np.isnan(failed), z > 0, failed >= share)  # far out, H may overflow

    end = np.full(np.broadcast_shapes(*map(np.shape, shapes)), _FARTHEST)
    before, past = bisect(is_past, -end, end, _HALVINGS)
    low, high = (program({**values, Z.name: z})[0] for z in (before, past))
    return np.where((low < share) & (share <= high), past, np.nan)
