"""The best mixture of a network's paths, and with it the dual K and the multipliers of the limits.

For any K and any multipliers λ ≥ 0 on the limits (rows · totals ≤ ends), every plan with at most n units has

    1 / criterion ≤ tr(K' known K) + λ · ends + the longest path under the weights n K K' − λ · rows.

A small linear program in HiGHS mixes the paths found so far (Dantzig and Wolfe) under the tangents found so far
(Kelley). Its multipliers give the next weights. They are only a guess: the bound is always that of the longest path.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import highspy
import numpy as np

from adtopt.formulations.bounds.steps.arcs import (
    DURATION,
    INSPECTIONS,
    READING_COST,
    RESOURCES,
    STEP_PRICE,
    TIME_COST,
    UNIT_PRICE,
)
from adtopt.formulations.bounds.steps.cells import SAME_TIME
from adtopt.formulations.bounds.steps.network import ROUNDING, Network, StepPath
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.precision import Precision
from adtopt.solvers.outcome import Limits

_MOST_ROUNDS = 60
_PENALTY = 1e4  # on a broken limit, and so the largest multiplier; gains are near 1
_LARGEST_ENTRY = 1e9
_RIDGE = 1e-9  # of a mixture's trace, so that it has a tangent
_BLENDS = np.array([0.0, 0.03, 0.3])  # tangents are also taken this far toward the mean of the paths
_SHARPNESS = 1e6  # a tangent sees only the worst scenario; the linear program mixes them


class PathLimits(NamedTuple):
    """Limits on a path's totals, for a range of units: matrix · totals ≤ ends. Any budget comes first."""

    matrix: np.ndarray
    ends: np.ndarray


def rows_of(evaluator: Evaluator, totals: int, units: tuple[float, float], budget: float) -> PathLimits:
    """Each limit at the number of units that is kindest to it."""
    design = evaluator.space.design
    fewest, most = units
    cost, duration, inspections = np.zeros((3, totals))
    cost[[READING_COST, TIME_COST, STEP_PRICE, UNIT_PRICE]] = fewest, 1.0, 1.0, fewest
    duration[DURATION] = inspections[INSPECTIONS] = 1.0
    limits = [
        (cost, budget),
        (duration, design.total_duration.high),
        (-duration, -design.total_duration.low),
        (fewest * inspections, design.total_measurements.high),
        (-most * inspections, -design.total_measurements.low),
    ]
    kept = [(row / abs(end), np.sign(end) + SAME_TIME) for row, end in limits if 0 < abs(end) < np.inf]
    return PathLimits(np.reshape([row for row, _ in kept], (-1, totals)), np.array([end for _, end in kept]))


class Triangles:
    """Between the matrices of all scenarios and their upper triangles, end to end."""

    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        self.scenarios, self.size = precision.known_bounding.shape[:2]
        self.left, self.right = np.triu_indices(self.size)
        self.known = precision.known_bounding[:, self.left, self.right].ravel()
        self._identity = np.tile(self.left == self.right, self.scenarios).astype(float)

    def matrices(self, triangles: np.ndarray) -> np.ndarray:
        """From a row for each plan."""
        matrices = np.empty((self.scenarios, self.size, self.size, len(triangles)))
        entries = triangles.T.reshape(self.scenarios, len(self.left), -1)
        matrices[:, self.left, self.right] = matrices[:, self.right, self.left] = entries
        return matrices

    def tangents(self, triangles: np.ndarray) -> np.ndarray:
        """For each row, the weights w with w · triangle = tr(K' M K), for the K that is tight near it."""
        matrices = self.matrices(triangles)
        matrices += _RIDGE * np.einsum("siin->sn", matrices)[:, None, None] * np.eye(self.size)[..., None]
        dual = self.precision.tangent(matrices, _SHARPNESS)
        products = np.einsum("sirn,sjrn->nsij", dual, dual)[..., self.left, self.right]
        tangents = (products * np.where(self.left == self.right, 1.0, 2.0)).reshape(len(triangles), -1)
        return tangents[np.isfinite(tangents).all(axis=1)]

    def typical_tangent(self) -> np.ndarray:
        """A typical plan's whitened information is the identity."""
        return self.tangents(self._identity[None])

    def typical_gain(self) -> float:
        return float(self.typical_tangent()[0] @ self._identity)


@dataclass(frozen=True, eq=False)
class PathMixture:
    """Every plan in the network that meets the limits has 1 / criterion ≤ offset + weights · totals ≤ most."""

    tangents: np.ndarray  # that bear on the mixture
    most: float = np.inf
    offset: float = np.inf
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    multipliers: np.ndarray = field(default_factory=lambda: np.empty(0))
    paths: tuple[StepPath, ...] = ()
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the paths; most are 0


