"""Step stress: all units go through the same steps, one after the other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, Self

from adtopt.formulations import tolerances
from adtopt.formulations.designs.constant_stress import ConstantStress
from adtopt.formulations.designs.design import Entries, Profile
from adtopt.formulations.designs.keys import DesignKeys, Entry, GroupTable, PlanFile
from adtopt.formulations.designs.plan import Group, Plan, entry_of
from adtopt.formulations.designs.ranges import Limit, MissingValueError
from adtopt.symbolic.errors import InputError


class StepPlan(Plan):
    """`groups` holds the steps, each with all the units."""

    noun = "step"

    @staticmethod
    def start_after(group: Group) -> float:
        return group.times[-1]

    @property
    def profiles(self) -> list[tuple[Group, ...]]:
        return [self.groups]

    def with_more_units(self, g: int, more: int) -> Self:
        return replace(self, groups=tuple(replace(step, units=step.units + more) for step in self.groups))

    def to_dict(self) -> dict[str, Any]:
        return {"units": round(self.units), "steps": list(map(entry_of, self.groups)), "chosen": dict(self.chosen)}


class StepStress(ConstantStress):
    kind = "step-stress"
    plan_type = StepPlan
    refused_keys: ClassVar[Mapping[str, str]] = {
        "groups": "a step-stress test has steps, and all units go through them",
        **dict.fromkeys(
            ("times", "allowed_times", "min_gap", "inspect_at_zero"),
            "each step is inspected at equal intervals from its start",
        ),
    }
    common_keys = frozenset({"units", "weight", "failed"})
    total_keys = frozenset({"duration"})
    schedule_keys = ("inspections", "interval")

    changes_stress = True

    @classmethod
    def checked_keys(cls, table: DesignKeys) -> DesignKeys:
        if table.schedule == "shared":
            raise InputError(
                "design.schedule: all units of a step-stress test are inspected together; leave the key out"
            )
        return super().checked_keys(table)

    @classmethod
    def entries(cls, table: DesignKeys, stresses: int, parameters: int) -> Entries:
        if table.steps is None:
            raise InputError("design.steps is missing; list the steps, or give their number, such as steps = 2")
        if isinstance(table.steps, list):
            return Entries(table.steps, listed=True)
        return Entries([GroupTable.model_validate({})] * table.steps, listed=True)

    def profiles(self, groups: int) -> list[Profile]:
        return [tuple(range(groups))]

    def is_common(self, decision: str) -> bool:
        return decision == "units"

    def total_limits(self, plan: Plan) -> Iterator[Limit]:
        yield from super().total_limits(plan)
        yield Limit("design.duration", "the length of the test", plan.groups[-1].times[-1], self.total_duration)

    def read_groups(self, file: PlanFile, entries: Sequence[Entry]) -> list[Group]:
        if file.times:
            raise InputError("times: the steps follow each other, so give each its own times")
        try:
            steps = super().read_groups(file, entries)
        except MissingValueError as error:
            if not file.duration:
                raise
            raise InputError(
                f"{error}. Also, a duration at the top level is that of the whole test; give a step its own"
            ) from None
        if len({step.units for step in steps}) > 1:
            raise InputError("steps: all units go through all steps, so give units once")
        end = steps[-1].times[-1]
        if file.duration and abs(end / file.duration - 1) > tolerances.TYPED:
            raise InputError(
                f"duration = {file.duration:g} is the length of the whole test, but the steps end at {end:g}"
            )
        return steps

    def instructions(self, plan: Plan) -> list[str]:
        order = f"All {plan.units:.0f} units go through the steps in order. Times count from the test's start."
        return [order, *list(self._falls(plan))[:1]]

    def _falls(self, plan: Plan) -> Iterator[str]:
        """Step-stress tests usually rise, so a stress that goes down where the file left it open may be unwanted."""
        for g, (before, after) in enumerate(pairwise(plan.groups)):
            for name, level in after.stress.items():
                fixed = all(ranges.stress[name].fixed for ranges in self.group_ranges[g : g + 2])
                if level < before.stress[name] and not fixed:
                    yield (
                        f"The {name} goes down at step {g + 2}, which the problem allows. For a rising test, list the "
                        f"steps under design.steps, each with its own range of {name}."
                    )
