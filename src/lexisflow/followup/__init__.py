"""Follow-up on several time scales: building, cutting, splitting and tabulating it."""

from lexisflow.followup.lexis import Lexis

__all__ = ["Lexis"]
