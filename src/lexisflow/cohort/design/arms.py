"""A design's first stage: who in a shard is in which arm, and their values at entry."""

from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.cohort.dates import Dates
from lexisflow.cohort.design.eligibility import eligibility
from lexisflow.cohort.design.repeats import uncounted
from lexisflow.cohort.design.stored import (
    BOTH,
    END,
    ENTRY,
    EXPOSED,
    FIRST,
    ID,
    LEAVES,
    NEITHER,
    NO_SCORE,
    NOT_EXPOSED,
    OFF_TREATMENT,
    STRATUM,
    Baseline,
)
from lexisflow.cohort.design.strata import strata_of
from lexisflow.cohort.design.table_one import table_one_sums, table_one_variables
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.cohort.periods.entry import covered_periods
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.observation import observed_stays
from lexisflow.cohort.periods.states import cut_into_states
from lexisflow.cohort.periods.time_at_risk import followed_periods, meeting_criteria
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.study import Study
from lexisflow.study.sections.design import Arm, Design


def read_baseline(records: SourceRows) -> Baseline:
    """All that scores and sets need to know of these persons."""
    design = records.study.design
    assert design is not None
    return (_risk_sets if design.has_risk_sets else _two_arms)(design, Lookback(records))


def _two_arms(design: Design, lookback: Lookback) -> Baseline:
    study, records = lookback.records.study, lookback.records
    periods, events = followed_periods(lookback)
    day, is_followed = periods.undelayed_entry, ~np.isnan(periods.entry)
    assert day is not None
    (in_exposed, exposed_next), (in_comparator, comparator_next) = (
        _arm(lookback, key, arm, day) for key, arm in design.arms.items()
    )
    leaves = np.full(len(records), np.inf)
    if design.is_on_treatment:
        stops = [_stops(lookback, arm, day) for arm in design.arms.values()]
        leaves = np.where(
            in_exposed, np.fmin(stops[0], comparator_next), np.fmin(stops[1], exposed_next)
        )
    follow_up = FollowUp.of_periods(lookback, periods, events, _drugs_read(study, design))
    names = [*table_one_variables(study), *design.score_variables, *_exact(design)]
    values, person = follow_up.at_entry(names), np.flatnonzero(is_followed)
    exposed, comparator = in_exposed[person], in_comparator[person]
    steps = {BOTH: exposed & comparator, NEITHER: ~exposed & ~comparator}
    steps[OFF_TREATMENT] = (leaves <= periods.entry + TOLERANCE)[person]
    if design.propensity:
        from lexisflow.rates.formula.design import complete
        from lexisflow.rates.formula.parsing import Formula

        steps[NO_SCORE] = ~complete(Formula.parse(design.propensity), values)
    is_kept, lost = _lost(steps, exposed)
    values, person, exposed = values.filter(is_kept), person[is_kept], exposed[is_kept]
    strata, stratum = strata_of(design.match, values)
    own = {EXPOSED: exposed, STRATUM: stratum, ENTRY: periods.entry[person]}
    own[END] = np.minimum(periods.stays.last_end(), leaves)[person]
    persons = values.select(ID, *design.score_variables, **own)
    sums = table_one_sums(study, values, exposed)
    return Baseline(persons.lazy(), pl.LazyFrame(), strata, lost, sums, records.counts)


def _risk_sets(design: Design, lookback: Lookback) -> Baseline:
    study, records, quiet = lookback.records.study, lookback.records, uncounted(lookback)
    assert design.match is not None
    everyone, events = followed_periods(lookback, with_criteria=False)
    first = lookback.dates("design.exposed", design.exposed).nth()
    is_followed, index = ~np.isnan(everyone.entry), np.full(len(records), np.nan)
    person = np.flatnonzero(~np.isnan(first))
    person = person[~np.isnan(everyone.stays.around(person, first[person]))]
    index[person] = first[person]
    records.counts.lost[NOT_EXPOSED] += int(np.count_nonzero(is_followed)) - len(person)
    observed = observed_stays(quiet.records)
    index = np.where(meeting_criteria(lookback, observed, everyone.birth, index), index, np.nan)

    never = np.full(len(records), np.inf)
    periods = replace(everyone, stays=everyone.stays.clipped(index, never), entry=index)
    follow_up = FollowUp.of_periods(lookback, periods, events, _drugs_read(study, design))
    leaves = _stops(lookback, design.exposed, index) if design.is_on_treatment else never
    person = np.flatnonzero(~np.isnan(index))
    exposed = np.ones(len(person), np.bool_)
    is_kept, lost = _lost({OFF_TREATMENT: (leaves <= index + TOLERANCE)[person]}, exposed)
    values = follow_up.at_entry(table_one_variables(study)).filter(is_kept)

    episodes, first = cut_into_states(study, everyone, events), np.fmin(first, never)
    variables = replace(follow_up.variables, periods=everyone, episodes=episodes)
    strata, eligible, stratum = eligibility(design.match, quiet, variables, observed, first)
    persons = {
        ID: records.persons["id"],
        EXPOSED: np.bincount(person[is_kept], minlength=len(records)) > 0,
        STRATUM: stratum.astype(np.int32),
        FIRST: first,
        END: everyone.stays.last_end(),
        LEAVES: leaves,
    }
    row = pl.Series(np.cumsum(is_followed) - 1, dtype=pl.Int32)
    return Baseline(
        pl.DataFrame(persons).filter(is_followed).lazy(),
        eligible.with_columns(person=row.gather(eligible["person"])).lazy(),
        strata,
        lost,
        table_one_sums(study, values, exposed[is_kept]),
        records.counts,
    )


def _arm(lookback: Lookback, key: str, arm: Arm, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each person is in the arm on their `day`, and the date of its next record, or NaN."""
    if not arm.has_records:
        return lookback.records.meet(arm.where), np.full(len(day), np.nan)
    dates = lookback.dates(key, arm)
    later = dates.date - day[dates.person]
    return dates.where(np.abs(later) <= TOLERANCE).count() > 0, dates.where(later > TOLERANCE).nth()


def _stops(lookback: Lookback, arm: Arm, day: np.ndarray) -> np.ndarray:
    """When none of the arm's drugs covers any longer, from each person's `day` on."""
    if not arm.drug:
        return np.full(len(day), np.inf)
    person, start, end = covered_periods(lookback, arm.drug)
    covers = (start <= day[person] + TOLERANCE) & (end > day[person] + TOLERANCE)
    return np.fmax(Dates(person, end, len(day)).where(covers).nth(), day)


def _lost(steps: dict[str, np.ndarray], exposed: np.ndarray) -> tuple[np.ndarray, pl.DataFrame]:
    """A mask of those to whom no step applies, and how many are lost at the first that does."""
    is_kept, rows = np.ones(len(exposed), np.bool_), []
    for step, applies in steps.items():
        lost = np.bincount(exposed[is_kept & applies], minlength=2).tolist()
        rows.append((step, lost[1], lost[0]))
        is_kept &= ~applies
    return is_kept, pl.DataFrame(rows, ["step", "exposed", "comparator"], orient="row")


def _exact(design: Design) -> list[str]:
    return design.match.exact if design.match else []


def _drugs_read(study: Study, design: Design) -> set[str]:
    """The drugs whose exposure is among the values at entry."""
    read = (study.variables.get(name) for name in (*design.score_variables, *_exact(design)))
    return {variable.of for variable in read if variable and variable.kind.startswith("drug_")}
