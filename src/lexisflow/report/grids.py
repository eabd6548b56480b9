"""A result's CSV file as the rows of a table on the page."""

import csv
import math
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

_NUMBER = re.compile(r"-?(\d+(\.\d*)?(e[+-]?\d+)?|inf)|hidden|")
_LONGEST_TEXT = 200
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
        with file.open(encoding="utf-8", newline="") as handle:
            lines = csv.reader(handle)
            header, rows = next(lines), list(islice(lines, most_rows))
            total = len(rows) + sum(1 for _ in lines)
        is_number = [all(_NUMBER.fullmatch(row[i]) for row in rows) for i in range(len(header))]
        shown = [
            [
                number_text(value, name) if is_numeric else _text(value)
                for value, name, is_numeric in zip(row, header, is_number, strict=True)
            ]
            for row in rows
        ]
        return cls(list(map(_text, header)), shown, is_number, total)


def read_rows(file: Path) -> list[dict[str, str]]:
    """All rows of a small CSV file."""
    with file.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))


def number_text(text: str, column: str) -> str:
    """A number of that column, short enough to read. A short label stays as it is."""
    if text in ("", "hidden"):
        return text
    value = float(text)
    if column == "person_years":
        return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"
    if _COUNTS.fullmatch(column) and value.is_integer():
        return f"{value:,.0f}"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if len(text) <= 7 or text.isdigit():
        return text
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:#.3g}"


def _text(value: str) -> str:
    # The apostrophe guards a spreadsheet, and a page needs none.
    value = re.sub(r"^'(?=[=+\-@\t\r])", "", value)
    return value if len(value) <= _LONGEST_TEXT else value[:_LONGEST_TEXT] + "…"
