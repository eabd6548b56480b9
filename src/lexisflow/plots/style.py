"""The look that all figures share."""

import re
import textwrap
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def new_figure(width: float = 7.0, height: float = 4.0) -> Figure:
    """A figure, in inches, that belongs to no window and no global state."""
    return Figure(figsize=(width, height), layout="constrained")


def ready(axes: Axes | None) -> Axes:
    """`axes`, or new pyplot ones, with a light grid and an open frame."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def literal(text: object) -> str:
    """The user's text as a label that matplotlib does not read as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """`literal` text in lines of at most `width` characters, besides the breaks that it has."""
    return literal("\n".join(textwrap.fill(line, width) for line in str(text).split("\n")))


def shortened(text: str, most: int) -> str:
    """`text`, cut in the middle if it is too long, since names often differ at their ends."""
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def legend_of_lines(axes: Axes, **style: Any) -> None:
    """A legend of the lines that were given a label, even one that begins with an underscore."""
    # `_child0` and so on are matplotlib's labels for lines that were given none.
    named = [x for x in axes.lines if not re.fullmatch(r"(_child\d+)?", str(x.get_label()))]
    if named:
        axes.legend(named, [str(line.get_label()) for line in named], **style)


def log_axis(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """Make an axis logarithmic, with plain numbers. Call it after drawing."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 2000 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def count_text(count: int | None) -> str:
    """A count with separators, or "hidden" where disclosure control left none."""
    return "hidden" if count is None else f"{count:,}"