class _MixingProgram:
    """Maximise z − penalty × slack, with z below each tangent of the mixture."""

    def __init__(self, rows: PathLimits, scale: float) -> None:
        self.rows = rows
        self.scale = scale
        self.tangents = np.empty((0, rows.matrix.shape[1] - RESOURCES))
        self.information = self.tangents.copy()  # of each path
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        highs.setOptionValue("simplex_iteration_limit", 5000)
        highs.addCol(-1.0, -np.inf, np.inf, *_sparse(np.empty(0)))
        highs.addRow(1.0, 1.0, *_sparse(np.empty(0)))
        for i, end in enumerate(rows.ends, start=1):
            highs.addRow(-np.inf, end, *_sparse(np.empty(0)))
            highs.addCol(_PENALTY, 0.0, np.inf, *_sparse(-np.eye(i + 1)[i]))

    def add_path(self, totals: np.ndarray, information: np.ndarray) -> None:
        self.information = np.vstack([self.information, information])
        column = np.concatenate([[1.0], self.rows.matrix @ totals, -self.scale * self.tangents @ information])
        self.highs.addCol(0.0, 0.0, np.inf, *_sparse(column))

    def add_tangents(self, tangents: np.ndarray) -> None:
        self.tangents = np.vstack([self.tangents, tangents])
        for gains in self.scale * tangents @ self.information.T:
            self.highs.addRow(-np.inf, 0.0, *_sparse(np.concatenate([[1.0], np.zeros(len(self.rows.ends)), -gains])))

    def solve(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
        """The penalty paid, the shares of the paths, the multipliers of the limits, and the shares of the tangents."""
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.highs.getSolution()
        first = 1 + len(self.rows.ends)
        values = np.maximum(solution.col_value, 0.0)
        duals = np.maximum(-np.array(solution.row_dual), 0.0)
        penalty = _PENALTY * values[1:first].sum() / self.scale
        return penalty, values[first:], duals[1:first] / self.scale, duals[first:] / duals[first:].sum()


def _sparse(entries: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    return len(entries), np.arange(len(entries), dtype=np.int32), np.clip(entries, -_LARGEST_ENTRY, _LARGEST_ENTRY)


def best_mixture(
    network: Network,
    triangles: Triangles,
    rows: PathLimits,
    units: float,
    start: PathMixture,
    need: float,
    slack: float,
    limits: Limits,
) -> PathMixture:
    """It stops once `most` is below `need`, or could fall by no more than the share `slack` of its distance from that.

    A mixture of tangents is a valid K K', since each of them alone bounds every plan.
    """
    tangent = start.tangents[0]
    multipliers = start.multipliers if len(start.multipliers) == len(rows.ends) else np.zeros(len(rows.ends))
    paths = [path for path in start.paths if network.holds(path)]
    program = _MixingProgram(rows, 1 / (need or triangles.typical_gain()))
    program.add_tangents(start.tangents)

    def add(path: StepPath) -> None:
        totals = path.totals.sum(axis=0)
        program.add_path(totals, triangles.known + units * totals[:-RESOURCES])

    for earlier in paths:
        add(earlier)
    best = PathMixture(start.tangents)
    best_tangent = tangent
    reached = -np.inf
    shares = np.empty(0)
    active = start.tangents
    for _ in range(_MOST_ROUNDS):
        weights = np.append(units * tangent, np.zeros(RESOURCES)) - multipliers @ rows.matrix
        offset = tangent @ triangles.known + multipliers @ rows.ends
        offset += ROUNDING * (np.abs(tangent) @ np.abs(triangles.known) + multipliers.sum())
        length, path = network.longest(weights)
        if offset + length < best.most:
            best = PathMixture(active, offset + length, offset, weights, multipliers)
            best_tangent = tangent
        if path is None or best.most < need or limits.reached:
            break
        if best.most - reached <= max(slack * (best.most - need), 1e-10 * best.most):
            break
        paths.append(path)
        add(path)
        for _ in range(3):
            if (solution := program.solve()) is None:
                break
            penalty, shares, multipliers, mix = solution
            tangent = mix @ program.tangents
            active = program.tangents[mix > 0]
            mixed = shares @ program.information
            tangents = triangles.tangents(mixed + _BLENDS[:, None] * (program.information.mean(axis=0) - mixed))
            claimed = tangent @ mixed
            value = (tangents @ mixed).min(initial=tangent @ mixed)
            reached = max(reached, value - penalty)
            program.add_tangents(tangents[tangents @ mixed < claimed * (1 - 1e-11)])
            if claimed - value <= 0.3 * (best.most - value):
                break
        if solution is None:
            break
    kept = sorted(range(len(shares)), key=lambda j: (-shares[j], -j))[:12]
    tangents = np.vstack([best_tangent, active, program.tangents[-6:]])
    return PathMixture(
        tangents, best.most, best.offset, best.weights, best.multipliers, tuple(paths[j] for j in kept), shares[kept]
    )
