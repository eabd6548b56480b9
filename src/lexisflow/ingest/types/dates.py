"""Reading dates, however they are spelled."""

import calendar as gregorian
import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, Calendar
from lexisflow.ingest.notes import ReadingNotes, Remark
from lexisflow.ingest.types.numbers import SPECIAL_MISSING, as_float, number_in
from lexisflow.ingest.types.times import (
    COMPACT_TIME,
    DAY,
    SAMPLE,
    TIME,
    MissingTimes,
    Zone,
    clock_of_stored,
    clock_of_text,
)
from lexisflow.ingest.types.values import (
    STORED_NUMBER,
    ColumnReader,
    Doubt,
    Values,
    Verdict,
    as_text,
)
from lexisflow.study.sections.reading import EPOCHS, Column, PartialDates, date_parts

_EPOCH = dt.date(EPOCH_YEAR, 1, 1).toordinal()
#: What databases and registers write for no date. So does any date in the year 9999.
PLACEHOLDERS = (
    "0001-01-01",
    "1753-01-01",
    "1800-01-01",
    "1860-01-01",
    "1899-12-30",
    "2999-12-31",
    "4712-12-31",
)
_YEARS = (1000, 2999)
#: Digits alone are a year, or a year and a month, only within these years.
_LIKELY_YEARS = range(1800, 2101)
PLACEHOLDER = Remark("the date is a placeholder, and is read as missing")
PARTIAL = {
    "middle": Remark("the date is partial, and is set to the 15th or to 1 July"),
    "first": Remark("the date is partial, and is set to the first day possible"),
    "last": Remark("the date is partial, and is set to the last day possible"),
    "missing": Remark("the date is partial, and is read as missing", "warning"),
    "refuse": Remark("the date is partial", "bad", "Complete it, or change `partial_dates`."),
}
_MONTH_NAMES = (
    "jan january januar januari, feb february februar februari, mar march marts mars, apr april, "
    "may maj mai, jun june juni, jul july juli, aug august augusti, sep sept september, "
    "oct october okt oktober, nov november, dec december des desember"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
}
#: The spellings that need no key. Each can be told from all the others.
_KNOWN = (
    "YYYY-MM-DD",
    "YYYYMMDD",
    "DDMONYYYY",
    "MON DD YYYY",
    "YYYY MON DD",
    "YYYY-MM",
    "MM/YYYY",
    "MONYYYY",
)
_FRACTION = re.compile(r"[0-9]{4}[.,][0-9]+")
_NO_DATE = re.compile(
    r"0{6,8}|9{6,8}|9999|((00|99)[-/.]){2}(0000|9999)|(0000|9999)([-/.](00|99)){2}"
)
_IN_DOUBT = ("DD/MM/YYYY", "MM/DD/YYYY")


@cache
def _pattern(spelling: str) -> re.Pattern[str]:
    """Any separator may stand for any other, and parts between separators need no leading 0."""
    parts, is_compact = date_parts(spelling), spelling.isalpha()
    short = "[0-9]{2}" if is_compact and "MON" not in parts else "[0-9]{1,2}"
    forms = {"YYYY": "[0-9]{4}", "YY": "[0-9]{2}", "MON": "[A-Za-z]{3,9}", "MM": short, "DD": short}
    between = r"(?:[-/.,] ?| )" + ("?" if "MON" in parts else "")
    between = "" if is_compact and "MON" not in parts else between
    return re.compile(between.join(f"(?P<{part}>{forms[part]})" for part in parts) + r"\.?")


def day_number(date: dt.date) -> int:
    """Days since 1970 began."""
    return date.toordinal() - _EPOCH


def on_calendar(days: pl.Series, calendar: Calendar) -> pl.Series:
    """Day numbers as shards hold them: a Date (exact) or a decimal year (epi)."""
    return days.cast(pl.Date) if calendar == "exact" else EPOCH_YEAR + days / DAYS_PER_YEAR


