"""Cases from a register and person-years from population counts, in squares or triangles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.population.census import AXES, Census
from lexisflow.analyses.shared.settings.population import SCALES, Population
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.words import by_words, left_out
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.age_classes import AgeClasses

_SUMS = ("cases", "person_years")
#: The columns of the cases with the file and line of each, and with its person's id or null.
LINE, PERSON = "lex_line", "lex_person"


@dataclass(frozen=True)
class PopulationCells:
    """An analysis's grouping with `cases` and `person_years`, and the breaks of age and period."""

    rows: pl.DataFrame
    breaks: Mapping[str, list[float]]
    cautions: list[Caution]
    #: Where the person-years lie on each scale, laid out as `band_sums`.
    band_sums: pl.DataFrame
    #: For the methods: how the person-years were found.
    details: str
    #: For disclosure control, each row of the source that was counted: a number `case` that it has
    #: in every analysis of its file, numbers for its `person` and its `cell`, and its `cases`.
    cases: pl.DataFrame


def population_cells(
    analysis: RateAnalysis, cases: pl.DataFrame, counts: pl.DataFrame
) -> PopulationCells:
    """Join `cases` to the person-years of the population's `counts`.

    A scale that the analysis reads as a number holds each cell's mean, and else its left edge. An
    open class has no mean: it keeps its lowest age, and has no `cohort`.
    """
    population, grouping = analysis.population, analysis.grouping()
    assert population is not None and analysis.source is not None
    shared = [name for name in grouping if name not in SCALES]
    census = Census.of(counts, population, shared)
    classes = None if analysis.date else AgeClasses.of(cases["age"], analysis.source)
    events = _located(analysis, cases.with_columns(classes.lowest) if classes else cases, shared)
    numbers = _case_numbers(analysis, cases)
    person = pl.when(cases[PERSON].is_null()).then(numbers).otherwise(cases[PERSON].hash())
    events = events.with_columns(lex_case=numbers, lex_person=person)
    time, dates, details = person_time(census, population, events["period"] if classes else None)
    grids = {"age": census.ages, "period": dates}
    breaks = {scale: _breaks(population, scale, grids[scale]) for scale in AXES}
    if classes:
        _require_within_bands(classes, breaks["age"])
    cautions = census.cautions(breaks["age"][-1])
    is_placeless = pl.any_horizontal(pl.col(AXES).is_null())
    cautions += _left_out("without a date or an age", events.filter(is_placeless))
    events = _in_cells(events.drop_nulls(AXES), breaks, population.triangles)
    cautions += _left_out(
        "outside the ages and dates that are analysed", events.filter(is_placeless)
    )
    within = time.filter(pl.col(x).is_between(breaks[x][0], breaks[x][-1], "left") for x in AXES)
    sums = within.unpivot(list(AXES), index="person_years", variable_name="scale")
    time = _in_cells(time, breaks, population.triangles)
    keys = [*shared, *AXES, "lex_upper"]
    parts = [events.select(*keys, "cases"), time.select(*keys, "person_years")]
    cells = pooled(pl.concat(parts, how="diagonal").drop_nulls(AXES), keys, _SUMS)
    if negative := (cells["person_years"] < 0).sum():
        raise LexisflowError(
            f"{negative:,} triangles at the ends of the ages get negative person-years. Leave "
            "those ages out with population.split."
        )
    advice = by_words(shared, ". Check that both sources spell {} alike")
    unpopulated = cells.filter(pl.col("person_years") == 0)
    cautions += _left_out(f"in groups that have no population{advice}", unpopulated)
    cells = cells.filter(pl.col("person_years") > 0)
    means = _means(cells, breaks, population.triangles)
    places = cells.select(keys)
    cells = cells.with_columns(
        means[name] for name in SCALES if name == "cohort" or grouping.get(name) == "number"
    )
    cell = cells.with_columns(lex_all=0).select(pl.struct("lex_all", *grouping).rank("dense"))
    places = places.with_columns(lex_cell=cell.to_series())
    counted = events.filter(pl.col("cases") > 0).join(places, keys, nulls_equal=True)
    counted = counted.select(case="lex_case", person=PERSON, cell="lex_cell", cases="cases")
    rows = pooled(cells, list(grouping), _SUMS)
    return PopulationCells(rows, breaks, cautions, sums, details, counted)


def _case_numbers(analysis: RateAnalysis, cases: pl.DataFrame) -> pl.Series:
    """A number for each row. The rows of an unpivoted line differ by their values, or by order."""
    values = [] if analysis.date else ["age", "period", analysis.cases]
    rows = cases.select(case=pl.struct(LINE, *values).hash())
    if rows["case"].n_unique() < rows.height:
        rows = rows.select(pl.col("case") + pl.int_range(pl.len(), dtype=pl.UInt64).over("case"))
    return rows["case"]


def _left_out(which: str, rows: pl.DataFrame) -> list[Caution]:
    return left_out(which, {"case": float(rows["cases"].sum())}, which)


