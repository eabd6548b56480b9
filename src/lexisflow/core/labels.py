"""Values, bands, groups and units in words."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def label(value: object, digits: int = 15) -> str:
    """A value as the name of a level or a state: 1 and 1.0 are "1", and True is "true"."""
    if value is None:
        return "missing"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        # Codes that were read as floats keep every digit.
        return (
            str(int(value)) if value.is_integer() and abs(value) < 1e20 else f"{value:.{digits}g}"
        )
    return label(float(str(value)), digits) if isinstance(value, np.floating) else str(value)


def band_labels(breaks: Iterable[float]) -> list[str]:
    """Each band in words: "under 40", "40 to 60", "60 or more"."""

    def words(left: float, right: float) -> str:
        if right == math.inf:
            return f"{label(left)} or more"
        return f"under {label(right)}" if left == -math.inf else f"{label(left)} to {label(right)}"

    return [words(*band) for band in pairwise(map(float, breaks))]


def interval_labels(breaks: Iterable[float]) -> list[str]:
    """Each band as "[40, 60)"."""
    return [f"[{left:.12g}, {right:.12g})" for left, right in pairwise(breaks)]


def group_label(values: Mapping[str, object]) -> str:
    """A group in words: "sex F, statin_exposed true"."""
    return ", ".join(f"{name} {label(value)}" for name, value in values.items())


def some_of(names: Sequence[str], most: int = 10) -> str:
    """The first of `names`, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def printable(text: str) -> str:
    """Without the control characters that no Word or SVG file can hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def rate_unit(per: float, what: str = "Rate") -> str:
    """The name of a rate, for a title or an axis."""
    return f"{what} per person-year" if per == 1 else f"{what} per {per:,.10g} person-years"
