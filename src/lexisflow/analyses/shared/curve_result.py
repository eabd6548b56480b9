"""The figures and sentences of the analyses that give probabilities on a grid of times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution, Finding, Release, ResultFigure, Support
from lexisflow.analyses.shared.figures import MOST_PANELS, new_panels, with_readable_flags
from lexisflow.analyses.shared.groups import each_group, values_of
from lexisflow.analyses.shared.settings.curves import ProbabilityCurves
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    group_name,
    scale_words,
    time_words,
    with_limits,
)
from lexisflow.plots.states import stacked_states, state_curves
from lexisflow.plots.style import literal
from lexisflow.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = {"age": "Age", "period": "Calendar year"}
#: A stack is drawn where the states that it has add up to 1, within this.
_MOST_UNSTACKED = 0.02


def on_grid(table: pl.DataFrame, by: Sequence[str], times: Sequence[float]) -> pl.DataFrame:
    """A row for every group, time and `state`, so that no line is drawn across a missing one."""
    table, keys = table.cast({"time": pl.Float64, "state": pl.String}), [*by, "time", "state"]
    places = pl.Series("time", times, pl.Float64).to_frame()
    for columns in filter(None, (list(by), ["state"])):
        values = table.select(columns).unique(maintain_order=True)
        places = places.join(values, how="cross", maintain_order="left_right")
    table = places.join(table, keys, "left", nulls_equal=True, maintain_order="left")
    return table.with_columns(gap=pl.col("gap").fill_null(False) if "gap" in table else False)


def draw_curves(rows: pl.DataFrame, panel: "Axes", state: str, by: Sequence[str]) -> None:
    """`state_curves` of rows `on_grid`, with a dot where an estimate has no neighbour."""
    state_curves(rows, panel, state=state, by=by)
    for line in panel.lines:
        is_known = np.pad(np.isfinite(np.asarray(line.get_ydata(), float)), 1)
        if (is_alone := is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]).any():
            line.set(marker="o", markersize=3, markevery=is_alone.tolist())


def curve_figures(
    table: pl.DataFrame | None, settings: ProbabilityCurves, start: str, study: Study | None
) -> dict[str, ResultFigure]:
    """The stacked probabilities of each group, and the curve of each state but `start`.

    Any rows may be missing, as in a release.
    """
    if table is None or not table["estimate"].count():
        return {}
    since = scale_words(settings.scale, study).removeprefix("time ")
    xlabel = literal(_AXES.get(settings.scale, f"Years {since}"))
    given = table.height
    table, by = with_readable_flags(on_grid(table, settings.by, settings.times), settings.by, study)
    groups = list(each_group(table, by))
    more = f" The first {MOST_PANELS} groups are drawn." if len(groups) > MOST_PANELS else ""
    groups = groups[:MOST_PANELS]
    found, legend = {}, dict[str, Any]()
    is_whole = (pl.col("estimate").sum().over("time") - 1).abs() <= _MOST_UNSTACKED + 1e-9
    whole = pl.when(is_whole).then(pl.col("estimate").fill_null(0))
    stacked = [(key, rows.with_columns(whole)) for key, rows in groups]
    if any(rows.drop_nulls("estimate")["time"].n_unique() > 1 for _, rows in stacked):
        stacks, axes = new_panels(len(groups), spare=1.8)
        for (key, rows), panel in zip(stacked, axes, strict=True):
            title = literal(group_name(values_of(key), study=study))
            stacked_states(rows, panel).set(xlabel=xlabel, title=title)
            own = panel.get_legend()
            assert own is not None
            names = [text.get_text() for text in own.get_texts()]
            legend |= dict(zip(names, own.legend_handles, strict=True))
            own.remove()
        stacks.legend(legend.values(), legend, loc="outside right center", frameon=False)
        blank = (
            f" It is blank where states that are not shown hold over {_MOST_UNSTACKED:.0%}."
        ) * (given < table.height)
        caption = f"The probability of each state, stacked.{blank}{more}"
        found["stacked"] = ResultFigure(stacks, caption)
    states = [x for x in table["state"].unique(maintain_order=True) if x != start]
    if states := states[:MOST_PANELS]:
        curves, axes = new_panels(len(states), spare=1.8 * bool(by))
        drawn, legend = pl.concat(rows for _, rows in groups), {}
        for state, panel in zip(states, axes, strict=True):
            draw_curves(drawn, panel, state, by)
            panel.set(xlabel=xlabel, ylabel="Probability", title=literal(state))
            if own := panel.get_legend():
                handles, names = panel.get_legend_handles_labels()
                legend |= dict(zip(names, handles, strict=True))
                own.remove()
        if legend:
            curves.legend(legend.values(), legend, loc="outside right center", frameon=False)
        found["curves"] = ResultFigure(curves, f"Probabilities with their limits.{more}")
    return found


def curve_findings(
    table: pl.DataFrame, settings: ProbabilityCurves, start: str, study: Study | None
) -> list[Finding]:
    """Each state but `start`, the commonest first, at each group's last time without a gap."""
    same_time = ["time", *settings.by]
    last = table.with_row_index("lex_row").filter(pl.col("state") != start)
    last = last.filter(~pl.col("gap").any().over(same_time), pl.col("time") > settings.times[0])
    last = last.filter(pl.col("time") == pl.col("time").max().over(settings.by or pl.lit(0)))
    commonest = pl.col("entered").sum().over("state")
    last = last.drop_nulls("lower").sort(-commonest.cast(pl.Int64), "state", "lex_row")
    findings = []
    for row in last.head(MOST_FINDINGS).iter_rows(named=True):
        group = group_name({name: row[name] for name in settings.by}, " for {}", study)
        when = time_words(settings.scale, row["time"], study)
        subject = f"The probability of {row['state']}{group} at {when}"
        estimate, lower, upper = (100 * row[name] for name in ("estimate", "lower", "upper"))
        text = f"{subject} is, in percent, {with_limits(estimate, lower, upper, settings.level)}."
        findings.append(Finding(text, subject, "estimates", row["lex_row"]))
    return findings


def gap_cautions(table: pl.DataFrame) -> list[Caution]:
    """What a reader must know of empty risk sets."""
    cautions = []
    if table["estimate"].has_nulls():
        text = "Where there is no follow-up to estimate from, the cell is empty."
        cautions.append(Caution(text, text))
    if table.drop_nulls("estimate")["gap"].any():
        text = (
            "{} follow a stretch in which a state had nobody at risk, so they miss the "
            "transitions out of it. Begin later, or merge states or groups."
        )
        cautions.append(
            Caution(text.format("Estimates marked as a gap"), text.format("Some estimates"))
        )
    return cautions


def curve_release(
    what: str,
    table: pl.DataFrame,
    settings: ProbabilityCurves,
    in_state: pl.Series,
    steps: Sequence[Support] = (),
    most_each: int = 1,
) -> Release:
    """A point rests on the persons `in_state`, on those in the other states, and on those at risk.

    The others count because a probability near 1 tells of them. `most_each` is the most times that
    one person is counted. A smooth curve has no `steps`.
    """
    same_time, own = ["time", *settings.by], pl.col("lex_own")
    others = own.sum().over(same_time) - own
    rest, at_risk = table.with_columns(lex_own=in_state).select(
        pl.when(others > 0).then(others).otherwise(own), pl.col("at_risk").max().over(same_time)
    )
    support = [Support.of_events(count, most_each) for count in (in_state, rest)]
    support.append(Support(at_risk, at_risk))
    labels = [*settings.by, "time", "state"]
    return Release(what, labels, support, along="time", steps=steps, shares="state")
