"""Children who may have seizures after a vaccine, and adults who may not refill a drug."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

_START = dt.date(2015, 1, 1)
#: The days for which a child is followed, and the breaks of the risk windows.
DAYS, WINDOWS = 730, (1, 15, 43)
REFILLS, DAYS_EACH = 12, 30


def _records(person: np.ndarray, day: np.ndarray) -> pl.DataFrame:
    days = pl.Series(day + (_START - dt.date(1970, 1, 1)).days, nan_to_null=True)
    return pl.DataFrame({"id": person, "date": days.cast(pl.Int32).cast(pl.Date)})


def _sources(*dated: str) -> dict[str, Any]:
    sources = {name: {"path": f"{name}.csv", "id": "id", "date": "date"} for name in dated}
    return {"persons": {"path": "persons.csv", "id": "id"}, **sources}


@dataclass(frozen=True)
class Vaccinations:
    """Seizures are commonest at the age of vaccination, and frail children are seldom vaccinated.

    A child is followed from birth. One with a seizure has no other on that day.
    """

    name: str
    persons: int = 1200
    #: The seizures of a child on a day at the age of 1, on average and without vaccination.
    rate: float = 0.001
    #: The relative incidence in each of the WINDOWS.
    ratios: tuple[float, float] = (3, 1.5)
    recurrent: bool = True
    #: The share of seizures of which the child dies within a week.
    fatal: float = 0.0
    #: For how many days after a seizure a dose is put off.
    put_off: int = 0

    def study(self) -> dict[str, Any]:
        seizure = {"source": "seizures", "recurrent": self.recurrent, "changes_state": False}
        exit = {"column": "born", "delay": f"{DAYS - 1} days"}
        return {
            "sources": _sources("doses", "seizures"),
            "cohort": {"source": "persons", "birth": "born", "entry": "born", "exit": exit},
            "events": {"Seizure": seizure, "Dead": {"column": "died", "absorbing": True}},
        }

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        size, age = self.persons, np.arange(DAYS)
        born, frailty = rng.integers(0, 365, size), rng.gamma(2, 0.5, size)
        rate = self.rate * frailty[:, None] * np.exp(-(((age - 365) / 400) ** 2))
        lots = rng.random((size, DAYS))
        dose = rng.integers(250, 480, size)
        dose[rng.random(size) < frailty / (2 + frailty)] = 10 * DAYS
        for day in range(DAYS * bool(self.put_off)):
            is_put_off = (lots[:, day] < rate[:, day]) & (dose > day) & (dose <= day + self.put_off)
            dose[is_put_off] = day + self.put_off + 1
        window = np.searchsorted(WINDOWS, age - dose[:, None], side="right")
        child, day = np.nonzero(lots < rate * np.array([1, *self.ratios, 1])[window])
        died, kills = np.full(size, np.nan), rng.random(len(day)) < self.fatal
        np.fmin.at(died, child[kills], (day + rng.integers(0, 8, len(day)))[kills])
        given = np.flatnonzero((dose < DAYS) & ~(dose > died))
        ids = np.arange(size)
        persons = _records(ids, born).rename({"date": "born"})
        return {
            "persons": persons.with_columns(died=_records(ids, born + died)["date"]),
            "doses": _records(given, (born + dose)[given]),
            "seizures": _records(child, born[child] + day),
        }


@dataclass(frozen=True)
class Refills:
    """Each person collects each of the REFILLS with a chance of their own."""

    name: str
    persons: int = 400
    #: The parameters of the beta distribution of that chance.
    shape: tuple[float, float] = (3, 1)

    def study(self) -> dict[str, Any]:
        drug = {"source": "purchases", "method": "supply", "days": "days", "grace": "30 days"}
        return {
            "sources": _sources("purchases"),
            "cohort": {"source": "persons", "entry": str(_START), "exit": "2016-12-31"},
            "drugs": {"statin": drug},
        }

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        chance = rng.beta(*self.shape, self.persons)
        person, refill = np.nonzero(rng.random((self.persons, REFILLS)) < chance[:, None])
        return {
            "persons": pl.DataFrame({"id": np.arange(self.persons)}),
            "purchases": _records(person, refill * DAYS_EACH).with_columns(days=DAYS_EACH),
        }


SERIES = (
    Vaccinations("vaccine"),
    Vaccinations("harmless vaccine", ratios=(1, 1)),
    Vaccinations("few seizures", persons=250),
    Vaccinations("first seizures", recurrent=False),
    Vaccinations("fatal seizures", fatal=0.3),
    Vaccinations("doses put off", put_off=28),
)
REFILLED = (Refills("refills"), Refills("few refills", persons=25))
