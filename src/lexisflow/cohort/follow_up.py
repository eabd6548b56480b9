"""The follow-up of a part of the cohort, from which tables and analyses take what they need."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.cohort.covariates import covariate_values
from lexisflow.cohort.dates import Dates, is_new
from lexisflow.cohort.membership import Membership
from lexisflow.cohort.periods.drugs import Purchases, drug_supplies
from lexisflow.cohort.periods.events import EventInstants, Occurrences, timeline
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.states import StateSpans, cut_into_states
from lexisflow.cohort.periods.time_at_risk import TimeAtRisk, followed_periods
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.cohort.values import FixedCovariate, TimeVaryingCovariate
from lexisflow.cohort.variables import Variables
from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.options import listed
from lexisflow.core.time import TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals.axes import Axis
from lexisflow.followup.intervals.supplies import Supplies
from lexisflow.followup.intervals.tally import rate_table, states_entered, tally
from lexisflow.study import Study
from lexisflow.study.sections.selections import Lookup
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.followup.lexis import Lexis

Split: TypeAlias = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class FollowUp:
    """The follow-up of one shard of the cohort: what an analysis type is given.

    A shard holds all records of its persons. Under a design, only those who are kept are there,
    and one who is in several risk sets is there once for each, with a `lex_id` of its own. Other
    packages may rely on what is named below, and on nothing else.

    Attributes
    ----------
    study
        The study, with every setting resolved.

    Methods
    -------
    lexis, lexis_parts
        The persons' rows, whole or in parts.
    tabulate
        Their person-years and events.
    at_entry
        Their values at entry.
    records
        The days of the records that the analysis chooses.
    followed
        How many they are.
    """

    study: Study
    #: The other fields number persons by their row here, followed or not.
    persons: pl.DataFrame
    periods: TimeAtRisk
    events: Mapping[str, Occurrences]
    timeline: EventInstants
    episodes: StateSpans
    supplies: Mapping[str, Supplies]
    covariates: Mapping[str, FixedCovariate | TimeVaryingCovariate]
    counts: Counts
    purchases: Mapping[str, Purchases]
    #: The dates of the study's `analysis_records`, by their keys.
    chosen: Mapping[str, Dates]
    membership: Membership | None = None
    #: The variables that have been read, for the cautions that come with some of them.
    asked: set[str] = field(default_factory=set)
    #: What analyses have worked out from it and share with each other, by name.
    derived: dict[str, Any] = field(default_factory=dict, init=False)
    _by_outcome: dict[frozenset[str], "FollowUp"] = field(default_factory=dict, init=False)

    @classmethod
    def of_sources(cls, study: Study, sources: Mapping[str, pl.LazyFrame]) -> "FollowUp":
        """Follow the persons of ingested `sources`."""
        return cls.of_records(SourceRows(study, sources, Counts()))

    @classmethod
    def of_records(cls, records: SourceRows) -> "FollowUp":
        """Follow the persons of `records`, as a study without a design does."""
        study, lookback = records.study, Lookback(records)
        follow_up = cls.of_periods(lookback, *followed_periods(lookback), study.drugs)
        chosen = {key: lookback.dates(key, x) for key, x in study.analysis_records.items()}
        return replace(follow_up, chosen=chosen)

    @classmethod
    def of_periods(
        cls, lookback: Lookback, periods: TimeAtRisk, events: EventInstants, drugs: Collection[str]
    ) -> "FollowUp":
        """Follow persons through `periods`, with their exposure to `drugs`."""
        records, study = lookback.records, lookback.records.study
        supplies = {
            name: drug_supplies(study.drugs[name], lookback.purchases[name], len(records))
            for name in drugs
        }
        return cls(
            study,
            records.persons,
            periods,
            lookback.events,
            events,
            cut_into_states(study, periods, events),
            supplies,
            covariate_values(lookback, periods.entry),
            records.counts,
            lookback.purchases,
            {},
        )

    def with_records(self, records: SourceRows) -> "FollowUp":
        """The same follow-up, with what the analyses of the same persons' `records` choose."""
        study, lookback = records.study, Lookback.beside(records, self.events, self.purchases)
        chosen = {key: lookback.dates(key, x) for key, x in study.analysis_records.items()}
        return replace(self, study=study, chosen=chosen, counts=records.counts)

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
        """Count the persons who have any follow-up.

        Returns
        -------
        int
            As many as `at_entry` has rows.
        """
        return int(np.count_nonzero(is_new(self.periods.stays.person)))

    @property
    def person_of(self) -> np.ndarray:
        """Numbers from 0, in order, that are the same for one person's places in risk sets."""
        return self.membership.person if self.membership else np.arange(self.persons.height)

    def most_endings(self) -> int:
        """The most risk sets in which one person's follow-up ends in an event, and at least 1."""
        stays = self.periods.stays
        is_ended = np.abs(self.timeline.ends_at[stays.person] - stays.end) <= TOLERANCE
        return int(np.bincount(self.person_of[stays.person[is_ended]]).max(initial=1))

    def most_entries(self) -> dict[str, int]:
        """For each state that is entered and is not absorbing, the most entries of one person."""
        episodes = self.episodes
        absorbing = [name for name, event in self.study.events.items() if event.absorbing]
        person = self.person_of[episodes.spans.person]
        entries = pl.DataFrame({"person": person, "state": episodes.entered})
        counts = entries.filter(~pl.col("state").is_in(absorbing)).group_by(pl.all()).len()
        return dict(counts.group_by("state").agg(pl.max("len")).rows())

    def axes(self, table: Table) -> list[Axis]:
        """What divides the episodes of `censored_at(table.outcome)` into the cells of `table`."""
        censored = self.censored_at(table.outcome)
        variables = censored.variables
        axes = [variables.banded(name, np.array(breaks)) for name, breaks in table.split.items()]
        return [*axes, *map(variables.grouping, table.by), censored.episodes.axis]

    def tally(self, table: Table) -> pl.DataFrame:
        """These persons' part of `table`, in whole numbers that add up exactly across shards."""
        episodes = self.censored_at(table.outcome).episodes
        partial = tally(episodes.spans, self.axes(table), episodes.entered, TICKS_PER_YEAR)
        return partial.cast({"state": pl.String})

    def tabulate(
        self, *, split: Split | None = None, by: Sequence[str] = (), outcome: Sequence[str] = ()
    ) -> pl.DataFrame:
        """These persons' person-years and events, laid out as a study's table.

        Parameters
        ----------
        split, by, outcome
            As the keys of a table in the study file, with each scale's breaks as a list.

        Returns
        -------
        polars.DataFrame
            A row per occupied cell. It has a `to_<State>` for the states that these persons enter,
            so another shard's table may have other counts.
        """
        table = self._table(split, by, outcome)
        for name in table.by:
            require_known(name, self._named("by"), "variable for `by` named")
        summed = self.tally(table)
        return rate_table(summed, TICKS_PER_YEAR, states_entered(summed))

    def lexis(
        self,
        *,
        split: Split | None = None,
        by: Sequence[str] = (),
        outcome: Sequence[str] = (),
        slopes: bool = True,
    ) -> "Lexis":
        """The rows that the table with these keys would add up, in order of person and time.

        Parameters
        ----------
        split
            Breaks by scale, drug measure or number. Rows are cut at them, and follow-up outside
            them is left out. Each key becomes a column with its value as the row starts, or null
            if it has not begun. That value lies in the row's band: `left <= value < right`.
        by
            Further columns. Rows are cut where a covariate or an exposure changes. A scale, a drug
            measure, `entry_age` and `entry_period` may stand here too, and give their value as
            the row starts. A design adds `arm`, `set`, `lex_weight`, and two numbers that are the
            same in all shards: `lex_person`, and `lex_cluster`, which is the set under matching
            on the score and else the person.
        outcome
            Events that end follow-up, as if they were absorbing.
        slopes
            Whether rows are also cut where a drug measure in `split` changes its pace, so that
            the Lexis can move it on when rows are divided again. False gives fewer rows.

        Returns
        -------
        Lexis
            Its scales are `age` (if the study has dates of birth), `period`, `since_entry` and
            each `since_<Event>` that is named. `lex_id` is the id as shards hold it, `lex_start`
            the instant in decimal years, and `lex_entered` the state entered as the row ends, as
            text, or null. A recurrent event enters the state that the person is already in.
            A row's end on a scale is `lexis.exit(scale=...)`: under the exact calendar, a year of
            `age` or `period` has 365 or 366 days, and a year of `lex_dur` 365.25.
        """
        (whole,) = self.lexis_parts(
            split=split, by=by, outcome=outcome, slopes=slopes, most_rows=math.inf
        )
        return whole

    def lexis_parts(
        self,
        *,
        split: Split | None = None,
        by: Sequence[str] = (),
        outcome: Sequence[str] = (),
        slopes: bool = True,
        most_rows: float = 2_000_000,
        all_scales: bool = True,
    ) -> Iterator["Lexis"]:
        """The rows of `lexis` in parts, so that memory stays bounded however fine the breaks are.

        Parameters
        ----------
        split, by, outcome, slopes
            As for `lexis`.
        most_rows
            The most rows in a part, unless one person has more.
        all_scales
            False leaves out `age` and `period` unless they are named, which halves the time. Rows
            then have `lex_born`, the date of birth in decimal years, if the study has one.

        Returns
        -------
        iterator of Lexis
            At least one part. Each has all rows of its persons, and all have the same states and
            columns. A part may be empty.
        """
        # Jobs that only tabulate should not load the library's methods.
        from lexisflow.cohort.rows import lexis_parts

        table = self._table(split, by, outcome)
        variables = self.censored_at(table.outcome).variables
        return lexis_parts(variables, self._ids, table, slopes, most_rows, all_scales)

    def at_entry(self, names: Sequence[str] = ()) -> pl.DataFrame:
        """Each followed person's values at entry.

        Parameters
        ----------
        names
            `state`, `entry_age`, `entry_period`, and any that a table takes in `split` or `by`.

        Returns
        -------
        polars.DataFrame
            `lex_id` and then `names`, with a row per followed person, in order of id.
        """
        spans, variables = self.episodes.spans, self.variables
        first = np.flatnonzero(is_new(spans.person))
        person, entry = spans.person[first], spans.start[first]
        state = self.episodes.state.gather(first).cast(pl.String)
        values = (
            state if name == "state" else variables.values(name, person, entry)
            for name in dict.fromkeys(listed(names))
        )
        return pl.DataFrame([self._ids.gather(person).alias("lex_id"), *values])

    def records(self, lookup: Lookup) -> pl.DataFrame:
        """The days on which followed persons have a record that the analysis chooses.

        Parameters
        ----------
        lookup
            One of the choices that its settings give in `records_read`.

        Returns
        -------
        polars.DataFrame
            `lex_id`, and `lex_start`, the start of the day in decimal years, sorted by both. Days
            before entry and after exit are there too.
        """
        dates = self.dates_of(lookup)
        dates = dates.where(~np.isnan(self.periods.entry[dates.person]))
        ids = self._ids.gather(dates.person)
        return pl.DataFrame({"lex_id": ids, "lex_start": dates.date})

    def dates_of(self, lookup: Lookup) -> Dates:
        """The days of `records`, for all persons and by their numbers."""
        for key, chosen in self.study.analysis_records.items():
            if chosen == lookup:
                return self.chosen[key]
        raise LexisflowError("These records were not read. Return them from `records_read`.")

    def totals(self) -> pl.DataFrame:
        """Their person-time and transitions by state alone."""
        return self.tally(Table())

    def baseline(self) -> pl.DataFrame:
        """A row per followed person, in order of id.

        It has `lex_id`, `person_years` of follow-up and, at entry: `age`, `period`, `state`, each
        covariate and each `<drug>_exposed`.
        """
        exposed = (f"{drug}_exposed" for drug in self.supplies)
        rows = self.at_entry(["age", "period", "state", *self.covariates, *exposed])
        stays = self.periods.spans
        years = np.bincount(stays.person, stays.duration)[stays.person[is_new(stays.person)]]
        return rows.insert_column(3, pl.Series("person_years", years, pl.Float64))

    @property
    def variables(self) -> Variables:
        """The study's variables for these persons."""
        return Variables(
            self.study,
            self.periods,
            self.timeline,
            self.episodes,
            self.supplies,
            self.covariates,
            self.asked,
            self.membership,
        )

    @property
    def _ids(self) -> pl.Series:
        own = self.membership.ids if self.membership else None
        return self.persons["id"] if own is None else own

    def _named(self, role: str) -> list[str]:
        return [name for name, variable in self.study.variables.items() if role in variable.roles]

    def _table(self, split: Split | None, by: Sequence[str], outcome: Sequence[str]) -> Table:
        """The keys as a table, checked as those of the study file are."""
        breaks = {name: [float(edge) for edge in edges] for name, edges in (split or {}).items()}
        for name, edges in breaks.items():
            require_known(name, self._named("split"), "variable for `split` named")
            try:
                check_breaks(edges)
            except ValueError as error:
                raise LexisflowError(f"{name}: {error}") from None
        for name in listed(outcome):
            require_known(name, self.study.events, "event")
        return Table.model_construct(split=breaks, by=listed(by), outcome=listed(outcome))
