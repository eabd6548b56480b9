"""Drawing persons, diagnoses and purchases. Times are days since 1970.

It shares no code with the follow-up kernels, so that recovering its effects tests them.
"""

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR
from lexisflow.simulate import truth

_FIRST_DAY, _END_DAY = 9131, 18262  # 1995-01-01 and 2020-01-01
_DAYS_PER_PERSON = 1 << 20
#: Codes, the share of persons who use them, a user's mean purchases, and days bought per DDD.
_DRUGS = (
    (("A10BA02",), 0.6, 41, 1.0),
    (("C10AA01", "C10AA05"), 0.5, 27, 1.2),
    (("N02BE01",), 0.6, 10, 3.0),
)
#: Codes and admissions per person-year.
_DIAGNOSES = ((("I210", "I219", "I22"), 0.025), (("I63", "I639"), 0.012), (("J189", "S720"), 0.06))


def draw_register(rng: np.random.Generator, first_id: int, count: int) -> dict[str, pl.DataFrame]:
    """The `persons`, `diagnoses` and `purchases` of `count` persons."""
    diagnosed = rng.integers(_FIRST_DAY, _END_DAY - 180, count)
    born = diagnosed - (rng.normal(62, 12, count).clip(20, 94) * DAYS_PER_YEAR).astype(np.int64)
    is_male = rng.random(count) < 0.52
    emigrated = diagnosed + np.floor(rng.exponential(200 * DAYS_PER_YEAR, count))
    purchases = [_purchases(rng, diagnosed, *drug) for drug in _DRUGS]
    died = _deaths(rng, born, diagnosed, is_male, purchases[0])
    last_day = np.minimum(np.minimum(died, emigrated), _END_DAY - 1)
    diagnoses = [_diagnoses(rng, diagnosed, *diagnosis) for diagnosis in _DIAGNOSES]

    def date(days: np.ndarray) -> pl.Series:
        known = np.where(days <= last_day, days, np.nan)
        return pl.Series(known, nan_to_null=True).cast(pl.Int32).cast(pl.Date)

    def registered(parts: list[pl.DataFrame], date_column: str) -> pl.DataFrame:
        rows = pl.concat(parts)
        return rows.filter(rows["day"].to_numpy() <= last_day[rows["person"]]).select(
            (pl.col("person") + first_id).alias("pnr"),
            pl.col("day").cast(pl.Int32).cast(pl.Date).alias(date_column),
            pl.exclude("person", "day"),
        )

    persons = {
        "pnr": first_id + np.arange(count),
        "sex": pl.Series(["F", "M"]).gather(is_male.astype(np.int64)),
        "born": date(born),
        "diagnosed": date(diagnosed),
        "emigrated": date(np.where(emigrated < died, emigrated, np.inf)),
        "died": date(died),
    }
    return {
        "persons": pl.DataFrame(persons),
        "diagnoses": registered(diagnoses, "admitted"),
        "purchases": registered(purchases, "dispensed"),
    }


def _purchases(
    rng: np.random.Generator,
    diagnosed: np.ndarray,
    codes: tuple[str, ...],
    share: float,
    mean_count: int,
    days_per_ddd: float,
) -> pl.DataFrame:
    """Purchases in order of person and day, as if nobody died: use says nothing of health."""
    counts = rng.geometric(1 / mean_count, len(diagnosed)) * (rng.random(len(diagnosed)) < share)
    person = np.repeat(np.arange(len(diagnosed)), counts)
    ddd = rng.choice([28.0, 50.0, 100.0], len(person), p=[0.3, 0.3, 0.4])
    pause = (rng.random(len(person)) < 0.05) * rng.exponential(300, len(person))
    wait = np.ceil(ddd * days_per_ddd * rng.uniform(0.7, 1.5, len(person)) + pause)
    elapsed = np.cumsum(wait) - wait
    first_row = np.repeat(np.cumsum(counts) - counts, counts)
    start = diagnosed + np.floor(rng.exponential(400, len(diagnosed)))
    day = start[person] + elapsed - elapsed[first_row]
    atc = pl.Series(codes).gather(person % len(codes))
    return pl.DataFrame({"person": person, "day": day, "atc": atc, "ddd": ddd})


def _diagnoses(
    rng: np.random.Generator, diagnosed: np.ndarray, codes: tuple[str, ...], rate: float
) -> pl.DataFrame:
    start = diagnosed - 3 * 365
    counts = rng.poisson(rate * (_END_DAY - start) / DAYS_PER_YEAR)
    person = np.repeat(np.arange(len(diagnosed)), counts)
    icd10 = pl.Series(codes).gather(rng.integers(0, len(codes), len(person)))
    day = rng.integers(start[person], _END_DAY)
    return pl.DataFrame({"person": person, "day": day, "icd10": icd10})


def _deaths(
    rng: np.random.Generator,
    born: np.ndarray,
    diagnosed: np.ndarray,
    is_male: np.ndarray,
    metformin: pl.DataFrame,
) -> np.ndarray:
    """Days of death, or infinity, by thinning a Gompertz process whose rate is above everyone's."""
    # On one axis with a stretch for each person, one search finds everyone's latest purchase.
    bought = np.append(-1, (metformin["person"] * _DAYS_PER_PERSON + metformin["day"]).to_numpy())
    runs_out = bought + np.append(0, metformin["ddd"].to_numpy() + truth.METFORMIN_GRACE_DAYS)
    died = np.full(len(born), np.inf)
    alive, now = np.arange(len(born)), diagnosed.astype(float)

    def age_and_period() -> tuple[np.ndarray, np.ndarray]:
        return (now - born[alive]) / DAYS_PER_YEAR, EPOCH_YEAR + now / DAYS_PER_YEAR

    while len(alive):
        ceiling = np.exp(truth.log_death_rate_ceiling(*age_and_period()))
        wait = np.log1p(truth.CEILING_SLOPE * rng.exponential(size=len(alive)) / ceiling)
        now = now + wait / truth.CEILING_SLOPE * DAYS_PER_YEAR
        alive, now = alive[now < _END_DAY], now[now < _END_DAY]
        place = alive * _DAYS_PER_PERSON + now
        is_covered = place < runs_out[np.searchsorted(bought, place, side="right") - 1]
        chance = np.exp(
            truth.log_death_rate(*age_and_period())
            - truth.log_death_rate_ceiling(*age_and_period())
        )
        chance *= truth.MALE_RATE_RATIO ** is_male[alive] * truth.METFORMIN_RATE_RATIO**is_covered
        dies = rng.random(len(alive)) < chance
        died[alive[dies]] = np.floor(now[dies])
        alive, now = alive[~dies], now[~dies]
    return died
