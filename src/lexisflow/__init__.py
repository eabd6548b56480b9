"""Follow-up, drug exposure, rate tables and rate models for national health registers."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow import apc, casecontrol, followup, multistate, plots, rates, ratios
    from lexisflow.core.errors import EstimationError, LexisflowError
    from lexisflow.core.notes import LexisflowWarning
    from lexisflow.core.results import ChiSquaredTest, Result, ResultTable
    from lexisflow.core.workflow import snakefile
    from lexisflow.followup.lexis import Lexis
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "ChiSquaredTest",
    "EstimationError",
    "Lexis",
    "LexisflowError",
    "LexisflowWarning",
    "Result",
    "ResultTable",
    "apc",
    "casecontrol",
    "followup",
    "multistate",
    "plots",
    "rates",
    "ratios",
    "snakefile",
]
