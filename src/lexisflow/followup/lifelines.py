"""Completing the description of life lines."""

from itertools import combinations

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, as_series, evaluate
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR
from lexisflow.followup.dates import as_times, days_to_dates, in_days, is_date

#: Each quantity as a sum of the dates of birth, entry and exit.
_TERMS = {
    "entry_date": (0, 1, 0),
    "entry_age": (-1, 1, 0),
    "exit_date": (0, 0, 1),
    "exit_age": (-1, 0, 1),
    "birth_date": (1, 0, 0),
    "duration": (0, -1, 1),
}


def life_lines(
    data: Table | None = None,
    *,
    entry_date: Column | None = None,
    exit_date: Column | None = None,
    birth_date: Column | None = None,
    entry_age: Column | None = None,
    exit_age: Column | None = None,
    duration: Column | None = None,
) -> pl.DataFrame:
    """Complete the six quantities of life lines, from any three that fix them.

    Parameters
    ----------
    data
        A table whose columns the other arguments name. Without it, they are values.
    entry_date, exit_date, birth_date
        Dates, or decimal years.
    entry_age, exit_age, duration
        Durations, or years.

    Returns
    -------
    polars.DataFrame
        All six: as dates and durations if any was given so, and else in years.

    See also
    --------
    Epi's `Life.lines`.
    """
    arguments = (entry_date, entry_age, exit_date, exit_age, birth_date, duration)
    given = {name: x for name, x in zip(_TERMS, arguments, strict=True) if x is not None}
    if data is None:
        data = {"row": range(max((len(as_series(x)) for x in given.values()), default=0))}
    frame = as_frame(data)
    columns = {name: evaluate(frame, column, name) for name, column in given.items()}
    bases = [x for x in combinations(given, 3) if round(np.linalg.det([_TERMS[y] for y in x]))]
    if not bases:
        raise LexisflowError(
            "These do not fix a life line. Give three that do, such as birth_date, entry_date "
            "and exit_date."
        )
    are_dated = any(values.dtype.is_temporal() for values in columns.values())
    known = {
        name: _days(name, x) if are_dated else as_times(x, name) for name, x in columns.items()
    }
    inverse = np.rint(np.linalg.inv([_TERMS[name] for name in bases[0]]))
    lines = {}
    for name, terms in _TERMS.items():
        weights = zip(np.array(terms) @ inverse, bases[0], strict=True)
        lines[name] = np.sum([weight * known[x] for weight, x in weights if weight], axis=0)
        slack = 1 if are_dated else 1e-6
        if name in known and (count := np.count_nonzero(abs(lines[name] - known[name]) > slack)):
            raise LexisflowError(f"In {count:,} rows {name} contradicts the others. Give three.")
    if not are_dated:
        return pl.DataFrame(lines, nan_to_null=True)
    dates = {name: days_to_dates(days) for name, days in lines.items()}
    start = days_to_dates(np.zeros(1))
    return pl.DataFrame(
        {name: x if name.endswith("date") else x - start for name, x in dates.items()}
    )


def _days(name: str, values: pl.Series) -> np.ndarray:
    is_a_date = name.endswith("date")
    if not values.dtype.is_temporal():
        return (as_times(values, name) - EPOCH_YEAR * is_a_date) * DAYS_PER_YEAR
    if is_date(values) != is_a_date:
        raise LexisflowError(f"{name} cannot be {values.dtype}. Check the order of the columns.")
    return in_days(values)
