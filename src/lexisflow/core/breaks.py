"""The rule for breaks, shared by the study file and the library."""

import math
from collections.abc import Sequence
from itertools import pairwise

from lexisflow.core.errors import LexisflowError

MOST_BREAKS = 100_000


def check_breaks(breaks: Sequence[float]) -> None:
    """Raise unless `breaks` can bound the bands of a table."""
    if len(breaks) < 2:
        raise LexisflowError("A band needs two breaks. End with .inf for an open last band.")
    if len(breaks) > MOST_BREAKS:
        raise LexisflowError(f"There are more than {MOST_BREAKS:,} breaks. Use wider bands.")
    if any(math.isnan(value) for value in breaks):
        raise LexisflowError("A break is missing (NaN). Give every break a value.")
    for left, right in pairwise(breaks):
        if right <= left:
            raise LexisflowError(
                f"Breaks must increase, but {right:g} follows {left:g}. "
                "Sort them and remove repeats."
            )
