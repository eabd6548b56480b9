"""What the settings of analyses that standardise for age share."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lexisflow.analyses.shared.settings.rates import GroupedRates, Per, require_free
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


Standard = Annotated[_Named | Weights, plain_or(_Named, Weights)]


class PeriodRates(GroupedRates):
    """An analysis of each group's rates over calendar time."""

    standard: Standard | None = None
    """A standard population, your own weights, or `internal` for the person-years of all groups.
    Without it, rates are crude."""
    age: ColumnName = "age"
    """With `source`: the column of ages, or of classes such as `0-4` and `85+`."""
    period: ColumnName = "period"
    """With `source`: the column with the start of each period, in years."""
    split: dict[Literal["age", "period"], Breaks] = Field(default_factory=dict)
    """Wider bands, or a narrower range, than those of the data."""
    per: Per = 1000
    """Rates are per this many person-years."""
    limits: Literal["gamma", "log"] = "gamma"
    """For the observed rates: gamma limits, or Wald limits on the log scale."""

    def age_column(self) -> str | None:
        return self.age

    def result_columns(self) -> tuple[str, ...]:
        """The columns of its sheets, beyond those that all rates have."""
        return ("period", "failure")

    def grouping(self) -> dict[str, Kind]:
        grouping = super().grouping()
        grouping.update(dict.fromkeys(filter(None, (self.age_column(), self.period)), "number"))
        return grouping

    @model_validator(mode="after")
    def _columns_have_one_role(self) -> Self:
        if self.age == self.period:
            raise ValueError("`age` and `period` must name different columns.")
        if self.standard and self.age in self.by:
            raise ValueError(f"Rates cannot be both standardised for and given by '{self.age}'.")
        if self.population and (self.age, self.period) != ("age", "period"):
            raise ValueError("With `population`, the cases' columns are named `age` and `period`.")
        require_free(self.by, (self.period, *self.result_columns()))
        return self
