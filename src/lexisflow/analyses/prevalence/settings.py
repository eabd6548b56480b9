"""`type: prevalence`."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import FollowUpAnalysis
from lexisflow.analyses.shared.settings.population import Population
from lexisflow.analyses.shared.settings.rates import require_free
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import (
    ColumnName,
    Kind,
    Name,
    Number,
    NumberOrInfinity,
    OneOrMore,
    Several,
)
from lexisflow.study.sections.tables import BreakRange, Breaks, range_as_list

_MOST_TIMES = 2_000


def _in_order(values: list[float]) -> list[float]:
    if len(values) > _MOST_TIMES:
        raise ValueError(f"Give up to {_MOST_TIMES:,} values.")
    return sorted(set(values))


class Settings(FollowUpAnalysis):
    """The share of persons who have a disease, at points of calendar time."""

    type: Literal["prevalence"]
    times: Annotated[
        OneOrMore[Number],
        BeforeValidator(range_as_list, json_schema_input_type=float | list[float] | BreakRange),
        AfterValidator(_in_order),
    ]
    """One year, a list or `{from, to, by}`. 2020 is the start of 1 January 2020, so it gives the
    prevalence at the end of 2019."""
    disease: Name | None = None
    """The event whose first occurrence, even before entry, makes a case. By default everyone is a
    case from entry."""
    within: Annotated[OneOrMore[NumberOrInfinity], AfterValidator(_in_order)] = Field(
        default_factory=lambda: [math.inf]
    )
    """Counts only cases that began within this many years before the time. The default, `.inf`,
    gives total prevalence."""
    split: dict[Literal["age"], Breaks] = Field(default_factory=dict)
    """The bands of age. Persons outside them are left out."""
    by: Several[ColumnName] = Field(default_factory=list)
    """`age`, covariates and exposures whose combinations of values each get an estimate."""
    population: Population | None = None
    """Counts of the population to divide by, instead of the persons followed."""
    per: Annotated[Number, Field(gt=0)] = 1
    """Estimates are per this many persons."""

    @property
    def groupings(self) -> list[str]:
        """Those of `by` that are not bands."""
        return [name for name in self.by if name not in self.split]

    def population_columns(self) -> list[tuple[str, Kind]]:
        """The columns that it reads from the source of `population`."""
        assert self.population is not None
        texts, counts = [*self.groupings, self.population.age], self.population
        kinds: dict[str, Kind] = dict.fromkeys(texts, "text")
        return [*kinds.items(), (counts.period, "number"), (counts.count, "number")]

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        return {self.population.source: self.population_columns()} if self.population else {}

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        require_free(self.by, ("time", "within", "cases", "persons", "estimate", "lower", "upper"))
        if not all(years > 0 for years in self.within):
            raise ValueError("`within` is years above 0, such as 5, or .inf for the total.")
        if self.population and (self.population.split or self.population.triangles):
            raise ValueError(
                "Prevalence takes the population's counts as they are. Remove its `split` and "
                "`triangles`, and give bands of age under the analysis's own `split`."
            )
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        for scale in self.split:
            study.require_variable(f"{key}.split", scale, "split")
        for name in self.groupings:
            study.require_variable(f"{key}.by", name, "by")
        if self.disease:
            if self.disease not in study.events:
                study.require_outcome(f"{key}.disease", [self.disease])
            if study.events[self.disease].absorbing:
                raise ValueError(
                    f"{key}.disease: '{self.disease}' ends follow-up. Name another event."
                )
