from .fine_gray import FineGrayFit as FineGrayFit, fit_fine_gray as fit_fine_gray
from .interval_censored import (
    IntervalCensoredFit as IntervalCensoredFit,
    fit_interval_censored as fit_interval_censored,
)
from .lifetime import (
    life_table as life_table,
    survival_curves as survival_curves,
    years_of_life_lost as years_of_life_lost,
)
from .nonparametric import (
    StateProbabilities as StateProbabilities,
    TransitionProbabilities as TransitionProbabilities,
    aalen_johansen as aalen_johansen,
    transition_probabilities as transition_probabilities,
)
from .occupancy import StateCounts as StateCounts, state_counts as state_counts
from .risks import CumulativeRisks as CumulativeRisks, cumulative_risks as cumulative_risks
from .simulation import simulate as simulate
