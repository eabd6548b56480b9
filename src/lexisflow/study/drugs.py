"""`drugs`: exposure from purchases."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.study.codes import Codes
from lexisflow.study.fields import Duration, Name, Number, Section, years


class Drug(Section):
    """Which purchases are of the drug, and how long each covers."""

    source: Name
    """The source of purchases."""
    codes: Codes | None = None
    """The codes that match. Without them, every row of the source does."""
    method: Literal["dose", "fixed", "extrapolate"]
    """Coverage from the amount and `per_day`, for a fixed time, or at the last rate of use."""
    per_day: Annotated[Number, Field(gt=0)] | None = None
    """The amount used a day, for `dose`."""
    lasts: Duration | None = None
    """How long a purchase covers under `fixed`, and a lone one under `extrapolate`."""
    grace: Duration = "0"
    """Time added to coverage under `dose` and `extrapolate`."""

    @model_validator(mode="after")
    def _has_what_its_method_needs(self) -> Self:
        needed, unused = ("per_day", "lasts") if self.method == "dose" else ("lasts", "per_day")
        if getattr(self, needed) is None:
            raise ValueError(f"The method '{self.method}' needs `{needed}`. Add it.")
        if getattr(self, unused) is not None:
            raise ValueError(f"The method '{self.method}' does not use `{unused}`. Remove it.")
        if self.method == "fixed" and years(self.grace):
            raise ValueError("The method 'fixed' has no `grace`. Add that time to `lasts`.")
        if self.lasts is not None and not years(self.lasts):
            raise ValueError("`lasts` must be longer than 0.")
        return self
