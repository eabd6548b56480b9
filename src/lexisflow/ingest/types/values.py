"""Typing a column's values. All but the plainest spellings are read once per distinct value."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import polars as pl

from lexisflow.ingest.narrowing import spread
from lexisflow.ingest.notes import ReadingNotes, Remark
from lexisflow.study.sections.reading import Column

#: Starts the text of a spreadsheet's numeric cell, whose decimal mark is not in doubt.
STORED_NUMBER = "\0"
MISSING = frozenset(
    ["NA", ".", "NULL", "null", "Null", "N/A", "n/a", "#N/A", "NaN", "nan", "\\N", "<NA>", "#NULL!"]
)
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|##+)")
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'([0-9]+)')
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\ufeff" + STORED_NUMBER
_MOST_REMEMBERED = 500_000
#: For fewer, loading numba would take longer than it saves.
_ROWS_FOR_A_KERNEL = 500_000
#: How a spreadsheet writes a number whose last digits it has dropped.
ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]+")
_TOTALS = frozenset(["total", "totalt", "i alt", "ialt", "sum", "summa", "yhteensä"])

#: A value, or None, and what there is to say about it.
Verdict = tuple[Any, Remark | None]


class Values:
    """A typed column, and the rows that each remark is true of."""

    def __init__(
        self,
        series: pl.Series,
        remarks: dict[Remark, pl.Series] | None = None,
        places: pl.Series | None = None,
    ) -> None:
        """With `places`, `series` has the distinct values, and each row its place among them."""
        self.remarks = {} if remarks is None else remarks
        self.distinct = None if places is None else (series, places)
        self._series = series if places is None else None

    @property
    def series(self) -> pl.Series:
        """Each row's value. Most rows of a delivery go before anything asks for it."""
        if self._series is None:
            assert self.distinct is not None
            self._series = spread(*self.distinct)
        return self._series

    @series.setter
    def series(self, values: pl.Series) -> None:
        self._series, self.distinct = values, None

    def among(self, rows: pl.Series) -> pl.Series:
        """The values of some rows, as `among` takes them."""
        if self.distinct is None:
            return among(self.series, rows)
        return spread(self.distinct[0], among(self.distinct[1], rows))

    @property
    def has_nulls(self) -> bool:
        """Whether any row's value is missing."""
        may_have = self.distinct is None or any(part.has_nulls() for part in self.distinct)
        return may_have and self.series.has_nulls()

    def withdraw(self, remark: Remark, rows: pl.Series) -> None:
        """Make `rows` missing, for the reason that `remark` gives."""
        if rows.any():
            rows = rows.fill_null(False)
            self.remarks[remark] = self.remarks[remark] | rows if remark in self.remarks else rows
            self.series = self.series.set(rows, None)


def among(column: pl.Series, rows: pl.Series) -> pl.Series:
    """The values in the rows that a mask, or their numbers, choose."""
    return column.filter(rows) if rows.dtype == pl.Boolean else column.gather(rows)


class Reread(Exception):
    """A late value has shown that a column's earlier values were taken the wrong way."""


class Doubt:
    """Two ways to read a column, between which its values must decide.

    The first way is assumed until a value fits only one. `options` are values of the key `key`.
    """

    def __init__(self, key: str, options: tuple[str, str], what: str) -> None:
        self.key, self.options, self.what = key, options, what
        self.choice = 0
        self.has_mattered = False
        #: For each way that some value demands, the first line with such a value.
        self.evidence: dict[int, int] = {}

    def weigh(self, demands: dict[int, int], matters: bool) -> None:
        """Take in a batch: where it demands each way, and whether any value reads both ways."""
        self.evidence = demands | self.evidence
        if len(self.evidence) == 1 and self.choice not in self.evidence:
            self.choice = 1 - self.choice
            if self.has_mattered:
                raise Reread
        self.has_mattered |= matters


