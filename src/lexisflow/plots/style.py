"""The look that all figures share."""

import math
import re
import textwrap
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from lexisflow.core.labels import printable

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
#: A log axis goes this many times beyond the estimates, and takes none to be beyond _LARGEST.
_REACH, _LARGEST = 1e3, 1e30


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
    """The user's text as a label that is not read as mathematics, and that an SVG file can hold."""
    return printable(str(text)).replace("\r", " ").replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """`literal` text in lines of at most `width` characters, besides the breaks that it has."""
    wrapper = textwrap.TextWrapper(width, break_on_hyphens=False)
    lines = map(wrapper.fill, str(text).split("\n"))
    return literal("\n".join(lines))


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
    _keep_near_estimates(axes, which)
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    span = math.log10(high) - math.log10(low)
    if span < math.log10(6):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < math.log10(2000) else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def _keep_near_estimates(axes: Axes, which: Literal["x", "y"]) -> None:
    """Cut off limits such as 1e300, which would flatten the estimates and overflow the ticks."""
    if not getattr(axes, f"get_autoscale{which}_on")():
        return
    drawn = [np.asarray(getattr(line, f"get_{which}data")(orig=False)) for line in axes.lines]
    values = np.concatenate([[], *drawn])
    if not len(values := values[np.isfinite(values) & (values > 0)]):
        return
    low = getattr(axes.dataLim, f"minpos{which}")
    high = getattr(axes.dataLim, f"{which}max")
    least, most = within_reach(values)
    if low < least or high > most:
        getattr(axes, f"set_{which}lim")(max(low, least) / 1.5, min(high, most) * 1.5)


def within_reach(estimates: np.ndarray) -> tuple[float, float]:
    """The widest range that a log axis gives to the limits of these positive estimates."""
    kept = estimates.clip(1 / _LARGEST, _LARGEST)
    return float(kept.min()) / _REACH, float(kept.max()) * _REACH


def count_text(count: int | None) -> str:
    """A count with separators, or "hidden" where disclosure control left none."""
    return "hidden" if count is None else f"{count:,}"
