"""Cells of a Lexis diagram with known rates."""

import numpy as np
import polars as pl


def log_rate(age, period):
    """A rate that falls faster among the young, with a wave in period and a bump in cohort."""
    time = (period - 1990) / 20
    cohort = 0.2 * np.exp(-(((period - age - 1930) / 15) ** 2))
    return -5.5 + 0.03 * (age - 60) - (1 - (age - 60) / 40) * (0.3 * time + 0.2 * time**2) + cohort


def planted_cells(seed=0, *, triangles=False, rate=log_rate):
    """Five-year squares, or their triangles, at ages 40 to 80 from 1970 to 2010."""
    offsets = [(5 / 3, 10 / 3), (10 / 3, 5 / 3)] if triangles else [(2.5, 2.5)]
    age, period = np.transpose(
        [
            (age + a, period + p)
            for age in range(40, 80, 5)
            for period in range(1970, 2010, 5)
            for a, p in offsets
        ]
    )
    random = np.random.default_rng(seed)
    years = random.integers(100_000, 300_000, len(age))
    cases = random.poisson(years * np.exp(rate(age, period)))
    return pl.DataFrame({"age": age, "period": period, "cases": cases, "person_years": years})
