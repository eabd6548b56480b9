"""The cases, persons and person-years that stand beside released estimates."""

from collections.abc import Set

import polars as pl

from lexisflow.analyses.offer import OfferedSheet
from lexisflow.disclosure.rounding import coarse_counts, person_step, to_multiple, to_tenths
from lexisflow.disclosure.tables import sums_of
from lexisflow.study.sections.disclosure import Disclosure

_YEARS_DIGITS = 2


def are_cells(rows: pl.DataFrame, sheet: OfferedSheet, shown: Set[tuple[float, float]]) -> bool:
    """Whether each count, with its person-years, is one of the cells that may be `shown`."""
    if len(sheet.counts) != len(sheet.person_years):
        return False
    pairs = zip(sheet.counts, sheet.person_years, strict=True)
    return all(sums_of(rows[count], rows[years]) <= shown for count, years in pairs)


def safe_sizes(
    rows: pl.DataFrame, sheet: OfferedSheet, rules: Disclosure, is_exact: bool
) -> list[pl.Series]:
    """Each count and then its person-years, with null for what is hidden.

    Unless they are known to be safe as they are, they overlap the tables in unknown ways, and are
    rounded as the flow is.
    """
    columns = []
    for place, name in enumerate(sheet.counts):
        counts = rows[name].cast(pl.Float64).fill_nan(None)
        whole = counts.fill_null(0).round().cast(pl.Int64)
        if is_exact:
            safe = pl.Series(name, to_multiple(whole.to_numpy(), rules.round_to or 1))
        else:
            safe = coarse_counts(whole, rules)
        is_hidden = (counts != 0) & ((counts < rules.min_count) | (safe < rules.min_count))
        is_hidden = is_hidden.fill_null(True)
        columns.append(safe.set(is_hidden, None))
        for years in (rows[x].cast(pl.Float64) for x in sheet.person_years[place : place + 1]):
            rounded = years if is_exact else years.round_sig_figs(_YEARS_DIGITS)
            columns.append(to_tenths(rounded).set(is_hidden, None))
    return columns


def rounding_note(sheet: OfferedSheet, rules: Disclosure, is_exact: bool) -> str:
    """What stands under the sheet, or nothing if its counts are as they were counted."""
    step = (rules.round_to or 1) if is_exact else person_step(rules)
    if not sheet.counts or step == 1:
        return ""
    years = ", and person-years to two digits" * bool(sheet.person_years and not is_exact)
    return f"Counts are rounded to multiples of {step}{years}."
