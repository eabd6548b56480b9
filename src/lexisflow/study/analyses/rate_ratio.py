"""`type: rate_ratio`."""

from typing import Literal

from pydantic import Field

from lexisflow.study.analyses._base import Comparison, RateAnalysis
from lexisflow.study.fields import ColumnName, Kind, Several


class Settings(RateAnalysis):
    """The ratio of two groups' rates, and the prevented fraction."""

    type: Literal["rate_ratio"]
    exposure: ColumnName
    """The column that tells the groups apart."""
    compare: Comparison | None = None
    """The exposed group and then the reference. `[true, false]` by default."""
    strata: Several[ColumnName] = Field(default_factory=list)
    """Columns to adjust for."""

    def grouping(self) -> dict[str, Kind]:
        return dict.fromkeys([self.exposure, *self.strata], "text")
