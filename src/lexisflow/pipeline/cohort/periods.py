"""When each person is followed, and why some are not."""

from dataclasses import dataclass

import numpy as np

from lexisflow.core.time import DAYS_PER_YEAR, TOLERANCE
from lexisflow.followup.cutting import Events
from lexisflow.followup.walking import Spans
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.cohort.records import Records
from lexisflow.study import Study


@dataclass(frozen=True)
class Periods:
    """Follow-up before it is cut into states."""

    spans: Spans
    #: For each span, the kind of absorbing event that ends it, or -1.
    ended_by: np.ndarray
    #: For each person, followed or not.
    birth: np.ndarray
    entry: np.ndarray


def followed_periods(study: Study, records: Records, absorbing: Events, counts: Counts) -> Periods:
    """The periods of all who can be followed. The others are counted under their first reason."""
    cohort, persons = study.cohort, records.persons.height
    assert cohort is not None
    unknown = np.full(persons, np.nan)
    birth = records.times(cohort.birth) if cohort.birth else unknown
    entry = np.maximum.reduce([records.times(time) for time in cohort.entry])
    exit_date = np.fmin.reduce([unknown, *(records.times(time) for time in cohort.exit)])
    censored = exit_date + (1 / DAYS_PER_YEAR if study.calendar == "exact" else 0)

    has_event = np.diff(absorbing.bounds) > 0
    first = np.where(has_event, absorbing.bounds[:-1], -1)
    absorbed, kind = np.append(absorbing.time, np.nan)[first], np.append(absorbing.kind, -1)[first]
    end = np.fmin(censored, absorbed)

    reasons = {
        "No birth date": np.isnan(birth) & (cohort.birth is not None),
        "No entry date": np.isnan(entry),
        "No exit date": np.isnan(end),
        "Entry before birth": entry < birth - TOLERANCE,
        "Absorbing event before entry": absorbed < entry - TOLERANCE,
        "Exit before entry": exit_date < entry - TOLERANCE,
        "No follow-up time": end <= entry + TOLERANCE,
    }
    is_kept = np.ones(persons, np.bool_)
    for reason, applies in reasons.items():
        lost = int(np.count_nonzero(is_kept & applies))
        counts.lost[reason] += lost
        is_kept &= ~applies
        if reason == "Entry before birth":
            what = "persons left out for entering before birth. To follow them from birth, add "
            counts.count("cohort.entry", what + "its column to `entry`", lost, "warning")
    kept = np.flatnonzero(is_kept)
    ended_by = np.where(absorbed <= end + TOLERANCE, kind, -1)
    return Periods(Spans(kept, entry[kept], (end - entry)[kept]), ended_by[kept], birth, entry)
