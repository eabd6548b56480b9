"""What the settings of analyses that compare with a population's rates share."""

from typing import Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.rates import Per
from lexisflow.study.analyses import Analysis
from lexisflow.study.fields import ColumnName, Kind, Name, OneOrMore, Section


class ReferenceRates(Section):
    """The rates of a population, with a row for each combination of the columns matched."""

    source: Name
    """The source with the rates."""
    rate: ColumnName | None = None
    """The column of rates."""
    per: Per = 1
    """With `rate`: the rates in the source are per this many person-years."""
    cases: ColumnName | None = None
    """The column of cases, instead of `rate`."""
    person_years: ColumnName | None = None
    """With `cases`: the column of person-years."""
    columns: dict[ColumnName, ColumnName] = Field(default_factory=dict)
    """This source's names for the columns in `match`, where they differ: `{period: year}`."""

    @property
    def numbers(self) -> list[str]:
        """The columns that give the rate."""
        return [name for name in (self.rate, self.cases, self.person_years) if name]

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if len(self.numbers) != (1 if self.rate else 2) or (self.cases and self.per != 1):
            raise ValueError("Give either `rate` and its `per`, or `cases` and `person_years`.")
        return self


class AgainstReference(Analysis):
    """An analysis that finds the expected cases from reference rates."""

    reference_rates: ReferenceRates
    """The rates that give the expected cases."""
    match: OneOrMore[ColumnName]
    """The columns that pick a reference rate. For a scale, the reference gives left edges, or
    labels such as `70-79` and `90+`."""
    unmatched: Literal["stop", "drop", "nearest"] = "stop"
    """For follow-up beyond the reference: stop, leave it out, or use the nearest band."""

    def reference_columns(self) -> dict[str, tuple[str, Kind]]:
        """The column of the reference for each one matched."""
        return {name: (self.reference_rates.columns.get(name, name), "text") for name in self.match}

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        read = super().sources_read()
        columns = read.setdefault(self.reference_rates.source, [])
        columns += self.reference_columns().values()
        columns += [(name, "number") for name in self.reference_rates.numbers]
        return read

    @model_validator(mode="after")
    def _renames_what_is_matched(self) -> Self:
        if extra := set(self.reference_rates.columns) - set(self.match):
            raise ValueError(f"reference_rates.columns has '{min(extra)}', which `match` lacks.")
        return self
