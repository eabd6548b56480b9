"""The analyses that give probabilities and expected years."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.linalg import expm

from ..catalogue import Analysed, Estimand, Line
from ..registers.illness_death import DELAYED, EFFECT, ENTRY_DAY, FEW, NO_EFFECT, TIED, IllnessDeath

_TIMES = {"since_entry": [0, 1, 5], "age": [55, 60, 70]}
_WHEN = {"since_entry": "year {}", "age": "age {}"}
_EVENTS = ["mi", "died_well", "died_ill"]


def _by_age(register: IllnessDeath, start: float, stop: float) -> np.ndarray:
    """From `start` to `stop`, starting well (row 0) or ill (row 1), by Kolmogorov's equations.

    The columns are the probabilities of well, ill, dead without MI and dead after it, and then the
    years lived.
    """
    ages = register.seen.filter(pl.col("age").is_between(start, stop, closed="left"))
    bands = ages.group_by(band=(4 * pl.col("age")).floor()).sum().sort("band")
    found = np.eye(5)
    for well, ill, mi, died_well, died_ill in bands.select("well", "ill", *_EVENTS).rows():
        rates = np.zeros((5, 5))
        rates[0] = [-(mi + died_well) / well, mi / well, died_well / well, 0, 1]
        rates[1] = [0, -died_ill / ill, 0, died_ill / ill, 1]
        found = found @ expm(rates / 4)
    return found[:2]


def _risks(register: IllnessDeath, time: float) -> list[float]:
    """The risks of MI, of death without it and of death after it, for those well at the start."""
    if register.scale == "age":
        _, ill, died_well, died_ill, _ = _by_age(register, _TIMES["age"][0], time)[0]
        return [ill + died_ill, died_well, died_ill]
    return list(register.expected.filter(pl.col("since_entry") < time)[_EVENTS].sum().row(0))


def _probability(register: IllnessDeath, state: str, time: float, truth: float) -> Estimand:
    name = f"{state}, {_WHEN[register.scale].format(time)}"
    return Estimand(name, truth, "estimates", {"state": state, "time": time})


def state_probabilities(register: IllnessDeath) -> Analysed:
    _, early, late = times = _TIMES[register.scale]
    mi, _, died_ill = _risks(register, late)
    return Analysed(
        {"scale": register.scale, "times": times, "initial": "Well"},
        [
            _probability(register, "Dead", early, sum(_risks(register, early)[1:])),
            _probability(register, "MI", late, mi - died_ill),
        ],
    )


def cumulative_risk(register: IllnessDeath) -> Analysed:
    _, early, late = times = _TIMES[register.scale]
    return Analysed(
        {"scale": register.scale, "times": times},
        [
            _probability(register, "Dead", early, _risks(register, early)[1]),
            _probability(register, "MI", late, _risks(register, late)[0]),
        ],
    )


def years_of_life_lost(register: IllnessDeath) -> Analysed:
    """Deaths on the day of entry belong to no age, so the truth is that of a life without them."""
    ages = [55, 75]
    well, ill = _by_age(replace(register, on_entry_day=0), *ages)[:, -1]
    truth = 0 if register.mortality_ratio == 1 else well - ill
    lost = Estimand("years lost", truth, "estimates", {"measure": "lost"})
    return Analysed({"disease": "MI", "death": "Dead", "times": ages}, [lost])


LINES = [
    # A risk has no effect to be absent, and years lost are always on the scale of age.
    Line("state_probabilities", state_probabilities, [EFFECT, ENTRY_DAY, TIED, DELAYED, FEW]),
    Line("cumulative_risk", cumulative_risk, [EFFECT, ENTRY_DAY, TIED, DELAYED, FEW]),
    Line("years_of_life_lost", years_of_life_lost, [NO_EFFECT, EFFECT, ENTRY_DAY, TIED, FEW]),
]
