"""All that a type of analysis needs, from whichever layer defines it."""

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.study.analyses import Analysis
from lexisflow.study.sections.selections import Lookup

__all__ = [
    "Analysis",
    "AnalysisResult",
    "Caution",
    "Finding",
    "FollowUp",
    "Inputs",
    "Lookup",
    "Parts",
    "Release",
    "ResultFigure",
    "ResultSheet",
    "Support",
]
