"""What an analysis hands back, for its folder and for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: The file, and the columns, in which an analysis's job leaves what a release needs.
RELEASABLE, EVENTS, PERSONS = "releasable.json", "lex_events", "lex_persons"

#: A count for each row of a sheet: one of its columns, an expression, values, or one for all.
Count = str | pl.Expr | pl.Series | float


@dataclass(frozen=True)
class Support:
    """The counted events and persons in one of the groups that each row of a sheet rests on."""

    events: Count
    persons: Count

    @classmethod
    def of_events(cls, events: Count, most_each: int) -> "Support":
        """For `events` of which no person has more than `most_each`."""
        return cls(events, (_as_expression(events) / most_each).ceil())


@dataclass(frozen=True)
class Release:
    """How a sheet's `estimate` (or `ratio`), `lower` and `upper` may leave the server."""

    #: What the estimates are, such as "Rate ratio".
    what: str
    #: The columns that name a row. They are copied as they are, so none may hold a count.
    labels: Sequence[str]
    #: The smallest decides whether a row is released, and its digits. With none, no row is.
    rests_on: Sequence[Support]
    #: Groupings of the analysis's table whose totals of events could be worked out from the rows.
    totals_by: Sequence[Sequence[str]] = ()
    #: Whether a row tells no more than one such total and its person-years.
    is_total: bool = False
    #: The label along which the estimates are a curve.
    along: str | None = None

    def rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The columns of `frame` that a release reads, with lists of counts: EVENTS, PERSONS."""
        groups = self.rests_on or [Support(0, 0)]
        counts = {
            EVENTS: [group.events for group in groups],
            PERSONS: [group.persons for group in groups],
        }
        lists = {
            name: pl.concat_list(_as_expression(x).fill_nan(0).fill_null(0) for x in listed)
            for name, listed in counts.items()
        }
        estimate = (
            "ratio" if "ratio" in frame.columns and "ratio" not in self.labels else "estimate"
        )
        return frame.with_columns(**lists).select(*self.labels, estimate, "lower", "upper", *lists)


def _as_expression(count: Count) -> pl.Expr:
    if isinstance(count, str):
        count = pl.col(count)
    return (count if isinstance(count, pl.Expr) else pl.lit(count)).cast(pl.Float64)


@dataclass(frozen=True)
class ResultSheet:
    """A tidy table, written as CSV. The report shows it if it has a caption."""

    frame: pl.DataFrame
    caption: str | None = None
    #: Without this, disclosure control releases nothing of the sheet.
    release: Release | None = None


@dataclass(frozen=True)
class ResultFigure:
    """A figure, written as SVG and PDF."""

    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Finding:
    """A sentence about one row of a sheet, which a release can therefore say again, rounded."""

    text: str
    #: The sentence up to "is", such as "The rate ratio for sex M against F". It holds no count,
    #: and no value from the data but the row's own labels.
    subject: str
    sheet: str
    row: int

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Caution:
    """What was left out, or what a reader might misread."""

    text: str
    #: The same for a release, with no count, level or other value from the data. By default a
    #: release says only that the full report has a caution.
    released: str | None = None
    #: Whether it changes how the findings should be read, and so stands beside them everywhere.
    is_main: bool = False

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class AnalysisResult:
    """Tables and figures by file name, and the words that go with them."""

    title: str
    #: Plain sentences with the main numbers. A release repeats only those that are a `Finding`,
    #: and none if it must withhold the first.
    findings: Sequence[str | Finding]
    #: A paragraph written from the analysis's settings alone. A release copies it and the title.
    methods: str
    tables: Mapping[str, ResultSheet]
    figures: Mapping[str, ResultFigure] = field(default_factory=dict)
    #: More on the methods, with values from the data, which a release must therefore not copy.
    details: str = ""
    cautions: Sequence[str | Caution] = ()
