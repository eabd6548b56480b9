"""Reading and checking the options that many functions share."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

from lexisflow.core.errors import LexisflowError

if TYPE_CHECKING:
    from numpy.random import Generator

#: The same number gives the same draws, and None fresh ones.
Seed: TypeAlias = "int | Generator | None"


def listed(items: object) -> list[Any]:
    """None, one item or several, as a list."""
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def require_per(per: float) -> None:
    """Raise unless rates can be given per `per` person-years."""
    if not 0 < per < math.inf:
        raise LexisflowError(f"per must be positive, such as 1000, not {per}.")


def whole_number(value: object, name: str, least: int, most: float = math.inf) -> int:
    """`value`, if it is a whole number in the range."""
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        whole = int(value)
        if least <= whole <= most and not isinstance(value, bool):
            return whole
    upto = f" to {most}" if most < math.inf else ""
    raise LexisflowError(f"{name} must be a whole number from {least}{upto}, not {value}.")