def completed(year: int, month: int | None, day: int | None, rule: PartialDates) -> Verdict:
    """The day number of a date that may be partial. Raises ValueError if there is none."""
    if month is not None and day is not None:
        return day_number(dt.date(year, month, day)), None
    first = dt.date(year, month or 1, 1)
    if rule in ("missing", "refuse"):
        return None, PARTIAL[rule]
    last = dt.date(year, month or 12, gregorian.monthrange(year, month or 12)[1])
    middle = dt.date(year, month, 15) if month else dt.date(year, 7, 1)
    remark = replace(PARTIAL[rule], within="1mo" if month else "1y")
    return day_number({"first": first, "middle": middle, "last": last}[rule]), remark


def possible_days(
    dates: pl.Series, partial: Iterable[tuple[Remark, pl.Series]], calendar: Calendar
) -> tuple[pl.Series, pl.Series]:
    """The first and last possible day of the `dates` that remarks of `completed` are about."""
    date = _day_numbers(dates, calendar).cast(pl.Date)
    first = last = date.clear(len(date))
    for remark, rows in partial:
        assert remark.within is not None
        start = date.dt.truncate(remark.within)
        end = start.dt.offset_by(remark.within).dt.offset_by("-1d")
        middle = start.dt.offset_by("6mo" if remark.within == "1y" else "14d")
        rule = next(rule for rule, known in PARTIAL.items() if known.what == remark.what)
        # A computed date may have passed over the partial one among its inputs.
        rows = (rows & (date == {"first": start, "middle": middle, "last": end}[rule])).fill_null(
            False
        )
        first, last = start.zip_with(rows, first), end.zip_with(rows, last)
    return on_calendar(first.to_physical(), calendar), on_calendar(last.to_physical(), calendar)


def _day_numbers(dates: pl.Series, calendar: Calendar) -> pl.Series:
    if calendar == "exact":
        return dates.to_physical()
    return ((dates - EPOCH_YEAR) * DAYS_PER_YEAR).round().cast(pl.Int32)


def _is_long(text: pl.Series) -> bool:
    """Whether any value has room for a time after its date."""
    return bool((text.str.len_bytes() > len("YYYY-MM-DD")).any())


