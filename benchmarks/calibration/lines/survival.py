"""Net survival and prevalence."""

import math

from ..catalogue import Analysed, Estimand, Line
from ..registers.patients import END, PATIENTS, Patients

_NET = {"death": "Dead", "match": "age", "reference_rates": {"source": "life", "rate": "rate"}}


def cohort_approach(register: Patients) -> Analysed:
    estimands = [
        Estimand(f"year {time}", register.net_survival(time), "estimates", {"time": time})
        for time in (1, 5)
    ]
    return Analysed(_NET | {"times": [0, 1, 5]}, estimands)


def period_approach(register: Patients) -> Analysed:
    truth = 0.4 * register.net_survival(5, (50, 70)) + 0.6 * register.net_survival(5, (70, 85))
    standard = {"ages": [50, 70], "weights": [4, 6]}
    return Analysed(
        _NET | {"times": [0, 5], "standard": standard, "split": {"period": [END - 5, END]}},
        [Estimand("year 5, period, standardised", truth, "estimates")],
    )


def prevalence(register: Patients) -> Analysed:
    durations = {"2 years": 2, "total": math.inf}
    return Analysed(
        {"disease": "Relapse", "times": END, "within": list(durations.values())},
        [
            Estimand(name, register.prevalence(years), "estimates", {"within": years})
            for name, years in durations.items()
        ],
    )


LINES = [
    Line("net_survival", cohort_approach, PATIENTS),
    Line("net_survival", period_approach, PATIENTS),
    Line("prevalence", prevalence, PATIENTS),
]
