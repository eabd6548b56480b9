"""Rate ratios, risk ratios and prevented fractions. The exposed are compared with the reference."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.ratios.censored import censored_risk_ratio
    from lexisflow.ratios.clustered import (
        ClusterFit,
        clustered_rate_ratio,
        fit_clusters,
        risk_ratio_of_logits,
    )
    from lexisflow.ratios.estimate import RatioEstimate
    from lexisflow.ratios.matched import matched_risk_ratio, pair_table
    from lexisflow.ratios.pooling import mantel_haenszel
    from lexisflow.ratios.rate import rate_ratio
    from lexisflow.ratios.risk import risk_ratio
    from lexisflow.ratios.tables import TwoByTwo, risk_difference, two_by_two
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "ClusterFit",
    "RatioEstimate",
    "TwoByTwo",
    "censored_risk_ratio",
    "clustered_rate_ratio",
    "fit_clusters",
    "mantel_haenszel",
    "matched_risk_ratio",
    "pair_table",
    "rate_ratio",
    "risk_difference",
    "risk_ratio",
    "risk_ratio_of_logits",
    "two_by_two",
]
