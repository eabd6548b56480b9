"""Age-period-cohort models."""

from lexisflow.apc.model import ApcFit, fit

__all__ = ["ApcFit", "fit"]
