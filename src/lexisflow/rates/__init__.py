"""Rates and their models: splines, Poisson and Cox fits, contrasts and standardisation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lexisflow.rates.bases import coding_matrix, harmonic, natural_spline, ns
    from lexisflow.rates.contrasts import (
        Estimates,
        WaldTest,
        critical_value,
        differences,
        estimates,
        wald_test,
    )
    from lexisflow.rates.cox import CoxModel, fit_cox
    from lexisflow.rates.effects import TermEffects, term_effects
    from lexisflow.rates.floating import Floated, floating_trend, floating_variances
    from lexisflow.rates.model import Model, as_model, from_coefficients
    from lexisflow.rates.poisson import RateModel, fit_poisson
    from lexisflow.rates.predictions import Cumulative, compare, cumulative_rate, predict, survival
    from lexisflow.rates.spans import (
        decurve,
        detrend,
        in_span,
        independent_columns,
        project,
        same_span,
        span_coefficients,
        thin_columns,
    )
    from lexisflow.rates.splines import NaturalSpline, knots_by_events
    from lexisflow.rates.standards import standard_population, standardised_rates
    from lexisflow.rates.tabulated import RateTable, crude_rates, ratio_of_rates, sir

__all__ = [
    "CoxModel",
    "Cumulative",
    "Estimates",
    "Floated",
    "Model",
    "NaturalSpline",
    "RateModel",
    "RateTable",
    "TermEffects",
    "WaldTest",
    "as_model",
    "coding_matrix",
    "compare",
    "critical_value",
    "crude_rates",
    "cumulative_rate",
    "decurve",
    "detrend",
    "differences",
    "estimates",
    "fit_cox",
    "fit_poisson",
    "floating_trend",
    "floating_variances",
    "from_coefficients",
    "harmonic",
    "in_span",
    "independent_columns",
    "knots_by_events",
    "natural_spline",
    "ns",
    "predict",
    "project",
    "ratio_of_rates",
    "same_span",
    "sir",
    "span_coefficients",
    "standard_population",
    "standardised_rates",
    "survival",
    "term_effects",
    "thin_columns",
    "wald_test",
]

_MODULES = (
    *("spans", "splines", "bases", "model", "contrasts", "tabulated"),
    *("standards", "poisson", "cox", "predictions", "effects", "floating"),
)


def __getattr__(name: str) -> Any:
    # Loading on first use lets a study file's formula be checked without any data library.
    if name in __all__:
        for module in _MODULES:
            if found := vars(import_module(f"{__name__}.{module}")).get(name):
                return found
    raise AttributeError(f"module 'lexisflow.rates' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
