"""`type: risk_ratio`."""

from typing import Literal

from pydantic import Field

from lexisflow.study.analyses._base import Analysis, Comparison
from lexisflow.study.fields import ColumnName, Kind, Name, Several


class Settings(Analysis):
    """The ratio of two groups' risks, and the prevented fraction."""

    type: Literal["risk_ratio"]
    source: Name
    """A source of counts."""
    cases: ColumnName = "cases"
    """The column of cases."""
    total: ColumnName = "total"
    """The column of subjects, cases included."""
    exposure: ColumnName
    """The column that tells the groups apart."""
    compare: Comparison | None = None
    """The exposed group and then the reference. `[true, false]` by default."""
    strata: Several[ColumnName] = Field(default_factory=list)
    """Columns to adjust for."""

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        groups: list[tuple[str, Kind]] = [(name, "text") for name in (self.exposure, *self.strata)]
        return {self.source: [*groups, (self.cases, "number"), (self.total, "number")]}
