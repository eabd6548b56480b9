"""Comorbidity indices: the sum of the weights of the conditions that a person has."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from lexisflow.comparisons.comorbidity_conditions import (
    CHARLSON_WEIGHTS,
    Charlson,
    Comorbidity,
    charlson,
    read_conditions,
)
from lexisflow.core.codes import item_matches, normal_code
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, evaluate, require_free
from lexisflow.core.labels import label
from lexisflow.core.notes import warn


def comorbidity_index(
    records: Table, *, id: Column, code: Column, index: Charlson | Table = "charlson"
) -> pl.DataFrame:
    """Each person's Charlson index, or another sum of weights of conditions.

    All records count, so first keep those of the time that you look back over.

    Parameters
    ----------
    records
        A table with a row per diagnosis.
    id
        The variable that names the person.
    code
        The variable with the code, as text. Case, dots and spaces are ignored.
    index
        "charlson", with the weights of 1987, or "charlson_2011". Both take codes of ICD-10. Or a
        table with a row per condition and the columns `condition`, `codes` (prefixes and ranges,
        such as "I21 I60-I64"), `weight` and, optionally, `superseded_by`.

    Returns
    -------
    polars.DataFrame
        A row for each id in `records`, sorted: the id, the `score`, and for each condition whether
        it is recorded. One that is superseded by another recorded one adds nothing to the score.

    See also
    --------
    `charlsonIndex` in R's heaven.

    Examples
    --------
    An infarction weighs 1. Metastases weigh 6, and take the place of the cancer's 2:

    >>> from lexisflow import comparisons
    >>> diagnoses = {"pnr": [1, 1, 1, 2], "icd": ["I21.4", "C50.9", "C78.7", "S72.0"]}
    >>> found = comparisons.comorbidity_index(diagnoses, id="pnr", code="icd")
    >>> found.select("pnr", "score", "cancer").rows()
    [(1, 7, True), (2, 0, False)]
    """
    frame, conditions = as_frame(records), _conditions(index)
    ids, codes = evaluate(frame, id, "id"), evaluate(frame, code, "code")
    if ids.has_nulls():
        raise LexisflowError(f"{ids.null_count():,} records have no id. Correct or remove them.")
    if codes.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        raise LexisflowError(f"code must be text, not {codes.dtype}. Read the column as text.")
    codes, persons = codes.cast(pl.String), ids.unique().sort().alias(ids.name or "id")
    require_free([persons.name, "score", *(each.name for each in conditions)], [])
    person = ids.rank("dense").cast(pl.Int64).to_numpy() - 1
    spellings: dict[str, list[str]] = {}
    for written in codes.unique().drop_nulls():
        spellings.setdefault(normal_code(written), []).append(written)
    present, recorded = sorted(spellings), {}
    for condition in conditions:
        found = (x for item in condition.codes for x in item_matches(item, "prefix", present))
        wanted = [written for each in found for written in spellings[each]]
        rows = codes.is_in(wanted).fill_null(False).to_numpy()
        recorded[condition.name] = np.bincount(person[rows], minlength=len(persons)) > 0
    if frame.height and not any(has.any() for has in recorded.values()):
        warn("No record has a code of the index. Check that both use the same classification.")
    return pl.DataFrame({persons.name: persons, "score": scores(conditions, recorded), **recorded})


def scores(conditions: Sequence[Comorbidity], recorded: Mapping[str, np.ndarray]) -> pl.Series:
    """Each person's index, from whether each condition is `recorded` for them."""
    total = np.zeros(len(recorded[conditions[0].name]))
    for condition in conditions:
        counts = recorded[condition.name].copy()
        for other in condition.superseded_by:
            counts &= ~recorded[other]
        total += condition.weight * counts
    if all(float(condition.weight).is_integer() for condition in conditions):
        return pl.Series(total.astype(np.int64))
    # Rounded, since 0.1 and 0.7 would else add up to less than a break at 0.8.
    return pl.Series(total.round(10) + 0.0)


def _conditions(index: Charlson | Table) -> list[Comorbidity]:
    if isinstance(index, str):
        require_known(index, CHARLSON_WEIGHTS, "index")
        return charlson(index)
    table = as_frame(index)
    rows = [["" if cell is None else label(cell) for cell in row] for row in table.rows()]
    return read_conditions([table.columns, *rows], "index")
