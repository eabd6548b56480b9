"""The figures and sentences of the analyses that give probabilities on a grid of times."""

import math
from collections.abc import Sequence
from typing import Any

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.labels import group_label
from lexisflow.pipeline.analyses._episodes import each_group
from lexisflow.pipeline.analyses._outcome import Picture, Release, with_limits
from lexisflow.plots.states import stacked_states, state_curves
from lexisflow.plots.style import literal, new_figure
from lexisflow.study.analyses._curves import CurveAnalysis

_MOST_GROUPS, _MOST_PANELS, _MOST_FINDINGS = 200, 12, 8


def require_few_groups(frame: pl.DataFrame, by: Sequence[str]) -> None:
    """Raise if `by` makes more groups than anyone could have meant."""
    if by and (count := frame.n_unique(by)) > _MOST_GROUPS:
        raise LexisflowError(f"`by` makes {count:,} groups. Band or merge their values.")


def scale_words(scale: str) -> str:
    """A time scale as an axis names it."""
    return {"age": "Age", "period": "Calendar year"}.get(
        scale, f"Years {scale.replace('_', ' ', 1)}"
    )


def time_words(scale: str, time: float) -> str:
    """A time on a scale, as it follows "at"."""
    named = {"age": f"age {time:g}", "period": f"calendar time {time:g}"}
    return named.get(scale, f"{time:g} year{'s' * (time != 1)} {scale.replace('_', ' ', 1)}")


def group_words(labels: pl.DataFrame, pattern: str = "{}") -> str:
    """A group in words, set in `pattern`, or nothing if there are no groups."""
    return pattern.format(group_label(labels.row(0, named=True))) if labels.width else ""


def panels(count: int, spare: float = 0.0) -> tuple[Any, list[Any]]:
    """A figure with `count` axes, up to three abreast, and `spare` inches for a legend."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(3.2 * columns, 5.5) + spare, max(2.8 * rows, 3.6))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def pictures(table: pl.DataFrame, settings: CurveAnalysis, states: list[str]) -> dict[str, Picture]:
    """The stacked probabilities of each group, and the curve of each of `states`."""
    xlabel, by = literal(scale_words(settings.scale)), settings.by
    groups = list(each_group(table, by))
    more = f" The first {_MOST_PANELS} groups are drawn." if len(groups) > _MOST_PANELS else ""
    groups = groups[:_MOST_PANELS]
    stacks, axes = panels(len(groups), spare=1.8)
    legend: dict[str, Any] = {}
    for (labels, rows), panel in zip(groups, axes, strict=True):
        stacked_states(rows, panel).set(xlabel=xlabel, title=literal(group_words(labels)))
        own = panel.get_legend()
        legend |= {
            t.get_text(): h for t, h in zip(own.get_texts(), own.legend_handles, strict=True)
        }
        own.remove()
    stacks.legend(legend.values(), legend, loc="outside right center", frameon=False)
    found = {"stacked": Picture(stacks, f"The probability of each state, stacked.{more}")}
    if states := states[:_MOST_PANELS]:
        curves, axes = panels(len(states), spare=1.8 * bool(by))
        drawn, legend = pl.concat(rows for _, rows in groups), {}
        for state, panel in zip(states, axes, strict=True):
            state_curves(drawn, panel, state=state, by=by)
            panel.set(xlabel=xlabel, ylabel="Probability", title=literal(state))
            if own := panel.get_legend():
                handles, names = panel.get_legend_handles_labels()
                legend |= dict(zip(names, handles, strict=True))
                own.remove()
        if legend:
            curves.legend(legend.values(), legend, loc="outside right center", frameon=False)
        found["curves"] = Picture(curves, f"Probabilities with their limits.{more}")
    return found


def findings(table: pl.DataFrame, settings: CurveAnalysis, states: list[str]) -> list[str]:
    """A sentence per group, on `states` at the last time that has an estimate and no gap."""
    sentences = []
    for labels, rows in each_group(table, settings.by):
        last = rows.filter(pl.col("state").is_in(states), ~pl.col("gap").any().over("time"))
        last = last.filter(pl.col("time") == pl.col("time").max()).drop_nulls("lower")
        if last.is_empty() or last["time"][0] == settings.times[0]:
            continue
        parts = [
            f"{state} {with_limits(100 * value, 100 * low, 100 * high, settings.level)}"
            for state, value, low, high in last.select(
                "state", "estimate", "lower", "upper"
            ).iter_rows()
        ]
        when = f"At {time_words(settings.scale, last['time'][0])}{group_words(labels, ', for {}')}"
        sentences.append(f"{when}, the probabilities in percent are: {'; '.join(parts)}.")
    return sentences[:_MOST_FINDINGS]


def gap_cautions(table: pl.DataFrame) -> list[str]:
    """What a reader must know of empty and small risk sets."""
    cautions = []
    if table["estimate"].has_nulls():
        cautions.append("Where nobody is at risk there is no estimate, and the cell is empty.")
    if table.drop_nulls("estimate")["gap"].any():
        cautions.append(
            "Estimates marked as a gap follow a stretch in which a state had nobody at risk, so "
            "they miss the transitions out of it. Begin later, or merge states or groups."
        )
    return cautions


def release(what: str, settings: CurveAnalysis) -> Release:
    """A point rests on those at risk, and on the entries to its state or, if none, to any."""
    same_time = ["time", *settings.by]
    entered = pl.col("entered")
    events = pl.when(entered > 0).then(entered).otherwise(entered.sum().over(same_time))
    counts = [events, pl.col("at_risk").max().over(same_time)]
    return Release(what, [*settings.by, "state", "time"], counts, is_log=False, along="time")
