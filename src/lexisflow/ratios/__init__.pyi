from .censored import censored_risk_ratio as censored_risk_ratio
from .clustered import (
    ClusterFit as ClusterFit,
    clustered_rate_ratio as clustered_rate_ratio,
    fit_clusters as fit_clusters,
    risk_ratio_of_logits as risk_ratio_of_logits,
)
from .confounding import e_value as e_value
from .estimate import RatioEstimate as RatioEstimate
from .matched import matched_risk_ratio as matched_risk_ratio, pair_table as pair_table
from .pooling import mantel_haenszel as mantel_haenszel
from .rate import rate_ratio as rate_ratio
from .risk import risk_ratio as risk_ratio
from .tables import (
    TwoByTwo as TwoByTwo,
    risk_difference as risk_difference,
    two_by_two as two_by_two,
)
from .weighted import (
    risks_at_horizons as risks_at_horizons,
    weighted_rate_ratio as weighted_rate_ratio,
)
