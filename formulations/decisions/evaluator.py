"""The information and the criterion at many points of a space at once."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.precision import Precision
from adtopt.formulations.decisions.space import Space
from adtopt.formulations.decisions.whitening import least_eigenvalue, whitening
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.problem.information import (
    NoInformationError,
    assembled,
    known,
    summed,
)
from adtopt.solvers.boxes import middle
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import add

# A model that needs each inspection worked out on its own is searched up to so many in a group.
MOST_INSPECTIONS = 3000
MOST_SEQUENTIAL = 300
_CELLS = 100_000  # inspections × plans in one array
_SAMPLES = 256
_SHRINK = 30.0  # the factor by which typical plans are made smaller
_MOST_SHRINKS = 20  # together they span the widest limit of cost
_WELL_CONDITIONED = 1e-6  # the least eigenvalue of an information with a unit diagonal
_PROBE = 30.0  # times the ridge
_MOST_CACHED = 50_000
_MOST_EFFORT = 5000.0  # that one profile counts for


class Evaluator:
    def __init__(self, space: Space, precision: Precision | None = None) -> None:
        self.space = space
        self.problem = space.problem
        self.most_inspections = MOST_SEQUENTIAL if self.problem.observation.sequential else MOST_INSPECTIONS
        self._cache: dict[tuple, dict[bytes, np.ndarray]] = {}
        with np.errstate(all="ignore"):
            # About how many increments one plan takes. Searches take smaller steps where plans are dear.
            centre = space.at(np.array([middle(a.low, a.high) for a in space.axes]).reshape(-1, 1))
            most = self.problem.observation.work_of(_MOST_EFFORT)
            work = sum(min(self.work(profile, centre, 1)[0], most) for profile in space.profiles)
            self.effort = work * len(self.problem.scenarios)
            self.precision: Precision = precision or self._whitened()

    def work(self, profile: Profile, choices: Choices, plans: int) -> np.ndarray:
        """How many increments each plan needs worked out; ∞ if too many."""
        space = self.space
        if integration := space.observation.integration_work:
            return np.full(plans, integration)
        if space.observation.repeating or not space.designs[profile[0]].evenly_spaced:
            return np.ones(plans)
        fixed = [space.group_ranges[g].inspections.fixed for g in profile]
        counts = [np.broadcast_to(choices.gaps(g), plans) for g in profile]
        increments = np.sum(
            [
                np.where(f or (count <= self.most_inspections), count, np.inf)
                for f, count in zip(fixed, counts, strict=True)
            ],
            axis=0,
        )
        return np.asarray(space.observation.work_of(increments))

    def chunks(self, work: np.ndarray) -> Iterator[np.ndarray]:
        """Columns in sets of similar work, so that few increments are worked out only to be switched off."""
        order = np.argsort(work, kind="stable")[: np.isfinite(work).sum()]
        ordered = work[order]
        free = 100 * _CELLS if self.problem.observation.sequential else _CELLS / 20
        while len(order):
            cells = ordered * np.arange(1, len(order) + 1)
            fits = (cells <= free) | ((cells <= _CELLS) & (ordered <= 3 * ordered[0]))
            count = max(int(np.argmin(np.append(fits, False))), 1)
            yield order[:count]
            order = order[count:]
            ordered = ordered[count:]

    def matrices(self, profile: Profile, points: np.ndarray, bases: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """The information of one of a profile's `amount`. NaN where it is not worked out."""
        bases = bases or [part.basis for part in self.precision.parts]
        if not self.space.observation.integration_work:
            return self._matrices(profile, points, bases)
        # Integrals are dear, and a search comes back to the same stresses and durations.
        cache = self._cache.setdefault((profile, bases[0].tobytes()), {})
        if len(cache) > _MOST_CACHED:
            cache.clear()
        keys = [column.tobytes() for column in points[self.space.shape_rows(profile)].T]
        if new := {key: i for i, key in enumerate(keys) if key not in cache}:
            cache |= zip(
                new, np.moveaxis(self._matrices(profile, points[:, list(new.values())], bases), -1, 0), strict=True
            )
        return np.stack([cache[key] for key in keys], axis=-1) if keys else self._matrices(profile, points, bases)

    def _matrices(self, profile: Profile, points: np.ndarray, bases: Sequence[np.ndarray]) -> np.ndarray:
        size = bases[0].shape[1]
        plans = points.shape[1]
        result = np.full((len(bases), size, size, plans), np.nan)
        for columns in self.chunks(self.work(profile, self.space.at(points), plans)):
            choices = self.space.at(points[:, columns])
            for s, (scenario, basis) in enumerate(zip(self.problem.scenarios, bases, strict=True)):
                terms = self.problem.observation.terms(choices.steps(profile, choices.switches, scenario.parameters))
                result[s][..., columns] = assembled(terms, basis, len(columns))
        return result

    def bounding(self, profile: Profile, points: np.ndarray) -> np.ndarray:
        """The same as a matrix that adds up over units, as bounds need it."""
        return self.precision.bounding(self.matrices(profile, points))

    def information(self, points: np.ndarray) -> np.ndarray:
        choices = self.space.at(points)
        parts = list[np.ndarray]()
        for profile in self.space.profiles:
            amount = np.broadcast_to(choices.amount(profile), points.shape[1:])
            if amount.any() or not parts:
                parts.append(np.where(amount > 0, amount * self.matrices(profile, points), 0.0))
        return self.precision.total(parts)

    def criterion(self, points: np.ndarray) -> np.ndarray:
        """∞ where a plan cannot estimate what is asked, and NaN where it is not worked out."""
        return self.criterion_of(self.information(points))

    def criterion_of(self, total: np.ndarray, lenient: bool = False) -> np.ndarray:
        value = self.precision.value(self.precision.information(total), lenient)
        return np.where(np.isfinite(total).all(axis=(0, 1, 2)), value, np.nan)

    def criterion_range(self, total: np.ndarray, lenient: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The criterion less and plus its rounding. Only the first may rule a plan out."""
        value = self.criterion_of(total, lenient)
        rounding = self.precision.rounding(total)
        value = np.where(rounding < 0.5, value, np.nan)
        high = value / (1 - rounding)
        if self.problem.objective.at_most is not None:
            high = high + self._lost_to_ridge(total, value)
        return value * (1 - rounding), high

    def _lost_to_ridge(self, total: np.ndarray, value: np.ndarray) -> np.ndarray:
        """At most, from what a larger ridge takes. For a nearly singular plan it is more than at_most lets pass."""
        information = self.precision.information(total)
        diagonal = np.eye(information.shape[1])[:, :, None] * information
        lower = self.precision.value(information + _PROBE * tolerances.RIDGE * diagonal, lenient=True)
        return np.where(np.isfinite(value), np.fmax(value - lower, 0.0) * 2 / _PROBE, 0.0)

    def cost(self, points: np.ndarray) -> np.ndarray:
        choices = self.space.at(points)
        return add(*map(choices.cost, self.space.groups)) + np.zeros(points.shape[1])

    def _whitened(self) -> Precision:
        """Whitened by the mean information of typical plans, spread over all stresses.

        The ranges may reach far beyond any sensible plan, and those of a cheapest plan always do. Out there a clock may
        have levelled off, or be ruled by one of its terms. Then smaller plans take their place. The choice bears only
        on rounding: bounds hold in any basis.
        """
        cheapest = self.problem.objective.at_most is not None
        usable = []
        refusals = []
        for points in self._shrinking(self._typical_plans()):
            typical = None
            try:
                typical = self._mean_information(points)
                precision = self._whitened_by(points, typical)
            except InputError as refusal:
                refusals.append(refusal)
                if cheapest or typical is None:
                    continue
                break
            if not cheapest or min(map(least_eigenvalue, typical)) > _WELL_CONDITIONED:
                return precision
            usable.append(precision)
        if not usable:
            raise refusals[0]
        return usable[0]

    def _shrinking(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """The plans, and then the same with ever fewer units and shorter times."""
        space = self.space
        for _ in range(_MOST_SHRINKS):
            yield points
            smaller = points.copy()
            for row in space.rows_of(tuple(space.groups), "units", "interval", "duration", "time"):
                smaller[row] = space.axes[row].nearest(np.maximum(points[row] / _SHRINK, space.axes[row].low))
            if np.array_equal(smaller, points):
                return
            points = smaller

    def _typical_plans(self) -> np.ndarray:
        space = self.space
        generator = np.random.default_rng(0)
        count = int(np.clip(_CELLS / self.effort, 24, _SAMPLES))
        points = np.empty((len(space.axes), count))
        for row, key, axis in zip(points, space.keys, space.axes, strict=True):
            centre = middle(np.maximum(axis.low, axis.high / 100), axis.high)
            varied = key[0] in ("stress", "time") or (key[0] == "duration" and space.design.read_once)
            spread = generator.uniform(axis.low, axis.high, count) if varied else centre
            row[:] = axis.nearest(np.minimum(spread, 50.0) if key[0] == "inspections" else spread)
            if key[0] == "inspections":  # few inspections may not tell the parameters apart
                row[::2] = axis.at_least(np.clip(max(row[0], 6.0), axis.low, axis.high))
        for timetable in space.timetables:
            timetable.arrange(points)
        return points

    def _whitened_by(self, points: np.ndarray, typical: list[np.ndarray]) -> Precision:
        identity = np.eye(len(self.problem.parameters))
        scenarios = len(self.problem.scenarios)

        def in_basis(s: int, basis: np.ndarray) -> np.ndarray:
            return self._mean_information(points, [basis if i == s else identity for i in range(scenarios)])[s]

        bases = [whitening(partial(in_basis, s), matrix) for s, matrix in enumerate(typical)]
        return Precision(self.problem, typical, bases)

    def _mean_information(self, points: np.ndarray, bases: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        """For each scenario; of a sandwich, the bread."""
        space = self.space
        choices = self.space.at(points)
        bases = bases or [np.eye(len(self.problem.parameters))] * len(self.problem.scenarios)
        bases = [np.pad(basis, ((0, space.observation.size - len(basis)), (0, 0))) for basis in bases]
        pairs = zip(self.problem.scenarios, bases, strict=True)
        total = np.array([assembled(summed(known(self.problem, s.parameters)), basis)[..., 0] for s, basis in pairs])
        for profile in space.profiles if space.design.listed else space.profiles[:1]:
            amount = choices["units", profile[0]] * (choices.gaps(profile[0]) if space.proportional(profile[0]) else 1)
            matrices = amount * self._matrices(profile, points, bases)
            sound = np.isfinite(matrices).all(axis=(0, 1, 2))
            if not sound.any():
                raise NoInformationError(
                    "the model has no finite information under this design; check its formulas and ranges"
                )
            total = total + matrices[..., sound].mean(axis=-1)
        return list(total)
