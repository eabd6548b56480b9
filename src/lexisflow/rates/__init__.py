"""Rates and their models: splines, Poisson and Cox fits, contrasts and standardisation."""

from typing import TYPE_CHECKING

from lexisflow.core.lazy import lazy_exports

if TYPE_CHECKING:
    from lexisflow.core.results import critical_value
    from lexisflow.rates.cox import CoxFit, fit_cox
    from lexisflow.rates.formula.bases import coding_matrix, harmonic, natural_spline, ns
    from lexisflow.rates.formula.spans import (
        decurve,
        detrend,
        in_span,
        independent_columns,
        project,
        same_span,
        span_coefficients,
        thin_columns,
    )
    from lexisflow.rates.formula.splines import NaturalSpline, knots_by_cases
    from lexisflow.rates.inference.contrasts import Estimates, differences, estimates, wald_test
    from lexisflow.rates.inference.cumulative import CumulativeRate, cumulative_rate, survival
    from lexisflow.rates.inference.effects import TermEffects, term_effects
    from lexisflow.rates.inference.floating import (
        FloatingEstimates,
        floating_trend,
        floating_variances,
    )
    from lexisflow.rates.inference.predictions import compare, predict
    from lexisflow.rates.model import Model, as_model, from_coefficients
    from lexisflow.rates.poisson import PoissonFit, fit_poisson
    from lexisflow.rates.standards import standard_population, standardised_rates
    from lexisflow.rates.tabulated import crude_rates, ratio_of_rates, sir
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "CoxFit",
    "CumulativeRate",
    "Estimates",
    "FloatingEstimates",
    "Model",
    "NaturalSpline",
    "PoissonFit",
    "TermEffects",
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
    "knots_by_cases",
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