class DateReader(ColumnReader):
    """Reads dates. The column's values settle the order of day and month, unless the study does."""

    noun = "date"

    def __init__(
        self, column: str, settings: Column, notes: ReadingNotes, calendar: Calendar
    ) -> None:
        super().__init__(column, settings, notes)
        self._calendar = calendar
        self.dtype = pl.Int32() if calendar == "exact" else pl.Float64()
        given = PLACEHOLDERS if settings.placeholders is None else settings.placeholders
        self._placeholders = [day_number(dt.date.fromisoformat(text)) for text in given]
        self._spellings: set[str] = set()
        self._zone, self._missing_times = (
            Zone(settings.time_zone),
            MissingTimes(settings.missing or ()),
        )
        #: The days of the month in ISO dates whose day and month differ.
        self._iso_days: set[int] = set()
        self._bad = self.unreadable(
            f"It does not fit `dates: {settings.dates}`, or is not in the calendar. Correct either."
            if settings.dates
            else f"Write dates as YYYY-MM-DD, or give their spelling in {self.key('dates')}."
        )
        if settings.dates is None:
            self.doubt = Doubt("dates", _IN_DOUBT, "Day and month cannot be told apart.")

    def read(self, raw: pl.Series, lines: pl.Series) -> Values:
        is_stored = raw.dtype in (pl.Date, pl.Datetime)
        given = Values(
            raw if is_stored else as_text(as_float(raw) if raw.dtype.is_float() else raw)
        )
        find = self._missing_times.among_stored if is_stored else self._missing_times.among_text
        if (listed := find(given.series)) is not None:
            given.withdraw(self._marked_missing(""), listed)
        raw = given.series
        values = self._stored(raw) if is_stored else self._written(raw, lines)
        if raw.dtype != pl.Date:
            self._to_zone(raw, values)
        for remark, rows in given.remarks.items():
            values.remarks[remark] = rows | values.remarks.get(remark, False)
        return values

    def _stored(self, raw: pl.Series) -> Values:
        self._spellings.add("stored as dates")
        return self._checked(raw if raw.dtype == pl.Date else raw.dt.date())

    def _to_zone(self, raw: pl.Series, values: Values) -> None:
        """Move the dates that were read of `raw` to the study's time zone, if it names one."""
        dates = values.series
        if self._zone.is_watching:
            usable = dates.is_not_null().arg_true()[:SAMPLE] if dates.has_nulls() else slice(SAMPLE)
            if (clock := self._clock(raw[usable])) is not None:
                self._zone.watch(clock)
        elif self._zone.name and (clock := self._clock(raw)) is not None:
            days = self._zone.local_days(_day_numbers(dates, self._calendar), clock)
            moved = self._checked(days.cast(pl.Date))
            values.series = moved.series.zip_with(days.is_not_null(), dates)
            for remark, rows in moved.remarks.items():
                values.remarks[remark] = rows | values.remarks.get(remark, False)

    def _clock(self, raw: pl.Series) -> pl.DataFrame | None:
        """The times of day in `raw`, if it may have any."""
        if raw.dtype == pl.Datetime:
            return clock_of_stored(raw)
        if self.settings.dates == "unix":
            seconds = raw.str.strip_chars(STORED_NUMBER + " ").cast(pl.Float64, strict=False)
            clock = seconds.floor().cast(pl.Int64, strict=False) % DAY
            counted = pl.DataFrame({"seconds": clock, "offset": clock * 0})
            return clock_of_text(raw).update(counted)
        return clock_of_text(raw) if self.settings.dates not in EPOCHS and _is_long(raw) else None

    def _written(self, text: pl.Series, lines: pl.Series) -> Values:
        if (
            self.settings.dates is None
            and self.settings.missing is None
            and self._is_iso(text[:50])
        ):
            dates = text.str.to_date("%Y-%m-%d", strict=False)
            if dates.null_count() == text.null_count() and self._is_ordinary(dates):
                self._spellings.update(["YYYY-MM-DD"] if dates.count() else [])
                self._iso_days.update(dates[:1000].dt.day().drop_nulls())
                return self._checked(dates)
        if _is_long(text):
            text = text.str.replace(TIME, "")
            if self.settings.dates not in EPOCHS and text.str.contains(COMPACT_TIME).any():
                text = text.str.replace(COMPACT_TIME, "${1}")
        values = self.read_distinct(text, lines)
        if self._calendar == "exact":
            values.series = values.series.cast(pl.Date)
        return Values(values.series, values.remarks)

    @staticmethod
    def _is_iso(text: pl.Series) -> bool:
        return bool(text.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}$").all())

    def _is_ordinary(self, dates: pl.Series) -> bool:
        """Whether a look at the range shows that no date is a placeholder or out of bounds."""
        days = dates.to_physical()
        first, last = days.min(), days.max()
        if not isinstance(first, int) or not isinstance(last, int):
            return True
        within = (day_number(dt.date(1900, 1, 2)), day_number(dt.date(_YEARS[1], 1, 1)))
        inner = [day for day in self._placeholders if first <= day <= last]
        return within[0] <= first and last <= within[1] and not (inner and days.is_in(inner).any())

    def _checked(self, dates: pl.Series) -> Values:
        days = dates.to_physical()
        if self._is_ordinary(dates):
            return Values(on_calendar(days, self._calendar))
        values = Values(days)
        distinct = days.unique().drop_nulls().to_list()
        verdicts = {day: self._vetted(day, None) for day in distinct}
        for remark in {remark for _, remark in verdicts.values() if remark}:
            rows = days.is_in([day for day in distinct if verdicts[day][1] == remark]).fill_null(
                False
            )
            if remark == self._odd_day:
                values.remarks[remark] = rows
            else:
                values.withdraw(remark, rows)
        return Values(on_calendar(values.series, self._calendar), values.remarks)

    @property
    def _odd_day(self) -> Remark:
        remedy = f"If it stands for a missing date, list it in {self.key('placeholders')}."
        return Remark("the date is the first day of 1900, and is kept", "warning", remedy)

    def _vetted(self, day: int | None, remark: Remark | None) -> Verdict:
        """A verdict on a day number, once placeholders and impossible years are seen to."""
        if day is None:
            return None, remark
        is_default = self.settings.placeholders is None
        if day in self._placeholders or (is_default and day >= _FIRST_DAY[9999]):
            return None, PLACEHOLDER
        if not _FIRST_DAY[_YEARS[0]] <= day < _FIRST_DAY[_YEARS[1] + 1]:
            return None, self._bad
        if is_default and day == _FIRST_DAY[1900] and remark is None:
            remark = self._odd_day
        return (day if self._calendar == "exact" else EPOCH_YEAR + day / DAYS_PER_YEAR), remark

    def readings(self, text: str, raw: str) -> tuple[Verdict, ...]:
        given = self.settings.dates
        if self.settings.missing is None and SPECIAL_MISSING.fullmatch(text):
            return ((None, self._marked_missing(".a to .z")),)
        if given in EPOCHS and (count := self._number(text)) is not None:
            return (self._counted(count, given),)
        if _NO_DATE.fullmatch(text) and self.settings.placeholders is None:
            return ((None, PLACEHOLDER),)
        # Whole numbers that were stored as floats.
        digits = re.sub(r"^([0-9]{4}|[0-9]{6}|[0-9]{8})[.,]0+$", r"\1", text)
        if given and given not in EPOCHS:
            # A number loses the 0 that a day or month starts with.
            padded = (
                digits.zfill(len(given))
                if len(digits) == len(given) - 1 and given[0] != "Y" and digits.isdigit()
                else digits
            )
            if verdict := self._spelled(padded, given):
                return (verdict,)
        return self._unprompted(text, digits) or ((None, self._bad_number(text)),)

    def _unprompted(self, text: str, digits: str) -> tuple[Verdict, ...]:
        """Other files of a source may have plain dates, so those are read whatever `dates` says."""
        given = self.settings.dates
        if _FRACTION.fullmatch(digits):
            return () if given else self._decimal_year(text)
        for spelling in _KNOWN if given is None else _KNOWN[:3]:
            is_rival = given and given.isalpha() and given not in EPOCHS and spelling == "YYYYMMDD"
            if not is_rival and (verdict := self._spelled(digits, spelling)):
                return (verdict,)
        if given:
            return ()
        if _pattern(_IN_DOUBT[0]).fullmatch(text):
            ways = [
                self._spelled(text, spelling, False) or (None, self._bad) for spelling in _IN_DOUBT
            ]
            if any(remark == PLACEHOLDER for _, remark in ways):
                return ((None, PLACEHOLDER),)
            return tuple(ways) if any(day is not None for day, _ in ways) else (ways[0],)
        if verdicts := self._decimal_year(text):
            return verdicts
        if digits.isascii() and digits.isdigit() and int(digits[:4]) in _LIKELY_YEARS:
            verdict = self._spelled(digits, "YYYY") or self._spelled(digits, "YYYYMM")
            return (verdict,) if verdict else ()
        if verdict := self._spelled(text, "DDMONYY"):
            return (verdict,)
        if _pattern("DD/MM/YY").fullmatch(text):
            remedy = (
                f"Give the order in {self.key('dates')}, such as DD/MM/YY, and the century in "
                f"{self.key('earliest_year')}, such as 1930 for 1930 to 2029."
            )
            return ((None, Remark("the year has two digits", "bad", remedy)),)
        return ()

    def _decimal_year(self, text: str) -> tuple[Verdict, ...]:
        year = self._number(text)
        if self._calendar == "exact" or year is None or abs(year) >= 10_000:
            return ()
        self._spellings.add("decimal years")
        return ((year, None),)

    @staticmethod
    def _number(text: str) -> float | None:
        return number_in(text.replace(",", "."), 0) if " " not in text else None

    def _bad_number(self, text: str) -> Remark:
        if self.settings.dates or self._number(text) is None or (len(text) == 8 and text.isdigit()):
            return self._bad
        return Remark(
            "the date is a number",
            "bad",
            f"Set {self.key('dates')} to the program whose day numbers they are "
            f"({', '.join(EPOCHS)}), or to a spelling such as DDMMYY. Decimal years need "
            "`calendar: epi`. If the column only says whether it happened (0 or 1), name the "
            "column with the date instead.",
        )

    def _counted(self, count: float, program: str) -> Verdict:
        start, per_day = EPOCHS[program]
        days = math.floor(count / per_day)
        if program == "excel" and days < 61:
            # Excel counts a 29 February 1900, and shows an empty date as day 0.
            if days in (0, 60) or days < 0:
                return None, PLACEHOLDER if days == 0 else self._bad
            days += 1
        day = day_number(start) + days
        return self._vetted(day, None) if day < _FIRST_DAY[9999] + 365 else (None, self._bad)

    def _spelled(self, text: str, spelling: str, is_noted: bool = True) -> Verdict | None:
        """The verdict on `text` in one spelling, or None if it does not have that shape."""
        if not (match := _pattern(spelling).fullmatch(text)):
            return None
        parts = match.groupdict()
        if "MON" in parts and parts["MON"].lower() not in _MONTHS:
            return None
        month = _MONTHS[parts["MON"].lower()] if "MON" in parts else int(parts.get("MM", 0))
        day, year = int(parts.get("DD", 0)), int(parts.get("YYYY") or parts["YY"])
        if "YY" in parts:
            if (earliest := self.settings.earliest_year) is None:
                remedy = f"Set {self.key('earliest_year')}, such as 1930 for 1930 to 2029."
                return None, Remark("the year has two digits", "bad", remedy)
            year = earliest + (year - earliest) % 100
        known = [None if part in (0, 99) else part for part in (month, day)]
        if known[0] is None and known[1] is not None:
            return None, self._bad
        try:
            verdict = completed(year, known[0], known[1], self.settings.partial_dates or "middle")
        except ValueError:
            return None, self._bad
        if spelling == "YYYY-MM-DD" and day != month:
            self._iso_days.add(day)
        if is_noted:
            self._spellings.add(spelling)
        return self._vetted(*verdict)

    @property
    def is_undecided(self) -> bool:
        is_moved = self._zone.has_bare_times and self._zone.takes_bare_as_utc
        return super().is_undecided or self._seems_swapped or is_moved

    @property
    def _seems_swapped(self) -> bool:
        """Whether the dates with a day up to 12 are all spelled one way, and the rest another."""
        doubt = self.doubt
        is_decided = doubt is not None and bool(doubt.evidence) and not doubt.has_mattered
        return is_decided and max(self._iso_days, default=31) <= 12

    def finish(self, is_whole: bool) -> None:
        spellings = sorted(self._spellings)
        if self.doubt and self.doubt.evidence:
            spellings.append(_IN_DOUBT[self.doubt.choice])
            if is_whole and self._seems_swapped:
                raise self.notes.error(
                    f"Dates are spelled {spellings[-1]} only from the 13th on. A spreadsheet that "
                    "expects the other order does that, and swaps day and month in the rest. "
                    f"Export the data again or, if they are right, set {self.key('dates')}.",
                    self.column,
                )
        if self.settings.dates in EPOCHS:
            spellings.append(f"day numbers of {self.settings.dates}")
        if spellings:
            self.notes.guesses[f"dates in {self.column}"] = " and ".join(spellings)
        self._note_zone()
        self.require_settled(is_whole)

    def _note_zone(self) -> None:
        zone, has = self._zone, f"column, '{self.column}', has"
        if zone.seems_needed:
            self.notes.warnings.append(
                f"{has} only times that lie a few hours before midnight UTC. If they are local "
                "dates stored in UTC, each is read a day early: set "
                f"{self.notes.key('time_zone')}, "
                "such as Europe/Copenhagen, or to UTC if they are right"
            )
        elif zone.name and zone.has_bare_times:
            self.notes.guesses[f"times without a zone in {self.column}"] = (
                f"UTC, since all are then midnight in {zone.name}"
                if zone.takes_bare_as_utc
                else "local already, so `time_zone` does not move them"
            )


_FIRST_DAY = {year: day_number(dt.date(year, 1, 1)) for year in (1000, 1900, 3000, 9999)}
