"""Joinpoint trends and projections."""

import polars as pl

from ..catalogue import Analysed, Estimand, Line
from ..registers.population import DRIFTS, END, FIRST, HORIZON, TRENDS, TURN, BrokenLine, Drifting


def trend(register: BrokenLine) -> Analysed:
    share = (TURN - FIRST) / (END - 1 - FIRST)
    average = (100 + register.before) ** share * (100 + register.after) ** (1 - share) - 100
    estimands = [Estimand("average percent change", average, "average", {"start": FIRST})]
    # Without a joinpoint, the one segment estimates the average, so a slight change is left out.
    if not 0 < abs(register.after - register.before) < 1:
        last = {"end": END - 1}
        estimands.append(Estimand("latest percent change", register.after, "segments", last))
    return Analysed({"source": "cells", "max_joinpoints": 2}, estimands)


def projection(register: Drifting) -> Analysed:
    """The truth goes on undamped, so the forecast is asked for without damping."""
    last = register.expected.filter(pl.col("period").is_between(HORIZON - 5, HORIZON - 1))
    truth = last.select(1000 * pl.sum("cases") / pl.sum("person_years")).item()
    settings = {
        "source": "cells",
        "split": {"period": {"from": FIRST, "to": END, "by": 5}},
        "forecast": {"source": "counts"},
        "damping": 0,
    }
    row = {"period": HORIZON - 5}
    return Analysed(settings, [Estimand("rate in 15 years", truth, "estimates", row)])


LINES = [Line("trend", trend, TRENDS), Line("projection", projection, DRIFTS)]
