"""The information J(z, shape) of a standard life that is censored at z, as a table of its triangular root R.

J = R'R is the Gram matrix of the rows ∇h / √h up to z and of the row ∇H / √(1 − H) at z, so R comes from a QR
factorisation and a small pivot keeps its digits. Each entry of R is interpolated on tiles. These are halved until their
last Chebyshev coefficients are negligible, which is how the adaptive quadrature judges its panels. The shapes are cut
into fixed strips, each worked out when it is first needed, so no value depends on what was asked before.
"""

from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, legendre

from adtopt.symbolic.formula import TIME
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.program import Program
from adtopt.symbolic.standard_life import SHAPES, Z
from adtopt.symbolic.tiles import Planes, Tiles

_ERROR = 1e-9  # of a column of R on a tile,
_FAINT = 1e-2  # or of this share of that column without censoring, if that is larger
_NOISY_ERROR = 1e-7  # in its place beyond the usual number of panels, where the density is mostly noisy and not sharp
_MISSED = 1e-7  # the share of the units by which the integral of the density may be off
_STRIP = 0.5  # of the shape
_NARROWEST_STRIP = _STRIP / 2
_LARGEST_SHAPE = 24.0
_MOST_STRIPS = 16  # under one box. A wider one is left unknown, since its parts may need far fewer
_USUAL_PANELS = 24
_MOST_PANELS = 48
_FAR = 1e3  # no table reaches this z
_NODES = chebyshev.chebpts2(17)
_SHAPE_NODES = chebyshev.chebpts2(13)


def _to_coefficients(nodes: np.ndarray) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))


@cache
def _partial_rules() -> np.ndarray:
    """[j] takes a polynomial's values at the nodes to a vector whose squared length is ∫ polynomial² up to node j."""
    points, weights = legendre.leggauss(len(_NODES))
    half = (_NODES[:, None] + 1) / 2
    values = chebyshev.chebvander(half * (points + 1) - 1, len(_NODES) - 1) @ _to_coefficients(_NODES)
    return np.sqrt(half * weights)[..., None] * values


def triangular_root(*rows: np.ndarray) -> np.ndarray:
    """The triangular R with a positive diagonal and R'R = Σ rows' rows."""
    root = np.asarray(np.linalg.qr(np.concatenate(rows, axis=-2), mode="r"))
    return root * np.where(np.diagonal(root, axis1=-2, axis2=-1) < 0, -1.0, 1.0)[..., None]


