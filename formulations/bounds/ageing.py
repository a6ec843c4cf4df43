"""How wide a box of destructive tests is, for choosing where to split it. No bound rests on this."""

import numpy as np

from adtopt.formulations.decisions.space import Space
from adtopt.solvers.boxes import Boxes

_FADING = 1 / 8  # the power of the time with which its width fades
_LEAST_EFFECT = 0.03  # a stress may bear on an unaged unit too, or on its price


def with_ageing(space: Space, boxes: Boxes, widths: np.ndarray, whole: float) -> np.ndarray:
    """`widths`, mended in place for groups that may be unaged. On their scale a stress's range has the width `whole`.

    Near 0 a power of t changes with the ratio of two times, not with their difference, so that width is relative. What
    the time and the stresses can change fades as a range ends earlier, and so do their widths.
    """
    for g in filter(space.chooses_to_age, space.groups):
        (row,) = space.rows_of((g,), "duration")
        low = boxes.low[row]
        high = boxes.high[row]
        reach = (high / space.axes[row].high) ** _FADING
        widths[row] = np.where(high > low, whole * reach * (1 - low / np.fmax(high, 1e-300)), 0.0)
        widths[space.rows_of((g,), "stress")] *= np.maximum(reach**2, _LEAST_EFFECT)
    return widths
