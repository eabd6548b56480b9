"""On which days each person can be drawn into a risk set, and in which stratum."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from lexisflow.cohort.covariates import covariate_at_entry
from lexisflow.cohort.dates import Dates, bounds_of
from lexisflow.cohort.design.repeats import RepeatedLookback, Repeats, days_seen, in_groups
from lexisflow.cohort.design.strata import strata_of
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.observation import ObservationPeriods
from lexisflow.cohort.periods.time_at_risk import meets
from lexisflow.cohort.variables import Variables
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.followup.intervals.calendar import days_to_years
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.walking import Walk
from lexisflow.study import Study
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.design import Match


def eligibility(
    match: Match,
    lookback: Lookback,
    variables: Variables,
    observed: ObservationPeriods,
    first: np.ndarray,
) -> tuple[pl.DataFrame, pl.DataFrame, np.ndarray]:
    """The strata; the periods until the `first` record; and the stratum on its day, or -1.

    A period has `person`, `stratum`, and the days `start` and `stop`, of which the last is outside.
    Criteria and `exact` are read, as at an entry, on each day on which any of them can change.
    """
    records, stays = lookback.records, variables.periods.stays
    found = [(stays.person, stays.start), (np.arange(len(first)), first)]
    found += _changes(match, lookback, variables, observed)
    person, time = (np.concatenate(column) for column in zip(*found, strict=True))
    is_due = (time <= first[person] + TOLERANCE) & (time >= stays.first_start()[person] - TOLERANCE)
    is_due &= np.isfinite(time)
    days = Dates.of_records(person[is_due], days_to_years(_day(time[is_due])), len(records))
    stay = last_passed(days.person, days.date, bounds_of(stays.person, len(records)), stays.start)
    is_followed = days.date < stays.end[stay] - TOLERANCE
    days, end = days.where(is_followed), stays.end[stay[is_followed]]

    read = [
        _read(match, lookback, variables, observed, days.person[rows], days.date[rows])
        for rows in in_groups(days.person, records)
    ]
    values = pl.concat(read)
    strata, stratum = strata_of(match, values)
    is_index, at_index = days.date >= first[days.person] - TOLERANCE, np.full(len(first), -1)
    at_index[days.person[is_index]] = stratum[is_index]
    following = np.where(np.diff(days.person, append=-1) == 0, np.roll(days.date, -1), np.inf)
    bounds = {"start": _day(days.date), "stop": _day(np.minimum(end, following))}
    periods = pl.DataFrame({"person": days.person, "stratum": stratum, **bounds}).cast(pl.Int32)
    is_eligible = values["lex_eligible"].to_numpy() & (stratum >= 0) & ~is_index
    return strata, _merged(periods.filter(is_eligible)), at_index


def _day(instants: np.ndarray) -> np.ndarray:
    """The first day, counted from 1970, that starts at or after each instant."""
    return np.ceil((instants - EPOCH_YEAR - TOLERANCE) * DAYS_PER_YEAR)


def _looking_back(study: Study, match: Match) -> dict[str, Covariate]:
    """The covariates in `exact` whose value depends on the day of entry."""
    return {
        name: covariate
        for name, covariate in study.covariates.items()
        if name in match.exact and covariate.has_records and not covariate.time_varying
    }


def _changes(
    match: Match, lookback: Lookback, variables: Variables, observed: ObservationPeriods
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Persons, and instants at which a criterion or a value in `exact` may change for them."""
    records, days = lookback.records, lookback.records.days
    everyone, covariates = np.arange(len(records)), _looking_back(records.study, match)
    requirements = [criterion.requirement for criterion in records.cohort.criteria]
    for history in (*requirements, *covariates.values()):
        if history.has_records:
            dates, (first, last) = lookback.dates("", history), days_seen(records, history)
            yield dates.person, dates.date - last
            yield dates.person, dates.date - first + 1 / DAYS_PER_YEAR
    for asked in requirements:
        for age in filter(None, (asked.age.start, asked.age.to) if asked.age else ()):
            yield everyone, days.reaching(variables.periods.birth, age)
        if asked.observed:
            yield observed.person, observed.start + days.length(asked.observed)
            for start in records.cohort.observation_starts:
                yield everyone, records.times(start) + days.length(asked.observed)
    spans = variables.episodes.spans
    for name in match.exact:
        if name not in covariates:
            breaks = match.split.get(name)
            axis = variables.banded(name, np.array(breaks)) if breaks else variables.grouping(name)
            pieces = Walk(spans, [axis]).rows(0, len(spans.person))
            yield spans.person[pieces.record], spans.start[pieces.record] + pieces.offset


def _read(
    match: Match,
    lookback: Lookback,
    variables: Variables,
    observed: ObservationPeriods,
    person: np.ndarray,
    entry: np.ndarray,
) -> pl.DataFrame:
    """`exact`, and whether all criteria are met, if these persons entered on these days."""
    study, repeats = lookback.records.study, Repeats(person, len(lookback.records))
    repeated, is_eligible = RepeatedLookback(lookback, repeats), np.ones(len(person), np.bool_)
    birth, seen = variables.periods.birth[person], repeats.periods(observed)
    for criterion in lookback.records.cohort.criteria:
        is_met = meets(repeated, "", criterion.requirement, seen, birth, entry)
        is_eligible &= is_met if criterion.include else ~is_met
    covariates = _looking_back(study, match)
    values = (
        covariate_at_entry(repeated, name, entry).alias(name)
        if name in covariates
        else variables.values(name, person, entry)
        for name in match.exact
    )
    return pl.DataFrame([pl.Series("lex_eligible", is_eligible), *values])


def _merged(periods: pl.DataFrame) -> pl.DataFrame:
    """One period for those of a person that follow each other in one stratum."""
    same = pl.col("person", "stratum")
    goes_on = pl.all_horizontal(same == same.shift(), pl.col("start") == pl.col("stop").shift())
    begins = ~goes_on.fill_null(False)
    ends = begins.shift(-1, fill_value=True)
    return periods.select(pl.exclude("stop").filter(begins), pl.col("stop").filter(ends))
