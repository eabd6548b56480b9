"""What the settings of analyses of cases and person-years share."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.population import SCALES, Population
from lexisflow.core.errors import suggest
from lexisflow.study.analyses import Analysis
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Kind, Name, Number, Several, StateName
from lexisflow.study.states import require_states

#: The person-years that rates are per.
Per = Annotated[Number, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]
PoissonLimits = Literal["exact", "profile", "log"]
#: The columns that results have beside those of `by`.
ESTIMATE_COLUMNS = ("cases", "person_years", "estimate", "lower", "upper", "std_error")


class RateAnalysis(Analysis):
    """An analysis of cases and person-years, from a table, a tabulated source or a register."""

    table: Name | None = None
    """The table to read. Its cells are added up over the columns that the analysis does not use."""
    to: Several[StateName] | None = None
    """With `table`: a case is a move to this state, or to one of these states."""
    from_states: Several[StateName] | None = Field(None, alias="from")
    """With `table`: the states at risk. By default all, so that time after the event counts too."""
    source: Name | None = None
    """A source that is already tabulated, instead of `table`."""
    cases: ColumnName = "cases"
    """With `source`: the column of cases."""
    person_years: ColumnName = "person_years"
    """With `source`: the column of person-years."""
    population: Population | None = None
    """With a `source` that has only the cases: the counts that give the person-years."""
    date: ColumnName | None = None
    """With `population`, if each row is a case: the column with its date. Without this, the rows
    have `age`, `period` and `cases`."""
    birth: ColumnName | None = None
    """With `date`: the column with the date of birth."""

    def grouping(self) -> dict[str, Kind]:
        """The columns that it keeps apart, and how each is read from a source."""
        return {}

    def age_column(self) -> str | None:
        """The column of a tabulated `source` that it reads as ages, which may be classes."""
        return None

    def table_read(self) -> str | None:
        return self.table

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        read = {self.source: self.case_columns()} if self.source else {}
        if self.population:
            read.setdefault(self.population.source, []).extend(self.population_columns())
        return read

    def source_of_cases(self) -> str | None:
        return self.source if self.date else None

    def case_columns(self) -> list[tuple[str, Kind]]:
        """The columns that it reads from `source`."""
        if self.population is None:
            kinds = self.grouping()
            if age := self.age_column():
                kinds[age] = "text"
            return [*kinds.items(), *_numbers(self.cases, self.person_years)]
        if self.date and self.birth:
            return [*self._shared(), (self.date, "date"), (self.birth, "date")]
        dates = SCALES[1 : 2 + self.population.triangles]
        return [*self._shared(), ("age", "text"), *_numbers(self.cases, *dates)]

    def population_columns(self) -> list[tuple[str, Kind]]:
        """The columns that it reads from the source of `population`."""
        assert self.population is not None
        counts = self.population
        return [*self._shared(), (counts.age, "text"), *_numbers(counts.period, counts.count)]

    def _shared(self) -> list[tuple[str, Kind]]:
        return [(name, kind) for name, kind in self.grouping().items() if name not in SCALES]

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.table is None) == (self.source is None):
            raise ValueError("Give either `table` or `source`.")
        if self.table and not self.to:
            raise ValueError("Say with `to` which state's events are the cases.")
        if self.table and (self.cases, self.person_years) != ("cases", "person_years"):
            raise ValueError("`cases` and `person_years` name columns of a `source`. Remove them.")
        if self.source and (self.to or self.from_states):
            raise ValueError("`to` and `from` name states of a `table`. Remove them.")
        if self.population and (self.table or self.person_years != "person_years"):
            raise ValueError("`population` gives the person-years for the cases of a `source`.")
        if bool(self.date) != bool(self.birth):
            raise ValueError("Give both `date` and `birth`, or neither.")
        if self.date and (not self.population or self.cases != "cases"):
            raise ValueError("`date` makes each row a case. It needs `population`, not `cases`.")
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if self.table is None:
            return
        table = study.tables[self.table]
        for column in self.grouping():
            if column not in table.columns:
                raise ValueError(
                    f"{key}: The table '{self.table}' has no column '{column}'. Add it to the "
                    f"table's `split` or `by`. {suggest(column, table.columns)}"
                )
        require_states(f"{key}.to", study, self.to or (), table.outcome, entered=True)
        require_states(f"{key}.from", study, self.from_states or (), table.outcome, entered=False)


class GroupedRates(RateAnalysis):
    """An analysis with an estimate for each group."""

    by: Several[ColumnName] = Field(default_factory=list)
    """Columns whose combinations of values each get an estimate."""

    def grouping(self) -> dict[str, Kind]:
        return dict.fromkeys(self.by, "text")

    @model_validator(mode="after")
    def _groups_are_distinct(self) -> Self:
        require_free(
            self.by, (*ESTIMATE_COLUMNS, "expected", "crude", self.cases, self.person_years)
        )
        return self


def _numbers(*columns: str) -> list[tuple[str, Kind]]:
    return [(column, "number") for column in columns]


def require_once(names: Sequence[str]) -> None:
    """Raise if a name is repeated."""
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"'{name}' is named twice. Remove one.")


def require_free(by: Sequence[str], taken: Collection[str]) -> None:
    """Raise if the results would have two columns of one name."""
    require_once(by)
    for name in by:
        if name in taken:
            raise ValueError(f"`by` cannot have '{name}': that name is already in use.")
