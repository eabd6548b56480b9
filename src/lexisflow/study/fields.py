"""The kinds of value that study files hold, and the base of every section."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, TypeVar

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

from lexisflow.core.errors import suggest
from lexisflow.core.time import DAYS_PER_YEAR

T = TypeVar("T")

#: How a column of a file is read.
Kind = Literal["id", "date", "code", "number", "text"]

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *(day|week|month|year)s?")
_NAME = re.compile(r"\w[\w.+-]{0,63}")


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
