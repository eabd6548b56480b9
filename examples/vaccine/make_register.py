"""Writes a made-up vaccination campaign, during a wave of infections, into register/.

Run it with: python make_register.py
"""

from pathlib import Path

import numpy as np
import polars as pl

PERSONS = 30_000
#: Times are days since 1 January 2021, which is day FIRST since 1970.
FIRST, DAYS = 18_628, 365
#: The share of infections that the vaccine prevents, from the day on which it is given.
PREVENTED_FRACTION = 0.7


def as_dates(days: np.ndarray) -> pl.Series:
    known = np.where(days < DAYS, FIRST + np.floor(days), np.nan)
    return pl.Series(known, nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def write_register(folder: Path, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    age, has_lung_disease = rng.uniform(50.1, 88.9, PERSONS), rng.random(PERSONS) < 0.2
    # The old and those with lung disease are infected more often, and are vaccinated sooner.
    frailty = 1.04 ** (age - 70) * 2.5**has_lung_disease
    vaccinated = np.floor(rng.exponential(300 / frailty))
    infected = np.full(PERSONS, np.inf)
    for day in range(DAYS):
        wave = 0.0002 + 0.0008 * np.exp(-(((day - 100) / 60) ** 2))
        rate = wave * frailty * (1 - PREVENTED_FRACTION * (vaccinated <= day))
        infected[(rng.random(PERSONS) < rate) & (infected > day)] = day
    persons = {
        "id": np.arange(PERSONS) + 1,
        "born": as_dates(-age * 365.25),
        "lung_disease": np.where(has_lung_disease, "yes", "no"),
        "infected": as_dates(infected),
    }
    vaccinations = pl.DataFrame({"id": persons["id"], "vaccinated": as_dates(vaccinated)})
    folder.mkdir(exist_ok=True)
    pl.DataFrame(persons).write_csv(folder / "persons.csv")
    vaccinations.drop_nulls().write_csv(folder / "vaccinations.csv")


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
