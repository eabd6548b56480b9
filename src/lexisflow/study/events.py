"""`events`: what moves persons between states."""

from typing import Self

from pydantic import model_validator

from lexisflow.study.codes import Codes
from lexisflow.study.fields import ColumnName, Name, Section


class Event(Section):
    """A date per person, from a column of the cohort or the first matching row of a source."""

    column: ColumnName | None = None
    """The cohort's column with the date."""
    source: Name | None = None
    """The source whose first matching row gives the date."""
    codes: Codes | None = None
    """The codes that match. Without them, every row of the source does."""
    absorbing: bool = False
    """Whether the event ends follow-up."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.column is None) == (self.source is None):
            raise ValueError("Give either `column` or `source`.")
        if self.codes and self.source is None:
            raise ValueError("`codes` select rows of a `source`. Name it, or remove them.")
        return self
