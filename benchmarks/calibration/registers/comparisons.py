"""Treatments that go most often to those at highest risk: two drugs, and a vaccine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

_YEAR, _START = 365.25, 16436  # 2015-01-01
_STEPS = 400


@dataclass(frozen=True)
class Target:
    """The persons in whom an effect is estimated, in kinds whose rates are constant."""

    #: Each kind's share, its rates of MI if exposed and if not, and its rate of death.
    share: np.ndarray
    rates: np.ndarray
    death: np.ndarray
    years: float
    #: The share of each kind that is not yet censored, at each of the `times`.
    uncensored: np.ndarray

    @staticmethod
    def times(years: float) -> np.ndarray:
        return (np.arange(_STEPS) + 0.5) * years / _STEPS

    @property
    def risk_ratio(self) -> float:
        leaving = self.rates + self.death
        exposed, other = (self.rates / leaving * -np.expm1(-leaving * self.years)) @ self.share
        return exposed / other

    @property
    def rate_ratio(self) -> float:
        cases, at_risk = self._expected()
        exposed, other = cases.sum(axis=1) / at_risk.sum(axis=1)
        return exposed / other

    @property
    def hazard_ratio(self) -> float:
        """The root of Cox's score equation, with expected cases and risk sets."""
        cases, (exposed, other) = self._expected()

        def score(ratio: float) -> float:
            return np.sum(
                cases[0] - cases.sum(axis=0) * ratio * exposed / (ratio * exposed + other)
            )

        return brentq(score, 0.01, 100)

    def _expected(self) -> tuple[np.ndarray, np.ndarray]:
        """The cases and the persons at risk, by arm and time."""
        free = np.exp(-(self.rates + self.death)[..., None] * self.times(self.years))
        at_risk = self.share[:, None] * self.uncensored * free
        return (self.rates[..., None] * at_risk).sum(axis=1), at_risk.sum(axis=1)


