from .projection import ProjectionFit as ProjectionFit, fit_projection as fit_projection
from .trend import TrendFit as TrendFit, fit_trend as fit_trend
