"""Reading codes: several in a cell, and those of ICD-9 that have lost their leading zeros."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import polars as pl

from lexisflow.ingest.notes import ReadingNotes, Remark
from lexisflow.ingest.types.values import (
    ROUNDED,
    ColumnReader,
    Reread,
    Values,
    Verdict,
    beyond_precision,
    lost_digits,
)
from lexisflow.study.sections.reading import Column
from lexisflow.study.sections.sources import Source

_NUMERIC = re.compile(r"([0-9]{1,3})(?:[.,]([0-9]+))?")
_PLAIN = re.compile(r"[A-Z][A-Z0-9]*")
_BETWEEN_CODES = re.compile(r"[\s,;|/+&:#*~^†\[\]{}()\"']+|[-_](?=[A-Za-z][0-9]{2})")
_LIKE_A_CODE = re.compile(r"[A-Za-z]{1,4}[0-9]{2}[\w.-]*|[0-9]{3}[0-9.]*")
#: One ATC code with a space in it, as in A10 BA02.
_SPACED_ATC = re.compile(r"[A-Z][0-9]{2} ?[A-Z] ?[A-Z] ?[0-9]{2}")


def one_cell(codes: Iterable[str], source: Source) -> str | None:
    """Codes as one value, parted by the first of the source's separators."""
    return (source.code_separators or " ")[0].join(filter(None, codes)) or None


class Categories:
    """What the numeric codes of a file, in all its columns, have before their dots.

    ICD-9's diagnoses have three digits there, so 16.72 beside 162.9 is 016.72. Its procedures have
    two, and a column in which any code still starts with 0 has not been through a number.
    """

    def __init__(self) -> None:
        self._has_dot = self._has_three_digits = self._has_zero = False
        #: How short codes have been read so far, if there were any.
        self._padded: bool | None = None

    def add(self, category: str, has_dot: bool) -> None:
        """Take in a code."""
        self._has_dot |= has_dot
        self._has_three_digits |= len(category) == 3
        self._has_zero |= len(category) > 1 and category.startswith("0")

    @property
    def are_of_three_digits(self) -> bool:
        """Whether a shorter one is out of place."""
        return self._has_dot and self._has_three_digits

    def pads(self, has_short: bool) -> bool:
        """Whether short categories get their zeros back. Raises if earlier ones were misread."""
        pads, before = self.are_of_three_digits and not self._has_zero, self._padded
        self._padded = pads if has_short or before is not None else None
        if before not in (None, pads):
            raise Reread
        return pads


class CodeReader(ColumnReader):
    """Reads codes as the source's shards spell them."""

    dtype = pl.Categorical()
    noun = "code"

    def __init__(
        self,
        column: str,
        settings: Column,
        notes: ReadingNotes,
        source: Source,
        categories: Categories,
    ) -> None:
        super().__init__(column, settings, notes)
        self._source, self._categories = source, categories
        as_written = f"If they are other codes, set `{notes.key('codes_as_written')}: true`."
        self._padded = Remark(
            "the code seems to have lost its leading zeros, and is given them: 16.72 is 016.72",
            "warning",
            as_written,
        )
        self._short = Remark(
            "the code has fewer digits before its dot than others, and is read as it is",
            "warning",
            "If it has lost its leading zeros, export the column as text. If it is of another "
            "classification, leave it out with `where`.",
        )
        self._several = Remark(
            "the cell seems to hold several codes, of which only the first can match",
            "warning",
            f"List the signs between them in {notes.key('code_separators')}.",
        )

    def read(self, raw: pl.Series, lines: pl.Series) -> Values:
        values = super().read(raw, lines)
        if raw.dtype.is_float():
            values.withdraw(lost_digits(self.noun), beyond_precision(raw))
        if not self._categories.are_of_three_digits:
            values.remarks.pop(self._short, None)
        return values

    def readings(self, text: str, raw: str) -> tuple[Verdict, ...]:
        """As written and, for a code that may have lost its zeros, with them."""
        if "+" in text and ROUNDED.fullmatch(text):
            return ((None, lost_digits(self.noun)),)
        source = self._source
        # Most codes are such, and a delivery has thousands in each of its files.
        if _PLAIN.fullmatch(text) and not source.code_separators:
            return ((text, None),)
        codes = source.codes_in(unicodedata.normalize("NFC", text))
        codes = [code for code in codes if code not in self.missing]
        several = self._several if any(map(_holds_several, codes)) else None
        written = one_cell(map(source.normal_code, codes), source)
        if source.codes_as_written or (padded := list(map(self._with_zeros, codes))) == codes:
            return ((written, several),)
        with_zeros = one_cell(map(source.normal_code, padded), source)
        return (written, several or self._short), (with_zeros, several or self._padded)

    def _with_zeros(self, code: str) -> str:
        if not (match := _NUMERIC.fullmatch(code)):
            return code
        # 12.0 may be any whole number that was stored as a float.
        self._categories.add(match[1], has_dot=bool((match[2] or "").strip("0")))
        return code if len(match[1]) == 3 else f"{match[1]:0>3}.{match[2] or ''}"

    def _choose(
        self, readings: Sequence[tuple[Verdict, ...]], first_line: Callable[[Sequence[bool]], int]
    ) -> int:
        return int(self._categories.pads(any(len(ways) > 1 for ways in readings)))


def _holds_several(code: str) -> bool:
    parts = _BETWEEN_CODES.split(code)
    if len(parts) == 1 or _SPACED_ATC.fullmatch(code.upper()):
        return False
    return sum(bool(_LIKE_A_CODE.fullmatch(part)) for part in parts) > 1