class LifeTable:
    """Its functions are the upper triangle of R, row by row. They are NaN where no accurate table is found."""

    def __init__(self, probability: sp.Expr, columns: tuple[int, ...], second_shape: float) -> None:
        """Of the location, the scale and the shapes, J has those numbered in `columns`."""
        density = probability.diff(Z)
        of_probability = [density, Z * density, *map(probability.diff, SHAPES)]
        of_density = [density.diff(Z), density + Z * density.diff(Z), *map(density.diff, SHAPES)]
        self._program = Program(
            [probability, density, *(of[c] for of in (of_density, of_probability) for c in columns)]
        )
        self._lifetime = Lifetime(probability.xreplace({Z: sp.log(TIME)}), ())
        self._second_shape = second_shape
        self._shape_nodes = _SHAPE_NODES if probability.has(SHAPES[0]) else np.zeros(1)
        self.columns = len(columns)
        self._upper = np.triu_indices(len(columns))
        self._strips: dict[int, Tiles] = {}
        self._joined: dict[tuple[int, ...], Tiles] = {}

    @property
    def size(self) -> int:
        """The number of its functions."""
        return len(self._upper[0])

    def at(self, z: np.ndarray, shape: np.ndarray, order: int = 0) -> np.ndarray:
        """With the derivatives up to this order in each of the two, as `Tiles.at` gives them."""
        known = (np.abs(shape) < _LARGEST_SHAPE) & ~np.isnan(z)
        values = np.full((order + 1, order + 1, self.size, len(z)), np.nan)
        if known.any():
            points = np.array([np.clip(z, -_FAR, _FAR), shape])[:, known]
            values[..., known] = self._tiles(points[1], points[1]).at(points, order)
        return values

    def planes(self, low: np.ndarray, high: np.ndarray) -> Planes:
        """Over boxes of (z, shape). Where z reaches far beyond the table, only the ranges are given."""
        known = (np.maximum(-low[1], high[1]) < _LARGEST_SHAPE) & (high[1] - low[1] < _MOST_STRIPS * _STRIP)
        size = (self.size, len(known))
        planes = Planes(*(np.full(shape, np.nan) for shape in (size, (2, *size), size, size, size)))
        if known.any():
            first, last = (np.clip(corner[:, known], -_FAR, _FAR) for corner in (low, high))
            for whole, part in zip(planes, self._tiles(first[1], last[1]).planes(first, last), strict=True):
                whole[..., known] = part
        planes.error[:, (low[0] < -_FAR) | (high[0] > _FAR)] = np.inf
        return planes

    def _tiles(self, low: np.ndarray, high: np.ndarray) -> Tiles:
        """They cover these ranges of the shape."""
        first, last = (np.floor(end / _STRIP).astype(int) for end in (low, high))
        needed = np.unique(np.minimum(first + np.arange((last - first).max() + 1)[:, None], last)).tolist()
        for number in set(needed) - self._strips.keys():
            self._strips[number] = self._strip(number * _STRIP, (number + 1) * _STRIP)
        if (key := tuple(needed)) not in self._joined:
            self._joined[key] = Tiles.joined([self._strips[number] for number in needed])
        return self._joined[key]

    @np.errstate(all="ignore")
    def _strip(self, low: float, high: float) -> Tiles:
        shapes = low + (high - low) * (self._shape_nodes + 1) / 2
        edges, coefficients, narrow = self._panels({SHAPES[0].name: shapes, SHAPES[1].name: self._second_shape})
        if not narrow and high - low > _NARROWEST_STRIP:
            return Tiles.joined([self._strip(low, (low + high) / 2), self._strip((low + high) / 2, high)])
        # Before the first edge too few units fail to count, and after the last no more do.
        before, after = np.zeros((2, 1, *coefficients.shape[1:]))
        after[0, 0] = coefficients[-1].sum(axis=0)
        edges = np.array([-2 * _FAR, *edges, 2 * _FAR])
        corners = np.array([[edges[:-1], edges[1:]], np.broadcast_to([[low], [high]], (2, len(edges) - 1))])
        return Tiles(corners[:, 0], corners[:, 1], np.concatenate([before, coefficients, after]))

    def _panels(self, values: dict) -> tuple[np.ndarray, np.ndarray, bool]:
        """Edges in z and the coefficients between them; and False if the strip is too wide to know them."""
        quantiles = self._lifetime.panel_edges(self._lifetime.columns(values))
        start = quantiles[0].min()
        middle = quantiles[:, quantiles.shape[1] // 2]
        # The integral begins a panel before the table, which would otherwise begin with the corner of a square root.
        edges = np.unique([2 * start - quantiles[2].min(), start, *middle[1:-1], quantiles[-1].max()])
        samples: dict[tuple[float, float], np.ndarray] = {}
        narrow = True
        while len(edges) <= _MOST_PANELS:
            panels = list(pairwise(edges))
            new = [panel for panel in panels if panel not in samples]
            samples.update(zip(new, self._sampled(np.array(new), values), strict=True))
            sampled = np.array([samples[panel] for panel in panels])
            if not np.isfinite(sampled).all():
                break
            half = np.diff(edges) / 2
            kept = edges[:-1] >= start
            coefficients, coarse, too_wide = self._interpolated(sampled, half, kept)
            if coarse.any():
                edges = np.union1d(edges, (edges[:-1] + half)[coarse])
                continue
            narrow = not too_wide
            share = half @ ((sampled[..., 1] @ _partial_rules()[-1].T) ** 2).sum(axis=-1)
            failed, root_density = sampled[-1, :, -1, :2].T
            ended = (failed > 1 - _MISSED) | (root_density < _MISSED)  # some units may never fail
            if narrow and np.all(ended & (np.abs(share - failed) < _MISSED)):
                return edges[edges >= start], coefficients[kept], True
            break
        size = (1, len(_NODES), len(self._shape_nodes), self.size)
        return np.array([-1.5 * _FAR, 1.5 * _FAR]), np.full(size, np.nan), narrow

    def _sampled(self, panels: np.ndarray, values: dict) -> np.ndarray:
        """(panels, shapes, nodes, entries). The entries are H, √h, the row ∇h / √h and the row ∇H / √(1 − H)."""
        z = (panels[:, :1] + np.diff(panels) * (_NODES + 1) / 2)[..., None]
        *rows, _ = np.broadcast_arrays(*self._program({**values, Z.name: z}), z + self._shape_nodes)
        probability, density = rows[:2]
        of_density, of_probability = np.split(np.array(rows[2:]), 2)
        root = np.sqrt(np.maximum(density, 0.0))
        failing = np.where(density < 1e-200, 0.0, of_density / root)
        surviving = np.where(1 - probability < 1e-15, 0.0, of_probability / np.sqrt(1 - probability))
        return np.array([probability, root, *failing, *surviving]).transpose(1, 3, 2, 0)

    def _interpolated(
        self, samples: np.ndarray, half: np.ndarray, kept: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The coefficients of R, the panels that need halving, and whether the strip does."""
        failing, surviving = np.split(samples[..., 2:], 2, axis=-1)
        failing = failing * np.sqrt(half)[:, None, None, None]
        partial = _partial_rules() @ failing[:, :, None]
        earlier = [np.zeros(partial.shape[1:2] + partial.shape[-1:] * 2)]
        for whole_panel in partial[:-1, :, -1]:
            earlier.append(triangular_root(earlier[-1], whole_panel))
        roots = triangular_root(
            np.repeat(np.array(earlier)[:, :, None], len(_NODES), axis=2), partial, surviving[..., None, :]
        )
        sizes = np.linalg.norm(roots, axis=-2).max(axis=(1, 2))
        error = _ERROR if len(half) <= _USUAL_PANELS else _NOISY_ERROR
        allowed = error * np.maximum(sizes, _FAINT * sizes[-1])
        entries = roots[..., self._upper[0], self._upper[1]]
        coefficients, rough_in_z, rough_in_shape = self._series(entries, allowed[:, self._upper[1]])
        coarse = _too_large(_to_coefficients(_NODES)[-2:] @ failing, allowed) | (kept & rough_in_z)
        return coefficients, coarse, bool(np.any(kept & rough_in_shape))

    def _series(self, samples: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Chebyshev coefficients on each panel, and whether the last are too large along z and along the shape."""
        along_z = _to_coefficients(_NODES) @ samples
        coefficients = _to_coefficients(self._shape_nodes) @ along_z.swapaxes(1, 2)
        rough_in_shape = _too_large(coefficients[:, :, -2:], allowed) & (len(self._shape_nodes) > 1)
        return coefficients, _too_large(along_z[:, :, -2:], allowed), rough_in_shape


def _too_large(last: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return (np.abs(last).sum(axis=2).max(axis=1) > limit).any(axis=-1)


life_table = lru_cache(maxsize=64)(LifeTable)
