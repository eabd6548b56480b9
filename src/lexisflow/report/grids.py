"""A result's CSV file as the rows of a table on the page."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lexisflow.core.rate_table import RateColumns
from lexisflow.report.hidden import HIDDEN

_NUMBER = re.compile(rf"-?(\d+(\.\d*)?(e[+-]?\d+)?|inf)|{HIDDEN}|")
_LONGEST_TEXT = 200
#: A longer number has been computed. A shorter one may be a code or a break, and keeps its digits.
_LONGEST_LABEL = 12
#: The columns in which lexisflow's own files give counts.
_COUNTS = ("events", "cases", "persons", "lost", "kept", "count", "rows", "at_risk")


@dataclass(frozen=True)
class Grid:
    """A header and the first rows, as text."""

    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    total_rows: int

    @classmethod
    def read(
        cls, file: Path, most_rows: int, text: Collection[str], variables: Collection[str] = ()
    ) -> "Grid":
        """The columns of `text` stay as they are. The user's `variables` are never counts."""
        frame = _as_text(file)
        kinds = ["" if name in variables else name for name in frame.columns]
        return cls._of_frame(frame, most_rows, text, kinds)

    @classmethod
    def read_rate_table(cls, file: Path, most_rows: int, scales: Collection[str]) -> "Grid":
        """Of the columns that name its cells, only the `scales` hold numbers."""
        frame = _as_text(file)
        columns = RateColumns.of(frame.columns)
        kinds = [*[""] * len(columns.keys), "person_years", *["count"] * len(columns.states)]
        return cls._of_frame(frame, most_rows, set(columns.keys) - set(scales), kinds)

    @classmethod
    def _of_frame(
        cls, frame: pl.DataFrame, most_rows: int, text: Collection[str], kinds: list[str]
    ) -> "Grid":
        head = frame.head(most_rows)
        is_number = [x.name not in text and all(map(_NUMBER.fullmatch, x)) for x in head]
        shown = [
            [
                number_text(value, kind) if is_numeric else _text(value)
                for value, kind, is_numeric in zip(row, kinds, is_number, strict=True)
            ]
            for row in head.rows()
        ]
        return cls(list(map(_text, frame.columns)), shown, is_number, frame.height)


def _as_text(file: Path) -> pl.DataFrame:
    return pl.read_csv(file, infer_schema=False, glob=False).fill_null("")


def read_rows(file: Path) -> list[dict[str, str]]:
    """All rows of a small CSV file."""
    return _as_text(file).to_dicts()


def number_text(text: str, column: str) -> str:
    """A number of that column, short enough to read. A short label stays as it is."""
    if text in ("", HIDDEN):
        return text
    value = float(text)
    if column == "person_years":
        return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"
    if column in ("mean", "sd") and len(text) > 6:
        return _three_digits(value)
    if column in _COUNTS and value.is_integer():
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
