"""What `sweep` returns."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from adtopt.answers.answer import Answer
from adtopt.formulations.advice.trade_off import TradeOff
from adtopt.formulations.reading.files import write_whole
from adtopt.report.layouts import problem_section, split_notices
from adtopt.show import sweep as shown
from adtopt.show.document import Block, Heading, Layout
from adtopt.symbolic.errors import Serious

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Answer, TradeOff):
    """The best plans along one key of a problem.

    Attributes
    ----------
    points : tuple of SweepPoint
        Each has its `value`, `status`, `objective` and `plan`.

    Examples
    --------
    >>> import adtopt
    >>> sweep = adtopt.sweep("connector-budget", "cost.budget", [100, 500])
    >>> [point.value for point in sweep.points if point.plan]
    [500]
    """

    subject = "Trade-off"

    def blocks(self) -> list[Block]:
        return shown.blocks(self)

    @property
    def tone(self) -> str:
        serious = any(isinstance(warning, Serious) for point in self.points for warning in point.warnings)
        return "doubtful" if serious else super().tone

    def figures(self) -> dict[str, "Figure"]:
        from adtopt.plots.sweep import sweep_figure

        return {"sweep": sweep_figure(self)}

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table, with all digits. It is also written to `path`, if one is given."""
        text = shown.as_csv(self)
        if path is not None:
            write_whole(path, text)
        return text

    def _content(self) -> dict[str, Any]:
        points = [
            {"value": point.value, "status": point.status, "change": change, "slope": slope}
            | dict(point.content or {"objective": None, "reason": point.reason})
            for point, (change, slope) in zip(self.points, self.changes, strict=True)
        ]
        return {"title": self.problem.title, "key": self.key, "points": points}

    def layout(self, figures: Collection[str]) -> Layout:
        first, rest = split_notices(self.blocks())
        return [*first, *figures, Heading("The plans"), *rest, *problem_section(self.problem)]
