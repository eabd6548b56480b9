"""Cases from a register, with person-years from counts of the population."""

from typing import Literal

from pydantic import Field

from lexisflow.study.fields import ColumnName, Name, Section
from lexisflow.study.sections.tables import Breaks

#: The scales that are worked out, and so are not read as columns of both sources.
SCALES = ("age", "period", "cohort")


class Population(Section):
    """Counts of the population by age class, at some dates."""

    source: Name
    """The source with the counts."""
    age: ColumnName = "age"
    """The column with each class: its lowest age, or a label such as `0-4` or `85+`."""
    open: bool = False
    """Whether the last class takes all older persons, though its label does not say so."""
    period: ColumnName = "period"
    """The column with the date of the count, in years: 2000 is 1 January 2000, and
    2000.5 the middle of that year."""
    count: ColumnName = "population"
    """The column with the number of persons."""
    split: dict[Literal["age", "period"], Breaks] = Field(default_factory=dict)
    """Wider bands, or a narrower range, than those of the counts."""
    triangles: bool = False
    """Whether to divide each square of age and period by date of birth."""
