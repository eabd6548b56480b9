"""Age-period-cohort and Lee-Carter models."""

from lexisflow.apc.comparison import ModelComparison, compare_models
from lexisflow.apc.geometry import centroids
from lexisflow.apc.lee_carter import LeeCarterFit, fit_lee_carter
from lexisflow.apc.model import ApcFit, fit
from lexisflow.apc.results import FitWarning

__all__ = [
    "ApcFit",
    "FitWarning",
    "LeeCarterFit",
    "ModelComparison",
    "centroids",
    "compare_models",
    "fit",
    "fit_lee_carter",
]
