"""Nested case-control samples, conditional logistic regression, effects and ROC curves."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.casecontrol.conditional import ConditionalLogisticFit, fit_conditional_logistic
    from lexisflow.casecontrol.discrimination import Roc, roc
    from lexisflow.casecontrol.exposure_effects import Effects, effects, matched_effects
    from lexisflow.casecontrol.sampling import Sample, sample_controls
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "ConditionalLogisticFit",
    "Effects",
    "Roc",
    "Sample",
    "effects",
    "fit_conditional_logistic",
    "matched_effects",
    "roc",
    "sample_controls",
]
