"""Nested case-control samples, conditional logistic regression, effects and ROC curves."""

from lexisflow.casecontrol.conditional import ConditionalFit, conditional_logistic
from lexisflow.casecontrol.discrimination import Roc, roc
from lexisflow.casecontrol.exposure_effects import Effects, effects, matched_effects
from lexisflow.casecontrol.sampling import Sample, sample_controls

__all__ = [
    "ConditionalFit",
    "Effects",
    "Roc",
    "Sample",
    "conditional_logistic",
    "effects",
    "matched_effects",
    "roc",
    "sample_controls",
]
