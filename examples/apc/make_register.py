"""Writes made-up yearly counts of testis cancer, and of men, into register/.

Run it with: python make_register.py
"""

from pathlib import Path

import numpy as np
import polars as pl

FIRST, END, AGES = 1970, 2020, range(20, 60)


def age_effect(age: np.ndarray) -> np.ndarray:
    """Cases per 100,000 person-years in men born in 1960. It peaks at 33."""
    return 20 * np.exp(-4 * np.log(age / 33) ** 2)


def cohort_effect(born: np.ndarray) -> np.ndarray:
    """The rate ratio against men born in 1960: 2% more each year, with a dip around 1942."""

    def log_ratio(year: np.ndarray | int) -> np.ndarray:
        return 0.02 * year - 0.3 * np.exp(-(((year - 1942) / 9) ** 2))

    return np.exp(log_ratio(born) - log_ratio(1960))


def men(age: np.ndarray, year: np.ndarray) -> np.ndarray:
    """The men in a year of age at a date. Most were born around 1950."""
    return (60_000 + 15_000 * np.exp(-(((year - age - 1950) / 20) ** 2))) * 0.998**age


def write_register(folder: Path, seed: int = 1) -> None:
    age, year = (grid.ravel() for grid in np.meshgrid(AGES, range(FIRST, END + 1)))
    # Calendar time has no effect of its own.
    rate = age_effect(age + 0.5) * cohort_effect(year - age) / 100_000
    cases = np.random.default_rng(seed).poisson(rate * men(age + 0.5, year + 0.5))
    cells = pl.DataFrame({"age": age, "period": year})
    folder.mkdir(exist_ok=True)
    cells.with_columns(cases=cases).filter(year < END).write_csv(folder / "cancers.csv")
    cells.with_columns(men=men(age + 0.5, year).astype(int)).write_csv(folder / "population.csv")


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
