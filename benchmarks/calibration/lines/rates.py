"""The analyses of tables."""

import math

import numpy as np
import polars as pl

from ..catalogue import Analysed, Estimand, Line
from ..registers.illness_death import (
    AGE,
    EFFECT,
    ENTRY_DAY,
    FEW,
    LARGE,
    NO_EFFECT,
    PERIOD,
    STRONG_TREND,
    USUAL,
    IllnessDeath,
)

_MAIN, _CELLS = {"table": "main", "to": "MI"}, {"table": "cells", "to": "MI"}
_RATE = pl.sum("mi") / pl.sum("well")
_BAND = (pl.col("age") // 5 * 5).cast(int)
#: The European standard population of 2013, at the register's ages.
_STANDARD = {"ages": list(range(50, 85, 5)), "weights": [7000, 6500, 6000, 5500, 5000, 4000, 0]}


def rates(register: IllnessDeath) -> Analysed:
    truth = 1000 * register.seen.select(_RATE).item()
    return Analysed(_MAIN, [Estimand("rate per 1,000", truth, "estimates")])


def standardised_rates(register: IllnessDeath) -> Analysed:
    by_age = register.seen.group_by(_BAND).agg(_RATE).sort("age")["mi"]
    truth = 1000 * float(np.average(by_age, weights=_STANDARD["weights"][:-1]))
    settings = {**_MAIN, "standard": _STANDARD}
    return Analysed(settings, [Estimand("rate per 1,000", truth, "estimates")])


def sir(register: IllnessDeath) -> Analysed:
    rows = register.seen.with_columns(_BAND).join(register.reference, on="age")
    truth = rows.select(pl.sum("mi") / pl.col("well").dot("rate")).item()
    settings = {**_MAIN, "match": "age", "reference_rates": {"source": "reference", "rate": "rate"}}
    return Analysed(settings, [Estimand("ratio", truth, "estimates")])


def rate_ratio(register: IllnessDeath) -> Analysed:
    control, exposed = register.seen.group_by("exposed").agg(_RATE).sort("exposed")["mi"]
    truths = {"score": exposed / control, "mantel_haenszel": register.rate_ratio}
    names = {"score": "crude ratio", "mantel_haenszel": "adjusted ratio"}
    return Analysed(
        {**_MAIN, "exposure": "group", "reference": "control", "strata": "age"},
        [Estimand(names[x], truths[x], "estimates", {"method": x}, is_ratio=True) for x in names],
    )


def poisson(register: IllnessDeath) -> Analysed:
    ratio = Estimand("ratio", register.rate_ratio, "levels", {"value": "exposed"}, is_ratio=True)
    return Analysed({**_MAIN, "formula": "group + age"}, [ratio])


def apc(register: IllnessDeath) -> Analysed:
    drift = Estimand("net drift", math.exp(register.drift), "net_drift", is_ratio=True)
    return Analysed(_CELLS, [drift])


def lee_carter(register: IllnessDeath) -> Analysed:
    period = PERIOD + 3.5
    truth = math.exp(register.drift * (period - PERIOD))
    effect = Estimand("period effect", truth, "period", {"period": period}, is_ratio=True)
    # The drift is the same at all ages.
    multiplier = Estimand("multiplier", 1, "period_multiplier", {"age": AGE + 9})
    return Analysed({**_CELLS, "ref_age": AGE, "ref_period": PERIOD}, [effect, multiplier])


LINES = [
    Line("rates", rates, USUAL),
    Line("standardised_rates", standardised_rates, USUAL),
    Line("sir", sir, USUAL),
    Line("rate_ratio", rate_ratio, USUAL),
    Line("poisson", poisson, USUAL),
    # These fits are slow, and a table by age always has delayed entry.
    Line("apc", apc, [NO_EFFECT, EFFECT, ENTRY_DAY, FEW]),
    Line("lee_carter", lee_carter, [EFFECT, STRONG_TREND, LARGE]),
]
