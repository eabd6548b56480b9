"""The study's covariates, from columns of the cohort and from records."""

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.values import FixedCovariate, TimeVaryingCovariate
from lexisflow.comparisons.comorbidity import scores
from lexisflow.study.comorbidity import conditions_of
from lexisflow.study.fields import years
from lexisflow.study.needs import field_name
from lexisflow.study.sections.covariates import Covariate

_VALUE = pl.col("value")
#: Rounded, since the mean of three times 0.7 would else fall below a break at 0.7.
_MEAN = _VALUE.sort().mean().round_sig_figs(12)


def covariate_values(
    lookback: Lookback, entry: np.ndarray
) -> dict[str, FixedCovariate | TimeVaryingCovariate]:
    """The cohort's own `covariates`, and then the study's."""
    records = lookback.records
    values: dict[str, FixedCovariate | TimeVaryingCovariate] = {
        name: FixedCovariate(records.persons[field_name(name, "text")])
        for name in records.cohort.covariates
    }
    for name, covariate in records.study.covariates.items():
        if covariate.time_varying:
            values[name] = _carried_forward(lookback, f"covariates.{name}", covariate)
        else:
            values[name] = FixedCovariate(covariate_at_entry(lookback, name, entry))
    return values


def covariate_at_entry(lookback: Lookback, name: str, entry: np.ndarray) -> pl.Series:
    """Each person's value of one of the study's covariates that is not time-varying."""
    covariate = lookback.records.study.covariates[name]
    read = _comorbidity if covariate.comorbidity else _at_baseline
    return read(lookback, f"covariates.{name}", covariate, entry)


def _carried_forward(lookback: Lookback, key: str, covariate: Covariate) -> TimeVaryingCovariate:
    persons, lag = len(lookback.records), years(covariate.lag)
    if covariate.value is None:
        dates = lookback.dates(key, covariate)
        flags = pl.Series(np.ones(len(dates.date), np.bool_))
        values = TimeVaryingCovariate(persons, dates.person, dates.date + lag, flags, False)
    else:
        daily = _daily(lookback, key, _measurements(lookback, key, covariate))
        person, time = daily["person"].to_numpy(), daily["time"].to_numpy() + lag
        values = TimeVaryingCovariate(persons, person, time, daily["value"], None)
    return values.until(values.time + years(covariate.lasts)) if covariate.lasts else values


def _at_baseline(
    lookback: Lookback, key: str, covariate: Covariate, entry: np.ndarray
) -> pl.Series:
    if covariate.value is None:
        days = lookback.count(key, covariate, entry)
        return pl.Series(days if covariate.summary == "count" else days > 0)
    if not covariate.source:
        values = lookback.records.persons[field_name(*covariate.value)]
    else:
        rows = _measurements(lookback, key, covariate)
        person, time = rows["person"].to_numpy(), rows["time"].to_numpy()
        rows = rows.filter(lookback.in_window(key, covariate, person, time, entry))
        summary = covariate.summary or "last"
        if summary in ("first", "last"):
            rows = _daily(lookback, key, rows)
        found = rows.group_by("person").agg(
            _MEAN if summary == "mean" else getattr(_VALUE, summary)()
        )
        everyone = pl.DataFrame({"person": np.arange(len(entry))})
        values = everyone.join(found, on="person", how="left", maintain_order="left")["value"]
    missing = values.filter(~np.isnan(entry)).null_count()
    lookback.records.counts.count_persons(key, "followed persons without a value", missing)
    return values


def _comorbidity(
    lookback: Lookback, key: str, covariate: Covariate, entry: np.ndarray
) -> pl.Series:
    assert covariate.comorbidity is not None
    records, conditions = lookback.records, conditions_of(covariate.comorbidity)
    # Records are counted once for the whole index, since one may be of several conditions.
    lookback.count(key, covariate, entry)
    recorded = {}
    for condition in conditions:
        alone = covariate.model_copy(update={"comorbidity": None, "codes": list(condition.codes)})
        rows = records.uncounted(alone)
        person, date = rows["person"].to_numpy(), instants(rows["date"])
        seen = person[lookback.is_seen(covariate, date - entry[person])]
        recorded[condition.name] = has = np.bincount(seen, minlength=len(entry)) > 0
        records.counts.count_persons(key, f"followed persons with {condition.name}", has.sum())
    return scores(conditions, recorded)


def _measurements(lookback: Lookback, key: str, covariate: Covariate) -> pl.DataFrame:
    """Each record's `person`, `time` and `value`."""
    assert covariate.value is not None
    field = field_name(*covariate.value)
    rows = lookback.records.matching(key, covariate, field)
    rows = rows.select(pl.col("person").cast(pl.Int64), time=instants(rows["date"]), value=field)
    lookback.records.counts.count(key, "matching rows without a value", rows["value"].null_count())
    return rows if covariate.keep_missing else rows.drop_nulls("value")


def _daily(lookback: Lookback, key: str, rows: pl.DataFrame) -> pl.DataFrame:
    """One value per person and day, in order. No rule may depend on the order of the rows."""
    is_text = rows["value"].dtype == pl.String
    daily = (
        rows.group_by("person", "time")
        .agg(low=_VALUE.min(), high=_VALUE.max(), **({} if is_text else {"mean": _MEAN}))
        .with_columns(differs=pl.col("low") != pl.col("high"))
        .sort("person", "time")
    )
    differing, counts = int(daily["differs"].sum()), lookback.records.counts
    if is_text:
        remedy = "The last in sorted order is used. To choose otherwise, add a `where`."
        counts.count(key, "days with differing values", differing, "warning", remedy)
        return daily.select("person", "time", value="high")
    counts.count(key, "days with differing values, given their mean", differing)
    return daily.select("person", "time", value=pl.when("differs").then("mean").otherwise("high"))
