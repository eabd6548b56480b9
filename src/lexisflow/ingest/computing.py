"""The values of computed columns. `study/computing.py` has their language."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, Calendar
from lexisflow.ingest.notes import Remark
from lexisflow.ingest.types.dates import completed, on_calendar
from lexisflow.ingest.types.values import Values, Verdict, as_text
from lexisflow.study.computing import Term
from lexisflow.study.fields import Kind
from lexisflow.study.sections.reading import PartialDates

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_CHOICES: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "coalesce": pl.coalesce,
    "min": pl.min_horizontal,
    "max": pl.max_horizontal,
}
_NO_NUMBER = Remark(
    "the computed value is not a number", "bad", "Leave out rows that divide by 0, with `where`."
)
_NO_DATE = Remark("the computed date is not in the calendar", "bad", "Correct its parts.")
#: The days from 1970 to the years 1000 and 3000.
_DAYS = (-354_285, 376_200)


@dataclass
class Computation:
    """One computed column of one batch. A missing input gives a missing value."""

    #: Gives another column, as a kind.
    column: Callable[[str, Kind], pl.Series]
    rows: int
    calendar: Calendar
    partial_dates: PartialDates
    remarks: dict[Remark, pl.Series] = field(default_factory=dict)

    def value(self, term: Term, wanted: Kind) -> pl.Series:
        """`term` as a date or a number if that is `wanted`, and else as text."""
        if term.operation == "column":
            series = self.column(term.text, wanted)
            return series.cast(pl.String) if wanted == "code" else series
        given, asked = term.kinds(wanted)
        arguments = [self.value(*pair) for pair in zip(term.arguments, asked, strict=True)]
        if term.operation in _CHOICES:
            named = [argument.alias(str(index)) for index, argument in enumerate(arguments)]
            series = pl.DataFrame(named).select(_CHOICES[term.operation](pl.all())).to_series()
        elif term.operation == "concat":
            series = reduce(operator.add, arguments)
        elif term.operation == "date":
            series = self._date(arguments)
        elif given == "date":
            series = self._shifted(
                arguments[0], arguments[1] * (1 if term.operation == "+" else -1)
            )
        else:
            series = self._number(term, arguments)
            series = self._without(series, _NO_NUMBER, ~series.is_finite())
        if wanted in ("date", "number"):
            return series
        return as_text(self._days(series).round().cast(pl.Date) if given == "date" else series)

    def _number(self, term: Term, arguments: list[pl.Series]) -> pl.Series:
        match term.operation:
            case "constant":
                return pl.repeat(float(term.text), self.rows, dtype=pl.Float64, eager=True)
            case "negative":
                return 0 - arguments[0]
            case "abs":
                return arguments[0].abs()
            case "floor":
                return arguments[0].floor()
            case "days":
                return (self._days(arguments[1]) - self._days(arguments[0])).round(6)
            case "year":
                days = self._days(arguments[0]).round(6).floor().cast(pl.Int32)
                return days.cast(pl.Date).dt.year().cast(pl.Float64)
        return _ARITHMETIC[term.operation](*arguments)

    def _days(self, dates: pl.Series) -> pl.Series:
        if self.calendar == "exact":
            return dates.to_physical().cast(pl.Float64)
        return (dates - EPOCH_YEAR) * DAYS_PER_YEAR

    def _shifted(self, dates: pl.Series, days: pl.Series) -> pl.Series:
        moved = self._days(dates) + days
        moved = self._without(moved, _NO_DATE, ~moved.is_between(*_DAYS))
        if self.calendar == "exact":
            moved = moved.floor().cast(pl.Int32)
        return on_calendar(moved, self.calendar)

    def _date(self, arguments: list[pl.Series]) -> pl.Series:
        names = ["year", "month", "day"][: len(arguments)]
        parts = pl.DataFrame(dict(zip(names, arguments, strict=True)))
        distinct = parts.unique()
        verdicts = [self._day(*row) for row in distinct.iter_rows()]
        index = parts.join(
            distinct.with_row_index(), on=names, how="left", nulls_equal=True, maintain_order="left"
        )["index"]
        for remark in dict.fromkeys(remark for _, remark in verdicts if remark):
            self._note(remark, pl.Series([own == remark for _, own in verdicts]).gather(index))
        days = pl.Series([day for day, _ in verdicts], dtype=pl.Int32).gather(index)
        return on_calendar(days, self.calendar)

    def _day(
        self, year: float | None, month: float | None = None, day: float | None = None
    ) -> Verdict:
        if year is None:
            return None, None
        if not 1000 <= year < 3000 or any(part and part % 1 for part in (year, month, day)):
            return None, _NO_DATE
        known = [None if part in (None, 0, 99) else int(part or 0) for part in (month, day)]
        try:
            return completed(int(year), known[0], known[1], self.partial_dates)
        except (ValueError, OverflowError):
            return None, _NO_DATE

    def _without(self, series: pl.Series, remark: Remark, rows: pl.Series) -> pl.Series:
        values = Values(series)
        values.withdraw(remark, rows)
        if values.remarks:
            self._note(remark, values.remarks[remark])
        return values.series

    def _note(self, remark: Remark, rows: pl.Series) -> None:
        self.remarks[remark] = self.remarks[remark] | rows if remark in self.remarks else rows
