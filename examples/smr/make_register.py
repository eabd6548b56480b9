"""Writes made-up patients and national death rates into register/.

Run it with: python make_register.py
"""

from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

PATIENTS, FIRST, END = 20_000, 2000, 2020
#: The patients' death rate over the population's, from so many years after the diagnosis.
SMR = {0: 4.0, 1: 2.5, 5: 1.5}


def national_rate(age: np.ndarray, year: np.ndarray, is_man: np.ndarray) -> np.ndarray:
    """Deaths per person-year. It is constant in bands of five years, and from age 85."""
    age, year = np.minimum(age // 5 * 5, 85), year // 5 * 5
    return 0.008 * 1.5**is_man * np.exp(0.09 * (age - 60) - 0.02 * (year - FIRST))


def as_dates(years: np.ndarray) -> pl.Series:
    days = np.floor((years - 1970) * 365.25)
    return pl.Series(days, nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def patients(rng: np.random.Generator) -> pl.DataFrame:
    diagnosed = rng.uniform(FIRST + 0.01, END - 0.01, PATIENTS)
    born, is_man = diagnosed - rng.uniform(30, 70, PATIENTS), rng.random(PATIENTS) < 0.5
    # Moments are drawn at a rate above everyone's, and each is fatal with the chance that is left.
    highest, now, died = 0.5, diagnosed, np.full(PATIENTS, np.nan)
    while (now := now + rng.exponential(1 / highest, PATIENTS)).min() < END:
        smr = np.array([*SMR.values()])[np.digitize(now - diagnosed, [*SMR]) - 1]
        is_fatal = rng.random(PATIENTS) < smr * national_rate(now - born, now, is_man) / highest
        died = np.where(np.isnan(died) & is_fatal & (now < END), now, died)
    dates = {"born": as_dates(born), "diagnosed": as_dates(diagnosed), "died": as_dates(died)}
    return pl.DataFrame({"sex": np.where(is_man, "M", "F"), **dates}).with_row_index("id", 1)


def write_register(folder: Path, seed: int = 1) -> None:
    cells = product("FM", range(FIRST, END, 5), range(30, 90, 5))
    national = pl.DataFrame(list(cells), schema=["sex", "period", "age"], orient="row")
    sex, period, age = (column.to_numpy() for column in national)
    rates = national_rate(age, period, sex == "M")
    folder.mkdir(exist_ok=True)
    national.with_columns(deaths=(1000 * rates).round(3)).write_csv(folder / "national.csv")
    patients(np.random.default_rng(seed)).write_csv(folder / "patients.csv")


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
