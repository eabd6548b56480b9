"""`type: sccs`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import FollowUpAnalysis
from lexisflow.comparisons.sccs_windows import check_model
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import Name, NumberOrInfinity
from lexisflow.study.sections.selections import Lookup
from lexisflow.study.sections.tables import Breaks

_SCALES = ("age", "period")


class Settings(FollowUpAnalysis):
    """A self-controlled case series: the cases' rates after exposure against their other time."""

    type: Literal["sccs"]
    outcome: Name
    """The event whose occurrences are the cases. It does not end follow-up."""
    exposed: Lookup
    """The records of exposure: rows of a `source`, an `event`, or purchases of a `drug`."""
    windows: list[NumberOrInfinity]
    """Breaks in days since a record: `[-14, 0, 1, 43]` is days -14 to -1, day 0, and 1 to 42."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """Bands of `age` and `period` to adjust for. Time outside them is left out."""

    def records_read(self) -> dict[str, Lookup]:
        return {"exposed": self.exposed}

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if not self.exposed.has_records:
            raise ValueError("`exposed` chooses records. Name their `source`, `event` or `drug`.")
        if self.outcome in self.exposed.event:
            raise ValueError("The outcome cannot be its own exposure. Choose other records.")
        if others := [name for name in self.split if name not in _SCALES]:
            raise ValueError(f"`split` takes `age` and `period`. Remove '{others[0]}'.")
        check_model(self.windows, self.split)
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if study.calendar != "exact":
            raise ValueError(f"{key}: Its windows are whole days. Set `calendar: exact`.")
        study.require_event(f"{key}.outcome", self.outcome)
        if study.events[self.outcome].absorbing:
            raise ValueError(
                f"{key}.outcome: '{self.outcome}' ends follow-up, but a case series needs the time "
                "after the outcome too. Choose an event that is not absorbing, or `type: cox`."
            )
        for scale in self.split:
            study.require_variable(f"{key}.split", scale, "split")
