"""Sampling controls from risk sets that span the parts of a cohort.

A control matters only through its kind: its exposure and covariates at the index date. So each
risk set is counted by kind, which adds up over parts in any order, and controls are drawn from
the counts. That is the same as drawing persons, and a part needs no person's row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.case_control.settings import Settings
from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.exposure import Compared, missing_cautions
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.persons.first_events import seconds
from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, Usage, add_up, changes_by_time
from lexisflow.analyses.shared.persons.noon import CASE, OUTSIDE, START, STOP, risk_rows
from lexisflow.analyses.shared.persons.risk_set_totals import (
    SUMS,
    in_years,
    risk_set_cautions,
    totals,
)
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
#: The most controls that are drawn before equal sets are added up.
_MOST_DRAWS = 1 << 19


@dataclass(frozen=True)
class NestedSample:
    """A row per case and control, with SET, CASE, and the labels of the exposure and covariates.

    Sets that are alike stand once, with their COUNT.
    """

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
        edges = [pl.min_horizontal(START, stop), stop]
        if follow_up.study.calendar == "exact":
            edges = [_last_noon(edge, settings) for edge in edges]
        changes.append(changes_by_time(rows.select(variables), *rows.select(edges)))
        is_later = pl.col("lex_id") == pl.col("lex_id").shift()
        changed = (is_later & pl.col(x).ne_missing(pl.col(x).shift()) for x in settings.match)
        changing |= {
            x for x, y in zip(settings.match, changed, strict=True) if rows.select(y.any()).item()
        }
    return {
        "totals": add_up(sums, SUMS),
        "cases": add_up(cases, is_sorted=False),
        "changes": pl.concat(changes),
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
    cautions += [*groups.cautions, *missing_cautions(named, variables[1:], study)]

    def number(names: Sequence[str]) -> pl.Expr:
        codes = pl.struct(pl.lit(0).alias(_ROW), *(pl.col(name).to_physical() for name in names))
        return codes.rank("dense").cast(pl.Int64) - 1

    named = named.with_columns(number(settings.match).alias(_GROUP), number(modelled).alias(_KIND))
    lookup = cells.join(named.select(_ROW, _GROUP, _KIND), on=_ROW).select(
        *variables, _GROUP, _KIND
    )
    kinds = named.unique(_KIND).sort(_KIND).select(modelled)
    cases = add_up(parts.each("cases")).join(lookup, on=variables, nulls_equal=True)
    cases = cases.sort(_GROUP, TIME, _KIND)
    if cases.is_empty():
        raise EstimationError(f"No group that is compared has a case of {settings.outcome}.")
    # Nobody is twice in one risk set, nor in two groups of a variable that never changes.
    fixed = sorted(set(settings.match) - set(parts.concat("changing")["name"]))
    apart = group_numbers(cases, fixed)[1]
    levels = kinds[settings.exposure].is_first_distinct().arg_true().to_numpy()
    most = np.zeros((apart.max() + 1, len(levels)), np.int64)
    rng = np.random.default_rng(settings.seed)

    def sets() -> Iterator[pl.DataFrame]:
        for own, of_case, counts in _risk_sets(settings, parts, lookup, cases, kinds.height):
            at_risk = np.add.reduceat(counts, levels, axis=1, dtype=np.int32)
            np.maximum.at(most, apart[own], at_risk[of_case])
            yield from _drawn_sets(cases[own], of_case, counts, settings.controls, rng)

    alike = add_up(sets())
    members, copies = alike.drop(COUNT).to_numpy(), alike[COUNT].to_numpy()
    found = (members[:, 1:] >= 0).sum(axis=1)
    number_of_set, place = np.nonzero((members >= 0) & (found > 0)[:, None])
    rows = kinds[members[number_of_set, place]].with_columns(
        **{SET: number_of_set, CASE: place == 0, COUNT: copies[number_of_set]}
    )
    incomplete = int(copies[(found > 0) & (found < settings.controls)].sum())
    candidates = dict(zip(kinds[settings.exposure][levels], most.sum(0).tolist(), strict=True))
    return NestedSample(
        rows, groups, int(copies[found == 0].sum()), incomplete, cautions, candidates
    )


def _risk_sets(
    settings: Settings, parts: Parts, lookup: pl.DataFrame, cases: pl.DataFrame, kinds: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Some of the sorted `cases` at a time, their risk sets, and each set's controls by kind."""
    risk_sets = RiskSetIndex(cases[TIME].to_numpy(), cases[_GROUP].to_numpy())
    at_once = max(1, _MOST_COUNTS // kinds)
    for low in range(0, len(risk_sets), at_once):
        high = min(low + at_once, len(risk_sets))
        counts = np.zeros((high - low + 1, kinds), np.int32)
        for changes in parts.each("changes"):
            rows = changes.join(
                lookup, on=settings.variables, nulls_equal=True, maintain_order="left"
            )
            time = rows[TIME].to_numpy()
            first, _ = risk_sets.spans(time, time, rows[_GROUP].to_numpy())
            cell = (first.clip(low, high) - low) * kinds + rows[_KIND].to_numpy()
            np.add.at(counts.reshape(-1), cell, rows[COUNT].cast(pl.Int32).to_numpy())
        np.cumsum(counts, axis=0, out=counts)
        own = slice(*np.searchsorted(risk_sets.of_event, (low, high)).tolist())
        yield own, risk_sets.of_event[own] - low, counts


def _drawn_sets(
    cases: pl.DataFrame,
    sets: np.ndarray,
    counts: np.ndarray,
    controls: int,
    rng: np.random.Generator,
) -> Iterator[pl.DataFrame]:
    """The counted sets: the case's kind, and its controls' in order, with -1 where they run out."""
    from lexisflow.kernels.risk_sets import draw_kinds

    so_far, kind = cases[COUNT].to_numpy().cumsum(), cases[_KIND].to_numpy()
    at_once = _MOST_DRAWS // controls
    for low in range(0, so_far[-1], at_once):
        case = so_far.searchsorted(np.arange(low, min(low + at_once, so_far[-1])), "right")
        bounds = np.arange(len(case) + 1) * controls
        drawn = draw_kinds(counts, sets[case], bounds, rng.random(bounds[-1]))
        members = np.column_stack([kind[case], np.sort(drawn.reshape(-1, controls))])
        yield add_up([pl.DataFrame(members.astype(np.int32), orient="row")], is_sorted=False)
