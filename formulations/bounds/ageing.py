"""How wide a range of a destructive test's time is, for choosing where to split a box. No bound rests on it."""

import numpy as np

_FADING = 1 / 8


def ageing_widths(low: np.ndarray, high: np.ndarray, longest: float) -> np.ndarray:
    """As shares of the whole range.

    Near 0 a power of t changes with the ratio of two times, not with their difference, so the width is relative. What
    a range can add fades as it ends earlier, and so does its width: else only the time would ever be split there.
    """
    return np.where(high > low, (1 - low / np.fmax(high, 1e-300)) * (high / longest) ** _FADING, 0.0)
