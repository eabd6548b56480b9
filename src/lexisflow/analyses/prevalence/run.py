"""`type: prevalence`."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.prevalence import words
from lexisflow.analyses.prevalence.settings import Settings
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.groups import as_numbers
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import add_up
from lexisflow.analyses.shared.population.census import Census
from lexisflow.analyses.shared.words import by_words
from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.cohort.dates import is_new
from lexisflow.core.errors import LexisflowError
from lexisflow.core.labels import label
from lexisflow.study import Study
from lexisflow.surveillance.point_prevalence import (
    PrevalenceDesign,
    case_counts,
    population_counts,
    prevalence_estimates,
)

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_COUNTS = ("cases", "persons")
_MOST_ROWS = 250_000
_WITHIN, _YEAR = "onset within", "calendar year"


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The cases and persons by group and time, and the year of the earliest case."""
    design, calendar = _design(settings), StudyCalendar(follow_up.study.calendar)
    entry = follow_up.periods.entry
    onset = entry.copy()
    if settings.disease:
        event = follow_up.timeline.intermediate[settings.disease]
        is_first, onset[:] = is_new(event.person), np.nan
        onset[event.person[is_first]] = event.time[is_first]
    cases = np.flatnonzero(~np.isnan(onset + entry))
    onsets = pl.DataFrame(
        {"lex_id": follow_up.persons["id"].gather(cases), "year": calendar.year(onset[cases])}
    )

    def counts() -> Iterator[pl.DataFrame]:
        for lexis in follow_up.lexis_parts(by=settings.groupings, most_rows=_MOST_ROWS):
            own = lexis.frame.select("lex_id").join(onsets, "lex_id", "left", maintain_order="left")
            found = case_counts(lexis, own["year"].to_numpy(), design)
            yield found.with_columns(pl.selectors.enum().cast(pl.String))

    return {"counts": add_up(counts(), _COUNTS), "first": onsets.select(pl.min("year").floor())}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    study = inputs.labelled
    counted, by = add_up(inputs.parts.each("counts"), _COUNTS), settings.by
    population, cautions = _population(settings, inputs) if settings.population else (None, [])
    found, notes = prevalence_estimates(
        counted, population, _design(settings), settings.per, settings.level
    )
    table = found.frame.with_columns(as_numbers(found.frame[name]) for name in by)
    table = table.sort(*by, "time", "within", nulls_last=True)
    first = inputs.parts.concat("first").select(pl.min("year")).item()
    return AnalysisResult(
        title=f"Prevalence{words.of_disease(settings, study)}{by_words(by, study=study)}",
        findings=words.findings(settings, table, counted["time"].unique().to_list(), inputs),
        methods=words.methods(settings, study),
        tables={
            "estimates": ResultSheet(
                table, words.measure(settings, study), _release(settings, study)
            )
        },
        figures=figures(settings, {"estimates": table}, study),
        cautions=[*cautions, *words.cautions(settings, notes, first, study)],
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """Prevalence over time, or by age or duration. Other groupings give colours or panels."""
    from lexisflow.analyses.shared.figures import group_figures

    if "estimates" not in sheets:
        return {}
    names = [words.duration(years) for years in settings.within]
    within = pl.col("within").replace_strict(settings.within, names, return_dtype=pl.Enum(names))
    table, what = (
        sheets["estimates"].with_columns(within.alias(_WITHIN)),
        words.measure(settings, study),
    )
    columns: list[str] = [name for name in settings.split if name in settings.by]
    columns += [_WITHIN] * (len(settings.within) > 1) + settings.groupings
    if _WITHIN not in columns and math.isfinite(settings.within[0]):
        what += f", {_WITHIN} {names[0]}"
    if len(settings.times) > 1 or not columns:
        columns.insert(0, _YEAR)
        table = table.with_columns(pl.col("time").alias(_YEAR))
    else:
        what += f"\n{words.when(settings.times[0])}"
    scales = _design(settings).split
    return group_figures(
        "estimates",
        table,
        columns,
        scales,
        what,
        level=settings.level,
        log=False,
        study=study,
        in_order=True,
    )


def _design(settings: Settings) -> PrevalenceDesign:
    split = {str(name): breaks for name, breaks in settings.split.items()}
    return PrevalenceDesign("period", settings.times, settings.within, split, settings.by)


def _release(settings: Settings, study: Study) -> Release:
    """A row rests on its cases, on the other persons, and on the cases that a shorter one lacks."""
    cases, same_time = pl.col("cases"), [*settings.by, "time"]
    fewer = pl.when(cases.shift() < cases).then(cases.shift()).forward_fill().over(same_time)
    others = pl.when(pl.col("persons") > cases).then(pl.col("persons") - cases).otherwise(cases)
    # A person is one case, however many records they have.
    support = [Support(cases, cases - fewer.fill_null(0)), Support(others, others)]
    labels, what = [*same_time, "within"], words.measure(settings, study)
    steps = [Support(cases, cases)]
    return Release(
        what, labels, support, along="time", steps=steps, subgroups=settings.by, counts=_COUNTS
    )


def _population(settings: Settings, inputs: Inputs) -> tuple[pl.DataFrame, list[Caution]]:
    assert settings.population is not None
    source = settings.population.source
    rows = inputs.source(source, settings.population_columns())
    census = Census.of(rows, settings.population, settings.groupings)
    youngest, end = census.ages[[0, -1]]
    breaks = settings.split.get("age", [0, math.inf])
    if beyond := [age for age in breaks if census.ages[-2] < age < math.inf and age != end]:
        raise LexisflowError(
            f"split.age has the break {label(beyond[0])}, which is not where the last class of "
            f"sources.{source} ends. End at {label(census.ages[-2])}, or with .inf."
        )
    # Short of the last class, on which its caution is about person-years.
    cautions = census.cautions(min(breaks[-1], np.nextafter(census.ages[-2], -np.inf)))
    if max(breaks[0], 0) < youngest or breaks[-1] > end:
        text = (
            f"Cases are counted at ages that the classes of sources.{source} may not hold. Keep "
            "split.age inside them or, if the last holds all older persons, set `open: true`."
        )
        cautions.append(Caution(text, text, is_main=max(breaks[0], 0) < youngest))
    persons = census.counts["lex_persons"].to_numpy()
    return population_counts(census.counts, persons, _design(settings)), cautions
