"""What all answers share."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, ClassVar

from adtopt.formulations.reading.files import write_whole
from adtopt.formulations.reading.json_values import finite
from adtopt.report.page import check_report, page_of
from adtopt.show.document import Block, Layout, as_html, as_text
from adtopt.symbolic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A notebook styles tables itself, in a light or a dark theme.
_NOTEBOOK_STYLE = (
    ".adtopt p.verdict, .adtopt p.warning { padding: 0.4em 0.8em; border-left: 4px solid #1767a8; background: #8882 }"
    " .adtopt p.warning, .adtopt .doubtful p.verdict { border-color: #c48a06 } .adtopt table { margin-left: 0 }"
    " .adtopt .failed p.verdict { border-color: #b3261e }"
)


class Answer(ABC):
    """What a command returns. Subclasses that are dataclasses need `repr=False`."""

    subject: ClassVar[str] = "Report"  # what its page is called

    @abstractmethod
    def blocks(self) -> list[Block]: ...

    @abstractmethod
    def _content(self) -> dict[str, Any]: ...

    @property
    def refuted(self) -> bool:
        """Whether a claim failed, which makes the command exit with 1."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Examples
        --------
        >>> import adtopt
        >>> adtopt.list_cases().to_dict()["format"]
        1
        """
        return finite({"format": 1, **self._content()})

    def figures(self) -> dict[str, "Figure"]:
        """The plots of the report, by name, as new Matplotlib figures.

        Examples
        --------
        >>> import adtopt
        >>> list(adtopt.solve("connector-budget").figures())
        ['paths', 'lifetime', 'equivalence']
        """
        return {}  # a subclass imports its plots only here, since Matplotlib is slow to load

    def layout(self, figures: Collection[str]) -> Layout:
        """The parts of the page, given the names of the figures that there are."""
        return [*self.blocks()]

    @property
    def tone(self) -> str:
        """The colour of the verdict: failed, doubtful, neutral or proven. Only what is proven may look so."""
        return "failed" if self.refuted else "neutral"

    def page(self) -> str:
        figures = self.figures()
        return page_of(self.subject, self.tone, self.layout(figures), figures)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, with the plots, that works offline.

        Parameters
        ----------
        path : path
            It ends in .html.

        Examples
        --------
        >>> import adtopt
        >>> adtopt.derive("connector-budget").report("formulas.html")
        """
        check_report(path)
        write_whole(path, self.page())

    def sheet(self, path: str | os.PathLike[str]) -> None:
        """Write a plan as a CSV sheet with a row for each unit and inspection, which `fit` reads back.

        Parameters
        ----------
        path : path
            It ends in .csv. A sheet with readings is never written over.

        Examples
        --------
        >>> import adtopt
        >>> adtopt.solve("connector-budget").sheet("readings.csv")
        """
        raise InputError("only a plan has a sheet; take the result of solve or evaluate")

    def in_colour(self) -> str:
        """The text, for a terminal."""
        return as_text(self.blocks(), self.tone)

    def __repr__(self) -> str:
        return as_text(self.blocks())

    def _repr_html_(self) -> str:
        """The two classes after the first keep MathJax from reading dollar signs in users' text."""
        classes = "adtopt tex2jax_ignore mathjax_ignore"
        body = f'<div class="{self.tone}">{as_html(self.blocks())}</div>'
        return f'<div class="{classes}"><style>{_NOTEBOOK_STYLE}</style>\n{body}</div>'
