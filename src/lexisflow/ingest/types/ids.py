"""Ids: reading them, and an exact integer form that is quicker to shard and to join on."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from lexisflow.ingest.notes import ReadingNotes, Remark
from lexisflow.ingest.types.values import (
    ROUNDED,
    ColumnReader,
    Values,
    Verdict,
    as_text,
    beyond_precision,
    lost_digits,
)
from lexisflow.study.sections.reading import Column

Ids = TypeVar("Ids", pl.Series, pl.Expr)

_MOST_DIGITS = 18
_POWERS = pl.Series([10**digits for digits in range(_MOST_DIGITS + 1)])
_SPREADSHEET_DIGITS = 15
#: Text that needs no cleaning. The other ids of a batch are looked at one by one.
_PLAIN = r"^[0-9A-Za-z][-0-9A-Za-z_]{3,}[0-9A-Za-z]$|^[0-9]+$|^[A-Za-z]+[0-9]+$"
_WHOLE = re.compile(r"^([0-9]+)[.,]0+$")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?:\1[0-9]{3})*")
#: R writes 100000 as 1e+05, with nothing lost.
_ROUND_IN_R = re.compile(r"[1-9](\.[0-9]{1,2})?e\+(0?[2-9]|1[0-4])")
#: Others write 3000 as 3e3, which may as well be an id of letters and digits.
_EXPONENT = r"^[1-9](?:[0-9]*|\.[0-9]{1,2})[eE][0-9]{1,2}$"
_IN_FULL = Remark(
    "the id has an exponent, as 3e3 has, and is read as that whole number",
    "warning",
    "Export ids as text, to be sure that none has lost digits.",
)
_ENDS_IN_ZEROS = Remark(
    f"a long id has, like all the others, only zeros after digit {_SPREADSHEET_DIGITS}",
    "warning",
    "A spreadsheet does that to ids, which may then be mixed up.",
)


def packed(ids: pl.Series) -> pl.Series:
    """The integer form of text ids: a 1, then their digits. Null unless those are 1 to 18."""
    numbers, lengths = ids.cast(pl.Int64, strict=False), ids.str.len_bytes()
    if numbers.null_count() == len(ids):
        return numbers
    # Signs sort before digits.
    if _most(lengths) > _MOST_DIGITS or str(ids.min()) < "0":
        numbers = numbers.set(((lengths > _MOST_DIGITS) | (ids < "0")).fill_null(False), None)
        lengths = lengths.clip(0, _MOST_DIGITS)
    return numbers + _POWERS.gather(lengths)


def _with_leading_one(ids: pl.Series) -> pl.Series:
    """The integer form of ids that are stored as numbers."""
    fewest, most = (len(str(end or 0)) for end in (ids.min(), ids.max()))
    if fewest == most:
        return ids + 10**most
    numbers, digits = ids.fill_null(0).to_numpy(), np.full(len(ids), fewest, np.uint8)
    for count in range(fewest, most):
        digits += numbers >= 10**count
    return ids + pl.Series(_POWERS.to_numpy().take(digits))


def id_text(ids: Ids, dtype: pl.DataType) -> Ids:
    """Ids of shards, whose type is `dtype`, as the files spell them."""
    return ids.cast(pl.String).str.slice(1) if dtype.is_integer() else ids


def person_hash(ids: pl.Series) -> pl.Series:
    """The same for an id in either form. It may change with Polars, on which shards so depend."""
    if ids.dtype.is_integer():
        return ids.hash()
    numbers = packed(ids)
    return numbers.hash().zip_with(numbers.is_not_null(), ids.hash())


def _most(numbers: pl.Series) -> int:
    most = numbers.max()
    return most if isinstance(most, int) else 0


class IdReader(ColumnReader):
    """Reads ids in their integer form where a whole batch has one, and else as text."""

    noun = "id"

    def __init__(self, column: str, settings: Column, notes: ReadingNotes) -> None:
        super().__init__(column, settings, notes)
        self.missing |= {_WHOLE.sub(r"\1", text) for text in self.missing}
        self._has_plain_missing = any(re.match(_PLAIN, text) for text in self.missing)
        #: Whether the column is one of numbers, by its first batch with ids.
        self._is_numeric: bool | None = None

    def read(self, raw: pl.Series, lines: pl.Series) -> Values:
        values = Values(raw.fill_nan(None) if raw.dtype.is_float() else raw)
        if raw.dtype.is_float():
            values.withdraw(lost_digits("id"), beyond_precision(raw))
            remedy = "Store ids as text or whole numbers."
            values.withdraw(self.unreadable(remedy), values.series != values.series.floor())
        if (raw.dtype.is_integer() or raw.dtype.is_float()) and self._are_short(values.series):
            return Values(_with_leading_one(values.series.cast(pl.Int64)), values.remarks)
        text = as_text(values.series)
        numbers = packed(text)
        if numbers.null_count() > text.null_count() or self._has_plain_missing:
            text = self._cleaned(text, lines, values)
            numbers = packed(text)
        if self._is_numeric is None and text.count():
            all_digits = (
                int(text.str.contains("^[0-9]+$").sum()) if numbers.has_nulls() else len(text)
            )
            others = text.count() - all_digits
            self._is_numeric = (
                not others or others - text.str.contains(_EXPONENT).sum() <= all_digits
            )
        if self._is_numeric and numbers.null_count() > text.null_count():
            text = self._in_full(text, values)
            numbers = packed(text)
        if self.settings.leading_zeros == "drop":
            text = text.str.replace("^0+([0-9]+)$", "${1}")
            numbers = packed(text)
        if _most(numbers) >= 10 ** (_SPREADSHEET_DIGITS + 1):
            self._note_rounding(text, values)
        values.series = numbers if numbers.null_count() == text.null_count() else text
        return values

    def read_packed(self, ids: pl.Series, lines: pl.Series) -> Values:
        """One batch of text that is in the integer form already."""
        is_long = _most(ids) >= 10 ** (_SPREADSHEET_DIGITS + 1)
        if is_long or self._has_plain_missing or self.settings.leading_zeros == "drop":
            return self.read(id_text(ids, ids.dtype), lines)
        if self._is_numeric is None and len(ids):
            self._is_numeric = True
        return Values(ids)

    def _are_short(self, numbers: pl.Series) -> bool:
        """Whether stored numbers need none of the care that text gets."""
        ends = (cast(float, end or 0) for end in (numbers.min(), numbers.max()))
        is_short = all(0 <= end <= 10**_SPREADSHEET_DIGITS for end in ends)
        return is_short and not self._has_plain_missing

    def _cleaned(self, text: pl.Series, lines: pl.Series, values: Values) -> pl.Series:
        if not self._has_plain_missing:
            # Files that are padded, or were floats, are so throughout: Polars is quicker at those.
            if not (is_plain := text.str.contains(_PLAIN)).all():
                text = text.str.strip_chars().str.replace(r"^([0-9]+)[.,]0{1,2}$", "${1}")
                is_plain = text.str.contains(_PLAIN)
            if is_plain.all():
                return text
            odd = text.set(is_plain.fill_null(False), None)
        else:
            odd = text
        cleaned = self.read_distinct(odd, lines)
        values.remarks |= cleaned.remarks
        return text.zip_with(odd.is_null(), cleaned.series)

    @staticmethod
    def _in_full(text: pl.Series, values: Values) -> pl.Series:
        """`text` with ids such as 3e3 written out."""
        if not (has_exponent := text.str.contains(_EXPONENT).fill_null(False)).any():
            return text
        spelled = {i: Decimal(i) for i in text.filter(has_exponent).unique()}
        whole = {
            i: str(int(number)) if number < 10**_SPREADSHEET_DIGITS and not number % 1 else None
            for i, number in spelled.items()
        }
        text = text.replace(whole)
        values.remarks[_IN_FULL] = has_exponent & text.is_not_null()
        lost = lost_digits("id")
        values.remarks[lost] = has_exponent & text.is_null() | values.remarks.get(lost, False)
        return text

    def readings(self, text: str, raw: str) -> tuple[Verdict, ...]:
        if _ROUND_IN_R.fullmatch(text):
            return ((str(round(float(text))), None),)
        if ROUNDED.fullmatch(text) and not re.match(_EXPONENT, text):
            return ((None, lost_digits("id")),)
        if grouped := _GROUPED.fullmatch(text):
            if self.settings.decimal is None:
                remedy = f"If it has thousands separators, set {self.key('decimal')}."
                return ((None, self.unreadable(remedy)),)
            if grouped[1] == {"point": ",", "comma": "."}[self.settings.decimal]:
                return ((text.replace(grouped[1], ""), None),)
        text = _WHOLE.sub(r"\1", text)
        return ((None, self._marked_missing(text)) if text in self.missing else (text, None),)

    @staticmethod
    def _note_rounding(text: pl.Series, values: Values) -> None:
        is_long = (text.str.len_bytes() > _SPREADSHEET_DIGITS).fill_null(False)
        tails = text.filter(is_long).str.slice(_SPREADSHEET_DIGITS)
        if len(tails) > 5 and tails.str.contains("^0+$").all():
            values.remarks[_ENDS_IN_ZEROS] = is_long


class IdForms:
    """What the all-digit ids of a file look like, so that files can be compared."""

    def __init__(self) -> None:
        self._least, self._most = 10 ** (_MOST_DIGITS + 1), 0
        self.has_text = False

    def add(self, ids: pl.Series) -> None:
        """Take in a batch of ids."""
        if ids.dtype == pl.String:
            self.has_text |= not ids.is_empty()
            ids = packed(ids)
        if isinstance(least := ids.min(), int):
            self._least, self._most = min(self._least, least), max(self._most, _most(ids))

    def summary(self) -> dict[str, Any]:
        """Whether any id is text, the fewest digits, and the width that zeros pad all ids to."""
        least, most = str(self._least)[1:], str(self._most)[1:]
        is_padded = len(least) == len(most) > 1 and least.startswith("0")
        return {
            "has_text": self.has_text,
            "fewest_digits": len(least) if self._most else None,
            "padded_to": len(least) if is_padded else None,
        }


def padding_conflict(summaries: Iterable[Mapping[str, Any]]) -> str | None:
    """A message if one file pads its ids with zeros and another seems to have lost them."""
    files = [summary for summary in summaries if summary["ids"]["zeros"] != "keep"]
    padded = max(files, key=lambda summary: summary["ids"]["padded_to"] or 0, default=None)
    if padded is None or not (width := padded["ids"]["padded_to"]):
        return None
    for other in files:
        if (other["ids"]["fewest_digits"] or width) < width and not other["ids"]["padded_to"]:
            return (
                f"{padded['file']} pads its ids with zeros to {width} digits, but {other['file']} "
                f"has shorter ones, which would not meet them. Set sources.{padded['source']}."
                "leading_zeros to drop if 0012 and 12 are one person, or else to keep."
            )
    return None
