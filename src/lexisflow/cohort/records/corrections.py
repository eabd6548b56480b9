"""Netting rows with a negative amount against the purchases that they correct."""

import numpy as np
import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.kernels.followup.records import net_amounts

#: The column of netted rows that tells how much of each purchase is left, from above 0 to 1.
SHARE = "share"


def netted(key: str, rows: pl.DataFrame, counts: Counts, *, apart: bool = False) -> pl.DataFrame:
    """`rows` without corrections or what they cancel, and with SHARE if there were any.

    A correction is matched by person and code: first on its own day, and then on earlier ones.
    A day's purchases lose the same share each. Where they stay `apart` and are not added up, the
    largest are kept whole, so that a purchase that is reversed and made again keeps its length.
    """
    lowest = rows["amount"].min()
    if not (isinstance(lowest, float) and lowest < 0):
        return rows
    amount = pl.col("amount")
    corrected = rows.filter(amount < 0)["person"]
    is_open = pl.col("person").is_in(corrected.unique().implode()) & amount.is_not_null()
    product = pl.lit("")
    if "code" in rows.columns:
        product = pl.col("code")
        product = product.list.join(" ") if rows["code"].dtype == pl.List else product
    # Sorting by the amount too makes a day's sums the same for any order of the rows.
    ties = [name for name, dtype in rows.schema.items() if apart and dtype == pl.Float64]
    open_rows = (
        rows.filter(is_open)
        .with_columns(product=product.cast(pl.String).fill_null(""))
        .sort("person", "product", "date", "amount", *(name for name in ties if name != "amount"))
    )
    group, day = (
        open_rows.select(pl.struct("person", "product", *more).rle_id()).to_series().to_numpy()
        for more in ([], ["date"])
    )
    amounts = open_rows["amount"].to_numpy()
    bought, returned = (np.bincount(day, np.maximum(sign * amounts, 0)) for sign in (1, -1))
    begins_group = np.diff(group[np.diff(day, prepend=-1) != 0], prepend=-1) != 0
    left = net_amounts(begins_group, bought - returned, bought + returned)
    share = np.divide(left, bought, out=(returned == 0).astype(float), where=bought > 0)[day]
    if apart:
        size = amount.clip(0)
        larger = open_rows.select((size.cum_sum(reverse=True) - size).over(pl.Series(day)))
        rest = left[day] - larger.to_series().to_numpy()
        own = np.divide(rest, amounts, out=share.copy(), where=(amounts > 0) & (share < 1))
        share = own.round(9).clip(0, 1)

    counts.count(key, "correction rows, with a negative amount", len(corrected))
    is_cancelled = (amounts >= 0) & (share <= 0)
    counts.count(key, "purchases cancelled by a correction", np.count_nonzero(is_cancelled))
    counts.count(
        key,
        "corrections that exceed all earlier purchases",
        np.count_nonzero(left < 0),
        "warning",
        "The excess is left out. Check that the source holds the purchases that they correct.",
    )
    kept = open_rows.drop("product").with_columns(pl.Series(SHARE, share))
    kept = kept.filter((amount >= 0) & (pl.col(SHARE) > 0)).with_columns(amount * pl.col(SHARE))
    return pl.concat([rows.filter(~is_open).with_columns(pl.lit(1.0).alias(SHARE)), kept])
