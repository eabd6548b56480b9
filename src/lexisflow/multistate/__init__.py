"""State probabilities, competing risks, simulation and years of life lost."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.multistate.fine_gray import FineGrayFit, fit_fine_gray
    from lexisflow.multistate.interval_censored import IntervalCensoredFit, fit_interval_censored
    from lexisflow.multistate.lifetime import life_table, survival_curves, years_of_life_lost
    from lexisflow.multistate.nonparametric import (
        StateProbabilities,
        TransitionProbabilities,
        aalen_johansen,
        transition_probabilities,
    )
    from lexisflow.multistate.occupancy import StateCounts, state_counts
    from lexisflow.multistate.risks import CumulativeRisks, cumulative_risks
    from lexisflow.multistate.simulation import simulate
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "CumulativeRisks",
    "FineGrayFit",
    "IntervalCensoredFit",
    "StateCounts",
    "StateProbabilities",
    "TransitionProbabilities",
    "aalen_johansen",
    "cumulative_risks",
    "fit_fine_gray",
    "fit_interval_censored",
    "life_table",
    "simulate",
    "state_counts",
    "survival_curves",
    "transition_probabilities",
    "years_of_life_lost",
]
