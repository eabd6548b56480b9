"""The study's variables in a shard: as axes that divide follow-up, and as values at instants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.cohort.dates import Dates, bounds_of
from lexisflow.cohort.membership import Membership
from lexisflow.cohort.periods.events import EventInstants
from lexisflow.cohort.periods.states import StateSpans
from lexisflow.cohort.periods.time_at_risk import TimeAtRisk
from lexisflow.cohort.values import FixedCovariate, TimeVaryingCovariate
from lexisflow.core.errors import require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import (
    Axis,
    CumulativeMeasure,
    FixedAxis,
    Labels,
    TimeScaleAxis,
    TimeVaryingAxis,
)
from lexisflow.followup.intervals.calendar import calendar_instants
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.supplies import DrugTrack, Supplies
from lexisflow.study import Study
from lexisflow.study.variables import AT_ENTRY

#: An axis with more breaks may have so many steps that it is better made when it is needed.
_FEW_BREAKS = 20


@dataclass(frozen=True)
class Variables:
    """What `split` and `by` can name. Axes are for the records of `episodes`."""

    study: Study
    periods: TimeAtRisk
    timeline: EventInstants
    episodes: StateSpans
    supplies: Mapping[str, Supplies]
    covariates: Mapping[str, FixedCovariate | TimeVaryingCovariate]
    #: Gains the name of each variable that is read.
    asked: set[str]
    membership: Membership | None
    #: Kept for `values`, which is asked again for each part of a shard's rows.
    _measures: dict[str, CumulativeMeasure | None] = field(default_factory=dict, init=False)
    _groupings: dict[str, FixedAxis | TimeVaryingAxis] = field(default_factory=dict, init=False)

    def kind(self, name: str) -> str:
        """The kind of the variable `name`, which must be known."""
        known, own = (
            self.study.variables,
            self.membership.columns.columns if self.membership else [],
        )
        require_known(name, [*known, *AT_ENTRY, *own], "variable")
        self.asked.add(name)
        return known[name].kind if name in known else "design" if name in own else "at_entry"

    def is_grouping(self, name: str) -> bool:
        """Whether `name` keeps its value between changes, as a table's `by` needs."""
        if (kind := self.kind(name)) in ("at_entry", "design"):
            return kind == "design"
        return "by" in self.study.variables[name].roles

    def grouping(self, name: str) -> Axis:
        """The axis of a column in `by`."""
        self.asked.add(name)
        return self._axis(name, self.episodes.spans.person)

    def banded(self, name: str, breaks: np.ndarray) -> Axis:
        """The axis of a key of `split`."""
        kind, spans = self.kind(name), self.episodes.spans
        if self.is_grouping(name):
            return self._axis(name, spans.person, breaks)
        labels, is_exact = Labels.of_bands(name, breaks), self.study.calendar == "exact"
        if kind == "since_event":
            event = self.study.events[self.study.variables[name].of]
            # Follow-up is cut at such an event, so a clock will do, with no step for each break.
            if event.changes_state and not event.recurrent:
                elapsed = self.values(name, spans.person, spans.start).to_numpy()
                return TimeScaleAxis(labels, elapsed, breaks)
        if kind.startswith("drug_"):
            return self._drug_track(name, breaks.tolist())
        if (measure := self.measure(name)) is not None:
            return measure.banded(name, breaks)
        birth = self.periods.birth[spans.person]
        if kind == "age":
            return TimeScaleAxis(labels, spans.start - birth, breaks, birth if is_exact else None)
        if kind == "since_entry":
            return TimeScaleAxis(labels, spans.start - self.periods.entry[spans.person], breaks)
        reached_at = calendar_instants(breaks) if is_exact else breaks
        if kind == "period":
            return TimeScaleAxis(labels, spans.start, reached_at)
        return FixedAxis(labels, np.searchsorted(reached_at, birth + TOLERANCE, side="right"))

    def _drug_track(self, name: str, breaks: Sequence[float] = ()) -> TimeVaryingAxis:
        """The axis of a drug's variable. Those of the study's tables are made along with it."""
        known = self.study.variables
        drug = known[name].of
        own = {x.name for x in known.values() if x.kind.startswith("drug_") and x.of == drug}

        def track(name: str, breaks: Sequence[float]) -> DrugTrack:
            return DrugTrack(name, known[name].kind.removeprefix("drug_"), tuple(breaks))

        wanted: list[tuple[str, Sequence[float]]] = [(f"{drug}_exposed", ())]
        for table in self.study.tables.values():
            wanted += [*table.split.items(), *((column, ()) for column in table.by)]
        likely = (track(x, edges) for x, edges in wanted if x in own and len(edges) <= _FEW_BREAKS)
        return self.supplies[drug].track(track(name, breaks), likely)

    def measure(self, name: str) -> CumulativeMeasure | None:
        """A drug's measure or the time since an event, or None for any other variable."""
        if name not in self._measures:
            self._measures[name] = self._measure(name)
        return self._measures[name]

    def _measure(self, name: str) -> CumulativeMeasure | None:
        kind = self.kind(name)
        if kind == "since_event":
            event = self.timeline.intermediate[self.study.variables[name].of]
            bounds, zeros = bounds_of(event.person, self._persons), np.zeros(len(event.time))
            return CumulativeMeasure(bounds, event.time, zeros, zeros + 1, np.nan)
        if kind.startswith("drug_") and not self.is_grouping(name):
            exposure = self.supplies[self.study.variables[name].of].exposure
            return exposure.measure(kind.removeprefix("drug_"))
        return None

    def values(self, name: str, person: np.ndarray, time: np.ndarray) -> pl.Series:
        """A variable at instants that are sorted by person and time, or null if not begun."""
        if self.membership and self.kind(name) == "design":
            return self.membership.values(name, person, time)
        if not self.is_grouping(name):
            return pl.Series(name, self._numbers(name, person, time), nan_to_null=True)
        if name not in self._groupings:
            self._groupings[name] = self._axis(name, np.arange(self._persons))
        axis = self._groupings[name]
        if isinstance(axis, FixedAxis):
            return axis.labels.values.gather(axis.codes[person])
        step = last_passed(person, time, axis.bounds, axis.time)
        codes = np.append(axis.code, np.int32(axis.initial))[step]
        return axis.labels.values.gather(codes.astype(np.uint32))

    def _numbers(self, name: str, person: np.ndarray, time: np.ndarray) -> np.ndarray:
        kind, days = self.kind(name), StudyCalendar(self.study.calendar)
        if (measure := self.measure(name)) is not None:
            return measure.at(last_passed(person, time, measure.bounds, measure.time), time)
        if kind == "at_entry":
            return self._numbers(AT_ENTRY[name], person, self.periods.entry[person])
        if kind == "age":
            return days.age(self.periods.birth[person], time)
        if kind == "since_entry":
            return time - self.periods.entry[person]
        return days.year(time if kind == "period" else self.periods.birth[person])

    @property
    def _persons(self) -> int:
        return len(self.periods.entry)

    def _axis(
        self, name: str, person: np.ndarray, breaks: np.ndarray | None = None
    ) -> FixedAxis | TimeVaryingAxis:
        if self.membership and self.kind(name) == "design":
            return self.membership.axis(name, person)
        variable, persons = self.study.variables[name], self._persons
        if variable.kind in ("drug_exposed", "drug_use"):
            return self._drug_track(name)
        if variable.kind == "covariate":
            return self.covariates[name].axis(name, person, breaks)
        event = self.timeline.intermediate[variable.of]
        if variable.kind == "event_count":
            so_far = pl.Series(Dates(event.person, event.date, persons).rank() + 1)
            count = TimeVaryingCovariate(persons, event.person, event.time, so_far, 0)
            return count.axis(name, person, breaks)
        flags = pl.Series(np.ones(len(event.time), np.bool_))
        washout = TimeVaryingCovariate(persons, event.person, event.time, flags, False)
        return washout.until(event.washed_out).axis(name, person)
