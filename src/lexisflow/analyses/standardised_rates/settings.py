"""`type: standardised_rates`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lexisflow.analyses.shared.settings.rates import GroupedRates, Per
from lexisflow.core.errors import require_known
from lexisflow.rates.standard_weights import STANDARDS
from lexisflow.study.fields import ColumnName, Kind, Number, Section, plain_or
from lexisflow.study.sections.tables import Breaks


def _checked_name(name: str) -> str:
    require_known(name, [*STANDARDS, "internal"], "standard population named")
    return name


_Named = Annotated[
    str, AfterValidator(_checked_name), Field(json_schema_extra={"enum": [*STANDARDS, "internal"]})
]


class Weights(Section):
    """A standard population of your own."""

    ages: Annotated[list[Number], Field(min_length=1)]
    """The lowest age of each band. The last is open: give it weight 0 to leave it out."""
    weights: list[Annotated[Number, Field(ge=0)]]
    """The weight of each band, on any scale."""

    @model_validator(mode="after")
    def _pair_up(self) -> Self:
        if len(self.weights) != len(self.ages) or sorted(set(self.ages)) != self.ages:
            raise ValueError("Give increasing `ages`, and as many `weights`.")
        return self


class Settings(GroupedRates):
    """Rates by group, directly standardised for age."""

    type: Literal["standardised_rates"]
    standard: Annotated[_Named | Weights, plain_or(_Named, Weights)]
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
