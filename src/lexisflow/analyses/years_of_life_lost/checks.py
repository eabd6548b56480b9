"""Whether the data bear out the model of years lost: its splines, and mortality by age alone."""

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.words import counted

DEATHS = "lex_deaths"
#: Deaths within so many days of the disease's onset are deaths at onset.
ONSET_DAYS = 30
#: An excess of them matters if they are this many times those expected, and it makes up this
#: share of the deaths with the disease.
_TIMES_EXPECTED, _SHARE_OF_DEATHS = 1.5, 0.02
_CHANCE = 0.001
#: Modelled years are far from the counted ones if off by this share, and by this many years.
_SHARE, _YEARS = 0.05, 0.1


def onset_cautions(
    ill: pl.DataFrame, is_early: pl.Expr, by: list[str], disease: str
) -> list[Caution]:
    """A caution if many more die at onset than at the same ages later in the disease."""
    from scipy.special import pdtrc

    # Where few have had the disease for long, the rate of all is the safer yardstick.
    rate = pl.col(DEATHS).sum().over(by) / pl.col("person_years").sum().over(by)
    early = ill.with_columns(lex_expected=rate * pl.col("person_years")).filter(is_early)
    deaths, expected = early.select(DEATHS, "lex_expected").fill_nan(0).sum().row(0)
    is_many = deaths > _TIMES_EXPECTED * expected
    is_many &= deaths - expected > _SHARE_OF_DEATHS * ill[DEATHS].to_numpy().sum()
    if not (is_many and pdtrc(deaths - 1, expected) < _CHANCE):
        return []
    meaning = (
        "The model spreads them over all time with the disease. So it tends to understate the "
        "years lost by a new case, and to overstate those lost by one who survived the onset."
    )
    found = (
        f"There are {counted(deaths, 'death')} within {ONSET_DAYS} days of {disease}, where "
        f"mortality with the disease gives {expected:,.1f}."
    )
    released = f"There is an excess of deaths just after {disease}."
    return [Caution(f"{found} {meaning}", f"{released} {meaning}", is_main=True)]


def counted_rates(
    modelled: np.ndarray, events: np.ndarray, person_years: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each band's events per person-year, and then those that chance gives if the model is right.

    `modelled` is as from `sampled_rates`. It stands in for a band without follow-up.
    """
    fitted, time = modelled[:, :1], person_years[:, None]
    drawn = rng.poisson((fitted * time).clip(0, 1e12), (len(events), modelled.shape[1] - 1))
    counts = np.column_stack([events, drawn])
    return np.where(time > 0, counts / np.where(time > 0, time, 1), fitted)


def misfit(modelled: np.ndarray, by_count: np.ndarray) -> np.ndarray:
    """How far the modelled years are from those by `counted_rates`, or 0 if near, or perhaps so."""
    found, by_chance = by_count[:, 0], by_count[:, 1:]
    distance = np.abs(found - modelled)
    is_beyond_chance = (found < by_chance.min(axis=1)) | (found > by_chance.max(axis=1))
    is_beyond_chance &= distance > 3 * by_chance.std(axis=1)
    is_far = distance > np.maximum(_SHARE * np.abs(found), _YEARS)
    return np.where(is_far & is_beyond_chance, distance, 0)
