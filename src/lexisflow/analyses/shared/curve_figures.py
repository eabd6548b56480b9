"""Figures of probabilities over follow-up, with the numbers at risk beneath them.

Any rows and counts may be missing, as in a release.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lexisflow.analyses.result import ResultFigure
from lexisflow.analyses.shared.figures import (
    MOST_PANELS,
    across_panel,
    new_panels,
    panel_grid,
    panel_title,
)
from lexisflow.analyses.shared.groups import each_group, values_of
from lexisflow.analyses.shared.settings.curves import ProbabilityCurves
from lexisflow.analyses.shared.words import by_words, limits_words, names_of, short_name, time_axis
from lexisflow.plots.at_risk import LONGEST_NAME_BESIDE, write_at_risk
from lexisflow.plots.shared.style import COLOURS, DASHES, legend_above, literal
from lexisflow.plots.states import GAP, stacked_states, state_curves
from lexisflow.study import Study
from lexisflow.study.names import heading

#: Where `at_risk` is of one state, this column has those at risk in any.
ALL_AT_RISK = "all_at_risk"
#: A stack is drawn where the states that it has add up to 1, within this.
_MOST_UNSTACKED = 0.02
_LINE_INCHES = 0.175


def on_grid(table: pl.DataFrame, by: Sequence[str], times: Sequence[float]) -> pl.DataFrame:
    """A row for every group, time and `state`, so that no line is drawn across a missing one."""
    table, keys = table.cast({"time": pl.Float64, "state": pl.String}), [*by, "time", "state"]
    places = pl.Series("time", times, pl.Float64).to_frame()
    for columns in filter(None, (list(by), ["state"])):
        values = table.select(columns).unique(maintain_order=True)
        places = places.join(values, how="cross", maintain_order="left_right")
    table = places.join(table, keys, "left", nulls_equal=True, maintain_order="left")
    return table.with_columns(gap=pl.col("gap").fill_null(False) if "gap" in table else False)


def draw_curves(rows: pl.DataFrame, panel: Axes, state: str, by: Sequence[str]) -> None:
    """`state_curves` of rows `on_grid`, with a dot where an estimate has no neighbour."""
    state_curves(rows, panel, state=state, by=by)
    for line in panel.lines:
        is_known = np.pad(np.isfinite(np.asarray(line.get_ydata(), float)), 1)
        if (is_alone := is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]).any():
            line.set(marker="o", markersize=3, markevery=is_alone.tolist())


def room_for(names: Sequence[str], panels: int = 1) -> float:
    """The inches that the numbers at risk of these groups take beneath a row of panels."""
    lines_each = 1 + any(len(name) > LONGEST_NAME_BESIDE * (panels == 1) for name in names)
    return _LINE_INCHES * (1 + lines_each * len(names))


def at_risk_beneath(
    panel: Axes, groups: Sequence[tuple[str, pl.DataFrame]], count: str, times: Sequence[float]
) -> None:
    """The numbers at risk from each named group's rows, if the sheet has that column."""
    if all(count in rows for _, rows in groups):
        counts = [(heading(name), dict(x["time", count].drop_nulls().rows())) for name, x in groups]
        write_at_risk(panel, counts, times)


def group_legend(figure: Figure, names: Sequence[str], has_gap: bool = False) -> None:
    """One legend over all panels, for curves in the usual colours and dashes."""
    looks = zip(names, cycle(COLOURS), cycle(DASHES))
    keys = [(name, Line2D([], [], color=x, linestyle=dashes)) for name, x, dashes in looks if name]
    keys += [(GAP, Line2D([], [], color="0.3", linestyle=":"))] * has_gap
    legend_above(figure, [line for _, line in keys], [heading(name) for name, _ in keys])


