from .interface import (
    Analysis as Analysis,
    AnalysisResult as AnalysisResult,
    Caution as Caution,
    Finding as Finding,
    FollowUp as FollowUp,
    Inputs as Inputs,
    Lookup as Lookup,
    Parts as Parts,
    Release as Release,
    ResultFigure as ResultFigure,
    ResultSheet as ResultSheet,
    Support as Support,
)
