from .point_prevalence import prevalence as prevalence
from .projection import ProjectionFit as ProjectionFit, fit_projection as fit_projection
from .survival import NetSurvival as NetSurvival, net_survival as net_survival
from .trend import TrendFit as TrendFit, fit_trend as fit_trend
