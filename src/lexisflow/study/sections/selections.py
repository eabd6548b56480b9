"""Choosing records: the keys that events, drugs, criteria, covariates and entry dates share."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from lexisflow.study.codes import Codes
from lexisflow.study.fields import ColumnName, Duration, Name, Section, Several, plain_or, years
from lexisflow.study.where import Where

Count = Annotated[int, Field(ge=1, le=1_000_000)]


class Pick(Section):
    """One of several sources, with codes, conditions or a date column of its own."""

    name: Name
    """The name of the source."""
    codes: Codes | None = None
    """Its codes, in place of the shared ones."""
    where: Where = Field(default_factory=dict)
    """Conditions on its rows, besides the shared ones."""
    date: ColumnName | None = None
    """The column that dates its rows, in place of the source's `date`."""


class Selection(Section):
    """Rows of one or more sources."""

    source: Several[Annotated[Name | Pick, plain_or(Name, Pick)]] = Field(default_factory=list)
    """The source of the records, or several. Each may be `{name, codes, where, date}`."""
    codes: Codes | None = None
    """The codes that match. Without them, every row does."""
    where: Where = Field(default_factory=dict)
    """Conditions by column, all of which a row must meet."""

    @property
    def picks(self) -> list[Pick]:
        """Each source with the codes that hold for it. `self.where` holds for all, too."""
        picks = [Pick(name=item) if isinstance(item, str) else item for item in self.source]
        return [pick.model_copy(update={"codes": pick.codes or self.codes}) for pick in picks]

    @property
    def expects_every_code(self) -> bool:
        """Whether a listed code that no record has deserves a warning."""
        return True

    @model_validator(mode="after")
    def _has_a_source_for_its_codes(self) -> Self:
        if self.codes and not self.source:
            raise ValueError("`codes` select rows of a `source`. Name it, or remove them.")
        if self.codes and all(isinstance(item, Pick) and item.codes for item in self.source):
            raise ValueError("Every source has its own `codes`. Remove the shared ones.")
        return self


class Lookup(Selection):
    """Dated records: rows of sources, or the study's own events or drugs."""

    event: Several[Name] = Field(default_factory=list)
    """Events of the study, in place of `source`."""
    drug: Several[Name] = Field(default_factory=list)
    """Drugs of the study, whose purchases are the records, in place of `source`."""

    @property
    def has_records(self) -> bool:
        """Whether it names any records."""
        return bool(self.source or self.event or self.drug)

    @model_validator(mode="after")
    def _has_one_kind_of_record(self) -> Self:
        if sum(map(bool, (self.source, self.event, self.drug))) > 1:
            raise ValueError("Give only one of `source`, `event` and `drug`.")
        if self.where and (self.event or self.drug):
            raise ValueError("An `event` or a `drug` brings its own `where`. Remove this one.")
        return self


class History(Lookup):
    """Records from before the day of entry."""

    look_back: Duration | None = None
    """How far back records count. Without it, all earlier ones do."""
    entry_day: bool = False
    """Whether records on the day of entry count too."""
    look_ahead: Duration | None = None
    """Let records up to this long after entry count. This risks immortal time."""

    @property
    def has_window(self) -> bool:
        """Whether any key sets when records count."""
        return self.entry_day or self.look_back is not None or self.look_ahead is not None

    @model_validator(mode="after")
    def _has_time_to_look_at(self) -> Self:
        if self.has_window and not self.has_records:
            raise ValueError(
                "`look_back`, `entry_day` and `look_ahead` need a `source`, `event` or `drug`."
            )
        if self.look_back and not (years(self.look_back) or self.entry_day or self.look_ahead):
            raise ValueError("A `look_back` of 0 holds no day. Add `entry_day: true`.")
        return self


def require_positive(section: Section, *keys: str) -> None:
    """Raise if any of these durations is given as 0."""
    for key in keys:
        if (duration := getattr(section, key)) is not None and not years(duration):
            raise ValueError(f"`{key}` must be longer than 0.")
