"""Looking up persons' records, for entry, exit, criteria and covariates."""

from collections.abc import Mapping

import numpy as np

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.dates import Dates
from lexisflow.cohort.periods.drugs import Purchases, purchases
from lexisflow.cohort.periods.events import Occurrences, occurrences
from lexisflow.cohort.periods.silences import count_silences
from lexisflow.cohort.records.life_course import settle_partial_dates
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.study.sections.selections import History, Lookup


class Lookback:
    """Each person's events and purchases, whenever they are followed."""

    def __init__(self, records: SourceRows) -> None:
        self.records = records
        settled = settle_partial_dates(records)
        self.events = {name: occurrences(records, name) for name in records.study.events}
        self.events |= {name: Occurrences(dates, dates.date) for name, dates in settled.items()}
        self.purchases = {name: purchases(records, name) for name in records.study.drugs}
        count_silences(records, self.events)

    @classmethod
    def beside(
        cls, records: SourceRows, events: Mapping[str, Occurrences], bought: Mapping[str, Purchases]
    ) -> "Lookback":
        """For further `records` of persons whose events and purchases have been looked up."""
        lookback = cls.__new__(cls)
        lookback.records, lookback.events, lookback.purchases = records, dict(events), dict(bought)
        return lookback

    def dates(self, key: str, lookup: Lookup) -> Dates:
        """The dates of the records that the study's `key` looks up."""
        frames = [self.purchases[name].rows for name in lookup.drug]
        if lookup.source:
            frames.append(self.records.matching(key, lookup))
        found = [self.events[name].dates for name in lookup.event]
        found += [
            Dates.of_records(rows["person"].to_numpy(), instants(rows["date"]), len(self.records))
            for rows in frames
        ]
        return found[0] if len(found) == 1 else Dates.union(found)

    def in_window(
        self, key: str, history: History, person: np.ndarray, date: np.ndarray, entry: np.ndarray
    ) -> np.ndarray:
        """Whether each record lies in the time around entry that `history` looks at."""
        days, after_entry = self.records.days, date - entry[person]
        is_seen = self.is_seen(history, after_entry)
        if days.length(history.look_ahead):
            self.records.counts.count(
                key,
                "records from after entry that it uses",
                np.count_nonzero(is_seen & (after_entry > TOLERANCE)),
                "warning",
                "The time until them is immortal. Consider a `delay` of entry, or a time-varying "
                "covariate, in place of `look_ahead`.",
            )
        return is_seen

    def is_seen(self, history: History, after_entry: np.ndarray) -> np.ndarray:
        """As `in_window`, for records so long after entry, and without counting any."""
        days, is_seen = self.records.days, after_entry < -TOLERANCE
        if history.entry_day or history.look_ahead is not None:
            is_seen = after_entry <= days.length(history.look_ahead) + TOLERANCE
        if history.look_back is not None:
            is_seen &= after_entry >= -days.length(history.look_back) - TOLERANCE
        return is_seen

    def count(self, key: str, history: History, entry: np.ndarray) -> np.ndarray:
        """On how many days in its window each person has a record."""
        dates = self.dates(key, history)
        return dates.where(self.in_window(key, history, dates.person, dates.date, entry)).count()
