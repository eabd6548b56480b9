"""Which analyses with a `population` may give the cases in their cells away.

The population is public, so a rate with three digits tells its count however that is rounded. Such
cells are in no overlay of the tables, and must not be near any other count that a reader has.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from lexisflow.analyses.offer import OfferedSheet, offered_cases
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.disclosure.overlay import event_columns
from lexisflow.disclosure.suppression import OverlappingCells, secondary_suppression
from lexisflow.disclosure.tables import SafeTables
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study import Study
from lexisflow.study.sections.disclosure import Disclosure


@dataclass(frozen=True)
class OpenCells:
    """The main study's analyses whose cells may be known, and the cases in those and in all."""

    analyses: frozenset[str] = frozenset()
    counts: frozenset[float] = frozenset()

    @classmethod
    def of(cls, found: StudyOutputs, rules: Disclosure) -> "OpenCells":
        """Each is judged beside those before it in the study file."""
        taken: dict[str, pl.DataFrame] = {}
        counts: set[float] = set()
        for name in () if rules.is_plain else found.description["order"]["analyses"]:
            analysis, least = found.study.analyses[name], rules.min_count
            if not isinstance(analysis, RateAnalysis) or _may_be_tabled(analysis, found.study):
                continue
            if (cases := offered_cases(found.analysis_folder(name))) is None or cases.is_empty():
                continue
            # A row of counts is as many persons, and a person's several rows are one.
            persons = cases.group_by("cell", "person").agg(pl.max("cases"))
            cells, persons_in = (
                x.group_by("cell").agg(pl.sum("cases"))["cases"] for x in (cases, persons)
            )
            together = [*taken.values(), cases]
            if (persons_in >= least).all() and not (
                _nears_transitions(together, found, least) or _leave_a_few(together, least)
            ):
                taken[name] = cases
                counts |= {*cells, float(cells.sum())}
        return cls(frozenset(taken), frozenset(counts))

    def is_apart(self, sheet: OfferedSheet, safe: SafeTables, min_count: int) -> pl.Expr:
        """For the rows of any other analysis, whose two digits still come close to their count.

        That count must not be a hidden one nor, for a crude rate, a few from one that is known.
        """
        counts = [pl.col(name).cast(pl.Float64) for name in (*sheet.counts, *sheet.quoted)]
        known = safe.known_counts | self.counts if sheet.is_total else frozenset()
        near = {count + step for count in known for step in range(1 - min_count, min_count)}
        barred = [*(safe.secret_counts | near) - known]
        return ~pl.any_horizontal(False, *(x.is_in(barred).fill_null(False) for x in counts))


def _may_be_tabled(analysis: RateAnalysis, study: Study) -> bool:
    """Whether the cohort's tables or transitions may count the same cases, or what became of them.

    Another file may hold the same events, so only the cohort's own entries are known not to be.
    """
    if study.cohort is None:
        return False
    is_entry = analysis.source == study.cohort.source and analysis.date in study.cohort.entry
    is_event = any(
        event.column == analysis.date or analysis.source in {x.name for x in event.picks}
        for event in study.events.values()
    )
    return not is_entry or is_event or bool(study.tables)


def _nears_transitions(
    analyses: Sequence[pl.DataFrame], found: StudyOutputs, min_count: int
) -> bool:
    """Whether the last one's cases, or those of all, are a few from a sum of the transitions.

    43 patients and 41 deaths would tell of two survivors.
    """
    if found.study.cohort is None:
        return False
    table = found.cohort_table("transitions")
    moves = np.array([table[name] for name in event_columns(table)], ndmin=2)
    sums = np.concatenate([moves.ravel(), moves.sum(axis=0), moves.sum(axis=1), [moves.sum()]])
    totals = (x["cases"].sum() for x in (analyses[-1], pl.concat(analyses).unique("case")))
    return any((np.abs(sums - float(total)) < min_count).any() for total in totals)


def _leave_a_few(analyses: Sequence[pl.DataFrame], min_count: int) -> bool:
    """Whether any cell would have to be hidden, were these analyses' cells a study's tables."""
    if len(analyses) == 1:
        return False
    sizes = [x["cell"].n_unique() for x in analyses]
    numbered = (
        x.with_columns(pl.col("cell").rank("dense").cast(pl.Int64) - 1 + first)
        for x, first in zip(analyses, np.cumsum([0, *sizes]).tolist(), strict=False)
    )
    cases = pl.concat(numbered).group_by("case").agg(pl.col("cell").sort(), pl.first("cases"))
    atoms = cases.group_by("cell").agg(pl.sum("cases")).sort("cell")
    cell, atom = atoms.select("cell", atom=pl.int_range(pl.len())).explode("cell").to_numpy().T
    members = sparse.csr_array((np.ones(len(cell)), (cell, atom)), (sum(sizes), atoms.height))
    table = np.repeat(np.arange(len(sizes)), sizes)
    cells = OverlappingCells.of_atoms(members, atoms["cases"].to_numpy(), table)
    return bool(secondary_suppression(cells, np.zeros(len(table), np.bool_), min_count).any())
