"""Whether persons' records stop at an event that does not end their follow-up, as at a death."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.counts import RECORDS_GO_ON, RECORDS_STOP
from lexisflow.cohort.periods.events import Occurrences
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.study.doubts import is_named_as_death

#: Records may be dated a little after a death, by as many years as this.
_LATE = 1 / 12


def count_silences(records: SourceRows, events: Mapping[str, Occurrences]) -> None:
    """Count, as a hint, whose last record came in the year before an event, and whose after it."""
    study = records.study
    picks = [pick for selection in study.selections.values() for pick in selection.picks]
    dated = {pick.name for pick in picks if not pick.date} - {records.cohort.source}

    @cache
    def last_records(source: str) -> np.ndarray:
        rows, last = records.linked(source), np.full(len(records), -np.inf)
        np.maximum.at(last, rows["person"].to_numpy(), instants(rows["date"]))
        return last

    for name, event in study.events.items():
        # A death is a column, or a source of its own.
        is_coded = any(pick.codes for pick in event.picks) or event.recurrent
        is_known = event.absorbing or not event.warn_if_death or is_named_as_death(name, event)
        others = sorted(dated - {pick.name for pick in event.picks})
        if is_coded or is_known or not others or not event.changes_state:
            continue
        dates = events[name].dates
        after = np.max([last_records(other)[dates.person] for other in others], 0) - dates.date
        stop = np.count_nonzero((after >= -1) & (after < -TOLERANCE))
        records.counts.count(f"events.{name}", RECORDS_STOP, stop, "hint")
        records.counts.count(f"events.{name}", RECORDS_GO_ON, np.sum(after > _LATE), "hint")
