"""Numbers as a journal prints them, from their spelling in a CSV file."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from statistics import median_low
from typing import Literal

from lexisflow.report.hidden import HIDDEN

#: `amount` is person-years or expected cases, `share` is printed in percent, and `change` is in
#: percent already. `unknown` is another package's number, which may be a year or a code.
Form = Literal[
    "count", "amount", "ratio", "share", "change", "number", "statistic", "df", "p", "unknown"
]
NONE = "–"
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?(e[+-]?\d+)?|inf)|NaN")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: A number with more digits than this has been computed, and not rounded by anyone.
_MOST_DIGITS_KEPT = 6
#: Below this, a difference is what floating point left of 0.
_NOISE = 1e-12


def is_number(text: str) -> bool:
    """Whether a cell may stand in a column of numbers."""
    return text in ("", HIDDEN) or bool(_NUMBER.fullmatch(text))


def value_of(text: str) -> float:
    """NaN for a cell without a number."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def fixed(value: float, decimals: int, *, parted_from: float = 1000, digits: int = 2) -> str:
    """With a true minus sign, and as a power of ten with `digits` if it would be too long."""
    if math.isinf(value):
        text = "∞"
    elif abs(value) >= 1e12 or (value and decimals > 7):
        mantissa, power = f"{abs(value):.{digits - 1}e}".split("e")
        text = f"{mantissa} × 10{str(int(power)).translate(_RAISED)}"
    else:
        value = round(value, decimals)
        text = format(abs(value), f"{',' * (abs(value) >= parted_from)}.{decimals}f")
    return "−" * (value < 0) + text


def decimals_for(value: float, digits: int) -> int:
    """The decimals that show so many significant digits."""
    if not value or not math.isfinite(value):
        return 0
    return max(digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]), 0)


def p_text(p_value: float) -> str:
    """Such as "p = 0.35", "p = 0.004" and "p < 0.001"."""
    if p_value < 0.001 or p_value > 0.99:
        return "p < 0.001" if p_value < 0.001 else "p > 0.99"
    # Rounding must not carry it to the other side of 0.05.
    decimals = 2 if p_value >= 0.1 else 4 if 0.0495 <= p_value < 0.05 else 3
    return f"p = {min(p_value, 0.0499) if decimals == 4 else p_value:.{decimals}f}"


@dataclass(frozen=True)
class Style:
    """How the numbers of one column are printed."""

    form: Form
    decimals: int = 0
    #: Whether disclosure control has rounded them, so that no digit may be added or taken.
    keeps_digits: bool = False
    parted_from: float = 1000

    @classmethod
    def of(cls, form: Form, texts: Iterable[str], *, keeps_digits: bool = False) -> "Style":
        """With decimals that suit the column's typical number, so that the points line up."""
        values = [abs(x) for x in map(value_of, texts) if x and math.isfinite(x)]
        typical = median_low(values or [1.0])
        if form in ("df", "unknown"):
            is_whole = all(x.is_integer() for x in values)
            parted_from = 1000 if form == "df" or max(values, default=0) >= 10_000 else math.inf
            decimals = 0 if is_whole else max(decimals_for(typical, 3), 1)
            return cls("number", decimals, keeps_digits, parted_from)
        decimals = {
            "amount": int(typical < 100),
            "number": decimals_for(typical, 3),
            "statistic": 2 if typical < 100 else 1,
            "share": max(decimals_for(100 * typical, 2), 1),
            "change": 1,
        }.get(form, 0)
        return cls(form, decimals, keeps_digits)

    def text(self, cell: str, *limits: str) -> str:
        """One number, or "0.69 (0.67 to 0.72)"."""
        if math.isnan(value := value_of(cell)):
            return HIDDEN if cell == HIDDEN else NONE
        if self.form == "p":
            return p_text(value)
        cells = [cell, *limits] if not any(math.isnan(value_of(x)) for x in limits) else [cell]
        is_long = self.form == "amount" and value >= 1000
        if self.keeps_digits and not is_long and all(map(_is_rounded, cells)):
            first, *ends = map(self._as_it_stands, cells)
        else:
            first, *ends = self._rounded([self.scaled(x) for x in cells])
        return f"{first} ({ends[0]} to {ends[1]})" if ends else first

    def scaled(self, cell: str) -> float:
        """The number in the unit in which it is printed."""
        value = value_of(cell) * (100 if self.form == "share" else 1)
        return 0.0 if abs(value) < _NOISE and self.form in ("share", "change") else value

    def _as_it_stands(self, cell: str) -> str:
        if math.isinf(float(cell)):
            return fixed(float(cell), 0)
        if self.form in ("count", "amount"):
            # A file of floats writes the rounded 80 as 80.0.
            cell = cell.removesuffix(".0")
        exact = Decimal(cell).scaleb(2 if self.form == "share" else 0)
        decimals = len(format(exact, "f").partition(".")[2])
        digits = len(exact.normalize().as_tuple().digits)
        return fixed(float(exact), decimals, parted_from=self.parted_from, digits=digits)

    def _rounded(self, values: Sequence[float]) -> list[str]:
        least = self.decimals
        if self.form == "ratio":
            size = next(filter(math.isfinite, values), 1)
            least = max(2 - (size >= 10) - (size >= 100), decimals_for(size, 2))
        elif self.form == "number":
            least = max(least, decimals_for(values[0], 2) * (not values[0].is_integer()))
        for decimals in range(least, least + 4):
            if self._is_clear(values, decimals):
                return [self._one(x, decimals) for x in values]
        return [self._one(x, least) for x in values]

    def _is_clear(self, values: Sequence[float], decimals: int) -> bool:
        """Whether limits differ from the estimate, and those of a ratio from 1, if they do."""
        rounded = [round(x, decimals) for x in values]
        limits = zip(values[1:], rounded[1:], strict=True)
        hides_side = self.form == "ratio" and any(x != 1 and r == 1 for x, r in limits)
        return len(set(rounded)) == len(set(values)) and not hides_side

    def _one(self, value: float, decimals: int) -> str:
        if not value:
            return "0"
        if not round(value, decimals):
            if self.form == "statistic":
                return f"< {10**-decimals:g}" if value > 0 else fixed(0, decimals)
            decimals = decimals_for(value, 1)
        elif self.form == "ratio" and value >= 100:
            decimals = 0
        return fixed(value, decimals, parted_from=self.parted_from)


def _is_rounded(cell: str) -> bool:
    return len(cell.partition("e")[0].replace(".", "").strip("-0")) <= _MOST_DIGITS_KEPT


def count_text(cell: str) -> str:
    """A count with its thousands parted."""
    return f"{int(cell):,}" if cell.isdecimal() else Style("count").text(cell)
