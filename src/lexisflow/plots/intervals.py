"""The figure of events that lie between examinations."""

import numpy as np
from matplotlib.axes import Axes

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, numbers
from lexisflow.plots.shared.style import COLOURS, ready


def event_intervals(
    data: Table, axes: Axes | None = None, *, last_well: Column, first_ill: Column
) -> Axes:
    """Draw the interval in which each person had the event, and shade the equivalence classes.

    Those are Turnbull's innermost intervals: from a `last_well` to a `first_ill`, with no other
    time between them. The data cannot place an event more closely than in one of them.

    Parameters
    ----------
    data
        A table with a row per person.
    axes
        The axes to draw on. By default, those of a new figure.
    last_well, first_ill
        The variables that hold the last time seen well and the first time seen ill. A person who
        lacks either gets no line.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `plotevent` in R's Epi.
    """
    frame = as_frame(data)
    well, ill = numbers(frame, last_well, "last_well"), numbers(frame, first_ill, "first_ill")
    if wrong := np.count_nonzero(ill <= well):
        raise LexisflowError(f"first_ill is not after last_well in {wrong:,} rows. Correct them.")
    cases = np.flatnonzero(~np.isnan(well + ill))
    if not len(cases):
        raise LexisflowError("Nobody has both last_well and first_ill, so there is no interval.")
    cases, axes = cases[np.lexsort((ill[cases], well[cases]))], ready(axes)
    starts, ends = np.unique(well[~np.isnan(well)]), np.unique(ill[cases])
    lefts = starts[np.searchsorted(starts, ends) - 1]
    is_innermost = lefts >= np.append(-np.inf, ends[:-1])
    classes = [
        axes.axvspan(left, right, fc=COLOURS[4], ec=COLOURS[4], alpha=0.4, lw=0.8)
        for left, right in zip(lefts[is_innermost], ends[is_innermost], strict=True)
    ]
    lines = axes.hlines(np.arange(len(cases)) + 1, well[cases], ill[cases], color=COLOURS[0])
    axes.set(xlabel="Time", ylabel="Persons with the event")
    axes.grid(False)
    labels = ["Last well to first ill", "Equivalence class"]
    axes.legend(
        [lines, classes[0]], labels, frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1)
    )
    return axes
