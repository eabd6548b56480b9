"""New users of two drugs, of which the one that protects goes to those at higher risk.

Times are days since 1970. Nothing here changes who dies, or any of the register's other rows.
"""

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.simulate import truth

_LAUNCH_DAY, _END_DAY = 15340, 18262  # 2012-01-01 and 2020-01-01
#: Each purchase is of so many DDD, and is refilled before they and the grace have run out.
_DDD, _WAITS, _MEAN_PURCHASES = 100.0, (80, 120), 8


def with_two_drugs(
    rng: np.random.Generator, register: dict[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """`register` with purchases of both drugs, and diagnoses of heart failure and kidney injury."""
    persons, count = register["persons"], register["persons"].height
    born, diagnosed = (persons[x].to_physical().to_numpy() for x in ("born", "diagnosed"))
    last = pl.min_horizontal("died", "emigrated").to_physical().fill_null(_END_DAY - 1)
    end, is_male = (
        persons.select(last).to_series().to_numpy() + 1,
        (persons["sex"] == "M").to_numpy(),
    )
    everyone, first = np.arange(count), diagnosed - 3 * 365

    def age(person: np.ndarray, day: np.ndarray) -> np.ndarray:
        return (day - born[person]) / DAYS_PER_YEAR

    onset = 0.025 * np.exp(0.03 * (age(everyone, diagnosed) - 62))
    failing = first + np.floor(rng.exponential(DAYS_PER_YEAR / onset))
    start = np.maximum(diagnosed, _LAUNCH_DAY) + np.floor(rng.exponential(1000, count))
    odds = np.exp(truth.log_odds_of_sglt2(age(everyone, start), is_male, failing < start))
    gets_sglt2 = rng.random(count) < odds / (1 + odds)

    counts = rng.geometric(1 / _MEAN_PURCHASES, count)
    buyer, stops = np.repeat(everyone, counts), np.cumsum(counts)
    elapsed = np.cumsum(rng.integers(*_WAITS, len(buyer)))
    bought = start[buyer] + elapsed - elapsed[stops - counts][buyer]
    runs_out = bought[stops - 1] + _DDD + truth.SGLT2_GRACE_DAYS

    # Injuries are drawn at a rate above any that the person has, and then thinned.
    ceiling = truth.kidney_injury_rate(age(everyone, end), is_male, failing < end)
    person = np.repeat(everyone, rng.poisson(ceiling * (end - first) / DAYS_PER_YEAR))
    time = rng.uniform(first[person], end[person])
    is_covered = gets_sglt2[person] & (start[person] <= time) & (time < runs_out[person])
    rate = truth.kidney_injury_rate(age(person, time), is_male[person], failing[person] <= time)
    is_real = rng.random(len(time)) * ceiling[person] < rate * truth.SGLT2_RATE_RATIO**is_covered

    def rows(
        who: np.ndarray, day: np.ndarray, date: str, **more: pl.Expr | pl.Series
    ) -> pl.DataFrame:
        dates = pl.Series(date, np.floor(day)).cast(pl.Int32).cast(pl.Date)
        frame = pl.DataFrame([persons["pnr"].gather(who), dates]).with_columns(**more)
        return frame.filter(day < end[who])

    atc = pl.Series([truth.DPP4_CODE, truth.SGLT2_CODE]).gather(gets_sglt2[buyer].astype(np.int64))
    diagnoses = [
        rows(
            everyone, np.minimum(failing, end), "admitted", icd10=pl.lit(truth.HEART_FAILURE_CODE)
        ),
        rows(person[is_real], time[is_real], "admitted", icd10=pl.lit(truth.KIDNEY_INJURY_CODE)),
    ]
    purchases = rows(buyer, bought, "dispensed", atc=atc, ddd=pl.lit(_DDD))
    return {
        "persons": persons,
        "diagnoses": pl.concat([register["diagnoses"], *diagnoses]),
        "purchases": pl.concat([register["purchases"], purchases]),
    }
