"""Figures of age-period-cohort fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from lexisflow.plots.style import COLOURS, log_axis, ready

if TYPE_CHECKING:
    from lexisflow.apc import ApcFit

__all__ = ["apc_effects"]


def apc_effects(fit: "ApcFit", axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Rates by age on the first of two axes, and rate ratios by cohort and period on the second."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
    rates, ratios = ready(axes[0]), ready(axes[1])
    curves = (
        (rates, "age", fit.age),
        (ratios, "cohort", fit.cohort),
        (ratios, "period", fit.period),
    )
    for (panel, name, curve), colour in zip(curves, COLOURS, strict=False):
        panel.plot(curve[name], curve["estimate"], color=colour, label=name.capitalize())
        panel.fill_between(
            curve[name], curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0
        )
    rates.set(xlabel="Age", ylabel=f"Rate per {fit.per:,g} person-years")
    ratios.set(xlabel="Year of birth or of follow-up", ylabel="Rate ratio")
    ratios.axhline(1, color="0.4", linewidth=0.8)
    ratios.legend(frameon=False)
    log_axis(rates)
    log_axis(ratios)
    return axes
