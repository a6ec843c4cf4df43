"""The probability that a rising process is still below a level.

Measured in units of variance / mean, every Tweedie process of one power is the same process Y, whose mean and variance
both equal its age. So the probability is S(age, level) = P(Y(age) < level), which falls with the age and rises with the
level. For enclosures it is also tabulated, over log(level) and the deviate log(age / level) × √(1 + level), in which
it changes at about the same pace everywhere.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from adtopt.symbolic.compound_poisson import jump_shape
from adtopt.symbolic.tiles import Planes, Tiles

LEVEL_ERROR = 1e-9  # of S, and of its table
REACHED = 1 - 1e-9  # of a threshold: a reading or a jump that lands on it may miss it by rounding
_TILE = np.array([[2.0], [1.0]])  # its width in the deviate and in log(level)
_NODES = (28, 20)
_MARGIN = 100.0  # the last coefficients of a tile are smaller than the error by this factor
_FARTHEST = np.array([[24.0], [16.0]])  # of the table
_MANY_JUMPS = 50.0
_CERTAIN = 36.0  # exp(−36) is lost in the rounding of 1


def _of_jumps(age: np.ndarray, level: np.ndarray, power: float) -> np.ndarray:
    """A sum over the Poisson number of gamma jumps. Where they are many, the terms are so smooth that it may stride."""
    shape = float(jump_shape(power))
    jumps = age / (2 - power)
    stride = np.where(jumps > _MANY_JUMPS, np.maximum(np.floor(np.sqrt(jumps / max(shape, 1)) / 1.5), 1), 1)
    reach = np.ceil(np.max((8 * np.sqrt(jumps) + 12) / stride, initial=0.0, where=np.isfinite(jumps)))
    total = mass = np.zeros(np.shape(age))
    for offset in np.arange(-reach, reach + 1):
        n = np.round(jumps) + offset * stride
        weight = np.where(n < 0, 0.0, np.exp(special.xlogy(n, jumps) - jumps - special.gammaln(n + 1)))
        mass = mass + weight
        total = total + weight * np.where(n > 0, special.gammainc(n * shape, level / (power - 1)), 1.0)
    return np.asarray(total / mass)


@dataclass(frozen=True)
class RisingLevel:
    power: float
    _tiles: dict[tuple[int, int], Tiles] = field(default_factory=dict, compare=False)

    @np.errstate(all="ignore")
    def below(self, age: np.ndarray, level: np.ndarray) -> np.ndarray:
        """S. It is the normal approximation for the powers whose law has no closed form."""
        age, level = np.broadcast_arrays(age, level)
        if self.power == 1:
            share = special.gammaincc(np.ceil(level * REACHED), age)
        elif 1 < self.power < 2:
            share = self._with_jumps(age.ravel(), level.ravel()).reshape(age.shape)
        elif self.power == 2:
            share = special.gammainc(age, level)
        elif self.power == 3:
            deviate = (level - age) / np.sqrt(level)
            reflected = np.exp(-(deviate**2) / 2) * special.erfcx((level + age) / np.sqrt(2 * level)) / 2
            share = special.ndtr(deviate) + reflected
        else:
            share = special.ndtr((level - age) / np.sqrt(age))
        return np.where(age == 0, 1.0, share)

    def _with_jumps(self, age: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The sum is dear. So where more values are asked than a tile has nodes, the table gives those that it has."""
        distinct, which = np.unique(age + 1j * level, return_inverse=True)
        age = distinct.real
        level = distinct.imag
        power = self.power
        # By Chernoff's bound, the tail beyond the level is at most exp(−deviance / 2).
        ratio = np.log(level / age)
        half_deviance = age * (np.expm1(ratio) - np.expm1((2 - power) * ratio) / (2 - power)) / (power - 1)
        share = np.where(half_deviance > _CERTAIN, age < level, np.nan)
        points = np.array([np.log(age / level) * np.sqrt(1 + level), np.log(level)])
        if (inside := np.isnan(share) & (np.abs(points) < _FARTHEST).all(axis=0)).sum() > np.prod(_NODES):
            share[inside] = np.clip(self._tiles_at(points[:, inside]).at(points[:, inside])[0, 0, 0], 0.0, 1.0)
        if (missing := np.isnan(share)).any():
            share[missing] = _of_jumps(age[missing], level[missing], power)
        return share[which]

    def planes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, Planes | None]:
        """Of boxes in the deviate and log(level): which are small enough for the table, and their planes."""
        small = ((high - low <= _TILE) & (low > -_FARTHEST) & (high < _FARTHEST)).all(axis=0)
        if not small.any():
            return small, None
        low = low[:, small]
        high = high[:, small]
        corners = np.hstack([[across[0], along[1]] for across in (low, high) for along in (low, high)])
        return small, self._tiles_at(corners).planes(low, high)

    def _tiles_at(self, points: np.ndarray) -> Tiles:
        cells = np.floor(points / _TILE)
        places = [(int(place.real), int(place.imag)) for place in np.unique(cells[0] + 1j * cells[1])]
        return Tiles.joined(list(map(self._tile, places)))

    def _tile(self, place: tuple[int, int]) -> Tiles:
        if place not in self._tiles:
            low = np.array(place)[:, None] * _TILE
            nodes = list(map(chebyshev.chebpts2, _NODES))
            deviate, logarithm = (low[i] + _TILE[i] * (1 + nodes[i]) / 2 for i in range(2))
            level = np.exp(logarithm)
            samples = self.below(level * np.exp(deviate[:, None] / np.sqrt(1 + level)), level)
            across, along = (np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)) for x in nodes)
            series = across @ samples @ along.T
            settled = max(np.abs(series[-2:]).max(), np.abs(series[:, -2:]).max()) < LEVEL_ERROR / _MARGIN
            self._tiles[place] = Tiles(low, low + _TILE, np.where(settled, series, np.nan)[None, ..., None])
        return self._tiles[place]


rising_level = cache(RisingLevel)
