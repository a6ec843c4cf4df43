"""From a theorem to its verdict: a symbolic proof, else single values, which may refute it, and then the whole box."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adtopt.theorems.arithmetic import enclosed
from adtopt.theorems.branch import MAX_BRANCHES, Branch, admits
from adtopt.theorems.exact import TooHardError
from adtopt.theorems.instances import Instances, count_of, instances_of, single, taken, written
from adtopt.theorems.judge import Judge, Solve, instance_at
from adtopt.theorems.peaks import MAX_TAYLOR_BOXES, Peaks, peak_on, peaks_at, too_many_axes
from adtopt.theorems.symbolic import never_degenerate, prove_symbolically
from adtopt.theorems.theorem import Claim, Theorem
from adtopt.theorems.unknowns import with_best_unknowns
from adtopt.theorems.verdict import Conclusion, Finding

MAX_LISTED_SOLVES = 100  # each takes a second or so
MAX_SAMPLED_SOLVES = 12
_BATCH = 25  # instances that are subdivided together


@dataclass(frozen=True)
class Screening:
    """Instances with their unknowns filled in, and what subdivision made of each."""

    instances: Instances
    proved: np.ndarray
    faulty: np.ndarray  # the groups may be no design, or every design singular
    peaks: Peaks


def screened(branch: Branch, instances: Instances) -> Screening:
    """Try to prove the claim at each instance, without a solver."""
    theorem = branch.theorem
    instances = with_best_unknowns(branch, instances)
    count = count_of(instances)
    limit = _limit(theorem)
    with np.errstate(all="ignore"):
        faulty = sum(branch.faults(enclosed(instances)), np.zeros(count)) > 0
        if theorem.regression is not None:
            faulty |= branch.degenerate(enclosed(instances))
    if theorem.regression is None:
        peaks = replace(Peaks.none([], count), bound=np.full(count, np.inf))
    else:
        peaks = peaks_at(replace(branch, margins=()), instances, limit)
    return Screening(instances, ~faulty & (peaks.bound <= limit), faulty, peaks)


def _limit(theorem: Theorem) -> float:
    """ψ up to this gives an efficiency of at least 1 − ε."""
    return 1 + theorem.epsilon


def check(theorem: Theorem, solve: Solve, samples: int, seed: int, show: Callable[[str], None]) -> Finding:
    branch = Branch.whole(theorem)
    instances = instances_of(theorem, samples, seed)
    example = instance_at(branch, single(with_best_unknowns(branch, taken(instances, [0])), 0))
    provisos = [theorem.proviso] if theorem.proviso else []
    try:
        return Finding(Conclusion.SYMBOLIC, example, steps=prove_symbolically(theorem), notes=provisos)
    except TooHardError as error:
        notes = [f"No symbolic proof: {error}."]
    judge = Judge(branch, solve)
    verdict = judge.identities(instances) or _on_instances(judge, instances, Finding(Conclusion.SAMPLES, example), show)
    if verdict.outcome is Conclusion.SAMPLES:
        if theorem.stated or theorem.claim is Claim.CHEAPEST:
            notes.append("No proof by intervals: they cannot prove an identity.")
        elif theorem.finite:
            verdict = replace(verdict, outcome=Conclusion.INTERVALS)
        elif obstacle := _obstacle(theorem):
            notes.append(f"No proof by intervals on the whole ranges: {obstacle}.")
        else:
            show("subdividing the ranges")
            verdict = _on_box(judge, verdict)
    if verdict.outcome is not Conclusion.REFUTED:
        return replace(verdict, notes=[*notes, *verdict.notes, *provisos])
    if admits(theorem, verdict.instance.values):
        return verdict
    place = written(verdict.instance.values)
    notes.append(f"The claim fails at {place}, but whether the assumptions hold there could not be decided.")
    return Finding(Conclusion.UNDECIDED, example, count=0, notes=notes)


def _on_instances(judge: Judge, instances: Instances, verdict: Finding, show: Callable[[str], None]) -> Finding:
    """Subdivision settles most instances, and the solver the rest, the most suspicious first."""
    theorem = judge.branch.theorem
    count = count_of(instances)
    solves = MAX_LISTED_SOLVES if theorem.finite else MAX_SAMPLED_SOLVES
    held = skipped = 0
    doubts = []
    methods: set[str] = set()
    empty: Finding | None = None
    if theorem.claim is Claim.CHEAPEST:
        return judge.costs(instances) or replace(verdict, count=count)
    if theorem.regression is None and not theorem.finite:
        instances = taken(instances, slice(solves))
        count = min(count, solves)
    for start in range(0, count, _BATCH):
        show(f"{start} of {count} sets of values")
        found = screened(judge.branch, taken(instances, slice(start, start + _BATCH)))
        held += int(found.proved.sum())
        suspicion = np.where(found.faulty, np.inf, found.peaks.seen)
        for i in sorted(np.flatnonzero(~found.proved), key=lambda i: -suspicion[i]):
            values = single(found.instances, i)
            suspect = suspicion[i] > _limit(theorem)
            solves -= 1
            peak = (
                (single(found.peaks.place, i), float(found.peaks.seen[i]))
                if found.peaks.seen[i] > _limit(theorem)
                else None
            )
            outcome = judge.design(values, peak) if solves >= 0 else None
            if isinstance(outcome, Finding) and outcome.refutation:
                return outcome
            if isinstance(outcome, Finding):
                empty = empty or outcome
                continue
            if outcome is None:
                skipped += 1
                if suspect or theorem.finite:
                    doubts.append(values)
            else:
                held += 1
                if outcome:
                    methods.add(outcome)
    if empty:
        return replace(empty, count=held)
    if doubts or not held:
        first = f", the first being {written(doubts[0])}" if doubts else ""
        note = f"{skipped} of {count} sets of values could be neither certified nor refuted{first}."
        return replace(verdict, outcome=Conclusion.UNDECIDED, count=held, notes=[note])
    notes = []
    if skipped:
        notes.append(f"{skipped} more samples were beyond the reach of floating point, or of the solver.")
    notes += [f"The certificate rests on the solver's bound: {method}." for method in sorted(methods)]
    return replace(verdict, count=held, notes=notes)


def _obstacle(theorem: Theorem) -> str | None:
    if theorem.regression is None:
        return "it needs the same kind of model and criterion as a symbolic proof"
    if theorem.unknowns:
        return "unknowns are found for single values only"
    return None if theorem.bounded else "they are unbounded"


def _on_box(judge: Judge, verdict: Finding) -> Finding:
    """The verdict of the samples, made stronger or overturned if subdivision of the ranges can."""
    theorem = judge.branch.theorem

    def failed(cause: str) -> Finding:
        return replace(verdict, notes=[*verdict.notes, f"No proof by intervals on the whole ranges: {cause}."])

    choices = [[(value, value) for value in span.values] or [(span.low, span.high)] for span in theorem.spans.values()]
    branches = list(itertools.islice(judge.branch.smooth(), MAX_BRANCHES + 1))
    if len(branches) * math.prod(map(len, choices)) > MAX_BRANCHES:
        return failed(f"listed values, min and max make more than {MAX_BRANCHES} cases")
    peaks = Peaks.none([*theorem.spans, *theorem.stresses], 1)
    regular = never_degenerate(theorem)
    for branch, box in itertools.product(branches, itertools.product(*choices)):
        if not regular and (place := branch.doubt(branch.degenerate, *np.transpose(box))) is not None:
            return failed(f"near {written(place)} the model may be invalid, or every design singular")
        # A name on which nothing depends, such as a factor of all the information, needs no subdividing.
        idle = [name not in branch.names for name in theorem.spans]
        ends: np.ndarray = np.where(idle, np.mean(box, axis=1), np.transpose(box))
        low, high = ends
        if (place := branch.flaw(low, high)) is not None:
            return judge.conditions(place) or failed(f"near {written(place)} the groups may be no design")
        if too_many_axes(branch, low, high):
            return failed("too many names vary at once")
        peak_on(branch, low, high, _limit(theorem), peaks)
        if peaks.seen[0] > _limit(theorem):
            place = single(peaks.place, 0)
            psi = float(peaks.seen[0])
            outcome = judge.design({name: place[name] for name in theorem.spans}, (place, psi))
            if isinstance(outcome, Finding):
                return outcome
            return failed(f"psi reaches {psi:.9g} at {written(place)}, but no design was better by epsilon")
        if not peaks.bound[0] <= _limit(theorem):
            return failed(f"it takes more than {MAX_TAYLOR_BOXES} boxes; narrow the ranges, or raise claim.epsilon")
    return replace(verdict, outcome=Conclusion.INTERVALS, count=None, notes=())
