"""State probabilities, competing risks, simulation and years of life lost."""

from lexisflow.multistate.interval_censored import IntervalCensoredFit, fit_interval_censored
from lexisflow.multistate.lifetime import (
    LifeTable,
    life_table,
    survival_curves,
    years_of_life_lost,
)
from lexisflow.multistate.nonparametric import (
    StateProbabilities,
    TransitionProbabilities,
    aalen_johansen,
    transition_probabilities,
)
from lexisflow.multistate.occupancy import StateCounts, state_counts
from lexisflow.multistate.regression import FineGrayFit, fine_gray
from lexisflow.multistate.risks import CumulativeRisks, cumulative_risks
from lexisflow.multistate.simulation import simulate

__all__ = [
    "CumulativeRisks",
    "FineGrayFit",
    "IntervalCensoredFit",
    "LifeTable",
    "StateCounts",
    "StateProbabilities",
    "TransitionProbabilities",
    "aalen_johansen",
    "cumulative_risks",
    "fine_gray",
    "fit_interval_censored",
    "life_table",
    "simulate",
    "state_counts",
    "survival_curves",
    "transition_probabilities",
    "years_of_life_lost",
]
