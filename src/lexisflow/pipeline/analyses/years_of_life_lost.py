"""`type: years_of_life_lost`."""

import math

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError
from lexisflow.multistate.lifetime import IllnessDeath
from lexisflow.multistate.risks import with_quantiles
from lexisflow.pipeline.analyses import _curve_output as output
from lexisflow.pipeline.analyses._episodes import AtRisk, cells_of, each_group, labelled, timed_rows
from lexisflow.pipeline.analyses._inputs import Inputs
from lexisflow.pipeline.analyses._outcome import Outcome, Picture, Release, Sheet, with_limits
from lexisflow.pipeline.analyses._smooth_rates import FineGrid, sampled_rates, spline_words
from lexisflow.plots.states import state_curves
from lexisflow.plots.style import literal
from lexisflow.study.analyses.years_of_life_lost import Settings
from lexisflow.study.tables import Table

_TITLES = {"well": "Years left without {}", "diseased": "Years left with {}", "lost": "Years lost"}
_MOST_FINDINGS = 8


def run(settings: Settings, inputs: Inputs) -> Outcome:
    grid, since, by = FineGrid.of(settings.ages), f"since_{settings.disease}", settings.by
    began = {since: [0, math.inf]}
    split = {"age": grid.times.tolist(), **began}
    before, after, at_risk = [], [], AtRisk([*by, since], settings.ages)
    for part in inputs.register().follow():
        before.append(part.tally(Table(split=split, by=by, outcome=[settings.disease])))
        after.append(part.tally(Table(split=split, by=by)).drop_nulls(since))
        at_risk.add(part, timed_rows(part, Table(split=began, by=by), "age"))
    deaths = list(dict.fromkeys(settings.death))
    cells = cells_of([*before, *after], [*deaths, settings.disease]).with_columns(
        lex_deaths=pl.sum_horizontal(f"to_{name}" for name in deaths)
    )
    output.require_few_groups(cells, by)
    tables, is_well = [], pl.col(since).is_null()
    for labels, group in each_group(cells, by):
        present = [at_risk.of(labels, among)[:-1] for among in (is_well, ~is_well)]
        tables.append(labelled(labels, _years(group, present, grid, settings)))
    if not tables or (table := pl.concat(tables))["gap"].all():
        raise EstimationError(
            f"Between the last two of `ages`, those with or those without {settings.disease} are "
            "not at risk, or they have no deaths at all. End `ages` sooner, or use fewer groups."
        )
    compared = "never gets it" if settings.immune else "is still free of it"
    cautions = at_risk.cautions("they are not followed between the first and last age")
    if table["gap"].any():
        cautions.append(
            "Cells are empty where those with or without the disease have no deaths at all, or "
            "nobody at risk in some later interval of age."
        )
    if settings.immune:
        cautions.append(
            "The comparison with a person who cannot get the disease overstates the loss."
        )
    curve = [*by, "measure"]
    later_deaths = pl.col("events").cum_sum(reverse=True).over(curve)
    release = Release(
        "Years", [*curve, "age"], [later_deaths, "at_risk"], is_log=False, along="age"
    )
    return Outcome(
        title=f"Years of life lost to {settings.disease}",
        findings=_findings(table, settings),
        methods=f"The rate of {settings.disease}, and mortality before and after it, were each "
        f"described by {spline_words(settings.knots, ['age'])}. The years lost are the expected "
        f"years until age {settings.ages[-1]:g} of a person who {compared}, less those of a person "
        f"who has it. Limits are percentiles of {settings.samples:,} draws of the coefficients.",
        tables={"years": Sheet(table, release=release)},
        figures={"years": _picture(table, settings)},
        cautions=cautions,
    )


def _years(
    cells: pl.DataFrame, present: list[np.ndarray], grid: FineGrid, settings: Settings
) -> pl.DataFrame:
    """One group's expected years, a row per measure and reported age but the last.

    `present` has the numbers at risk without the disease, and with it.
    """
    is_well, ages = pl.col(f"since_{settings.disease}").is_null(), settings.ages[:-1]
    well, ill = cells.filter(is_well), cells.filter(~is_well)
    rng = np.random.default_rng(settings.seed)

    def rates(rows: pl.DataFrame, column: str) -> np.ndarray:
        scales = {"age": (grid.centres[grid.band(rows["age"])], grid.centres)}
        events, time = rows[column].to_numpy(), rows["person_years"].to_numpy()
        options = {"knots": settings.knots, "samples": settings.samples}
        return sampled_rates(scales, events, time, rng=rng, **options)

    mortality = [rates(rows, "lex_deaths") for rows in (well, ill)]
    incidence = rates(well, f"to_{settings.disease}") * (not settings.immune)
    model = IllnessDeath(mortality[0], mortality[1], incidence, np.diff(grid.times)[:, None])
    free, diseased = model.remaining()[:, grid.reported[:-1]]
    gaps, deaths = [], []
    for rows in (well, ill):
        is_empty = grid.by_interval(rows["age"], rows["person_years"]) == 0
        gaps.append(np.maximum.accumulate(is_empty[::-1])[::-1] | (rows["lex_deaths"].sum() == 0))
        deaths.append(grid.by_interval(rows["age"], rows["lex_deaths"]).astype(int))
    measures = {
        "well": (free, 0, gaps[0] if settings.immune else gaps[0] | gaps[1]),
        "diseased": (diseased, 1, gaps[1]),
        "lost": (free - diseased, 1, gaps[0] | gaps[1]),
    }
    return pl.concat(
        pl.DataFrame({"measure": name, "age": ages, **with_quantiles(values, settings.level)})
        .drop("median")
        .with_columns(at_risk=present[side], events=deaths[side], gap=is_gap)
        .with_columns(pl.when(~pl.col("gap")).then(pl.col("estimate", "lower", "upper")))
        for name, (values, side, is_gap) in measures.items()
    )


def _findings(table: pl.DataFrame, settings: Settings) -> list[str]:
    sentences = []
    for labels, rows in each_group(table.filter(measure="lost", gap=False), settings.by):
        for age, *values in rows.select("age", "estimate", "lower", "upper").head(1).iter_rows():
            years = with_limits(values[0], values[1], values[2], settings.level)
            sentences.append(
                f"A person{output.group_words(labels, ' ({})')} with {settings.disease} at age "
                f"{age:g} loses {years} years before age {settings.ages[-1]:g}."
            )
    return sentences[:_MOST_FINDINGS]


def _picture(table: pl.DataFrame, settings: Settings) -> Picture:
    figure, axes = output.panels(len(_TITLES))
    curves = table.rename({"age": "time", "measure": "state"})
    for (measure, title), panel in zip(_TITLES.items(), axes, strict=True):
        state_curves(curves, panel, state=measure, by=settings.by)
        panel.set(xlabel="Age", ylabel="Years", title=title.format(literal(settings.disease)))
        panel.autoscale(axis="y")
        panel.set_ylim(bottom=min(0, panel.dataLim.y0))
        if measure != "lost" and settings.by:
            panel.get_legend().remove()
    top = max(panel.get_ylim()[1] for panel in axes[:2])
    for panel in axes[:2]:
        panel.set_ylim(0, top)
    return Picture(figure, f"Expected years until age {settings.ages[-1]:g}, with their limits")
