"""Synthetic registers with known true effects."""

from lexisflow.simulate.truth import METFORMIN_RATE_RATIO, log_death_rate
from lexisflow.simulate.writing import write_register

__all__ = ["METFORMIN_RATE_RATIO", "log_death_rate", "write_register"]
