"""A design's third stage: the follow-up of those who are kept."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.cohort.dates import bounds_of, is_new
from lexisflow.cohort.design.repeats import RepeatedLookback, Repeats, in_groups
from lexisflow.cohort.design.stored import END, ENTRY, EXPOSED, ID, Members
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.cohort.membership import Membership
from lexisflow.cohort.periods.events import timeline
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.time_at_risk import TimeAtRisk, followed_periods
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.comparisons.arms import arm_names
from lexisflow.ingest.types.ids import id_text
from lexisflow.study.sections.design import CLUSTER, PERSON, SET, WEIGHT, Design

#: A member of a risk set has the id PERSON times this, plus SET.
_MOST_SETS = 1 << 32


def follow_members(records: SourceRows, members: Members) -> Iterator[FollowUp]:
    """The members among these persons, in at least one group. A person is wholly in one."""
    study, design, lookback = records.study, records.study.design, Lookback(records)
    assert design is not None
    everyone = followed_periods(lookback, with_criteria=False)[0]
    chosen = {key: lookback.dates(key, lookup) for key, lookup in study.analysis_records.items()}
    rows, counts = _numbered(members.rows, records.persons["id"]), records.counts
    persons = rows["person"].cast(pl.Int64).to_numpy()
    for group in in_groups(persons, records) if design.has_risk_sets else [slice(None)]:
        own, repeats = rows[group], Repeats(persons[group], len(records))
        repeated, entry = RepeatedLookback(lookback, repeats), own[ENTRY].to_numpy()
        index_dates = {name: dates[repeats.person] for name, dates in everyone.index_dates.items()}
        for name in design.exposed.event if design.has_risk_sets else ():
            index_dates[name] = np.where(own[EXPOSED], entry, index_dates.get(name, np.nan))
        events = timeline(study, repeated.events, index_dates, entry)
        end = np.minimum(own[END].to_numpy(), events.ends_at)
        stays = repeats.periods(everyone.stays).clipped(entry, end)
        periods = TimeAtRisk(stays, everyone.birth[repeats.person], entry, index_dates)
        yield replace(
            FollowUp.of_periods(repeated, periods, events, study.drugs),
            counts=counts,
            chosen={key: repeats.dates(dates) for key, dates in chosen.items()},
            membership=_membership(design, own, members.falls),
        )
        counts = Counts()


def _numbered(rows: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """The rows about those with these `ids`, with each one's `person`, in order."""
    if rows[ID].dtype != ids.dtype:
        # An analysis's own source may have ids that have no integer form.
        rows = rows.with_columns(id_text(rows[ID], rows[ID].dtype))
        ids = id_text(ids, ids.dtype)
    return rows.join(ids.to_frame(ID).with_row_index("person"), on=ID).sort("person", SET)


def _membership(design: Design, rows: pl.DataFrame, falls: pl.DataFrame) -> Membership:
    cluster = pl.col(SET if design.clusters_are_sets else PERSON).alias(CLUSTER)
    exposed = rows.with_row_index("member").filter(EXPOSED).select("member", SET)
    falls = falls.join(exposed, on=SET).sort("member", "time")
    return Membership(
        rows.select(arm_names(rows[EXPOSED].to_numpy()), SET, WEIGHT, PERSON, cluster),
        np.cumsum(is_new(rows["person"].cast(pl.Int64).to_numpy())) - 1,
        rows[PERSON] * _MOST_SETS + rows[SET] if design.has_risk_sets else None,
        bounds_of(falls["member"].to_numpy(), rows.height),
        falls["time"].to_numpy(),
        falls[WEIGHT].to_numpy(),
    )
