"""`disclosure`: what may leave the server."""

from typing import Annotated

from pydantic import Field

from lexisflow.study.fields import Section


class Disclosure(Section):
    """The data holder's rules for small counts."""

    min_count: Annotated[int, Field(ge=2)]
    """The smallest count that may be shown."""
    round_to: int | None = None
    """Counts are rounded to multiples of this."""
