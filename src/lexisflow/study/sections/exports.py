"""`exports`: each person's rows."""

from typing import Literal

from pydantic import Field

from lexisflow.study.fields import ColumnName, Name, Several
from lexisflow.study.sections.tables import Table


class Export(Table):
    """Each person's follow-up, cut as in a table with the same keys, but not added up.

    With no keys, there is a row for each stay in a state.
    """

    by: Several[ColumnName] = Field(default_factory=list)
    """As in a table. A scale, a number or a dose may stand here too, and gives its value at the
    start of each row."""
    outcome: Several[Name] = Field(default_factory=list)
    """Events that end follow-up in this export alone, as if they were absorbing."""
    format: Literal["parquet", "csv"] = "parquet"
    """With `csv`, each Parquet part has a CSV copy beside it."""
