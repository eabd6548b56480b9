"""`where`: which rows of a source are kept. `ingest/conditions.py` applies it."""

import datetime as dt
import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.study.fields import (
    ColumnName,
    Kind,
    Label,
    OneOrMore,
    Section,
    Several,
    described_as,
    fixed_time,
)


def bound_value(text: str) -> dt.date | float:
    """The date or number that a bound spells."""
    if isinstance(date := fixed_time(text), dt.date):
        return date
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError("Give a number, with a point for decimals, or a date as YYYY-MM-DD.")


def _checked_bound(text: str) -> str:
    bound_value(text)
    return text


Bound = Annotated[Label, AfterValidator(_checked_bound), described_as("number or date")]
Values = OneOrMore[Annotated[Label, Field(min_length=1)]]


class Condition(Section):
    """What a column must hold. All that is given must be true."""

    one_of: Values | None = Field(None, alias="is")
    """The value is one of these, in upper or lower case."""
    none_of: Values | None = Field(None, alias="not")
    """The value is none of these. A missing value passes."""
    starts_with: Values | None = None
    """The value starts with one of these."""
    at_least: Bound | None = None
    """The lowest number, or the first date."""
    at_most: Bound | None = None
    """The highest number, or the last date."""
    above: Bound | None = None
    """A number or date that the value exceeds."""
    below: Bound | None = None
    """A number or date that the value stays under."""
    missing: bool | None = None
    """Whether the value is missing."""

    @property
    def bounds(self) -> dict[str, dt.date | float]:
        """The bounds that are given, by key."""
        keys = ("at_least", "at_most", "above", "below")
        return {key: bound_value(text) for key in keys if (text := getattr(self, key)) is not None}

    @property
    def kind(self) -> Kind:
        """How the column is read."""
        if not self.bounds:
            return "text"
        return "date" if isinstance(next(iter(self.bounds.values())), dt.date) else "number"

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        compares_text = self.one_of or self.none_of or self.starts_with
        if not (compares_text or self.bounds or self.missing is not None):
            raise ValueError("Give a value, a list of values, or a test such as `at_least`.")
        if self.bounds and compares_text:
            raise ValueError("Give either values or bounds for one column, not both.")
        if len({type(bound) for bound in self.bounds.values()}) > 1:
            raise ValueError("The bounds must all be numbers or all be dates.")
        if self.missing and (self.one_of or self.starts_with or self.bounds):
            raise ValueError("A missing value passes no other test. Remove one of them.")
        return self


def _as_condition(given: Any) -> Any:
    return given if isinstance(given, dict | Condition) else {"is": given}


#: Conditions by column, all of which a row must meet. A value or a list stands for `{is: ...}`.
Where = dict[
    ColumnName,
    Annotated[
        Condition,
        BeforeValidator(_as_condition, json_schema_input_type=Several[Label] | Condition),
    ],
]


def where_columns(where: Where) -> list[tuple[str, Kind]]:
    """The columns that `where` tests, and how each is read."""
    return [(column, condition.kind) for column, condition in where.items()]