def curve_figures(
    table: pl.DataFrame | None, settings: ProbabilityCurves, start: str, study: Study | None
) -> dict[str, ResultFigure]:
    """The stacked probabilities of each group, and the curve of each state but `start`."""
    if table is None or not table["estimate"].count():
        return {}
    given, table = table.height, on_grid(table, settings.by, settings.times)
    groups = [(short_name(values_of(key), study), x) for key, x in each_group(table, settings.by)]
    more = f" The first {MOST_PANELS} groups are drawn." if len(groups) > MOST_PANELS else ""
    found, by = {}, by_words(settings.by, ", by {}", study)
    if stacks := _stacks(groups[:MOST_PANELS], start, settings, study):
        blank = (
            f" It is blank where states that are not shown hold over {_MOST_UNSTACKED:.0%}."
        ) * (given < table.height)
        caption = f"The probability of each state{by}, stacked.{blank}{more}"
        found["stacked"] = ResultFigure(stacks, caption)
    if states := [x for x in table["state"].unique(maintain_order=True) if x != start]:
        curves = _curves(groups[:MOST_PANELS], states[:MOST_PANELS], settings, study)
        caption = f"The probability of each state{by}, with {limits_words(settings.level)}.{more}"
        found["curves"] = ResultFigure(curves, caption)
    return found


def _count(rows: pl.DataFrame) -> str:
    return ALL_AT_RISK if ALL_AT_RISK in rows else "at_risk"


def _stacks(
    groups: Sequence[tuple[str, pl.DataFrame]],
    start: str,
    settings: ProbabilityCurves,
    study: Study | None,
) -> Figure | None:
    is_whole = (pl.col("estimate").sum().over("time") - 1).abs() <= _MOST_UNSTACKED + 1e-9
    whole = pl.when(is_whole).then(pl.col("estimate").fill_null(0))
    groups = [(name, rows.with_columns(whole)) for name, rows in groups]
    if not any(rows.drop_nulls("estimate")["time"].n_unique() > 1 for _, rows in groups):
        return None
    figure, axes = new_panels(len(groups), room_for([""]) * panel_grid(len(groups))[0])
    # In a release the starting state may not come first, since its first row is withheld.
    states = sorted(groups[0][1]["state"].unique(maintain_order=True), key=lambda x: x != start)
    names = {literal(state): heading(names_of(study).state(state)) for state in states}
    legend = dict[str, Any]()
    for (name, rows), panel in zip(groups, axes, strict=True):
        stacked_states(rows, panel, order=states)
        panel.set_xlabel(across_panel(panel, time_axis(settings.scale, study)))
        panel_title(panel, name)
        own = panel.get_legend()
        assert own is not None
        legend |= dict(
            zip((x.get_text() for x in own.get_texts()), own.legend_handles, strict=True)
        )
    # The largest numbers choose the times, so that all panels have the same.
    count, times = _count(groups[0][1]), list(settings.times)
    sizes = [rows.select(pl.max(count)).item() or 0 if count in rows else 0 for _, rows in groups]
    for index in np.argsort(sizes)[::-1]:
        at_risk_beneath(axes[index], [("", groups[index][1])], count, times)
        times = list(axes[index].get_xticks()) if sizes[index] else times
    legend_above(figure, [*legend.values()][::-1], [names.get(text, text) for text in legend][::-1])
    return figure


def _curves(
    groups: Sequence[tuple[str, pl.DataFrame]],
    states: Sequence[str],
    settings: ProbabilityCurves,
    study: Study | None,
) -> Figure:
    names, drawn = [name for name, _ in groups], pl.concat(rows for _, rows in groups)
    figure, axes = new_panels(len(states), room_for(names, len(states)))
    down, across = panel_grid(len(states))
    for index, (state, panel) in enumerate(zip(states, axes, strict=True)):
        draw_curves(drawn, panel, state, settings.by)
        panel.set(
            xlabel=across_panel(panel, time_axis(settings.scale, study)), ylabel="Probability"
        )
        panel_title(panel, names_of(study).state(state))
        # They are the same for every state, so the last row of panels has them for all.
        if index >= (down - 1) * across:
            at_risk_beneath(panel, groups, _count(drawn), settings.times)
    group_legend(figure, names, drawn.drop_nulls("estimate")["gap"].any())
    return figure
