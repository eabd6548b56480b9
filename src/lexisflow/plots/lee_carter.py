"""Figures of Lee-Carter fits, and of how they compare with age-period-cohort models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import polars as pl
from matplotlib.axes import Axes

from lexisflow.core.errors import EstimationError, require_known
from lexisflow.plots.shared.log_scale import log_axis
from lexisflow.plots.shared.panels import SCALE_LABELS, draw_band, panels
from lexisflow.plots.shared.style import COLOURS, SMALL, literal, ready, round_ticks, wrapped

if TYPE_CHECKING:
    from lexisflow.apc import ModelComparison


#: Each model's place in the diagram, and its column when height shows deviance.
_PLACES = {
    "Ad": (0, 4, 3),
    "AP": (-1, 3, 1),
    "AC": (1, 3, 7),
    "APa": (-2, 2, 0),
    "APC": (0, 2, 4),
    "ACa": (2, 2, 8),
    "APaC": (-1, 1, 2),
    "APCa": (1, 1, 6),
    "APaCa": (0, 0, 5),
}
_EXTENSIONS = {
    "Ad": ("AP", "AC"),
    "AP": ("APa", "APC"),
    "AC": ("APC", "ACa"),
    "APa": ("APaC",),
    "APC": ("APaC", "APCa"),
    "ACa": ("APCa",),
    "APaC": ("APaCa",),
    "APCa": ("APaCa",),
}


class LeeCarterCurves(Protocol):
    """What is drawn of a `LeeCarterFit`. A study fills one from its sheets."""

    @property
    def unit(self) -> str: ...

    @property
    def effects(self) -> Mapping[str, pl.DataFrame]: ...


def lee_carter_effects(
    fit: LeeCarterCurves,
    axes: Sequence[Axes] | None = None,
    *,
    limits: bool = True,
    colour: str = COLOURS[0],
    **style: Any,
) -> Sequence[Axes]:
    """Draw each curve of a Lee-Carter model in a panel.

    Parameters
    ----------
    fit
        A result of `lexisflow.apc.fit_lee_carter`.
    axes
        One axes for each of `fit.effects`. By default, those of a new figure. Pass them again to
        add another fit of the same model.
    limits
        Whether to shade the confidence limits.
    colour
        The colour, in any form that matplotlib knows.
    **style
        Options for matplotlib's `plot`, such as `linewidth` or `label`.

    Returns
    -------
    sequence of Axes
        The panels.

    See also
    --------
    `plot.LCa` in R's Epi.
    """
    count = len(fit.effects)
    shown = panels(axes, count, (9.5, 3.4 if count == 3 else 6), rows=1 + (count > 3))
    style.setdefault("color", colour)
    if "label" in style:
        style["label"] = literal(style["label"])
    for panel, (name, curve) in zip(shown, fit.effects.items(), strict=True):
        scale, multiplier = curve.columns[0], name.endswith("_multiplier")
        draw_band(panel, curve, scale, shade=limits, **style)
        what = "Multiplier of the log ratio" if multiplier else "Rate ratio"
        panel.set(
            xlabel=SCALE_LABELS[scale], ylabel=wrapped(fit.unit, 26) if name == "age" else what
        )
        panel.set_title(name.replace("_", " ").capitalize(), fontsize="medium")
        if name != "age":
            panel.axhline(1, color="0.4", linewidth=0.8)
        if not multiplier:
            log_axis(panel)
        round_ticks(panel)
    return shown


def model_comparison(
    comparison: "ModelComparison",
    axes: Axes | None = None,
    *,
    to_scale: bool = False,
    top: str = "Ad",
) -> Axes:
    """Draw a box for each model with its deviance, and an arrow to each model that extends it.

    Parameters
    ----------
    comparison
        A result of `lexisflow.apc.compare_models`.
    axes
        The axes to draw on. By default, those of a new figure.
    to_scale
        Whether to put each box at the height of its deviance.
    top
        With `to_scale`, the name of the model whose deviance is the top of the axis, such as "AP".
        Models that fit worse are drawn at that height.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `show.apc.LCa` in R's Epi.
    """
    require_known(top, _PLACES, "model")
    axes = ready(axes)
    rows = {row["model"]: row for row in comparison.to_frame().iter_rows(named=True)}
    if to_scale:
        if (ceiling := rows[top]["deviance"]) is None:
            raise EstimationError(f"The model {top} has no fit. Choose another `top`.")
        rows = {name: row for name, row in rows.items() if row["deviance"] is not None}
        at = {name: (_PLACES[name][2], min(row["deviance"], ceiling)) for name, row in rows.items()}
        axes.set(xticks=[], ylabel="Deviance" + ("" if top == "Ad" else f", up to that of {top}"))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.spines["bottom"].set_visible(False)
    else:
        at = {name: _PLACES[name][:2] for name in rows}
        axes.set_axis_off()
    boxes = {}
    for name, row in rows.items():
        fitted = row["deviance"] is not None
        text = f"{row['deviance']:,.1f}\n{row['df']:,} df" if fitted else "no fit"
        edge = COLOURS[1] if "a" in name else COLOURS[0]
        frame = {"boxstyle": "round", "facecolor": "white", "edgecolor": edge}
        boxes[name] = axes.text(
            *at[name],
            f"{name}\n{text}",
            ha="center",
            va="center",
            size=8 if to_scale else SMALL,
            bbox=frame,
            zorder=4,
        ).get_bbox_patch()
    for name in rows:
        for wider in (other for other in _EXTENSIONS.get(name, ()) if other in rows):
            arrow = {"arrowstyle": "-|>", "color": "0.4", "linewidth": 0.8}
            # Drawn after the boxes, whose outlines are known only once they have been drawn.
            ends = {"patchA": boxes[name], "patchB": boxes[wider]}
            axes.annotate("", at[wider], at[name], arrowprops=arrow | ends, zorder=5)
    axes.update_datalim(list(at.values()))
    axes.set_title("Each box: the model, its deviance and its degrees of freedom", fontsize=SMALL)
    axes.margins(0.1)
    axes.autoscale_view()
    return axes
