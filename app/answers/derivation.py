"""The formulas behind a plan: the information matrix and the delta-method gradient."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from adtopt.answers.answer import Answer
from adtopt.formulations.problem.assess import target_of
from adtopt.formulations.problem.problem import Problem
from adtopt.formulations.reading.naming import naming
from adtopt.show.document import WIDTH, Block, Heading, Paragraph, Table, Verbatim, as_text, number
from adtopt.show.formulas import Glossary, as_latex, as_plain, escaped, latex_name, legend
from adtopt.show.labels import signal_sentence
from adtopt.symbolic.targets import MeanLife, Quantile

_CUMULATIVE_EXPOSURE = (
    "After a change of stress, t goes on from the time at which the new stress would have reached the same clock "
    "value. That time depends on the parameters, and each derivative of the clock's increase also runs through it."
)


@dataclass(frozen=True)
class Display:
    """A captioned formula, vector or matrix. Rows and columns follow the parameters."""

    caption: str
    formula: sp.Expr | sp.Matrix
    definitions: Sequence[tuple[sp.Symbol, str, sp.Expr | None]]  # of the names that it brings in: (name, words, value)

    def written(self, write: Callable[[sp.Expr], str]) -> Any:
        if not isinstance(self.formula, sp.MatrixBase):
            return write(self.formula)
        rows = [[write(entry) for entry in row] for row in self.formula.tolist()]
        return [row[0] for row in rows] if self.formula.cols == 1 else rows

    def text(self, names: Sequence[str]) -> str:
        entries = self.written(as_plain)
        if isinstance(entries, str):
            lines = [entries]
        elif isinstance(entries[0], str):
            lines = [f"{name:<{max(map(len, names))}} | {entry}" for name, entry in zip(names, entries, strict=True)]
        else:
            lines = _matrix_lines(names, entries)
        for i, (name, words, value) in enumerate(self.definitions):
            meaning = " ".join([f"is {words}" if words else "=", *([] if value is None else [as_plain(value)])])
            lines += [f"      {name} {meaning}"] if i else ["", f"where {name} {meaning}"]
        return "\n".join(f"  {line}".rstrip() for line in lines)

    def latex(self) -> str:
        body = self.written(as_latex)
        if not isinstance(body, str):
            rows = " \\\\\n".join(row if isinstance(row, str) else " & ".join(row) for row in body)
            body = f"\\left(\\begin{{array}}{{{'c' * self.formula.cols}}}\n{rows}\n\\end{{array}}\\right)"
        lines = [
            f"{as_latex(name)} &"
            + (rf"\text{{ is {words} }}" if words else "= ")
            + ("" if value is None else as_latex(value))
            for name, words, value in self.definitions
        ]
        where = "\nwhere\n\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}" if lines else ""
        return f"{escaped(self.caption)}:\n\\[\n{body}\n\\]{where}"

    def to_dict(self) -> dict[str, Any]:
        definitions = [
            {"name": name.name, "words": words or None}
            | {key: None if value is None else write(value) for key, write in (("text", as_plain), ("latex", as_latex))}
            for name, words, value in self.definitions
        ]
        written = {"text": self.written(as_plain), "latex": self.written(as_latex)}
        return {"caption": self.caption, **written, "definitions": definitions}


def _matrix_lines(names: Sequence[str], rows: list[list[str]]) -> list[str]:
    """A table, or where that is too wide, the upper triangle entry by entry."""
    lines = as_text([Table(["", *names], [[name, *row] for name, row in zip(names, rows, strict=True)])]).split("\n")
    if max(map(len, lines)) <= WIDTH - 2:
        return lines
    pairs = [(i, j) for i in range(len(rows)) for j in range(i, len(rows)) if rows[i][j] != "0"]
    entries = [f"[{names[i]}, {names[j]}] = {rows[i][j]}" for i, j in pairs]
    return [*entries, "(symmetric; all other entries are 0)"]


@dataclass(frozen=True, repr=False)
class Derivation(Answer):
    title: str
    parameters: Mapping[str, float]
    stresses: Sequence[Display]
    information: Sequence[Display]
    gradient: Sequence[Display]
    target: tuple[str, float, Sequence[float]] | None  # its label, value and gradient at the planning values
    notes: Sequence[str]
    latex: bool = False
    target_unit: str = ""

    def _sentence(self) -> str:
        label, value, _ = self.target or ("", 0.0, ())
        return f"At the planning values and the use condition, the {label} is {number(value)}{self.target_unit}."

    def _rows(self) -> list[tuple[str, float, float]]:
        return list(zip(self.parameters, self.parameters.values(), self.target[2], strict=True)) if self.target else []

    def blocks(self) -> list[Block]:
        if self.latex:
            return [Verbatim("\n\n".join(self._latex()))]
        blocks: list[Block] = [Heading(self.title)] if self.title else []
        for display in (*self.stresses, *self.information, *self.gradient):
            blocks += [Paragraph(f"{display.caption}:"), Verbatim(display.text(list(self.parameters)))]
        if self.target:
            blocks += [Paragraph(self._sentence()), Table(("parameter", "value", "gradient"), self._rows())]
        return [*blocks, Paragraph(" ".join(self.notes))] if self.notes else blocks

    def _latex(self) -> Iterator[str]:
        yield r"% Needs \usepackage{amsmath}."
        if self.title:
            yield rf"\section*{{{escaped(self.title)}}}"
        yield f"Rows and columns are in the order ${', '.join(map(latex_name, self.parameters))}$."
        yield from (display.latex() for display in (*self.stresses, *self.information, *self.gradient))
        if self.target:
            slopes = r",\ ".join(as_latex(sp.Float(number(slope))) for _, _, slope in self._rows())
            yield f"{escaped(self._sentence())} Its gradient is $({slopes})$."
        if self.notes:
            yield escaped(" ".join(self.notes))

    def _content(self) -> dict[str, Any]:
        parts = {"stresses": self.stresses, "information": self.information, "gradient": self.gradient}
        slopes = {name: slope for name, _, slope in self._rows()}
        return {
            "title": self.title,
            "parameters": dict(self.parameters),
            **{key: [display.to_dict() for display in displays] for key, displays in parts.items()},
            "target": self.target and {"label": self.target[0], "value": self.target[1], "gradient": slopes},
            "notes": list(self.notes),
            "latex": "\n\n".join(self._latex()),
        }


def _formulas(problem: Problem) -> tuple[list[tuple[str, sp.Expr]], ...]:
    """The captioned formulas of the stresses, the information and the gradient."""
    model = problem.model
    stresses = [
        (
            f"Standardised stress {s.symbol}, which is 0 at {s.name} = {s.use:g} and 1 at {s.range.high:g}",
            s.standardised,
        )
        for s in problem.stresses
        if s.symbol
    ]
    gradient = []
    if problem.stated_objective and (target := problem.objective.target):
        if target.of_lifetime and not problem.observation.sees_failures:
            gradient.append(model.failure_formula())
        caption, formula = target.gradient_formula()
        gradient.append((f"Gradient of the {target.label}" + f", {caption}" * bool(caption), formula))
    return stresses, problem.observation.matrices(), gradient


def derivation_of(problem: Problem, latex: bool) -> Derivation:
    """The information matrix and the target's gradient, as formulas. With `latex`, the answer prints as LaTeX."""
    model = problem.model
    design = problem.stated_design
    with naming(problem.source):
        at_use = target_of(problem) if problem.stated_objective else None
    parts = _formulas(problem)
    formulas = [sp.Tuple(*f) if isinstance(f, sp.MatrixBase) else f for part in parts for _, f in part]
    glossary = Glossary(formulas, problem.use_values())
    whole = iter(formulas)

    def display(caption: str, formula: sp.Expr) -> Display:
        shown = formula.applyfunc(glossary.shown) if isinstance(formula, sp.MatrixBase) else glossary.shown(formula)
        return Display(caption, shown, list(glossary.new_in(next(whole))))

    stresses, information, gradient = ([display(*item) for item in part] for part in parts)
    displays = (*information, *gradient)
    notes = legend([*(d.formula for d in displays), *(v for d in displays for *_, v in d.definitions if v is not None)])
    if design and design.changes_stress and model.shifts_with(set(problem.stress_names)):
        notes.append(_CUMULATIVE_EXPOSURE)
    if sentence := signal_sentence(problem):
        start = number(problem.signal.start, 8)
        distance = f"the signal less {start}" if problem.signal.direction > 0 else f"{start} less the signal"
        counted = "" if problem.file.model.start is None else f" In the formulas, degradation is {distance}."
        notes.append(sentence + counted)
    target = problem.objective.target if at_use else None
    numbers = (target.label, at_use[0], (at_use[1] + 0.0).tolist()) if target and at_use else None
    unit = f" {problem.file.time_unit}" if problem.file.time_unit and isinstance(target, Quantile | MeanLife) else ""
    return Derivation(problem.title, problem.parameters, stresses, information, gradient, numbers, notes, latex, unit)
