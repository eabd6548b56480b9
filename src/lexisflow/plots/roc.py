"""Figures of how well a test tells cases from others."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from lexisflow.plots.shared.style import COLOURS, DASHES, SMALL, literal, ready

if TYPE_CHECKING:
    from lexisflow.casecontrol import Roc


_MEASURES = {"sensitivity": "Sensitivity", "specificity": "Specificity", "ppv": "PPV", "npv": "NPV"}
_CURVE = "roc_curve_"


def roc_curve(
    roc: "Roc",
    axes: Axes | None = None,
    *,
    label: str | None = None,
    best: bool = True,
    cuts: Sequence[float] = (),
    colour: str = COLOURS[0],
) -> Axes:
    """Draw a ROC curve, with its area in the legend.

    Parameters
    ----------
    roc
        A result of `lexisflow.casecontrol.roc`.
    axes
        The axes to draw on. By default, those of a new figure.
    label
        The curve's name in the legend, for a figure with several.
    best
        Whether to mark the cut with the largest sum of sensitivity and specificity.
    cuts
        Other values of the test to mark on the curve.
    colour
        The colour, in any form that matplotlib knows.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `ROC` in R's Epi, with `plot="ROC"`.
    """
    axes = ready(axes)
    x, y = 1 - roc.curve["specificity"].to_numpy(), roc.curve["sensitivity"].to_numpy()
    area = f"{literal(label)}: area" if label else "Area"
    # Each curve that is added gets other dashes, for print in grey.
    earlier = sum(str(line.get_gid()).startswith(_CURVE) for line in axes.lines)
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=0.8)
    look = {"color": colour, "ls": DASHES[earlier % len(DASHES)], "clip_on": False}
    axes.plot(x, y, label=f"{area} {roc.auc:.3f}", gid=f"{_CURVE}{earlier}", **look)
    for cut in cuts:
        row = int(np.searchsorted(roc.curve["cut"].to_numpy(), cut, "right")) - 1
        axes.plot(x[row], y[row], ".", color=colour, clip_on=False)
        axes.annotate(f"{cut:g}", (x[row], y[row]), (5, -11), textcoords="offset points")
    if best:
        top = roc.best
        shown = [
            f"{text} {top[name]:.0%}" for name, text in _MEASURES.items() if top[name] is not None
        ]
        words = f"Above {top['cut']:.3g}:\n{', '.join(shown[:2])}\n{', '.join(shown[2:])}"
        axes.plot(
            1 - top["specificity"],
            top["sensitivity"],
            "o",
            color=colour,
            label=words,
            clip_on=False,
        )
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xlabel="1 − specificity", ylabel="Sensitivity")
    axes.legend(loc="lower right", frameon=False, fontsize=SMALL)
    return axes


def roc_cuts(roc: "Roc", axes: Axes | None = None) -> Axes:
    """Draw the sensitivity, specificity and predictive values against the cut of the test.

    Parameters
    ----------
    roc
        A result of `lexisflow.casecontrol.roc`.
    axes
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `ROC` in R's Epi, with `plot="sp"`.
    """
    axes, curve = ready(axes), roc.curve[1:]
    for (name, text), colour, dashes in zip(_MEASURES.items(), COLOURS, DASHES, strict=False):
        axes.step(curve["cut"], curve[name], where="post", color=colour, ls=dashes, label=text)
    axes.set(ylim=(-0.02, 1.02), ylabel="Proportion")
    axes.set_xlabel(f"Cut-off: positive above this {'fitted risk' if roc.model else 'test result'}")
    axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return axes
