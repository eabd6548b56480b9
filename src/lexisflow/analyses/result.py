"""What an analysis hands back, for its folder, the report and the release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A count for each row of a sheet: one of its columns, an expression, values, or one for all.
Count = str | pl.Expr | pl.Series | float


@dataclass(frozen=True)
class Support:
    """The counted events and persons in one of the groups that each row of a sheet rests on.

    Attributes
    ----------
    events
        The events in the group: a column of the sheet, an expression, a series with a value for
        each row, or one number for all rows. A missing count is taken as 0.
    persons
        The distinct persons who had those events, or a number that is surely no higher.

    Examples
    --------
    >>> Support(events="admissions", persons="patients")
    Support(events='admissions', persons='patients')
    """

    events: Count
    persons: Count

    @classmethod
    def of_events(cls, events: Count, most_each: int) -> "Support":
        """The support of events whose persons have not been counted.

        Parameters
        ----------
        events
            The events in the group.
        most_each
            The most events that any one person has: 1 for deaths.

        Returns
        -------
        Support
            With the fewest persons who could have had them: 4 for 10 events and 3 each.
        """
        return cls(events, (as_expression(events) / most_each).ceil())


def as_expression(count: Count) -> pl.Expr:
    """A count in any of its forms, as numbers."""
    if isinstance(count, str):
        count = pl.col(count)
    return (count if isinstance(count, pl.Expr) else pl.lit(count)).cast(pl.Float64)


@dataclass(frozen=True)
class Release:
    """How a sheet's `estimate` (or `ratio`), `lower` and `upper` may leave the server.

    Disclosure control rounds them, or withholds a row with its labels. No other column leaves,
    but for `counts`, `person_years` and `quoted`.
    A sheet that has no limits, such as a forecast, needs neither `lower` nor `upper`.

    Attributes
    ----------
    what
        What the estimates are, such as "Rate ratio". It holds no value from the data.
    labels
        The columns that name a row. They are copied as they are, so none may hold a count.
    rests_on
        Each group that a row compares. The smallest decides whether the row is released, and with
        how many digits. With no group, no row is released.
    totals_by
        Groupings of the analysis's table whose totals of events could be worked out from the rows.
        Those totals are protected together with the study's tables.
    is_total
        Whether a row tells no more than one such total and its person-years, as a crude rate does.
    along
        The label along which the estimates are a curve, such as "time".
    steps
        For a curve that jumps at events, the events that have moved it up to each row. A point is
        withheld if only a few have come since the last point released. Give `()` for a smooth
        curve. By default the counts of `rests_on` are taken.
    shares
        The label of states whose estimates add up to a known whole, as probabilities do to 1.
        Unless all states are released, the first is withheld too, so that none follows from the
        rest.
    subgroups
        The labels whose values divide the persons of a total. If the rows withheld among them have
        only a few events together, the smallest other row is withheld too.
    is_percent
        Whether the estimates are changes in percent. Those near 0 then get no further digits: 0.123
        is released as 0.1, as 12.3 is.
    is_count
        Whether the estimates are counts of persons, which are rounded as a release rounds those.
    counts
        Columns with unweighted counts of the events or persons in the groups of `rests_on`. They
        stand beside the estimates that are released, rounded unless they are known to be safe.
    person_years
        Columns with the unweighted person-years of the first of those `counts`, in the same order.
    difference_of
        For estimates that are differences, the larger of the two numbers. A difference gets no more
        decimals than that would: 0.2512 − 0.2500 is released as 0.00, as 0.2512 is as 0.25.
    in_effect
        Where events differ in weight, the number of equal ones that would tell as much, in the
        group with fewest. A row gets no more digits than so many events would give it.
    given_elsewhere
        Whether another sheet tells this point of the curve too. Other points then keep their
        distance from it, whether or not it is released here.
    is_drift
        Whether the estimates are ratios per year. They are rounded as changes in percent are, so
        that 1.0234 is released as 1.023, and a finding gives that as a change of 2.3%.
    quoted
        Further counts, by the name of a column that only the release has, for a finding's
        `released_basis`. Each must hold the events of a group of `rests_on`, as a model's cases do.
    persons_behind
        For any of `counts` that is no group of `rests_on`, the fewest persons whom it can be of.
        It is hidden if they are too few.
    is_over_expected
        Whether the estimates are the first of `counts` over an expected count. The release then
        works out a column `expected` from the two, after they are rounded.

    Examples
    --------
    >>> deaths = Support("deaths", "deaths")
    >>> Release("Risk of death", ["sex"], [deaths], subgroups=["sex"]).labels
    ['sex']
    """

    what: str
    labels: Sequence[str]
    rests_on: Sequence[Support]
    totals_by: Sequence[Sequence[str]] = ()
    is_total: bool = False
    along: str | None = None
    steps: Sequence[Support] | None = None
    shares: str | None = None
    subgroups: Sequence[str] = ()
    is_percent: bool = False
    is_count: bool = False
    counts: Sequence[str] = ()
    person_years: Sequence[str] = ()
    difference_of: Count | None = None
    in_effect: Count | None = None
    given_elsewhere: Count | None = None
    is_drift: bool = False
    quoted: Mapping[str, Count] = field(default_factory=dict)
    persons_behind: Mapping[str, Count] = field(default_factory=dict)
    is_over_expected: bool = False


@dataclass(frozen=True)
class ResultSheet:
    """A tidy table, written as CSV.

    Attributes
    ----------
    frame
        Its rows.
    caption
        Its heading in the report, which leaves out a sheet that has none.
    release
        How it may leave the server. Without this, nothing of the sheet does.

    Examples
    --------
    >>> import polars as pl
    >>> frame = pl.DataFrame({"deaths": 250, "estimate": 0.25, "lower": 0.22, "upper": 0.28})
    >>> release = Release("Risk of death", [], [Support("deaths", "deaths")])
    >>> ResultSheet(frame, "The risk of death", release).frame.height
    1
    """

    frame: pl.DataFrame
    caption: str | None = None
    release: Release | None = None


@dataclass(frozen=True)
class ResultFigure:
    """A figure, written as SVG and PDF.

    A release never copies one. It calls the type's `figures(settings, sheets, study)`, if there is
    one, with the released rows of each sheet that has any: their labels and three rounded values.

    Attributes
    ----------
    figure
        A matplotlib figure.
    caption
        The words under it in the report.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> _ = figure.subplots().plot([0, 5], [0, 0.25])
    >>> ResultFigure(figure, "The risk of death by year.").caption
    'The risk of death by year.'
    """

    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Finding:
    """A sentence about one row of a sheet, which a release can therefore say again, rounded.

    Attributes
    ----------
    text
        The sentence in the full report.
    subject
        The sentence up to "is". It holds no count, and no value from the data but the labels of the
        groups that the row rests on.
    sheet
        The name of the sheet, which must have a `Release`.
    row
        The row's place in that sheet, from 0, or None if it could not be estimated and has no row.
    level
        The confidence level of the row's limits, if it is not the analysis's `level`.
    e_value
        Whether a release adds the E-values of the row's rounded ratio: taken as a risk `"ratio"`,
        or as a `"common_hazard"` (see `lexisflow.ratios.e_value`).
    prevented_fraction
        Whether a release adds the prevented fraction, if the rounded ratio is below 1.
    reference_row
        The row of the reference group, if it has its own. A release gives its cases too.
    percent
        Whether the sentence gives the row's proportions in percent, as a release then does.
    noun
        What a release calls one of the row's cases, such as "death".
    released_basis
        The sentence in which a release gives the row's counts, if the usual one will not do. Each
        name in braces is a count that is released in that row, or `reference_estimate` for the
        estimate of `reference_row`. If one of them is hidden, the usual sentence is used.
    basis_persons
        If `released_basis` has a value from the data, the fewest persons who have that value. If
        they are too few, the usual sentence is used.

    Examples
    --------
    >>> subject = "The rate ratio for sex M against F"
    >>> print(Finding(f"{subject} is 1.42 (95% CI 1.31 to 1.54).", subject, "estimates", 0))
    The rate ratio for sex M against F is 1.42 (95% CI 1.31 to 1.54).
    """

    text: str
    subject: str
    sheet: str
    row: int | None
    level: float | None = None
    e_value: Literal["ratio", "common_hazard"] | None = None
    prevented_fraction: bool = False
    reference_row: int | None = None
    percent: bool = False
    noun: str = "case"
    released_basis: str = ""
    basis_persons: float | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Caution:
    """What was left out, or what a reader might misread.

    Attributes
    ----------
    text
        The caution in the full report.
    released
        The same for a release, with no count, level or other value from the data. Without it, a
        release says only that the full report has further cautions.
    is_main
        Whether it changes how the findings should be read, and so stands beside them everywhere.

    Examples
    --------
    >>> caution = Caution("3 persons have no sex.", released="Persons without a sex are left out.")
    >>> print(caution)
    3 persons have no sex.
    """

    text: str
    released: str | None = None
    is_main: bool = False

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class AnalysisResult:
    """Tables and figures by file name, and the words that go with them.

    Attributes
    ----------
    title
        A heading, written from the analysis's settings alone.
    findings
        Plain sentences with the main numbers. A release repeats only those that are a `Finding`,
        and none if it must withhold the first of those.
    methods
        A paragraph written from the settings alone. If any sheet has a `Release`, a release copies
        this and the title.
    tables
        The sheets, by the name of their file without ".csv".
    figures
        The figures, by the name of their files without ".svg" and ".pdf".
    details
        More on the methods, with values from the data. A release does not copy it.
    cautions
        What a reader must know. Plain text is a `Caution` that has no wording for a release.

    Examples
    --------
    >>> import polars as pl
    >>> sheet = ResultSheet(pl.DataFrame({"deaths": 250}), "Deaths")
    >>> result = AnalysisResult("Deaths", ["250 died."], "Deaths were counted.", {"deaths": sheet})
    >>> list(result.tables)
    ['deaths']
    """

    title: str
    findings: Sequence[str | Finding]
    methods: str
    tables: Mapping[str, ResultSheet]
    figures: Mapping[str, ResultFigure] = field(default_factory=dict)
    details: str = ""
    cautions: Sequence[str | Caution] = ()
