"""The decisions of a problem, as the axes of a space."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from adtopt.formulations.decisions.choices import Choices
from adtopt.formulations.decisions.decisions import Decisions, Key
from adtopt.formulations.decisions.timetable import Timetable
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.designs.plan import Group, Plan, even_times
from adtopt.formulations.designs.ranges import GroupRanges, axis_of
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.program import Value


class Space(Decisions):
    """A point has a row for each decision that is not fixed."""

    def __init__(self, problem: Problem, budget: float, group_ranges: tuple[GroupRanges, ...] | None = None) -> None:
        super().__init__(problem, budget, group_ranges)
        self.keys = [key for key, allowed in self.ranges.items() if not allowed.fixed]
        self.row = {key: row for row, key in enumerate(self.keys)}
        axis_once = cache(axis_of)  # alike groups have the same grids
        self.axes = [axis_once(self.ranges[key]) for key in self.keys]

    def at(self, rows: Sequence[Value] | np.ndarray) -> Choices:
        """`rows` has a value for each axis."""
        return Choices(self, self._fixed | dict(zip(self.keys, rows, strict=False)))

    @cached_property
    def _fixed(self) -> dict[Key, Value]:
        return {key: float(allowed.low) for key, allowed in self.ranges.items() if allowed.fixed}

    def rows_of(self, profile: Profile, *names: str) -> list[int]:
        """The axes with these names that bear on a profile."""
        owners = {(name,) if name == "chosen" else self.key(name, g) for name in names for g in profile}
        return sorted(row for owner in owners for row in self._rows_by_owner.get(owner, ()))

    @cached_property
    def _rows_by_owner(self) -> dict[Key, list[int]]:
        """By the name and the group of their keys. Chosen values belong to no group."""
        rows: dict[Key, list[int]] = {}
        for row, key in enumerate(self.keys):
            rows.setdefault(key[:1] if key[0] == "chosen" else key[:2], []).append(row)
        return rows

    @cached_property
    def ageing_rows(self) -> list[int]:
        """The axes of the durations of groups that may be read at time 0 or later."""
        return self.rows_of(tuple(filter(self.chooses_to_age, self.groups)), "duration")

    @cached_property
    def timetables(self) -> list[Timetable]:
        """One for each schedule whose times are chosen one by one."""
        return [Timetable(self, self.row, g) for g in self._timetable_owners]

    @cached_property
    def _timetable_owners(self) -> list[int]:
        return [g for g in self.groups[: 1 if self.design.shared else None] if self.designs[g].spacing]

    def timetable(self, g: int) -> Timetable:
        return self.timetables[self._timetable_owners.index(self.key("time", g)[1])]

    def shape_rows(self, profile: Profile) -> list[int]:
        """The axes on which the information of a profile depends, apart from its amount."""
        counted = () if self.proportional(profile[0]) else ("inspections",)
        return self.rows_of(profile, "stress", "chosen", "interval", "duration", "time", *counted)

    @cached_property
    def ordering(self) -> dict[str, float]:
        """Weights under which a rising sum of the stresses is a rising order. It tells alike groups apart.

        Alike groups can be put in any order, so one twin of every plan has them sorted by this sum, the used ones
        first. The weights times the widths add up to less than 2, which frees an unused group from the order.
        """
        weights = {}
        scale = 1.0
        for name, allowed in self.group_ranges[0].stress.items():
            if not allowed.fixed:
                weights[name] = scale / (allowed.high - allowed.low)
                scale = weights[name] * np.diff(allowed.grid()).min() / 2 if allowed.discrete else scale / 1000
        return {} if self.design.listed else weights

    def plan(self, point: np.ndarray) -> Plan:
        choices = self.at(self._in_chambers(point).tolist())
        design = self.design
        used = [g for g in self.groups if choices["used", g] > 0.5 and (design.listed or choices["units", g] > 0)]
        groups: list[Group] = []
        for g in used:
            design = self.designs[g]
            interval = choices.interval(g) if design.evenly_spaced else None
            if interval is None:
                later = choices.times(g)
                if self.chooses_count(g):
                    del later[round(choices.gaps(g)) - 1 : -1]
                times = design.times or (0.0,) * design.inspect_at_zero + tuple(later)
            else:
                begun = design.plan_type.start_after(groups[-1]) if groups else 0.0
                times = even_times(round(choices["inspections", g]), interval, design.inspect_at_zero, begun)
            duration = times[0] if design.read_once else float(f"{choices.duration(g):.15g}")
            groups.append(Group(choices.stress(g), choices["units", g], duration, times, interval))
        return design.plan_type.of(groups, choices.chosen)

    def _in_chambers(self, point: np.ndarray) -> np.ndarray:
        """A solver meets the constraints of a shared chamber to its tolerance, and the verdict wants them exactly."""
        point = point.copy()
        for g, h in self.guests:
            if point[self.row["joins", g, h]] > 0.5:
                choices = self.at(point)
                for name in self.group_ranges[g].stress:
                    level = choices["stress", h, name]
                    if ("stress", g, name) in self.row:
                        point[self.row["stress", g, name]] = level
                    elif ("stress", h, name) in self.row:
                        point[self.row["stress", h, name]] = choices["stress", g, name]
        return point

    @cached_property
    def guests(self) -> list[tuple[int, int]]:
        """Each group with each of its hosts."""
        return [(g, h) for g in self.groups for h in self.hosts[g]]

    def joined(self, points: np.ndarray) -> np.ndarray:
        """Sets, in place, that each group joins a host at its stress, if one stays at least as long."""
        choices = self.at(points)
        guests = np.zeros((len(self.groups), *points.shape[1:]), bool)
        hosts = guests.copy()
        for g, h in self.guests:
            free = ~guests[g] & (choices["used", g] > 0.5) & (choices["used", h] > 0.5)
            if self.design.listed:  # a host runs the chamber itself, so none there stays longer
                free &= ~(hosts[g] | guests[h])
                for k in self.hosts[h]:
                    free &= ~(_fits(choices, h, k) & (choices.duration(k) > choices.duration(h)))
            joins = free & _fits(choices, g, h)
            points[self.row["joins", g, h]] = joins
            guests[g] |= joins
            hosts[h] |= joins
        return points

    def point(self, plan: Plan) -> np.ndarray:
        """The point of a plan that fits the problem. Groups that it lacks are unused."""
        values: dict[Key, float] = {("chosen", name): value for name, value in plan.chosen.items()}
        for g in reversed(self.groups):
            group = plan.groups[min(g, len(plan.groups) - 1)]
            used = g < len(plan.groups)
            later = [time for time in group.times if time > 0]
            own = {"used": used, "units": group.units * used, "increments": group.units * len(later) * used}
            own |= {"inspections": group.inspections, "interval": group.interval or 0.0, "duration": group.duration}
            values |= {(name, g): value for name, value in own.items()}
            values |= {("stress", g, name): value for name, value in group.stress.items()}
            values |= {key: later[min(key[2], len(later) - 1)] for key in self.time_keys(g)}
        values |= {("joins", g, h): 0.0 for g, h in self.guests}
        return self.joined(np.array([values[key] for key in self.keys], float))


def _fits(choices: Choices, g: int, h: int) -> np.ndarray:
    """Whether group g is at the stress of group h, and stays no longer."""
    fits = np.asarray(choices.duration(g) <= choices.duration(h))
    for name, level in choices.stress(g).items():
        fits = fits & (level == choices["stress", h, name])
    return fits
