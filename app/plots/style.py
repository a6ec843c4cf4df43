"""The look of every plot. Nothing here touches pyplot or leaves Matplotlib's settings changed."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from adtopt.formulations.problem.problem import Problem
from adtopt.show.document import printable
from adtopt.show.labels import time_label

INK = "#1c2530"
GREY = "#66707c"
FAINT = "#e3e7ec"
BLUE = "#1767a8"
RED = "#c8501e"
_PALETTE = (BLUE, RED, "#148a6a", "#9a4f96", "#c49406", "#4aa8d8", "#6b4a2f", "#d6749c")  # apart for the colour-blind
DASHED = (0, (5, 3))  # for a level to compare with
TAG: dict[str, Any] = {  # for a few words beside a dot
    "fontsize": 8.5,
    "bbox": {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
}

_WIDTH = 7.2  # inches: the text of an A4 or a letter page
_LEGEND_ROW = 0.18  # inches
_LONGEST_LABEL = 60
_LEGEND_CHARACTERS = 104  # in a row
_LEGEND_ENTRIES = 16  # in all
_SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",  # text stays text, and the browser finds a font for any script
    "svg.hashsalt": "adtopt",  # the same plot gives the same bytes
}


class Chart(Figure):
    """A figure with the words that go with it. It shows in a notebook without pyplot."""

    title = ""
    caption = ""

    def _repr_svg_(self) -> str:
        return svg_of(self)


@contextmanager
def styled() -> Iterator[None]:
    """Draw in here. The user's own settings, which may send text through LaTeX, are put aside."""
    with mpl.style.context(["default", _SETTINGS]), np.errstate(all="ignore"):
        yield


def chart(title: str, caption: str = "", height: float = 3.1) -> Chart:
    figure = Chart(figsize=(_WIDTH, height), layout="constrained")
    figure.title = title
    figure.caption = caption
    return figure


def without_blanks(figures: Mapping[str, Chart | None]) -> dict[str, Figure]:
    """Without those that there was nothing to draw for."""
    return {name: figure for name, figure in figures.items() if figure is not None}


def panels(figure: Figure, count: int, columns: int = 3, **shared: Any) -> list[Axes]:
    """So many axes, in rows that are filled about equally."""
    rows = -(-count // columns)
    grid = list(figure.subplots(rows, -(-count // rows), squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def svg_of(figure: Figure) -> str:
    text = io.StringIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return printable(text.getvalue())


def plain(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Users' text as a label: one short line, which Matplotlib does not read as mathematics."""
    line = " ".join(printable(text).split())
    return (line if len(line) <= longest else line[: longest - 1] + "…").replace("$", r"\$")


def colours(count: int) -> list[Any]:
    return list(_PALETTE[:count] if count <= len(_PALETTE) else mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def legend(axes: Axes) -> None:
    """Above the plot, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if not 0 < len(labels) <= _LEGEND_ENTRIES:
        return
    widths = np.array([len(label) + 7 for label in labels])
    counts = range(1, len(labels) + 1)
    fitting = [n for n in counts if sum(map(max, np.array_split(widths, n))) <= _LEGEND_CHARACTERS]
    rows = -(-len(labels) // max(fitting, default=1))
    columns = min((n for n in fitting if n * rows >= len(labels)), default=1)
    figure = cast(Figure, axes.figure)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (rows - 1))
    figure.legend(handles, labels, loc="outside upper left", ncols=columns, columnspacing=1.6)


def _tick(value: float, _: object) -> str:
    return f"{value:,.10g}" if 1 <= abs(value) < 1e8 else f"{value:g}"


def plain_ticks(axis: Axis) -> None:
    """Label an axis with ordinary numbers, and no common factor at its end."""
    axis.set_major_formatter(FuncFormatter(_tick))


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    low, high = sorted(axis.get_view_interval())
    if high < 6 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=10))
    plain_ticks(axis)
    axis.set_minor_locator(NullLocator())


def time_axis(axes: Axes, problem: Problem, first: float, last: float | None, logarithmic: bool = False) -> None:
    label = plain(time_label(problem)) + (", on a logarithmic scale" if logarithmic else "")
    axes.set(xlabel=label, xscale="log" if logarithmic else "linear", xlim=(first, last))
    (plain_log_ticks if logarithmic else plain_ticks)(axes.xaxis)
