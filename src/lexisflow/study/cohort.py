"""`cohort`: who is followed, from when and until when."""

from typing import Annotated

from pydantic import Field

from lexisflow.study.fields import ColumnName, Label, Name, Section, Several, Time


class Cohort(Section):
    """The persons and their follow-up."""

    source: Name
    """The source with a row per person."""
    birth: ColumnName | None = None
    """The column with the date of birth. The scales `age` and `cohort` need it."""
    entry: Annotated[Several[Time], Field(min_length=1)]
    """Columns and dates, of which the latest is entry. A missing one excludes the person."""
    exit: Several[Time] = Field(default_factory=list)
    """Columns and dates, of which the earliest is exit. A missing one is passed over."""
    state: Annotated[Label, Field(min_length=1)] = "Alive"
    """The name of the state in which persons start."""
    covariates: Several[ColumnName] = Field(default_factory=list)
    """Columns that tables may use in `by`."""
