"""What an analysis hands back, for its folder and for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: The file, and the column, in which an analysis's job leaves what a release needs.
RELEASABLE, EVENTS = "releasable.json", "lex_events"


@dataclass(frozen=True)
class Release:
    """How a sheet's `estimate` (or `ratio`), `lower` and `upper` may leave the server."""

    #: What the estimates are, such as "Rate ratio".
    what: str
    #: The columns that name a row. They are copied as they are, so none may hold a count.
    labels: Sequence[str]
    #: The counts that each row rests on. The smallest decides its digits.
    events: Sequence[str | pl.Expr | pl.Series | float]
    #: Groupings of the analysis's table whose totals of events could be worked out from the rows.
    totals_by: Sequence[Sequence[str]] = ()
    #: Whether a row tells no more than one such total and its person-years.
    is_total: bool = False
    #: Whether these are rates or ratios, whose limits tell how few events they rest on.
    is_log: bool = True
    #: The label along which the estimates are a curve.
    along: str | None = None

    def rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The columns of `frame` that a release reads, with a list of counts in EVENTS."""
        counts = {f"{EVENTS}{index}": count for index, count in enumerate(self.events)}
        listed = pl.concat_list(pl.col(name).cast(pl.Float64).fill_null(0) for name in counts)
        estimate = (
            "ratio" if "ratio" in frame.columns and "ratio" not in self.labels else "estimate"
        )
        return frame.with_columns(**counts).select(
            *self.labels, estimate, "lower", "upper", listed.alias(EVENTS)
        )


@dataclass(frozen=True)
class Sheet:
    """A tidy table, written as CSV. The report shows it if it has a caption."""

    frame: pl.DataFrame
    caption: str | None = None
    #: Without this, disclosure control releases nothing of the sheet.
    release: Release | None = None


@dataclass(frozen=True)
class Picture:
    """A figure, written as SVG and PDF."""

    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Outcome:
    """Tables and figures by file name, and the words that go with them."""

    title: str
    #: Plain sentences with the main numbers.
    findings: Sequence[str]
    #: A paragraph written from the analysis's settings alone. A release copies it and the title.
    methods: str
    tables: Mapping[str, Sheet]
    figures: Mapping[str, Picture] = field(default_factory=dict)
    #: More on the methods, with values from the data, which a release must therefore not copy.
    details: str = ""
    #: What was left out, and what a reader might misread.
    cautions: Sequence[str] = ()
