"""`type: state_probabilities`."""

from typing import Literal

from lexisflow.study.analyses._curves import CurveAnalysis
from lexisflow.study.fields import Label


class Settings(CurveAnalysis):
    """The Aalen-Johansen probability of each state, by groups as they are at entry."""

    type: Literal["state_probabilities"]
    initial: Label | None = None
    """The state in which all are taken to begin. By default, the states of those then at risk."""