def _dates(days: np.ndarray) -> pl.Series:
    known = np.where(days < 20 * _YEAR, np.floor(days) + _START, np.nan)
    return pl.Series(known, nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def _study(design: Mapping[str, Any], **cohort: object) -> dict[str, Any]:
    return {
        "sources": {"persons": {"path": "persons.csv", "id": "id"}},
        "cohort": {"source": "persons", "covariates": ["ill"], **cohort},
        "events": {
            "MI": {"column": "mi", "changes_state": False},
            "Dead": {"column": "died", "absorbing": True},
        },
        "design": design,
        "tables": {"arms": {"outcome": "MI", "by": ["arm"]}},
    }


@dataclass(frozen=True)
class TwoDrugs:
    """The drug helps the ill most, so that each kind of weights has a truth of its own."""

    name: str
    #: The design's `weights` or `match`.
    adjustment: Mapping[str, Any] = field(default_factory=dict)
    persons: int = 4000
    horizon: str = "2 years"
    share_ill: float = 0.3
    #: Emigrations per person-year.
    leaving: float = 0.1

    @staticmethod
    def score(age: np.ndarray, ill: np.ndarray) -> np.ndarray:
        return expit(-2.1 + 0.04 * (age - 65) + 1.2 * ill)

    @staticmethod
    def rates(age: np.ndarray, ill: np.ndarray) -> np.ndarray:
        """Of MI if exposed, of MI if not, and of death, by the age at entry."""
        mi = 0.06 * np.exp(0.04 * (age - 65)) * 3.0**ill
        return np.array([mi * np.where(ill, 0.5, 0.8), mi, 0.03 * np.exp(0.08 * (age - 65))])

    @property
    def target(self) -> Target:
        """Without adjustment it is everyone. Matching finds a comparator for nearly all."""
        age, ill = np.tile(np.arange(50.25, 80, 0.5), 2), np.repeat([0, 1], 60)
        e, rates = self.score(age, ill), self.rates(age, ill)
        weights = "att" if "match" in self.adjustment else self.adjustment.get("weights", "ate")
        share = np.where(ill, self.share_ill, 1 - self.share_ill)
        share = share * {"ate": 1, "att": e, "overlap": e * (1 - e)}[weights]
        return Target(share, rates[:2], rates[2], 2, np.exp(-self.leaving * Target.times(2)))

    def study(self) -> dict[str, Any]:
        design = {
            "exposed": {"where": {"drug": "new"}},
            "comparator": {"where": {"drug": "old"}},
            "follow_up": "intention_to_treat",
            "max_follow_up": self.horizon,
            "propensity": "entry_age + ill",
        }
        exit = ["emigrated", "2024-12-31"]
        return _study({**design, **self.adjustment}, birth="born", entry="began", exit=exit)

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        size = self.persons
        age, ill = rng.uniform(50, 80, size), rng.random(size) < self.share_ill
        exposed, began = rng.random(size) < self.score(age, ill), rng.integers(0, 1000, size)
        treated, untreated, death = self.rates(age, ill)
        rates = {"mi": np.where(exposed, treated, untreated), "died": death}
        rates["emigrated"] = np.full(size, self.leaving)
        days = {name: began + rng.exponential(_YEAR / rate) for name, rate in rates.items()}
        days["mi"][days["mi"] > days["died"]] = np.inf
        days |= {"born": began - age * _YEAR, "began": began}
        persons = {"id": np.arange(size), "ill": ill, "drug": np.where(exposed, "new", "old")}
        return {"persons": pl.DataFrame(persons | {x: _dates(day) for x, day in days.items()})}


@dataclass(frozen=True)
class Campaign:
    """A year in which the ill are vaccinated first. The vaccine works from the start of its day."""

    name: str
    comparators: int
    persons: int = 4000
    horizon: str = "180 days"
    share_ill: float = 0.3
    ratio: float = 0.4
    #: Per person-year, among the well and among the ill.
    vaccinations: tuple[float, float] = (0.7, 2.0)
    cases: tuple[float, float] = (0.15, 0.45)

    @property
    def target(self) -> Target:
        """The vaccinated. A pair ends with the year, or when its comparator is vaccinated."""
        pace, rate, years = np.array(self.vaccinations), np.array(self.cases), 180 / _YEAR
        times, leaving = Target.times(years), (pace + rate)[:, None]
        in_time = -np.expm1(-leaving * (1 - np.append(0, times)))
        share = (
            np.array([1 - self.share_ill, self.share_ill]) * pace / (pace + rate) * in_time[:, 0]
        )
        uncensored = in_time[:, 1:] / in_time[:, :1] * np.exp(-pace[:, None] * times)
        return Target(share, np.array([self.ratio * rate, rate]), np.zeros(2), years, uncensored)

    def study(self) -> dict[str, Any]:
        design = {
            "exposed": {"source": "doses"},
            "comparator": "not_yet_exposed",
            "follow_up": "on_treatment",
            "max_follow_up": self.horizon,
            "match": {"comparators": self.comparators, "exact": ["ill"]},
        }
        criteria = [{"name": "Earlier MI", "exclude": {"event": "MI"}}]
        study = _study(design, entry="2015-01-01", exit="2015-12-31", criteria=criteria)
        study["sources"]["doses"] = {"path": "doses.csv", "id": "id", "date": "date"}
        del study["events"]["Dead"]
        return study

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        ill, ids = (rng.random(self.persons) < self.share_ill).astype(int), np.arange(self.persons)
        dose = np.floor(rng.exponential(_YEAR / np.array(self.vaccinations)[ill]))
        mi = rng.exponential(_YEAR / np.array(self.cases)[ill])
        mi = np.where(mi < dose, mi, dose + (mi - dose) / self.ratio)
        return {
            "persons": pl.DataFrame({"id": ids, "ill": ill == 1, "mi": _dates(mi)}),
            "doses": pl.DataFrame({"id": ids, "date": _dates(dose)}).drop_nulls(),
        }


CRUDE = TwoDrugs("two drugs, crude")
ADJUSTED = (
    TwoDrugs("ATE weights", {"weights": "ate"}),
    TwoDrugs("ATT weights", {"weights": "att"}),
    TwoDrugs("overlap weights", {"weights": "overlap"}),
    TwoDrugs("score matching", {"match": {"comparators": 1, "caliper": 0.2}}),
    Campaign("risk sets", comparators=3),
)
