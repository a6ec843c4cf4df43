"""Proofs by subdivision, with outward rounding. Arrays of boxes have a row for each axis and a column for each box."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adtopt.formulations.theorems.numeric import Branch, Formulas, centre, enclosed
from adtopt.formulations.theorems.regression import Dual
from adtopt.solvers.affine import Affine
from adtopt.symbolic.program import Value, Values

MAX_BOXES = 600_000  # for one set of values or one box of them: some ten seconds
MAX_ROUNDS = 200
_CHUNK = 6000  # boxes whose enclosures fit into a processor's cache
_NEAR = 1.05  # once ψ is seen to be too large, its excess is sought only to within this factor
_STABILISER = 1e-3  # the share that makes a better design nonsingular

Arrays = Mapping[str, np.ndarray]


@dataclass
class Peaks:
    """For each job: a bound on ψ, or ∞; the largest ψ that was seen, in plain arithmetic; and where that was."""

    bound: np.ndarray
    seen: np.ndarray
    place: dict[str, np.ndarray]


def _variables(names: Iterable[Any], low: np.ndarray, high: np.ndarray) -> dict[Any, Affine]:
    triples = enumerate(zip(names, low, high, strict=False))
    return {name: Affine.variable(i, a, b) if np.any(a < b) else Affine.of(a) for i, (name, a, b) in triples}


def _halved(low: np.ndarray, high: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chosen, middle = np.arange(len(low))[:, None] == axes, (low + high) / 2
    return np.hstack([low, np.where(chosen, middle, low)]), np.hstack([np.where(chosen, middle, high), high])


def _in_chunks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    parts = (function(*(a[..., i : i + _CHUNK] for a in arrays)) for i in range(0, arrays[0].shape[-1], _CHUNK))
    return np.concatenate([np.empty(0), *parts])


def _taken(x: Value, index: np.ndarray) -> Value:
    if not isinstance(x, Affine):
        return x[index] if np.ndim(x) else x
    slopes = {axis: _taken(slope, index) for axis, slope in x.slopes.items()}
    return Affine(
        _taken(x.centre, index), slopes, _taken(x.error, index), (_taken(x.low, index), _taken(x.high, index))
    )


class _Search:
    """The largest ψ over one box of rival points. Its axes are the names, then each stress as a share of its range."""

    def __init__(
        self, branch: Branch, rivals: Formulas, names: Sequence[str], low: np.ndarray, high: np.ndarray
    ) -> None:
        self.branch, self.rivals, self.names, self.span = branch, rivals, names, high - low
        self.fixed = None if self.span.any() else branch.dual(_variables(names, low, high))

    def dual(self, low: np.ndarray, high: np.ndarray, job: np.ndarray) -> Dual:
        dual, index, count = self.fixed, job, len(self.names)
        if dual is None:
            distinct, index = np.unique(np.vstack([low[:count], high[:count]]), axis=1, return_inverse=True)
            dual = self.branch.dual(_variables(self.names, distinct[:count], distinct[count:]))
        return dual.mapped(lambda x: _taken(x, index))

    def values(self, variables: Sequence[Value]) -> dict[str, Value]:
        values = dict(zip(self.names, variables, strict=False))
        ends, shares = self.rivals(values), variables[len(self.names) :]
        return values | {
            s: ends[2 * i] + ends[2 * i + 1] * shares[i] for i, s in enumerate(self.branch.theorem.stresses)
        }

    def bound(self, low: np.ndarray, high: np.ndarray, job: np.ndarray) -> np.ndarray:
        values = self.values(list(_variables(range(len(low)), low, high).values()))
        dual = self.dual(low, high, job)
        bound = np.where(_regular(dual), np.fmin(dual.at(self.branch.terms(values, [{}])).high, np.inf), np.inf)
        return np.where(self.branch.excluded(values) | self.branch.outside(values), -np.inf, bound)

    def value(self, points: np.ndarray, job: np.ndarray) -> np.ndarray:
        values = self.values(list(points))
        if self.fixed is None:
            dual = self.branch.dual({name: values[name] for name in self.names})
        else:
            dual = self.fixed.mapped(lambda x: _taken(centre(x), job))
        psi = np.fmax(dual.at(self.branch.terms(values, [{}])), -np.inf)
        return np.where(self.branch.excluded(values) | self.branch.outside(values), -np.inf, psi)

    def axes(self, low: np.ndarray, high: np.ndarray, job: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """A stress where the stresses alone account for half the excess over 1, and otherwise a name."""
        count, width = len(self.names), high - low
        stress = count + width[count:].argmax(axis=0)
        if self.fixed is not None:
            return stress
        thin_low, thin_high = low.copy(), high.copy()
        thin_low[:count] = thin_high[:count] = (low[:count] + high[:count]) / 2
        own = _in_chunks(self.bound, thin_low, thin_high, job) - 1
        name = np.fmax(width[:count] / self.span[:, job], 0).argmax(axis=0)
        return np.where((own > excess / 2) & (width[count:].max(axis=0) > 0), stress, name)


def peaks(branch: Branch, low: Arrays, high: Arrays, limit: float) -> Peaks:
    """Try to show ψ ≤ `limit` for each job: a set of values, or a box of them, from `low` to `high`."""
    names, stresses = list(low), list(branch.theorem.stresses)
    start, end = np.array([low[name] for name in names]), np.array([high[name] for name in names])
    jobs = start.shape[1]
    found = Peaks(np.ones(jobs), np.full(jobs, -np.inf), {name: np.zeros(jobs) for name in (*names, *stresses)})
    with np.errstate(all="ignore"):
        for rivals, box in zip(branch.rivals, branch.theorem.rivals(branch.groups), strict=True):
            wide = np.array([[float(a != b)] * jobs for a, b in box.values()])
            search = _Search(branch, rivals, names, start, end)
            _subdivide(search, np.vstack([start, 0 * wide]), np.vstack([end, wide]), limit, found)
    return found


def _subdivide(search: _Search, low: np.ndarray, high: np.ndarray, limit: float, found: Peaks) -> None:
    jobs = len(found.bound)
    job, used = np.arange(jobs), np.zeros(jobs)
    for _ in range(MAX_ROUNDS):
        bound = _in_chunks(search.bound, low, high, job)
        done = bound <= np.maximum(limit, 1 + _NEAR * (found.seen[job] - 1))
        np.maximum.at(found.bound, job[done], bound[done])
        low, high, job, bound = low[:, ~done], high[:, ~done], job[~done], bound[~done]
        if not len(job):
            return
        # The middle, pushed to the edge of the stresses' range where a box touches it: maxima like to lie there.
        points, count = (low + high) / 2, len(search.names)
        edge = np.where(low[count:] == 0, 0.0, np.where(high[count:] == 1, 1.0, points[count:]))
        points[count:] = np.where(high[count:] - low[count:] < 0.1, edge, points[count:])
        value = _in_chunks(search.value, points, job)
        np.maximum.at(found.seen, job, value)
        best = (value == found.seen[job]) & (value > -np.inf)
        for name, column in search.values(list(points[:, best])).items():
            found.place[name][job[best]] = column
        used += 2 * np.bincount(job, minlength=jobs)
        stuck = (used[job] > MAX_BOXES) | (value == np.inf) | np.all(low == high, axis=0)
        if search.fixed is not None:
            stuck |= ~_regular(search.fixed)[job] | (np.isinf(bound) & (used[job] > MAX_BOXES / 100))
        np.maximum.at(found.bound, job[stuck], bound[stuck])
        low, high, job, bound = low[:, ~stuck], high[:, ~stuck], job[~stuck], bound[~stuck]
        if not len(job):
            return
        low, high = _halved(low, high, search.axes(low, high, job, bound - 1))
        job = np.tile(job, 2)
    found.bound[job] = np.inf


def _exception(holds: Callable[..., np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """None if the box can be cut into parts on each of which `holds` is true, and otherwise a doubtful point."""
    span, used = np.fmax(high - low, 1e-300), 0
    with np.errstate(all="ignore"):
        for _ in range(MAX_ROUNDS):
            left = _in_chunks(holds, low, high) == 0
            low, high, used = low[:, left], high[:, left], used + len(left)
            if not left.any():
                return None
            middle = (low + high) / 2
            failing = _in_chunks(holds, middle, middle) == 0
            if failing.any() or used > MAX_BOXES / 4:
                break
            low, high = _halved(low, high, ((high - low) / span).argmax(axis=0))
    return middle[:, failing.argmax()]


def flaw(branch: Branch, low: Arrays, high: Arrays) -> dict[str, float] | None:
    """None if the conditions hold on the whole box, and otherwise values at which they may not."""

    def holds(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        values = _variables(low, start, end)
        return branch.excluded(values) | (sum(branch.faults(values), np.zeros(start.shape[1])) == 0)

    point = _exception(holds, np.array([low[name] for name in low]), np.array([high[name] for name in low]))
    return None if point is None else dict(zip(low, point.tolist(), strict=True))


def no_unknowns_match(branch: Branch, values: Values, better: Sequence[Mapping[str, float]]) -> bool:
    """Whether the design `better` beats the claimed one by the factor 1 − ε, whatever its unknowns are.

    Any design with the criterion Φ₀ and the function ψ₀ shows that another's criterion is at least Φ₀ / Σ weight ψ₀(x).
    On each box of unknowns the first is a mixture of the claimed designs at some points inside.
    """
    theorem, given = branch.theorem, enclosed({name: np.array([value]) for name, value in values.items()})
    names = list(theorem.unknowns)
    ends = np.array(Formulas(itertools.chain(*theorem.unknowns.values()))(values), float).reshape(-1, 2)

    def mixed(designs: Sequence[Sequence[Mapping[str, Value]]], shares: Sequence[float]) -> list[dict[str, Value]]:
        pairs = zip(designs, shares, strict=True)
        return [{**g, "weight": share * np.fmax(g["weight"], 0)} for design, share in pairs for g in design]

    def holds(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        inner = [
            (low + high) / 2 + sign * axis[:, None] * (high - low) / 3 for axis in np.eye(len(low)) for sign in (1, -1)
        ]
        designs = [branch.groups_at({**values, **dict(zip(names, point, strict=True))}) for point in inner]
        box = given | _variables(names, low, high)
        reference = branch.dual(box, mixed(designs, [1 / len(inner)] * len(inner)))
        groups = branch.groups_at(box)
        psi = [reference.at(branch.terms(box, [{s: group[s] for s in theorem.stresses}])) for group in groups]
        mean = sum(Affine.of(group["weight"]) * x for group, x in zip(groups, psi, strict=True))
        largest = np.fmin(mean.high, np.max(np.broadcast_arrays(*(x.high for x in psi)), axis=0))
        return _regular(reference) & (reference.criterion().low * (1 - theorem.epsilon) > largest * target)

    with np.errstate(all="ignore"):
        claimed = branch.groups_at(values)
        rival = branch.dual(given, mixed([better, claimed], [1 - _STABILISER, _STABILISER]))
        target = rival.criterion().high * (1 + 1e-12)  # its weights add up to 1 only to rounding
    return bool(_regular(rival).all()) and _exception(holds, ends[:, :1], ends[:, 1:]) is None


def _regular(dual: Dual) -> np.ndarray:
    return np.all(np.broadcast_arrays(*(pivot.low > 0 for pivot in dual.pivots)), axis=0)
