"""`type: rates`."""

from typing import Literal

from lexisflow.analyses.shared.settings.rates import GroupedRates, Per, PoissonLimits
from lexisflow.study.definitions import Definitions


class Settings(GroupedRates):
    """Crude rates by group."""

    type: Literal["rates"]
    per: Per = 1000
    """Rates are per this many person-years."""
    limits: PoissonLimits = "exact"
    """Exact Poisson limits, those of the profile likelihood, or Wald limits on the log scale.
    Under a design's `weights` or `match` they are always the last, with a sandwich variance."""

    def supports_weights(self) -> bool:
        return True

    def weights_its_table(self) -> bool:
        return True

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if self.table and study.is_weighted and self.limits == "profile":
            raise ValueError(f"{key}: Weighted rates have log limits. Remove `limits`.")