class ColumnReader:
    """Reads one column of one file as text. It outlives a `Reread`, and so keeps what it learnt."""

    dtype: pl.DataType = pl.String()
    noun: ClassVar[str] = "value"

    def __init__(self, column: str, settings: Column, notes: ReadingNotes) -> None:
        self.column, self.settings, self.notes = column, settings, notes
        self.missing = MISSING if settings.missing is None else frozenset(settings.missing)
        self.doubt: Doubt | None = None
        self._known: dict[str | None, tuple[Verdict, ...]] = {}

    def read(self, raw: pl.Series, lines: pl.Series) -> Values:
        """One batch."""
        return self.read_distinct(as_text(raw), lines)

    def read_numbered(self, raw: pl.Series, lines: pl.Series) -> Values:
        """One batch of an Enum or Categorical, by reading the first row with each of its values."""
        numbers = raw.to_physical()
        if raw.null_count() == len(raw):
            return self.read(raw.cast(pl.String), lines)
        if raw.has_nulls():
            numbers = numbers.cast(pl.UInt32).fill_null(cast(int, numbers.max()) + 1)
        numbers = numbers.rechunk()
        firsts = _first_rows(numbers)
        text = raw.gather(firsts).cast(pl.String)
        found = self.read(text.replace("", None), lines.gather(firsts))
        # For each number, its place among the values found. Absent numbers get any.
        present = numbers.to_numpy()[firsts]
        places = np.zeros(int(present.max()) + 1, np.uint32)
        places[present] = np.arange(len(firsts))
        remarks = {r: spread(rows.gather(places), numbers) for r, rows in found.remarks.items()}
        return Values(found.series.gather(places), remarks, numbers)

    @property
    def is_undecided(self) -> bool:
        """Whether further rows could change how those so far are read."""
        return self.doubt is not None and self.doubt.has_mattered and not self.doubt.evidence

    def finish(self, is_whole: bool) -> None:
        """Note the guesses, or raise if they could not be made. `is_whole`: all rows were seen."""

    def readings(self, text: str, raw: str) -> tuple[Verdict, ...]:
        """The verdict on a trimmed value: one, or one for each way of `doubt`."""
        if text.casefold() in _TOTALS:
            remedy = "If these rows add up others, leave them out with `where`."
            return ((text, Remark("the value looks like a total", "warning", remedy)),)
        return ((unicodedata.normalize("NFC", text), None),)

    def key(self, key: str) -> str:
        """Where the study file sets `key` for this column."""
        return self.notes.key(key, self.column)

    def unreadable(self, remedy: str) -> Remark:
        """The remark on a value that cannot be read."""
        return Remark(f"the {self.noun} is unreadable", "bad", remedy)

    def read_distinct(self, text: pl.Series, lines: pl.Series) -> Values:
        """Read each distinct value once, and spread the verdicts over the rows."""
        distinct, index = factorised(text)
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        known = self._known
        readings = [known.get(raw) or known.setdefault(raw, self._judge(raw)) for raw in distinct]

        def rows_of(flags: Sequence[bool]) -> pl.Series:
            return pl.Series(flags, dtype=pl.Boolean).gather(index).fill_null(False)

        choice = self._choose(readings, lambda flags: lines[rows_of(flags).arg_max() or 0])
        verdicts = [ways[choice if len(ways) > 1 else 0] for ways in readings]
        typed = pl.Series([value for value, _ in verdicts], dtype=self.dtype)
        values = Values(typed, places=index)
        for remark in dict.fromkeys(remark for _, remark in verdicts if remark):
            values.remarks[remark] = rows_of([own == remark for _, own in verdicts])
        return values

    def _choose(
        self, readings: Sequence[tuple[Verdict, ...]], first_line: Callable[[Sequence[bool]], int]
    ) -> int:
        doubt = self.doubt
        if doubt is None or not (double := [ways for ways in readings if len(ways) > 1]):
            return 0

        def demands(ways: tuple[Verdict, ...], way: int) -> bool:
            return len(ways) > 1 and ways[way][0] is not None and ways[1 - way][0] is None

        demanded = {
            way: first_line([demands(ways, way) for ways in readings])
            for way in (0, 1)
            if way not in doubt.evidence and any(demands(ways, way) for ways in double)
        }
        matters = any(None not in (a[0], b[0]) and a[0] != b[0] for a, b in double)
        doubt.weigh(demanded, matters)
        if len(doubt.evidence) > 1:
            first, second = (self.notes.at(doubt.evidence[way]) for way in (0, 1))
            raise self.notes.error(
                f"The {self.noun} on {first} can only be read as {doubt.options[0]}, and that on "
                f"{second} only as {doubt.options[1]}. Correct the file, or say which is right "
                f"in {self.key(doubt.key)}; the others are then bad rows.",
                self.column,
            )
        return doubt.choice

    def require_settled(self, is_whole: bool) -> None:
        """Raise if values read both ways, and none has decided."""
        doubt = self.doubt
        if doubt is None or doubt.evidence or not doubt.has_mattered:
            return
        if is_whole:
            raise self.notes.error(
                f"{doubt.what} Set {self.key(doubt.key)} to {' or '.join(doubt.options)}.",
                self.column,
            )
        self.notes.guesses[f"{doubt.key} in {self.column}"] = "not settled by the first rows"

    def _judge(self, raw: str | None) -> tuple[Verdict, ...]:
        text = (raw or "").strip(_PADDING)
        if match := _KEPT_AS_TEXT.fullmatch(text):
            text = match[1] or match[2] or ""
        if not text:
            return ((None, None),)
        if text in self.missing:
            return ((None, self._marked_missing(text)),)
        if _SPREADSHEET_ERROR.fullmatch(text):
            remedy = "Correct the cell in the spreadsheet."
            return ((None, Remark("the value is a spreadsheet's error", "bad", remedy)),)
        return self.readings(text, raw or "")

    def _marked_missing(self, text: str) -> Remark:
        if self.settings.missing is not None:
            return Remark("the value is one of those under `missing`")
        what = f"'{text}' is read as missing"
        if text == "NA" and self.noun in ("value", "code"):
            remedy = f"Set {self.key('missing')} to [NA] if so, or to [] if it is a real value."
            return Remark(what, "warning", remedy)
        return Remark(what)


