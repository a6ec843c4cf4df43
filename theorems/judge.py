"""The last word on single sets of values: from the ordinary problem there, its solver, and the definitions."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.formulations.designs.plan import Plan
from adtopt.formulations.problem.assess import criterion_of, target_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.tolerances import FEASIBILITY, MISMATCH, SAME_POINT
from adtopt.solvers.affine import Affine
from adtopt.symbolic.errors import InputError, NoPlanError
from adtopt.symbolic.formula import names_in
from adtopt.theorems.arithmetic import FormulaProgram, centre, enclosed
from adtopt.theorems.branch import Branch, admits
from adtopt.theorems.instances import Instances, count_of, plan_at, problem_at, single, written
from adtopt.theorems.point import ExactPoint
from adtopt.theorems.theorem import Claim, Condition
from adtopt.theorems.unknowns import no_unknowns_match
from adtopt.theorems.verdict import Conclusion, Finding, Instance, Refutation

Best = tuple[Plan, float | None, str]  # the best plan found, a valid bound, and the method behind that
Solve = Callable[[Problem, float], Best]  # at a given gap
Values = Mapping[str, float]


def _broken(branch: Branch, values: Values) -> list[Condition]:
    with np.errstate(all="ignore"):
        faults = branch.faults({name: np.float64(value) for name, value in values.items()})
    return [condition for condition, fault in zip(branch.conditions, faults, strict=True) if fault]


def instance_at(branch: Branch, values: Values) -> Instance:
    point = ExactPoint(values)
    groups = [{key: point.number(e) for key, e in group.items()} for group in branch.groups]
    if branch.theorem.claim is Claim.CHEAPEST:
        return Instance(values, groups)
    sound = not _broken(branch, values)
    try:
        problem = problem_at(branch.theorem, values, listed=sound and branch.theorem.claim is Claim.SHARES)
        if branch.theorem.proviso:  # a claim without a target is empty
            target_of(problem)
    except InputError as error:
        raise InputError(f"{error} (at {written(values)})") from None
    return Instance(values, groups, problem, plan_at(problem, groups) if sound else None)


def _groups_of(plan: Plan) -> list[dict[str, float]]:
    return [{**group.stress, "weight": group.units / plan.units} for group in plan.groups]


def _most_lacking(claimed: Sequence[Values], better: Sequence[Values], stresses: Collection[str]) -> Values:
    """The point at which the better design's share exceeds the claimed one most."""

    def lack(group: Values) -> float:
        same = (own for own in claimed if all(math.isclose(own[s], group[s], rel_tol=SAME_POINT) for s in stresses))
        return group["weight"] - sum(own["weight"] for own in same)

    return max(better, key=lack)


