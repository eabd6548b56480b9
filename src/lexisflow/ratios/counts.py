"""Reading and checking the counts of two groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.core.frames import (
    Column,
    Columns,
    Scalar,
    Table,
    as_frame,
    evaluate,
    listed_variables,
    nan_as_null,
    numbers,
    require_counts,
)
from lexisflow.core.groups import key_frame, missing_group_notes, numbered_groups
from lexisflow.core.notes import announce, warn

#: What cases are counted against.
Size = Literal["total", "person_years", "controls"]
#: The exposed group's value and then the reference's.
Compare: TypeAlias = Sequence[Scalar] | None
#: Four counts, a row of four for each stratum, a 2×2 table, or a table with named columns.
CountData: TypeAlias = Table | ArrayLike


@dataclass(frozen=True)
class Counts:
    """By stratum, the cases `y` and sizes `n` of the exposed (1) and of the reference (2)."""

    y1: np.ndarray
    n1: np.ndarray
    y2: np.ndarray
    n2: np.ndarray

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.y1, self.n1, self.y2, self.n2))

    def __len__(self) -> int:
        return len(self.y1)

    def informative(self) -> "Counts":
        """The strata that have a case and both groups."""
        kept = (self.y1 + self.y2 > 0) & (self.n1 > 0) & (self.n2 > 0)
        return Counts(*(column[kept] for column in self))

    def require_both_groups(self) -> None:
        """Raise unless some stratum lets the groups be compared."""
        if not ((self.n1 > 0) & (self.n2 > 0)).any():
            where = " in every stratum" if len(self) > 1 else ""
            raise EstimationError(f"A group is empty{where}, so there is nothing to compare.")

    def single(self, what: str) -> tuple[float, float, float, float]:
        """The one table that a crude method, called `what` in errors, takes."""
        if len(self) != 1:
            raise LexisflowError(
                f"{what} takes one table, and would ignore the {len(self):,} strata. Pool them, "
                "or choose a stratified method such as 'mantel_haenszel'."
            )
        self.require_both_groups()
        return float(self.y1[0]), float(self.n1[0]), float(self.y2[0]), float(self.n2[0])


def check_counts(cases: np.ndarray, sizes: np.ndarray, size: Size) -> None:
    """Raise if the numbers cannot be counts of cases and their `size`."""
    require_counts(cases, "cases", whole=True)
    require_counts(sizes, size, whole=size != "person_years")
    if size == "total" and (cases > sizes).any():
        raise LexisflowError(
            f"The cases exceed the total in {int((cases > sizes).sum()):,} rows. The total is "
            "all subjects, cases included."
        )


def read_counts(
    data: CountData,
    size: Size,
    exposure: Column | None,
    compare: Compare,
    columns: tuple[Column, Column],
    strata: Columns = (),
    by: Columns = (),
) -> tuple[Counts, pl.DataFrame]:
    """Counts from numbers, or from a table's `columns` of cases and size; and each one's keys."""
    if exposure is None:
        if compare is not None or listed_variables(strata) or listed_variables(by):
            raise LexisflowError(
                "`compare` and strata need a table, and `exposure` to name groups."
            )
        counts, keys = _of_numbers(data, size), pl.DataFrame()
    else:
        counts, keys = _of_table(cast(Table, data), size, exposure, compare, columns, strata, by)
    if size == "person_years" and (
        counts.y1[counts.n1 == 0].any() or counts.y2[counts.n2 == 0].any()
    ):
        raise LexisflowError("A group has cases but no person-time. Check the counts.")
    return counts, keys


def _of_numbers(data: CountData, size: Size) -> Counts:
    try:
        values = None if hasattr(data, "columns") else np.array(data, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is not None and values.shape == (2, 2):
        if size == "total":
            check_counts(values[:, 1], values[:, 1], size)
            values[:, 1] += values[:, 0]
        values = values.ravel()
    if values is None or values.ndim not in (1, 2) or values.shape[-1] != 4:
        raise LexisflowError(
            f"Give four numbers (cases and {size} of the exposed, then of the reference), a row "
            "of four for each stratum, a 2×2 table, or a data frame together with `exposure`."
        )
    values = values.reshape(-1, 4)
    check_counts(values[:, ::2], values[:, 1::2], size)
    return Counts(*values.T)


def _of_table(
    data: Table,
    size: Size,
    exposure: Column,
    compare: Compare,
    columns: tuple[Column, Column],
    strata: Columns,
    by: Columns,
) -> tuple[Counts, pl.DataFrame]:
    frame = as_frame(data)
    cases, sizes = numbers(frame, columns[0], "cases"), numbers(frame, columns[1], size)
    check_counts(cases, sizes, size)
    groups = two_groups(frame, exposure, compare)
    kept = with_stratum(frame, strata, groups[0] | groups[1])
    warn_of_missing_groups(frame, by)
    stratum, keys = numbered(frame, [*listed_variables(by), *listed_variables(strata)], kept)
    sums = (
        np.bincount(stratum, (values * group)[kept])
        for group in groups
        for values in (cases, sizes)
    )
    return Counts(*sums), keys


def with_stratum(frame: pl.DataFrame, strata: Columns | None, kept: np.ndarray) -> np.ndarray:
    """Those of the `kept` rows that have a stratum. Rows that lack one need not be alike."""
    for key in key_frame(frame, strata, "strata"):
        if count := np.count_nonzero(lacks := kept & key.is_null().to_numpy()):
            warn(f"{count:,} rows were left out, because {key.name or 'their stratum'} is missing.")
            kept = kept & ~lacks
            if not kept.any():
                raise LexisflowError("No row of the groups compared has a stratum. Check `strata`.")
    return kept


def warn_of_missing_groups(frame: pl.DataFrame, by: Columns | None) -> None:
    """Rows without a value of `by` get an estimate of their own."""
    announce(missing_group_notes(key_frame(frame, by)))


def numbered(
    frame: pl.DataFrame, columns: Columns | None, kept: np.ndarray
) -> tuple[np.ndarray, pl.DataFrame]:
    """The stratum of each `kept` row, numbered in sorted order, and a row of keys for each."""
    keys = key_frame(frame, listed_variables(columns), "strata")
    keys = keys.filter(kept) if keys.width else keys
    groups, number = numbered_groups(keys, int(kept.sum()))
    return number, groups


def group_labels(frame: pl.DataFrame, exposure: Column) -> pl.Series:
    """Each row's group, none of which may be missing."""
    labels = evaluate(frame, exposure, "exposure")
    if missing := nan_as_null(labels).null_count():
        raise LexisflowError(
            f"The exposure is missing in {missing:,} rows. Remove them, or give them a label."
        )
    return labels


def compared(levels: list[Scalar], compare: Compare) -> tuple[int, int]:
    """The places among `levels` of the exposed and of the reference group."""
    if compare is None:
        if set(levels) != {0, 1}:
            raise LexisflowError(
                f"Say which groups to compare, with compare=(exposed, reference). "
                f"{suggest('', map(str, levels))}"
            )
        compare = (1, 0)
    if isinstance(compare, str) or len(compare) != 2 or compare[0] == compare[1]:
        raise LexisflowError("compare names two different groups: the exposed, then the reference.")
    for group in compare:
        if group not in levels:
            name, names = str(group), list(map(str, levels))
            hint = f"Its values are like {levels[0]!r}." if name in names else suggest(name, names)
            raise LexisflowError(f"The exposure has no group {group!r}. {hint}")
    return levels.index(compare[0]), levels.index(compare[1])


def two_groups(frame: pl.DataFrame, exposure: Column, compare: Compare) -> list[np.ndarray]:
    """Which rows are exposed, and which are the reference. Other groups are in neither."""
    labels = group_labels(frame, exposure)
    levels = labels.unique().sort().to_list()
    return [(labels == levels[place]).to_numpy() for place in compared(levels, compare)]
