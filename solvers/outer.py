"""Outer approximation: one HiGHS master problem, to which tangents of the convex functions are added."""

from typing import Any

import highspy
import numpy as np

from adtopt.solvers.compiled import EVALUATION_ERRORS, FEASIBILITY, CompiledModel
from adtopt.solvers.ipopt import Ipopt
from adtopt.solvers.outcome import Limits, Outcome, UnsupportedModelError, concluded

_RELAXED_ROUNDS = 40  # of cheap linear programs that shape the master before any branching
# A tangent is taken no further out than where its function has grown by this many times its size. Beyond, as near a
# singular matrix, it is so steep that HiGHS's tolerances would cut off good points.
_GROWTH = 2.0
_SMALLEST_COEFFICIENT = 1e-9  # HiGHS's small_matrix_value, below which it drops an entry
_Status = highspy.HighsModelStatus


class _Master:
    """Its last column is the objective, divided by `size`."""

    def __init__(self, model: CompiledModel, centre: np.ndarray, limits: Limits) -> None:
        self.model, self.centre, self.limits = model, centre, limits
        self.at_centre = model.values(centre)
        self.size = abs(self.at_centre[0]) if 1e-100 < abs(self.at_centre[0]) < np.inf else 1.0
        self.lower = np.concatenate([[-np.inf], model.body_lower])
        self.upper = np.concatenate([[0.0], model.body_upper])
        self.curved = np.flatnonzero(~model.linear).tolist()
        self._slopes = [model.tape.function(model.inputs, list(model.gradients[row].values())) for row in self.curved]
        tangents = self._tangents(centre)
        self._sizes = np.array([(row in tangents and tangents[row][2]) or 1.0 for row in self.curved])
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", limits.gap / 4)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.setOptionValue("mip_improving_solution_save", True)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(limits.reached is not None))
        highs.addVars(len(centre) + 1, np.append(model.lower, -np.inf), np.append(model.upper, np.inf))
        highs.changeColCost(len(centre), 1.0)
        at_zero = model.tape.function(
            model.inputs, [[model.objective, *model.bodies][r] for r in np.flatnonzero(model.linear)]
        )
        for row, constant in zip(np.flatnonzero(model.linear).tolist(), at_zero([0.0] * len(centre)), strict=True):
            self._add(row, np.array(list(model.gradients[row].values())), constant)
        self.add_tangents(centre)

    def _add(self, row: int, slopes: np.ndarray, constant: float) -> None:
        columns = np.array([self.model.column[number] for number in self.model.gradients[row]], np.int32)
        scale = self.size if row == 0 else min(np.abs(slopes).max(initial=0) or 1.0, 1.0)
        low, high, slopes = (self.lower[row] - constant) / scale, (self.upper[row] - constant) / scale, slopes / scale
        dropped = (np.abs(slopes) <= _SMALLEST_COEFFICIENT) & (slopes != 0)
        reach = np.maximum(np.abs(self.model.lower), np.abs(self.model.upper))[columns[dropped]]
        slack = float(np.abs(slopes[dropped]) @ np.where(np.isfinite(reach), reach, 0.0))
        if row == 0:
            columns, slopes = np.append(columns, np.int32(len(self.centre))), np.append(slopes, -1.0)
        self.highs.addRow(low - slack, high + slack, len(columns), columns, slopes)

    def add_tangents(self, x: np.ndarray, level: float = -np.inf) -> None:
        """At x, or on the way to it from the centre. `level` is the master's objective."""
        allowed = _GROWTH * self._sizes * max(1.0, 1 + (level - self.at_centre[0]) / self.size)
        near, far, share = 0.0, 1.0, 1.0
        for _ in range(30):
            values = self.model.values(self.centre + share * (x - self.centre))
            outward = np.where(np.isfinite(self.upper), values - self.at_centre, self.at_centre - values)
            growth = np.max(outward[self.curved] / allowed, initial=0.0)
            if growth <= 1 and (share == 1 or growth > 0.7):
                break
            near, far = (share, far) if growth <= 1 else (near, share)
            share = (near + far) / 2
        for row, (slopes, constant, _) in self._tangents(self.centre + share * (x - self.centre)).items():
            self._add(row, slopes, constant)

    def _tangents(self, x: np.ndarray) -> dict[int, tuple[np.ndarray, float, float]]:
        """For each curved row that has one at x: its slopes, its constant, and the size of its terms."""
        tangents, values = {}, self.model.values(x)
        for row, function in zip(self.curved, self._slopes, strict=True):
            try:
                slopes = np.array(function(x.tolist()))
            except EVALUATION_ERRORS:
                continue
            terms = slopes * x[[self.model.column[number] for number in self.model.gradients[row]]]
            if np.isfinite([values[row], *slopes]).all():
                tangents[row] = slopes, values[row] - terms.sum(), np.abs([values[row], *terms]).max()
        return tangents

    def require_integers(self) -> None:
        columns = np.flatnonzero(self.model.integer).astype(np.int32)
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, np.uint8)
        self.highs.changeColsIntegrality(len(columns), columns, kinds)

    def solve(self, integer: bool) -> tuple[float, list[np.ndarray]]:
        """A bound, and the solutions found, the best one last."""
        highs = self.highs
        highs.setOptionValue("time_limit", self.limits.remaining + (0.0 if integer else highs.getRunTime()))
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return np.inf, []
        found = [np.array(s.col_value) for s in highs.getSavedMipSolutions()[-4:-1]] if integer else []
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            found.append(np.array(highs.getSolution().col_value))
        if integer and status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            bound = info.mip_dual_bound
        else:
            bound = info.objective_function_value if status == _Status.kOptimal else -np.inf
        return (bound - FEASIBILITY) * self.size, [x[:-1] for x in found]