@dataclass(frozen=True)
class Judge:
    """A method returns a verdict only if the theorem fails at the values, or says nothing there."""

    branch: Branch
    solve: Solve

    def _best(self, problem: Problem | None) -> Best | None:
        try:
            return None if problem is None else self.solve(problem, self.branch.theorem.epsilon / 10)
        except NoPlanError:
            return None

    def _empty(self, instance: Instance) -> Finding | None:
        """Where the solver finds no plan: undecided, if the claimed design has no finite criterion either."""
        if instance.problem and instance.plan and criterion_of(instance.problem, instance.plan) < math.inf:
            return None
        note = (
            f"At {written(instance.values)} the claim is empty: neither this design nor any other that was found can "
            "estimate what the criterion needs."
        )
        return Finding(Conclusion.UNDECIDED, instance, count=0, notes=[note])

    def conditions(self, values: Values) -> Finding | None:
        """Refutes groups that are no design, whatever the unknowns are."""
        theorem = self.branch.theorem
        if admits(theorem, values) is False:
            return None
        point = ExactPoint(values)
        for condition in _broken(self.branch, values):
            if point.meets(condition, FEASIBILITY) is not False or names_in(condition.margin) & set(theorem.unknowns):
                continue
            margin = point.number(condition.margin)
            instance = instance_at(self.branch, values)
            best = self._best(instance.problem) if theorem.claim is Claim.OPTIMAL else None
            extent = f"this fails by {abs(margin):.3g}" if not math.isnan(margin) else "a formula is undefined there"
            reason = f"The groups are no design. It must hold that {condition.text}, and {extent}."
            return Finding(
                Conclusion.REFUTED, instance, refutation=Refutation(reason, better=_groups_of(best[0]) if best else ())
            )
        return None

    def design(self, values: Values, peak: tuple[Values, float] | None) -> Finding | str | None:
        """The method that shows an efficiency of at least 1 − ε, or None if it stays open. ψ is too large at `peak`."""
        theorem = self.branch.theorem
        if admits(theorem, values) is False:
            return None
        if _broken(self.branch, values):
            return self.conditions(values)
        instance = instance_at(self.branch, values)
        if instance.problem is None or instance.plan is None:
            return None
        best = self._best(instance.problem)
        if best is None:
            return self._empty(instance)
        plan, bound, method = best
        claimed = criterion_of(instance.problem, instance.plan)
        efficiency = criterion_of(instance.problem, plan) / claimed
        better = _groups_of(plan)
        if not efficiency < 1 - theorem.epsilon:
            return method if bound is not None and bound >= (1 - theorem.epsilon) * claimed else None
        reason = "Another design is better."
        if claimed == np.inf:
            reason = "The claimed design cannot estimate what the criterion needs."
        if theorem.unknowns:
            if not no_unknowns_match(self.branch, values, better):
                return None
            reason = f"Another design is better, by intervals whatever {' and '.join(theorem.unknowns)} may be."
        place, psi = peak or (_most_lacking(instance.groups, better, theorem.stresses), None)
        point = {name: place[name] for name in theorem.stresses}
        return Finding(Conclusion.REFUTED, instance, refutation=Refutation(reason, point, psi, better, efficiency))

    def identities(self, instances: Instances) -> Finding | None:
        """Compares the stated criterion and derivative with the true ones, each instance at a point of its own."""
        branch = self.branch
        theorem = self.branch.theorem
        if not theorem.stated:
            return None
        random = np.random.default_rng(0)
        count = count_of(instances)
        limits = theorem.rivals(theorem.groups)[-1].values()
        ends = FormulaProgram(e for low, high in limits for e in (low, high - low))(instances)
        points = {s: ends[2 * i] + ends[2 * i + 1] * random.random(count) for i, s in enumerate(theorem.stresses)}
        with np.errstate(all="ignore"):
            values = enclosed(instances | points)
            dual = branch.dual(values)
            truths = {
                "criterion": dual.criterion(),
                "derivative": dual.criterion() * (dual.at(branch.terms(values, [{}])) - 1),
            }
            for key, stated in zip(theorem.stated, FormulaProgram(theorem.stated.values())(values), strict=True):
                gap = Affine.of(stated) - truths[key]
                slack = MISMATCH * dual.criterion().high
                for i in np.flatnonzero((gap.low > slack) | (gap.high < -slack))[:1]:
                    ratio = (centre(stated) / centre(truths[key]))[i]
                    reason = f"claim.{key} is {ratio:.9g} times the true value."
                    refutation = Refutation(reason, single(points, i) if key == "derivative" else None)
                    return Finding(Conclusion.REFUTED, instance_at(branch, single(instances, i)), refutation=refutation)
        return None

    def costs(self, instances: Instances) -> Finding | None:
        """For w readings, u × units + t × inspections is least at √(t w / u) units, where it is 2 √(u t w)."""
        branch = self.branch
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(sum(branch.faults(instances), np.zeros(count_of(instances)))):
                if refuted := self.conditions(single(instances, i)):
                    return refuted
            unit, reading, time = FormulaProgram(branch.theorem.prices)(instances)
            groups = branch.groups_at(instances)
            spent = sum(reading * g["measurements"] + unit * g["units"] + time * g["inspections"] for g in groups)
            least = sum(reading * g["measurements"] + 2 * np.sqrt(unit * time * g["measurements"]) for g in groups)
            efficiency = least / spent + np.zeros(count_of(instances))
        if not np.isfinite(efficiency).all():
            raise InputError(
                f"the cost is not finite at {written(single(instances, int(np.isfinite(efficiency).argmin())))}"
            )
        worst = int(efficiency.argmin())
        if efficiency[worst] >= 1 - branch.theorem.epsilon:
            return None
        instance = instance_at(branch, single(instances, worst))
        unit, _, time = FormulaProgram(branch.theorem.prices)(instance.values)
        better = [
            {"units": (time * w / unit) ** 0.5, "inspections": (unit * w / time) ** 0.5, "measurements": w}
            for w in (group["measurements"] for group in instance.groups)
        ]
        refutation = Refutation(
            "Other units and inspections cost less.", better=better, efficiency=float(efficiency[worst])
        )
        return Finding(Conclusion.REFUTED, instance, refutation=refutation)
