"""Code lists: which codes an event, a drug, a criterion or a covariate takes."""

import csv
import io
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from lexisflow.core.errors import suggest
from lexisflow.study.encodings import decode_text
from lexisflow.study.fields import (
    ColumnName,
    OneOrMore,
    Section,
    Several,
    Text,
    described_as,
    plain_or,
)

MOST_FILE_BYTES = 16 << 20
_DELIMITERS = ",;\t|"
_DASH = re.compile(r"\s*[-–]\s*")
#: Only this much is taken for a range unasked, since NDC and LOINC codes hold hyphens too.
_EVIDENT_RANGE = re.compile(r"[A-Za-z]+[0-9][\w.]*\s*[-–]\s*[A-Za-z]+[0-9][\w.]*")


def normal_code(code: str) -> str:
    """`code` in upper case, without dots or spaces, so that `i21.0` is `I210`."""
    # 250.0 is a code of ICD-9, but 4112343.0 is a whole number that was stored as a float.
    code = re.sub(r"^([0-9]{4,})[.,]0+$", r"\1", code.strip())
    return "".join(code.upper().replace(".", "").split())


def range_ends(text: str) -> tuple[str, str]:
    """The first and the last prefix of a range such as `I60-I64`."""
    ends = _DASH.split(text)
    if len(ends) != 2 or not all(map(normal_code, ends)):
        raise ValueError(f"'{text}' is not a range. Write it as I60-I64.")
    return ends[0], ends[1]


def is_range(text: str) -> bool:
    """Whether an item among prefixes is a range."""
    return _EVIDENT_RANGE.fullmatch(text) is not None


def _checked_code(text: str) -> str:
    if not normal_code(text):
        raise ValueError("A code is empty. Remove it.")
    return text.strip()


def _checked_range(text: str) -> str:
    low, high = map(normal_code, range_ends(text))
    if low.isdigit() and high.isdigit() and len(low) != len(high):
        raise ValueError(f"Codes are compared as text. Give both ends of '{text}' as many digits.")
    if low[: len(high)] > high:
        raise ValueError(f"The range '{text}' runs backwards. Write both ends in full, low first.")
    return text


def _checked_prefix(text: str) -> str:
    return _checked_range(text) if is_range(text) else text


Code = Annotated[Text, AfterValidator(_checked_code), described_as("code")]
Prefix = Annotated[Code, AfterValidator(_checked_prefix)]
_Prefixes = OneOrMore[Prefix]


class CodeSet(Section):
    """Codes by their start, in full, by range or from a file."""

    prefixes: Several[Prefix] = Field(default_factory=list)
    """A code matches if it starts with one of these."""
    exact: Several[Code] = Field(default_factory=list)
    """A code matches if it is one of these."""
    ranges: Several[Annotated[Code, AfterValidator(_checked_range)]] = Field(default_factory=list)
    """Ranges of prefixes, such as 410-414, which takes in 4149."""
    file: Annotated[str, Field(min_length=1)] | None = None
    """A file with a code on each line, or a table, relative to the study file."""
    column: ColumnName | None = None
    """The column with the codes, if the file is a table with a header."""
    match: Literal["prefixes", "exact"] | None = None
    """What the file holds. By default, prefixes."""

    @model_validator(mode="after")
    def _with_file_read(self, info: ValidationInfo) -> Self:
        """The file's codes take its place, so that job keys and provenance see them."""
        if self.file is None:
            if self.column or self.match:
                raise ValueError("`column` and `match` describe a `file`. Name it, or remove them.")
            if not (self.prefixes or self.exact or self.ranges or getattr(self, "exclude", None)):
                raise ValueError("Give `prefixes`, `exact`, `ranges` or a `file`.")
            return self
        folder = (info.context or {}).get("folder", Path())
        codes, key = _read_codes(folder / self.file, self.column), self.match or "prefixes"
        if key == "prefixes":
            codes = list(map(_checked_prefix, codes))
        read = {key: [*getattr(self, key), *codes], "file": None, "column": None, "match": None}
        return self.model_copy(update=read)


class CodeList(CodeSet):
    """The codes that match, less some."""

    exclude: Annotated[_Prefixes | CodeSet, plain_or(_Prefixes, CodeSet)] | None = None
    """Codes that do not match after all. Alone, it leaves every other code matching."""


#: A list of prefixes, or a mapping with more.
Codes = Annotated[_Prefixes | CodeList, plain_or(_Prefixes, CodeList)]


def _read_codes(file: Path, column: str | None) -> list[str]:
    try:
        if not file.is_file():
            raise ValueError(f"There is no file {file}. Its path is relative to the study file.")
        if file.stat().st_size > MOST_FILE_BYTES:
            raise ValueError(f"{file} is over {MOST_FILE_BYTES >> 20} MB. Is it a code list?")
        text = decode_text(file.read_bytes(), str(file))
    except OSError as error:
        raise ValueError(f"{file} cannot be read ({error.strerror}). Check the path.") from None
    values = _lines(file, text) if column is None else _column(file, text, column)
    codes = sorted({value.strip() for value in values if normal_code(value)})
    if not codes:
        raise ValueError(f"{file} holds no codes. Add them.")
    return codes


def _lines(file: Path, text: str) -> list[str]:
    lines = [line.partition("#")[0].strip().strip('"') for line in text.splitlines()]
    if any(sign in line for line in lines for sign in (*_DELIMITERS, "\0")):
        raise ValueError(
            f"{file} has more than a code on a line. If it is a CSV file, name its `column`."
        )
    return lines


def _column(file: Path, text: str, column: str) -> list[str]:
    text = text.lstrip("\r\n")
    delimiter = max(_DELIMITERS, key=re.split("[\r\n]", text, maxsplit=1)[0].count)
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        rows: list[Any] = [row for row in reader if any(row)] or [[]]
    except csv.Error:
        raise ValueError(f"{file} is not a CSV file, or has stray quotes. Mend it.") from None
    header = [name.strip().casefold() for name in rows[0]]
    if column.casefold() not in header:
        raise ValueError(
            f"{file} has no column '{column}' in its first line, which must be the header. "
            + suggest(column, filter(None, rows[0]))
        )
    index = header.index(column.casefold())
    if any(len(row) <= index or len(row) > len(header) for row in rows):
        raise ValueError(f"{file} has rows that do not fit its header. Mend them.")
    return [row[index] for row in rows[1:]]
