"""The performance profile of Dolan and Moré, drawn."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

Profile = Mapping[str, Sequence[tuple[float, float]]]


def profile_figure(profile: Profile) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, end = figure.subplots(), 2 * max([5.0, *(ratio for steps in profile.values() for ratio, _ in steps)])
    for (solver, steps), style in zip(profile.items(), cycle(("-", "--", "-.", ":"))):
        ratios, shares = zip((1.0, 0.0), *steps, (end, steps[-1][1] if steps else 0.0), strict=True)
        first = int(ratios[1] == 1)
        axes.step(ratios[first:], shares[first:], style, where="post", label=solver)
    axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
    axes.set(xlabel="Time to a proof, as a multiple of the fastest solver's", ylabel="Problems proved")
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def profile_svg(profile: Profile) -> str:
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "adtopt", "text.parse_math": False}):
        profile_figure(profile).savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
