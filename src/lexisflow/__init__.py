"""Follow-up, drug exposure, rate tables and rate models for national health registers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.workflow import snakefile

if TYPE_CHECKING:
    from lexisflow import apc, casecontrol, followup, multistate, plots, rates, ratios
    from lexisflow.followup import Lexis

__all__ = [
    "EstimationError",
    "Lexis",
    "LexisflowError",
    "apc",
    "casecontrol",
    "followup",
    "multistate",
    "plots",
    "rates",
    "ratios",
    "snakefile",
]


def __getattr__(name: str) -> Any:
    # Loading on first use keeps `import lexisflow`, and so every workflow job, quick.
    if name == "Lexis":
        return import_module("lexisflow.followup").Lexis
    if name in __all__:
        return import_module(f"lexisflow.{name}")
    raise AttributeError(f"module 'lexisflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
