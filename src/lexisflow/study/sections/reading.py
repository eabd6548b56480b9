"""The keys of a source that overrule what lexisflow would guess about its files."""

import codecs
import datetime as dt
import re
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from lexisflow.study.fields import ColumnName, Label, Section, Several, described_as, fixed_time

Format = Literal["csv", "parquet", "sas", "xpt", "stata", "spss", "excel", "duckdb"]
PartialDates = Literal["middle", "first", "last", "missing", "refuse"]

#: Dates that are stored as a count: the day of 0, and how many make a day.
EPOCHS = {
    "sas": (dt.date(1960, 1, 1), 1),
    "sas_datetime": (dt.date(1960, 1, 1), 86_400),
    "stata": (dt.date(1960, 1, 1), 1),
    "spss": (dt.date(1582, 10, 14), 86_400),
    "excel": (dt.date(1899, 12, 30), 1),
    "excel_1904": (dt.date(1904, 1, 1), 1),
    "r": (dt.date(1970, 1, 1), 1),
    "unix": (dt.date(1970, 1, 1), 86_400),
}
_DATE_PART = re.compile("YYYY|YY|MON|MM|DD")
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


def date_parts(spelling: str) -> list[str]:
    """The parts of a spelling such as DD.MM.YYYY, in order."""
    return _DATE_PART.findall(spelling)


def _checked_spelling(text: str) -> str:
    if text.lower() in EPOCHS:
        return text.lower()
    letters = "".join(sorted(part[0] for part in date_parts(text.upper())))
    if letters not in ("DMY", "MY", "Y") or _DATE_PART.sub("", text.upper()).strip("-/. "):
        raise ValueError(
            "Spell the dates like DD/MM/YYYY, MM/DD/YY, DDMONYYYY or YYYYMM, or name the program "
            f"whose day numbers they are: {', '.join(EPOCHS)}."
        )
    return text.upper()


def _checked_date(text: str) -> str:
    if not isinstance(date := fixed_time(text), dt.date):
        raise ValueError("Write the date as YYYY-MM-DD.")
    return date.isoformat()


def _checked_encoding(name: str) -> str:
    try:
        b"    ".decode(name, "ignore")
        known = codecs.lookup(name).name
    except (LookupError, ValueError):
        known = ""
    if not known.startswith(
        ("utf-", "cp", "iso8859", "mac-", "ascii", "koi8", "shift", "euc", "gb")
    ):
        raise ValueError("This encoding is unknown. Try utf-8, utf-16, windows-1252 or cp850.")
    return known


def _checked_delimiter(text: str) -> str:
    text = _DELIMITERS.get(text.lower(), text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
        raise ValueError("Give comma, semicolon, tab, pipe, space or one other sign in quotes.")
    return text


@cache
def _checked_zone(name: str) -> str:
    from zoneinfo import available_timezones

    zones = {zone.casefold(): zone for zone in available_timezones() - {"localtime", "Factory"}}
    if name.casefold() not in zones:
        raise ValueError("This time zone is unknown. Name it like Europe/Copenhagen, or UTC.")
    return zones[name.casefold()]


def _as_signs(given: Any) -> Any:
    items = [given] if isinstance(given, str) else given
    if isinstance(items, list) and all(isinstance(item, str) for item in items):
        return "".join(_DELIMITERS.get(item.lower()) or item for item in items)
    return given


def _checked_signs(signs: str) -> str:
    if not signs or any(map(str.isalnum, signs)):
        raise ValueError('Give the signs between codes in quotes, such as " " or ";,".')
    return signs


def _as_mark(given: Any) -> Any:
    return {".": "point", ",": "comma"}.get(given, given) if isinstance(given, str) else given


Encoding = Annotated[str, AfterValidator(_checked_encoding)]
Delimiter = Annotated[str, AfterValidator(_checked_delimiter)]
Signs = Annotated[
    str,
    BeforeValidator(_as_signs, json_schema_input_type=str | list[str]),
    AfterValidator(_checked_signs),
]


class Reading(Section):
    """How values are read. A source sets these for all its columns, and `columns` for one."""

    missing: Several[Label] | None = None
    """The texts that mean a missing value, besides an empty cell. By default they are `NA`, `.`,
    `NULL` and the like."""
    decimal: (
        Annotated[
            Literal["point", "comma"],
            BeforeValidator(_as_mark, json_schema_input_type=Literal["point", "comma", ".", ","]),
        ]
        | None
    ) = None
    """The decimal mark. The other mark may then separate thousands."""
    dates: Annotated[str, AfterValidator(_checked_spelling)] | None = None
    """The format of dates, such as `DD/MM/YYYY`. If dates are numbers of days, the program that
    wrote them, such as `sas`."""
    earliest_year: Annotated[int, Field(ge=1000, le=2900)] | None = None
    """The earliest year that a two-digit year can mean. With 1930, 30 is 1930 and 29 is 2029."""
    partial_dates: PartialDates | None = None
    """Which day a date without a day or month becomes. By default the 15th, or 1 July."""
    placeholders: (
        Several[Annotated[Label, AfterValidator(_checked_date), described_as("date")]] | None
    ) = None
    """The dates that stand for a missing one. By default 9999-12-31 and the like."""
    time_zone: Annotated[str, AfterValidator(_checked_zone)] | None = None
    """The zone, such as Europe/Copenhagen, that gives the date of a time in UTC."""
    labels: bool | None = None
    """Whether Stata's and SPSS's value labels replace the stored numbers. By default not."""
    leading_zeros: Literal["keep", "drop"] | None = None
    """With `keep`, the default, 0012 and 12 are different ids. With `drop` they are the same."""


class Column(Reading):
    """How one column is found and read."""

    also_called: Several[ColumnName] = Field(default_factory=list)
    """Its names in other files of the source."""
    optional: bool = False
    """Whether a file may lack it. Its values are then missing."""
