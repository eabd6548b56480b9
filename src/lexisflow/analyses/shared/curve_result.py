"""The figures and sentences of the analyses that give probabilities on a grid of times."""

from typing import Any

import polars as pl

from lexisflow.analyses.result import Release, ResultFigure, Support
from lexisflow.analyses.shared.figures import MOST_PANELS, new_panels, with_readable_flags
from lexisflow.analyses.shared.groups import each_group, values_of
from lexisflow.analyses.shared.settings.curves import ProbabilityCurves
from lexisflow.analyses.shared.words import MOST_FINDINGS, group_name, time_words, with_limits
from lexisflow.plots.states import stacked_states, state_curves
from lexisflow.plots.style import literal

_AXES = {"age": "Age", "period": "Calendar year"}


def curve_figures(
    table: pl.DataFrame, settings: ProbabilityCurves, states: list[str]
) -> dict[str, ResultFigure]:
    """The stacked probabilities of each group, and the curve of each of `states`."""
    xlabel = literal(_AXES.get(settings.scale, f"Years {settings.scale.replace('_', ' ', 1)}"))
    table, by = with_readable_flags(table, settings.by)
    groups = list(each_group(table, by))
    more = f" The first {MOST_PANELS} groups are drawn." if len(groups) > MOST_PANELS else ""
    groups = groups[:MOST_PANELS]
    stacks, axes = new_panels(len(groups), spare=1.8)
    legend: dict[str, Any] = {}
    for (key, rows), panel in zip(groups, axes, strict=True):
        stacked_states(rows, panel).set(xlabel=xlabel, title=literal(group_name(values_of(key))))
        own = panel.get_legend()
        legend |= {
            t.get_text(): h for t, h in zip(own.get_texts(), own.legend_handles, strict=True)
        }
        own.remove()
    stacks.legend(legend.values(), legend, loc="outside right center", frameon=False)
    found = {"stacked": ResultFigure(stacks, f"The probability of each state, stacked.{more}")}
    if states := states[:MOST_PANELS]:
        curves, axes = new_panels(len(states), spare=1.8 * bool(by))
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
        found["curves"] = ResultFigure(curves, f"Probabilities with their limits.{more}")
    return found


def curve_findings(
    table: pl.DataFrame, settings: ProbabilityCurves, states: list[str]
) -> list[str]:
    """A sentence per group, on `states` at the last time that has an estimate and no gap."""
    sentences = []
    for key, rows in each_group(table, settings.by):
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
        group, when = group_name(values_of(key), " for {}"), last["time"][0]
        sentences.append(
            f"The probabilities{group} at {time_words(settings.scale, when)} are, in percent: "
            f"{'; '.join(parts)}."
        )
    return sentences[:MOST_FINDINGS]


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


def curve_release(
    what: str, settings: ProbabilityCurves, in_state: pl.Expr, most_each: int = 1
) -> Release:
    """A point rests on the persons `in_state`, on those in the other states, and on those at risk.

    The others count because a probability near 1 tells of them. `most_each` is the most times that
    one person is counted.
    """
    same_time = ["time", *settings.by]
    others = in_state.sum().over(same_time) - in_state
    counts = [in_state, pl.when(others > 0).then(others).otherwise(in_state)]
    at_risk = pl.col("at_risk").max().over(same_time)
    support = [
        *(Support.of_events(count, most_each) for count in counts),
        Support(at_risk, at_risk),
    ]
    return Release(what, [*settings.by, "time", "state"], support, along="time")
