"""The follow-up of a part of the cohort, from which tables and analyses take what they need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.covariates import covariate_values
from lexisflow.cohort.dates import Dates, bounds_of, is_new
from lexisflow.cohort.drugs import drug_exposure
from lexisflow.cohort.events import EventInstants, Occurrences, timeline
from lexisflow.cohort.lookback import Lookback
from lexisflow.cohort.source_rows import SourceRows
from lexisflow.cohort.states import StateSpans, cut_into_states
from lexisflow.cohort.time_at_risk import TimeAtRisk, followed_periods
from lexisflow.cohort.values import FixedCovariate, TimeVaryingCovariate
from lexisflow.core.time import TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals.axes import (
    Axis,
    CumulativeMeasure,
    FixedAxis,
    Labels,
    TimeScaleAxis,
)
from lexisflow.followup.intervals.calendar import calendar_instants
from lexisflow.followup.intervals.exposure import Exposure
from lexisflow.followup.intervals.tally import tally
from lexisflow.followup.intervals.walking import Spans, Walk
from lexisflow.study import Study
from lexisflow.study.sections.tables import Table


@dataclass(frozen=True)
class FollowUp:
    """Persons are numbered by their row in `persons`, whether they are followed or not."""

    study: Study
    persons: pl.DataFrame
    periods: TimeAtRisk
    events: Mapping[str, Occurrences]
    timeline: EventInstants
    episodes: StateSpans
    exposures: Mapping[str, Exposure]
    covariates: Mapping[str, FixedCovariate | TimeVaryingCovariate]
    counts: Counts
    _by_outcome: dict[frozenset[str], "FollowUp"] = field(default_factory=dict, init=False)

    @classmethod
    def of_sources(cls, study: Study, sources: Mapping[str, pl.LazyFrame]) -> "FollowUp":
        """Follow the persons of ingested `sources`."""
        records = SourceRows(study, sources, Counts())
        lookback = Lookback(records)
        periods, events = followed_periods(lookback)
        exposures = {
            name: drug_exposure(drug, lookback.purchases[name], len(records))
            for name, drug in study.drugs.items()
        }
        return cls(
            study,
            records.persons,
            periods,
            lookback.events,
            events,
            cut_into_states(study, periods, events),
            exposures,
            covariate_values(lookback, periods.entry),
            records.counts,
        )

    def censored_at(self, outcome: Sequence[str]) -> "FollowUp":
        """Their follow-up until the first of these events, as if they were absorbing."""
        study, periods = self.study, self.periods
        names = frozenset(outcome)
        if names not in self._by_outcome and not all(study.events[e].absorbing for e in names):
            events = timeline(study, self.events, periods.index_dates, periods.entry, names)
            at_risk = periods.entry.copy()
            if len(names) == 1:
                # A washout that runs at entry is time in which the outcome cannot occur.
                earlier = events.intermediate[outcome[0]]
                np.fmax.at(at_risk, earlier.person, earlier.washed_out)
            periods = replace(periods, stays=periods.stays.clipped(at_risk, events.ends_at))
            episodes = cut_into_states(study, periods, events)
            self._by_outcome[names] = replace(
                self, periods=periods, timeline=events, episodes=episodes
            )
        return self._by_outcome.get(names, self)

    def followed(self) -> int:
        """How many persons have any follow-up."""
        return int(np.count_nonzero(is_new(self.periods.stays.person)))

    def most_entries(self) -> dict[str, int]:
        """For each state that is entered and is not absorbing, the most entries of one person."""
        episodes = self.episodes
        absorbing = [name for name, event in self.study.events.items() if event.absorbing]
        entries = pl.DataFrame({"person": episodes.spans.person, "state": episodes.entered})
        counts = entries.filter(~pl.col("state").is_in(absorbing)).group_by(pl.all()).len()
        return dict(counts.group_by("state").agg(pl.max("len")).rows())

    def tally(self, table: Table) -> pl.DataFrame:
        """These persons' part of `table`."""
        censored = self.censored_at(table.outcome)
        episodes = censored.episodes
        partial = tally(episodes.spans, censored._axes(table), episodes.entered, TICKS_PER_YEAR)
        return partial.cast({"state": pl.String})

    def totals(self) -> pl.DataFrame:
        """Their person-time and transitions by state alone."""
        return self.tally(Table())

    def rows(self, table: Table) -> pl.DataFrame:
        """Their follow-up inside the breaks of `table`, a row per piece, in order of id and time.

        Besides the table's `split` and `by` columns and `state`, it has `lex_id`, the instants
        `lex_birth`, `lex_entry` and `lex_start`, `lex_dur`, and the state `lex_entered` at the
        end of the piece, which is null if there is no event. `lex_id` is the id as shards hold it.
        """
        censored = self.censored_at(table.outcome)
        spans = censored.episodes.spans
        walk = Walk(spans, censored._axes(table))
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
            lex_entered=censored.episodes.entered.gather(pieces.record).set(goes_on, None),
        )
        return rows.filter(~is_outside).cast({"state": pl.String, "lex_entered": pl.String})

    def baseline(self) -> pl.DataFrame:
        """A row per followed person, in order of id.

        It has `lex_id`, `person_years` of follow-up and, at entry: `age`, `period`, `state`, each
        covariate and each `<drug>_exposed`.
        """
        spans, days = self.episodes.spans, StudyCalendar(self.study.calendar)
        first = np.flatnonzero(is_new(spans.person))
        person, entry = spans.person[first], spans.start[first]
        stays = self.periods.spans
        columns = [
            self.persons["id"].gather(person).alias("lex_id"),
            pl.Series("age", days.age(self.periods.birth[person], entry), nan_to_null=True),
            pl.Series("period", days.year(entry)),
            pl.Series(
                "person_years", np.bincount(stays.person, stays.duration)[person], pl.Float64
            ),
            self.episodes.state.gather(first).cast(pl.String),
        ]
        at_entry = Spans(person, entry, np.zeros(len(person)))
        for name in (*self.covariates, *(f"{drug}_exposed" for drug in self.exposures)):
            walk = Walk(at_entry, [self._axis(name, person)])
            columns += walk.labels(walk.rows().cell)[0]
        return pl.DataFrame(columns)

    def _axes(self, table: Table) -> list[Axis]:
        axes = [self.scale(name, np.array(breaks)) for name, breaks in table.split.items()]
        return [*axes, *map(self.grouping, table.by), FixedAxis.of_column(self.episodes.state)]

    def grouping(self, name: str) -> Axis:
        """The axis of a column in `by`."""
        return self._axis(name, self.episodes.spans.person)

    def scale(self, name: str, breaks: np.ndarray) -> Axis:
        """The axis of a scale in `split`."""
        variable, spans = self.study.variables[name], self.episodes.spans
        if variable.kind.startswith("drug_"):
            measure = self.exposures[variable.of].measure(variable.kind.removeprefix("drug_"))
            return measure.banded(name, breaks)
        if "by" in variable.roles:
            return self._axis(name, spans.person, breaks)
        if variable.kind == "since_event":
            return self._since_event(name, variable.of, breaks)
        labels, is_exact = Labels.of_bands(name, breaks), self.study.calendar == "exact"
        birth = self.periods.birth[spans.person]
        if variable.kind == "age":
            return TimeScaleAxis(labels, spans.start - birth, breaks, birth if is_exact else None)
        if variable.kind == "since_entry":
            return TimeScaleAxis(labels, spans.start - self.periods.entry[spans.person], breaks)
        reached_at = calendar_instants(breaks) if is_exact else breaks
        if variable.kind == "period":
            return TimeScaleAxis(labels, spans.start, reached_at)
        return FixedAxis(labels, np.searchsorted(reached_at, birth + TOLERANCE, side="right"))

    def _axis(self, name: str, person: np.ndarray, breaks: np.ndarray | None = None) -> Axis:
        variable, persons = self.study.variables[name], self.persons.height
        if variable.kind == "drug_exposed":
            return self.exposures[variable.of].exposed_track(name)
        if variable.kind == "drug_use":
            return self.exposures[variable.of].use_track(name)
        if variable.kind == "covariate":
            return self.covariates[name].axis(name, person, breaks)
        event = self.timeline.intermediate[variable.of]
        if variable.kind == "event_count":
            so_far = pl.Series(Dates(event.person, event.date, persons).rank() + 1)
            return TimeVaryingCovariate(persons, event.person, event.time, so_far, 0).axis(
                name, person, breaks
            )
        flags = pl.Series(np.ones(len(event.time), np.bool_))
        washout = TimeVaryingCovariate(persons, event.person, event.time, flags, False).until(
            event.washed_out
        )
        return washout.axis(name, person)

    def _since_event(self, name: str, of: str, breaks: np.ndarray) -> Axis:
        event, spans = self.timeline.intermediate[of], self.episodes.spans
        if self.study.events[of].recurrent or not self.study.events[of].changes_state:
            bounds, zeros = bounds_of(event.person, self.persons.height), np.zeros(len(event.time))
            return CumulativeMeasure(bounds, event.time, zeros, zeros + 1, np.nan).banded(
                name, breaks
            )
        # Follow-up is cut at this event, so a clock will do, which needs no step for each break.
        origin = np.full(self.persons.height, np.nan)
        origin[event.person] = event.time
        elapsed = spans.start - origin[spans.person]
        begun = np.where(elapsed >= -TOLERANCE, elapsed, np.nan)
        return TimeScaleAxis(Labels.of_bands(name, breaks), begun, breaks)
