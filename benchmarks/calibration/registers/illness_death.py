"""A cohort in which an exposure may raise the rate of infarction (MI), and death competes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

YEAR = 365.25
ENTRY_AGES, ENTRY_YEARS, END = (50, 70), (2005, 2012), 2015
#: The ages and years at which the rates have their stated values.
AGE, PERIOD = 60, 2010
#: The yearly rise with age of the log rates.
MI_SLOPE, DEATH_SLOPE = 0.06, 0.08
_STEP = 1 / 50


@dataclass(frozen=True)
class IllnessDeath:
    """Persons enter evenly over ENTRY_AGES and ENTRY_YEARS, and are followed until END."""

    name: str
    persons: int = 1500
    mi_rate: float = 0.02
    death_rate: float = 0.02
    #: The rate of MI in the exposed against the others.
    rate_ratio: float = 1.5
    #: The yearly change of the log rate of MI.
    drift: float = -0.04
    #: Mortality after MI against mortality before.
    mortality_ratio: float = 2.0
    #: The share who die on the day of entry without MI. As many of the unexposed die of an MI
    #: that day, and `rate_ratio` times as many of the exposed.
    on_entry_day: float = 0.0
    #: Whether everyone enters on a 1 January, and events are dated to the middle of their year.
    dated_by_year: bool = False
    #: How much the share exposed, a half on average, rises per year of age at entry.
    confounding: float = 0.0
    #: The time scale of the analyses that have one.
    scale: str = "since_entry"

    def study(self) -> dict[str, Any]:
        ages = {"from": ENTRY_AGES[0], "to": ENTRY_AGES[1] + END - ENTRY_YEARS[0]}
        cells = {"age": ages | {"by": 2}, "period": {"from": ENTRY_YEARS[0], "to": END, "by": 1}}
        return {
            "sources": {
                "persons": {"path": "persons.csv", "id": "id"},
                "reference": {"path": "reference.csv"},
            },
            "cohort": {
                "source": "persons",
                "birth": "born",
                "entry": "entered",
                "exit": f"{END - 1}-12-31",
                "state": "Well",
                "covariates": ["group"],
            },
            "events": {"MI": {"column": "mi"}, "Dead": {"column": "died", "absorbing": True}},
            "tables": {
                "main": {"outcome": "MI", "split": {"age": ages | {"by": 5}}, "by": ["group"]},
                "cells": {"outcome": "MI", "split": cells},
            },
        }

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        size = self.persons
        age, period = rng.uniform(*ENTRY_AGES, size), rng.uniform(*ENTRY_YEARS, size)
        period = np.floor(period) if self.dated_by_year else period
        exposed = rng.random(size) < self.share_exposed(age)

        def wait(rate: np.ndarray, slope: float) -> np.ndarray:
            return np.log1p(slope * rng.exponential(size=size) / rate) / slope

        mi = wait(self.mi_rate_at(age, period, exposed), MI_SLOPE + self.drift)
        died = wait(self.death_rate_at(age), DEATH_SLOPE)
        mi[mi > died] = np.nan
        later = wait(self.mortality_ratio * self.death_rate_at(age + mi), DEATH_SLOPE)
        died = np.where(np.isnan(mi), died, mi + later)
        lot, fatal = rng.random(size), self.on_entry_day * self.rate_ratio**exposed
        dies = lot < fatal + self.on_entry_day
        mi[dies], died[dies] = np.where(lot < fatal, 0, np.nan)[dies], 0
        entered = np.round((period - 1970) * YEAR - 0.1)

        def dates(years: np.ndarray, by_year: bool = False) -> pl.Series:
            years = np.floor(years) + 0.5 if by_year else years
            days = pl.Series(np.floor(entered + years * YEAR), nan_to_null=True)
            return days.cast(pl.Int32).cast(pl.Date)

        persons = {
            "id": np.arange(1, size + 1),
            "born": dates(-age),
            "entered": dates(np.zeros(size)),
            "group": pl.Series(["control", "exposed"]).gather(exposed.astype(int)),
            "mi": dates(np.where(period + mi < END, mi, np.nan), self.dated_by_year),
            "died": dates(np.where(period + died < END, died, np.nan), self.dated_by_year),
        }
        return {"persons": pl.DataFrame(persons), "reference": self.reference}

    def share_exposed(self, entry_age: np.ndarray) -> np.ndarray:
        return 0.5 + self.confounding * (entry_age - np.mean(ENTRY_AGES))

    def mi_rate_at(self, age: np.ndarray, period: Any, exposed: Any) -> np.ndarray:
        exponent = MI_SLOPE * (age - AGE) + self.drift * (period - PERIOD)
        return self.mi_rate * np.exp(exponent) * self.rate_ratio**exposed

    def death_rate_at(self, age: np.ndarray) -> np.ndarray:
        return self.death_rate * np.exp(DEATH_SLOPE * (age - AGE))

    @cached_property
    def reference(self) -> pl.DataFrame:
        """Rates of MI in five-year bands of age: those of the unexposed in the year PERIOD."""
        ages = np.arange(ENTRY_AGES[0], 85, 5)
        return pl.DataFrame({"age": ages, "rate": self.mi_rate_at(ages + 2.5, PERIOD, False)})

    @cached_property
    def expected(self) -> pl.DataFrame:
        """One person's expected follow-up, by numerical integration of the rates.

        A row is a week or so in the lives of those with one `exposed`, age at entry and date of
        entry. It has the scales at its middle, the person-years `well` and `ill` (after MI), and
        the events `mi`, `died_well` and `died_ill`. Rows go on after END, where `is_seen` is false.
        """
        years = np.arange(*ENTRY_YEARS) if self.dated_by_year else _middles(*ENTRY_YEARS, 0.2)
        exposed, entry_age, entry_period, time = np.meshgrid(
            [False, True],
            _middles(*ENTRY_AGES, 1),
            years,
            _middles(0, END - ENTRY_YEARS[0], _STEP),
            indexing="ij",
        )
        age, period = entry_age + time, entry_period + time
        to_mi, to_death = self.mi_rate_at(age, period, exposed), self.death_rate_at(age)
        fatal = self.on_entry_day * self.rate_ratio**exposed

        def staying(rate: np.ndarray) -> np.ndarray:
            return np.exp(-_STEP * (rate.cumsum(axis=-1) - rate / 2))

        well = (1 - fatal - self.on_entry_day) * staying(to_mi + to_death)
        alive = staying(self.mortality_ratio * to_death)
        onsets = _STEP * well * to_mi / alive
        ill = alive * (onsets.cumsum(axis=-1) - onsets / 2)
        is_first = time < _STEP
        amounts = {
            "well": _STEP * well,
            "ill": _STEP * ill,
            "mi": _STEP * well * to_mi + is_first * fatal,
            "died_well": _STEP * well * to_death + is_first * self.on_entry_day,
            "died_ill": _STEP * ill * self.mortality_ratio * to_death + is_first * fatal,
        }
        share = np.where(exposed, self.share_exposed(entry_age), 1 - self.share_exposed(entry_age))
        weight = share / (age.shape[1] * age.shape[2])
        keys = {"exposed": exposed, "age": age, "since_entry": time, "is_seen": period < END}
        columns = keys | {name: weight * amount for name, amount in amounts.items()}
        return pl.DataFrame({name: column.ravel() for name, column in columns.items()})

    @property
    def seen(self) -> pl.DataFrame:
        """The rows of `expected` that the register holds."""
        return self.expected.filter("is_seen")


def _middles(start: float, stop: float, step: float) -> np.ndarray:
    return start + step * (np.arange(round((stop - start) / step)) + 0.5)


NO_EFFECT = IllnessDeath("no effect", rate_ratio=1, drift=0, mortality_ratio=1)
EFFECT = IllnessDeath("effect")
ENTRY_DAY = IllnessDeath("entry-day deaths", on_entry_day=0.05)
TIED = IllnessDeath("tied dates", dated_by_year=True)
DELAYED = IllnessDeath("delayed entry", rate_ratio=1, confounding=0.03, scale="age")
FEW = IllnessDeath("few events", persons=300, mi_rate=0.005, death_rate=0.01)
USUAL = (NO_EFFECT, EFFECT, ENTRY_DAY, TIED, DELAYED, FEW)
STRONG_TREND = IllnessDeath("strong trend", persons=15_000, rate_ratio=1, drift=0.12)
LARGE = IllnessDeath("strong trend, large", persons=120_000, rate_ratio=1, drift=0.12)
