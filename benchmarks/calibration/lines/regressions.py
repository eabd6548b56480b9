"""The comparisons of the exposed with the others that follow each person."""

import numpy as np
import polars as pl
from scipy.optimize import brentq

from ..catalogue import Analysed, Estimand, Line
from ..registers.illness_death import USUAL, IllnessDeath

_GROUPS = {"outcome": "MI", "exposure": "group", "reference": "control"}


def _exposed(truth: float) -> list[Estimand]:
    return [Estimand("ratio", truth, "levels", {"value": "exposed"}, is_ratio=True)]


def cox(register: IllnessDeath) -> Analysed:
    formula = "group" if register.scale == "age" else "group + entry_age"
    settings = {"to": "MI", "scale": register.scale, "formula": formula}
    return Analysed(settings, _exposed(register.rate_ratio))


def case_control(register: IllnessDeath) -> Analysed:
    settings = _GROUPS | ({"scale": "age"} if register.scale == "age" else {})
    return Analysed(settings, [Estimand("ratio", register.rate_ratio, "estimates", is_ratio=True)])


def risk_ratio(register: IllnessDeath) -> Analysed:
    """At 5 years, by when some are censored. Half of the persons are exposed."""
    within = register.expected.filter(pl.col("since_entry") < 5)
    control, exposed = within.group_by("exposed").sum().sort("exposed")["mi"]
    ratio = Estimand("ratio at 5 years", exposed / control, "estimates", is_ratio=True)
    return Analysed({**_GROUPS, "horizon": "5 years"}, [ratio])


def fine_gray(register: IllnessDeath) -> Analysed:
    """The subdistribution hazards are not quite proportional, so the truth is their mean ratio.

    That is the root of the score equation with expected events and risk sets.
    """
    steps = (
        register.expected.group_by("exposed", "since_entry")
        .agg(pl.sum("mi"), seen=pl.mean("is_seen"))
        .sort("exposed", "since_entry")
    )
    mi, seen = (steps[name].to_numpy().reshape(2, -1) for name in ("mi", "seen"))
    control, exposed = 0.5 - mi.cumsum(axis=1) + mi / 2

    def score(ratio: float) -> float:
        share = ratio * exposed / (control + ratio * exposed)
        return float(np.sum(seen[0] * (mi[1] - share * mi.sum(axis=0))))

    return Analysed({"outcome": "MI", "formula": "group"}, _exposed(brentq(score, 0.1, 10)))


LINES = [
    Line("cox", cox, USUAL),
    Line("case_control", case_control, USUAL),
    Line("risk_ratio", risk_ratio, USUAL),
    Line("fine_gray", fine_gray, USUAL),
]
