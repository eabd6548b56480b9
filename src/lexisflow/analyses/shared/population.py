"""Cases from a register and person-years from population counts, in squares or triangles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.settings.population import SCALES, Population
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.words import by_words, left_out
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.time import TOLERANCE

_AXES = ("age", "period")
_SUMS = ("cases", "person_years")


@dataclass(frozen=True)
class PopulationCells:
    """An analysis's grouping with `cases` and `person_years`, and the breaks of age and period."""

    rows: pl.DataFrame
    breaks: Mapping[str, list[float]]
    cautions: list[str]


def population_cells(
    analysis: RateAnalysis, cases: pl.DataFrame, census: pl.DataFrame
) -> PopulationCells:
    """Join `cases` to the person-years of `census`.

    A scale that the analysis reads as a number holds each cell's mean, and else its left edge.
    """
    from lexisflow.followup import triangle_person_years

    population, grouping = analysis.population, analysis.grouping()
    assert population is not None
    shared = [name for name in grouping if name not in SCALES]
    columns = {"age": population.age, "period": population.period, "population": population.count}
    time = triangle_person_years(census.select(*shared, **columns), by=shared or None)
    grids = {scale: np.unique(census[columns[scale]]) for scale in _AXES}
    grids["age"] = np.append(grids["age"], grids["age"][-1] + np.diff(grids["age"])[-1])
    breaks = {scale: _breaks(population, scale, grids[scale]) for scale in _AXES}
    cautions = _open_class(census, population) if breaks["age"][-1] >= grids["age"][-2] else []
    events = _located(analysis, cases, shared)
    is_placeless = pl.any_horizontal(pl.col(_AXES).is_null())
    cautions += left_out("without a date or an age", _cases(events.filter(is_placeless)))
    events = _in_cells(events.drop_nulls(_AXES), breaks, population.triangles)
    cautions += left_out("outside the ages and dates", _cases(events.filter(is_placeless)))
    time = _in_cells(time, breaks, population.triangles)
    keys = [*shared, *_AXES, "lex_upper"]
    parts = [events.select(*keys, "cases"), time.select(*keys, "person_years")]
    cells = pooled(pl.concat(parts, how="diagonal").drop_nulls(_AXES), keys, _SUMS)
    if negative := (cells["person_years"] < 0).sum():
        raise LexisflowError(
            f"{negative:,} triangles at the ends of the ages get negative person-years. Leave "
            "those ages out with population.split."
        )
    advice = by_words(shared, ". Check that both sources spell {} alike")
    unpopulated = _cases(cells.filter(pl.col("person_years") == 0))
    cautions += left_out(f"in groups that have no population{advice}", unpopulated)
    cells = cells.filter(pl.col("person_years") > 0)
    means = _means(cells, breaks, population.triangles)
    cells = cells.with_columns(
        means[name] for name in SCALES if name == "cohort" or grouping.get(name) == "number"
    )
    return PopulationCells(pooled(cells, list(grouping), _SUMS), breaks, cautions)


def _cases(rows: pl.DataFrame) -> dict[str, float]:
    return {"case": float(rows["cases"].sum())}


def _breaks(population: Population, scale: str, grid: np.ndarray) -> list[float]:
    given = {str(name): values for name, values in population.split.items()}.get(scale)
    if given is None:
        return grid.tolist()
    edges = np.unique(np.nan_to_num(given, posinf=grid[-1], neginf=grid[0]))
    nearest = grid[np.abs(edges[:, None] - grid).argmin(axis=1)]
    if len(edges) < 2 or (np.abs(edges - nearest) > TOLERANCE).any():
        raise LexisflowError(
            f"population.split.{scale} must be among the breaks of the counts, which run from "
            f"{grid[0]:g} to {grid[-1]:g} in steps of {grid[1] - grid[0]:g}."
        )
    return nearest.tolist()


def _open_class(census: pl.DataFrame, population: Population) -> list[str]:
    by_age = census.group_by(population.age).agg(pl.col(population.count).sum())
    (_, before), (age, last) = by_age.sort(population.age).tail(2).rows()
    if last <= 1.2 * before:
        return []
    return [
        f"The population's last age class, {age:g}, is larger than the one before. If it is open, "
        "the person-years of the class below it are too high: filter it out of the source."
    ]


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
    rows = rows.with_columns(for_each_band(rows[x], breaks[x], breaks[x][:-1]) for x in _AXES)
    if not triangles:
        return rows.with_columns(lex_upper=False)
    widths = np.concatenate([np.diff(breaks[scale]) for scale in _AXES])
    if not np.allclose(widths, widths[0]):
        raise LexisflowError("Triangles need bands of age and period that are all equally wide.")
    later = pl.col("cohort") - (pl.col("period") - pl.col("age"))
    is_possible = later.is_between(-widths[0] - TOLERANCE, widths[0] - TOLERANCE / 2)
    if wrong := rows.drop_nulls(_AXES).filter(~is_possible.fill_null(False)).height:
        raise LexisflowError(
            f"In {wrong:,} rows of cases, `cohort` is missing or does not fit the age and period. "
            "Give the year of birth."
        )
    return rows.with_columns(lex_upper=later < -TOLERANCE)


def _means(
    cells: pl.DataFrame, breaks: Mapping[str, list[float]], triangles: bool
) -> dict[str, pl.Series]:
    share = (1 + cells["lex_upper"].cast(float)) / 3 if triangles else 0.5
    age, period = (
        cells[x] + for_each_band(cells[x], breaks[x], np.diff(breaks[x])) * part
        for x, part in (("age", share), ("period", 1 - share))
    )
    return {"age": age, "period": period, "cohort": (period - age).round(9).alias("cohort")}
