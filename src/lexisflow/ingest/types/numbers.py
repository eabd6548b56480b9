"""Reading numbers, with either decimal mark and with thousands separators."""

import math
import re

import polars as pl

from lexisflow.ingest.notes import ReadingNotes, Remark
from lexisflow.ingest.types.values import (
    STORED_NUMBER,
    ColumnReader,
    Doubt,
    Values,
    Verdict,
    as_text,
)
from lexisflow.study.sections.reading import Column

_MARKS = ("point", "comma")
_SPACES = " \xa0\u202f\u2009'\u2019"
_SPELLINGS = [
    re.compile(
        rf"([+-]?)([0-9]*|[1-9][0-9]{{0,2}}([{other}{_SPACES}])[0-9]{{3}}(?:\3[0-9]{{3}})*)"
        rf"(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
]
#: SAS's and Stata's special missing values.
SPECIAL_MISSING = re.compile(r"\.[A-Za-z_]")

_LIMIT = re.compile(r"(<=|>=|[<>≤≥])\s*(.+)|([0-9]+) ?\+")
#: How far beyond its limit a result lies, as a share of it. Means are rounded to 12 digits.
_JUST = 1e-7
BEYOND_LIMIT = Remark(
    "the number is given as below or above a limit, and is read as just beyond it",
    "warning",
    "A break at that limit is exact, but a mean, or a break beyond the limit, is not.",
)
_OPEN_CLASS = Remark(
    "the number is an open class, such as 110+, and is read as its lower limit", "warning"
)


def number_in(text: str, mark: int) -> float | None:
    """The number that `text` spells with a decimal point (0) or comma (1), if any."""
    match = _SPELLINGS[mark].fullmatch(text.replace("\u2212", "-"))
    if not match or not (match[2] or match[4]):
        return None
    whole = match[2].replace(match[3], "") if match[3] else match[2]
    number = float(f"{match[1]}{whole}.{match[4] or ''}{match[5] or ''}")
    return number if math.isfinite(number) else None


def as_float(raw: pl.Series) -> pl.Series:
    """Stored numbers as doubles. A single-precision 0.1 is 0.1, not 0.10000000149."""
    numbers = (raw.cast(pl.String) if raw.dtype == pl.Float32 else raw).cast(pl.Float64)
    return numbers.fill_nan(None) if math.isnan(numbers.sum()) else numbers


class NumberReader(ColumnReader):
    """Reads numbers. The column's values settle the decimal mark, unless the study does."""

    dtype = pl.Float64()
    noun = "number"
    #: Whether 1.234 has a decimal point if nothing else tells.
    presumes_point = False

    def __init__(self, column: str, settings: Column, notes: ReadingNotes) -> None:
        super().__init__(column, settings, notes)
        self._has_seen_comma = False
        self._missing_numbers = [
            number for text in self.missing if (number := number_in(text, 0)) is not None
        ]
        self._bad = self.unreadable(
            f"Write only digits and a decimal {settings.decimal or 'mark'}, or list what stands "
            f"for a missing value in {self.key('missing')}."
        )
        if settings.decimal is None:
            what = "The points or commas could mark either decimals or thousands."
            self.doubt = Doubt("decimal", _MARKS, what)

    def read(self, raw: pl.Series, lines: pl.Series) -> Values:
        if raw.dtype.is_numeric() or raw.dtype == pl.Boolean:
            values = Values(as_float(raw))
            if not math.isfinite(values.series.sum()):
                values.withdraw(self._bad, values.series.is_infinite())
        else:
            text = as_text(raw)
            values = self._plain(text) or self.read_distinct(text, lines)
        if self._missing_numbers:
            values.withdraw(self._marked_missing(""), values.series.is_in(self._missing_numbers))
        return values

    def _plain(self, text: pl.Series) -> Values | None:
        """The quick way, for whole numbers and for a column that is known to have points."""
        is_point = (
            self.doubt.evidence.keys() == {0} if self.doubt else self.settings.decimal == "point"
        )
        numbers = text.cast(pl.Float64 if is_point else pl.Int64, strict=False).cast(pl.Float64)
        if numbers.null_count() == text.null_count() and math.isfinite(numbers.sum()):
            return Values(numbers)
        return None

    def readings(self, text: str, raw: str) -> tuple[Verdict, ...]:
        if self.settings.missing is None and SPECIAL_MISSING.fullmatch(text):
            return ((None, self._marked_missing(".a to .z")),)
        self._has_seen_comma |= "," in text
        marks: tuple[int, ...] = (0, 1)
        if raw.startswith(STORED_NUMBER):
            marks = (0,)
        elif self.settings.decimal:
            marks = (_MARKS.index(self.settings.decimal),)
        side, remark = 0, None
        if limit := _LIMIT.fullmatch(text):
            text, side = limit[2] or limit[3], {"<": -1, ">": 1}.get(limit[1], 0)
            remark = BEYOND_LIMIT if limit[1] else _OPEN_CLASS
        return tuple(
            (None, self._bad)
            if number is None
            else (number + side * _JUST * (abs(number) or 1), remark)
            for number in dict.fromkeys(number_in(text, mark) for mark in marks)
        )

    def finish(self, is_whole: bool) -> None:
        if self.doubt and (self.doubt.evidence or self.doubt.has_mattered):
            self.notes.guesses[f"decimal in {self.column}"] = _MARKS[self.doubt.choice]
        if self._has_seen_comma or not self.presumes_point:
            self.require_settled(is_whole)
