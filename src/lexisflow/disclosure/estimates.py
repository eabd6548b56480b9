"""Which rows of an analysis's sheet may leave the server, and with how many digits.

Each function takes offered rows with the column DIGITS, and sets it to null where it withholds.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP
from typing import Any

import numpy as np
import polars as pl

from lexisflow.analyses.offer import (
    ELSEWHERE,
    EVENTS,
    LARGER,
    STEP_EVENTS,
    STEP_PERSONS,
    OfferedSheet,
)
from lexisflow.disclosure.rounding import coarse_counts, digits_text
from lexisflow.study.sections.disclosure import Disclosure

DIGITS, ROW = "lex_digits", "lex_row"
#: Limits only ever widen.
_ROUNDINGS = (ROUND_HALF_UP, ROUND_FLOOR, ROUND_CEILING)
_ALL_DIGITS = 12


def as_counts(rows: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """Round estimates that are counts of persons as all others are, and then keep their digits."""
    rows = rows.with_columns(coarse_counts(rows["estimate"].fill_null(0), rules))
    is_shown = pl.col(DIGITS).is_not_null() & pl.col("estimate").is_not_null()
    return rows.with_columns(pl.when(is_shown).then(_ALL_DIGITS).alias(DIGITS))


def without_small_steps(rows: pl.DataFrame, sheet: OfferedSheet, min_count: int) -> pl.DataFrame:
    """Withhold each point that only a few events part from the last one released on its curve.

    So too from a point that another sheet gives, of which the later ones have the first claim.
    """
    if sheet.along is None:
        return rows
    events, persons = _counts(rows, STEP_EVENTS), _counts(rows, STEP_PERSONS)
    is_given = rows[ELSEWHERE].to_numpy() > 0 if ELSEWHERE in rows else np.zeros(rows.height, bool)
    is_shown, withheld = rows[DIGITS].is_not_null().to_numpy(), []
    for curve in map(np.array, _groups(rows.sort(sheet.along), sheet, [sheet.along])):
        last: list[int] = []
        for place in np.flatnonzero(is_shown[curve]):
            row = curve[place]
            rivals = curve[place:] if is_given[row] else curve
            others = [*last, *rivals[is_given[rivals]]]
            more_events, more_persons = (np.abs(x[row] - x[others]) for x in (events, persons))
            if ((more_events > 0) & (np.minimum(more_events, more_persons) < min_count)).any():
                withheld.append(row)
            else:
                last = [row]
    return _withheld(rows, withheld)


def without_first_share(rows: pl.DataFrame, sheet: OfferedSheet, states: int) -> pl.DataFrame:
    """Withhold the first of the shares of a whole, unless as many as all `states` are released.

    What the others leave of the whole is then no small share. It is done whether or not anyone
    is in another state, since doing it only then would tell of them.
    """
    if sheet.shares is None:
        return rows
    wholes = _groups(_shown(rows), sheet, [sheet.shares])
    return _withheld(rows, [shares[0] for shares in wholes if len(shares) < states])


def without_small_remainders(
    rows: pl.DataFrame, sheet: OfferedSheet, min_count: int
) -> pl.DataFrame:
    """Withhold subgroups, smallest first, until a total less those released is not a few events."""
    events, is_shown = _counts(rows, EVENTS), rows[DIGITS].is_not_null().to_numpy().copy()
    totals = [[label] for label in sheet.subgroups] + [sheet.subgroups] * (len(sheet.subgroups) > 1)
    groups = [np.array(group) for labels in totals for group in _groups(rows, sheet, labels)]
    is_settled = False
    while not is_settled:
        is_settled = True
        for group in groups:
            shown = group[is_shown[group]]
            if len(shown) and _is_few(events[group[~is_shown[group]]].sum(axis=0), min_count):
                is_shown[shown[events[shown].min(axis=1).argmin()]] = is_settled = False
    return _withheld(rows, np.flatnonzero(~is_shown).tolist())


def without_near_copies(
    rows: pl.DataFrame, sheet: OfferedSheet, other: pl.DataFrame, min_count: int
) -> pl.DataFrame:
    """Withhold each row whose digits show the few events by which it differs from `other`'s.

    `other` is the same sheet as released for the main study or an earlier scenario.
    """
    theirs = {tuple(row[x] for x in sheet.labels): row for row in _shown(other).to_dicts()}
    withheld = []
    for row in _shown(rows).to_dicts():
        if (twin := theirs.get(tuple(row[x] for x in sheet.labels))) is None:
            continue
        pairs = zip(row[EVENTS], twin[EVENTS], strict=False)
        digits = min(row[DIGITS], twin[DIGITS])
        own, others = (_texts(x, digits, sheet) for x in (row, twin))
        if own != others and _is_few(np.array([abs(a - b) for a, b in pairs]), min_count):
            withheld.append(row[ROW])
    return _withheld(rows, withheld)


def rounded(rows: pl.DataFrame, sheet: OfferedSheet) -> pl.DataFrame:
    """ROW, the labels and the values as text, of the rows that are released.

    The others go with their labels, one of which may be a value that a single person has.
    """
    rows = _shown(rows)
    texts = [_texts(row, row[DIGITS], sheet) for row in rows.iter_rows(named=True)]
    labels = map(_without_unused_levels, rows[[ROW, *sheet.labels]])
    values = pl.DataFrame(texts, dict.fromkeys(sheet.values, pl.String), orient="row")
    return pl.DataFrame([*labels, *values])


def _texts(row: Mapping[str, Any], digits: int, sheet: OfferedSheet) -> list[str]:
    # One event moves a change near 0 as far as it moves one of 10 percent.
    decimals = digits - 2 if sheet.is_percent else 0 if sheet.is_count else None
    if 0 < (larger := abs(row.get(LARGER) or 0)) < math.inf:
        decimals = digits - 1 - math.floor(math.log10(larger))
    if sheet.is_drift:
        # The 1 of 1.023 is no digit of the change: a rise gets the decimals that a fall has.
        digits, decimals = digits + 1, digits
    pairs = zip(sheet.values, _ROUNDINGS, strict=False)
    return [digits_text(row[name], digits, way, decimals) for name, way in pairs]


def _without_unused_levels(column: pl.Series) -> pl.Series:
    if not isinstance(column.dtype, pl.Enum):
        return column
    levels = column.unique().drop_nulls().sort().cast(pl.String)
    return column.cast(pl.String).cast(pl.Enum(levels))


def _shown(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.drop_nulls(DIGITS)


def _withheld(rows: pl.DataFrame, numbers: Sequence[int]) -> pl.DataFrame:
    return rows.with_columns(pl.when(~pl.col(ROW).is_in(numbers)).then(DIGITS))


def _counts(rows: pl.DataFrame, column: str) -> np.ndarray:
    return np.array(rows[column].to_list(), ndmin=2)


def _is_few(counts: np.ndarray, min_count: int) -> bool:
    return bool(((counts > 0) & (counts < min_count)).any())


def _groups(rows: pl.DataFrame, sheet: OfferedSheet, varying: Sequence[str]) -> list[list[int]]:
    """The numbers of the rows that agree in all labels but those `varying`."""
    fixed = [label for label in sheet.labels if label not in varying]
    groups = rows.with_columns(lex_all=0).group_by("lex_all", *fixed, maintain_order=True)
    return groups.agg(ROW)[ROW].to_list()
