"""Rates with a planted trend, for tests of joinpoints and projections."""

import itertools

import numpy as np
import polars as pl

AGES, PERIODS, FUTURE = range(40, 90, 5), range(1990, 2020, 5), range(2020, 2040, 5)


def bent_series(rng, changes, years=range(1980, 2020), cases=2000):
    """Yearly cases whose rate changes by `changes[year]` percent a year from each year on."""
    steps = [changes[max(start for start in changes if start <= year)] for year in years[:-1]]
    means = cases * np.cumprod([1, *(1 + np.array(steps) / 100)])
    return pl.DataFrame({"period": years, "cases": rng.poisson(means), "person_years": 1e6})


def true_rate(drift):
    """A rate whose fifth root rises by `drift` in five years, and by 0.02 in five years of age."""
    return (0.2 + 0.004 * (pl.col("age") - 40) + drift * (pl.col("period") - 2015) / 5) ** 5


def grid(ages, periods, **columns):
    cells = pl.DataFrame(list(itertools.product(ages, periods)), ["age", "period"], orient="row")
    return cells.with_columns(**{name: pl.lit(value) for name, value in columns.items()})


def drifting_cells(rng, drift, person_years=1e6):
    """Cases in five-year squares: drawn, or without `rng` as expected."""
    cells = grid(AGES, PERIODS, person_years=person_years)
    means = cells.select(true_rate(drift) * person_years).to_series().to_numpy()
    return cells.with_columns(cases=means if rng is None else rng.poisson(means))
