"""The study's drugs as purchases and exposures."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.counts import LOOKED_AT, SIDE_BY_SIDE
from lexisflow.cohort.dates import bounds_of
from lexisflow.cohort.periods.observation import read_periods
from lexisflow.cohort.records.corrections import SHARE
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import DAYS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals.cutting import by_person
from lexisflow.followup.intervals.exposure import Exposure, Pauses
from lexisflow.followup.intervals.supplies import Coverage, Supplies
from lexisflow.kernels.followup.exposure import cut_short_by_others
from lexisflow.study.fields import years
from lexisflow.study.needs import field_name
from lexisflow.study.sections.drugs import Drug, PerPurchase, cap_in_years

#: The column with a purchase's own dose per day or days of supply.
_OWN = "own"
#: So many purchases of a shard tell well enough whether products are taken side by side.
_MOST_LOOKED_AT = 100_000


@dataclass(frozen=True)
class Purchases:
    """A drug's purchases, and the stays that pause its use."""

    rows: pl.DataFrame
    pauses: Pauses | None


def purchases(records: SourceRows, name: str) -> Purchases:
    """The usable purchases of the drug `name`. Unusable ones are counted as errors."""
    drug, key = records.study.drugs[name], f"drugs.{name}"
    rows = _usable_rows(records, key, drug)
    if "code" in rows.columns and rows["code"].dtype != pl.List:
        _count_side_by_side(records, key, drug, rows)
    return Purchases(rows, _pauses(records, f"{key}.paused_by", drug))


def _pauses(records: SourceRows, key: str, drug: Drug) -> Pauses | None:
    if drug.paused_by is None:
        return None
    stays = read_periods(records, key, drug.paused_by)
    remedy = "Whoever is covered in one stays exposed for good. Fill in the day of discharge."
    records.counts.count(key, "stays without an end", np.isinf(stays.end).sum(), "warning", remedy)
    return Pauses(bounds_of(stays.person, len(records)), stays.start, stays.end)


def _count_side_by_side(records: SourceRows, key: str, drug: Drug, rows: pl.DataFrame) -> None:
    """Count the purchases that suggest products which are taken at the same time."""
    if rows.height > _MOST_LOOKED_AT:
        rows = rows.filter(rows["person"] % (rows.height // _MOST_LOOKED_AT) == 0)
    codes = rows["code"].unique().drop_nulls()
    ranks = codes.cast(pl.String).rank()
    numbers = rows["code"].to_physical()
    product = numbers.replace_strict(
        codes.to_physical(), ranks.cast(pl.Int32), default=0
    ).to_numpy()
    per_day = drug.per_day if isinstance(drug.per_day, float) else rows[_OWN]
    days = _days_of_supply(rows) if drug.days else (rows["amount"] / per_day).to_numpy()
    time = instants(rows["date"])
    # A day's purchases go by product and then by length, whatever the order of the rows.
    tie = product + days / (days + 1)
    order, bounds = by_person(rows["person"].to_numpy(), time, tie, len(records))
    end = time + days / DAYS_PER_YEAR
    found = cut_short_by_others(bounds, time[order], end[order], product[order], TOLERANCE)
    records.counts.count(key, SIDE_BY_SIDE, found, "hint")
    records.counts.count(key, LOOKED_AT, rows.height, "hint")


def _days_of_supply(rows: pl.DataFrame) -> np.ndarray:
    return (rows[_OWN] * rows[SHARE] if SHARE in rows.columns else rows[_OWN]).to_numpy()


def _usable_rows(records: SourceRows, key: str, drug: Drug) -> pl.DataFrame:
    own = drug.per_purchase
    fields = [field_name(own.column, "number")] if own else []
    is_replaced = drug.concurrent is None and not cap_in_years(drug.stockpile)
    if is_replaced and drug.method in ("dose", "supply") and len(drug.source) == 1:
        fields.append("code")
    rows = records.matching(key, drug, *fields)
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
    keep = rows.select(is_usable).to_series()
    usable = rows if keep.all(ignore_nulls=False) else rows.filter(keep)
    records.counts.count(key, what, rows.height - usable.height, "error", remedy)
    return usable


def drug_exposure(drug: Drug, bought: Purchases, persons: int) -> Exposure:
    """Everyone's exposure from their `purchases`."""
    return drug_supplies(drug, bought, persons).exposure


def drug_supplies(drug: Drug, bought: Purchases, persons: int) -> Supplies:
    """Everyone's supplies from their `purchases`."""
    coverage = Coverage(
        drug.method,
        dose_rate=drug.per_day * DAYS_PER_YEAR if isinstance(drug.per_day, float) else None,
        lasts=years(drug.lasts) if drug.lasts else None,
        grace=years(drug.grace),
        lag=years(drug.lag),
        stockpile=cap_in_years(drug.stockpile),
        discard_leftover=drug.discard_leftover,
        first_purchase=drug.first_purchase,
        concurrent=bool(drug.concurrent),
    )
    rows, has_own_rate = bought.rows, isinstance(drug.per_day, PerPurchase)
    return Supplies.from_purchases(
        rows["person"].to_numpy(),
        instants(rows["date"]),
        rows["amount"].to_numpy(),
        persons,
        coverage,
        dose_rate=rows[_OWN].to_numpy() * DAYS_PER_YEAR if has_own_rate else None,
        supply=_days_of_supply(rows) / DAYS_PER_YEAR if drug.days else None,
        pauses=bought.pauses,
    )
