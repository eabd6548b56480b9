"""Telling by their codes the rows that a definition asks for, and sampling the ids of all rows."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

import numpy as np
import polars as pl

from lexisflow.ingest.narrowing import spread
from lexisflow.ingest.types.ids import id_text
from lexisflow.ingest.types.values import Values
from lexisflow.study.codes import Codes, matching_codes
from lexisflow.study.sections.sources import Source

#: How many distinct ids of a file are kept as a sample.
SAMPLED_IDS = 5_000
HASHES = 1 << 64
_MOST_REMEMBERED = 500_000


class CodeSieve:
    """Matches each distinct code once, with the function that the definitions use later."""

    def __init__(self, lists: Sequence[Codes], source: Source) -> None:
        self._lists, self._source = lists, source
        self._is_asked: dict[str | None, bool] = {None: False}
        #: The codes met that a list excludes. Their rows may go, but the exclusion has matched.
        self.excluded: set[str] = set()

    def codes(self) -> set[str]:
        """The codes that it has met, or of very many the latest."""
        return {code for cell in self._is_asked if cell is not None for code in self._held(cell)}

    def _held(self, cell: str) -> list[str]:
        separators = self._source.code_separators
        return cell.split(separators[0]) if separators else [cell]

    def takes(self, columns: Sequence[Values]) -> pl.Series:
        """For each row, whether a list matches a code in any of the typed `columns`."""
        return reduce(or_, map(self._takes, columns))

    def takes_codes(self, codes: pl.Series) -> pl.Series:
        """The same for a shard's `code`, which may hold lists."""
        if codes.dtype == pl.List:
            taken = self._asked_among(codes.explode())
            return codes.list.eval(pl.element().is_in(taken)).list.any().fill_null(False)
        return codes.is_in(self._asked_among(codes)).fill_null(False)

    def _takes(self, column: Values) -> pl.Series:
        if column.distinct is None:
            return self.takes_codes(column.series)
        cells, index = column.distinct
        flags = spread(self._flags(cells), index)
        return flags.fill_null(False) if flags.has_nulls() else flags

    def _asked_among(self, cells: pl.Series) -> pl.Series:
        distinct = cells.unique()
        return distinct.filter(self._flags(distinct)).implode()

    def _flags(self, distinct: pl.Series) -> pl.Series:
        if len(self._is_asked) > _MOST_REMEMBERED:
            self._is_asked = {None: False}
        cells = distinct.to_list()
        if new := set(cells).difference(self._is_asked):
            codes = {cell: self._held(cell) for cell in new}
            asked = self._matching(sorted({code for held in codes.values() for code in held}))
            self._is_asked |= {cell: not asked.isdisjoint(held) for cell, held in codes.items()}
        return pl.Series(list(map(self._is_asked.__getitem__, cells)), dtype=pl.Boolean)

    def _matching(self, present: Sequence[str]) -> set[str]:
        asked, spell = set(), self._source.normal_code
        for codes in self._lists:
            asked |= matching_codes(codes, present, spell)[0]
            if exclusions := getattr(codes, "exclude", None):
                self.excluded |= matching_codes(exclusions, present, spell)[0]
        return asked


class IdSample:
    """The ids with the lowest hashes: all of a few, and of many an even share of the persons.

    It shows how a file's ids are written and whether they are the cohort's, which the selected rows
    alone may not. Files that store an id alike sample the same persons.
    """

    def __init__(self) -> None:
        self.ids = pl.DataFrame(schema={"hash": pl.UInt64, "id": pl.String})
        #: The sample has every id whose hash is at most this.
        self.limit = HASHES - 1

    def add(
        self, raw: pl.Series, is_wanted: pl.Series | None, typed: Callable[[pl.Series], pl.Series]
    ) -> None:
        """Take in a batch's stored ids. `typed` gives the ids of the rows with some numbers."""
        hashes, known = raw.hash().to_numpy(), self.ids["hash"].to_numpy()
        # Most often a small share of the rows has ids enough, which spares a look at the others.
        for limit in (min(self.limit, HASHES * 8 * SAMPLED_IDS // (len(raw) + 1)), self.limit):
            rows = np.flatnonzero(hashes <= np.uint64(limit))
            if is_wanted is not None:
                rows = rows[is_wanted.gather(rows).to_numpy()]
            rows = rows[pl.Series(hashes[rows]).arg_unique().to_numpy()]
            if limit == self.limit or len(rows) > SAMPLED_IDS:
                break
        rows = rows[~pl.Series(hashes[rows]).is_in(self.ids["hash"].implode()).to_numpy()]
        if len(rows) + len(known) > SAMPLED_IDS:
            self.limit = int(np.sort(np.concatenate([hashes[rows], known]))[SAMPLED_IDS - 1])
        rows = rows[hashes[rows] <= np.uint64(self.limit)]
        self.ids = self.ids.filter(known <= np.uint64(self.limit))
        if len(rows):
            ids = typed(pl.Series(rows))
            found = pl.DataFrame({"hash": hashes[rows], "id": id_text(ids, ids.dtype)})
            self.ids = pl.concat([self.ids, found])
