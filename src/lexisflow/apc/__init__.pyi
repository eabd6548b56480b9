from .comparison import ModelComparison as ModelComparison, compare_models as compare_models
from .geometry import centroids as centroids
from .lee_carter import LeeCarterFit as LeeCarterFit, fit_lee_carter as fit_lee_carter
from .model import ApcFit as ApcFit, fit_apc as fit_apc
