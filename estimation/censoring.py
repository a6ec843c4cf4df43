"""Readings that are only limits: written like `<0.05`, or marked in the column that `data.censored` names.

A side is 1 where the true value is higher than the one written, -1 where it is lower, and 0 where that is exact.
"""

import re
from collections.abc import Mapping

import numpy as np

from adtopt.estimation.body import Body
from adtopt.estimation.cells import Column, is_blank, is_limit, name_of, text_of
from adtopt.estimation.kinds import takes_censored
from adtopt.estimation.reading_formula import ReadingFormula
from adtopt.estimation.sheets import Cell
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.program import Program

Columns = Mapping[str, np.ndarray]  # for the names in a formula: a row for each of the table's

_SIGNED = re.compile(r"(?P<sign>[<>≤≥])=? ?(?P<limit>[-+.,]?\d.*)")
_WORDS = {
    0: "exact, e, =, observed, measured, uncensored, not censored, complete",
    1: "right, r, rc, right censored, rightcensored, censored right, >, >=, ≥, above, higher, greater, greater than",
    -1: "left, l, lc, left censored, leftcensored, censored left, <, <=, ≤, below, lower, less, less than",
}
_SIDES = {word: side for side, words in _WORDS.items() for word in words.split(", ")}
_NUDGE = 1e-7  # of the readings' size: a move that shows a formula's slope, far above rounding


def _signed(cell: Cell) -> re.Match[str] | None:
    return _SIGNED.fullmatch(text_of(cell)) if isinstance(cell, str) else None


def without_signs(column: Column) -> Column:
    return column.replaced(lambda cell: found["limit"] if (found := _signed(cell)) else cell)


def signed_sides(column: Column) -> np.ndarray:
    def side(cell: Cell) -> float:
        if found := _signed(cell):
            return _SIDES[found["sign"]]
        if isinstance(cell, str) and is_limit(cell):
            raise ValueError("is a limit of detection without its value; write it like <0.05")
        return 0

    return column.read(side)


def _marked_side(cell: Cell) -> float:
    word = name_of(cell).removesuffix(".")
    if word not in _SIDES and not is_blank(cell):
        raise ValueError("does not say on which side the true value lies; write Exact, Right (higher) or Left (lower)")
    return _SIDES.get(word, 0)


def censoring_of(
    body: Body, problem: Problem, formula: ReadingFormula, inputs: Columns, sides: Columns, notes: list[str]
) -> np.ndarray:
    """The side of each reading, from the `sides` of the formula's `inputs` and from the column of marks."""
    header = body.header
    signed = through_formula(body, problem, formula, inputs, sides)
    if header.censored is None:
        return signed
    column = body.column(header.censored)
    marks = column.read(_marked_side)[:, None]
    if marks.any() and not takes_censored(problem):
        raise column.error(
            int(np.abs(marks).argmax()),
            "marks a censored reading, and leaving it out would bias the fit. Only a mixed-effects model can take "
            "it, or with data.destructive a plain Wiener, gamma or inverse Gaussian process",
        )
    blank = column.read(is_blank)[:, None] > 0
    written = np.sign(sum(sides.values()))
    if (wrong := (signed != 0) & (marks != written) & ~blank).any():
        raise column.error(int(wrong.argmax()), "contradicts the sign before its row's reading")
    if (unsaid := blank & (signed == 0) & np.isfinite(sum(inputs.values()))).any() and (marks[~blank] == 0).any():
        line = body.lines[int(unsaid.argmax())]
        notes.append(f"A blank in the column {column.name[:40]!r} was read as Exact, first in line {line}.")
    marks = np.where(signed == 0, marks, 0.0)
    measured = [name for name, i in header.named.items() if i not in (header.time, *header.stress.values())]
    turned = [through_formula(body, problem, formula, inputs, {name: marks}) for name in measured or inputs]
    if (wrong := np.ptp(turned, axis=0) > 0).any():
        raise column.error(
            int(wrong.argmax()),
            "may speak of either column in data.degradation, and they act in opposite ways; write the limit in its "
            "own cell, like >28.3",
        )
    return np.asarray(signed + turned[0])


def through_formula(
    body: Body, problem: Problem, formula: ReadingFormula, inputs: Columns, sides: Columns
) -> np.ndarray:
    """A formula that falls turns a side round. It must run one way from a limit to the furthest reading beyond it."""
    program = Program([formula.expression])
    values = {**problem.constants, **inputs}
    (reading,) = program(values)
    rises, falls, limited = np.zeros((3, *reading.shape), bool)
    for name, side in sides.items():
        if not side.any():
            continue
        limit = inputs[name]
        furthest = np.where(side > 0, np.fmax.reduce(limit, axis=None), np.fmin.reduce(limit, axis=None))
        nudge = _NUDGE * np.where(limit == 0, 1.0, np.abs(limit))
        limited |= (side != 0) & np.isfinite(reading)
        for share in (0.0, 0.25, 0.5, 0.75, 1.0):
            (moved,) = program(values | {name: limit + side * (nudge + share * np.abs(furthest - limit))})
            rises |= moved > reading
            falls |= moved < reading
    if (wrong := limited & (rises == falls)).any():
        raise InputError(
            f"line {body.lines[int(wrong.any(axis=1).argmax())]}: the reading is a limit, but data.degradation does "
            "not run one way beyond it, so it gives no limit of the degradation; put the degradation in a column"
        )
    return rises.astype(float) - falls
