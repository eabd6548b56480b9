"""`disclosure`: what may leave the server."""

from typing import Annotated

from pydantic import Field

from lexisflow.study.fields import Section


class Disclosure(Section):
    """The data holder's rules for small counts. With them, the run also writes release/."""

    min_count: Annotated[int, Field(ge=2, le=1000)]
    """The smallest count that may be shown, and the fewest persons that a cell may rest on."""
    round_to: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Counts that are shown are rounded to multiples of this."""
