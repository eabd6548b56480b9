"""`type: net_survival`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.net_survival import words
from lexisflow.analyses.net_survival.settings import LIFE_TABLE_SCALES, Settings
from lexisflow.analyses.result import AnalysisResult, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.bands import with_band_names
from lexisflow.analyses.shared.groups import as_numbers, each_group, values_of
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import add_up, of_group
from lexisflow.analyses.shared.reference_rates import left_edges, reference_rates
from lexisflow.analyses.shared.settings.standards import Weights
from lexisflow.analyses.shared.words import by_words, counted, limits_words, rounded, short_name
from lexisflow.study import Study
from lexisflow.study.fields import years
from lexisflow.surveillance.mortality import Mortality
from lexisflow.surveillance.survival import survival_estimates
from lexisflow.surveillance.survival_sums import SUMS, SurvivalDesign, SurvivalSums, survival_sums

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_MOST_ROWS = 250_000
_MOST_CURVES = 8


def part(settings: Settings, follow_up: "FollowUp", inputs: Inputs) -> dict[str, pl.DataFrame]:
    """The sums by group and interval, and counts of persons. All are whole numbers."""
    mortality, design = _mortality(settings, inputs), _design(settings)
    columns = [x for x in dict.fromkeys([*settings.match, *settings.by]) if x not in settings.split]
    parts = follow_up.lexis_parts(by=columns, most_rows=_MOST_ROWS)
    sums = [survival_sums(lexis, mortality, design) for lexis in parts]
    as_text = pl.selectors.enum().cast(pl.String)
    return {
        "cells": add_up((each.cells.with_columns(as_text) for each in sums), SUMS),
        "persons": add_up((each.persons for each in sums), ["persons"]),
    }


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    cells, by = add_up(inputs.parts.each("cells"), SUMS), settings.by
    cells = cells.with_columns(as_numbers(cells[name]) for name in by)
    sums = SurvivalSums(cells, add_up(inputs.parts.each("persons"), ["persons"]))
    found, notes = survival_estimates(
        sums, _design(settings), settings.level, is_dropping=settings.unmatched == "drop"
    )
    table, deaths = found.frame, Support("deaths", "deaths")
    # A person dies once, and is at risk once. A thin band of age shows in the standardised curve.
    bands = table if found.by_age is None else found.by_age
    thinnest = bands.group_by(*by, "time", maintain_order=True).agg(
        lex_fewest=pl.min("at_risk"), lex_in_effect=pl.min("at_risk") * pl.len()
    )
    support = [deaths, Support(thinnest["lex_in_effect"], thinnest["lex_fewest"])]
    what = words.measure(settings).capitalize()
    release = Release(
        what,
        [*by, "time"],
        support,
        along="time",
        steps=[deaths],
        subgroups=by,
        counts=["at_risk", "deaths"],
    )
    tables = {"estimates": ResultSheet(table, what, release)}
    if found.at_start is not None:
        first = found.at_start.rename({"at_risk": "estimate"})
        present = [Support("estimate", "estimate")]
        release = Release("Number at risk", [*by, "time"], present, subgroups=by, is_count=True)
        tables["at_start"] = ResultSheet(first, release=release)
    if found.by_age is not None:
        # Beside the standardised estimate, a band that is withheld would follow from the others.
        tables["by_age"] = ResultSheet(found.by_age, "Net survival by age at entry")
    last = table.filter(time=settings.times[-1])
    return AnalysisResult(
        title=f"{what}{by_words(by, study=inputs.study)}",
        findings=[
            *words.findings(settings, table, inputs),
            f"From {settings.times[0]:g} to {counted(settings.times[-1], 'year')} since entry "
            f"there are {counted(last['deaths'].sum(), 'death')}, where the population's rates "
            f"would give {rounded(float(last['expected'].sum()))}.",
        ],
        methods=words.methods(settings, inputs.study),
        tables=tables,
        figures=figures(settings, {name: x.frame for name, x in tables.items()}, inputs.study),
        cautions=words.cautions(settings, found, notes, inputs.study),
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The curves of net survival or, for a single time, the estimates of the groups."""
    from lexisflow.analyses.shared.curve_figures import at_risk_beneath, group_legend, room_for
    from lexisflow.analyses.shared.figures import (
        MOST_PANELS,
        group_figures,
        new_panels,
        panel_grid,
        panel_title,
    )
    from lexisflow.plots.survival import net_survival_curves, percent_axis

    if (
        "estimates" not in sheets
        or not (table := sheets["estimates"].drop_nulls("estimate")).height
    ):
        return {}
    what, scales = words.measure(settings).capitalize(), _design(settings).split
    if settings.by and len(settings.times) == 2:
        label = f"{what}\nat {counted(settings.times[1], 'year')}{words.condition(settings)}"
        found = group_figures(
            "estimates",
            table,
            settings.by,
            scales,
            label,
            level=settings.level,
            log=False,
            study=study,
        )
        for panel in (panel for each in found.values() for panel in each.figure.axes):
            percent_axis(panel, table)
        return found
    table = table.sort(*settings.by, "time", nulls_last=True)
    by = settings.by
    few = [name for name in by if table[name].n_unique() <= _MOST_CURVES]
    colour = sorted(few, key=lambda name: (name in scales, table[name].n_unique()))[-1:]
    facets = [name for name in by if name not in colour]
    panels = list(each_group(table, facets))
    more = f" The first {MOST_PANELS} panels are drawn." * (len(panels) > MOST_PANELS)
    # Every panel lists every curve, so that colours agree in all.
    curves = table.select(*colour, time=pl.lit(settings.times[0])).unique()
    curves = curves.sort(curves.columns, nulls_last=True)

    def name_of(key: pl.DataFrame) -> str:
        return short_name(values_of(with_band_names(key, key.columns, scales)), study)

    counts = table
    if "at_start" in sheets and "at_risk" in table:
        # A release may have left each sheet other levels.
        first = sheets["at_start"].rename({"estimate": "at_risk"})
        first = first.cast({x: table.schema[x] for x in first.columns}, strict=False)
        counts = pl.concat([first, table], how="diagonal")
    keys = [key for key, _ in each_group(curves, colour)]
    names, count = list(map(name_of, keys)), min(len(panels), MOST_PANELS)
    figure, axes = new_panels(count, room_for(names, count) * panel_grid(count)[0])
    for (key, rows), panel in zip(panels, axes, strict=False):
        own = [
            (name, of_group(of_group(counts, key), x)) for name, x in zip(names, keys, strict=True)
        ]
        rows = pl.concat([curves, rows], how="diagonal_relaxed")
        net_survival_curves(rows, panel, by=colour, start=settings.times[0], at_risk=False)
        percent_axis(panel, table)
        panel.set_xlim(right=settings.times[-1] + 0.02 * (settings.times[-1] - settings.times[0]))
        panel_title(panel, name_of(key))
        at_risk_beneath(panel, own, "at_risk", settings.times)
    group_legend(figure, names)
    caption = (
        f"{what}{words.condition(settings)}{by_words(by, ', by {}', study)}, with "
        f"{limits_words(settings.level)}. Straight lines join the reported times.{more}"
    )
    return {"estimates": ResultFigure(figure, caption)}


def _design(settings: Settings) -> SurvivalDesign:
    given = settings.standard
    standard = (
        dict(zip(given.ages, given.weights, strict=True)) if isinstance(given, Weights) else given
    )
    split = {str(name): breaks for name, breaks in settings.split.items()}
    step = years(settings.step)
    return SurvivalDesign(
        settings.death, settings.times, settings.method, step, standard, split, settings.by
    )


def _mortality(settings: Settings, inputs: Inputs) -> Mortality:
    table = reference_rates(settings, inputs)
    for name in settings.match:
        if name not in LIFE_TABLE_SCALES:
            table = table.with_columns(as_numbers(table[name]))
            continue
        edges, end = left_edges(settings, name, table[name])
        # Labels stay, since they tell where their bands end.
        if end is None:
            table = table.with_columns(edges.alias(name))
    return Mortality.of(
        table,
        table["lex_rate"].to_numpy(),
        settings.match,
        banded=LIFE_TABLE_SCALES,
        breaks={},
        age="age",
        unmatched="error" if settings.unmatched == "stop" else settings.unmatched,
    )
