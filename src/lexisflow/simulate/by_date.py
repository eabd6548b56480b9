"""Putting more rows in order of date than memory holds."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

_ROWS_AT_ONCE = 1_000_000


class RowsByDate:
    """Rows by date, person and code. They are added in order of person, and wait in files."""

    def __init__(self, stem: Path, date: str, code: str) -> None:
        self._stem, self._date, self._code = stem, date, code
        #: For each file: its days, how many rows come before each and in all, and its codes.
        self._chunks: list[tuple[np.ndarray, np.ndarray, pl.Series]] = []

    def add(self, rows: pl.DataFrame) -> None:
        """Take in all rows of some persons, whose ids are above all earlier ones."""
        codes = rows[self._code].unique().sort()
        number = rows[self._code].cast(pl.Enum(codes)).to_physical()
        days = rows[self._date].to_physical().to_numpy()
        order = _order(days, rows["pnr"].to_numpy(), number.to_numpy())
        rows.with_columns(number)[order].write_ipc(f"{self._stem}-{len(self._chunks)}")
        distinct, counts = np.unique(days, return_counts=True)
        self._chunks.append((distinct, np.append(0, counts.cumsum()), codes))

    def between(self, start: int, stop: int) -> pl.DataFrame:
        """The rows of the days from `start` to just before `stop`."""
        parts = []
        for number, (days, before, codes) in enumerate(self._chunks):
            first, end = before[np.searchsorted(days, [start, stop])]
            with pa.memory_map(f"{self._stem}-{number}") as file:
                part = pl.DataFrame(pa.ipc.open_file(file).read_all().slice(first, end - first))
            parts.append(part.with_columns(codes.gather(part[self._code])))
        rows = pl.concat(parts, rechunk=True)
        return rows[_order(rows[self._date].to_physical().to_numpy())]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """All rows, in at least one frame."""
        days = np.unique(np.concatenate([[0], *(days for days, _, _ in self._chunks)]))
        before = np.sum([n[np.searchsorted(own, days)] for own, n, _ in self._chunks], axis=0)
        starts = days[np.unique(before // _ROWS_AT_ONCE, return_index=True)[1]]
        return (self.between(*pair) for pair in pairwise([*starts, days[-1] + 1]))

    def __len__(self) -> int:
        return sum(int(before[-1]) for _, before, _ in self._chunks)

    def codes(self) -> set[str]:
        """The codes that any row has."""
        return {code for _, _, codes in self._chunks for code in codes}


def _order(*keys: np.ndarray) -> np.ndarray:
    """The stable order by whole numbers. NumPy sorts those of 16 bits in linear time."""
    lowest = [key - key.min() if len(key) else key for key in keys]
    narrow = [key.astype(np.min_scalar_type(key.max(initial=0))) for key in lowest]
    return np.lexsort(narrow[::-1]).astype(np.uint32)
