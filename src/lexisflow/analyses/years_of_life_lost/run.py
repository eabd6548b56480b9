"""`type: years_of_life_lost`."""

import math

import numpy as np
import polars as pl

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.figures import new_panels, with_readable_flags
from lexisflow.analyses.shared.follow_up import (
    NumbersAtRisk,
    timed_rows,
)
from lexisflow.analyses.shared.groups import (
    each_group,
    keyed,
    require_few_groups,
    values_of,
)
from lexisflow.analyses.shared.smooth_rates import (
    FineGrid,
    cells_of,
    draws_sentence,
    sampled_rates,
    spline_words,
)
from lexisflow.analyses.shared.words import MOST_FINDINGS, by_words, finding, group_name
from lexisflow.analyses.years_of_life_lost.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.multistate.lifetime import IllnessDeath
from lexisflow.multistate.risks import with_quantiles
from lexisflow.plots.states import state_curves
from lexisflow.plots.style import literal
from lexisflow.study.sections.tables import Table

_TITLES = {"well": "Years left without {}", "diseased": "Years left with {}", "lost": "Years lost"}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    grid, since, by = FineGrid.of(settings.times), f"since_{settings.disease}", settings.by
    began = {since: [0, math.inf]}
    split = {"age": grid.times.tolist(), **began}
    before, after, at_risk = [], [], NumbersAtRisk([*by, since], settings.times)
    for part in inputs.register().follow():
        before.append(part.tally(Table(split=split, by=by, outcome=[settings.disease])))
        after.append(part.tally(Table(split=split, by=by)).drop_nulls(since))
        at_risk.add(part, timed_rows(part, Table(split=began, by=by), "age"))
    deaths = list(dict.fromkeys(settings.death))
    cells = cells_of([*before, *after], [*deaths, settings.disease]).with_columns(
        lex_deaths=pl.sum_horizontal(f"to_{name}" for name in deaths)
    )
    require_few_groups(cells, by)
    tables, is_well = [], pl.col(since).is_null()
    for key, group in each_group(cells, by):
        present = [at_risk.of(key, among)[:-1] for among in (is_well, ~is_well)]
        tables.append(keyed(key, _years(group, present, grid, settings)))
    if not tables or (table := pl.concat(tables))["gap"].all():
        raise EstimationError(
            f"Between the last two of `times`, those with or those without {settings.disease} "
            "are not at risk, or have no deaths at all. End `times` sooner, or use fewer groups."
        )
    compared = "never gets it" if settings.immune else "is still free of it"
    cautions = at_risk.usage.cautions("not followed at the ages of `times`")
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
    later_deaths = pl.col("deaths").cum_sum(reverse=True).over(curve)
    support = [Support(later_deaths, later_deaths), Support("at_risk", "at_risk")]
    release = Release("Years", [*by, "time", "measure"], support, along="time")
    return AnalysisResult(
        title=f"Years of life lost to {settings.disease}{by_words(by)}",
        findings=_findings(table, settings),
        methods=f"The rate of {settings.disease}, and mortality before and after it, were each "
        f"described by {spline_words(settings.max_knots, ['age'])}. The years lost are the "
        f"expected years until age {settings.times[-1]:g} of a person who {compared}, less those "
        f"of a person who has it. {draws_sentence(settings)}",
        tables={"estimates": ResultSheet(table, release=release)},
        figures={"estimates": _picture(table, settings)},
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
    rng = np.random.default_rng(settings.seed)

    def rates(rows: pl.DataFrame, column: str) -> np.ndarray:
        scales = {"age": (grid.centres[grid.band(rows["age"])], grid.centres)}
        events, time = rows[column].to_numpy(), rows["person_years"].to_numpy()
        return sampled_rates(scales, events, time, settings, rng)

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
        pl.DataFrame({"time": ages, "measure": name, **with_quantiles(values, settings.level)})
        .drop("median")
        .with_columns(at_risk=present[side], deaths=deaths[side], gap=is_gap)
        .with_columns(pl.when(~pl.col("gap")).then(pl.col("estimate", "lower", "upper")))
        for name, (values, side, is_gap) in measures.items()
    ).sort("time", maintain_order=True)


def _findings(table: pl.DataFrame, settings: Settings) -> list[str]:
    sentences = []
    for key, rows in each_group(table.filter(measure="lost", gap=False), settings.by):
        age, *values = rows.select("time", "estimate", "lower", "upper").row(0)
        subject = (
            f"The number of years lost to {settings.disease} from age {age:g} to "
            f"{settings.times[-1]:g}{group_name(values_of(key), ', for {},')}"
        )
        sentences.append(finding(subject, values, settings.level))
    return sentences[:MOST_FINDINGS]


def _picture(table: pl.DataFrame, settings: Settings) -> ResultFigure:
    figure, axes = new_panels(len(_TITLES))
    curves, by = with_readable_flags(table.rename({"measure": "state"}), settings.by)
    for (measure, title), panel in zip(_TITLES.items(), axes, strict=True):
        state_curves(curves, panel, state=measure, by=by)
        panel.set(xlabel="Age", ylabel="Years", title=title.format(literal(settings.disease)))
        panel.autoscale(axis="y")
        panel.set_ylim(bottom=min(0, panel.dataLim.y0))
        if measure != "lost" and settings.by:
            panel.get_legend().remove()
    top = max(panel.get_ylim()[1] for panel in axes[:2])
    for panel in axes[:2]:
        panel.set_ylim(0, top)
    return ResultFigure(
        figure, f"Expected years until age {settings.times[-1]:g}, with their limits"
    )
