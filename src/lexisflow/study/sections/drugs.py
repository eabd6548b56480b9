"""`drugs`: exposure from purchases."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.study.fields import (
    ColumnName,
    Duration,
    Label,
    Name,
    Number,
    Section,
    described_as,
    plain_or,
    years,
)
from lexisflow.study.sections.selections import Selection, require_positive

_Positive = Annotated[Number, Field(gt=0)]
_NEEDED = {"dose": "per_day", "supply": "days", "fixed": "lasts", "extrapolate": "lasts"}


class PerPurchase(Section):
    """A number that each purchase has in a column."""

    column: ColumnName
    """The column of the purchases that holds the number."""
    default: _Positive | None = None
    """The number to use where the column is missing, 0 or negative. Without it, such a value stops
    the run."""


class Stays(Section):
    """Periods, such as hospital stays, in which a person's own supply is not used."""

    source: Name
    """The source with a row per stay."""
    start: ColumnName
    """The column with a stay's first day."""
    end: ColumnName
    """The column with its last day. If that is missing, the stay never ends."""


def cap_in_years(cap: str) -> float:
    """A `stockpile` in years."""
    return math.inf if cap == "unlimited" else years(cap)


def _checked_cap(text: str) -> str:
    try:
        cap_in_years(text)
    except ValueError:
        raise ValueError("Give a time such as '90 days', or 'unlimited'.") from None
    return text


def _as_column(given: Any) -> Any:
    return {"column": given} if isinstance(given, str) else given


class Drug(Selection):
    """Which purchases are of the drug, and how long each covers. It needs a `source`."""

    method: Literal["dose", "supply", "fixed", "extrapolate"]
    """How long a purchase covers: its amount divided by `per_day` (`dose`), its `days` (`supply`),
    the time `lasts` (`fixed`), or as long as at the pace at which the previous purchase was used
    (`extrapolate`)."""
    per_day: Annotated[_Positive | PerPurchase, plain_or(_Positive, PerPurchase)] | None = None
    """The amount used a day, for `dose`: a number, or `{column, default}`."""
    days: (
        Annotated[
            PerPurchase,
            BeforeValidator(_as_column, json_schema_input_type=ColumnName | PerPurchase),
        ]
        | None
    ) = None
    """The column with the days of supply, for `supply`, or `{column, default}`."""
    lasts: Duration | None = None
    """How long each purchase covers under `fixed`, and a person's only purchase under
    `extrapolate`."""
    first_purchase: Literal["until_next", "lasts"] = "until_next"
    """For `extrapolate`: a person's first purchase covers until the second (`until_next`, as in
    Epi), or for the time `lasts`. `until_next` makes the drug look protective, since only survivors
    buy again."""
    grace: Duration = "0"
    """Time added to coverage, except under `fixed`."""
    lag: Duration = "0"
    """Delays exposure: with `2 years`, every measure in 2012 is what it was in 2010."""
    stockpile: Annotated[
        Label, AfterValidator(_checked_cap), described_as("duration or `unlimited`")
    ] = "0"
    """How long an early refill may be saved until the purchase before it runs out, or
    `unlimited`."""
    discard_leftover: bool = False
    """If true, tablets that are left when the next purchase is opened do not count in the
    cumulative dose."""
    concurrent: bool | None = None
    """Whether purchases are used side by side, as different drugs of one class may be. By default a
    purchase replaces the one before, and you get a warning if different products often overlap.
    `false` turns that warning off."""
    paused_by: Stays | None = None
    """Stays, in hospital for example, during which no supply, grace or stockpile time is used."""

    @property
    def looks_ahead(self) -> bool:
        """Whether being exposed can depend on a purchase that is yet to come."""
        return self.method == "extrapolate" and self.first_purchase == "until_next"

    @property
    def per_purchase(self) -> PerPurchase | None:
        """The column with each purchase's dose per day or days of supply, if there is one."""
        return self.per_day if isinstance(self.per_day, PerPurchase) else self.days

    @model_validator(mode="after")
    def _has_what_its_method_needs(self) -> Self:
        if not self.source:
            raise ValueError("Name the `source` of the purchases.")
        needed = _NEEDED[self.method]
        if getattr(self, needed) is None:
            raise ValueError(f"The method '{self.method}' needs `{needed}`. Add it.")
        for unused in _NEEDED.values():
            if unused != needed and getattr(self, unused) is not None:
                raise ValueError(f"The method '{self.method}' does not use `{unused}`. Remove it.")
        if self.method == "fixed" and years(self.grace):
            raise ValueError("The method 'fixed' has no `grace`. Add that time to `lasts`.")
        if self.method == "extrapolate" and (cap_in_years(self.stockpile) or self.discard_leftover):
            raise ValueError(
                "The method 'extrapolate' leaves nothing over. Remove `stockpile` and "
                "`discard_leftover`."
            )
        for key in ("concurrent", "paused_by"):
            if self.method == "extrapolate" and getattr(self, key):
                raise ValueError(
                    "The method 'extrapolate' infers each supply from the time between purchases. "
                    f"Remove `{key}`, or choose 'dose', 'supply' or 'fixed'."
                )
        if self.concurrent and (cap_in_years(self.stockpile) or self.discard_leftover):
            raise ValueError(
                "With `concurrent`, each purchase is used in full from its own day. Remove "
                "`stockpile` and `discard_leftover`."
            )
        if self.method != "extrapolate" and self.first_purchase != "until_next":
            raise ValueError("`first_purchase` is for the method 'extrapolate'. Remove it.")
        require_positive(self, "lasts")
        return self
