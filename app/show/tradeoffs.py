"""What a result says beyond its plan: the limits that bind, the cost of a compromise, and the sensitivity."""

import math
from collections.abc import Sequence
from typing import Any

from adtopt.formulations.advice.appraisal import Appraisal
from adtopt.formulations.advice.compromise import Compromise
from adtopt.formulations.advice.sensitivity import GAP, Comparison, Sensitivity
from adtopt.formulations.problem.within import factor_at
from adtopt.show.document import Block, Heading, Paragraph, Table, listed, number, percent

_SCENARIOS_SHOWN = 9


def _groups(indices: Sequence[int]) -> str:
    return f"group{'s' * (len(indices) > 1)} {listed(g + 1 for g in indices)}"


def _at_least(share: float) -> str:
    return f"{math.floor(1000 * share) / 10:g}%"


def compromise_blocks(result: Appraisal) -> list[Block]:
    if (compromise := result.compromise) is None:
        return []
    without = f"without the demand{'s' * (len(compromise.groups) > 1)} on {_groups(compromise.groups)}"
    without += " and without the added constraints" * result.restricted
    without += f", which leaves out {_groups(compromise.left_out)}" if compromise.left_out else ""
    loss = round(1 - compromise.efficiency, 5)
    text = f"The compromise costs {percent(loss)}: the plan is {percent(1 - loss)} as efficient as the best plan"
    if compromise.proven is None:
        return [Paragraph(f"{text} found {without}. That plan is not proven best, so the cost may be higher.")]
    if compromise.proven < compromise.efficiency - GAP:
        return [Paragraph(f"{text} found {without}. At least {_at_least(compromise.proven)} is proven.")]
    return [Paragraph(f"{text} {without}.")]


def _summary(result: Appraisal, sensitivity: Sensitivity) -> str:
    worst = sensitivity.worst
    count = len(sensitivity.scenarios)
    at_most = result.problem.objective.at_most
    rivals = "the best plan found for each" + " at the same cost" * (at_most is not None)
    rivals += ", without the added constraints" * result.restricted
    where = ", ".join(f"{name} = {number(worst.parameters[name], 4)}" for name in sensitivity.doubtful)
    sentences = [
        f"Over {count} plausible scenario{'s' * (count > 1)}, against {rivals}, the plan is "
        f"{percent(sensitivity.mean)} efficient on average and {percent(worst.efficiency)} at worst"
        f"{where and f' ({where})'}."
    ]
    if sensitivity.skipped:
        sentences.append(f"{sensitivity.skipped} more were left out: time ran out, or the model fails in them.")
    if any((one.proven or 0.0) < one.efficiency - 2 * GAP for one in sensitivity.scenarios):
        sentences.append("Those plans are not all proven best, so the true efficiencies may be lower.")
    if sensitivity.proven is not None:
        sentences.append(f"At least {_at_least(sensitivity.proven)} is proven in every one.")
    if within := result.problem.objective.within:
        factors = [factor_at(result.problem, one.parameters, one.criterion) for one in sensitivity.scenarios]
        if missed := [factor for factor in factors if factor > within ** (1 + GAP)]:
            sentences.append(f"In {len(missed)} the factor exceeds within, and it reaches {number(max(missed), 4)}.")
    elif at_most is not None:
        missed = [one.criterion for one in sensitivity.scenarios if one.criterion > at_most * (1 + GAP)]
        if missed:
            sentences.append(f"In {len(missed)} the criterion exceeds at_most, and it reaches {number(max(missed))}.")
    if len(sensitivity.doubtful) > 1 and sensitivity.matters_most:
        sentences.append(f"The parameter that matters most is {sensitivity.matters_most}.")
    elif len(sensitivity.moved) == len(sensitivity.doubtful) > 1:
        sentences.append("No parameter matters on its own.")
    return " ".join(sentences)


def sensitivity_blocks(result: Appraisal) -> list[Block]:
    if (sensitivity := result.sensitivity) is None:
        return []
    blocks: list[Block] = [Heading("If the planning values are wrong"), Paragraph(_summary(result, sensitivity))]
    if len(sensitivity.scenarios) <= _SCENARIOS_SHOWN:
        rows = [
            [*(one.parameters[name] for name in sensitivity.doubtful), one.criterion, one.best, 100 * one.efficiency]
            for one in sensitivity.scenarios
        ]
        blocks.append(Table((*sensitivity.doubtful, "criterion", "best found", "efficiency (%)"), rows, digits=4))
    if sensitivity.matters_most and (len(sensitivity.doubtful) > 1 or len(sensitivity.scenarios) > _SCENARIOS_SHOWN):
        ranked = sorted(sensitivity.moved.items(), key=lambda item: min(end.efficiency for end in item[1]))
        moves: list[list[Any]] = [
            [name, *(cell for end in ends for cell in (end.parameters[name], 100 * end.efficiency))]
            for name, ends in ranked
        ]
        moved = "moved, and the rest with it" if sensitivity.correlated else "moved alone"
        blocks.append(Table((moved, "down to", "efficiency (%)", "up to", "efficiency (%)"), moves, digits=4))
    return blocks


def _comparison(one: Comparison) -> dict[str, Any]:
    return {
        "parameters": dict(one.parameters),
        "criterion_value": one.criterion,
        "best": one.best,
        "efficiency": one.efficiency,
        "proven_efficiency": one.proven,
    }


def sensitivity_content(sensitivity: Sensitivity) -> dict[str, Any]:
    return {
        "least_efficiency": sensitivity.worst.efficiency,
        "mean_efficiency": sensitivity.mean,
        "proven_efficiency": sensitivity.proven,
        "matters_most": sensitivity.matters_most,
        "scenarios": [{"weight": one.weight, **_comparison(one)} for one in sensitivity.scenarios],
        "skipped": sensitivity.skipped,
        "moved": {name: [_comparison(end) for end in ends] for name, ends in sensitivity.moved.items()},
    }


def compromise_content(compromise: Compromise) -> dict[str, Any]:
    return {
        "groups": list(compromise.groups),
        "efficiency": compromise.efficiency,
        "proven_efficiency": compromise.proven,
        "best": compromise.best,
        "left_out": list(compromise.left_out),
    }
