"""Bounds on boxes of plans, from the inequality of the equivalence theorem.

In each box a dual K is taken at the best relaxed plan. Then 1 / criterion ≤ Σ amount × gain, which is enclosed by a
plane, and the plane's largest value under the budget and the other constraints is a knapsack.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adtopt.formulations.bounds.ageing import with_ageing
from adtopt.formulations.bounds.gains import Enclosed, Tabulated, gain_bound, gathered
from adtopt.formulations.bounds.spending import cost_bounds
from adtopt.formulations.decisions.evaluator import Evaluator
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.tolerances import BOUND_ROUNDING, FEASIBILITY
from adtopt.solvers import knapsack
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Boxes, middle
from adtopt.solvers.relaxation import Estimate
from adtopt.solvers.tolerance import SEARCH_FEASIBILITY
from adtopt.symbolic.program import Value, add

_BALANCING_ROUNDS = 2
_UNITS_PRIORITY = 0.01  # about what whole units cost a group, against the errors on the other axes
_LEAST_SHARE = 0.02  # a group that looks unimportant may be so only at the point where the dual was taken


class Enclosure(NamedTuple):
    gain: Affine  # lies above the total gain
    errors: np.ndarray  # for each profile, the share of the gain that is only the error of its enclosure
    narrow: Callable[[Boxes, np.ndarray], None] | None = None  # cuts off what is so far below `gain`


class Tangents:
    method = "spatial branch and bound on the inequality of the equivalence theorem"
    batch = 1536

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.space = space = evaluator.space
        self.precision = evaluator.precision
        self.gains = [gain_bound(evaluator, profile) for profile in space.profiles]
        at_most = space.problem.objective.at_most
        self.at_most = at_most and at_most * (1 + FEASIBILITY)  # all that the final check lets pass
        # The axis that scales each profile, if it has one.
        self.scales = [
            next(iter(space.rows_of(c, "increments") or space.rows_of(c, "units")), None) for c in space.profiles
        ]
        self.spans = np.array([axis.high - axis.low for axis in space.axes]).reshape(-1, 1)
        self.linear = np.array([key[0] in ("stress", "used") for key in space.keys], bool).reshape(-1, 1)

    def bound(self, boxes: Boxes, rows: list[Affine], cutoff: float, incumbent: np.ndarray | None) -> Estimate:
        """The inequality holds for any K, the enclosures for every plan in a box, and the knapsack for any multipliers.

        A plan is cut off only if it breaks a row, or if its gain is below 1 / `wanted`: its criterion is then above the
        cutoff, or above at_most. Under at_most the cutoff is a cost, and so acts as a budget. A K or an enclosure that
        is not finite gives no bound and cuts off nothing.
        """
        budget = self.space.budget * (1 + 2 * SEARCH_FEASIBILITY)
        budget, wanted = (budget, cutoff) if self.at_most is None else (min(budget, cutoff), self.at_most)
        choices = self.space.at(boxes.variables())
        costs = cost_bounds(choices) if budget < np.inf else []
        rows = [*(cost - budget for cost in costs), *rows]
        points = self.start(boxes, incumbent)
        dual, shares = self._balance(boxes, points, rows)
        gain, errors, narrow = self.enclose(boxes, dual)
        gain = add(gain, self.precision.known_gain(dual))
        minorant = knapsack.minimise(-gain, rows, boxes)
        most = np.where(minorant.least < np.inf, -minorant.least, 0.0)
        most = np.fmin(most, self._most_by_units(boxes))
        bound = np.where(most < np.inf, 1 / np.maximum(most, 0.0), -np.inf)
        shrunk = self._enough_units(minorant.shrunk(boxes, -1 / wanted), wanted)
        if narrow is not None:
            narrow(shrunk, minorant.slack(-1 / wanted))
        if self.at_most is not None:
            precise = [*rows[len(costs) :], 1 / self.at_most - gain]
            least = np.max([knapsack.minimise(cost, precise, boxes).least for cost in costs], axis=0)
            bound = np.where((bound > self.at_most) | (most == 0), np.inf, least)
        return Estimate(replace(shrunk, bound=bound), self.priority(shrunk, shares, errors), points)

    def start(self, boxes: Boxes, incumbent: np.ndarray | None) -> np.ndarray:
        """Where in each box the dual is taken, before the amounts are balanced."""
        points = middle(boxes.low, boxes.high)
        for gain in self.gains:  # a range that counts as its top should have its dual there
            rows = gain.monotone_rows
            points[rows] = np.where(
                boxes.high[rows] <= self.evaluator.most_inspections, boxes.high[rows], boxes.low[rows]
            )
        return self.arranged(points)

    def arranged(self, points: np.ndarray) -> np.ndarray:
        """Makes schedules, in place, of the times whose number is chosen too."""
        for timetable in self.space.timetables:
            if timetable.count_row is not None:
                timetable.arrange(points)
        return points

    def enclose(self, boxes: Boxes, dual: np.ndarray) -> Enclosure:
        return self._with_profiles(0.0, self.space.profiles, boxes, dual)

    def _with_profiles(self, others: Value, profiles: Sequence[Profile], boxes: Boxes, dual: np.ndarray) -> Enclosure:
        """The gain of these profiles, added to that of the `others`."""
        choices = self.space.at(boxes.variables())
        parts = [others]
        errors = np.zeros((len(self.gains), len(boxes)))
        known = np.isfinite(dual).all(axis=(0, 1, 2))
        for c, (profile, bound) in enumerate(zip(self.space.profiles, self.gains, strict=True)):
            if profile not in profiles:
                continue
            amount = Affine.of(choices.amount(profile))
            active = np.broadcast_to(self.space.at(boxes.high).amount(profile) > 0, len(boxes))
            pieces = [(~active, Affine.of(0.0))]
            if np.any(columns := active & known):
                pieces.append((columns, bound.enclose(boxes[columns], dual[..., columns])))
            gain = gathered(pieces, len(boxes))
            parts.append(amount * gain)
            errors[c] = amount.high * gain.error
        total = add(*parts)
        return Enclosure(total, np.nan_to_num(errors / np.abs(total.centre), nan=1.0, posinf=1.0))

    def _balance(self, boxes: Boxes, points: np.ndarray, rows: Sequence[Affine]) -> tuple[np.ndarray, np.ndarray]:
        """Move the amounts in `points` toward the best split of the scarcest resource. Returns dual and shares."""
        space = self.space
        count = len(boxes)
        matrices = [bound.typical(boxes, points) for bound in self.gains]
        scaled = [c for c, row in enumerate(self.scales) if row is not None]
        axes = [row for row in self.scales if row is not None]
        resource = _scarcest(rows, boxes, axes) if len(axes) > 1 else None
        sharpness = 2 / np.maximum(self.widths(boxes).max(axis=0, initial=0.0), 1e-3)
        for remaining in reversed(range(1 + _BALANCING_ROUNDS * (resource is not None))):
            amounts = np.array([np.broadcast_to(space.at(points).amount(profile), count) for profile in space.profiles])
            parts = [
                np.where(amount > 0, amount * matrix, 0.0) for amount, matrix in zip(amounts, matrices, strict=True)
            ]
            dual = self.precision.tangent(self.precision.total_bounding(parts), sharpness)
            weights = np.einsum("sirn,sjrn->sijn", dual, dual)
            gains = np.abs([np.einsum("sijn,sijn->n", part, weights) for part in parts])
            if remaining and resource is not None:
                prices, room = resource
                worth = gains[scaled] / np.maximum(points[axes] * prices, 1e-300)
                wish = (
                    points[axes]
                    * np.nan_to_num(worth / worth.max(axis=0), nan=1.0) ** self.precision.parts[0].criterion.response
                )
                points[axes] = _fitted(
                    np.maximum(wish, 1e-6 * points[axes]), prices, room, boxes.low[axes], boxes.high[axes]
                )
        return dual, np.nan_to_num(gains / gains.sum(axis=0), nan=1.0)

    def _most_by_units(self, boxes: Boxes) -> np.ndarray | float:
        """No reading averages out a unit's own scatter, so 1 / criterion is at most the units over the floor."""
        if not (floor := self.precision.floor):
            return np.inf
        units = sum(self.space.at(boxes.high)["units", profile[0]] for profile in self.space.profiles)
        return (units + self.precision.known_units) / floor

    def _enough_units(self, boxes: Boxes, wanted: float) -> Boxes:
        """By the same floor: the fewest units that a group needs, even if all others have their most."""
        if floor := self.precision.floor:
            rows = [row for profile in self.space.profiles for row in self.space.rows_of(profile, "units")]
            spare = (self._most_by_units(boxes) - (1 - BOUND_ROUNDING) / wanted) * floor
            boxes.low[rows] = np.maximum(boxes.low[rows], boxes.high[rows] - spare)
        return boxes

    def widths(self, boxes: Boxes) -> np.ndarray:
        """Of each axis, on a scale on which 1 is wide."""
        low, high = boxes.low[: len(self.spans)], boxes.high[: len(self.spans)]
        plain = 3 * (high - low) / self.spans
        widths = np.where(
            self.linear | (low < 0), plain, np.log(high / np.maximum(low, 1e-3 * (high - low) * (low == 0)))
        )
        return with_ageing(self.space, boxes, np.where(high > low, widths, 0.0), 3.0)

    def priority(self, boxes: Boxes, shares: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """An estimate of how much each axis adds to the error of the bound."""
        space = self.space
        widths = self.widths(boxes)
        priority = np.zeros(boxes.low.shape)
        for profile, gain, share, error in zip(space.profiles, self.gains, shares, errors, strict=True):
            share = np.maximum(share, _LEAST_SHARE) * (space.at(boxes.high).amount(profile) > 0)
            own = self._profile_priority(profile, gain, widths, share, np.minimum(error, 10.0))
            priority[: len(own)] += own
        used = [row for row, key in enumerate(space.keys) if key[0] in ("used", "joins")]
        priority[used] = 1e6 * widths[used]
        for timetable in space.timetables:
            priority[timetable.idle(boxes)] = 0.0
        return priority

    def _profile_priority(
        self, profile: Profile, gain: Enclosed | Tabulated, widths: np.ndarray, share: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        space = self.space
        own = np.zeros(widths.shape)
        shape = space.shape_rows(profile)
        increments = space.rows_of(profile, "increments")
        plain = [*shape, *(increments or space.rows_of(profile, "units", "inspections"))]
        own[plain] = share * widths[plain] ** 2 / 8
        own[shape] += error * widths[shape] / np.maximum(widths[shape].sum(axis=0), 1e-300)
        if increments:
            units = space.rows_of(profile, "units")
            own[units] = share * _UNITS_PRIORITY * (widths[units] > 0)
        first_order = gain.first_order_rows + (space.rows_of(profile, "interval") if increments else [])
        own[first_order] += share * widths[first_order]
        return own


def _scarcest(rows: Sequence[Affine], boxes: Boxes, axes: list[int]) -> tuple[np.ndarray, np.ndarray] | None:
    """Of the row that leaves these axes the least room: their prices, and the room."""
    low, high = boxes.low[axes], boxes.high[axes]
    prices = np.ones(low.shape)
    room = high.sum(axis=0)
    least = np.ones(len(boxes))
    for row in rows:
        if sum(axis in row.slopes for axis in axes) > 1:
            constant, slopes = knapsack.below(row, boxes.low.shape)
            own = np.maximum(slopes[axes], 0.0)
            share = (np.abs(slopes).sum(axis=0) - constant) / (2 * own.sum(axis=0))
            better = (share < least) & np.all((own > 0) | (low == high), axis=0)
            cost = np.where(high > low, 2 * own / (high - low), 0.0)
            least = np.where(better, share, least)
            prices = np.where(better, cost, prices)
            room = np.where(better, (cost * (low + share * (high - low))).sum(axis=0), room)
    return prices, room


def _fitted(wish: np.ndarray, prices: np.ndarray, room: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """clip(factor × wish, low, high), with the factor at which it costs `room`."""
    factors = np.sort(np.nan_to_num(np.concatenate([low, high]) / np.concatenate([wish, wish])), axis=0)
    spent = (np.clip(factors[:, None] * wish, low, high) * prices).sum(axis=1)
    above = np.clip((spent < room).sum(axis=0), 1, len(factors) - 1)[None]
    (f0, f1), (s0, s1) = (np.take_along_axis(x, np.concatenate([above - 1, above]), axis=0) for x in (factors, spent))
    return np.clip((f0 + (f1 - f0) * np.clip(np.nan_to_num((room - s0) / (s1 - s0)), 0, 1)) * wish, low, high)
