"""The groups' risk curves, with the numbers at risk beneath them."""

from collections.abc import Mapping

import polars as pl

from lexisflow.analyses.result import ResultFigure
from lexisflow.analyses.risk_ratio.settings import Settings
from lexisflow.analyses.shared.bands import band_name
from lexisflow.analyses.shared.curve_figures import group_legend, room_for
from lexisflow.analyses.shared.words import limits_words, names_of, short_name
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.plots.at_risk import numbers_at_risk
from lexisflow.plots.curves import shaded_curves
from lexisflow.plots.shared.style import new_figure, wrapped
from lexisflow.study import Study
from lexisflow.study.names import heading


def curve_figure(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """From the sheets `curves` and `at_risk`, of which a release may lack any rows."""
    if (curves := sheets.get("curves")) is None or not curves["estimate"].count():
        return {}
    groups = curves["group"].unique(maintain_order=True)
    breaks = settings.split.get(settings.exposure, ())
    names = {
        x: heading(short_name({settings.exposure: band_name(x, breaks)}, study)) for x in groups
    }
    outcome = names_of(study).event(str(settings.outcome))
    place = pl.col("group").replace_strict({name: place for place, name in enumerate(groups)})
    unit, time = "Years", pl.col("time")
    if settings.is_in_days:
        unit, time = "Days", (time * DAYS_PER_YEAR).round(2)

    def in_order(rows: pl.DataFrame) -> pl.DataFrame:
        # Both sheets then list the groups alike, which gives each the same colour.
        rows = rows.filter(pl.col("group").is_in(list(names))).sort(place, "time")
        return rows.with_columns(time, pl.col("group").replace_strict(names))

    origins = groups.to_frame().with_columns(time=0.0, estimate=0.0, lower=0.0, upper=0.0)
    rows = in_order(pl.concat([origins, curves.select(origins.columns)], how="vertical_relaxed"))
    figure = new_figure(height=3.4 + room_for(list(names.values())))
    axes = shaded_curves(rows, figure.subplots(), x="time", by="group")
    axes.set(xlabel=f"{unit} since entry", ylabel=wrapped(f"Risk of {outcome}", 40))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(lambda risk, _: f"{100 * risk:.6g}%")
    group_legend(figure, list(names.values()))
    if (counts := sheets.get("at_risk")) is not None:
        places = origins.select("group").join(counts.select("time").unique(), how="cross")
        counts = in_order(places.join(counts, ["group", "time"], "left"))
        numbers_at_risk(counts, axes, by="group", count="estimate")
    is_weighted = bool(study and study.is_weighted)
    caption = (
        f"The {'weighted ' * is_weighted}risk of {outcome} with {limits_words(settings.level)}, "
        f"joined by straight lines.{' The numbers at risk are not weighted.' * is_weighted}"
    )
    return {"risks": ResultFigure(figure, caption)}
