"""The kinds of value that study files hold, and the base of every section."""

import datetime as dt
import re
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from lexisflow.core.errors import suggest
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.study.meanings import key_meanings

T = TypeVar("T")

#: How a column of a file is read.
Kind = Literal["id", "date", "code", "number", "text"]

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *(day|week|month|year)s?")
_SPELLINGS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_NAME = re.compile(r"\w[\w.+-]{0,63}")


class Section(BaseModel):
    """A mapping in the study file. A field's docstring describes it in the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        serialize_by_alias=True,
    )

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        found = handler(schema)
        keys = handler.resolve_ref_schema(found).get("properties", {})
        for key, meaning in key_meanings(cls).items():
            if key in keys:
                keys[key]["description"] = meaning
        return found

    @model_validator(mode="before")
    @classmethod
    def _has_the_right_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known, required = _keys(cls)
            for key in given:
                if key not in known:
                    raise ValueError(f"The key '{key}' is unknown. {suggest(key, known)}")
            for key in required:
                if key not in given:
                    raise ValueError(_absence(key, known[key], key_meanings(cls).get(key, "")))
        elif isinstance(given, str | list):
            form = "a list" if isinstance(given, list) else "a single value"
            raise ValueError(
                f"This takes keys, not {form}. "
                "Write them as {key: value, key: value}, or each on a line of its own, indented "
                f"beneath. Its keys are: {', '.join(_keys(cls)[0])}."
            )
        return given


@cache
def _keys(section: type[Section]) -> tuple[dict[str, FieldInfo], list[str]]:
    """A section's fields by their keys, and the keys that it requires."""
    known = {field.alias or name: field for name, field in section.model_fields.items()}
    return known, [key for key, field in known.items() if field.is_required()]


def _absence(key: str, field: FieldInfo, description: str) -> str:
    if get_origin(field.annotation) is Literal:
        choices = ", ".join(map(str, get_args(field.annotation)))
        return f"The key `{key}` is missing. Add it, with one of: {choices}."
    meaning = " ".join(description.split())
    return f"The key `{key}` is missing. Add it" + (
        f": {meaning[0].lower()}{meaning[1:]}" if meaning else "."
    )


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


def dates_meant(text: str) -> list[dt.date]:
    """The dates that `text` may spell, other than as YYYY-MM-DD. Day first is listed first."""
    if not re.search(r"\d{4}", text):
        return []
    parts = " ".join(re.findall(r"\d+|[^\d\s,./-]+", text))
    found = []
    for spelling in ("%Y%m%d", "%d%m%Y") if re.fullmatch(r"\d{8}", text) else _SPELLINGS:
        with suppress(ValueError):
            found.append(dt.datetime.strptime(parts, spelling).date())
    if not found:
        with suppress(ValueError):
            found.append(dt.datetime.strptime(parts, "%Y %d %m").date())
    return [date for date in dict.fromkeys(found) if 1800 <= date.year <= 2200]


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
    if fixed_time(text) is None and dates_meant(text):
        raise ValueError(
            f"'{text}' is not a date as lexisflow reads them here. In a study file, write the year "
            "first, then the month and the day: YYYY-MM-DD."
        )
    return text


def described_as(words: str) -> Any:
    """What the reference page calls a kind of value."""
    return Field(json_schema_extra={"$comment": words})


def plain_or(plain: Any, section: type[Section]) -> BeforeValidator:
    """Picks the member of `plain | section` by form, so that an error speaks of that one alone."""

    def validate(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, dict | section):
            return section.model_validate(given, context=info.context)
        if not adapters:
            adapters.append(TypeAdapter(plain))
        return adapters[0].validate_python(given, context=info.context)

    adapters: list[TypeAdapter[Any]] = []
    return BeforeValidator(validate)


class _OrItsItem:
    """Tells editors that one item may stand for a list."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        listed = handler(schema)
        return {"anyOf": [listed["items"], listed]} if "items" in listed else listed


class _OrAnyScalar:
    """Tells editors, which take 250 for a number and `true` for a truth value, that all is text."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return {**handler(schema), "type": ["string", "number", "boolean"]}


#: A list, for which a single item may stand.
Several = Annotated[list[T], BeforeValidator(_as_list), _OrItsItem()]
OneOrMore = Annotated[list[T], Field(min_length=1), BeforeValidator(_as_list), _OrItsItem()]
#: Text whatever it looks like, provided that YAML has not made something else of it.
Text = Annotated[str, _OrAnyScalar()]
#: The name of a source, event, drug, table or analysis. It may become part of a file's name.
Name = Annotated[Text, AfterValidator(_checked_name), described_as("name")]
ColumnName = Annotated[str, Field(min_length=1), _OrAnyScalar(), described_as("column")]
#: A value of a column, compared as text.
Label = Annotated[Text, BeforeValidator(_as_text)]
StateName = Annotated[Label, Field(min_length=1), described_as("state")]
Number = Annotated[float, Field(allow_inf_nan=False)]
NumberOrInfinity = Annotated[float, BeforeValidator(_as_number)]
Duration = Annotated[Label, AfterValidator(_checked_duration), described_as("duration")]
#: A column of dates, a date, or a decimal year.
Time = Annotated[Label, AfterValidator(_checked_time), described_as("column or date")]
