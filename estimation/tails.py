"""Normal scores that keep their digits in both tails."""

import numpy as np
from scipy import special


def normal_score(failed: np.ndarray, surviving: np.ndarray) -> np.ndarray:
    """The normal quantile of the share failed, from the smaller of the two shares."""
    return np.where(failed < surviving, special.ndtri(failed), -special.ndtri(surviving))
