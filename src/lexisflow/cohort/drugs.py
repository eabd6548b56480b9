"""The study's drugs as purchases and exposures."""

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.corrections import SHARE
from lexisflow.cohort.source_rows import SourceRows
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.intervals.exposure import Coverage, Exposure
from lexisflow.study.fields import years
from lexisflow.study.needs import field_name
from lexisflow.study.sections.drugs import Drug, PerPurchase, cap_in_years

#: The column with a purchase's own dose per day or days of supply.
_OWN = "own"


def purchases(records: SourceRows, name: str) -> pl.DataFrame:
    """The usable purchases of the drug `name`. Unusable ones are counted as errors."""
    drug, key = records.study.drugs[name], f"drugs.{name}"
    own = drug.per_purchase
    rows = records.matching(key, drug, *([field_name(own.column, "number")] if own else []))
    sources = [records.study.sources[pick.name] for pick in drug.picks]
    files = ", ".join(path for source in sources for path in source.path)
    if not all(source.amount for source in sources):
        rows = rows.with_columns(amount=1.0)
    rows = _only(
        records,
        key,
        rows,
        pl.col("amount").is_not_null(),
        f"purchases in {files} with a missing '{sources[0].amount}'",
        "Correct them, or leave them out with `where`.",
    )
    if drug.method == "extrapolate" and rows["amount"].min() == 0:
        rows = _only(
            records,
            key,
            rows,
            pl.col("amount").max().over("person", "date") > 0,
            f"purchases in {files} with the amount 0",
            "No rate of use follows from them. Leave them out with `where`.",
        )
    return _with_own_values(records, key, rows, own) if own else rows


def _with_own_values(
    records: SourceRows, key: str, rows: pl.DataFrame, own: PerPurchase
) -> pl.DataFrame:
    value = pl.col(field_name(own.column, "number"))
    rows = rows.with_columns(pl.when(value > 0).then(value).alias(_OWN))
    what = f"purchases whose '{own.column}' is missing, 0 or negative"
    if own.default is None:
        remedy = "Give a `default` beside the `column`, or leave them out with `where`."
        return _only(records, key, rows, pl.col(_OWN).is_not_null(), what, remedy)
    records.counts.count(key, f"{what}, given the default", rows[_OWN].null_count())
    return rows.with_columns(pl.col(_OWN).fill_null(own.default))


def _only(
    records: SourceRows, key: str, rows: pl.DataFrame, is_usable: pl.Expr, what: str, remedy: str
) -> pl.DataFrame:
    usable = rows.filter(is_usable)
    records.counts.count(key, what, rows.height - usable.height, "error", remedy)
    return usable


def drug_exposure(drug: Drug, rows: pl.DataFrame, persons: int) -> Exposure:
    """Everyone's exposure from their `purchases`."""
    coverage = Coverage(
        drug.method,
        dose_rate=drug.per_day * DAYS_PER_YEAR if isinstance(drug.per_day, float) else None,
        lasts=years(drug.lasts) if drug.lasts else None,
        grace=years(drug.grace),
        lag=years(drug.lag),
        stockpile=cap_in_years(drug.stockpile),
        discard_leftover=drug.discard_leftover,
        first_purchase=drug.first_purchase,
    )
    own: dict[str, np.ndarray] = {}
    if drug.days:
        days = rows[_OWN] * rows[SHARE] if SHARE in rows.columns else rows[_OWN]
        own["supply"] = days.to_numpy() / DAYS_PER_YEAR
    elif drug.per_purchase:
        own["dose_rate"] = rows[_OWN].to_numpy() * DAYS_PER_YEAR
    person, amount = rows["person"].to_numpy(), rows["amount"].to_numpy()
    return Exposure.from_purchases(person, instants(rows["date"]), amount, persons, coverage, **own)