def person_time(
    census: Census, population: Population, periods: pl.Series | None
) -> tuple[pl.DataFrame, np.ndarray, str]:
    """The person-years, their breaks of period, and the method. Counted cases have `periods`."""
    if population.triangles and not census.has_triangles:
        raise LexisflowError(
            "Triangles need at least two age classes and two dates, with all closed classes as "
            "wide as the dates are apart. Regroup the ages, or remove `triangles`."
        )
    by_year = periods is not None and (periods % 1 == 0).all()
    if by_year and (abs(census.dates - census.dates.round()) > TOLERANCE).any():
        if population.triangles or not census.is_mid_year:
            raise LexisflowError(
                "The cases are counted by calendar year, and their years straddle the dates of the "
                "population's counts. Give counts on 1 January or, without `triangles`, one for "
                "the middle of every year."
            )
        years = np.floor(np.append(census.dates, census.dates[-1] + 1))
        return census.around_dates(), years, "A year's person-years are its mid-year count."
    means = "the mean of two successive counts times the years between"
    details = f"Person-years are {means}."
    if census.has_triangles:
        details = "Person-years are those of Lexis triangles, from each cohort's successive counts."
        details += f" Those of the open class are {means}." * census.is_open
    return census.between_dates(), census.dates, details


def _require_within_bands(classes: AgeClasses, breaks: list[float]) -> None:
    """Raise if the label of some cases' age class reaches over a break."""
    for edge in breaks:
        if classes.straddles(edge):
            raise LexisflowError(
                f"An age class of the cases straddles the population's break at {edge:g}. Merge "
                "the population's classes with population.split, or set `open: true` if its last "
                "is open."
            )


def _breaks(population: Population, scale: str, grid: np.ndarray) -> list[float]:
    given = {str(name): values for name, values in population.split.items()}.get(scale)
    if given is None:
        return grid.tolist()
    edges = np.unique(np.nan_to_num(given, posinf=grid[-1], neginf=grid[0]))
    is_same = np.isclose(edges[:, None], grid, rtol=0, atol=TOLERANCE)
    if len(edges) < 2 or not is_same.any(axis=1).all():
        raise LexisflowError(
            f"population.split.{scale} must be among the breaks of the counts, which are "
            f"{', '.join(f'{x:g}' for x in grid[:-1][:3])} and so on to {grid[-1]:g}."
        )
    return [float(edge) for edge in grid[is_same.argmax(axis=1)]]


def _calendar_years(dates: pl.Series, part_of_day: float) -> pl.Series:
    """Years in which each month and day has one place, so that ages turn on birthdays."""
    if dates.dtype != pl.Date:
        return dates
    day = dates.dt.ordinal_day() + (~dates.dt.is_leap_year() & (dates.dt.month() > 2)).cast(int)
    return dates.dt.year() + (day - 1 + part_of_day) / 366


def _located(analysis: RateAnalysis, cases: pl.DataFrame, shared: list[str]) -> pl.DataFrame:
    """The cases with `age`, `period` and, for triangles, `cohort`."""
    if not (analysis.date and analysis.birth):
        scales = [name for name in SCALES if name in cases.columns]
        return cases.select(*shared, *scales, cases=analysis.cases)
    period = _calendar_years(cases[analysis.date], 0.5)
    birth = _calendar_years(cases[analysis.birth], 0.0)
    count = pl.repeat(1.0, cases.height, eager=True)
    own = pl.DataFrame({"age": period - birth, "period": period, "cohort": birth, "cases": count})
    return own.hstack([cases[name] for name in shared])


def _in_cells(
    rows: pl.DataFrame, breaks: Mapping[str, list[float]], triangles: bool
) -> pl.DataFrame:
    """`rows` with the left edges of their bands, and whether they are in an upper triangle."""
    rows = rows.with_columns(for_each_band(rows[x], breaks[x], breaks[x][:-1]) for x in AXES)
    if not triangles:
        return rows.with_columns(lex_upper=False)
    widths = np.concatenate([np.diff(breaks[scale]) for scale in AXES])
    widths = widths[np.isfinite(widths)]
    if not np.allclose(widths, widths[0]):
        raise LexisflowError("Triangles need bands of age and period that are all equally wide.")
    is_open = (pl.col("age") == breaks["age"][-2]) & math.isinf(breaks["age"][-1])
    later = (
        pl.when(is_open).then(0).otherwise(pl.col("cohort") - (pl.col("period") - pl.col("age")))
    )
    is_possible = later.is_between(-widths[0] - TOLERANCE, widths[0] - TOLERANCE / 2)
    if wrong := rows.drop_nulls(AXES).filter(~is_possible.fill_null(False)).height:
        raise LexisflowError(
            f"In {wrong:,} rows of cases, `cohort` is missing or does not fit the age and period. "
            "Give the year of birth."
        )
    return rows.with_columns(lex_upper=later < -TOLERANCE)


def _means(
    cells: pl.DataFrame, breaks: Mapping[str, list[float]], triangles: bool
) -> dict[str, pl.Series]:
    widths = {x: for_each_band(cells[x], breaks[x], np.diff(breaks[x])).to_numpy() for x in AXES}
    is_open = np.isinf(widths["age"])
    share = np.where(triangles & ~is_open, (1 + cells["lex_upper"].to_numpy()) / 3, 0.5)
    age = cells["age"] + np.where(is_open, 0, widths["age"]) * share
    period = cells["period"] + widths["period"] * (1 - share)
    cohort = (period - age).round(9).set(pl.Series(is_open), None).alias("cohort")
    return {"age": age, "period": period, "cohort": cohort}
