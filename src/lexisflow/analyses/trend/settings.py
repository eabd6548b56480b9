"""`type: trend`."""

from typing import Annotated, Literal

from pydantic import Field

from lexisflow.analyses.shared.settings.standards import PeriodRates
from lexisflow.study.fields import Number, Several


class Settings(PeriodRates):
    """Joinpoint regression: when the trend in a rate changed, and its annual percent change."""

    type: Literal["trend"]
    max_joinpoints: Annotated[int, Field(ge=0)] = 5
    """The most changes of trend to try. One needs 7 periods, and each further one 5 more."""
    average_from: Several[Number] = Field(default_factory=list)
    """Also gives the average change from each of these periods to the last. The average from the
    first period is always given."""

    def age_column(self) -> str | None:
        return self.age if self.standard or "age" in self.split or self.age in self.by else None

    def result_columns(self) -> tuple[str, ...]:
        return (*super().result_columns(), "start", "end", "fitted", "joinpoints", "sse", "wbic")
