"""From the rows of the cohort's source to a row per person."""

import polars as pl

from lexisflow.cohort.counts import MERGED_STEP, Counts
from lexisflow.cohort.records.partial_dates import is_partial
from lexisflow.study import Study
from lexisflow.study.needs import earliest_name, field_name, latest_name, own_columns


def one_row_each(study: Study, rows: pl.DataFrame, counts: Counts) -> pl.DataFrame:
    """A row for each id of the sorted `rows`. What keeps rows from being one is an error."""
    assert study.cohort is not None
    name = study.cohort.source
    key = f"sources.{name} ({', '.join(study.sources[name].path)})"
    counts.rows += rows.height
    if study.cohort.repeated == "merge":
        persons = _merged(study, key, rows, counts)
        counts.lost[MERGED_STEP] += rows.height - persons.height
        return persons
    persons = rows.filter(pl.col("id").is_first_distinct())
    counts.count(
        key,
        f"rows that repeat a person's id in the column '{study.sources[name].id}'",
        rows.height - persons.height,
        "error",
        "The cohort needs one row per person. To make one of a person's rows, as from yearly "
        "files, set `repeated: merge` under `cohort`. Else remove the repeats, or name the right "
        "`id`. Several periods per person go under cohort.periods.",
    )
    return persons


def _merged(study: Study, key: str, rows: pl.DataFrame, counts: Counts) -> pl.DataFrame:
    """Each column takes the one value that is not missing, or of dates the most precise."""
    assert study.cohort is not None
    values: list[pl.Expr] = []
    differs: dict[str, list[pl.Expr]] = {}
    for column, kind in dict.fromkeys(own_columns(study, study.cohort)):
        value = pl.col(field_name(column, kind))
        if kind == "date" and is_partial(rows, column):
            first, last = (
                pl.coalesce(name(column), value) for name in (earliest_name, latest_name)
            )
            by_precision = [value.is_null(), last - first, value]
            values.append(value.sort_by(by_precision).first())
            values += [
                first.max().alias(earliest_name(column)),
                last.min().alias(latest_name(column)),
            ]
            differs.setdefault(column, []).append(first.max() > last.min())
        else:
            values.append(value.drop_nulls().first())
            differs.setdefault(column, []).append(value.drop_nulls().n_unique() > 1)
    tests = {f"differs:{column}": pl.any_horizontal(several) for column, several in differs.items()}
    persons = rows.group_by("id", maintain_order=True).agg(*values, **tests)
    for column, test in zip(differs, tests, strict=True):
        counts.count(
            key,
            f"persons whose rows contradict each other in the column '{column}'",
            int(persons[test].sum()),
            "error",
            "`repeated: merge` needs one value per person, or none. Correct the rows, or read a "
            "value that changes as a time-varying covariate.",
        )
    return persons.drop(*tests)
