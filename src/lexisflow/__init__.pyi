from . import (
    analyses as analyses,
    apc as apc,
    casecontrol as casecontrol,
    comparisons as comparisons,
    followup as followup,
    multistate as multistate,
    plots as plots,
    rates as rates,
    ratios as ratios,
    surveillance as surveillance,
)
from .core.errors import EstimationError as EstimationError, LexisflowError as LexisflowError
from .core.fits import FitSummary as FitSummary
from .core.notes import LexisflowWarning as LexisflowWarning
from .core.results import (
    ChiSquaredTest as ChiSquaredTest,
    Result as Result,
    ResultTable as ResultTable,
)
from .core.workflow import snakefile as snakefile
from .followup.lexis import Lexis as Lexis
from .pipeline.results import Results as Results, open_results as open_results
from .pipeline.studies import run_study as run_study
from .report.stored import StoredAnalysis as StoredAnalysis
