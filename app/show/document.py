"""An answer describes itself as a list of blocks, and this module writes them as text or HTML.

Users' text is escaped here and nowhere else.
"""

import html
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from adtopt.symbolic.errors import Serious
from adtopt.symbolic.numerals import grouped as grouped

WIDTH = 100
TIE = "\N{NO-BREAK SPACE}"  # keeps a number and its unit on one line

_PREFIXES = {"warning": "Warning:", "note": "Note:"}
_COLOURS = {"proven": "1;32", "neutral": "1", "doubtful": "1;33", "failed": "1;31"}  # of a terminal, for each tone
_WARNING_COLOUR = "33"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = "plain"  # or "lead", "verdict", "warning" or "note"


@dataclass(frozen=True)
class Verbatim:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    digits: int = 5


@dataclass(frozen=True)
class Facts:
    """A few headline figures, each a label and a value."""

    items: Sequence[tuple[str, str]]


Block = Heading | Paragraph | Verbatim | Table | Facts
Layout = list[Block | str]  # of a page; a string stands for the figure of that name, if there is one


def number(value: float, digits: int = 5) -> str:
    """Whole numbers in full, and others to so many significant digits."""
    if math.isfinite(value) and (
        10 ** (digits - 1) <= abs(value) < 1e9 or (value == round(value) and abs(value) < 1e9)
    ):
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:] + "." * (not clause.endswith("?"))


def warning_blocks(warnings: Iterable[str]) -> tuple[list[Block], list[Block]]:
    """The serious ones, and the mere notes."""
    serious: list[Block] = []
    notes: list[Block] = []
    for warning in warnings:
        text = warning if warning.endswith((".", "?")) else f"{warning}."
        if isinstance(warning, Serious):
            serious.append(Paragraph(text, "warning"))
        else:
            notes.append(Paragraph(text, "note"))
    return serious, notes


def printable(text: str) -> str:
    """`text` with control characters written out, so that it cannot steer a terminal."""
    return "".join(ascii(c)[1:-1] if c not in "\n\t" and unicodedata.category(c)[0] == "C" else c for c in text)


def escaped(text: str) -> str:
    """`text` as it stands in HTML."""
    return html.escape(printable(text))


def _cells(table: Table) -> tuple[list[list[str]], list[bool]]:
    """All rows as text, the header first, and which columns hold numbers."""
    body = [
        ["-" if c is None else printable(c) if isinstance(c, str) else number(c, table.digits) for c in row]
        for row in table.rows
    ]
    numeric = [any(isinstance(row[i], int | float) for row in table.rows) for i in range(len(table.header))]
    return [[printable(name) for name in table.header], *body], numeric


def _text(block: Block) -> str:
    if isinstance(block, Table):
        rows, numeric = _cells(block)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        layout = "  ".join(f"{{:{'>' if right else '<'}{width}}}" for right, width in zip(numeric, widths, strict=True))
        return "\n".join(layout.format(*row).rstrip() for row in rows).replace(TIE, " ")
    if isinstance(block, Facts):
        return "\n".join(printable(f"{label}: {value}") for label, value in block.items)
    text = printable(block.text)
    if isinstance(block, Paragraph):
        prefix = f"{_PREFIXES[block.style]} " if block.style in _PREFIXES else ""
        return textwrap.fill(prefix + text, WIDTH, break_on_hyphens=False).replace(TIE, " ")
    return f"{text}\n{'=' * min(len(text), WIDTH)}" if isinstance(block, Heading) else text


def _html(block: Block) -> str:
    if isinstance(block, Table):
        (header, *rows), numeric = _cells(block)

        def line(tag: str, row: list[str]) -> str:
            styles = (f"text-align:{'right' if right else 'left'}" for right in numeric)
            return "".join(f'<{tag} style="{s}">{html.escape(c)}</{tag}>' for s, c in zip(styles, row, strict=True))

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
        table = f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="table">{table}</div>'
    if isinstance(block, Facts):
        items = (f"<div><dt>{escaped(label)}</dt><dd>{escaped(value)}</dd></div>" for label, value in block.items)
        return f"<dl>{''.join(items)}</dl>"
    text = escaped(block.text)
    if isinstance(block, Paragraph):
        prefix = f"<strong>{_PREFIXES[block.style]}</strong> " if block.style in _PREFIXES else ""
        return f'<p class="{block.style}">{prefix}{text}</p>'
    return f"<h2>{text}</h2>" if isinstance(block, Heading) else f"<pre>{text}</pre>"


def _coloured(block: Block, tone: str) -> str:
    colours = {"verdict": _COLOURS[tone], "warning": _WARNING_COLOUR}
    if isinstance(block, Paragraph) and block.style in colours:
        return f"\x1b[{colours[block.style]}m{_text(block)}\x1b[0m"
    return _text(block)


def as_text(blocks: Sequence[Block], tone: str | None = None) -> str:
    """With a `tone`, in the colours of a terminal."""
    return "\n\n".join(_coloured(block, tone) if tone else _text(block) for block in blocks)


def as_html(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_html, blocks))
