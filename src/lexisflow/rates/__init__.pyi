from .cox import CoxFit as CoxFit, fit_cox as fit_cox
from .fitting.estimates import Estimates as Estimates, critical_value as critical_value
from .foreign import as_model as as_model
from .formula.bases import (
    coding_matrix as coding_matrix,
    harmonic as harmonic,
    natural_spline as natural_spline,
    ns as ns,
)
from .formula.spans import (
    decurve as decurve,
    detrend as detrend,
    in_span as in_span,
    independent_columns as independent_columns,
    project as project,
    same_span as same_span,
    span_coefficients as span_coefficients,
    thin_columns as thin_columns,
)
from .formula.splines import NaturalSpline as NaturalSpline, knots_by_cases as knots_by_cases
from .group_tests import sir_tests as sir_tests
from .inference.contrasts import (
    differences as differences,
    estimates as estimates,
    wald_test as wald_test,
)
from .inference.cumulative import (
    CumulativeRate as CumulativeRate,
    cumulative_rate as cumulative_rate,
    survival as survival,
)
from .inference.effects import TermEffects as TermEffects, term_effects as term_effects
from .inference.floating import (
    FloatingEstimates as FloatingEstimates,
    floating_trend as floating_trend,
    floating_variances as floating_variances,
)
from .inference.predictions import compare as compare, predict as predict
from .model import Model as Model, from_coefficients as from_coefficients
from .poisson import PoissonFit as PoissonFit, fit_poisson as fit_poisson
from .standards import (
    standard_population as standard_population,
    standardised_rates as standardised_rates,
)
from .tabulated import crude_rates as crude_rates, ratio_of_rates as ratio_of_rates, sir as sir
from .weighted import weighted_rates as weighted_rates