def solve(model: Any, limits: Limits) -> Outcome:
    compiled, method = CompiledModel(model), "outer approximation over HiGHS"
    two_sided = np.isfinite(compiled.body_lower) & np.isfinite(compiled.body_upper)
    if not compiled.convex or np.any(two_sided & ~compiled.linear[1:]):
        raise UnsupportedModelError("outer approximation needs a convex model, or its tangents cut off solutions")
    if compiled.contradictory:
        return concluded(np.inf, np.inf, limits, method, 0)
    ipopt, centre = Ipopt(compiled), compiled.start()
    if not compiled.linear.all():
        relaxed = ipopt.solve(centre, limits.within(limits.remaining / 4))
        centre = relaxed.x if np.isfinite(relaxed.objective) else centre
    master = _Master(compiled, centre, limits)
    best, bound, rounds, seen = np.inf, -np.inf, 0, set()
    integer = False
    while bound < limits.cutoff(best) and not limits.reached:
        rounds += 1
        level, found = master.solve(integer)
        bound = max(bound, level)
        limits.report(best, bound)
        repeated = not found or found[-1].tobytes() in seen
        for x in found:
            seen.add(x.tobytes())
            master.add_tangents(x, level)
            if integer or not compiled.integer.any():
                x = _completed(compiled, ipopt, x, limits)
                master.add_tangents(x, level)
                if (value := compiled.objective_if_feasible(x)) < best:
                    best = value
                    compiled.load(x)
        if not integer and compiled.integer.any() and (repeated or rounds == _RELAXED_ROUNDS):
            integer, seen = True, set()
            master.require_integers()
        elif repeated:
            break
    return concluded(best, bound, limits, method, rounds, compiled.sense)


def _completed(model: CompiledModel, ipopt: Ipopt, x: np.ndarray, limits: Limits) -> np.ndarray:
    """The master's solution, with Ipopt's continuous values if its own break a curved constraint."""
    x = model.rounded(x)
    if model.objective_if_feasible(x) < np.inf:
        return x
    bounds = np.where(model.integer, x, model.lower), np.where(model.integer, x, model.upper)
    return ipopt.solve(x, limits, bounds).x
