from .conditional import (
    ConditionalLogisticFit as ConditionalLogisticFit,
    fit_conditional_logistic as fit_conditional_logistic,
)
from .discrimination import Roc as Roc, roc as roc
from .exposure_effects import (
    Effects as Effects,
    effects as effects,
    matched_effects as matched_effects,
)
from .sampling import Sample as Sample, sample_controls as sample_controls
