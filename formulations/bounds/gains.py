"""Upper bounds on tr(K' I K) over a box, for the information I of one profile. There is a class for each way."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from adtopt.formulations import tolerances
from adtopt.formulations.bounds.counted import over_counts
from adtopt.formulations.decisions.enclosure import ENCLOSING
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.decisions.options import option_count, options_of
from adtopt.formulations.decisions.precision import gains_at
from adtopt.formulations.designs.design import Profile
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes, middle
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.program import Value, add, dot, is_zero, multiply
from adtopt.symbolic.terms import Increment, Step, Term

_MOST_OPTIONS = 4000  # in a table: each box looks at all of them
_MOST_TABLE_CELLS = 20_000_000
_MOST_CORNERS = 8


def gain_of_terms(terms: Sequence[Term], dual: Sequence[Value]) -> list[Value]:
    """tr(K' term K) for each term, from `dual_rows`. Inspections keep their array axis."""

    def total(x: Value) -> Value:
        return x.sum() if isinstance(x, Affine) else np.sum(x, axis=0)

    parts = []
    for term in terms:
        image = dot(dual, term.vector)
        if not (is_zero(term.weight) or is_zero(image)):
            partner = None if term.partner is None else dot(dual, term.partner)
            square = image**2 if partner is None else multiply(image, partner)
            parts.append(0.0 if is_zero(square) else multiply(term.weight, total(square)))
    return parts


def gathered(pieces: Sequence[tuple[np.ndarray, Affine]], count: int) -> Affine:
    """One enclosure from those of some columns each. Of the other columns nothing is known."""
    centre, error, low, high = (np.full(count, fill) for fill in (0.0, np.inf, -np.inf, np.inf))
    slopes = {axis: np.zeros(count) for _, piece in pieces for axis in piece.slopes}
    for columns, piece in pieces:
        centre[columns], error[columns], low[columns], high[columns] = piece.centre, piece.error, *piece.bounds
        for axis, slope in slopes.items():
            slope[columns] = piece.slopes.get(axis, 0.0)
    return Affine(centre, slopes, error, (low, high))


def lower_of(one: Affine, other: Affine, count: int) -> Affine:
    """Of two bounds on a gain, in each of so many boxes the one that reaches less high."""
    one = one + np.zeros(count)
    other = other + np.zeros(count)
    first = one.high <= other.high
    return gathered([(first, columns_of(one, first)), (~first, columns_of(other, ~first))], count)


def columns_of(x: Affine, which: np.ndarray) -> Affine:
    def part(value: np.ndarray) -> np.ndarray:
        return value[which] if np.size(value) > 1 else value

    slopes = {axis: part(slope) for axis, slope in x.slopes.items()}
    return Affine(part(x.centre), slopes, part(x.error), (part(x.low), part(x.high)))


def dual_rows(evaluator: Evaluator, profile: Profile, dual: np.ndarray, points: np.ndarray) -> list[list[Value]]:
    """For each scenario, the rows of K for a profile's terms near `points`, shaped (columns, 1, boxes)."""
    unit = cache(lambda: evaluator.matrices(profile, points))
    return [
        [row if is_zero(row) else row[:, None] for row in part.rows(dual[s], partial(lambda s: unit()[s], s))]
        for s, part in enumerate(evaluator.precision.parts)
    ]


def _with_rounding(matrices: np.ndarray, dual: np.ndarray) -> Affine:
    gain = gains_at(matrices, dual)
    return Affine.between(gain, gain + tolerances.CANCELLATION * gains_at(np.abs(matrices), np.abs(dual)))


class Enclosed:
    """By affine arithmetic. A range of even inspections counts as its largest: one more never loses information."""

    def __init__(self, evaluator: Evaluator, profile: Profile) -> None:
        self.evaluator = evaluator
        self.space = evaluator.space
        self.profile = profile
        self.rows = self.space.shape_rows(profile)
        self.stress_rows = self.space.rows_of(profile, "stress")
        inspections = self.space.rows_of(profile, "inspections")
        self.counts = [] if self.space.observation.repeating or self.space.timetables else inspections
        self.monotone_rows = self.counts
        # Along these the error falls only with the width, not with its square.
        self.first_order_rows = inspections if self.space.timetables else self.counts

    def typical(self, boxes: Boxes, centre: np.ndarray) -> np.ndarray:
        """The information at the centre, averaged over the stresses' corners so that it is not singular."""
        rows = [row for row in self.stress_rows if np.any(boxes.low[row] < boxes.high[row])]
        count = 2 ** len(rows)
        points = []
        for number in range(0, count, count // _MOST_CORNERS | 1):  # the digits of the number say which corner
            corner = [0.9 if number >> digit & 1 else 0.1 for digit in reversed(range(len(rows)))]
            points.append(centre.copy())
            points[-1][rows] = boxes.low[rows] + np.reshape(corner, (-1, 1)) * (boxes.high - boxes.low)[rows]
        matrices = self.evaluator.bounding(self.profile, np.concatenate(points, axis=1))
        return matrices.reshape(*matrices.shape[:3], len(points), -1).mean(axis=3)

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        if not self.space.chooses_count(g := self.profile[0]):
            return self._enclose(boxes, dual)
        return over_counts(self.space.timetable(g), boxes, lambda which, part: self._enclose(part, dual[..., which]))

    def _enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        work = self.evaluator.work(self.profile, self.space.at(boxes.high), len(boxes))
        wide = boxes.low < boxes.high
        pieces = []
        if self.space.observation.sequential:
            # There an added inspection in an early step can lose information. In an additive bound it cannot.
            early = set(self.counts) - set(self.space.rows_of(self.profile[-1:], "inspections"))
            open_early = wide[list(early)].any(axis=0)
            if above := self.space.observation.additive_bound:
                for columns in self.evaluator.chunks(np.where(open_early, work, np.inf)):
                    pieces.append((columns, self._gain_under(above, boxes[columns], dual[..., columns])))
            work = np.where(open_early, np.inf, work)
        exact = ~wide[self._enclosed_rows].any(axis=0)
        if np.any(plain := exact & np.isfinite(work)):
            at_top = self.evaluator.bounding(self.profile, boxes.high[:, plain])
            pieces.append((plain, _with_rounding(at_top, dual[..., plain])))
        for columns in self.evaluator.chunks(np.where(exact, np.inf, work)):
            pieces.append((columns, self._enclosure(boxes[columns], dual[..., columns])))
        return gathered(pieces, len(boxes))

    @property
    def _enclosed_rows(self) -> list[int]:
        """The axes along which the information need not rise."""
        rising = (
            self.space.rows_of(self.profile[-1:], "inspections") if not self.space.by_duration(self.profile[-1]) else []
        )
        return [row for row in self.rows if row not in rising or row not in self.counts]

    def _enclosure(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        return self._gain_under(self.space.observation, boxes, dual)

    def _gain_under(self, observation: Observation, boxes: Boxes, dual: np.ndarray, **schedule: Any) -> Affine:
        """`schedule` has what replaces parts of each step."""
        problem = self.space.problem
        choices = self.space.at(boxes.variables())
        top = self.space.at(boxes.high)
        centre = middle(boxes.low, boxes.high)
        parts = list[Value]()
        centre[self.counts] = boxes.high[self.counts]
        for scenario, rows in zip(
            problem.scenarios, dual_rows(self.evaluator, self.profile, dual, centre), strict=True
        ):
            steps = choices.steps(self.profile, top.switches, scenario.parameters, ENCLOSING)
            steps = [replace(step, **schedule) for step in steps]
            parts += map(ENCLOSING.total, gain_of_terms(observation.terms(steps, ENCLOSING), rows))
        return Affine.of(add(*parts))


class Cumulative(Enclosed):
    """For a sum over increments, at one stress: the plane also shows what further inspections buy."""

    def __init__(self, evaluator: Evaluator, profile: Profile) -> None:
        super().__init__(evaluator, profile)
        self.monotone_rows = self.first_order_rows = []

    @property
    def _enclosed_rows(self) -> list[int]:
        return self.rows

    def _enclosure(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        problem = self.space.problem
        choices = self.space.at(boxes.variables())
        top = self.space.at(boxes.high)
        fewest, most = self.space.at(boxes.low).gaps(self.profile[0]), top.gaps(self.profile[0])
        first = list[Value]()
        later = list[Value]()
        for scenario, rows in zip(
            problem.scenarios, dual_rows(self.evaluator, self.profile, dual, boxes.high), strict=True
        ):
            (step,) = choices.steps(self.profile, top.switches, scenario.parameters, ENCLOSING)
            for parts, increment in zip((first, later), step.increments, strict=False):
                alone = replace(step, increments=[replace(increment, count=1.0)])
                parts += gain_of_terms(problem.observation.terms([alone], ENCLOSING), rows)
        number = np.arange(1.0, most.max() + 1)[:, None]
        each = Affine.of(add(*later)) + np.zeros((len(number) - 1, len(boxes)))
        # Up to the middle count the sum is enclosed. Increments beyond it add at most, and those short of it at least:
        centre = np.floor((fewest + most) / 2)
        change = np.where(number[1:] > centre, each.high, np.maximum(each.low, 0.0))
        change = np.where((number[1:] > fewest) & (number[1:] <= most), change, 0.0)
        rise = np.cumsum(np.vstack([np.zeros(len(boxes)), change]), axis=0)
        place = np.clip(np.nan_to_num((2 * number - fewest - most) / (most - fewest)), -1, 1)
        level = (rise - rise[-1] / 2 * place).max(axis=0) - (change * (number[1:] <= centre)).sum(axis=0)
        line = Affine(level, {self.counts[0]: rise[-1] / 2}, tolerances.BOUND_ROUNDING * rise[-1])
        return add(ENCLOSING.total(add(*first)), (each * (number[1:] <= centre).astype(float)).sum(), line)


class Censored(Enclosed):
    """For integrals. Those that factor are enclosed; K meets the gradients first, where their errors are the least.

    Of the others it is known only that watching longer never loses information, so a range of stresses has no bound.
    """

    def __init__(self, evaluator: Evaluator, profile: Profile) -> None:
        super().__init__(evaluator, profile)
        self.first_order_rows = self.rows if self.space.observation.enclosure_obstacle else []

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        wide = boxes.low < boxes.high
        pieces = []
        at_top = np.asarray(~wide[self.space.rows_of(self.profile, "stress", "chosen")].any(axis=0))
        if np.any(columns := np.asarray(wide[self.rows].any(axis=0))):
            pieces.append((columns, gain := self._enclosure(boxes[columns], dual[..., columns])))
            at_top[columns] &= gain.high == np.inf
        if at_top.any():
            matrices = self.evaluator.bounding(self.profile, boxes.high[:, at_top])
            pieces.append((at_top, _with_rounding(matrices, dual[..., at_top])))
        return gathered(pieces, len(boxes))

    def _enclosure(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        problem = self.space.problem
        choices = self.space.at(boxes.variables())
        top = self.space.at(boxes.high)
        parts: list[Value] = [np.zeros(len(boxes))]
        for scenario, rows in zip(
            problem.scenarios, dual_rows(self.evaluator, self.profile, dual, boxes.high), strict=True
        ):
            steps = choices.steps(self.profile, top.switches, scenario.parameters, ENCLOSING)
            factored = problem.observation.factored(steps, ENCLOSING)
            if factored is None:
                return Affine.between(np.full(len(boxes), -np.inf), np.inf)
            images = [dot(rows, gradient) for gradient in factored.gradients]
            parts += map(ENCLOSING.total, gain_of_terms(factored.terms, images))
        return Affine.of(add(*parts))


class BelowWatching(Enclosed):
    """For inspections of lives at chosen times. Wherever they lie, watching until the last one tells no less."""

    def __init__(self, evaluator: Evaluator, profile: Profile) -> None:
        super().__init__(evaluator, profile)
        self.watching = FailureTime(self.space.observation.law)

    def _enclosure(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        gain = super()._enclosure(boxes, dual)
        choices = self.space.at(boxes.variables())
        (g,) = self.profile
        end = self.space.at(boxes.high).duration(g)
        parts: list[Value] = []
        for scenario, rows in zip(
            self.space.problem.scenarios, dual_rows(self.evaluator, self.profile, dual, boxes.high), strict=True
        ):
            step = Step(choices.values(g, scenario.parameters, ENCLOSING), (), end, end)
            if (factored := self.watching.factored([step], ENCLOSING)) is None:
                return gain
            images = [dot(rows, gradient) for gradient in factored.gradients]
            # The table leaves out the very first failures, and inspections do not.
            left_out = [Term(tolerances.UNTABULATED, unit) for unit in np.eye(len(images)).tolist()]
            parts += map(ENCLOSING.total, gain_of_terms([*factored.terms, *left_out], images))
        return gain.clipped(high=Affine.of(add(*parts)).high)


class BelowAllTimes(Enclosed):
    """For inspections out of a list, where increments do not add. Taking every time that a box allows tells no less.

    Where one more inspection can lose information, that holds only of an additive observation that tells more.
    """

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        own = self.space.observation
        observation = own.additive_bound if own.hurt_by_inspections else own
        if observation is None or observation.hurt_by_inspections or observation.limits_inspections:
            return super().enclose(boxes, dual)
        timetable = self.space.timetable(self.profile[0])
        taken = np.asarray(timetable.inside(boxes).any(axis=0))
        count = np.maximum(taken.sum(axis=1), 1)
        numbers = np.arange(count.max())[:, None]
        places = np.argsort(~taken, axis=1, kind="stable")[np.arange(len(boxes)), np.minimum(numbers, count - 1)]
        times = timetable.grid[places]
        on = (numbers < count).astype(float)
        gaps = np.diff(times, axis=0) + (1 - on[1:]) * timetable.spacing.gap
        increments = [Increment(None, times[0]), *map(Increment, times, gaps, on[1:])]
        ends = {"length": times[-1], "observed": times[-1]}
        of_all = self._gain_under(observation, boxes, dual, increments=increments, **ends)
        return lower_of(super().enclose(boxes, dual), of_all, len(boxes))


class Tabulated:
    """From a table of all options, where they are few. The bound is the best plane that lies above those in the box."""

    def __init__(self, evaluator: Evaluator, profile: Profile) -> None:
        space = evaluator.space
        self.rows = space.shape_rows(profile)
        self.stress_rows = self.first_order_rows = space.rows_of(profile, "stress")
        self.monotone_rows: list[int] = []
        points = options_of(space, profile, self.rows)
        matrices = evaluator.bounding(profile, points)
        self.options = points[self.rows]
        self.shape = matrices.shape[:3]
        self.unknown = ~np.isfinite(matrices).all(axis=(0, 1, 2))
        self.table = np.where(self.unknown, 0.0, matrices).reshape(-1, points.shape[1])

    @staticmethod
    def suits(evaluator: Evaluator, profile: Profile) -> bool:
        space = evaluator.space
        count = option_count(space, space.shape_rows(profile))
        work = evaluator.work(profile, space.at(Boxes.whole(space.axes).high), 1)[0]
        return count <= _MOST_OPTIONS and count * work * len(space.problem.scenarios) <= _MOST_TABLE_CELLS

    def _inside(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The options that some box holds, and which box holds which of them."""
        low, high = boxes.low[self.rows], boxes.high[self.rows]
        near = (self.options >= low.min(axis=1, keepdims=True)) & (self.options <= high.max(axis=1, keepdims=True))
        kept = np.flatnonzero(near.all(axis=0))
        inside = np.ones((len(kept), len(boxes)), bool)
        for values, first, last in zip(self.options[:, kept, None], low, high, strict=True):
            inside &= (values >= first) & (values <= last)
        return kept, inside

    def typical(self, boxes: Boxes, centre: np.ndarray) -> np.ndarray:
        kept, inside = self._inside(boxes)
        return (self.table[:, kept] @ (inside / np.maximum(inside.sum(axis=0), 1))).reshape(*self.shape, -1)

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Affine:
        kept, inside = self._inside(boxes)
        weights = np.einsum("sirn,sjrn->sijn", dual, dual).reshape(len(self.table), -1)
        gains = np.where(inside, self.table[:, kept].T @ weights, -np.inf)
        slopes = {}
        for row, values in zip(self.rows, self.options[:, kept, None], strict=True):
            low, high = boxes.low[row], boxes.high[row]
            if row not in self.stress_rows and np.any(low < high):
                first, last = (
                    np.where(values == end, gains, -np.inf).max(axis=0, initial=-np.inf) for end in (low, high)
                )
                slopes[row] = np.where(np.isfinite(last - first), (last - first) / 2, 0.0)
                gains = gains - slopes[row] * np.nan_to_num(
                    (2 * values - low - high) / (high - low), posinf=0, neginf=0
                )
        rounding = tolerances.CANCELLATION * np.abs(self.table[:, kept]).max(axis=1, initial=0.0) @ np.abs(weights)
        rounding = np.where(inside[self.unknown[kept]].any(axis=0), np.inf, rounding)
        level = np.where(inside.any(axis=0), gains.max(axis=0, initial=-np.inf), 0.0)
        return Affine(level + rounding, slopes, 0.0, (-np.inf, np.inf))


def gain_bound(evaluator: Evaluator, profile: Profile) -> Enclosed | Tabulated:
    if Tabulated.suits(evaluator, profile):
        return Tabulated(evaluator, profile)
    space = evaluator.space
    counted = len(profile) == 1 and not space.observation.repeating and space.rows_of(profile, "inspections")
    if counted and space.observation.additive and not space.timetables:
        return Cumulative(evaluator, profile)
    if space.observation.sees_failures and space.designs[profile[0]].spacing:
        return BelowWatching(evaluator, profile)
    if space.designs[profile[0]].allowed_times and space.designs[profile[0]].spacing and not space.observation.additive:
        return BelowAllTimes(evaluator, profile)
    return (Censored if space.observation.rises_with_duration else Enclosed)(evaluator, profile)
