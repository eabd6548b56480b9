"""The whole study, and the checks that span its sections."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from lexisflow.core.errors import suggest
from lexisflow.core.time import Calendar
from lexisflow.study.analyses import AnyAnalysis
from lexisflow.study.cohort import Cohort
from lexisflow.study.disclosure import Disclosure
from lexisflow.study.drugs import Drug
from lexisflow.study.events import Event
from lexisflow.study.fields import Label, Name, Section, fixed_time
from lexisflow.study.scenarios import Scenarios
from lexisflow.study.sources import Source
from lexisflow.study.tables import Table
from lexisflow.study.variables import Role, Variable, variables


class Study(Section):
    """A lexisflow study."""

    #: The keys that following the cohort depends on, besides the sources that they name.
    follow_up_sections: ClassVar[tuple[str, ...]] = (
        "calendar",
        "cohort",
        "events",
        "history",
        "drugs",
    )

    name: Label = "Study"
    """The title of the report."""
    calendar: Calendar = "exact"
    """`exact` agrees with a count of the dates. `epi` gives the numbers of R's Epi."""
    sources: dict[Name, Source]
    """The tables that the study reads."""
    cohort: Cohort | None = None
    """Who is followed. A study of tabulated sources needs none."""
    events: dict[Name, Event] = Field(default_factory=dict)
    """What moves persons between states. Their order settles ties."""
    history: Literal["sequence", "set", "last"] = "sequence"
    """How intermediate events name states: `MI-Stroke`, `MI+Stroke` or `Stroke`."""
    drugs: dict[Name, Drug] = Field(default_factory=dict)
    """Exposures from purchases."""
    tables: dict[Name, Table] = Field(default_factory=dict)
    """Tables of person-years and events."""
    analyses: dict[Name, AnyAnalysis] = Field(default_factory=dict)
    """Estimates from tables or tabulated sources."""
    scenarios: Scenarios = Field(default_factory=dict)
    """Variants of the study, each given by the keys that it changes."""
    disclosure: Disclosure | None = None
    """The rules for what may leave the server."""

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The names that tables may use."""
        return {variable.name: variable for variable in variables(self)}

    def require_source(self, key: str, name: str, *columns: str) -> None:
        """Raise unless the source that `key` names exists, and declares `columns`."""
        if name not in self.sources:
            raise ValueError(f"{key}: There is no source '{name}'. {suggest(name, self.sources)}")
        for column in columns:
            if getattr(self.sources[name], column) is None:
                raise ValueError(f"{key} needs `{column}` in sources.{name}. Name that column.")

    def require_variable(self, key: str, name: str, role: Role) -> None:
        """Raise unless `name`, given under `key`, can be used as a scale or a grouping."""
        assert self.cohort is not None
        known = [variable.name for variable in self.variables.values() if role in variable.roles]
        if name not in known:
            what = "a scale" if role == "split" else "among cohort.covariates or the exposures"
            raise ValueError(f"{key}: '{name}' is not {what}. {suggest(name, known)}")
        variable = self.variables[name]
        if variable.kind in ("age", "cohort") and self.cohort.birth is None:
            raise ValueError(f"{key}: '{name}' needs dates of birth. Set cohort.birth.")
        if variable.kind == "drug_dose":
            self.require_source(f"{key}.{name}", self.drugs[variable.of].source, "amount")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.cohort is not None:
            self._check_cohort(self.cohort)
            self._check_tables()
        elif self.events or self.drugs or self.tables:
            raise ValueError("`events`, `drugs` and `tables` need a `cohort`. Add one.")
        elif not self.analyses:
            raise ValueError("There is nothing to do. Add a `cohort` and `tables`, or `analyses`.")
        for section in ("tables", "analyses"):
            # These name files, and some file systems ignore case.
            _require_distinct(section, (name.lower() for name in getattr(self, section)))
        for name, analysis in self.analyses.items():
            analysis.check(f"analyses.{name}", self)
        return self

    def _check_cohort(self, cohort: Cohort) -> None:
        self.require_source("cohort.source", cohort.source)
        for key, times in (("entry", cohort.entry), ("exit", cohort.exit)):
            if self.calendar == "exact" and any(isinstance(fixed_time(t), float) for t in times):
                raise ValueError(
                    f"cohort.{key}: Write dates as YYYY-MM-DD. Decimal years need `calendar: epi`."
                )
        if not cohort.exit and not any(event.absorbing for event in self.events.values()):
            raise ValueError("Follow-up has no end. Set cohort.exit.")
        if cohort.state in self.events:
            raise ValueError(f"cohort.state: '{cohort.state}' is also an event. Rename one.")
        for section, items in (("events", self.events), ("drugs", self.drugs)):
            for name, item in items.items():
                if item.source is None:
                    continue
                columns = ["id", "date", *(["code"] if item.codes else [])]
                if isinstance(item, Drug) and item.method != "fixed":
                    columns.append("amount")
                self.require_source(f"{section}.{name}", item.source, *columns)
                self.require_source(f"{section}.{name}", cohort.source, "id")

    def _check_tables(self) -> None:
        defined = [variable.name for variable in variables(self)]
        _require_distinct("Scales and covariates", [*defined, "state", "person_years"])
        for name, table in self.tables.items():
            _require_distinct(f"tables.{name}", table.columns)
            for scale in table.split:
                self.require_variable(f"tables.{name}.split", scale, "split")
            for column in table.by:
                self.require_variable(f"tables.{name}.by", column, "by")


def _require_distinct(key: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(
                f"{key}: The name '{name}' stands for two things. Rename or remove one."
            )
