"""The case series, and adherence."""

import math

from scipy.stats import betabinom

from ..catalogue import Analysed, Estimand, Line
from ..registers.treatments import (
    DAYS_EACH,
    REFILLED,
    REFILLS,
    SERIES,
    WINDOWS,
    Refills,
    Vaccinations,
)


def sccs(register: Vaccinations) -> Analysed:
    settings = {"outcome": "Seizure", "exposed": {"source": "doses"}, "windows": WINDOWS}
    settings["split"] = {"age": {"from": 0, "to": 2, "by": 0.125}}
    ratio = Estimand("days 1 to 14", register.ratios[0], "estimates", {"window": "1"}, True)
    return Analysed(settings, [ratio])


def adherence(register: Refills) -> Analysed:
    collected = betabinom(REFILLS, *register.shape)
    return Analysed(
        {"drug": "statin", "horizon": f"{REFILLS * DAYS_EACH} days"},
        [
            Estimand("mean", collected.mean() / REFILLS, "mean"),
            Estimand("share adherent", collected.sf(math.ceil(0.8 * REFILLS) - 1), "share"),
        ],
    )


LINES = [Line("sccs", sccs, SERIES), Line("adherence", adherence, REFILLED)]
