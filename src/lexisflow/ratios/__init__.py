"""Rate ratios, risk ratios and prevented fractions. The exposed are compared with the reference."""

from lexisflow.ratios.estimate import RatioEstimate
from lexisflow.ratios.rate import rate_mantel_haenszel, rate_score
from lexisflow.ratios.risk import risk_mantel_haenszel, risk_score

__all__ = [
    "RatioEstimate",
    "rate_mantel_haenszel",
    "rate_score",
    "risk_mantel_haenszel",
    "risk_score",
]
