"""The rows of a study's sources, as arrays about numbered persons."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from lexisflow.followup.calendar import days_to_years
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.study import Study
from lexisflow.study.fields import fixed_time
from lexisflow.study.needs import field_name


def instants(dates: pl.Series) -> np.ndarray:
    """The starts of ingested dates, in decimal years, with NaN where one is missing."""
    if dates.dtype == pl.Date:
        return days_to_years(dates.cast(pl.Int32).cast(pl.Float64).to_numpy())
    return dates.to_numpy()


class Records:
    """The cohort's rows, in order of id, and the other sources' rows about those persons."""

    def __init__(self, study: Study, sources: Mapping[str, pl.LazyFrame], counts: Counts) -> None:
        assert study.cohort is not None
        self._sources, self._counts = sources, counts
        self._linked: dict[str, pl.DataFrame] = {}
        name = study.cohort.source
        rows = sources[name].sort("id").collect()
        self.persons = rows.filter(pl.col("id").is_first_distinct())
        counts.rows += rows.height
        counts.count(
            f"sources.{name} ({', '.join(study.sources[name].path)})",
            f"row(s) repeat a person's id in the column '{study.sources[name].id}'. The cohort "
            "needs one row per person: remove the repeats, or name the right `id`.",
            rows.height - self.persons.height,
            "error",
        )

    def times(self, time: str) -> np.ndarray:
        """Each person's instant for a `Time`: a column of the cohort, a date or a decimal year."""
        fixed = fixed_time(time)
        if fixed is None:
            return instants(self.persons[field_name(time, "date")])
        return np.full(self.persons.height, instants(pl.Series([fixed]))[0])

    def matching(self, key: str, source: str, codes: Sequence[str] | None) -> pl.DataFrame:
        """The cohort's dated rows of `source` that match `codes`, with each one's `person`."""
        rows = self._link(source)
        if codes:
            distinct = rows["code"].unique().drop_nulls()
            wanted = distinct.filter([code.startswith(tuple(codes)) for code in distinct])
            rows = rows.filter(pl.col("code").is_in(wanted.implode()))
        self._counts.count(key, "matching rows among the cohort's persons", rows.height, "required")
        return rows

    def _link(self, source: str) -> pl.DataFrame:
        if source not in self._linked:
            numbers = self.persons.lazy().select("id").with_row_index("person")
            rows = self._sources[source].join(numbers, on="id", how="left").drop("id").collect()
            key, strangers = f"sources.{source}", rows["person"].null_count()
            self._counts.count(key, "rows about persons outside the cohort's source", strangers)
            self._counts.count(key, "rows about its persons", rows.height - strangers, "required")
            self._linked[source] = rows.drop_nulls(["person", "date"])
        return self._linked[source]
