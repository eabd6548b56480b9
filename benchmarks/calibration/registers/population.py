"""A population's yearly cases by age, whose rate has a known trend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

AGES, FIRST, END, HORIZON = range(50, 85, 5), 1990, 2020, 2035
#: The year at which the rates have their stated level, and at which a trend may change.
TURN = 2005


@dataclass(frozen=True)
class _Population:
    name: str
    #: In each five-year class of age, in every year.
    persons: int = 50_000

    def rate(self, age: pl.Expr, year: pl.Expr) -> pl.Expr:
        raise NotImplementedError

    def study(self) -> dict[str, Any]:
        return {"sources": {name: {"path": f"{name}.csv"} for name in ("cells", "counts")}}

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        past = self.expected.filter(pl.col("period") < END)
        return {
            "cells": past.with_columns(cases=rng.poisson(past["cases"])),
            "counts": self.expected.select("age", "period", population=self.persons),
        }

    @cached_property
    def expected(self) -> pl.DataFrame:
        """The expected `cases` of each age and year, those to come too."""
        years = pl.DataFrame({"period": range(FIRST, HORIZON + 1)})
        cells = pl.DataFrame({"age": AGES}).join(years, how="cross", maintain_order="left_right")
        cases = self.persons * self.rate(pl.col("age"), pl.col("period"))
        return cells.with_columns(cases=cases, person_years=self.persons)


@dataclass(frozen=True)
class BrokenLine(_Population):
    """The rate changes by a fixed percentage a year: one `before` TURN, and one `after`."""

    before: float = 2
    after: float = 2

    def rate(self, age: pl.Expr, year: pl.Expr) -> pl.Expr:
        percent = pl.when(year < TURN).then(self.before).otherwise(self.after)
        return 0.002 * 1.07 ** (age - 65) * (1 + percent / 100) ** (year - TURN)


@dataclass(frozen=True)
class Drifting(_Population):
    """The rate's fifth root changes by `drift` in five years, now and in the future."""

    drift: float = 0.004

    def rate(self, age: pl.Expr, year: pl.Expr) -> pl.Expr:
        return (0.29 + 0.004 * (age - 65) + self.drift * (year - TURN) / 5) ** 5


TRENDS = (
    BrokenLine("steady trend"),
    BrokenLine("clear change of trend", after=-2),
    BrokenLine("slight change of trend", after=1.2),
    BrokenLine("few cases a year", persons=700),
)
DRIFTS = (
    Drifting("rising rate"),
    Drifting("falling rate", drift=-0.004),
    Drifting("rising rate, few cases", persons=1000),
)
