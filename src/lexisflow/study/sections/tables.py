"""`tables`: person-time and events by bands and groups."""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from lexisflow.core.breaks import MOST_BREAKS, check_breaks
from lexisflow.study.fields import ColumnName, Name, Number, NumberOrInfinity, Section, Several


class BreakRange(Section):
    """Evenly spaced breaks, or other numbers."""

    start: Number = Field(alias="from")
    """The first break."""
    to: Number
    """The last break. The last band is narrower if `by` does not lead exactly to it."""
    by: Annotated[Number, Field(gt=0)]
    """The width of a band."""

    def breaks(self) -> list[float]:
        """The breaks, worked out in decimals so that steps of 0.1 give 0.3."""
        start, stop, step = (Decimal(repr(value)) for value in (self.start, self.to, self.by))
        if stop <= start:
            raise ValueError("`to` must be above `from`.")
        if (stop - start) / step > MOST_BREAKS:
            raise ValueError(f"This makes more than {MOST_BREAKS:,} breaks. Raise `by`.")
        # A step such as 0.0833333 is meant to reach `to`, and must leave no sliver of a band.
        count = int((stop - start) / step + Decimal("0.999"))
        return [*(float(start + index * step) for index in range(max(count, 1))), self.to]


def range_as_list(given: Any) -> Any:
    """The breaks that a `{from, to, by}` stands for. Anything else stays as it is."""
    return BreakRange.model_validate(given).breaks() if isinstance(given, dict) else given


def _as_breaks(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError(
            "Give the breaks between the bands as a list, such as [0, 50, 70, .inf], or in steps, "
            "such as {from: 0, to: 100, by: 5}."
        )
    return range_as_list(given)


def _checked(breaks: list[float]) -> list[float]:
    check_breaks(breaks)
    return breaks


Breaks = Annotated[
    list[NumberOrInfinity],
    BeforeValidator(_as_breaks, json_schema_input_type=list[float] | BreakRange),
    AfterValidator(_checked),
]


class Table(Section):
    """A table of person-years and events."""

    split: dict[str, Breaks] = Field(default_factory=dict)
    """Each scale's breaks, as a list or as `{from, to, by}`. Bands are [left, right), and time is
    in years."""
    by: Several[ColumnName] = Field(default_factory=list)
    """Covariates, `<drug>_exposed`, `<drug>_use`, `<Event>_count` and `<Event>_washout`."""
    outcome: Several[Name] = Field(default_factory=list)
    """Events that end follow-up in this table alone, as if they were absorbing."""

    @property
    def columns(self) -> list[str]:
        """The columns that name its cells."""
        return [*self.split, *self.by, "state"]
