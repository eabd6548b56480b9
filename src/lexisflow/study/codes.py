"""Code lists: which codes an event, a drug, a criterion or a covariate takes."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from lexisflow.core.codes import checked_prefix, checked_range, item_matches, normal_code
from lexisflow.core.errors import suggest
from lexisflow.study.encodings import CURLY_QUOTES, DOCUMENTS, as_typed, decode_text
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
_MOST_NAMED = 10
_MOST_TITLE_LINES = 100
#: Sources may hold "E11.3 H36.0" or "I21 Infarction", so such a code is doubted only if none does.
_MORE_THAN_A_CODE = re.compile(r"[A-Z]+\d\d[\w.]*[:-]* +[\w-]")
#: Only codes shaped like those of ICD-10 and ATC, since the name of a product may hold commas too.
_SEVERAL_CODES = re.compile(r"""^(?:c?\()?(?:["']?[A-Z]+\d\d[\w.*-]*["']?(?:[,;] *|\)?$)){2,}+$""")


def _checked_code(text: str) -> str:
    if not normal_code(text):
        raise ValueError("A code is empty. Remove it.")
    if _SEVERAL_CODES.search(text):
        raise ValueError(
            f"'{text}' would be read as one code. Put several in square brackets, with commas "
            "between them."
        )
    if set(text) & set(CURLY_QUOTES):
        raise ValueError("A code has curly quotes, as Word makes them. Remove them.")
    return text.strip()


Code = Annotated[Text, AfterValidator(_checked_code), described_as("code")]
Prefix = Annotated[Code, AfterValidator(checked_prefix)]
_Prefixes = OneOrMore[Prefix]


class CodeSet(Section):
    """A list of codes: prefixes, whole codes, ranges, or a file of them."""

    prefixes: Several[Prefix] = Field(default_factory=list)
    """A code matches if it starts with one of these."""
    exact: Several[Code] = Field(default_factory=list)
    """A code matches if it is one of these."""
    ranges: Several[Annotated[Code, AfterValidator(checked_range)]] = Field(default_factory=list)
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
            codes = list(map(checked_prefix, codes))
        read = {key: [*getattr(self, key), *codes], "file": None, "column": None, "match": None}
        return self.model_copy(update=read)


class CodeList(CodeSet):
    """The codes that match, and any exceptions."""

    exclude: Annotated[_Prefixes | CodeSet, plain_or(_Prefixes, CodeSet)] | None = None
    """Exceptions: codes that never match. If you give only this key, every other code matches."""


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
        within = item_matches(item, kind, present, spell)
        matched.update(within)
        found.append((item, bool(within)))
    if excluded := getattr(listed, "exclude", None):
        unwanted, found_too = matching_codes(excluded, present, spell)
        return matched - unwanted, found + found_too
    return matched, found


def some_codes(items: Sequence[str]) -> str:
    """The end of a warning that `items` match nothing: the first few, and what to do."""
    named = ", ".join(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        named += f" or {len(items) - _MOST_NAMED:,} more"
    ranges = " A range of numbers goes under `ranges`." * any("-" in item for item in items)
    parting = (
        " What follows a space is part of the code. Put commas between codes, or in a file give "
        "each a line and put # before a description."
    ) * any(map(_MORE_THAN_A_CODE.match, items))
    return f"{named}. Check the spelling against the source's.{ranges}{parting}"


def text_of(file: Path) -> str:
    """The content of a small file that the study names."""
    try:
        if not file.is_file():
            raise ValueError(f"There is no file {file}. Its path is relative to the study file.")
        if file.stat().st_size > MOST_FILE_BYTES:
            raise ValueError(f"{file} is over {MOST_FILE_BYTES >> 20} MB. Is it a code list?")
        if (content := file.read_bytes()).startswith(DOCUMENTS):
            raise ValueError(f"{file} is a workbook or a document. Save it as CSV, and name that.")
        return as_typed(decode_text(content, str(file)))
    except OSError as error:
        raise ValueError(f"{file} cannot be read ({error.strerror}). Check the path.") from None


def _read_codes(file: Path, column: str | None) -> list[str]:
    text = text_of(file)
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
    for number, line in enumerate(lines, 1):
        if _SEVERAL_CODES.search(line):
            raise ValueError(
                f"{file} has more than a code on line {number}, which would then match nothing. "
                "Give each code a line of its own."
            )
    return lines


def _from_header(text: str, column: str) -> str:
    """`text` from its header: the first line if that names `column`, else the widest that does."""
    lines = text.lstrip("\n").split("\n", _MOST_TITLE_LINES)
    rows = (re.split(f"[{_DELIMITERS}]", line.casefold()) for line in lines[:_MOST_TITLE_LINES])
    naming = [
        (index == 0, sum(map(bool, cells)), index)
        for index, cells in enumerate(rows)
        if column.casefold() in (cell.strip('" ') for cell in cells)
    ]
    return "\n".join(lines[max(naming)[-1] if naming else 0 :])


def table_rows(file: Path, text: str, column: str) -> list[list[str]]:
    """The rows of a small CSV file from its header, which names `column`, without empty ones."""
    text = _from_header(text, column)
    delimiter = max(_DELIMITERS, key=text.partition("\n")[0].count)
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        return [row for row in reader if "".join(row).strip()] or [[]]
    except csv.Error:
        raise ValueError(f"{file} is not a CSV file, or has stray quotes. Mend it.") from None


def _column(file: Path, text: str, column: str) -> list[str]:
    if not text.strip():
        return []
    rows = table_rows(file, text, column)
    header = [name.strip().casefold() for name in rows[0]]
    if column.casefold() not in header:
        raise ValueError(
            f"{file} has no column '{column}' in its header. "
            + suggest(column, filter(None, rows[0]))
        )
    index = header.index(column.casefold())
    if any(len(row) <= index or len(row) > len(header) for row in rows):
        raise ValueError(f"{file} has rows that do not fit its header. Mend them.")
    return [row[index] for row in rows[1:]]
