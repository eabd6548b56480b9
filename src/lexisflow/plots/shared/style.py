"""The look that all figures share."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from lexisflow.core.labels import printable
from lexisflow.core.results import Result

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
#: What tells curves apart in grey. Dots are kept for other meanings.
DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (5, 1.2, 1, 1.2, 1, 1.2)), (0, (9, 2)))
MARKERS = "os^Dv<"
#: The inches of a study's figures, and the points of their smallest text. That is a column and a
#: half of a journal, and can be read on a phone.
WIDTH, SMALL = 5.5, 9
_TITLES = {"per": "Calendar time", "period": "Calendar time", "since_entry": "Time since entry"}


def new_figure(width: float = WIDTH, height: float = 3.6) -> Figure:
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
    """`literal` text in even lines of at most `width` characters, besides its own breaks."""
    return literal("\n".join(_in_even_lines(line, width) for line in str(text).split("\n")))


def _in_even_lines(text: str, width: int) -> str:
    lines = textwrap.wrap(text, width, break_on_hyphens=False)
    if len(lines) > 1 and max(map(len, text.split())) <= width:
        for less in range(len(text) // len(lines), width):
            even = textwrap.wrap(text, max(less, 1), break_on_hyphens=False, break_long_words=False)
            if len(even) == len(lines):
                return "\n".join(even)
    return "\n".join(lines)


def inches_of(text: str, bold: bool = False) -> float:
    """The width of the longest line of SMALL text."""
    font = FontProperties(size=SMALL, weight="bold" if bold else "normal")
    sizes = (text_to_path.get_text_width_height_descent(x, font, False) for x in text.splitlines())
    return max((size[0] for size in sizes), default=0) / 72


def column_title(name: str) -> str:
    """A column's name as the title of an axis or a legend: `entry_age` reads "Entry age"."""
    words = _TITLES.get(name, name.replace("_", " ").strip())
    return literal(words.capitalize() if words.islower() else words)


def measure_title(data: object) -> str:
    """What a result says that its estimates are. A plain table does not say."""
    what = getattr(data, "what", None) if isinstance(data, Result) else None
    return wrapped(what or "Estimate", 48)


def round_ticks(axes: Axes, *, integer: bool = False) -> None:
    """As many round numbers along the horizontal axis as fit, with years written out."""
    axes.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=integer, min_n_ticks=3)
    )
    axes.xaxis.set_major_formatter(lambda x, _: f"{x + 0.0:.10g}".replace("-", "\u2212"))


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


def legend_above(
    figure: Figure, keys: Sequence[Artist | Container | None], names: Sequence[str], title: str = ""
) -> None:
    """One legend over all panels, in place of their own. Beside them it would squeeze them."""
    for panel in figure.axes:
        if own := panel.get_legend():
            own.remove()
    if not keys:
        return
    names = [wrapped(shortened(name, 90), 48) for name in names]
    abreast = keys_abreast(names, figure.get_figwidth())
    legend = figure.legend(
        cast(Sequence[Artist], keys),
        names,
        title=wrapped(title, 60) or None,
        loc="outside upper center",
        ncols=abreast,
        frameon=False,
        fontsize=SMALL,
        columnspacing=1.2,
        borderpad=0,
    )
    legend.get_title().set_fontsize(SMALL)
    lines = -(-len(names) // abreast) * max(name.count("\n") + 1 for name in names) + bool(title)
    figure.set_figheight(figure.get_figheight() + 0.19 * lines)


def keys_abreast(names: Sequence[str], inches: float) -> int:
    """The columns of a legend of SMALL text that fit, with its rows equally full."""
    most = max(int(inches / (max(map(inches_of, names)) + 0.52)), 1)
    return -(-len(names) // -(-len(names) // most))


def count_text(count: int | None) -> str:
    """A count with separators, or "hidden" where disclosure control left none."""
    return "hidden" if count is None else f"{count:,}"
