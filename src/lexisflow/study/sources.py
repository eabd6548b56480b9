"""`sources`: the tables that a study reads."""

from typing import Annotated

from pydantic import Field

from lexisflow.study.fields import ColumnName, Section, Several


class Source(Section):
    """A table in one or more files."""

    path: Annotated[Several[str], Field(min_length=1)]
    """A file, a glob or a list of them, relative to the study file."""
    id: ColumnName | None = None
    """The column that identifies the person. Without it, each row is a person."""
    date: ColumnName | None = None
    """The column with each record's date."""
    code: ColumnName | None = None
    """The column with each record's diagnosis or drug code."""
    amount: ColumnName | None = None
    """The column with the amount bought."""
