"""`type: apc`."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from lexisflow.study.analyses._base import RateAnalysis
from lexisflow.study.fields import ColumnName, Kind, Number, Section

Knots = Annotated[int, Field(ge=2)] | Annotated[list[Number], Field(min_length=2)]


class KnotsByScale(Section):
    """For each scale, the number of knots, placed by the cases, or the knots themselves."""

    age: Knots = 5
    period: Knots = 5
    cohort: Knots = 5

    @model_validator(mode="before")
    @classmethod
    def _one_number_serves_all(cls, given: Any) -> Any:
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, int | str) else given


class Settings(RateAnalysis):
    """An age-period-cohort model with natural splines."""

    type: Literal["apc"]
    age: ColumnName = "age"
    """With `source`: the column with each row's mean age."""
    period: ColumnName = "period"
    """With `source`: the column with each row's mean date, in years."""
    knots: KnotsByScale = Field(default_factory=KnotsByScale)
    """One number of knots for all scales, or a setting for each."""
    ref_cohort: Number | None = None
    """The cohort whose rates the age curve shows. The cases' median by default."""
    per: Annotated[Number, Field(gt=0)] = 1000
    """Rates are per this many person-years."""

    def grouping(self) -> dict[str, Kind]:
        return {self.age: "number", self.period: "number"}
