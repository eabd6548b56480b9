"""`cohort`: who is followed, from when and until when."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.study.fields import (
    ColumnName,
    Duration,
    Label,
    Name,
    Number,
    Section,
    Several,
    StateName,
    Time,
    plain_or,
)
from lexisflow.study.sections.selections import Count, History, Lookup, require_positive

_Age = Annotated[Number, Field(ge=0, le=200)]


class Ages(Section):
    """A range of ages: `{from: 40, to: 80}` is ages 40 to 79."""

    start: _Age | None = Field(None, alias="from")
    """The lowest age."""
    to: _Age | None = None
    """The first age that is no longer included."""

    @model_validator(mode="after")
    def _holds_some(self) -> Self:
        if self.start is None and self.to is None:
            raise ValueError("Give `from`, `to` or both.")
        if self.to is not None and self.to <= (self.start or 0):
            raise ValueError("`to` must be above `from`.")
        return self


class Moment(Lookup):
    """A date from a person's records.

    For entry it is that of their first record, and for exit that of the first since entry.
    """

    column: ColumnName | None = None
    """A column of the cohort, in place of records."""
    nth: Count = 1
    """Which record gives the date: 2 is the second. Records on one day count as one."""
    look_back: Duration | None = None
    """For entry, as of new users: take the first record before which the person was observed for
    this long with no such record."""
    delay: Duration = "0"
    """Time added to the date."""
    at: Literal["record", "stop"] = "record"
    """For exit with a `drug`: `record` exits on the day of a purchase, and `stop` when coverage
    first ends after entry. With several drugs, that is when none of them covers."""

    @property
    def subject(self) -> str:
        """What flow.csv calls its records."""
        if self.source:
            return f"matching record in {' or '.join(pick.name for pick in self.picks)}"
        return " or ".join(self.event) or f"purchase of {' or '.join(self.drug)}"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.column is None) != self.has_records:
            raise ValueError("Give one of `column`, `source`, `event` and `drug`.")
        if self.column and (self.where or self.nth > 1 or self.look_back is not None):
            raise ValueError("A `column` has one date. Remove `where`, `nth` and `look_back`.")
        if self.look_back is not None and self.nth > 1:
            raise ValueError("Give either `nth` or `look_back`.")
        if self.at == "stop" and not self.drug:
            raise ValueError("`at: stop` is the end of a drug's coverage. Name the `drug`.")
        require_positive(self, "look_back")
        return self


class Residence(Section):
    """The periods in which a person can be followed."""

    source: Name
    """The source with a row per period."""
    start: ColumnName
    """The column with a period's first day."""
    end: ColumnName
    """The column with its last day. If that is missing, the period is open."""
    gap: Duration = "0"
    """Gaps of up to this length are bridged."""
    run_in: Duration = "0"
    """The time at the start of each period in which records count, but follow-up has not yet
    begun."""
    re_entry: bool = True
    """Whether follow-up goes on after a gap."""


class Requirement(History):
    """A condition at entry, on a person's records, columns of the cohort, age or time observed."""

    at_least: Count = 1
    """On how many days there must be a record."""
    age: Ages | None = None
    """The age at entry."""
    observed: Duration | None = None
    """The least time for which the person has been observed at entry."""

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        asked = [self.has_records or self.where, self.age, self.observed]
        if sum(map(bool, asked)) != 1:
            raise ValueError(
                "Give one of `source`, `event`, `drug`, `age`, `observed`, or a `where` on the "
                "cohort's columns. Make a criterion of each."
            )
        if self.at_least > 1 and not self.has_records:
            raise ValueError("`at_least` counts records. Name a `source`, `event` or `drug`.")
        return self


