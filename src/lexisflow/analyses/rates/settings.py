"""`type: rates`."""

from typing import Literal

from lexisflow.analyses.shared.settings.rates import GroupedRates, Per, PoissonLimits


class Settings(GroupedRates):
    """Crude rates by group."""

    type: Literal["rates"]
    per: Per = 1000
    """Rates are per this many person-years."""
    limits: PoissonLimits = "exact"
    """Exact Poisson limits, those of the profile likelihood, or Wald limits on the log scale."""
