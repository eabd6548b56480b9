"""Age-period-cohort and Lee-Carter models."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.apc.comparison import ModelComparison, compare_models
    from lexisflow.apc.geometry import centroids
    from lexisflow.apc.lee_carter import LeeCarterFit, fit_lee_carter
    from lexisflow.apc.model import ApcFit, fit_apc
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "ApcFit",
    "LeeCarterFit",
    "ModelComparison",
    "centroids",
    "compare_models",
    "fit_apc",
    "fit_lee_carter",
]
