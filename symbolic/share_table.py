"""A table of a standard life from which the information of an inspection interval can be enclosed."""

from functools import lru_cache

import numpy as np

from adtopt.symbolic.life_table import LifeTable

SHARE_ERROR = 1e-9  # of H, and of ∇H on the scale of its column of R
RATIO_ERROR = 1e-4  # of ∇H / √(1 − H) on that scale: it is noisy where few units are left, and only bounds the size
_MARGIN = 10.0  # the last coefficients of a series are smaller than its error by this factor


class ShareTable(LifeTable):
    """Beside R it has H, then the row ∇H, and then the row ∇H / √(1 − H)."""

    @property
    def size(self) -> int:
        return super().size + 1 + 2 * self.columns

    def _interpolated(
        self, samples: np.ndarray, half: np.ndarray, kept: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        of_root, coarse, too_wide = super()._interpolated(samples, half, kept)
        failed = samples[..., :1]
        ratio = samples[..., -self.columns :]
        functions = np.concatenate([failed, ratio * np.sqrt(np.maximum(1 - failed, 0.0)), ratio], axis=-1)
        scale = np.abs(ratio).max(axis=(0, 1, 2))  # R has the ratio as one of its rows, so no column is shorter
        allowed = np.concatenate([[SHARE_ERROR], SHARE_ERROR * scale, RATIO_ERROR * scale]) / _MARGIN
        coefficients, rough_in_z, rough_in_shape = self._series(functions, allowed)
        too_wide = too_wide or bool(np.any(kept & rough_in_shape))
        return np.concatenate([of_root, coefficients], axis=-1), coarse | (kept & rough_in_z), too_wide


share_table = lru_cache(maxsize=64)(ShareTable)
