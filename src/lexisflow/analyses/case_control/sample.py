"""Sampling controls from risk sets that span the parts of a cohort.

A control matters only through its kind: its exposure and covariates at the index date. So each
risk set is counted by kind, which adds up over parts in any order, and controls are drawn from
the counts. That is the same as drawing persons, and no person's row outlives its part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.case_control.settings import Settings
from lexisflow.analyses.shared.exposure import CASES, SIZE, Compared, missing_cautions
from lexisflow.analyses.shared.first_events import (
    CASE,
    OUTSIDE,
    SECONDS_PER_YEAR,
    FirstEvents,
    add_up,
    seconds,
)
from lexisflow.analyses.shared.follow_up import since_origin
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.words import left_out
from lexisflow.casecontrol.sampling import CaseRiskSets
from lexisflow.core.errors import EstimationError

SET = "lex_set"

_START, _END, _GROUP, _KIND, _ROW = "lex_from", "lex_to", "lex_group", "lex_kind", "lex_row"
#: The most counts, risk sets by kinds, that one pass over the cohort holds.
_MOST_COUNTS = 1 << 26


@dataclass(frozen=True)
class NestedSample:
    """A row per case and control, with SET, CASE, and the labels of the exposure and covariates."""

    rows: pl.DataFrame
    groups: Compared
    cases_left_out: int
    incomplete_sets: int
    cautions: Sequence[str]


def draw_sample(settings: Settings, followed: FirstEvents) -> NestedSample:
    """Find the cases in one pass over the cohort, and count their risk sets in another."""
    variables, modelled = settings.variables, [settings.exposure, *settings.adjust]
    cases, cells = _survey(settings, followed)
    cautions = followed.cautions()
    outside = cells.filter(OUTSIDE)
    lost = {"case": outside[CASES].sum(), "person-year": outside[SIZE].sum()}
    cautions += left_out("outside the breaks of `split`", lost)
    cells = cells.filter(~pl.col(OUTSIDE)).with_row_index(_ROW)
    named = labelled(cells, variables)
    breaks = settings.split.get(settings.exposure, ())
    groups = Compared.of_rows(named, settings, "person-year", breaks)
    named = named.filter(groups.is_among)
    cautions += [*groups.cautions, *missing_cautions(named, variables[1:])]

    def number(names: Sequence[str]) -> pl.Expr:
        codes = pl.struct(pl.lit(0).alias(_ROW), *(pl.col(name).to_physical() for name in names))
        return codes.rank("dense").cast(pl.Int64) - 1

    named = named.with_columns(number(settings.match).alias(_GROUP), number(modelled).alias(_KIND))
    lookup = cells.join(named.select(_ROW, _GROUP, _KIND), on=_ROW).select(
        *variables, _GROUP, _KIND
    )
    kinds = named.unique(_KIND).sort(_KIND).select(modelled)
    cases = cases.join(lookup, on=variables, nulls_equal=True).sort(_GROUP, _END, _KIND)
    if cases.is_empty():
        raise EstimationError(f"No group that is compared has a case of {settings.outcome}.")
    drawn = _controls(settings, followed, lookup, cases, kinds.height)
    found = (drawn >= 0).sum(axis=1)
    members = np.column_stack([cases[_KIND].to_numpy(), drawn])[found > 0]
    number_of_set, place = np.nonzero(members >= 0)
    rows = kinds[members[members >= 0]].with_columns(**{SET: number_of_set, CASE: place == 0})
    incomplete = int(((found > 0) & (found < settings.controls)).sum())
    return NestedSample(rows, groups, int((found == 0).sum()), incomplete, cautions)


def _pieces(settings: Settings, followed: FirstEvents) -> Iterator[pl.DataFrame]:
    """Each part's follow-up on the scale of the risk sets."""
    start = since_origin(settings.scale)
    times = {_START: seconds(start), _END: seconds(start + pl.col("lex_dur"))}
    for rows in followed:
        yield rows.select(*settings.variables, OUTSIDE, CASE, **times)


def _survey(settings: Settings, followed: FirstEvents) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row per case, and the cases and person-years of each combination of the variables."""
    keys, cases = [*settings.variables, OUTSIDE], []

    def parts() -> Iterator[pl.DataFrame]:
        for rows in _pieces(settings, followed):
            cases.append(rows.filter(CASE).drop(_START))
            time = (pl.col(_END) - pl.col(_START)).alias(SIZE)
            yield rows.with_columns(time, pl.col(CASE).cast(pl.Int64).alias(CASES))

    cells = add_up(parts(), keys, [CASES, SIZE]).with_columns(pl.col(SIZE) / SECONDS_PER_YEAR)
    return pl.concat(cases, how="vertical_relaxed"), cells


def _controls(
    settings: Settings, followed: FirstEvents, lookup: pl.DataFrame, cases: pl.DataFrame, kinds: int
) -> np.ndarray:
    """For each of the sorted `cases`, the kinds of its controls, with -1 where they run out."""
    from lexisflow.kernels.risk_sets import draw_kinds

    risk_sets = CaseRiskSets(cases[_GROUP].to_numpy(), cases[_END].to_numpy())
    uniform = np.random.default_rng(settings.seed).random((cases.height, settings.controls))
    drawn = np.empty(uniform.shape, np.int64)
    at_once = max(1, _MOST_COUNTS // kinds)
    for low in range(0, len(risk_sets), at_once):
        high = min(low + at_once, len(risk_sets))
        counts = np.zeros((high - low + 1, kinds), np.int32)
        for part in _pieces(settings, followed):
            rows = part.join(lookup, on=settings.variables, nulls_equal=True)
            ends = risk_sets.open_to(
                *(rows[name].to_numpy() for name in (_GROUP, _START, _END, CASE))
            )
            for end, change in zip(ends, (1, -1), strict=True):
                cell = (end.clip(low, high) - low) * kinds + rows[_KIND].to_numpy()
                np.add.at(counts.reshape(-1), cell, np.int32(change))
        np.cumsum(counts, axis=0, out=counts)
        block = slice(*np.searchsorted(risk_sets.of_case, (low, high)))
        sets = risk_sets.of_case[block] - low
        bounds = np.arange(len(sets) + 1) * settings.controls
        drawn[block] = draw_kinds(counts, sets, bounds, uniform[block].ravel()).reshape(
            len(sets), -1
        )
    return drawn
