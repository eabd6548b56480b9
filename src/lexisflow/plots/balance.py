"""Figures of how alike two arms are."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Table, as_frame
from lexisflow.plots.shared.style import COLOURS, literal, ready


def score_overlap(bars: Table, axes: Axes | None = None, *, size: str = "persons") -> Axes:
    """Draw the propensity scores of the exposed upwards, and those of the comparators downwards.

    Parameters
    ----------
    bars
        A result of `lexisflow.comparisons.score_histogram`.
    axes
        The axes to draw on. By default, those of a new figure.
    size
        The column that gives the heights, each as a share of its arm: `persons` or `weight`.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    frame = as_frame(bars)
    require_known(size, frame.columns, "column for size named")
    axes = ready(axes)
    arms = (("exposed", "Exposed", 1, COLOURS[0]), ("comparator", "Comparators", -1, COLOURS[4]))
    for arm, name, sign, colour in arms:
        own = frame.filter(arm=arm).drop_nulls(size)
        heights, widths = sign * own[size] / (own[size].sum() or 1), own["right"] - own["left"]
        axes.bar(own["left"], heights, widths, align="edge", color=colour, ec="white", label=name)
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(100 * share):g}%"))
    axes.set(xlabel="Propensity score", ylabel="Share of the arm")
    axes.margins(x=0)
    axes.legend(frameon=False)
    return axes


def balance_plot(balance: Table, axes: Axes | None = None, *, limit: float = 0.1) -> Axes:
    """Draw each term's standardised difference, before and after weighting or matching.

    Parameters
    ----------
    balance
        A result of `lexisflow.comparisons.covariate_balance`, or any rows with `term`, `smd` and,
        optionally, `smd_adjusted`.
    axes
        The axes to draw on. By default, those of a new figure.
    limit
        The half-width of the shaded band, inside which the arms count as alike.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    cobalt::love.plot : The same in R.
    """
    frame, axes = as_frame(balance), ready(axes)
    rows = np.arange(frame.height)
    axes.axvspan(-limit, limit, color="0.92", linewidth=0, zorder=0)
    axes.axvline(0, color="0.3", linewidth=0.8)
    before = frame["smd"].cast(pl.Float64).to_numpy()
    axes.plot(before, rows, "o", color=COLOURS[1], markerfacecolor="white", label="Unadjusted")
    if "smd_adjusted" in frame.columns:
        after = frame["smd_adjusted"].cast(pl.Float64).to_numpy()
        axes.hlines(rows, before, after, color="0.7", linewidth=0.8, zorder=1)
        axes.plot(after, rows, "o", color=COLOURS[0], markersize=5, label="Adjusted")
        axes.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    axes.set_yticks(rows, [literal(term) for term in frame["term"]])
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    axes.set(
        ylim=(frame.height - 0.4, -0.6), xlabel="Standardised difference, exposed − comparator"
    )
    return axes
