"""The kinds of value that study files hold, and the base of every section."""

import codecs
import datetime as dt
import re
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.time import DAYS_PER_YEAR

T = TypeVar("T")

#: How a column of a file is read.
Kind = Literal["id", "date", "code", "number", "text"]

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *(day|week|month|year)s?")
_NAME = re.compile(r"\w[\w.+-]{0,63}")

_NORDIC_BYTES = bytes(range(128)) + "æøåäöüéÆØÅÄÖÜÉ".encode("cp1252")
#: Bytes that Windows-1252 lacks; letters of DOS and old Macs, which it would make signs within a
#: word; and whole words of another alphabet.
_FOREIGN_LETTERS = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x89\x8b\x91\x94\x9b\xbe\xbf][a-z]"
    rb"|(?=[\xb0-\xff]{4})(?:[%b]{0,9}+[\xb0-\xff]){3}" % _NORDIC_BYTES[128:]
)


class Section(BaseModel):
    """A mapping in the study file. A field's docstring describes it in the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"The key '{key}' is unknown. {suggest(key, known)}")
        return given


def years(duration: str) -> float:
    """A `Duration` in years."""
    if duration == "0":
        return 0.0
    if match := _DURATION.fullmatch(duration.strip().lower()):
        return float(match[1]) * _DAYS_IN[match[2]] / DAYS_PER_YEAR
    raise ValueError("Give a number and a unit, such as '30 days', '6 months' or '2 years'.")


def fixed_time(text: str) -> dt.date | float | None:
    """The ISO date or decimal year that `text` spells, or None if it names a column."""
    if re.fullmatch(r"\d{4}-\d\d?-\d\d?", text):
        try:
            return dt.date(*map(int, text.split("-")))
        except ValueError:
            raise ValueError(f"{text} is not in the calendar. Write YYYY-MM-DD.") from None
    return float(text) if re.fullmatch(r"\d{1,4}(\.\d*)?", text) else None


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by their zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    even, odd = start[0:200:2], start[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return name
    return None


def decode_text(content: bytes, origin: str) -> str:
    """The text of a small file in UTF-8, UTF-16 or Windows-1252."""
    marked = marked_encoding(content)
    with suppress(UnicodeDecodeError):
        is_legacy = not marked and holds_no_utf8(content) and foreign_letter(content) is None
        return content.decode("cp1252" if is_legacy else marked or "utf-8").removeprefix("\ufeff")
    raise LexisflowError(f"{origin}: This is not UTF-8 text. Save it as UTF-8.")


def holds_no_utf8(content: bytes) -> bool:
    """Whether none of the bytes outside ASCII make a character of UTF-8."""
    return content.decode("utf-8", "ignore").isascii()


def foreign_letter(content: bytes) -> int | None:
    """Where text first shows that its code page is not Windows-1252, if it does."""
    # The search is slow, and Nordic text seldom needs it.
    match = content.translate(None, _NORDIC_BYTES) and _FOREIGN_LETTERS.search(content)
    return match.start() if match else None


def normal_code(code: str) -> str:
    """`code` in upper case, without dots or spaces, so that `i21.0` is `I210`."""
    # 250.0 is a code of ICD-9, but 4112343.0 is a whole number that was stored as a float.
    code = re.sub(r"^([0-9]{4,})[.,]0+$", r"\1", code.strip())
    return "".join(code.upper().replace(".", "").split())


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _as_text(given: Any) -> Any:
    if isinstance(given, bool):
        return str(given).lower()
    return str(given) if isinstance(given, int | float | dt.date) else given


def _as_number(given: Any) -> Any:
    return given.lower().replace(".inf", "inf") if isinstance(given, str) else given


def _checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("A name is up to 64 letters, digits and _ . + -, with no spaces.")
    return name


def _checked_duration(text: str) -> str:
    years(text)
    return text


def _checked_time(text: str) -> str:
    fixed_time(text)
    return text


#: A list, for which a single item may stand.
Several = Annotated[list[T], BeforeValidator(_as_list)]
#: The name of a source, event, drug, table or analysis. It may become part of a file's name.
Name = Annotated[str, AfterValidator(_checked_name)]
#: The name of a column.
ColumnName = Annotated[str, Field(min_length=1)]
#: A value of a column, compared as text.
Label = Annotated[str, BeforeValidator(_as_text)]
Number = Annotated[float, Field(allow_inf_nan=False)]
NumberOrInfinity = Annotated[float, BeforeValidator(_as_number)]
Duration = Annotated[Label, AfterValidator(_checked_duration)]
#: A column of dates, a date, or a decimal year.
Time = Annotated[Label, AfterValidator(_checked_time)]
Level = Annotated[float, Field(gt=0, lt=1)]
