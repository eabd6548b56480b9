"""What the settings of `apc` and `lee_carter` share."""

from typing import Annotated, Self

from pydantic import Field, GetJsonSchemaHandler, model_validator
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from lexisflow.analyses.shared.settings.rates import (
    ESTIMATE_COLUMNS,
    Per,
    RateAnalysis,
    require_free,
)
from lexisflow.study.fields import ColumnName, Kind, Number, Section, Several

Knots = Annotated[int, Field(ge=1)] | Annotated[list[Number], Field(min_length=2)]

#: Columns of the results, which a column of `by` would overwrite.
_RESULT_COLUMNS = {
    *ESTIMATE_COLUMNS,
    *("age", "period", "cohort", "knot"),
    *("model", "df", "deviance", "aic", "effect", "smaller", "larger", "p_value", "failure"),
    *("percent", "percent_lower", "percent_upper"),
}


class KnotsByTerm(Section):
    """For each term, the number of knots or the knots themselves."""

    @model_validator(mode="before")
    @classmethod
    def _one_number_serves_all(cls, given: object) -> object:
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, int | str) else given


class OrOneNumber:
    """Tells editors that one number may stand for a `KnotsByTerm`."""

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {"anyOf": [{"type": "integer", "minimum": 1}, handler(schema)]}


class CellAnalysis(RateAnalysis):
    """A model of the rates in cells of the Lexis diagram."""

    age: ColumnName = "age"
    """With `source`: the column with each row's mean age."""
    period: ColumnName = "period"
    """With `source`: the column with each row's mean date, in years."""
    triangles: bool = False
    """With a `table` that is also split by `cohort`: whether to fit to the Lexis triangles, each at
    its own mean age and period."""
    by: Several[ColumnName] = Field(default_factory=list)
    """Columns whose combinations of values each get a fit."""
    ref_period: Number | None = None
    """The reference period. The cases' median by default."""
    ref_cohort: Number | None = None
    """The reference cohort. The cases' median by default."""
    per: Per = 1000
    """Rates are per this many person-years."""
    predict_periods: Several[Number] = Field(default_factory=list)
    """Dates, in years, at which to give the fitted rate at each age."""
    draw_observed: bool = True
    """Whether to draw the observed rates too."""

    @property
    def splits_by_cohort(self) -> bool:
        """Whether it reads a table's bands of dates of birth."""
        return self.triangles and self.table is not None

    def checks_its_table(self) -> bool:
        return True

    def age_column(self) -> str:
        return self.age

    def grouping(self) -> dict[str, Kind]:
        scales = [self.age, self.period, *["cohort"] * self.splits_by_cohort]
        grouping: dict[str, Kind] = dict.fromkeys(self.by, "text")
        grouping.update(dict.fromkeys(scales, "number"))
        return grouping

    @model_validator(mode="after")
    def _columns_have_one_role(self) -> Self:
        if self.age == self.period:
            raise ValueError("`age` and `period` must name different columns.")
        own = {self.age, self.period, self.cases, self.person_years}
        require_free(self.by, _RESULT_COLUMNS | own)
        if self.triangles and self.source:
            raise ValueError(
                "`triangles` is for a `table`. A tabulated source has its own mean ages and dates, "
                "and `population` has its own `triangles`."
            )
        if self.population and (self.age, self.period) != ("age", "period"):
            raise ValueError("With `population`, the cases' columns are named `age` and `period`.")
        return self
