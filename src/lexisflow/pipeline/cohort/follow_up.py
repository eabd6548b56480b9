"""The follow-up of a part of the cohort, from which tables and analyses take what they need."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.time import TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.axes import Axis, Clock, Fixed, Labels
from lexisflow.followup.calendar import calendar_instants
from lexisflow.followup.cutting import Events
from lexisflow.followup.exposure import Exposure
from lexisflow.followup.tally import tally
from lexisflow.followup.walking import Walk
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.cohort.drugs import drug_exposure
from lexisflow.pipeline.cohort.events import event_names, timed_events
from lexisflow.pipeline.cohort.periods import Periods, followed_periods
from lexisflow.pipeline.cohort.records import Records
from lexisflow.pipeline.cohort.states import Episodes, cut_into_states
from lexisflow.study import Study
from lexisflow.study.needs import field_name
from lexisflow.study.tables import Table


@dataclass(frozen=True)
class FollowUp:
    """Persons are numbered by their row in `persons`, whether they are followed or not."""

    study: Study
    persons: pl.DataFrame
    periods: Periods
    events: Events
    episodes: Episodes
    exposures: Mapping[str, Exposure]
    counts: Counts

    @classmethod
    def of_sources(cls, study: Study, sources: Mapping[str, pl.LazyFrame]) -> "FollowUp":
        """Follow the persons of ingested `sources`."""
        counts = Counts()
        records = Records(study, sources, counts)
        events, absorbing = timed_events(study, records)
        periods = followed_periods(study, records, absorbing, counts)
        episodes = cut_into_states(study, periods, events)
        exposures = {name: drug_exposure(study, name, records, counts) for name in study.drugs}
        return cls(study, records.persons, periods, events, episodes, exposures, counts)

    def tally(self, table: Table) -> pl.DataFrame:
        """These persons' part of `table`."""
        partial = tally(
            self.episodes.spans, self._axes(table), self.episodes.entered, TICKS_PER_YEAR
        )
        return partial.cast({"state": pl.String})

    def rows(self, table: Table) -> pl.DataFrame:
        """Their follow-up inside the breaks of `table`, a row per piece, in order of id and time.

        Besides the table's `split` and `by` columns and `state`, it has `lex_id`, the instants
        `lex_birth`, `lex_entry` and `lex_start`, `lex_dur`, and the state `lex_entered` at the
        end of the piece, which is null if there is no event.
        """
        spans = self.episodes.spans
        walk = Walk(spans, self._axes(table))
        pieces = walk.rows()
        labels, is_outside = walk.labels(pieces.cell)
        person = spans.person[pieces.record]
        goes_on = pl.Series(np.diff(pieces.record, append=-1) == 0)
        rows = pl.DataFrame(labels).with_columns(
            lex_id=self.persons["id"].gather(person),
            lex_birth=pl.Series(self.periods.birth[person], nan_to_null=True),
            lex_entry=self.periods.entry[person],
            lex_start=spans.start[pieces.record] + pieces.offset,
            lex_dur=pieces.duration,
            lex_entered=self.episodes.entered.gather(pieces.record).set(goes_on, None),
        )
        return rows.filter(~is_outside).cast({"state": pl.String, "lex_entered": pl.String})

    def _axes(self, table: Table) -> list[Axis]:
        axes = [self.scale(name, np.array(breaks)) for name, breaks in table.split.items()]
        return [*axes, *map(self.grouping, table.by), Fixed.of_column(self.episodes.state)]

    def totals(self) -> pl.DataFrame:
        """Their person-time and transitions by state alone."""
        return self.tally(Table())

    def grouping(self, name: str) -> Axis:
        """The axis of a column in `by`."""
        variable = self.study.variables[name]
        if variable.kind == "drug_exposed":
            return self.exposures[variable.of].exposed_track(name)
        levels = Fixed.of_column(self.persons[field_name(variable.of, "text")].alias(name))
        return Fixed(levels.labels, levels.codes[self.episodes.spans.person])

    def scale(self, name: str, breaks: np.ndarray) -> Axis:
        """The axis of a scale in `split`."""
        variable, spans = self.study.variables[name], self.episodes.spans
        if variable.kind.startswith("drug_"):
            measure = self.exposures[variable.of].measure(variable.kind.removeprefix("drug_"))
            return measure.banded(name, breaks)
        labels, is_exact = Labels.of_bands(name, breaks), self.study.calendar == "exact"
        birth = self.periods.birth[spans.person]
        if variable.kind == "age":
            return Clock(labels, spans.start - birth, breaks, birth if is_exact else None)
        if variable.kind in ("period", "cohort"):
            reached_at = calendar_instants(breaks) if is_exact else breaks
            if variable.kind == "period":
                return Clock(labels, spans.start, reached_at)
            return Fixed(labels, np.searchsorted(reached_at, birth + TOLERANCE, side="right"))
        origin = self.periods.entry
        if variable.kind == "since_event":
            origin = self.events.first_times(event_names(self.study)[0].index(variable.of))
        elapsed = spans.start - origin[spans.person]
        return Clock(labels, np.where(elapsed >= -TOLERANCE, elapsed, np.nan), breaks)
