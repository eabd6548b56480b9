"""Patients who die at the population's rate plus an excess that rises with age at diagnosis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

YEAR = 365.25
AGES, FIRST, END = (50, 85), 2005, 2015
#: The yearly rise with age of the population's log rate.
SLOPE = 0.09
#: The rate of relapse, which does not change mortality.
RELAPSE_RATE = 0.1


@dataclass(frozen=True)
class Patients:
    """They are diagnosed evenly over AGES and from FIRST to END, and are followed until END."""

    name: str
    persons: int = 1500
    #: The excess rate of those diagnosed at 70.
    excess: float = 0.1
    #: The share who die of the disease on the day of diagnosis.
    on_entry_day: float = 0.0

    def study(self) -> dict[str, Any]:
        return {
            "sources": {
                "persons": {"path": "persons.csv", "id": "id"},
                "life": {"path": "life.csv"},
            },
            "cohort": {
                "source": "persons",
                "birth": "born",
                "entry": "entered",
                "exit": f"{END - 1}-12-31",
            },
            "events": {
                "Relapse": {"column": "relapse"},
                "Dead": {"column": "died", "absorbing": True},
            },
        }

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        age, period = rng.uniform(*AGES, self.persons), rng.uniform(FIRST, END, self.persons)
        other, own, relapse = rng.exponential(size=(3, self.persons))
        with np.errstate(divide="ignore"):
            died = np.minimum(
                np.log1p(SLOPE * other / _mortality(age)) / SLOPE, own / self._excess(age)
            )
        died[rng.random(self.persons) < self.on_entry_day] = 0

        def dates(years: np.ndarray | float) -> pl.Series:
            days = np.floor((period + years - 1970) * YEAR)
            return pl.Series(days).cast(pl.Int32).cast(pl.Date)

        persons = {"id": np.arange(1, self.persons + 1), "born": dates(-age), "entered": dates(0)}
        persons |= {"relapse": dates(relapse / RELAPSE_RATE), "died": dates(died)}
        ages = np.arange(111)
        life = pl.DataFrame({"age": ages, "rate": _mortality(ages + 0.5)})
        return {"persons": pl.DataFrame(persons), "life": life}

    def net_survival(self, years: float, ages: tuple[float, float] = AGES) -> float:
        """That of the patients diagnosed at `ages`."""
        excess = self._excess(_middles(*ages))
        return (1 - self.on_entry_day) * float(np.exp(-years * excess).mean())

    def prevalence(self, within: float) -> float:
        """The share of those alive at END who had their relapse in the last years."""
        age, time = np.meshgrid(_middles(*AGES), _middles(0, END - FIRST))
        alive = np.exp(-self._excess(age) * time - _mortality(age) * np.expm1(SLOPE * time) / SLOPE)
        ill = np.exp(-RELAPSE_RATE * (time - within).clip(0)) - np.exp(-RELAPSE_RATE * time)
        return float(np.average(ill, weights=alive))

    def _excess(self, age: np.ndarray) -> np.ndarray:
        return self.excess * np.exp(0.04 * (age - 70))


def _mortality(age: np.ndarray) -> np.ndarray:
    return 0.02 * np.exp(SLOPE * (age - 70))


def _middles(start: float, stop: float) -> np.ndarray:
    return start + (stop - start) * (np.arange(200) + 0.5) / 200


PATIENTS = [
    Patients("patients"),
    Patients("no excess mortality", excess=0),
    Patients("deaths at diagnosis", on_entry_day=0.05),
    Patients("few patients", persons=300),
]
