"""The study's covariates, from columns of the cohort and from records."""

import numpy as np
import polars as pl

from lexisflow.pipeline.cohort.days import instants
from lexisflow.pipeline.cohort.histories import Histories
from lexisflow.pipeline.cohort.values import Changing, Constant
from lexisflow.study.covariates import Covariate
from lexisflow.study.fields import years
from lexisflow.study.needs import field_name

_VALUE = pl.col("value")
#: Rounded, since the mean of three times 0.7 would else fall below a break at 0.7.
_MEAN = _VALUE.sort().mean().round_sig_figs(12)


def covariate_values(histories: Histories, entry: np.ndarray) -> dict[str, Constant | Changing]:
    """The cohort's own `covariates`, and then the study's."""
    records = histories.records
    values: dict[str, Constant | Changing] = {
        name: Constant(records.persons[field_name(name, "text")])
        for name in records.cohort.covariates
    }
    for name, covariate in records.study.covariates.items():
        key = f"covariates.{name}"
        if covariate.time_varying:
            values[name] = _carried_forward(histories, key, covariate)
        else:
            values[name] = Constant(_at_baseline(histories, key, covariate, entry))
    return values


def _carried_forward(histories: Histories, key: str, covariate: Covariate) -> Changing:
    persons, lag = len(histories.records), years(covariate.lag)
    if covariate.value is None:
        dates = histories.dates(key, covariate)
        flags = pl.Series(np.ones(len(dates.date), np.bool_))
        values = Changing(persons, dates.person, dates.date + lag, flags, False)
    else:
        daily = _daily(histories, key, _measurements(histories, key, covariate))
        person, time = daily["person"].to_numpy(), daily["time"].to_numpy() + lag
        values = Changing(persons, person, time, daily["value"], None)
    return values.until(values.time + years(covariate.lasts)) if covariate.lasts else values


def _at_baseline(
    histories: Histories, key: str, covariate: Covariate, entry: np.ndarray
) -> pl.Series:
    if covariate.value is None:
        days = histories.count(key, covariate, entry)
        return pl.Series(days if covariate.summary == "count" else days > 0)
    if not covariate.source:
        values = histories.records.persons[field_name(*covariate.value)]
    else:
        rows = _measurements(histories, key, covariate)
        person, time = rows["person"].to_numpy(), rows["time"].to_numpy()
        rows = rows.filter(histories.in_window(key, covariate, person, time, entry))
        summary = covariate.summary or "last"
        if summary in ("first", "last"):
            rows = _daily(histories, key, rows)
        found = rows.group_by("person").agg(
            _MEAN if summary == "mean" else getattr(_VALUE, summary)()
        )
        everyone = pl.DataFrame({"person": np.arange(len(entry))})
        values = everyone.join(found, on="person", how="left", maintain_order="left")["value"]
    missing = values.filter(~np.isnan(entry)).null_count()
    histories.records.counts.count(key, "followed persons without a value", missing)
    return values


def _measurements(histories: Histories, key: str, covariate: Covariate) -> pl.DataFrame:
    """Each record's `person`, `time` and `value`."""
    assert covariate.value is not None
    field = field_name(*covariate.value)
    rows = histories.records.matching(key, covariate, field)
    rows = rows.select(pl.col("person").cast(pl.Int64), time=instants(rows["date"]), value=field)
    histories.records.counts.count(key, "matching rows without a value", rows["value"].null_count())
    return rows if covariate.keep_missing else rows.drop_nulls("value")


def _daily(histories: Histories, key: str, rows: pl.DataFrame) -> pl.DataFrame:
    """One value per person and day, in order. No rule may depend on the order of the rows."""
    is_text = rows["value"].dtype == pl.String
    daily = (
        rows.group_by("person", "time")
        .agg(low=_VALUE.min(), high=_VALUE.max(), **({} if is_text else {"mean": _MEAN}))
        .with_columns(differs=pl.col("low") != pl.col("high"))
        .sort("person", "time")
    )
    differing, counts = int(daily["differs"].sum()), histories.records.counts
    if is_text:
        remedy = "The last in sorted order is used. To choose otherwise, add a `where`."
        counts.count(key, "days with differing values", differing, "warning", remedy)
        return daily.select("person", "time", value="high")
    counts.count(key, "days with differing values, given their mean", differing)
    return daily.select("person", "time", value=pl.when("differs").then("mean").otherwise("high"))
