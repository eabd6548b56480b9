"""Sampling controls from risk sets that span the parts of a cohort.

A control matters only through its kind: its exposure and covariates at the index date. So each
risk set is counted by kind, which adds up over parts in any order, and controls are drawn from
the counts. That is the same as drawing persons, and a part needs no person's row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.case_control.settings import Settings
from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.exposure import Compared, missing_cautions
from lexisflow.analyses.shared.first_events import seconds
from lexisflow.analyses.shared.follow_up import COUNT, TIME, Usage, add_up, repeated
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.noon import CASE, OUTSIDE, START, STOP, risk_rows
from lexisflow.analyses.shared.risk_set_totals import SUMS, in_years, risk_set_cautions, totals
from lexisflow.core.errors import EstimationError
from lexisflow.core.groups import group_numbers
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

SET = "lex_set"

_GROUP, _KIND, _ROW = "lex_group", "lex_kind", "lex_row"
_DAY = 86_400
#: The most counts, risk sets by kinds, that one pass over the parts holds.
_MOST_COUNTS = 1 << 26


@dataclass(frozen=True)
class NestedSample:
    """A row per case and control, with SET, CASE, and the labels of the exposure and covariates."""

    rows: pl.DataFrame
    groups: Compared
    cases_left_out: int
    incomplete_sets: int
    cautions: Sequence[str | Caution]
    #: For each level of the exposure, at least so many distinct persons could be drawn.
    candidates: dict[str, int]


def count_risk_sets(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """By the variables: the totals, the cases by time, and the changes in the possible controls."""
    variables, usage = settings.variables, Usage(follow_up)
    sums, cases, changes, changing = [], [], [], set[str]()
    for found in risk_rows(
        follow_up,
        settings.scale,
        outcome=[settings.outcome],
        split=settings.split,
        by=[name for name in variables if name not in settings.split],
        to=[settings.outcome],
    ):
        sums.append(totals(usage.of(found), variables))
        rows = found.filter(~pl.col(OUTSIDE)).with_columns(seconds(pl.col(START, STOP)))
        cases.append(rows.filter(CASE).select(*variables, pl.col(STOP).alias(TIME)))
        # A case is no control at its own time.
        stop = pl.col(STOP) - pl.col(CASE)
        for edge, change in ((pl.min_horizontal(START, stop), 1), (stop, -1)):
            time = _last_noon(edge, settings) if follow_up.study.calendar == "exact" else edge
            counts = {TIME: time, COUNT: pl.lit(change, pl.Int64)}
            changes.append(add_up([rows.select(*variables, **counts)]))
        persons = rows["lex_id"].n_unique()
        changing |= {name for name in settings.match if rows.n_unique(["lex_id", name]) > persons}
    return {
        "totals": add_up(sums, SUMS),
        "cases": add_up(cases),
        "changes": add_up(changes).filter(pl.col(COUNT) != 0),
        "changing": pl.DataFrame({"name": sorted(changing)}, {"name": pl.String}),
        **usage.part(),
    }


def _last_noon(time: pl.Expr, settings: Settings) -> pl.Expr:
    """Risk sets are at noon, so all changes from one noon to the next can be added up."""
    # Year 0 of the decimal years begins at a noon.
    noon = 0 if settings.scale == "period" else _DAY // 2
    return time - (time - noon) % _DAY


def draw_sample(settings: Settings, parts: Parts, study: Study) -> NestedSample:
    """Draw controls from the parts' `count_risk_sets`."""
    variables, modelled = settings.variables, [settings.exposure, *settings.adjust]
    cells = add_up(parts.each("totals"), SUMS)
    cautions: list[str | Caution] = [
        *Usage.cautions(parts, f"who had {settings.outcome} before entry"),
        *risk_set_cautions(cells),
    ]
    cells = in_years(cells.filter(~pl.col(OUTSIDE))).with_row_index(_ROW)
    named = labelled(cells, variables)
    breaks = settings.split.get(settings.exposure, ())
    groups = Compared.of_rows(named, settings, "person-year", breaks, study)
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
    cases = add_up(parts.each("cases")).join(lookup, on=variables, nulls_equal=True)
    cases = repeated(cases.sort(_GROUP, TIME, _KIND))
    if cases.is_empty():
        raise EstimationError(f"No group that is compared has a case of {settings.outcome}.")
    drawn, at_risk = _controls(settings, parts, lookup, cases, kinds[settings.exposure])
    found = (drawn >= 0).sum(axis=1)
    members = np.column_stack([cases[_KIND].to_numpy(), drawn])[found > 0]
    number_of_set, place = np.nonzero(members >= 0)
    rows = kinds[members[members >= 0]].with_columns(**{SET: number_of_set, CASE: place == 0})
    incomplete = int(((found > 0) & (found < settings.controls)).sum())
    # Nobody is twice in one risk set, nor in two groups of a variable that never changes.
    fixed = sorted(set(settings.match) - set(parts.concat("changing")["name"]))
    apart = group_numbers(cases, fixed)[1]
    most = np.zeros((apart.max() + 1, at_risk.shape[1]), np.int64)
    np.maximum.at(most, apart, at_risk)
    candidates = dict(
        zip(kinds[settings.exposure].unique().sort(), most.sum(0).tolist(), strict=True)
    )
    return NestedSample(rows, groups, int((found == 0).sum()), incomplete, cautions, candidates)


def _controls(
    settings: Settings, parts: Parts, lookup: pl.DataFrame, cases: pl.DataFrame, exposure: pl.Series
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the sorted `cases`, the kinds of its controls, with -1 where they run out.

    Also its possible controls at each level of `exposure`, which has a sorted value per kind.
    """
    from lexisflow.kernels.risk_sets import draw_kinds

    risk_sets = RiskSetIndex(cases[TIME].to_numpy(), cases[_GROUP].to_numpy())
    uniform = np.random.default_rng(settings.seed).random((cases.height, settings.controls))
    kinds, levels = len(exposure), exposure.is_first_distinct().arg_true().to_numpy()
    drawn = np.empty(uniform.shape, np.int64)
    at_risk = np.empty((cases.height, len(levels)), np.int32)
    at_once = max(1, _MOST_COUNTS // kinds)
    for low in range(0, len(risk_sets), at_once):
        high = min(low + at_once, len(risk_sets))
        counts = np.zeros((high - low + 1, kinds), np.int32)
        for changes in parts.each("changes"):
            rows = changes.join(lookup, on=settings.variables, nulls_equal=True)
            time = rows[TIME].to_numpy()
            first, _ = risk_sets.spans(time, time, rows[_GROUP].to_numpy())
            cell = (first.clip(low, high) - low) * kinds + rows[_KIND].to_numpy()
            np.add.at(counts.reshape(-1), cell, rows[COUNT].cast(pl.Int32).to_numpy())
        np.cumsum(counts, axis=0, out=counts)
        block = slice(*np.searchsorted(risk_sets.of_event, (low, high)))
        sets = risk_sets.of_event[block] - low
        bounds = np.arange(len(sets) + 1) * settings.controls
        drawn[block] = draw_kinds(counts, sets, bounds, uniform[block].ravel()).reshape(
            len(sets), -1
        )
        at_risk[block] = np.add.reduceat(counts, levels, axis=1, dtype=np.int32)[sets]
    return drawn, at_risk
