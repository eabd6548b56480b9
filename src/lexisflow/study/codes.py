"""Code lists: which codes an event, a drug, a criterion or a covariate takes."""

import csv
import io
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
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
_EVIDENT_RANGE = re.compile(
    r"[A-Za-z]+[0-9][\w.*%]*\s*[-–]\s*[A-Za-z]+[0-9][\w.*%]*"
    r"|(?=.*[xX*%])[0-9]{3}[0-9.xX*%]*\s*[-–]\s*[0-9]{3}[0-9.xX*%]*"
)
#: Endings that stand for any digits: I60.x, 250.0X, I60.-, I60* and I60%.
_OPEN_ENDING = re.compile(r"(.*\w)(?:\.[xX]+|\.-|\.?[*%])|(.*[0-9]\.[0-9]+)[xX]+")
#: Without a dot only a small x after capitals does, since L01X and C10AX are ATC codes.
_UNDOTTED_ENDING = re.compile(r"([A-Z0-9]{2,})x+")
#: An x between the dot and a digit, as in 250.x0, stands for one character.
_INNER_X = re.compile(r"([A-Za-z]?[0-9]+\.[0-9]*)([xX]+)([0-9]\w*)")
#: Sorts after whatever a code goes on with.
_ANY_ENDING = "\U0010ffff"
_MOST_NAMED = 10


def normal_code(code: str) -> str:
    """`code` in upper case, without dots or spaces, so that `i21.0` is `I210`."""
    # 250.0 is a code of ICD-9, but 4112343.0 is a whole number that was stored as a float.
    code = re.sub(r"^([0-9]{4,})[.,]0+$", r"\1", code.strip())
    return "".join(code.upper().replace(".", "").split())


def stem(prefix: str, *, ignores_case: bool = True) -> str:
    """`prefix` without an ending that stands for any digits, so that `I60.x` is `I60`."""
    found = _OPEN_ENDING.fullmatch(prefix)
    if not found and ignores_case:
        found = _UNDOTTED_ENDING.fullmatch(prefix)
    return found[found.lastindex or 0] if found else prefix


def range_ends(text: str, *, ignores_case: bool = True) -> tuple[str, str]:
    """The first and the last prefix of a range such as `I60-I64` or `I60.x-I64.x`."""
    ends = _DASH.split(text)
    if len(ends) != 2 or not all(map(normal_code, ends)):
        raise ValueError(f"'{text}' is not a range. Write it as I60-I64.")
    if ignores_case and all(re.fullmatch(r"[A-Za-z]?[0-9]+[xX]+", end) for end in ends):
        ends = [end.rstrip("xX") for end in ends]
    return stem(ends[0], ignores_case=ignores_case), stem(ends[1], ignores_case=ignores_case)


def is_range(text: str) -> bool:
    """Whether an item among prefixes is a range."""
    return _EVIDENT_RANGE.fullmatch(text) is not None


def _checked_code(text: str) -> str:
    if not normal_code(text):
        raise ValueError("A code is empty. Remove it.")
    return text.strip()


def _checked_range(text: str) -> str:
    ends = range_ends(text)
    low, high = map(normal_code, ends)
    # In 174.x-195.8, the digits before the dots are as many.
    widths = {len(end.partition(".")[0]) for end in ends}
    if low.isdigit() and high.isdigit() and len(low) != len(high) and len(widths) > 1:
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


def matching_codes(
    codes: CodeSet | list[str], present: Sequence[str], spell: Callable[[str], str]
) -> tuple[set[str], list[tuple[str, bool]]]:
    """Those of the sorted codes `present` that match, and whether each item of the list finds any.

    `spell` writes a code as `present` does.
    """
    listed = CodeSet.model_construct(prefixes=codes) if isinstance(codes, list) else codes
    kinds = {"exact": listed.exact, "prefix": listed.prefixes, "range": listed.ranges}
    items = [(item, kind) for kind, given in kinds.items() for item in given]
    matched, found = set() if items else set(present), []
    for item, kind in items:
        within = _matches(item, kind, present, spell)
        matched.update(within)
        found.append((item, bool(within)))
    if excluded := getattr(listed, "exclude", None):
        unwanted, found_too = matching_codes(excluded, present, spell)
        return matched - unwanted, found + found_too
    return matched, found


def _matches(
    item: str, kind: str, present: Sequence[str], spell: Callable[[str], str]
) -> Sequence[str]:
    def between(low: str, high: str) -> Sequence[str]:
        return present[bisect_left(present, low) : bisect_right(present, high)]

    ignores_case = spell("x") == spell("X")
    # Among exact codes a capital X is itself, as in I10.X and T36.0X1A.
    if kind == "exact" and not ("." in item and "x" in item):
        return between(spell(item), spell(item))
    if kind == "range" or is_range(item):
        low, high = map(spell, range_ends(item, ignores_case=ignores_case))
        return between(low, high + _ANY_ENDING)
    if inner := _INNER_X.fullmatch(item):
        start, rest = spell(inner[1]), spell(inner[3])
        after = len(start) + len(inner[2])
        fits = str.__eq__ if kind == "exact" else str.startswith
        return [code for code in between(start, start + _ANY_ENDING) if fits(code[after:], rest)]
    start = stem(item, ignores_case=ignores_case)
    is_whole = kind == "exact" and start == item
    return between(spell(start), spell(start) + ("" if is_whole else _ANY_ENDING))


def some_codes(items: Sequence[str]) -> str:
    """The end of a warning that `items` match nothing: the first few, and what to do."""
    named = ", ".join(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        named += f" or {len(items) - _MOST_NAMED:,} more"
    ranges = " A range of numbers goes under `ranges`." * any("-" in item for item in items)
    return f"{named}. Check the spelling against the source's.{ranges}"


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
