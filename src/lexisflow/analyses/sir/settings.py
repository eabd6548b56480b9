"""`type: sir`."""

from typing import Literal

from lexisflow.analyses.shared.settings.rates import GroupedRates, PoissonLimits
from lexisflow.analyses.shared.settings.reference_rates import AgainstReference
from lexisflow.study.fields import Kind


class Settings(AgainstReference, GroupedRates):
    """Observed over expected cases: the standardised incidence or mortality ratio."""

    type: Literal["sir"]
    limits: PoissonLimits = "exact"
    """Exact Poisson limits, those of the profile likelihood, or Wald limits on the log scale."""

    def grouping(self) -> dict[str, Kind]:
        return super().grouping() | dict.fromkeys(self.match, "text")
