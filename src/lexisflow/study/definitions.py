"""The sources, cohort and tables of a study, and the checks that span those sections."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from lexisflow.core.errors import nearest, suggest
from lexisflow.core.time import Calendar
from lexisflow.study.doubts import doubts
from lexisflow.study.fields import Label, Name, Section, fixed_time, years
from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.design import ARM, SET, Design
from lexisflow.study.sections.drugs import Drug
from lexisflow.study.sections.events import Event
from lexisflow.study.sections.selections import Lookup, Selection
from lexisflow.study.sections.sources import Source
from lexisflow.study.sections.tables import Table
from lexisflow.study.variables import AT_ENTRY, Role, Variable, variables

#: What a column must be before a table or a formula can use it.
LISTED = "listed under `covariates` in `cohort`"


class Definitions(Section):
    """What a study defines, and its analyses are checked against."""

    #: The keys that following the cohort depends on, besides the sources that they name.
    follow_up_sections: ClassVar[tuple[str, ...]] = (
        "calendar",
        "cohort",
        "events",
        "history",
        "drugs",
        "covariates",
        "design",
    )

    name: Label = "Study"
    """The title of the report."""
    calendar: Calendar = "exact"
    """How dates become time. `exact` counts whole days and real birthdays. `epi` uses decimal
    years, and gives the numbers of R's Epi."""
    sources: dict[Name, Source]
    """The files that the study reads, and what their columns mean."""
    cohort: Cohort | None = None
    """Who is followed. A study of tabulated sources needs none."""
    events: dict[Name, Event] = Field(default_factory=dict)
    """The events that move persons between states. Events on one day happen in the order listed,
    with absorbing ones last."""
    history: Literal["sequence", "set", "last"] = "sequence"
    """How the state is named after an MI and then a stroke: `MI-Stroke` (`sequence`), `MI+Stroke`
    (`set`) or `Stroke` (`last`)."""
    drugs: dict[Name, Drug] = Field(default_factory=dict)
    """Exposures from purchases."""
    covariates: dict[Name, Covariate] = Field(default_factory=dict)
    """Covariates from persons' records, at entry or time-varying."""
    design: Design | None = None
    """Two arms to compare, with any weights or matching."""
    tables: dict[Name, Table] = Field(default_factory=dict)
    """Tables of person-years and events."""

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The names that tables may use."""
        return {variable.name: variable for variable in self._defined_variables()}

    def _defined_variables(self) -> Iterable[Variable]:
        if self.cohort is None:
            return ()
        return variables(self.cohort, self.events, self.covariates, self.drugs, self.design)

    @property
    def is_weighted(self) -> bool:
        """Whether it has a design with `weights` or `match`."""
        return self.design is not None and self.design.is_weighted

    @property
    def selections(self) -> dict[str, Selection]:
        """All that chooses records, by its key."""
        if self.cohort is None:
            return {}
        found: dict[str, Selection] = {
            **self.cohort.moments("entry"),
            **self.cohort.moments("exit"),
        }
        for index, criterion in enumerate(self.cohort.criteria):
            found[f"cohort.criteria.{index}"] = criterion.requirement
        for section in ("events", "drugs", "covariates"):
            found |= {f"{section}.{name}": item for name, item in getattr(self, section).items()}
        return {**found, **(self.design.arms if self.design else {})}

    def warnings(self) -> list[str]:
        """What is doubtful in the study file itself, whatever the data hold."""
        return list(doubts(self.cohort, self.events)) if self.cohort else []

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
        variable = self.variables.get(name)
        if variable is None or role not in variable.roles:
            for listed in self.cohort.covariates:
                if listed != name and name in re.split(r" *[,;] *", listed):
                    raise ValueError(f"cohort.covariates: '{listed}' would be read as one column.")
            what = "a scale" if role == "split" else LISTED
            advice = suggest(name, known)
            if variable is None and name in (ARM, SET):
                what = "defined"
                advice = f"It comes with a `design`{' that has `match`' * (name == SET)}. {advice}"
            elif variable is not None and role == "by":
                what, advice = "a grouping", "It is a scale: give its breaks under `split`."
            elif name in self.drugs and role == "by":
                what, advice = "a grouping, but a drug", suggest(name + "_exposed", known)
            elif variable is None and role == "by":
                usable = f"The names that can stand here now are: {', '.join(known)}." * bool(known)
                advice = (
                    "A column of the cohort's file can be used only if it is listed there. "
                    f"{advice if nearest(name, known) else usable}"
                ).strip()
            elif variable is not None and variable.kind == "covariate":
                advice = "Use it in `by`, or read it as a `number` under `covariates`."
            raise ValueError(f"{key}: '{name}' is not {what}. {advice}")
        if variable.kind in ("age", "cohort") and self.cohort.birth is None:
            raise ValueError(
                f"{key}: '{name}' needs dates of birth. Under `cohort`, add `birth` with the "
                "name of their column."
            )
        if variable.kind == "drug_dose":
            for pick in self.drugs[variable.of].picks:
                self.require_source(f"{key}.{name}", pick.name, "amount")

    def require_event(self, key: str, name: str) -> None:
        """Raise unless the event that `key` names exists."""
        _require_defined(key, "event", name, self.events)

    def require_drug(self, key: str, name: str) -> None:
        """Raise unless the drug that `key` names exists."""
        _require_defined(key, "drug", name, self.drugs)

    def require_outcome(self, key: str, names: Collection[str]) -> None:
        """Raise unless the events `names`, given under `key`, can end follow-up together."""
        for name in names:
            self.require_event(key, name)
        for name, event in self.events.items():
            if event.to in names and name not in names:
                raise ValueError(
                    f"{key}: '{name}' leads to the state '{event.to}' too, and would be counted "
                    "with it. Add it to the outcome, or rename that state."
                )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.cohort is not None:
            self._check_cohort(self.cohort)
            self._check_events(self.cohort)
            self._check_tables()
            if self.design:
                self._check_design(self.design)
        elif self.design:
            raise ValueError("A `design` needs a `cohort`. Add one.")
        elif self.events or self.drugs or self.covariates or self.tables:
            raise ValueError(
                "`events`, `drugs`, `covariates` and `tables` need a `cohort`. Add one."
            )
        return self

    def _check_cohort(self, cohort: Cohort) -> None:
        self.require_source("cohort.source", cohort.source)
        for key in ("entry", "exit", "observed_from"):
            times = [fixed_time(time) for time in getattr(cohort, key) if isinstance(time, str)]
            if self.calendar == "exact" and any(isinstance(time, float) for time in times):
                raise ValueError(
                    f"cohort.{key}: Write dates as YYYY-MM-DD. Decimal years need `calendar: epi`."
                )
        has_end = cohort.exit or cohort.periods or (cohort.age and cohort.age.to)
        if not has_end and not any(event.absorbing for event in self.events.values()):
            raise ValueError("cohort: Follow-up has no end. Add `exit`, with a date or a column.")
        if cohort.periods:
            for source in (cohort.periods.source, cohort.source):
                self.require_source("cohort.periods", source, "id")
        require_distinct("cohort.criteria", (criterion.name for criterion in cohort.criteria))
        for key, selection in self.selections.items():
            self._check_selection(key, selection, cohort)

    def _check_selection(self, key: str, selection: Selection, cohort: Cohort) -> None:
        for pick in selection.picks:
            columns = ["id", *([] if pick.date else ["date"]), *(["code"] if pick.codes else [])]
            if isinstance(selection, Drug) and selection.method in ("dose", "extrapolate"):
                columns.append("amount")
            self.require_source(key, pick.name, *columns)
            self.require_source(key, cohort.source, "id")
            is_charlson = isinstance(selection, Covariate) and isinstance(
                selection.comorbidity, str
            )
            if is_charlson and self.sources[pick.name].codes_as_written:
                raise ValueError(
                    f"{key}: Charlson's codes have no dots, and would miss I25.2 as written. "
                    f"Remove sources.{pick.name}.codes_as_written, or give a file of your own."
                )
        if isinstance(selection, Drug):
            # A row that two picks took would be bought twice.
            require_distinct(f"{key}.source", (pick.name for pick in selection.picks))
            if selection.paused_by:
                self.require_source(f"{key}.paused_by", selection.paused_by.source, "id")
                if self.calendar != "exact":
                    raise ValueError(
                        f"{key}.paused_by: Stays are whole days. Set `calendar: exact`."
                    )
        if isinstance(selection, Lookup):
            for name in selection.event:
                self.require_event(key, name)
            for name in selection.drug:
                self.require_drug(key, name)

    def _check_events(self, cohort: Cohort) -> None:
        if cohort.state in self.events:
            raise ValueError(f"cohort.state: '{cohort.state}' is also an event. Rename one.")
        absorbing = [name for name, event in self.events.items() if event.absorbing]
        for name, event in self.events.items():
            if event.needs_last_history and self.history != "last":
                raise ValueError(
                    f"events.{name}: With `recurrent`, `to` or `lasts`, a state is named by the "
                    "last event alone. Set `history: last`."
                )
            if event.to in absorbing:
                raise ValueError(f"events.{name}.to: '{event.to}' is absorbing. Choose another.")
        for key, moment in cohort.moments("entry").items():
            if ending := [name for name in moment.event if name in absorbing]:
                raise ValueError(f"{key}: '{ending[0]}' ends follow-up, so it cannot start it.")

    def _check_tables(self) -> None:
        defined = [variable.name for variable in self._defined_variables()]
        require_distinct("Scales and covariates", [*defined, "state", "person_years"])
        if own := [name for name in defined if name.startswith("lex_")]:
            raise ValueError(f"Names that start with lex_ are reserved. Rename '{own[0]}'.")
        for name, table in self.tables.items():
            self.require_outcome(f"tables.{name}.outcome", table.outcome)
            require_distinct(f"tables.{name}", table.columns)
            for scale in table.split:
                self.require_variable(f"tables.{name}.split", scale, "split")
            for column in table.by:
                self.require_variable(f"tables.{name}.by", column, "by")
            if self.design and self.design.match and SET in table.by:
                raise ValueError(
                    f"tables.{name}.by: A cell for each set would show single persons. Remove "
                    "`set`, and use `strata(set)` in a formula, or an export."
                )

    def _check_design(self, design: Design) -> None:
        if self.calendar != "exact":
            raise ValueError("design: Arms are read on the day of entry. Set `calendar: exact`.")
        for key, arm in design.arms.items():
            for name in arm.drug if design.is_on_treatment else ():
                if years(self.drugs[name].lag):
                    raise ValueError(
                        f"{key}: With its `lag`, {name} does not cover at entry, so nobody is on "
                        f"treatment. Remove drugs.{name}.lag, or give entry a `delay`."
                    )
        for name in design.score_variables:
            if name in ("age", "period"):
                raise ValueError(
                    f"design.propensity: '{name}' changes during follow-up. Use 'entry_{name}'."
                )
            if name in AT_ENTRY and name not in self.variables:
                self.require_variable("design.propensity", AT_ENTRY[name], "split")
            elif name != "state":
                role = self.variables[name].roles[0] if name in self.variables else "by"
                self._require_known_at_entry("design.propensity", name, role)
        if match := design.match:
            require_distinct("design.match.exact", match.exact)
            for name in match.exact:
                role = "split" if name in match.split else "by"
                self._require_known_at_entry("design.match.exact", name, role)
            if unused := [name for name in match.split if name not in match.exact]:
                raise ValueError(f"design.match.split: '{unused[0]}' is not in `exact`. Add it.")

    def _require_known_at_entry(self, key: str, name: str, role: Role) -> None:
        kind = self.variables[name].kind if name in self.variables else None
        if kind == "design":
            raise ValueError(f"{key}: '{name}' is what the design decides. Remove it.")
        if kind is None and name in AT_ENTRY:
            raise ValueError(
                f"{key}: Values are read at entry here. Write '{AT_ENTRY[name]}' for '{name}', and "
                "give its breaks under `split`."
            )
        if kind == "since_entry":
            raise ValueError(
                f"{key}: '{name}' is 0 for everyone at entry. For the time since a diagnosis, make "
                "that an event and use its `since_` scale."
            )
        self.require_variable(key, name, role)
        if name in self.covariates and years(self.covariates[name].look_ahead or "0"):
            raise ValueError(
                f"{key}: '{name}' is measured after entry, when the treatment may have changed it. "
                f"Remove covariates.{name}.look_ahead, or give entry a `delay`."
            )


def _require_defined(key: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"{key}: There is no {what} '{name}'. {suggest(name, known)}")


def require_distinct(key: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(
                f"{key}: The name '{name}' stands for two things. Rename or remove one."
            )
