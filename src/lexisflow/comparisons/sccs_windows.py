"""The risk windows of a case series. Planning checks them, so this loads no data library."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError

BASELINE = "baseline"
#: The checks look at so many days before the first window, and after a case.
DAYS_BEFORE, DAYS_SOON = 28, 30
_MOST_LEVELS, _MOST_CELLS, _MOST_DAYS = 500, 2**32, 100_000


def check_model(windows: Sequence[float], split: Mapping[str, Sequence[float]]) -> None:
    """Raise unless these breaks can make the factors of a case series."""
    if len(windows) < 2:
        raise LexisflowError("`windows` needs two breaks or more: [1, 43] is days 1 to 42.")
    for name, breaks in [("windows", windows), *split.items()]:
        try:
            check_breaks(breaks)
        except LexisflowError as error:
            raise LexisflowError(f"{name}: {error}") from None
    if not all(day == math.inf or (abs(day) < _MOST_DAYS and day % 1 == 0) for day in windows):
        raise LexisflowError(
            "`windows` are whole days since a record, such as [-14, 0, 1, 43]. Only the last may "
            "be .inf."
        )
    sizes = [len(windows) + 1, *(len(breaks) - 1 for breaks in split.values())]
    if sum(sizes) > _MOST_LEVELS or math.prod(sizes) > _MOST_CELLS:
        raise LexisflowError(
            f"There are too many windows and bands: {sum(sizes):,}, of at most {_MOST_LEVELS}. "
            "Use wider ones."
        )


def window_names(windows: Sequence[float]) -> dict[str, str]:
    """By its label in a result, each window's days in words: "days 1 to 42"."""

    def day(number: float) -> str:
        return f"{int(number)}".replace("-", "\N{MINUS SIGN}")

    def words(left: float, right: float) -> str:
        if right == math.inf:
            return f"day {day(left)} and later"
        return f"day {day(left)}" if right == left + 1 else f"days {day(left)} to {day(right - 1)}"

    return {f"{int(left)}": words(left, right) for left, right in pairwise(windows)}
