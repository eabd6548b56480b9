"""Writes made-up persons and their purchases of a drug into register/. Its harm is made up too.

Run it with: python make_register.py
"""

from pathlib import Path

import numpy as np
import polars as pl

PERSONS, PACK = 60_000, 100
#: Times are days since 1970: follow-up runs from 1 January 2005 up to 1 January 2020.
FIRST, END, YEAR = 12_784, 18_262, 365.25
#: The rate ratio of cancer from each cumulative dose, as that dose stood LAG earlier.
RATIOS, LAG = {0: 1.0, 1: 1.0, 365: 1.5, 1095: 2.0}, 2 * YEAR
#: The share of cases, among those who never used the drug, who get it for their first symptoms.
TREATED_FOR_SYMPTOMS = 0.2


def as_dates(days: np.ndarray) -> pl.Series:
    known = np.where(days < END, np.floor(days), np.nan)
    return pl.Series(known, nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def write_register(folder: Path, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    born, is_man = FIRST - rng.uniform(50.1, 74.9, PERSONS) * YEAR, rng.random(PERSONS) < 0.5
    died = FIRST + rng.exponential(50 * YEAR, PERSONS)
    # A user takes one dose a day from `start`, and buys each pack as the last runs out.
    start = rng.integers(FIRST - 5 * 365, END, PERSONS)
    packs = rng.geometric(0.1, PERSONS) * (rng.random(PERSONS) < 0.5)

    # Moments are drawn at a rate above everyone's, and each is a cancer with the chance left.
    highest, now, cancer = 0.025, np.full(PERSONS, FIRST), np.full(PERSONS, np.inf)
    while (now := now + rng.exponential(YEAR / highest, PERSONS)).min() < END:
        dose = np.clip(now - LAG - start, 0, packs * PACK)
        ratio = np.array([*RATIOS.values()])[np.digitize(dose, [*RATIOS]) - 1]
        rate = 0.003 * 1.5**is_man * 1.05 ** ((now - born) / YEAR - 70) * ratio
        is_cancer = (rng.random(PERSONS) < rate / highest) & (now < np.minimum(died, END))
        cancer = np.where(is_cancer, np.minimum(cancer, now), cancer)

    has_symptoms = (cancer < END) & (packs == 0) & (rng.random(PERSONS) < TREATED_FOR_SYMPTOMS)
    start = np.where(has_symptoms, cancer - rng.uniform(10, 180, PERSONS), start)
    packs = packs + has_symptoms
    buyer = np.repeat(np.arange(PERSONS), packs)
    day = start[buyer] + PACK * (np.arange(len(buyer)) - (np.cumsum(packs) - packs)[buyer])
    purchases = pl.DataFrame({"id": buyer + 1, "dispensed": as_dates(day)})
    purchases = purchases.filter(day < np.minimum(died, END)[buyer])
    dates = {"born": as_dates(born), "cancer": as_dates(cancer), "died": as_dates(died)}
    persons = pl.DataFrame({"sex": np.where(is_man, "M", "F"), **dates})
    folder.mkdir(exist_ok=True)
    persons.with_row_index("id", 1).write_csv(folder / "persons.csv")
    purchases.with_columns(atc=pl.lit("A02BC01"), ddd=PACK).write_csv(folder / "purchases.csv")


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