def _first_rows(numbers: pl.Series) -> np.ndarray:
    """The first row with each of some small numbers, in order."""
    if len(numbers) < _ROWS_FOR_A_KERNEL:
        return numbers.arg_unique().to_numpy()
    from lexisflow.kernels.fields import first_rows

    return first_rows(numbers.to_numpy(), cast(int, numbers.max()) + 1)


def lost_digits(noun: str) -> Remark:
    """The remark on an id or code that has been through a floating-point number."""
    return Remark(
        f"the {noun} has lost digits by being stored as a number",
        "bad",
        "Export the column as text from the original data, without opening it in a spreadsheet.",
    )


def beyond_precision(raw: pl.Series) -> pl.Series:
    """Where a float is so large that it may stand for several whole numbers."""
    return raw.is_not_nan() & (raw.abs() >= 2.0 ** (53 if raw.dtype == pl.Float64 else 24))


def factorised(text: pl.Series) -> tuple[list[str | None], pl.Series]:
    """The distinct values of `text`, and each row's place among them."""
    categories = pl.Categories.random()
    numbered = text.cast(pl.Categorical(categories))
    return categories.to_series().to_list(), numbered.to_physical()


def as_text(raw: pl.Series) -> pl.Series:
    """Values of any stored type as a text file would hold them: 12.0 is 12."""
    if raw.dtype.is_float():
        raw = raw.fill_nan(None)
        whole = raw.cast(pl.Int64, strict=False)
        if (is_whole := (raw == raw.floor()) & whole.is_not_null()).all():
            return whole.cast(pl.String)
        return whole.cast(pl.String).zip_with(is_whole.fill_null(False), raw.cast(pl.String))
    if raw.dtype.is_decimal():
        return raw.cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    return raw.cast(pl.String)
