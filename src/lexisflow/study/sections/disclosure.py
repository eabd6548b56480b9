"""`disclosure`: what may leave the server."""

from typing import Annotated, Literal

from pydantic import Field

from lexisflow.study.fields import Section


class Disclosure(Section):
    """The data holder's rules for small counts. With them, the run also writes release/."""

    min_count: Annotated[int, Field(ge=2, le=1000)]
    """The smallest count that may be shown, and the fewest persons that a cell may be based on."""
    round_to: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Counts that are shown are rounded to multiples of this."""
    estimates: Literal["strict", "plain"] = "strict"
    """With `plain`, an estimate is released if each of its groups has `min_count` persons and
    events, and a hidden count may then follow from its digits. `strict` prevents that, and
    withholds most estimates on fewer than 100 events."""

    @property
    def is_plain(self) -> bool:
        """Whether an estimate is judged by the sizes of its own groups alone."""
        return self.estimates == "plain"
