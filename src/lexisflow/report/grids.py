"""A result's CSV file as the rows of a table on the page."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl

_NUMBER = re.compile(r"-?(\d+(\.\d*)?(e[+-]?\d+)?|inf)|hidden|")
_LONGEST_TEXT = 200
#: A longer number has been computed. A shorter one may be a code or a break, and keeps its digits.
_LONGEST_LABEL = 12
_COUNTS = re.compile(r"to_.*|events|cases|persons|lost|kept|count|rows|at_risk")


@dataclass(frozen=True)
class Grid:
    """A header and the first rows, as text."""

    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    total_rows: int

    @classmethod
    def read(cls, file: Path, most_rows: int) -> "Grid":
        frame = _as_text(file)
        header, rows, total = frame.columns, frame.head(most_rows).rows(), frame.height
        is_number = [all(_NUMBER.fullmatch(row[i]) for row in rows) for i in range(len(header))]
        shown = [
            [
                number_text(value, name) if is_numeric else _text(value)
                for value, name, is_numeric in zip(row, header, is_number, strict=True)
            ]
            for row in rows
        ]
        return cls(list(map(_text, header)), shown, is_number, total)


def _as_text(file: Path) -> pl.DataFrame:
    return pl.read_csv(file, infer_schema=False, glob=False).fill_null("")


def read_rows(file: Path) -> list[dict[str, str]]:
    """All rows of a small CSV file."""
    return _as_text(file).to_dicts()


def number_text(text: str, column: str) -> str:
    """A number of that column, short enough to read. A short label stays as it is."""
    if text in ("", "hidden"):
        return text
    value = float(text)
    if column == "person_years":
        return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"
    if column in ("mean", "sd") and len(text) > 6:
        return _three_digits(value)
    if _COUNTS.fullmatch(column) and value.is_integer():
        return f"{value:,.0f}"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if len(text) <= _LONGEST_LABEL or text.isdigit():
        return text
    return _three_digits(value)


def _three_digits(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:#.3g}"


def _text(value: str) -> str:
    # The apostrophe guards a spreadsheet, and a page needs none.
    value = re.sub(r"^'(?=[=+\-@\t\r])", "", value)
    return value if len(value) <= _LONGEST_TEXT else value[:_LONGEST_TEXT] + "…"
