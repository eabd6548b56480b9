"""Making numbers too coarse to tell of one person or one event."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np
import polars as pl

from lexisflow.study.sections.disclosure import Disclosure

#: With n events, one more moves an estimate by at most about 1 / n: less than its last digit.
_EVENTS_FOR_DIGITS = {3: 1000, 2: 100}
MOST_DIGITS = max(_EVENTS_FOR_DIGITS)


def to_multiple(counts: np.ndarray, step: int) -> np.ndarray:
    """The nearest multiples of `step`, with halves rounded up."""
    return ((counts + step // 2) // step * step).astype(np.int64)


def to_tenths(person_years: pl.Series) -> pl.Series:
    """Person-years without their parts of days, which tell whether a count of events is odd."""
    return person_years.round(1).clip(0.1)


def person_step(rules: Disclosure) -> int:
    """What counts of persons and rows are rounded to. No count that may be shown rounds to 0."""
    step = rules.round_to or 1
    return step * math.ceil(2 * rules.min_count / step)


def coarse_counts(counts: pl.Series, rules: Disclosure) -> pl.Series:
    """Counts that overlap in unknown ways: rounded, and null where they are too small for that."""
    rounded = pl.Series(counts.name, to_multiple(counts.to_numpy(), person_step(rules)))
    return rounded.set((counts > 0) & (rounded == 0), None)


def safe_digits(events: pl.Expr, rules: Disclosure) -> pl.Expr:
    """The significant digits of an estimate on that many events, or null if it may have none."""
    needed = {MOST_DIGITS: 0} if rules.is_plain else _EVENTS_FOR_DIGITS
    return pl.coalesce(
        pl.when(events >= max(least, rules.min_count)).then(digits)
        for digits, least in needed.items()
    )


def significant(column: str, digits: pl.Expr) -> pl.Expr:
    """A column with each row's number of significant `digits`, and null where that is null."""
    value = pl.col(column).cast(pl.Float64)
    choices = (pl.when(digits == n).then(value.round_sig_figs(n)) for n in range(1, 7))
    return pl.coalesce(choices).alias(column)


def digits_text(
    value: float | None,
    digits: int,
    rounding: str = ROUND_HALF_UP,
    most_decimals: int | None = None,
) -> str:
    """`value` with that many significant digits, zeros included. An undefined one is empty."""
    if value is None or not math.isfinite(value):
        return "" if value is None or math.isnan(value) else str(value)
    # Twelve digits first, or a limit of 1 + 1e-16 would be rounded outwards.
    exact = Decimal(f"{value:.11e}")
    if most_decimals is not None and digits - 1 - exact.adjusted() > most_decimals:
        return format(exact.quantize(Decimal(1).scaleb(-most_decimals), rounding) + 0, "f")
    rounded = Context(prec=digits, rounding=rounding).create_decimal(exact)
    return format(rounded, "f") if value else "0"
