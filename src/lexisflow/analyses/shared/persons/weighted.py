"""What the analyses share that are weighted under a design's `weights` or `match`."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from lexisflow.analyses.result import Count, Support
from lexisflow.analyses.shared.persons.noon import CASE
from lexisflow.study.definitions import Definitions
from lexisflow.study.sections.design import CLUSTER, PERSON, WEIGHT

#: The cases that a release counts. One event may be a case in many risk sets.
DISTINCT = "lex_distinct"
#: A row's place among the cells of an analysis: the combinations of its variables' values.
CELL = "lex_cell"
_WEIGHTS = {
    "ate": "inverse probabilities of treatment, so that both arms resemble everyone",
    "att": "the odds of treatment among comparators, so that they resemble the exposed",
    "overlap": "overlap weights",
    None: "matched set: an exposed person weighs as much as their comparators together",
}
_CASE_FIRST = 1 << 62


def has_risk_sets(study: Definitions | None) -> bool:
    """Whether a person may be followed several times."""
    return bool(study and study.design and study.design.has_risk_sets)


def member_noun(study: Definitions | None) -> str:
    """What a count of those followed is of. Under risk sets, a person counts once for each."""
    return "set member" if has_risk_sets(study) else "person"


def member_columns(study: Definitions) -> list[str]:
    """What a part must read of the design, if anything."""
    return [CLUSTER, WEIGHT, PERSON] if study.is_weighted else []


def counted_once(study: Definitions, within: Sequence[str] = ()) -> pl.Expr:
    """Whether a row is of the one risk set in which a release counts its person, in each group.

    That is a set in which they are a CASE, if there is any.
    """
    if not has_risk_sets(study):
        return pl.lit(True)
    member = pl.col("lex_id").cast(pl.Int64)
    best = (member + pl.col(CASE).cast(pl.Int64) * _CASE_FIRST).max().over(PERSON, *within)
    return member == best % _CASE_FIRST


def supports(cases: Count, distinct: Count, most_each: int) -> list[Support]:
    """For a group with so many `cases` in the tables, of which some may be one event."""
    own = Support.of_events(distinct, most_each)
    return [Support(cases, own.persons), own]


def cluster_numbers(rows: pl.DataFrame) -> np.ndarray:
    """The clusters of a block, which is sorted by them, from 0."""
    return rows[CLUSTER].rle_id().to_numpy().astype(np.int64)


def cell_numbers(rows: pl.DataFrame, cells: pl.DataFrame) -> np.ndarray:
    """Each row's place in `cells`, which has distinct values of some columns, or else -1."""
    if not cells.width:
        return np.zeros(rows.height, np.int64)
    kinds = {x.name: pl.Float64() if x.dtype.is_numeric() else pl.String() for x in cells}
    own, known = (x.select(pl.col(n).cast(t) for n, t in kinds.items()) for x in (rows, cells))
    known = known.with_row_index(CELL)
    found = own.join(known, cells.columns, "left", nulls_equal=True, maintain_order="left")
    return found[CELL].cast(pl.Int64).fill_null(-1).to_numpy()


def weighting_methods(study: Definitions | None) -> str:
    """For the paragraph on methods. It begins with a space, unless nothing is weighted."""
    if not (study and study.design and study.is_weighted):
        return ""
    return (
        f" Estimates are weighted by {_WEIGHTS[study.design.weights]}. Variances are sandwiches "
        f"over {cluster_words(study)}, with the weights taken as known. Counts of cases, "
        "person-years and persons at risk are not weighted."
    ) + " In them, a person counts once for each set." * has_risk_sets(study)


def cluster_words(study: Definitions) -> str:
    """What variances take as independent."""
    return "matched sets" if study.design and study.design.clusters_are_sets else "persons"
