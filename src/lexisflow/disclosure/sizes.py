"""The cases, persons and person-years that stand beside released estimates."""

from collections.abc import Sequence, Set

import polars as pl

from lexisflow.analyses.offer import BEHIND, OfferedSheet
from lexisflow.disclosure.rounding import (
    coarse_counts,
    person_step,
    significant,
    to_multiple,
    to_tenths,
)
from lexisflow.disclosure.tables import sums_of
from lexisflow.study.sections.disclosure import Disclosure

EXPECTED = "expected"
_YEARS_DIGITS = 2
#: The counts that are not of events, and so can equal a hidden cell only by chance.
_OF_PERSONS = ("at_risk", "all_at_risk", "persons", "total", "controls")


def are_cells(rows: pl.DataFrame, sheet: OfferedSheet, shown: Set[tuple[float, float]]) -> bool:
    """Whether each count, with its person-years, is one of the cells that may be `shown`."""
    if sheet.quoted or len(sheet.counts) != len(sheet.person_years):
        return False
    pairs = zip(sheet.counts, sheet.person_years, strict=True)
    return all(sums_of(rows[count], rows[years]) <= shown for count, years in pairs)


def with_earlier_counts(
    rows: pl.DataFrame, sheet: OfferedSheet, earlier: Sequence[pl.DataFrame], min_count: int
) -> pl.DataFrame:
    """A scenario's rows, with each count replaced by an earlier variant's that is only a few away.

    Or else 205 deaths, and 204 without two persons, would read 210 and 200. To hide the second
    would tell as much. `earlier` has the same sheet of the main study, and of earlier scenarios.
    """
    labels = [name for name in sheet.labels if name != "method"]

    def keys(frame: pl.DataFrame) -> list[tuple[object, ...]]:
        return [tuple(row[name] for name in labels) for row in frame.to_dicts()]

    for name in (*sheet.counts, *sheet.quoted) if earlier else ():
        twins = [dict(zip(keys(x), x[name], strict=True)) for x in earlier if name in x]
        counts = []
        for key, own in zip(keys(rows), rows[name], strict=True):
            theirs = (twin[key] for twin in twins if own and twin.get(key))
            counts.append(next((x for x in theirs if abs(x - own) < min_count), own))
        rows = rows.with_columns(pl.Series(name, counts, pl.Float64))
    return rows


def safe_sizes(
    rows: pl.DataFrame,
    sheet: OfferedSheet,
    rules: Disclosure,
    is_exact: bool,
    secret: Set[float] = frozenset(),
) -> list[pl.Series]:
    """Each count and then its person-years, with null for what is hidden.

    Unless they are known to be safe as they are, they overlap the tables in unknown ways, and are
    rounded as the flow is. Even so, a count is hidden if it is `secret`: of 196 deaths in two
    hidden cells, "about 200" in one would leave exactly 1 for the other.
    """
    columns = []
    for place, name in enumerate([*sheet.counts, *sheet.quoted]):
        counts = rows[name].cast(pl.Float64).fill_nan(None)
        whole = counts.fill_null(0).round().cast(pl.Int64)
        if is_exact:
            safe = pl.Series(name, to_multiple(whole.to_numpy(), rules.round_to or 1))
        else:
            safe = coarse_counts(whole, rules)
        persons = rows.get_column(BEHIND + name, default=counts)
        is_hidden = (persons < rules.min_count) | (counts < rules.min_count)
        is_hidden |= safe < rules.min_count
        # Nothing else is hidden to cover a rounded count, so there 0 must look like 1 to 4.
        if is_exact:
            is_hidden &= counts != 0
        elif name.removeprefix("reference_") not in _OF_PERSONS:
            is_hidden |= counts.is_in([*secret])
        is_hidden = is_hidden.fill_null(True)
        columns.append(safe.set(is_hidden, None))
        for years in (rows[x].cast(pl.Float64) for x in sheet.person_years[place : place + 1]):
            rounded = years if is_exact else years.round_sig_figs(_YEARS_DIGITS)
            columns.append(to_tenths(rounded).set(is_hidden, None))
    return columns


def expected_counts(
    cases: pl.Series, ratios: pl.Series, digits: pl.Series, is_rounded: bool
) -> pl.Series:
    """The released cases over the released ratios, which any reader could work out.

    They get the ratios' `digits`, or those of rounded cases if these have fewer.
    """
    most = pl.lit(digits)
    if is_rounded:
        most = pl.min_horizontal(most, pl.lit(cases).log10().floor().clip(1))
    expected = pl.DataFrame({EXPECTED: cases / ratios.cast(pl.Float64)})
    return expected.select(significant(EXPECTED, most)).to_series()


def count_step(rules: Disclosure, is_exact: bool) -> int:
    """What a sheet's counts are rounded to."""
    return (rules.round_to or 1) if is_exact else person_step(rules)


def rounding_note(sheet: OfferedSheet, rules: Disclosure, is_exact: bool, is_copy: bool) -> str:
    """What stands under the sheet. It `is_copy` if it was made `with_earlier_counts`."""
    notes = []
    if sheet.counts and (step := count_step(rules, is_exact)) > 1:
        years = ", and person-years to two digits" * bool(sheet.person_years and not is_exact)
        notes.append(f"Counts are rounded to multiples of {step}{years}.")
        if is_copy:
            notes.append(
                f"A scenario's count is taken from the main study, or an earlier scenario, if the "
                f"two differ by less than {rules.min_count}."
            )
    if sheet.is_over_expected:
        notes.append("Expected counts are approximate: they are the observed over the ratio.")
    return " ".join(notes)
