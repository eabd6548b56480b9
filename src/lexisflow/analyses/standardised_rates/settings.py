"""`type: standardised_rates`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.rates import GroupedRates, Per
from lexisflow.analyses.shared.settings.standards import Standard
from lexisflow.study.fields import ColumnName, Kind
from lexisflow.study.sections.tables import Breaks


class Settings(GroupedRates):
    """Rates by group, directly standardised for age."""

    type: Literal["standardised_rates"]
    standard: Standard
    """A standard population, your own weights, or `internal` for the person-years of all groups."""
    age: ColumnName = "age"
    """With `source`: the column of ages, or of classes such as `0-4` and `85+`."""
    split: dict[Literal["age"], Breaks] = Field(default_factory=dict)
    """The bands of age. By default, the finest that the data and the standard share."""
    per: Per = 1000
    """Rates are per this many person-years."""
    limits: Literal["gamma", "log"] = "gamma"
    """Fay and Feuer's gamma limits, or Wald limits on the log scale."""

    def age_column(self) -> str:
        return self.age

    def grouping(self) -> dict[str, Kind]:
        return {**super().grouping(), self.age: "number"}

    @model_validator(mode="after")
    def _age_has_one_role(self) -> Self:
        if self.age in self.by:
            raise ValueError(f"Rates cannot be both standardised for and given by '{self.age}'.")
        return self