class Criterion(Section):
    """A criterion for inclusion or exclusion. Each is a step in flow.csv."""

    name: Annotated[Label, Field(min_length=1, max_length=200)]
    """What flow.csv calls it."""
    include: Requirement | None = None
    """Only those who meet this are kept."""
    exclude: Requirement | None = None
    """Those who meet this are left out."""

    @property
    def requirement(self) -> Requirement:
        """Whichever of `include` and `exclude` is given."""
        requirement = self.include or self.exclude
        assert requirement is not None
        return requirement

    @model_validator(mode="after")
    def _has_one_direction(self) -> Self:
        if (self.include is None) == (self.exclude is None):
            raise ValueError("Give either `include` or `exclude`.")
        return self


_Times = Several[Annotated[Time | Moment, plain_or(Time, Moment)]]


class Cohort(Section):
    """The persons and their follow-up."""

    source: Name
    """The source with a row per person."""
    repeated: Literal["stop", "merge"] = "stop"
    """What happens if several rows have the same id: `stop` the run, or `merge` them into one
    person. Merged rows must not contradict each other in a column that the study uses."""
    birth: ColumnName | None = None
    """The column with the date of birth. The scales `age` and `cohort` need it."""
    entry: _Times = Field(default_factory=list)
    """Follow-up starts at the latest of these columns, dates and records. A person who lacks one of
    them is excluded."""
    exit: _Times = Field(default_factory=list)
    """Follow-up ends at the earliest of these columns, dates and records. Any that a person lacks
    is ignored."""
    age: Ages | None = None
    """Persons are followed only at these ages."""
    periods: Residence | None = None
    """Persons are followed only inside these periods. Those that overlap or touch are merged."""
    observed_from: Several[Time] = Field(default_factory=list)
    """A person's records are taken to be complete from the latest of these columns and dates. By
    default they are the columns and dates of `entry`."""
    criteria: list[Criterion] = Field(default_factory=list)
    """Who is included and excluded, in the order of flow.csv."""
    state: StateName = "Alive"
    """The name of the state in which persons start."""
    covariates: Several[ColumnName] = Field(default_factory=list)
    """Columns of the cohort's source that tables and analyses may group or adjust by."""

    @property
    def observation_starts(self) -> list[str]:
        """The columns and dates before which a person's records may be incomplete."""
        times = [time if isinstance(time, str) else time.column for time in self.entry]
        return self.observed_from or [time for time in times if time]

    @property
    def run_in(self) -> str:
        """The time at the start of each period in which nobody is followed."""
        return self.periods.run_in if self.periods else "0"

    def moments(self, end: str) -> dict[str, Moment]:
        """The mappings under `entry` or `exit`, by their keys."""
        times = enumerate(getattr(self, end))
        return {f"cohort.{end}.{index}": time for index, time in times if isinstance(time, Moment)}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not (self.entry or self.periods or (self.age and self.age.start is not None)):
            raise ValueError("Follow-up has no start. Set `entry` to a date or a column.")
        requirements = [criterion.requirement for criterion in self.criteria]
        if self.birth is None and (self.age or any(asked.age for asked in requirements)):
            raise ValueError("A limit on age needs dates of birth. Set `birth`.")
        if any(moment.look_back for moment in self.moments("exit").values()):
            raise ValueError("`look_back` is for `entry`. Remove it from `exit`.")
        if any(moment.at == "stop" for moment in self.moments("entry").values()):
            raise ValueError("`at: stop` is for `exit`. Remove it from `entry`.")
        look_backs = sum(bool(moment.look_back) for moment in self.moments("entry").values())
        if look_backs > 1:
            raise ValueError("Only one date of `entry` may have a `look_back`. Use `criteria`.")
        needs_observation = look_backs or any(asked.observed for asked in requirements)
        if needs_observation and not (self.observation_starts or self.periods):
            raise ValueError("Say since when records are complete: set `observed_from`.")
        if self.observed_from and not needs_observation:
            raise ValueError(
                "`observed_from` serves a `look_back` in `entry` and `observed` in `criteria`, and "
                "there is neither. Remove it."
            )
        return self
