"""Person-time in Lexis triangles from counts of a population."""

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, evaluate, numbers
from lexisflow.core.groups import key_frame
from lexisflow.core.notes import warn
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.dates import as_times, is_date

_COLUMNS = ("age", "period", "cohort", "triangle", "age_left", "period_left", "person_years")


def triangle_person_years(
    data: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    population: Column = "population",
    by: Columns = (),
) -> pl.DataFrame:
    """Person-years in each Lexis triangle, from counts of a population.

    Parameters
    ----------
    data
        A row per age class and date. Rows for the same class, date and `by` are summed.
    age
        The left edge of the class.
    period
        The date of the count. Dates lie one class width apart.
    population
        The number of persons.
    by
        Variables whose groups are worked out apart.

    Returns
    -------
    polars.DataFrame
        The `by` columns, the triangle's mean `age`, `period` and `cohort`, `triangle` ("lower" or
        "upper"), `age_left`, `period_left` and `person_years`.

    See also
    --------
    Epi's `N2Y`.
    """
    data = as_frame(data)
    keys = key_frame(data, by, taken=_COLUMNS).get_columns()
    dates = evaluate(data, period, "period")
    if is_date(dates):
        # Census dates are whole months apart, which 365.25-day years would make uneven.
        dates = dates.dt.year() + (dates.dt.month() - 1) / 12 + (dates.dt.day() - 1) / DAYS_PER_YEAR
    counts = pl.DataFrame(
        {
            "age": numbers(data, age, "age"),
            "period": as_times(dates, "period"),
            "person_years": numbers(data, population, "population"),
        }
    )
    if data.is_empty() or not np.isfinite(counts.to_numpy()).all() or counts[:, 2].lt(0).any():
        raise LexisflowError("Give every row an age, a date, and a population of 0 or more.")
    names = [key.name for key in keys]
    counts = counts.hstack(keys)
    parts = counts.sort(names).partition_by(names) if keys else [counts]
    table = pl.concat(
        _triangles(part).select(*(pl.lit(part[x].head(1)).first() for x in names), pl.all())
        for part in parts
    )
    if negative := (table["person_years"] < 0).sum():
        warn(f"{negative:,} triangles in the first or last age class get negative person-years.")
    return table


def _triangles(counts: pl.DataFrame) -> pl.DataFrame:
    (ages, row), (dates, column) = (
        np.unique(counts[name].to_numpy(), return_inverse=True) for name in ("age", "period")
    )
    steps = np.concatenate((np.diff(ages), np.diff(dates)))
    if min(len(ages), len(dates)) < 2 or not np.allclose(steps, steps[0], rtol=1e-6):
        raise LexisflowError(
            "Triangles need at least two age classes and two dates, with all classes as wide as "
            "the dates are apart. Regroup the ages or choose among the dates."
        )
    if absent := len(ages) * len(dates) - counts.n_unique(["age", "period"]):
        raise LexisflowError(f"{absent:,} age classes lack a count at some date. Give 0 for none.")
    size = np.zeros((len(ages), len(dates)))
    np.add.at(size, (row, column), counts["person_years"].to_numpy())
    first, last = size[:, :-1], size[:, 1:]
    lower, upper = np.empty_like(first), np.empty_like(first)
    upper[:-1] = first[:-1] / 3 + last[1:] / 6
    lower[1:] = first[:-1] / 6 + last[1:] / 3
    # No cohort is counted twice at the ends, so there the class's mean size sets the sum.
    lower[0] = (first[0] + last[0]) / 2 - upper[0]
    upper[-1] = (first[-1] + last[-1]) / 2 - lower[-1]
    width = steps[0]
    left_age, left_date = np.tile(ages, len(dates) - 1), np.repeat(dates[:-1], len(ages))
    halves = []
    for name, share, time in (("lower", 1 / 3, lower), ("upper", 2 / 3, upper)):
        age, period = left_age + share * width, left_date + (1 - share) * width
        values = (age, period, period - age, name, left_age, left_date, time.T.ravel() * width)
        halves.append(pl.DataFrame(dict(zip(_COLUMNS, values, strict=True))))
    return pl.concat(halves)
