from .adherence import DaysCovered as DaysCovered, days_covered as days_covered
from .balance import covariate_balance as covariate_balance
from .comorbidity import comorbidity_index as comorbidity_index
from .matching import match_on_score as match_on_score
from .propensity import (
    PropensityScores as PropensityScores,
    propensity_scores as propensity_scores,
    propensity_weights as propensity_weights,
    score_histogram as score_histogram,
)
from .risk_sets import match_risk_sets as match_risk_sets
from .sccs import fit_sccs as fit_sccs
from .sccs_fitting import SccsFit as SccsFit
