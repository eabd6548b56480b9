"""`type: years_of_life_lost`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.curve_figures import (
    at_risk_beneath,
    draw_curves,
    group_legend,
    on_grid,
    room_for,
)
from lexisflow.analyses.shared.figures import new_panels, panel_title
from lexisflow.analyses.shared.groups import each_group, keyed, require_few_groups, values_of
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import (
    Usage,
    add_up,
    cells_of,
    numbers_at_risk,
    of_group,
    steps_at_risk,
    within,
)
from lexisflow.analyses.shared.persons.noon import risk_rows
from lexisflow.analyses.shared.persons.smooth_rates import (
    FineGrid,
    draws_sentence,
    sampled_rates,
    spline_words,
)
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    by_words,
    counted,
    finding,
    group_name,
    limits_words,
    names_of,
    rounded,
    short_name,
)
from lexisflow.analyses.years_of_life_lost.checks import (
    DEATHS,
    ONSET_DAYS,
    counted_rates,
    misfit,
    onset_cautions,
)
from lexisflow.analyses.years_of_life_lost.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.core.instants import reached
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.multistate.lifetime import IllnessDeath
from lexisflow.multistate.risks import with_quantiles
from lexisflow.study import Study
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_TITLES = {"well": "Years left without {}", "diseased": "Years left with {}", "lost": "Years lost"}
#: Of a row: the years by the counted rates, and how far the model is from them.
_COUNTED, _MISFIT = "lex_counted", "lex_misfit"
#: The later deaths and the persons at risk in the smaller of the groups that it rests on.
_FEWEST_DEATHS, _FEWEST_PERSONS = "lex_fewest_deaths", "lex_fewest_persons"
#: The deaths from its age on, without the disease and with it.
_LATER_WELL, _LATER_ILL = "lex_later_well", "lex_later_ill"
_OWN = (_COUNTED, _MISFIT, _FEWEST_DEATHS, _FEWEST_PERSONS, _LATER_WELL, _LATER_ILL)
#: With fewer deaths than this, 95% limits cover too seldom: see docs/calibration.md.
_FEW_DEATHS = 10
_BASIS = "There were {deaths_with} deaths in persons with it and {deaths_without} in those without."
_REMEDY = "Raise `max_knots`, or narrow `times`."


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """A fine table by age and time since the disease, and the numbers at risk by age."""
    since, by, usage = f"since_{settings.disease}", settings.by, Usage(follow_up)
    split = {
        "age": FineGrid.of(settings.times).borders().tolist(),
        since: [0, ONSET_DAYS / DAYS_PER_YEAR, math.inf],
    }
    before = follow_up.tally(Table(split=split, by=by, outcome=[settings.disease]))
    after = _diseased(follow_up, settings.disease).tally(Table(split=split, by=by))
    steps = pl.concat(
        steps_at_risk(usage.of(within(rows, settings.times)), [*by, since], settings.times)
        for rows in risk_rows(
            follow_up, "age", split={since: [0, math.inf]}, by=by, on_calendar=True
        )
    )
    cells = add_up(rows.drop("state") for rows in (before, after.drop_nulls(since)))
    return {"cells": cells, "steps": steps, **usage.part()}


def _diseased(follow_up: "FollowUp", disease: str) -> "FollowUp":
    """The follow-up of those who ever have the disease."""
    has_it, episodes = np.zeros(follow_up.persons.height, np.bool_), follow_up.episodes
    has_it[follow_up.timeline.intermediate[disease].person] = True
    return replace(follow_up, episodes=episodes.where(has_it[episodes.spans.person]))


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    grid, since, by = FineGrid.of(settings.times), f"since_{settings.disease}", settings.by
    deaths = list(dict.fromkeys(settings.death))
    cells = cells_of(add_up(inputs.parts.each("cells")), [*deaths, settings.disease])
    cells = cells.with_columns(pl.sum_horizontal(f"to_{name}" for name in deaths).alias(DEATHS))
    require_few_groups(cells, by)
    study = inputs.labelled
    disease = study.names.event(settings.disease)
    tables, is_well, steps = [], pl.col(since).is_null(), add_up(inputs.parts.each("steps"))
    for key, group in each_group(cells, by):
        present = [
            numbers_at_risk(of_group(steps, key).filter(among), settings.times)[:-1]
            for among in (is_well, ~is_well)
        ]
        tables.append(keyed(key, _years(group, present, grid, settings)))
    if not tables or (table := pl.concat(tables))["gap"].all():
        raise EstimationError(
            f"Between the last two of `times`, those with or those without {settings.disease} "
            "are not at risk, or have no deaths at all. End `times` sooner, or use fewer groups."
        )
    ill = cells.filter(~is_well)
    ill = ill.with_columns(age=grid.band(ill["age"]))
    cautions = [
        *onset_cautions(ill, pl.col(since) == 0, [*by, "age"], disease),
        *_cautions(table, settings, inputs.study),
        *Usage.cautions(inputs.parts, "not followed at the ages of `times`"),
    ]
    support = [Support(table[name], table[name]) for name in (_FEWEST_DEATHS, _FEWEST_PERSONS)]
    larger = pl.when(measure="lost").then(pl.col("estimate").max().over(*by, "time"))
    release = Release(
        "Years",
        [*by, "time", "measure"],
        support,
        along="time",
        steps=(),
        counts=["at_risk"],
        difference_of=larger,
        # Only the years lost rest on both.
        quoted={
            name: table[column].set(table["measure"] != "lost", None)
            for name, column in (("deaths_with", _LATER_ILL), ("deaths_without", _LATER_WELL))
        },
    )
    estimates = table.drop(_OWN)
    rates = "The rates of " + f"{disease} and of " * (not settings.immune) + "death"
    compared = "never gets it" if settings.immune else "is still free of it"
    return AnalysisResult(
        title=f"Years of life lost to {disease}{by_words(by, study=study)}",
        findings=_findings(table, settings, inputs.study),
        methods=f"{rates} with and without {disease} were each described"
        f"{by_words(by, ' in each current group of {}', study)} by "
        f"{spline_words(settings.max_knots, ['age'])}. The years lost are the "
        f"expected years until age {settings.times[-1]:g} of a person who {compared}, less those "
        f"of a person who has it. Mortality with {disease} is taken to depend on age "
        f"alone, with no excess of deaths at onset. {draws_sentence(settings)}",
        tables={"estimates": ResultSheet(estimates, release=release)},
        figures=figures(settings, {"estimates": estimates}, inputs.study),
        cautions=cautions,
    )


def _years(
    cells: pl.DataFrame, present: list[np.ndarray], grid: FineGrid, settings: Settings
) -> pl.DataFrame:
    """One group's expected years, a row per measure and reported age but the last.

    `present` has the numbers at risk without the disease, and with it.
    """
    is_well, ages = pl.col(f"since_{settings.disease}").is_null(), settings.times[:-1]
    well, ill = cells.filter(is_well), cells.filter(~is_well)
    transitions = [(well, DEATHS), (ill, DEATHS), (well, f"to_{settings.disease}")]
    modelled, by_counts = _expected_years(transitions[: 3 - settings.immune], grid, settings)
    gaps, deaths = [], []
    for rows in (well, ill):
        is_empty = grid.by_interval(rows["age"], rows["person_years"]) == 0
        gaps.append(np.maximum.accumulate(is_empty[::-1])[::-1] | (rows[DEATHS].sum() == 0))
        deaths.append(grid.by_interval(rows["age"], rows[DEATHS]).astype(int))
    later_deaths = np.cumsum(np.array(deaths)[:, ::-1], axis=1)[:, ::-1]
    # Whose rates each measure uses: 0 is those without the disease. The first are its own persons.
    uses = {"well": [0] if settings.immune else [0, 1], "diseased": [1], "lost": [1, 0]}
    tables = []
    for (name, sides), values, by_count in zip(uses.items(), modelled, by_counts, strict=True):
        own = [by_count[:, 0], misfit(values[:, 0], by_count), later_deaths[sides].min(axis=0)]
        own.append(np.minimum(*present) if name == "lost" else present[sides[0]])
        own.extend(later_deaths)
        tables.append(
            pl.DataFrame({"time": ages, "measure": name, **with_quantiles(values, settings.level)})
            .drop("median")
            .with_columns(
                at_risk=present[sides[0]],
                deaths=deaths[sides[0]],
                gap=np.logical_or.reduce(np.array(gaps)[sides]),
                **dict(zip(_OWN, own, strict=True)),
            )
        )
    unless_gap = pl.when(~pl.col("gap")).then(pl.col("estimate", "lower", "upper", _MISFIT))
    return pl.concat(tables).with_columns(unless_gap).sort("time", maintain_order=True)


def _expected_years(
    transitions: list[tuple[pl.DataFrame, str]], grid: FineGrid, settings: Settings
) -> list[list[np.ndarray]]:
    """Each measure by age and sample: from the modelled rates, and from the counted ones."""
    observed = [
        (rows["age"], rows[column].to_numpy(), rows["person_years"].to_numpy())
        for rows, column in transitions
    ]
    apart = [grid.bands_apart(*cells, settings.max_knots) for cells in observed]
    borders, rng = grid.borders(max(apart)), np.random.default_rng(settings.seed)
    modelled, by_count = [], []
    for (edges, events, time), early in zip(observed, apart, strict=True):
        scales = {"age": (grid.centres[grid.band(edges)], (borders[1:] + borders[:-1]) / 2)}
        lefts = np.append(edges, borders[:-1])
        modelled.append(
            sampled_rates(scales, events, time, settings, rng, grid.early[:early], lefts)
        )
    for (edges, *sums), rates in zip(observed, modelled, strict=True):
        band = reached(borders, edges.to_numpy()) - 1
        events, time = (np.bincount(band, values, len(rates)) for values in sums)
        by_count.append(counted_rates(rates, events, time, rng))

    def measures(rates: list[np.ndarray]) -> list[np.ndarray]:
        incidence = np.zeros_like(rates[0]) if settings.immune else rates[2]
        model = IllnessDeath(rates[0], rates[1], incidence, np.diff(borders)[:, None])
        free, diseased = model.remaining()[:, borders.searchsorted(settings.times[:-1])]
        return [free, diseased, free - diseased]

    return [measures(modelled), measures(by_count)]


def _misfit_sentence(rows: pl.DataFrame, settings: Settings, study: Study | None) -> str:
    """Where the model misses `rows` most, or nothing if it follows them."""
    missed = rows.filter(pl.col(_MISFIT) > 0)
    if missed.is_empty():
        return ""
    row = missed.sort(pl.col("measure") != "lost", -pl.col(_MISFIT)).row(0, named=True)
    disease = names_of(study).event(settings.disease)
    what = _TITLES[row["measure"]].replace("Years", "years").format(disease)
    group = group_name({name: row[name] for name in settings.by}, " for {}", study)
    return (
        f"The model does not follow the data: from age {row['time']:g}{group}, the {what} are "
        f"{rounded(row[_COUNTED])} by the counted rates, and {rounded(row['estimate'])} by the "
        "modelled ones."
    )


def _findings(table: pl.DataFrame, settings: Settings, study: Study | None) -> list[Finding]:
    findings, span = [], Scope.of_follow_up((), study, named=["age"]).span
    for key, rows in each_group(table.with_row_index("lex_row"), settings.by):
        lost = rows.filter(measure="lost", gap=False)
        for row, age, *values in lost["lex_row", "time", "estimate", "lower", "upper"][:1].rows():
            subject = (
                f"The number of years of life lost to {names_of(study).event(settings.disease)} "
                f"from age {age:g} to {settings.times[-1]:g}"
                f"{group_name(values_of(key), ' for {}', study)}{span}, against a person of the "
                f"same age who {'never gets it' if settings.immune else 'is still free of it'},"
            )
            missed = _misfit_sentence(rows, settings, study)
            ill, well = lost[_LATER_ILL, _LATER_WELL].row(0)
            basis = f"{counted(ill, 'death')} in persons with it and {well:,} in those without"
            text = f"{finding(subject, values, settings.level, basis)} {missed}"
            findings.append(Finding(text.strip(), subject, "estimates", row, released_basis=_BASIS))
    return findings[:MOST_FINDINGS]


def _cautions(table: pl.DataFrame, settings: Settings, study: Study | None) -> list[Caution]:
    cautions = []
    if missed := _misfit_sentence(table, settings, study):
        released = "Some modelled years lie far from those that the counted rates give."
        cautions.append(Caution(f"{missed} {_REMEDY}", f"{released} {_REMEDY}", is_main=True))
    # A group's finding is at its first age that has an estimate.
    found = table.filter(measure="lost", gap=False).unique(["measure", *settings.by], keep="first")
    if (found[_FEWEST_DEATHS] < _FEW_DEATHS).any():
        text = (
            "Some years lost rest on {} deaths among those with, or without, the disease. They "
            "may be far too high, and their limits too narrow. Widen `times`, or use fewer groups."
        )
        few = text.format(f"fewer than {_FEW_DEATHS}")
        cautions.append(Caution(few, text.format("too few"), is_main=True))
    if table["gap"].any():
        text = (
            "Cells are empty where those with or without the disease have no deaths at all, or "
            "nobody at risk in that or a later interval of age."
        )
        cautions.append(Caution(text, "Years are not given where follow-up or deaths are too few."))
    if settings.immune:
        text = "The comparison with a person who cannot get the disease overstates any loss."
        cautions.append(Caution(text, text, is_main=True))
    return cautions


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The years left with and without the disease, and those lost, by age."""
    table = sheets.get("estimates")
    if table is None or not table["estimate"].count():
        return {}
    by, times, disease = settings.by, settings.times[:-1], names_of(study).event(settings.disease)
    table = on_grid(table.rename({"measure": "state"}), by, times)
    groups = [(short_name(values_of(key), study), rows) for key, rows in each_group(table, by)]
    curves, names = pl.concat(rows for _, rows in groups), [name for name, _ in groups]
    measures = [measure for measure in _TITLES if measure in curves["state"]]
    figure, axes = new_panels(len(measures), below=room_for(names, len(measures)))
    for measure, panel in zip(measures, axes, strict=True):
        draw_curves(curves, panel, measure, by)
        panel.set(xlabel="Age (years)", ylabel="Years")
        panel_title(panel, _TITLES[measure].format(disease))
        panel.autoscale(axis="y")
        panel.set_ylim(bottom=min(0, panel.dataLim.y0))
        if measure == "lost":
            panel.axhline(0, color="0.35", linewidth=0.8, zorder=1)
        else:
            own = [(name, rows.filter(state=measure)) for name, rows in groups]
            at_risk_beneath(panel, own, "at_risk", times)
    group_legend(figure, names)
    left = [panel for measure, panel in zip(measures, axes, strict=True) if measure != "lost"]
    for panel in left:
        panel.set_ylim(0, max(other.get_ylim()[1] for other in left))
    caption = (
        f"Expected years until age {settings.times[-1]:g}, with {limits_words(settings.level)}."
    )
    return {"estimates": ResultFigure(figure, caption)}
