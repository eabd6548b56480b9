"""The values of computed columns. `study/computing.py` has their language."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, Calendar
from lexisflow.ingest.notes import Remark
from lexisflow.ingest.types.dates import completed, on_calendar
from lexisflow.ingest.types.values import Values, Verdict, as_text
from lexisflow.study.computing import DAYS_IN, Term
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
_LIKE_YEARS = Remark(
    "a number that looks like years or months is added to a date, or taken from it, as days",
    "warning",
    "Write years(x) or months(x) in place of x. If it is days, write x * 1 to say so.",
)
#: More years than anyone lives.
_LIFETIME = 125
#: To divide by one of these turns months, weeks or days into years, or days into months.
_PER_LONGER_UNIT = ((12, 12), (30, 30.5), (52, 52.2), (365, 365.25))


@dataclass
class Computation:
    """One computed column of one batch. A missing input gives a missing value."""

    #: Gives another column, as a kind.
    column: Callable[[str, Kind], pl.Series]
    rows: int
    calendar: Calendar
    partial_dates: PartialDates
    #: Gives what another column is computed from, if it is.
    definition: Callable[[str], Term | None] = lambda _: None
    #: The name of this column, and of the cohort's date of birth if it is in this source.
    name: str = ""
    birth: str | None = None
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
            series = self._shifted(term, *arguments)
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
            case "years" | "months":
                return arguments[0] * DAYS_IN[term.operation]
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

    def _shifted(self, term: Term, dates: pl.Series, days: pl.Series) -> pl.Series:
        start, added = self._days(dates), term.arguments[1]
        if self._looks_like_years(term, start, days):
            self._note(_LIKE_YEARS, (start + days).is_not_null())
        days = days * (1 if term.operation == "+" else -1)
        moved = self._without(start + days, _NO_DATE, ~(start + days).is_between(*_DAYS))
        if self.calendar == "exact":
            if added.operation in DAYS_IN:
                moved = _anniversaries(start, days.set(moved.is_null(), None), added.operation)
            moved = moved.floor().cast(pl.Int32)
        return on_calendar(moved, self.calendar)

    def _looks_like_years(self, term: Term, start: pl.Series, days: pl.Series) -> bool:
        """Days are whole numbers, and few are added to a birth or to a decimal year."""
        sizes = days.filter(start.is_not_null() & (days != 0)).abs()
        # In `start + weeks * 7 - 1`, the 1 is days too.
        added = term if term.arguments[1].operation == "constant" else term.arguments[1]
        if sizes.is_empty() or self._is_days(added, set()):
            return False
        # Not the greatest, which may be a code such as 999 for an unknown age.
        usual = sizes.quantile(0.9, "lower") or 0
        if _mostly_fractions(sizes):
            return usual <= 12 * _LIFETIME
        dates = {name.casefold() for name in (self.name, *term.arguments[0].columns())}
        has_birth = self.birth is not None and self.birth.casefold() in dates
        return usual <= _LIFETIME and (has_birth or _mostly_fractions(start.drop_nulls()))

    def _is_days(self, term: Term, seen: set[str]) -> bool:
        """Whether the user has worked `term` out as days, as in `age * 365.25`."""
        if term.operation == "column":
            own = None if term.text in seen else self.definition(term.text)
            seen.add(term.text)
            return own is not None and self._is_days(own, seen)
        if term.operation == "/" and term.arguments[1].operation == "constant":
            divisor = float(term.arguments[1].text)
            return not any(low <= divisor <= high for low, high in _PER_LONGER_UNIT)
        is_converted = term.operation in ("*", "/", "days", *DAYS_IN)
        return is_converted or any(self._is_days(inner, seen) for inner in term.arguments)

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


def _mostly_fractions(values: pl.Series) -> bool:
    return 2 * (values.round(6) % 1 != 0).sum() > len(values)


def _anniversaries(start: pl.Series, days: pl.Series, unit: str) -> pl.Series:
    """The day numbers some years or months after `start`, so that an age falls on its birthday.

    A day that the month lacks becomes the next month's first. Fractions lie linearly between.
    """
    count = (days / DAYS_IN[unit]).fill_null(0).round(9).to_numpy()
    date = start.fill_null(0).cast(pl.Int64).to_numpy().astype("datetime64[D]")
    month, step = date.astype("datetime64[M]"), 12 if unit == "years" else 1

    def after(whole: np.ndarray) -> np.ndarray:
        reached = month + whole.astype(np.int64) * step
        return np.minimum(reached + (date - month), reached + 1).astype(np.int64)

    before, following = after(np.floor(count)), after(np.floor(count) + 1)
    return pl.Series(before + count % 1 * (following - before)).round(6).set(days.is_null(), None)
