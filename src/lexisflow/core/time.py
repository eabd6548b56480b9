"""Constants of time. Every instant is a decimal year, 1970 + days / 365.25."""

from typing import Literal

Calendar = Literal["exact", "epi"]

EPOCH_YEAR = 1970
DAYS_PER_YEAR = 365.25
#: Instants this close, in years, are one instant.
TOLERANCE = 1e-8
#: Tied events are set this many years apart, unless the calendar is exact.
TIE_GAP = 1e-6
#: The workflow sums person-time in hundredths of a second: integers add up in any order.
TICKS_PER_YEAR = DAYS_PER_YEAR * 8_640_000
