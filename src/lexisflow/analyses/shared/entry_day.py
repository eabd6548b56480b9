"""A caution for trends in rates that hold an excess of cases on the day of entry."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.words import counted

#: An excess matters if it makes up this share of the cases, and is beyond chance.
_SHARE, _CHANCE = 0.01, 0.001


def entry_day_cautions(
    table: pl.DataFrame,
    entry_day: pl.DataFrame,
    to: Sequence[str],
    from_states: Sequence[str] | None,
) -> list[Caution]:
    """From a table and its cells on the day of entry. Entries `to` are the cases."""
    from scipy.special import pdtrc

    def sums(cells: pl.DataFrame) -> tuple[float, float]:
        cells = cells.filter(pl.col("state").is_in(from_states)) if from_states else cells
        counts = {f"to_{state}" for state in to}.intersection(cells.columns)
        return sum(float(cells[name].sum()) for name in counts), float(cells["person_years"].sum())

    (cases, years), (early, early_years) = sums(table), sums(entry_day)
    if not early or years <= early_years:
        return []
    expected = (cases - early) * early_years / (years - early_years)
    if early - expected < _SHARE * cases or pdtrc(early - 1, expected) >= _CHANCE:
        return []
    meaning = (
        "They raise the rates at the ages and in the years at which persons enter, which distorts "
        "trends. To leave them out, add `since_entry: [0.003, 200]` to the table's `split`."
    )
    found = f"Of {counted(cases, 'case')}, {early:,.0f} come on the day of entry."
    released = "There is an excess of cases on the day of entry."
    return [Caution(f"{found} {meaning}", f"{released} {meaning}", is_main=True)]
