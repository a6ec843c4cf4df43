"""Which decisions a problem has, and the range of each."""

from adtopt.formulations.decisions.reach import reachable
from adtopt.formulations.designs.design import Profile
from adtopt.formulations.designs.ranges import GroupRanges, Range
from adtopt.formulations.problem.problem import Problem

Key = tuple  # the Pyomo variable's name, then its index: ("units", 0), ("stress", 1, "x"), ("chosen", "gauge")


class Decisions:
    def __init__(self, problem: Problem, budget: float, group_ranges: tuple[GroupRanges, ...] | None = None) -> None:
        self.problem = problem
        self.observation = problem.observation
        self.budget = budget
        self.group_ranges = group_ranges or reachable(problem, budget)
        self.designs = list(map(problem.design.of_group, self.group_ranges))  # they differ only in their schedules
        self.design = self.designs[0] if len(self.designs) == 1 else problem.design
        self.groups = range(len(self.group_ranges))
        self.profiles = self.design.profiles(len(self.groups))
        self._schedules = list(map(self.design.schedule_decisions, self.group_ranges))
        self.hosts = [self._hosts_of(g) for g in self.groups]
        self.ranges: dict[Key, Range] = {("chosen", name): allowed for name, allowed in self.design.choose.items()}
        for g in self.groups:
            self.ranges |= {key: allowed for key, allowed in self._ranges_of(g).items() if key == self.key(*key)}

    def key(self, name: str, *index: int | str) -> Key:
        """The key of the decision that stands for this one: groups may share their schedule, and steps their units."""
        return (name, 0, *index[1:]) if self.design.is_common(name) else (name, *index)

    def profile_of(self, g: int) -> Profile:
        return next(profile for profile in self.profiles if g in profile)

    def by_duration(self, g: int) -> bool:
        """Whether the duration is decided and the interval follows, not the other way round."""
        return ("duration",) in self._schedules[self.key("duration", g)[1]]

    def time_keys(self, g: int) -> list[Key]:
        """Of the times that are chosen one by one."""
        owner = self.key("time", g)[1]
        return [(name, owner, *index) for name, *index in self._schedules[owner] if name == "time"]

    def chooses_count(self, g: int) -> bool:
        """Whether those times are not always equally many."""
        return bool(self.designs[g].spacing) and not self.ranges[self.key("inspections", g)].fixed

    def chooses_to_age(self, g: int) -> bool:
        """Whether the group may be read at time 0 or later."""
        duration = self.group_ranges[g].duration
        return self.design.read_once and duration.low == 0 < duration.high

    def proportional(self, g: int) -> bool:
        """Whether the group's information is that of one increment, times their number."""
        alike = self.observation.stationary and self.designs[g].evenly_spaced
        return alike and not self.design.changes_stress and not self.by_duration(g)

    def _hosts_of(self, g: int) -> list[int]:
        """The groups whose chamber this one may join, to pay for no time of its own.

        Alike groups can be put in any order, so one twin of every plan has those of a chamber side by side, the
        longest first. Each then joins the one before it.
        """
        if not self.design.shares_chambers or self.problem.prices.time == 0:
            return []
        if not self.design.listed:
            return [g - 1] if g else []
        return [h for h in self.groups if h != g and _may_join(self.group_ranges[g], self.group_ranges[h])]

    @property
    def additive_cost(self) -> bool:
        """Whether each group's cost follows from its own choices."""
        return not any(self.hosts)

    def _ranges_of(self, g: int) -> dict[Key, Range]:
        own = self.group_ranges[g]
        optional = g > 0 and not self.design.listed
        units = _with_zero(own.units) if optional else own.units
        ranges: dict[Key, Range] = {("used", g): Range(1 - optional, 1, 1), ("units", g): units}
        ranges |= {("stress", g, name): allowed for name, allowed in own.stress.items()}
        ranges["inspections", g] = own.inspections
        ranges |= {(name, g, *index): allowed for (name, *index), allowed in self._schedules[g].items()}
        ranges |= {("joins", g, h): Range(0, 1, 1) for h in self.hosts[g]}
        alone = not self.design.shared or len(self.groups) == 1
        if self.proportional(g) and alone and units.discrete and not (own.units.fixed or own.inspections.fixed):
            fewest = own.inspections.low - self.design.inspect_at_zero
            most = own.inspections.high - self.design.inspect_at_zero
            ranges["increments", g] = Range(units.low * fewest, units.high * most, 1)
        return ranges


def _may_join(guest: GroupRanges, host: GroupRanges) -> bool:
    pairs = zip(guest.stress.values(), host.stress.values(), strict=True)
    meet = all(max(one.low, other.low) <= min(one.high, other.high) for one, other in pairs)
    return meet and guest.duration.high > 0 and guest.duration.low <= host.duration.high


def _with_zero(units: Range) -> Range:
    if not units.discrete:
        return units
    if units.step == 1 and units.values is None:
        return Range(0, units.high, 1)
    return Range(0, units.high, values=(0.0, *units.grid()))
