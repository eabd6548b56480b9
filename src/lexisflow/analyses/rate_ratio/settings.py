"""`type: rate_ratio`."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.settings.ratios import Design, RatioAnalysis
from lexisflow.study.fields import Kind


class Settings(RatioAnalysis, RateAnalysis):
    """The ratio of groups' rates, and the prevented fraction."""

    METHODS: ClassVar[Mapping[Design, Sequence[str]]] = {
        "crude": ("score", "log", "support", "exact"),
        "stratified": ("mantel_haenszel", "maximum_likelihood"),
        "clustered": ("clustered_rao_scott", "clustered_phi"),
        "paired": ("mantel_haenszel", "maximum_likelihood"),
    }
    SOURCE_IS_A_TRIAL: ClassVar[bool] = False

    type: Literal["rate_ratio"]

    def grouping(self) -> dict[str, Kind]:
        return dict.fromkeys(self.variables, "text")

    def weights_its_table(self) -> bool:
        return True
